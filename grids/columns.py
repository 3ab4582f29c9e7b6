"""The one table of result columns, which the workers fill and every writer and reader uses."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

from grids.parameters import PARAMETERS

STATUSES = ("optimal", "uneconomic", "peak_only", "skipped", "infeasible", "failed")

Kind = Literal["number", "whole", "flag", "name", "time"]


@dataclass(frozen=True)
class Column:
    name: str
    unit: str
    meaning: str
    kind: Kind = "number"


KEY_COLUMNS = (
    Column(
        "scenario_id", "", "Hash of the parameters, their data, the search settings and the model", "name"
    ),
    Column("scenario_index", "", "Position in the grid, from 0", "whole"),
)
PARAMETER_COLUMNS = tuple(Column(p.name, p.unit, p.meaning, p.kind) for p in PARAMETERS.values())
ANSWER_COLUMNS = (
    Column("status", "", f"One of {', '.join(STATUSES)}", "name"),
    Column("reason", "", "Why, for every status but optimal", "name"),
    Column("capacity_kwh", "kWh", "The battery size that meets the goal"),
    Column("power_kw", "kW", "Its power rating: capacity over charge time"),
    Column("cost", "currency", "The bill plus wear over the horizon, with that battery"),
    Column("cost_without_battery", "currency", "The bill with no battery and the import limit lifted"),
    Column("savings", "currency", "Cost without battery minus cost; can be negative"),
    Column("savings_fraction", "fraction", "Savings over cost without battery, where that cost is positive"),
    Column("capacity_loss_kwh", "kWh", "Capacity lost to wear over the horizon"),
    Column("k_threshold_per_kwh", "currency/kWh", "The paper's threshold for battery cost (Proposition 4)"),
    Column("k_break_even_per_kwh", "currency/kWh", "The battery cost from which no trade pays for its wear"),
    Column("lower_bound_kwh", "kWh", "The paper's lower bound on capacity (Proposition 5)"),
    Column("upper_bound_kwh", "kWh", "The paper's upper bound on capacity (Proposition 5); can be too low"),
    Column("cost_lower_bound", "currency", "The paper's lower bound on cost (Proposition 4)"),
    Column("capital_cost", "currency", "The horizon's share of the yearly purchase and upkeep cost"),
    Column("total_cost", "currency", "Cost plus capital cost"),
    Column("npv", "currency", "Net present value over the lifetime, with savings scaled to a year"),
    Column("payback_years", "years", "Purchase price over yearly savings net of upkeep; null if never"),
    Column("solver", "", "highs or dp; null where a screen gave the answer", "name"),
    Column("solves", "", "Number of solves", "whole"),
    Column("solve_seconds", "s", "Time spent on the scenario"),
)
COLUMNS = {column.name: column for column in (*KEY_COLUMNS, *PARAMETER_COLUMNS, *ANSWER_COLUMNS)}


class Answer(NamedTuple):
    """The result columns of one scenario, as `storage.schema` describes them. NaN is stored as null."""

    status: str
    reason: str | None = None
    capacity_kwh: float = math.nan
    power_kw: float = math.nan
    cost: float = math.nan
    cost_without_battery: float = math.nan
    savings: float = math.nan
    savings_fraction: float = math.nan
    capacity_loss_kwh: float = math.nan
    k_threshold_per_kwh: float = math.nan
    k_break_even_per_kwh: float = math.nan
    lower_bound_kwh: float = math.nan
    upper_bound_kwh: float = math.nan
    cost_lower_bound: float = math.nan
    capital_cost: float = math.nan
    total_cost: float = math.nan
    npv: float = math.nan
    payback_years: float = math.nan
    solver: str | None = None
    solves: int = 0
    solve_seconds: float = 0.0
