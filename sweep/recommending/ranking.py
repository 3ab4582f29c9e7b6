"""Ranks the options over the cases that all of them have an answer for, and finds where the best fails."""

import math
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from grids.arrays import BoolArray, FloatArray, IntArray
from grids.columns import COLUMNS, Column, Status
from grids.errors import InputError
from jobs.model.aging import stored_savings
from jobs.model.finance import YEAR_H, Aging, cash_flow
from storage.schema import conform, polars_schema
from sweep.recommending.cases import ARRAY, CAPACITY, POWER, SITE, SIZING, distinct
from sweep.recommending.result import Failure, Option, Recommendation, Switch
from sweep.recommending.rules import Variable, find_rules, roundest
from sweep.recommending.trials import FreeChange, Trial, parameters_of
from sweep.sensitivity.cube import STATES
from sweep.text.labels import Naming, value_text, with_unit
from sweep.text.numbers import listed, money

FIGURES = (
    Column("mean_npv", "currency", "Mean NPV over the cases, against buying nothing"),
    Column("p10_npv", "currency", "The NPV that a tenth of the cases stay below"),
    Column("p90_npv", "currency", "The NPV that nine tenths of the cases stay below"),
    Column("share_paying", "fraction", "Share of the cases in which the purchase itself has an NPV above 0"),
    Column("share_best", "fraction", "Share of the cases in which no option is better; ties are shared"),
    Column("max_regret", "currency", "The most by which another option is better in any case"),
)
SWITCH_FIGURES = (
    Column(
        "own_mean_npv", "currency", "Mean NPV without what the best free change, such as of tariff, earns"
    ),
)
SITE_COLUMN = Column(SITE, "", "The site that the row is for", "name")
OPTION_COLUMN = Column("option", "", 'The option in words; "nothing" for buying nothing', "name")
ASKED_COLUMNS = (
    Column("advised_controller", "", "The controller that the figures assume", "name"),
    Column("selection", "", "The condition given with --where; null for the whole run", "name"),
    Column("choose", "", "The axes named with --choose, separated by commas; null for none", "name"),
)
NO_OPTION_HOLDS = "no option holds the limits"
_NOISE = 1e-9
"""Of the largest NPV: a smaller difference is a tie."""
_MATERIAL = 0.05
"""The share of an option's price by which another must be better to beat it."""
_MOST_RIVALS, _MOST_RULES = 2, 3


def comparable(trials: Sequence[Trial]) -> tuple[list[Trial], list[Trial], IntArray, dict[str, int]]:
    """The trials that are compared and those that are not; the cases in which; and why others are left out.

    A missing answer takes its case from all the options, unless one option lacks most of its answers.
    """
    batteries = [trial for trial in trials if trial.has_battery] or trials
    lacking = np.logical_and.reduce([trial.unknown for trial in batteries])
    dropped = [each for each in trials[1:] if (each.unknown & ~lacking).sum() > (~lacking).sum() / 2]
    kept = [trial for trial in trials if trial not in dropped]
    reasons = np.full(len(lacking), -1)
    for trial in kept:
        reasons = np.where(trial.unknown, trial.state, reasons)
    left_out = Counter(map(reason_of, reasons[reasons >= 0].tolist()))
    hopeless = np.array([trial.infeasible for trial in kept]).all(axis=0)
    left_out[NO_OPTION_HOLDS] = int(hopeless.sum())
    cases = np.flatnonzero((reasons < 0) & ~hopeless)
    if not len(cases):
        why = listed(f"{count:,} {reason}" for reason, count in (+left_out).items())
        raise InputError(
            f"No case has an answer for the options, so none can be recommended (cases: {why}). "
            "The column reason says why; `sweep show` explains a scenario."
        )
    return kept, dropped, cases, dict(+left_out)


def reason_of(state: int) -> str:
    """A row that has a status with an answer, but no NPV, counts as failed."""
    answered = (Status.OPTIMAL, Status.UNECONOMIC, Status.PEAK_ONLY)
    return Status.FAILED.value if STATES[state] in answered else STATES[state]


def ranked(
    trials: Sequence[Trial],
    switch: FreeChange | None,
    cases: IntArray,
    variables: Sequence[Variable],
    choices: Sequence[str],
    with_array: bool,
    naming: Naming,
) -> tuple[tuple[Option, ...], int]:
    """The options, best first, and the typical case. The first trial is buying nothing."""
    npv = np.array([trial.npv[cases] for trial in trials])
    top, noise = np.nanmax(npv, axis=0), _NOISE * float(np.nanmax(np.abs(npv)))
    on_top = npv >= top - noise
    shares_best = (on_top / on_top.sum(axis=0)).mean(axis=1)
    purchases = np.array([trial.is_purchase(with_array) for trial in trials])
    own_npv = npv if switch is None else np.where(purchases[:, None], npv - switch.npv[cases], npv)
    figures = _figures(npv, own_npv, top, noise)
    order = sorted(
        range(len(trials)),
        key=lambda at: (
            -figures[at]["share_feasible"],
            -round(np.nan_to_num(figures[at]["mean_npv"]) / (noise or 1)),
        ),
    )
    featured = next((at for at in order if purchases[at] and figures[at]["share_feasible"]), order[0])
    typical = _typical_case(own_npv[featured], variables)
    options = tuple(
        Option(
            label=label(trials[at], trials[0], naming),
            settings={name: _setting(trials[at], name) for name in choices},
            is_nothing=at == 0,
            is_purchase=bool(purchases[at]),
            price=_mean(trials[at].prices(with_array)[cases]),
            npv=npv[at],
            own_npv=own_npv[at],
            row_in=partial(_row_in, trials[at], cases),
            share_best=float(shares_best[at]),
            **figures[at],
            **_in_case(trials[at], switch, int(cases[typical]), with_array),
        )
        for at in order
    )
    return options, int(cases[typical])


def _row_in(trial: Trial, cases: IntArray, case: int) -> dict[str, Any]:
    return trial.row(int(cases[case]))


def _mean(values: FloatArray) -> float:
    known = values[~np.isnan(values)]
    return float(known.mean()) if len(known) else math.nan


def _typical_case(npv: FloatArray, variables: Sequence[Variable]) -> int:
    """A case with middling assumptions, whose NPV is near the mean and on the same side of zero."""
    mean = np.nanmean(npv)
    off_mean = np.abs(npv - mean) / (np.nanstd(npv) or 1)
    off_middle = [(2 * each.level / max(each.levels - 1, 1) - 1) ** 2 for each in variables if each.ordered]
    distance = (off_mean + np.sqrt(np.mean(off_middle or [np.zeros(len(npv))], axis=0))).round(6)
    return int(np.nanargmin(distance + np.nanmax(distance + 1) * ((npv > 0) != (mean > 0))))


def _figures(npv: FloatArray, own_npv: FloatArray, top: FloatArray, noise: float) -> list[dict[str, Any]]:
    """For each option, over the cases in which it holds the limits."""
    holds = ~np.isnan(npv)
    with warnings.catch_warnings(
        action="ignore", category=RuntimeWarning
    ):  # An option may hold them in none.
        low, high = (np.quantile if holds.all() else np.nanquantile)(npv, (0.1, 0.9), axis=1)
        figures = {
            "mean_npv": np.nanmean(npv, axis=1),
            "own_mean_npv": np.nanmean(own_npv, axis=1),
            "p10_npv": low,
            "p90_npv": high,
            "share_paying": (own_npv > noise).mean(axis=1),
            "max_regret": np.nanmax(top - npv, axis=1),
            "share_feasible": holds.mean(axis=1),
        }
    return [{name: float(values[at]) for name, values in figures.items()} for at in range(len(npv))]


def switch_figures(switch: FreeChange, cases: IntArray, typical: int) -> Switch:
    row = switch.trial.row(typical)
    settings = {name: value for name, value in switch.trial.settings.items() if name not in (CAPACITY, ARRAY)}
    yearly = float(switch.savings[typical]) * YEAR_H / row["horizon_h"]
    return Switch(
        settings, switch.npv[cases], _mean(switch.npv[cases]), float(switch.npv[typical]), yearly, row
    )


def _setting(trial: Trial, name: str) -> Any:
    if name in trial.settings or not trial.has_battery:
        return trial.settings.get(name)
    return _constant(trial, name)


def _constant(trial: Trial, name: str) -> Any:
    """The value that a column has in all the cases; None if it has several."""
    values = distinct(trial.array(name)[~np.isnan(trial.array("horizon_h"))])
    return values.pop() if len(values) == 1 else None


def _in_case(trial: Trial, switch: FreeChange | None, case: int, with_array: bool) -> dict[str, Any]:
    row, npv = trial.row(case), float(trial.npv[case])
    capacity_kwh, pv_kwp = row[CAPACITY], (row["pv_size_kwp"] or row[ARRAY] or 0.0) * trial.has_pv
    bought_kwp, is_purchase = pv_kwp * with_array, trial.is_purchase(with_array)
    changed = 0.0 if trial.switch_savings is None else float(trial.switch_savings[case])
    changed -= float(switch.savings[case]) if switch and is_purchase else 0.0
    unanswered = trial.has_battery and math.isnan(npv)
    savings: float | Aging = math.nan if unanswered else changed
    if is_purchase and not unanswered:
        savings = stored_savings(row, system=with_array, extra=changed)
    cash = cash_flow(parameters_of(row), row["horizon_h"], capacity_kwh, savings, bought_kwp)
    if changed and not is_purchase:
        cash = cash._replace(savings_per_year=changed * YEAR_H / row["horizon_h"], npv=npv)
    return {
        "capacity_kwh": capacity_kwh,
        "power_kw": capacity_kwh and (row[POWER] or capacity_kwh / row["charge_time_h"]),
        "pv_kwp": pv_kwp,
        "row": None if unanswered else row,
        "savings": savings,
        "cash": cash,
    }


def label(trial: Trial, nothing: Trial, naming: Naming) -> str:
    """Such as "large (13.5 kWh, 5 kW) with 6 kWp of PV, tariff tou"."""
    if trial is nothing:
        return "Buy nothing"
    settings = {name: value for name, value in trial.settings.items() if name not in SIZING}
    array = f"{value_text(settings[ARRAY], 4)} kWp of PV" if settings.get(ARRAY) else None
    others = [
        f"{naming(name)} {with_unit(name, value) if naming.titles else value_text(value)}"
        for name, value in settings.items()
        if name not in ("battery", CAPACITY, POWER, ARRAY, "charge_time_h")
    ]
    if not trial.has_battery:
        bought = "No battery" if trial.has_pv else "No PV or battery"
        return ", ".join([f"{array}, no battery" if array else bought, *others])
    capacity_kwh, power_kw = _constant(trial, CAPACITY), _constant(trial, POWER)
    if "charge_time_h" in settings and not power_kw:
        power_kw = capacity_kwh / settings["charge_time_h"]
    size = f"{value_text(capacity_kwh, 4)} kWh" + (f", {value_text(power_kw, 3)} kW" if power_kw else "")
    name = _constant(trial, "battery")
    pv = f" with {array or 'no PV'}" if settings.get(ARRAY) is not None else ""
    return ", ".join([(f"{name} ({size})" if name else size) + pv, *others])


def failures(options: Sequence[Option], variables: Sequence[Variable], currency: str) -> Iterator[Failure]:
    """The ways in which the first option fails in some of the cases. `variables` are of those cases."""
    best, top = options[0], np.nanmax([option.npv for option in options], axis=0)
    noise, price = _NOISE * float(np.abs(top).max()), best.cash.purchase_cost
    margin = roundest(0.7 * _MATERIAL * price, 1.4 * _MATERIAL * price) if price > 0 else 0.0
    beaten = top - best.npv > margin + noise
    ways: list[tuple[Any, str, BoolArray, Option | None]] = [
        ("limits", "breaks the site's limits", np.isnan(best.npv), None),
        ("loses", "loses money", best.own_npv < -noise, None),
    ]
    if not best.is_purchase:
        ways.append(
            ("beaten", "misses an option that pays" if best.is_nothing else "is not best", beaten, None)
        )
    else:
        rivals = [option for option in options[1:] if not option.is_nothing]
        wins = {rival: int((beaten & (rival.npv == top)).sum()) for rival in rivals}
        by = f" by more than {money(margin, currency, places=2 * (margin < 1))}" if margin else ""
        for rival in sorted(filter(wins.get, rivals), key=lambda rival: -wins[rival])[:_MOST_RIVALS]:
            ways.append(("beaten", f"trails {rival.label}{by}", rival.npv - best.npv > margin + noise, rival))
    for kind, what, fails, winner in ways:
        if fails.any():
            rules, coverage = find_rules(variables, fails, _MOST_RULES - bool(winner))
            yield Failure(kind, what, int(fails.sum()), rules, coverage, winner)


def bettered(found: Recommendation) -> Failure | None:
    """The cases in which another option, buying nothing included, beats the first by any amount."""
    if not (beaten := ~is_best(found.best, found) & ~np.isnan(found.best.npv)).any():
        return None
    return Failure("beaten", "is not best", int(beaten.sum()), *find_rules(found.variables, beaten))


def is_best(option: Option, found: Recommendation) -> BoolArray:
    """The cases in which no other option is better."""
    npv = np.array([each.npv for each in found.options])
    return option.npv >= np.nanmax(npv, axis=0) - _NOISE * float(np.nanmax(np.abs(npv)))


def option_name(option: Option) -> str:
    return "nothing" if option.is_nothing else option.label


def asked_values(found: Recommendation) -> dict[str, str | None]:
    """The values of `ASKED_COLUMNS`."""
    choose = ",".join(found.choose) or None
    return {"advised_controller": found.controller, "selection": found.where, "choose": choose}


def choice_columns(sites: Sequence[Recommendation]) -> list[Column]:
    return [COLUMNS[name] for name in dict.fromkeys(name for found in sites for name in found.choices)]


def table_columns(sites: Sequence[Recommendation]) -> tuple[Column, ...]:
    """Those of `recommendation.parquet`."""
    site = [SITE_COLUMN] * (sites[0].site is not None)
    switched = SWITCH_FIGURES * any(found.switch for found in sites)
    return (*site, *choice_columns(sites), *FIGURES, *switched, OPTION_COLUMN, *ASKED_COLUMNS)


def option_table(sites: Sequence[Recommendation]) -> pl.DataFrame:
    """An option that breaks a limit in some case has no NPV to set beside the others, so it gets null."""
    rows = []
    for found in sites:
        shared = {SITE: found.site, **asked_values(found)}
        for option in found.options:
            row = {column.name: getattr(option, column.name) for column in (*FIGURES, *SWITCH_FIGURES)}
            if option.share_feasible < 1:
                means = ("mean_npv", "own_mean_npv", "p10_npv", "p90_npv")
                row |= dict.fromkeys(means, 0.0 if option.is_nothing else None) | {"max_regret": None}
            rows.append({**option.settings, **row, "option": option_name(option), **shared})
    return table_of(rows, table_columns(sites))


def table_of(rows: Sequence[dict[str, Any]], columns: Sequence[Column]) -> pl.DataFrame:
    return conform(pl.DataFrame(rows, schema=polars_schema(columns)), columns)
