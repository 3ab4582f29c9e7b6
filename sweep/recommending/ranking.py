"""Ranks the options over the cases that all of them have an answer for, and finds where the best fails."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from grids.arrays import BoolArray, FloatArray, IntArray
from grids.columns import COLUMNS, Column, Status
from grids.errors import InputError
from jobs.model.finance import YEAR_H, cash_flow
from storage.schema import conform, polars_schema
from sweep.recommending.cases import ARRAY, CAPACITY, METHODS, POWER
from sweep.recommending.result import Failure, Option
from sweep.recommending.rules import Variable, find_rules, roundest
from sweep.recommending.trials import Trial, bill_column, parameters_of
from sweep.sensitivity.cube import STATES
from sweep.text.labels import Naming, value_text, with_unit
from sweep.text.numbers import listed, money

FIGURES = (
    Column("mean_npv", "currency", "Mean NPV over the cases, against buying nothing"),
    Column("p10_npv", "currency", "The NPV that a tenth of the cases stay below"),
    Column("p90_npv", "currency", "The NPV that nine tenths of the cases stay below"),
    Column("share_paying", "fraction", "Share of the cases in which the NPV is above 0"),
    Column("share_best", "fraction", "Share of the cases in which no option is better; ties are shared"),
    Column("max_regret", "currency", "The most by which another option is better in any case"),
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
    cases: IntArray,
    variables: Sequence[Variable],
    choices: Sequence[str],
    with_array: bool,
    naming: Naming,
) -> tuple[tuple[Option, ...], int]:
    """The options, best first, and the typical case. The first trial is buying nothing."""
    npv = np.array([trial.npv[cases] for trial in trials])
    top, noise = np.nanmax(npv, axis=0), _NOISE * float(np.nanmax(np.abs(npv)))
    is_best = npv >= top - noise
    shares_best = (is_best / is_best.sum(axis=0)).mean(axis=1)
    figures = [_figures(own, top, noise) for own in npv]
    order = sorted(
        range(len(trials)),
        key=lambda at: (
            -figures[at]["share_feasible"],
            -round(np.nan_to_num(figures[at]["mean_npv"]) / (noise or 1)),
        ),
    )
    featured = next((at for at in order if at and figures[at]["share_feasible"]), order[0])
    typical = _typical_case(npv[featured], variables)
    options = tuple(
        Option(
            label=label(trials[at], trials[0], naming),
            settings={name: _setting(trials[at], name) for name in choices},
            is_nothing=at == 0,
            npv=npv[at],
            share_best=float(shares_best[at]),
            **figures[at],
            **_in_case(trials[at], int(cases[typical]), with_array),
        )
        for at in order
    )
    return options, int(cases[typical])


def _typical_case(npv: FloatArray, variables: Sequence[Variable]) -> int:
    """One whose NPV is near the mean, and not just because extremes cancel."""
    off_mean = np.abs(npv - np.nanmean(npv)) / (np.nanstd(npv) or 1)
    off_middle = [(2 * each.level / max(each.levels - 1, 1) - 1) ** 2 for each in variables if each.ordered]
    return int(
        np.nanargmin((off_mean + np.sqrt(np.mean(off_middle or [np.zeros(len(npv))], axis=0))).round(6))
    )


def _figures(npv: FloatArray, top: FloatArray, noise: float) -> dict[str, Any]:
    holds = ~np.isnan(npv)
    known = npv[holds] if holds.any() else np.array([math.nan])
    low, high = np.quantile(known, (0.1, 0.9)).tolist()
    return {
        "mean_npv": float(known.mean()),
        "p10_npv": low,
        "p90_npv": high,
        "share_paying": float((npv > noise).mean()),
        "max_regret": float((top - npv)[holds].max()) if holds.any() else math.nan,
        "share_feasible": float(holds.mean()),
    }


def _setting(trial: Trial, name: str) -> Any:
    if name in trial.settings or not trial.has_battery:
        return trial.settings.get(name)
    return _constant(trial, name)


def _constant(trial: Trial, name: str) -> Any:
    """The value that a column has in all the cases; None if it has several."""
    values = trial.column(name).filter(trial.column("horizon_h").is_not_null()).unique()
    return values[0] if len(values) == 1 else None


def _in_case(trial: Trial, case: int, with_array: bool) -> dict[str, Any]:
    row, npv = trial.row(case), float(trial.npv[case])
    capacity_kwh, pv_kwp = row[CAPACITY], (row["pv_size_kwp"] or row[ARRAY] or 0.0) * trial.has_pv
    bought_kwp, savings = pv_kwp * with_array, 0.0
    if trial.has_battery and math.isnan(npv):
        savings = math.nan
    elif trial.has_pv:
        savings = row[bill_column(with_array)] - row["cost"] if with_array else row["savings"]
    savings += 0.0 if trial.switch_savings is None else float(trial.switch_savings[case])
    cash = cash_flow(parameters_of(row), row["horizon_h"], capacity_kwh, savings, bought_kwp)
    if savings and not (capacity_kwh or bought_kwp):  # Such as another tariff alone.
        cash = cash._replace(savings_per_year=savings * YEAR_H / row["horizon_h"], npv=npv)
    return {
        "capacity_kwh": capacity_kwh,
        "power_kw": capacity_kwh and (row[POWER] or capacity_kwh / row["charge_time_h"]),
        "pv_kwp": pv_kwp,
        "row": None if math.isnan(savings) else row,
        "savings": savings,
        "cash": cash,
    }


def label(trial: Trial, nothing: Trial, naming: Naming) -> str:
    """Such as "large (13.5 kWh, 5 kW) with 6 kWp of PV, tariff tou"."""
    if trial is nothing:
        return "Buy nothing"
    settings = {name: value for name, value in trial.settings.items() if name not in METHODS}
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
        ("loses", "loses money", best.npv < -noise, None),
    ]
    if best.is_nothing:
        ways.append(("beaten", "misses an option that pays", beaten, None))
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


def in_cases(variables: Sequence[Variable], cases: IntArray) -> list[Variable]:
    return [replace(variable, level=variable.level[cases]) for variable in variables]


def table_columns(choices: Sequence[str]) -> tuple[Column, ...]:
    return (*(COLUMNS[name] for name in choices), *FIGURES)


def option_table(options: Sequence[Option], choices: Sequence[str]) -> pl.DataFrame:
    """An option that breaks a limit in some case has no NPV to set beside the others, so it gets null."""
    rows = []
    for option in options:
        row = {**option.settings, **{column.name: getattr(option, column.name) for column in FIGURES}}
        if option.share_feasible < 1:
            row |= dict.fromkeys(("mean_npv", "p10_npv", "p90_npv"), 0.0 if option.is_nothing else None)
            row["max_regret"] = None
        rows.append(row)
    columns = table_columns(choices)
    return conform(pl.DataFrame(rows, schema=polars_schema(columns)), columns)
