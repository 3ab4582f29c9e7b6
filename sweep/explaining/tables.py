"""The dispatch, the cost curve and the bill as frames. Each has no rows where there is nothing to show."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from grids.columns import COLUMNS, Column
from storage.schema import conform, polars_schema
from sweep.explaining.solving import Operation, Solved
from sweep.text.numbers import decimals

DISPATCH_COLUMNS = (
    COLUMNS["scenario_id"],
    Column("step", "", "Position in the horizon, from 0", "whole"),
    Column("time", "", "Start of the step, on the site's clock", "time"),
    Column("time_utc", "", "The same in UTC; equal to time where the site has no timezone", "time"),
    Column("load_kw", "kW", "Load"),
    Column("pv_kw", "kW", "PV on the AC side, before curtailment"),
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
)
BILL_COLUMNS = (
    Column("component", "", "imports, exports, tiers, demand, fixed or wear", "name"),
    Column("without_battery", "currency", "With no battery and the import limit lifted"),
    Column("with_battery", "currency", "With the scenario's battery; null if it has none"),
    Column("savings", "currency", "Without minus with"),
)
_COMPONENT_TITLES = {
    "tiers": "Energy tiers",
    "demand": "Demand charges",
    "fixed": "Fixed charges",
    "wear": "Battery wear",
}


def dispatch_table(solved: Solved) -> pl.DataFrame:
    if solved.with_battery is None:
        return _empty(DISPATCH_COLUMNS)
    site, params, timeline = solved.scenario.site, solved.scenario.params, solved.scenario.timeline
    dispatch = solved.with_battery.dispatch
    values = {
        "step": np.arange(site.steps),
        "time": timeline.wall_starts_s() * 1_000_000,
        "time_utc": timeline.edges_s()[:-1] * 1_000_000,
        "load_kw": site.load_kw,
        "pv_kw": site.pv_kw,
        "curtailed_kw": dispatch.curtailed_kw,
        "charge_kw": dispatch.charge_kw / params.battery_efficiency,
        "discharge_kw": dispatch.discharge_kw * params.discharge_efficiency,
        "import_kw": dispatch.import_kw,
        "export_kw": dispatch.export_kw,
        "stored_kwh": np.maximum(dispatch.stored_kwh[1:], 0.0),
        "usable_kwh": dispatch.usable_kwh[1:],
        "buy_per_kwh": site.prices.buy_per_kwh,
        "sell_per_kwh": site.prices.sell_per_kwh,
    }
    return _keyed(solved, values, DISPATCH_COLUMNS)


def curve_table(solved: Solved) -> pl.DataFrame:
    if not solved.points:
        return _empty(CURVE_COLUMNS)
    capacity_kwh, cost = np.array([(point.capacity_kwh, point.cost) for point in solved.points]).T
    capital = np.array([solved.cash_flow(kwh, 0.0).capital_cost for kwh in capacity_kwh])
    values = {
        "capacity_kwh": capacity_kwh,
        "feasible": np.isfinite(cost),
        "cost": cost,
        "savings": solved.answer.cost_without_battery - cost,
        "capital_cost": np.where(np.isfinite(cost), capital, np.nan),
        "total_cost": cost + capital,
        "chosen": capacity_kwh == solved.answer.capacity_kwh,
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


def comparison(solved: Solved) -> list[list[str]]:
    """The bill and the flows without the battery and with it, as rows of text. An empty row parts the two."""
    if solved.without_battery is None:
        return []
    cases = [solved.without_battery]
    if solved.with_battery and (solved.answer.capacity_kwh or solved.answer.savings):
        cases.append(solved.with_battery)
    money = {
        _COMPONENT_TITLES.get(name, name.capitalize()): [getattr(case.bill, name) for case in cases]
        for name in cases[0].bill._fields
    }
    step_h, dispatches = solved.scenario.site.step_h, [case.dispatch for case in cases]
    flows = {
        "Imported kWh": [step_h * each.import_kw.sum() for each in dispatches],
        "Exported kWh": [step_h * each.export_kw.sum() for each in dispatches],
        "Curtailed kWh": [step_h * each.curtailed_kw.sum() for each in dispatches],
        "Highest import kW": [each.import_kw.max() for each in dispatches],
    }
    return [
        ["", "No battery", "With battery", "Change"][: 2 * len(cases)],
        *_compared(money | {"Cost": [case.bill.total for case in cases]}, always="Cost", least_decimals=2),
        [],
        *_compared(flows, always="Imported kWh", least_decimals=1),
    ]


def _compared(amounts: Mapping[str, Sequence[float]], always: str, least_decimals: int) -> list[list[str]]:
    """Each label, its amounts and their difference. Rows of zeros are left out."""
    largest = max(abs(value) for values in amounts.values() for value in values)
    style = f"z,.{decimals(largest, least_decimals)}f"
    return [
        [label, *(f"{value:{style}}" for value in values), *(f"{v - values[0]:+{style}}" for v in values[1:])]
        for label, values in amounts.items()
        if label == always or any(abs(value) > 1e-9 * largest for value in values)
    ]


def _amounts(operation: Operation | None) -> pl.Series | None:
    return pl.Series(operation.bill, dtype=pl.Float64) if operation else None


def _keyed(solved: Solved, values: dict[str, Any], columns: tuple[Column, ...]) -> pl.DataFrame:
    scenario_id = pl.lit(solved.scenario.row["scenario_id"])
    return conform(pl.DataFrame(values).with_columns(scenario_id=scenario_id), columns)


def _empty(columns: tuple[Column, ...]) -> pl.DataFrame:
    return pl.DataFrame(schema=polars_schema(columns))
