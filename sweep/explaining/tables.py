"""One scenario's dispatch, cost curve, bills and cash flow: as frames, and as rows of text to print.

A frame has no rows where there is nothing to show.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from grids.columns import COLUMNS, Column
from jobs.model.battery import Dispatch
from jobs.model.bill import Bill
from jobs.model.dispatch_tables import month_arrays, step_arrays
from jobs.model.finance import YearlyCashFlow, battery_price, yearly_cash_flow
from jobs.model.site import Site
from storage.schema import conform, polars_schema
from sweep.explaining.solving import Operation, Solved
from sweep.text.numbers import decimals, number

DISPATCH_COLUMNS = (
    COLUMNS["scenario_id"],
    Column("step", "", "Position in the horizon, from 0", "whole"),
    Column("time", "", "Start of the step, on the site's clock", "time"),
    Column("time_utc", "", "The same in UTC; equal to time where the site has no timezone", "time"),
    Column("load_kw", "kW", "Load"),
    Column("standby_kw", "kW", "What the battery draws all the time, on top of the load"),
    Column("pv_kw", "kW", "PV on the AC side, after clipping and before curtailment"),
    Column("curtailed_kw", "kW", "PV that is turned down"),
    Column("charge_kw", "kW", "Into the battery, on the AC side"),
    Column("discharge_kw", "kW", "Out of the battery, on the AC side"),
    Column("import_kw", "kW", "Drawn from the grid"),
    Column("export_kw", "kW", "Fed into the grid"),
    Column("stored_kwh", "kWh", "Energy in the battery at the end of the step"),
    Column("usable_kwh", "kWh", "Capacity less fade at the end of the step"),
    Column("buy_per_kwh", "currency/kWh", "Buy price, without tiers"),
    Column("sell_per_kwh", "currency/kWh", "Sell price"),
)
CURVE_COLUMNS = (
    COLUMNS["scenario_id"],
    Column("capacity_kwh", "kWh", "Battery size"),
    Column("feasible", "", "Whether that size holds the limits; if not, the amounts are null", "flag"),
    *(COLUMNS[name] for name in ("cost", "savings", "capital_cost", "total_cost")),
    Column("chosen", "", "Whether this is the scenario's answer", "flag"),
    Column("battery_price", "currency", "Before any rebate; null where one quote prices no other size"),
    COLUMNS["break_even_price"],
)
BILL_COLUMNS = (
    Column("component", "", f"One of {', '.join(Bill._fields)}", "name"),
    Column("without_battery", "currency", "With no battery and the import limit lifted"),
    Column("with_battery", "currency", "With the scenario's battery; null if it has none"),
    Column("savings", "currency", "Without minus with"),
)
MONTH_COLUMNS = (
    COLUMNS["scenario_id"],
    Column(
        "month", "", "Start of the billing month's first step in the horizon, on the site's clock", "time"
    ),
    Column("hours", "h", "How much of the month lies in the horizon"),
    Column("bill_without_battery", "currency", "The utility's bill with no battery"),
    Column("bill_with_battery", "currency", "The utility's bill with the battery; wear is not on it"),
    Column("demand_charge_without_battery", "currency", "The demand charges on that bill"),
    Column("demand_charge_with_battery", "currency", "The demand charges on that bill"),
    Column("peak_without_battery_kw", "kW", "Highest import in any step"),
    Column("peak_with_battery_kw", "kW", "Highest import in any step"),
)
CASH_FLOW_COLUMNS = (
    COLUMNS["scenario_id"],
    Column("scope", "", "battery, as for npv; or system, with a priced array, as for system_npv", "name"),
    Column("year", "", "From 0. Money moves at a year's end, and is positive when received", "whole"),
    Column("capacity_kwh", "kWh", "What is left at the year's end, before any replacement"),
    Column("purchase", "currency", "The price"),
    Column("rebate", "currency", "Money off that price"),
    Column("loan", "currency", "The money borrowed"),
    Column("savings", "currency", "On the bill, less the wear that is paid for"),
    Column("calendar_fade", "currency", "The cost of restoring capacity lost with age"),
    Column("om", "currency", "Upkeep"),
    Column("replacement", "currency", "Of the battery"),
    Column("interest", "currency", "On the loan"),
    Column("principal", "currency", "The repayment of the loan"),
    Column("tax", "currency", "On the savings, less expenses, interest and depreciation"),
    Column("tax_credit", "currency", "The share of the purchase that is paid back"),
    Column("net", "currency", "The sum of purchase to tax_credit"),
    Column("discounted", "currency", "The present value of net; these add up to the NPV"),
    Column("cumulative", "currency", "The running sum of net"),
)
_MOST_PRINTED_YEARS = 40
_COMPONENT_TITLES = {
    "om": "O&M",
    "calendar_fade": "Aging",
    "tiers": "Energy tiers",
    "demand": "Demand charges",
    "fixed": "Fixed charges",
    "wear": "Battery wear",
    "minimum": "Minimum charge",
    "true_up": "True-up",
}


def dispatch_table(solved: Solved) -> pl.DataFrame:
    if solved.with_battery is None:
        return _empty(DISPATCH_COLUMNS)
    scenario = solved.scenario
    values = step_arrays(scenario.site, scenario.params, scenario.timeline, solved.with_battery.dispatch)
    return _keyed(solved, values, DISPATCH_COLUMNS)


def curve_table(solved: Solved) -> pl.DataFrame:
    if not solved.points:
        return _empty(CURVE_COLUMNS)
    capacity_kwh, cost = np.array([(point.capacity_kwh, point.cost) for point in solved.points]).T
    params, savings = solved.scenario.params, solved.answer.cost_without_battery - cost
    price = np.array([battery_price(params, kwh) for kwh in capacity_kwh])
    if params.goal == "fixed" and battery_price(params, 1) == battery_price(params, 2) > 0:
        price[(capacity_kwh > 0) & (capacity_kwh != params.fixed_capacity_kwh)] = np.nan
    capital = np.array([solved.capital_cost(kwh) for kwh in capacity_kwh])
    capital[np.isnan(price)] = np.nan
    # With yearly aging, the savings of later years are known only at the sizes that the run solved.
    repeats = params.lifetime_model != "yearly"
    break_even = [
        solved.cash_flow(kwh, saved).break_even_price if repeats and math.isfinite(saved) else math.nan
        for kwh, saved in zip(capacity_kwh, savings, strict=True)
    ]
    values = {
        "capacity_kwh": capacity_kwh,
        "feasible": np.isfinite(cost),
        "cost": cost,
        "savings": savings,
        "capital_cost": np.where(np.isfinite(cost), capital, np.nan),
        "total_cost": cost + capital,
        "chosen": capacity_kwh == solved.answer.capacity_kwh,
        "battery_price": price,
        "break_even_price": np.array(break_even),
    }
    return _keyed(solved, values, CURVE_COLUMNS)


def bill_table(solved: Solved) -> pl.DataFrame:
    if solved.without_battery is None:
        return _empty(BILL_COLUMNS)
    before, after = _amounts(solved.without_battery), _amounts(solved.with_battery)
    values = {"component": solved.without_battery.bill._fields, "without_battery": before}
    frame = pl.DataFrame(values).with_columns(with_battery=after)
    savings = pl.col("without_battery") - pl.col("with_battery")
    return conform(frame.with_columns(savings=savings), BILL_COLUMNS)


def month_table(solved: Solved) -> pl.DataFrame:
    if solved.without_battery is None or solved.with_battery is None:
        return _empty(MONTH_COLUMNS)
    dispatches = solved.without_battery.dispatch, solved.with_battery.dispatch
    values = month_arrays(solved.scenario.site, solved.scenario.timeline, *dispatches)
    return _keyed(solved, values, MONTH_COLUMNS)


def cash_flow_table(solved: Solved) -> pl.DataFrame:
    """Of the battery, and of the whole system where its array is priced."""
    answer, purchases = solved.answer, {}
    if answer.capacity_kwh > 0:
        purchases["battery"] = solved.savings(), 0.0
    if solved.priced_kwp and math.isfinite(answer.cost_without_system - answer.cost):
        purchases["system"] = solved.savings(system=True), solved.priced_kwp
    params, horizon_h = solved.scenario.params, solved.scenario.row["horizon_h"]
    frames = [_empty(CASH_FLOW_COLUMNS)]
    for scope, (savings, pv_kwp) in purchases.items():
        flow = yearly_cash_flow(params, horizon_h, answer.capacity_kwh, savings, pv_kwp)
        frames.append(_keyed(solved, flow._asdict() | {"scope": [scope] * len(flow.year)}, CASH_FLOW_COLUMNS))
    return pl.concat(frames)


def cash_flow_rows(flows: pl.DataFrame, scope: str) -> list[list[str]]:
    """Without the columns that hold nothing. The last row has the sums, and so the NPV."""
    flow = flows.filter(scope=scope)
    if flow.is_empty():
        return []
    names = [name for name in YearlyCashFlow._fields[2:] if name == "savings" or flow[name].abs().sum()]
    style = f"z,.{decimals(np.abs(flow.select(names).to_numpy()).max(), 0)}f"
    columns = [["Year", *map(str, flow["year"]), "All"]]
    if flow["capacity_kwh"][0] and (flow["capacity_kwh"].n_unique() > 1 or "loan" in names):
        columns.append(["kWh", *map(number, flow["capacity_kwh"]), ""])
    for name in names:
        total = "" if name == "cumulative" else f"{flow[name].sum():{style}}"
        columns.append([_title(name), *(f"{value:{style}}" for value in flow[name]), total])
    rows = [list(cells) for cells in zip(*columns, strict=True)]
    if len(flow) > _MOST_PRINTED_YEARS + 1:
        rows[_MOST_PRINTED_YEARS:-2] = [["...", *[""] * (len(columns) - 1)]]
    return rows


def _title(component: str) -> str:
    return _COMPONENT_TITLES.get(component, component.capitalize().replace("_", " "))


def month_rows(months: pl.DataFrame) -> list[list[str]]:
    """The utility's bills and the peaks. A horizon within one month has none: `comparison` says it all."""
    if len(months) < 2:
        return []
    bills = months.select("bill_without_battery", "bill_with_battery").to_numpy()
    peaks_kw = months.select("peak_without_battery_kw", "peak_with_battery_kw").to_numpy()
    label = "%Y-%m" if (months["month"][1:].dt.day() == 1).all() else "%Y-%m-%d"
    amounts = dict(zip(months["month"].dt.strftime(label), bills.tolist(), strict=True))
    money = _compared(amounts | {"All": bills.sum(axis=0).tolist()}, least_decimals=2)
    style = f",.{decimals(peaks_kw.max(), 1)}f"
    peaks = [[f"{kw:z{style}}" for kw in pair] for pair in (*peaks_kw, peaks_kw.max(axis=0))]
    header = ["Month", "No battery", "With battery", "Change", "Peak kW", "with battery"]
    return [header, *([*left, *right] for left, right in zip(money, peaks, strict=True))]


def comparison(solved: Solved) -> list[list[str]]:
    """The bill and the flows without the battery and with it, as rows of text. An empty row parts the two."""
    if solved.without_battery is None:
        return []
    cases = [solved.without_battery]
    if solved.with_battery and (solved.answer.capacity_kwh or solved.answer.savings):
        cases.append(solved.with_battery)
    money = {_title(name): [getattr(case.bill, name) for case in cases] for name in Bill._fields}
    site, dispatches = solved.scenario.site, [case.dispatch for case in cases]
    step_h, overlap_kwh = site.step_h, site.prices.overlap_kwh
    flows = {
        "Load kWh": [step_h * site.load_kw.sum()] * len(cases),
        "PV kWh": [step_h * each.pv_kw.sum() for each in dispatches],
        "Clipped kWh": [step_h * (site.unclipped_kw - each.pv_kw).sum() for each in dispatches],
        "Imported kWh": [step_h * each.import_kw.sum() for each in dispatches],
        "Exported kWh": [step_h * each.export_kw.sum() for each in dispatches],
        "Both ways kWh": [0.0 if overlap_kwh is None else overlap_kwh.sum()] * len(cases),
        "Curtailed kWh": [step_h * each.curtailed_kw.sum() for each in dispatches],
        "Highest import kW": [each.import_kw.max() for each in dispatches],
    }
    return [
        ["Over the horizon", "No battery", "With battery", "Change"][: 2 * len(cases)],
        *_compared(money | {"Cost": [case.bill.total for case in cases]}, always="Cost", least_decimals=2),
        [],
        *_compared(flows, always="Imported kWh", least_decimals=1),
        *_compared(energy_shares(site, dispatches), least_decimals=1),
    ]


def energy_shares(site: Site, dispatches: Sequence[Dispatch]) -> dict[str, list[float]]:
    """In percent, as the result columns of these names define them. A site without PV has neither."""
    load, pv = site.load_kw.sum(), site.pv_kw.sum()
    if not (load > 0 and pv > 0):
        return {}
    unused = [(each.export_kw.sum() + each.curtailed_kw.sum()) / each.pv_kw.sum() for each in dispatches]
    return {
        "Self-sufficiency %": [100 * (1 - each.import_kw.sum() / load) for each in dispatches],
        "Self-consumption %": [100 * max(1 - each, 0.0) for each in unused],
    }


def _compared(
    amounts: Mapping[str, Sequence[float]], least_decimals: int, always: str | None = None
) -> list[list[str]]:
    """Each label, its amounts and their difference. Given `always`, other rows of zeros are left out."""
    largest = max((abs(value) for values in amounts.values() for value in values), default=0)
    style = f"z,.{decimals(largest, least_decimals)}f"
    return [
        [label, *(f"{value:{style}}" for value in values), *(f"{v - values[0]:+{style}}" for v in values[1:])]
        for label, values in amounts.items()
        if always in (None, label) or any(abs(value) > 1e-9 * largest for value in values)
    ]


def _amounts(operation: Operation | None) -> pl.Series | None:
    return pl.Series(operation.bill, dtype=pl.Float64) if operation else None


def _keyed(solved: Solved, values: dict[str, Any], columns: tuple[Column, ...]) -> pl.DataFrame:
    scenario_id = pl.lit(solved.scenario.row["scenario_id"])
    return conform(pl.DataFrame(values).with_columns(scenario_id=scenario_id), columns)


def _empty(columns: tuple[Column, ...]) -> pl.DataFrame:
    return pl.DataFrame(schema=polars_schema(columns))
