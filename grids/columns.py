"""The one table of result columns, which the workers fill and every writer and reader uses."""

import math
from collections import namedtuple
from dataclasses import dataclass
from enum import StrEnum, auto
from typing import Any, Literal, cast

from grids.parameters import PARAMETERS, Kind

ColumnRole = Literal[
    "key", "parameter", "status", "size", "cost", "operation", "purchase", "screen", "effort"
]
"""cost: money over the horizon. purchase: figures over the lifetime. effort: how the row was solved."""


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
    Column("reason", "", "Why, for every status but optimal", "name", role="status", title="Reason"),
    Column("capacity_kwh", "kWh", "The battery size that meets the goal", role="size", title="Capacity"),
    Column("power_kw", "kW", "Its power rating: capacity over charge time", role="size", title="Power"),
    Column("cost", "currency", "The bill plus wear over the horizon, with that battery", role="cost",
           title="Bill and wear"),
    Column("cost_without_battery", "currency", "The bill with no battery and the import limit lifted",
           role="cost", title="Cost without battery"),
    Column("savings", "currency", "Cost without battery minus cost; can be negative", role="cost",
           title="Savings"),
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
    Column("capital_cost", "currency", "The horizon's share of the yearly purchase and upkeep cost",
           role="cost", title="Capital cost"),
    Column("total_cost", "currency", "Cost plus capital cost", role="cost", title="Total cost"),
    Column("npv", "currency", "Net present value over the lifetime, with savings scaled to a year",
           role="purchase", title="NPV"),
    Column("payback_years", "years", "Purchase price over yearly savings net of upkeep; null if never",
           role="purchase", title="Payback"),
    Column("optimality_gap", "currency", "Proved bound on how far the cost exceeds the optimum; 0 when exact",
           role="effort", title="Optimality gap"),
    Column("solver", "", "highs, piqp or dp; null where a screen gave the answer", "name", role="effort",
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
COLUMNS = {column.name: column for column in (*KEY_COLUMNS, *PARAMETER_COLUMNS, *ANSWER_COLUMNS)}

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
