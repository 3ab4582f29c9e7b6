"""The one table of result columns, which the workers fill and every writer and reader uses."""

import math
from collections import namedtuple
from dataclasses import dataclass
from enum import StrEnum, auto
from typing import Any, Literal, cast

from grids.parameters import PARAMETERS, Kind

ColumnRole = Literal[
    "key", "parameter", "status", "size", "cost", "operation", "energy", "purchase", "screen", "effort"
]
"""cost, energy: over the horizon. purchase: figures over the lifetime. effort: how the row was solved."""


class Status(StrEnum):
    """How a scenario ended. docs/model.md defines each."""

    OPTIMAL = auto()
    UNECONOMIC = auto()
    PEAK_ONLY = auto()
    SKIPPED = auto()
    INFEASIBLE = auto()
    FAILED = auto()


STATUSES = tuple(status.value for status in Status)


@dataclass(frozen=True)
class Column:
    name: str
    unit: str
    meaning: str
    kind: Kind = "number"
    role: ColumnRole | None = None
    """None outside the results table."""
    title: str = ""
    default: float | str | None = None
    """What a row holds if it was given no value, or was stored before the column existed. None is null."""


# fmt: off
KEY_COLUMNS = (
    Column("scenario_id", "", "Hash of the parameters, their data, the search settings and the model", "name",
           role="key", title="Scenario id"),
    Column("scenario_index", "", "Position in the grid, from 0", "whole", role="key", title="Scenario index"),
)
ANSWER_COLUMNS = (
    Column("status", "", f"One of {', '.join(Status)}", "name", role="status", title="Status"),
    Column("reason", "", "Why, unless optimal within max_gap", "name", role="status", title="Reason"),
    Column("capacity_kwh", "kWh", "The battery size that meets the goal", role="size", title="Capacity"),
    Column("power_kw", "kW", "Its power rating: as given or chosen, or else capacity over charge time",
           role="size", title="Power"),
    Column("final_capacity_kwh", "kWh", "What is left of it after the last year; all, unless it ages yearly",
           role="size", title="Final capacity"),
    Column("cost", "currency", "The bill plus wear over the horizon, with that battery", role="cost",
           title="Bill and wear"),
    Column("cost_without_battery", "currency", "The bill with no battery and the import limit lifted",
           role="cost", title="Cost without battery"),
    Column("savings", "currency", "Cost without battery minus cost; can be negative", role="cost",
           title="Savings"),
    Column("demand_savings", "currency", "The fall in demand charges; a part of savings", role="cost",
           title="Demand savings"),
    Column("savings_fraction", "fraction", "Savings over cost without battery, where that cost is positive",
           role="operation", title="Savings fraction"),
    Column("capacity_loss_kwh", "kWh", "Capacity lost to wear over the horizon", role="operation",
           title="Capacity loss"),
    Column("k_threshold_per_kwh", "currency/kWh", "The paper's threshold for battery cost (Proposition 4)",
           role="screen", title="Paper's threshold"),
    Column("k_break_even_per_kwh", "currency/kWh", "The battery cost from which no trade pays for its wear",
           role="screen", title="Break-even K"),
    Column("lower_bound_kwh", "kWh", "The paper's lower bound on capacity (Proposition 5)", role="screen",
           title="Lower bound"),
    Column("upper_bound_kwh", "kWh", "The paper's upper bound on capacity (Proposition 5); can be too low",
           role="screen", title="Upper bound"),
    Column("cost_lower_bound", "currency", "The paper's lower bound on cost (Proposition 4)", role="screen",
           title="Cost lower bound"),
    Column("capital_cost", "currency", "The horizon's share of the levelised cost of the battery and the PV",
           role="cost", title="Capital cost"),
    Column("total_cost", "currency", "Cost plus capital cost", role="cost", title="Total cost"),
    Column("npv", "currency", "The battery's net present value, against the same PV without it",
           role="purchase", title="NPV"),
    Column("payback_years", "years", "Time until the battery has repaid its price for good; null if never",
           role="purchase", title="Payback"),
    Column("irr", "fraction/year", "The battery's internal rate of return; null if there is none",
           role="purchase", title="IRR"),
    Column("break_even_price", "currency",
           "The battery's price, before any rebate, at which npv is 0; null if even a free one loses",
           role="purchase", title="Break-even price"),
    Column("min_debt_coverage", "factor",
           "The battery's least yearly savings less upkeep, over its loan payment; null without a loan",
           role="purchase", title="Least debt coverage"),
    Column("purchase_cost", "currency", "The price of the battery and the PV, less the rebate",
           role="purchase", title="Purchase cost"),
    Column("battery_purchase_cost", "currency", "The price of the battery alone, less the rebate",
           role="purchase", title="Battery purchase cost"),
    Column("pv_size_kwp", "kWp", "The size of the array; null if the PV source has no rating", role="size",
           title="Array"),
    Column("cost_without_system", "currency", "The bill with neither PV nor battery", role="cost",
           title="Cost without PV and battery"),
    Column("system_npv", "currency", "Net present value of the PV and the battery, against neither",
           role="purchase", title="System NPV"),
    Column("load_kwh", "kWh", "The load, without the battery's standby draw", role="energy",
           title="Load energy"),
    Column("pv_kwh", "kWh", "PV output, after clipping and before curtailment", role="energy",
           title="PV energy"),
    Column("clipped_kwh", "kWh", "PV that the inverter's rating takes off; null without pv_inverter_kw",
           role="energy", title="Clipped PV"),
    Column("import_kwh", "kWh", "Energy drawn from the grid", role="energy", title="Imports"),
    Column("export_kwh", "kWh", "Energy fed into the grid", role="energy", title="Exports"),
    Column("peak_import_kw", "kW", "The highest import of any step", role="energy", title="Peak import"),
    Column("peak_without_battery_kw", "kW", "The highest import of any step with no battery", role="energy",
           title="Peak without battery"),
    Column("self_sufficiency", "fraction", "1 - imports / load; null without load", role="energy",
           title="Self-sufficiency"),
    Column("self_consumption", "fraction", "1 - (exports + curtailed) / PV, at least 0; null without PV",
           role="energy", title="Self-consumption"),
    Column("cycles", "", "Energy discharged over the capacity: equivalent full cycles", role="energy",
           title="Cycles"),
    Column("outage_survival", "fraction", "Share of all starts from which an outage of outage_h is survived",
           role="operation", title="Outages survived"),
    Column("backup_median_h", "h", "Hours without the grid from the median start; null without outage_h",
           role="operation", title="Typical backup"),
    Column("backup_worst_h", "h", "The same from the worst start; both are counted up to two weeks",
           role="operation", title="Shortest backup"),
    Column("by_year", "", "With yearly aging, JSON lists of each year's savings and capacity", "name",
           role="effort", title="By year"),
    Column("optimality_gap", "currency", "Proved bound on how far the cost exceeds the optimum; 0 when exact",
           role="effort", title="Optimality gap"),
    Column("solver", "", "Such as highs or dp; null where a screen gave the answer", "name", role="effort",
           title="Solver"),
    Column("solves", "", "Number of solves", "whole", role="effort", title="Solves", default=0),
    Column("solve_seconds", "s", "Time spent on the scenario", role="effort", title="Solve time",
           default=0.0),
)
# fmt: on
PARAMETER_COLUMNS = tuple(
    Column(each.name, each.unit, each.meaning, each.kind, "parameter", each.title, each.default)
    for each in PARAMETERS.values()
)


class _Columns(dict[str, Column]):
    def __missing__(self, name: str) -> Column:
        dotted = PARAMETERS[name]
        return Column(name, dotted.unit, dotted.meaning, dotted.kind, "parameter", dotted.title)


COLUMNS = _Columns({column.name: column for column in (*KEY_COLUMNS, *PARAMETER_COLUMNS, *ANSWER_COLUMNS)})
"""The columns that every run has. Looking up the column of a dotted key works too."""

_ANSWER: Any = cast(Any, namedtuple)(
    "Answer",
    [column.name for column in ANSWER_COLUMNS],
    defaults=[
        math.nan if column.default is None and column.kind != "name" else column.default
        for column in ANSWER_COLUMNS[1:]
    ],
)


class Answer(_ANSWER):
    """One scenario's `ANSWER_COLUMNS`, by name. NaN is stored as null."""

    __slots__ = ()
