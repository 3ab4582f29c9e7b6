"""What finished answers mean in words, and warnings that only the answers can show."""

import math
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from itertools import count
from typing import Any

import numpy as np
import polars as pl

from grids.arrays import FloatArray
from grids.columns import Status
from grids.config.unused import DESCRIBE_THE_SITE, Ranges, idle_power_warning, unused_parameters
from grids.errors import InputWarning
from grids.notices import Code, Notice, as_notice
from grids.parameters import PARAMETERS, Parameters
from grids.tariffs.prices import Prices
from jobs.dispatch.curve import SolverError
from jobs.model.battery import Dispatch, wear_per_kwh
from jobs.model.bill import meter_bill
from jobs.model.design import as_chosen
from jobs.model.limits import Connection
from jobs.model.site import Site
from storage.runs import StoredRun
from sweep.running.rows import stored_labels
from sweep.running.solver import RunSolver
from sweep.text.labels import NO_BATTERY_REPAYS, STATUS_MEANINGS
from sweep.text.numbers import number

Row = Mapping[str, Any]
Solve = Callable[[], Dispatch | None]
"""Gives the dispatch behind a row of results; None if there is none to be had."""
Scenarios = Callable[[Row], tuple[Site, Parameters, Solve]]
"""Gives the site, the parameters and the dispatch behind a row of results."""

_MATERIAL_SHARE = 0.1
"""The share of the savings that must rest on a payout for exports before a warning is due."""
_MOST_CHECKED_ROWS, _MOST_COMPARED_ROWS = 200, 250_000
_MOST_SOLVES = 2
_COMPARED = ("capacity_kwh", "cost", "total_cost", "npv", "outage_survival", "backup_median_h")
_TIMED = pl.col("fixed_power_kw").is_null() & ~pl.col("optimize_power")
"""Whether the power is the capacity over the charge time."""


def verdict() -> pl.Expr:
    """What each row's status means for its goal and its size."""
    status, goal, none = pl.col("status").cast(pl.String), pl.col("goal"), pl.col("capacity_kwh") == 0
    quoted = (goal == "fixed") & ~none & (pl.col("capex_fixed") > 0)
    cases = (
        ((status == Status.INFEASIBLE) & (goal == "fixed"), "the given size cannot hold the limits"),
        *((status == name, meaning) for name, meaning in STATUS_MEANINGS.items() if name != Status.OPTIMAL),
        ((goal == "fixed") & ~none & (pl.col("savings") <= 0), "the given size saves nothing"),
        (quoted & (pl.col("npv") < 0), "the given size does not repay its price"),
        (quoted, "the given size repays its price"),
        (goal == "fixed", "the given size was dispatched"),
        ((goal == "economic") & none, NO_BATTERY_REPAYS),
        ((goal == "economic") & (pl.col("npv") < 0), "needed for the limits, but does not repay its price"),
        (goal == "economic", "the size that pays best"),
        (none, "no battery lowers the cost"),
    )
    worded = (pl.when(holds).then(pl.lit(words)) for holds, words in cases)
    return pl.coalesce(*worded, pl.lit("critical size: a ceiling, not a size to buy")).alias("verdict")


def verdict_of(row: Row) -> str:
    names = "capacity_kwh", "savings", "npv", "capex_fixed"
    numbers = {name: pl.Series([row.get(name)], dtype=pl.Float64) for name in names}
    frame = pl.DataFrame({"status": [str(row["status"])], "goal": [row["goal"]], **numbers})
    return frame.select(verdict()).item()


def scenario_warnings(row: Row, site: Site, params: Parameters, solve: Solve) -> list[str]:
    """The warnings about one answer, as sentences."""
    if not (row["capacity_kwh"] or 0) > 0:
        return []
    found = (export_warning(row, site, params, solve), _idle_power_warning(params, row["capacity_kwh"]))
    return [as_notice(text).reworded(text[0].upper() + text[1:]) for text in found if text]


def export_warning(row: Row, site: Site, params: Parameters, solve: Solve) -> str | None:
    """Whether the savings rest on being paid for exports beyond the site's own imports.

    In money: the battery pushes export credits past the energy charges, by a tenth of its savings or more.
    In energy: the battery alone exports more than the site would import without it.
    Both figures are lower bounds from the row and the data. Only where it matters how much of the savings
    are demand charges is `solve` asked for the dispatch.
    """
    if not (row["savings"] or 0) > 0:
        return None
    site, params = as_chosen(site, params, row["power_kw"], row["pv_size_kwp"] or 0.0)
    if not _exports_can_pay(site, params):
        return None
    net_kw, none_kw = site.load_kw - site.pv_kw, np.zeros(site.steps)
    import_kw = np.maximum(net_kw, 0.0)
    bare = meter_bill(site, import_kw, none_kw)
    power_kw = min(row["power_kw"], params.inverter_kw)
    bill_savings = row["savings"] + params.battery_cost_per_kwh * row["capacity_loss_kwh"]
    energy_bill = max(row["cost_without_battery"] - bare.fixed - bare.demand, 0.0)
    least_demand = meter_bill(site, np.maximum(import_kw - power_kw, 0.0), none_kw).demand
    energy_savings = bill_savings - (bare.demand - least_demand)
    is_open = energy_savings - energy_bill < _MATERIAL_SHARE * bill_savings <= bill_savings - energy_bill
    if is_open and (dispatch := solve()):
        energy_savings = bill_savings - (bare.demand - meter_bill(site, dispatch.import_kw, none_kw).demand)
    payout_share = min((energy_savings - energy_bill) / bill_savings, 1.0)
    own_kwh = site.step_h * float(import_kw.sum())
    usable_kwh = site.step_h * float(np.minimum(import_kw, power_kw).sum())
    exported_kwh = _least_delivered_kwh(row, site, params, energy_savings) - usable_kwh
    if payout_share >= _MATERIAL_SHARE:
        evidence = f"credits in excess of all energy charges make up {payout_share:.0%} of its savings"
    elif params.battery_export and exported_kwh > own_kwh:
        evidence = f"it exports {number(exported_kwh)} kWh or more; the site imports {number(own_kwh)} kWh"
    else:
        return None
    ban = ", or battery_export = false" if params.battery_export else ""
    return Notice(
        Code.LIVES_ON_EXPORTS,
        "tariff",
        f"the {number(row['capacity_kwh'])} kWh battery lives on exports beyond the site's own imports: "
        f"{evidence}. Most net metering pays little or nothing for such a surplus. Unless your contract "
        f"does, set the sell price to what a surplus earns{ban}.",
    )


def _exports_can_pay(site: Site, params: Parameters) -> bool:
    """Whether exports earn the buy price, or enough for the battery to trade. A flat feed-in rate is not."""
    buy, sell = site.prices.buy_per_kwh, site.prices.sell_per_kwh
    if params.export_limit_kw == 0 or _credits_are_capped(site.prices):
        return False
    charging_per_kwh = np.where(site.pv_kw > site.load_kw, np.minimum(buy, sell), buy).min()
    connection = Connection.of(site, params)
    earned_per_kwh = sell.max() * connection.discharge_efficiency - wear_per_kwh(params)
    trades = params.battery_export and earned_per_kwh * connection.charge_efficiency > max(
        charging_per_kwh, 0
    )
    return bool(trades or ((sell >= buy) & (sell > 0)).any())


def _credits_are_capped(prices: Prices) -> bool:
    """Whether exports can only offset energy charges. Credits that a true-up pays out are only delayed."""
    if prices.credits == "carried" and not any(month.true_up for month in prices.months):
        return True
    return prices.credits == "expire" or prices.is_netted


def _least_delivered_kwh(row: Row, site: Site, params: Parameters, energy_savings: float) -> float:
    """The battery's AC output: from its wear, or else the least that earns these savings."""
    connection = Connection.of(site, params)
    if params.aging_coefficient:
        return row["capacity_loss_kwh"] / params.aging_coefficient * connection.discharge_efficiency
    prices = np.concatenate([site.prices.buy_per_kwh, site.prices.sell_per_kwh])
    cheapest = prices.min() if math.isinf(params.export_limit_kw) else min(prices.min(), 0.0)
    margin = prices.max() - cheapest / (connection.charge_efficiency * connection.discharge_efficiency)
    margin += sum(max(tier.extra_per_kwh, 0.0) for tier in site.prices.tiers)
    return energy_savings / margin if margin > 0 else 0.0


def _idle_power_warning(params: Parameters, capacity_kwh: float) -> str | None:
    limits = params.charge_time_h, params.inverter_kw, params.discharge_efficiency
    timed = math.isinf(params.fixed_power_kw) and not params.optimize_power
    return idle_power_warning(capacity_kwh, *limits) if params.capex_per_kw and timed else None


def rows_warnings(rows: pl.LazyFrame, axes: Mapping[str, int], scenarios: Scenarios) -> Iterator[str]:
    """The warnings about a grid's answers, each kind once. `axes` has their lengths, slowest first."""
    solves = count()

    def sparingly(solve: Solve) -> Dispatch | None:
        with suppress(SolverError):
            return solve() if next(solves) < _MOST_SOLVES else None
        return None

    for row in _suspects(rows).iter_rows(named=True):
        site, params, solve = scenarios(row)
        if text := export_warning(row, site, params, partial(sparingly, solve)):
            yield _located(text, row, axes)
            break
    wide = rows.filter(pl.col("status") == Status.OPTIMAL, pl.col("reason").is_not_null())
    for row in wide.top_k(1, by="optimality_gap").collect().iter_rows(named=True):
        text = row["reason"][0].lower() + row["reason"][1:]
        text += " Another size or dispatch may be better by that much."
        yield _located(Notice(Code.WIDE_GAP, "optimality_gap", text), row, axes)
    idle_kw = pl.col("power_kw") * pl.col("discharge_efficiency") - pl.col("inverter_kw")
    sought = (pl.col("goal") != "fixed") & _TIMED  # A fixed size or power is warned of before the run.
    idle = rows.filter(sought, pl.col("capex_per_kw") > 0, idle_kw > 0).top_k(1, by=idle_kw).collect()
    for row in idle.iter_rows(named=True):
        if text := _idle_power_warning(scenarios(row)[1], row["capacity_kwh"]):
            yield _located(text, row, axes)


def _suspects(rows: pl.LazyFrame) -> pl.DataFrame:
    """Of the rows that save money: the largest sizes, savings and payouts, and a spread of the others."""
    index, size = pl.col("scenario_index"), pl.col("capacity_kwh")
    saving = rows.filter(size > 0, pl.col("savings") > 0)
    share = pl.col("savings") / pl.col("cost_without_battery").abs()
    chosen = [saving.top_k(_MOST_CHECKED_ROWS // 8, by=[by, index]) for by in (size, share, -pl.col("cost"))]
    chosen.append(saving.top_k(_MOST_CHECKED_ROWS, by=index.hash(0)))
    indices = pl.concat(each.select(index).collect(engine="streaming") for each in chosen).to_series()
    found = rows.filter(index.is_in(indices.implode())).collect(engine="streaming")
    return found.sort(size, index, descending=[True, False])


def _located(text: str, row: Row, axes: Mapping[str, int]) -> str:
    place = f"in scenario {row['scenario_index']} (and perhaps others), "
    return as_notice(text).reworded(place + text) if math.prod(axes.values()) > 1 else text


def no_effect_warnings(rows: pl.LazyFrame, axes: Mapping[str, int], known: Iterable[str]) -> Iterator[str]:
    """Warnings of settings that turned out to change nothing, unless one of `known` says so already."""
    said = {each.subject for each in map(as_notice, known) if each.code == Code.NO_EFFECT}
    for name in _flat(rows, axes):
        if name not in said:
            text = f"{name} changed nothing: all its {axes[name]:,} values give the same sizes and costs."
            yield Notice(Code.NO_EFFECT, name, text)
    if "inverter_kw" not in said and (power_kw := _power_below_inverter_kw(rows)):
        yield Notice(
            Code.NO_EFFECT,
            "inverter_kw",
            f"inverter_kw is never reached: charge_time_h = {PARAMETERS['charge_time_h'].default:g} holds "
            f"the power to {number(power_kw)} kW or less. Shorten charge_time_h, or write fixed_power_kw.",
        )


def _power_below_inverter_kw(rows: pl.LazyFrame) -> float | None:
    """The highest power, if the default charge time keeps every battery below its inverter's limit."""
    most_kw = 1.05 * pl.col("power_kw") / pl.col("battery_efficiency")  # A size can stop just short of it.
    hidden = most_kw < pl.col("inverter_kw").fill_null(math.inf)
    hidden &= _TIMED & (pl.col("charge_time_h") == PARAMETERS["charge_time_h"].default)
    limited = pl.col("inverter_kw").is_not_null().any()
    found = rows.filter(pl.col("capacity_kwh") > 0).select(hidden.all() & limited, top=pl.max("power_kw"))
    all_hidden, power_kw = found.collect().row(0)
    return power_kw if all_hidden else None


def _flat(rows: pl.LazyFrame, axes: Mapping[str, int]) -> Iterator[str]:
    """The axes along which no size and no cost changes. Where no battery is bought at all, none is named."""
    if not 1 < math.prod(axes.values()) <= _MOST_COMPARED_ROWS:
        return
    found = rows.select("scenario_index", *_COMPARED).sort("scenario_index").collect()
    if found.height != math.prod(axes.values()) or not (found["capacity_kwh"] > 0).any():
        return
    cube = found.select(_COMPARED).to_numpy().reshape(*axes.values(), -1)
    for place, (name, length) in enumerate(axes.items()):
        first = cube.take([0], axis=place)
        if length > 1 and name in PARAMETERS and np.allclose(cube, first, rtol=1e-7, atol=0, equal_nan=True):
            yield name


def run_warnings(run: StoredRun) -> list[str]:
    """The warnings about the answers of a stored run."""
    grid, solver = run.manifest["grid"], RunSolver(run)
    axes = {axis["name"]: axis["count"] for axis in grid["axes"]}
    axes["[sample]"] = grid["scenarios"] // math.prod(axes.values())

    def scenarios(row: Row) -> tuple[Site, Parameters, Solve]:
        scenario = solver.scenario(row)
        return scenario.site, scenario.params, scenario.dispatch

    known = stored_notices(run)
    return [*rows_warnings(run.scan(), axes, scenarios), *no_effect_warnings(run.scan(), axes, known)]


def stored_notices(run: StoredRun) -> list[Notice]:
    """What the run said of its inputs before the first solve."""
    return [Notice(each["code"], each["subject"], each["text"]) for each in run.manifest["notices"]]


def drew_warnings(run: StoredRun) -> bool:
    """Whether its inputs drew any besides the list of defaults."""
    return any(each.code != Code.DEFAULTS for each in stored_notices(run))


def warn_of_answers(run: StoredRun) -> None:
    """Issues `run_warnings`, unless the run is the paper's own study, whose site is no one's."""
    if not is_papers_study(run):
        for message in run_warnings(run):
            warnings.warn(message, InputWarning, stacklevel=3)


def is_papers_study(run: StoredRun) -> bool:
    """Whether all its loads, PV and tariffs are built in."""
    own_tariffs = run.scan().filter(pl.col("tariff") != PARAMETERS["tariff"].default).head(1)
    return not run.manifest["inputs"] and own_tariffs.select("tariff").collect().is_empty()


def unused_in(run: StoredRun, row: Row | None = None) -> dict[str, str]:
    """The parameters that a run, or one row of it, did not use, each with the reason."""
    rows = run.scan() if row is None else run.scan().filter(pl.col("scenario_index") == row["scenario_index"])
    # A column at a time, since all at once would take 600 MB for a million rows.
    distinct = {name: rows.select(pl.col(name).unique()).collect()[name].to_list() for name in PARAMETERS}
    if not distinct["goal"]:
        return {}

    def values(name: str) -> FloatArray:
        return np.sort(
            [PARAMETERS[name].absent if value is None else float(value) for value in distinct[name]]
        )

    labels = {name: tuple(distinct[name]) for name, each in PARAMETERS.items() if each.kind == "name"}
    unused = unused_parameters(Ranges(values, labels | stored_labels(rows, run.dotted), run.inputs()))
    return {name: reason for name, reason in unused.items() if name not in DESCRIBE_THE_SITE}
