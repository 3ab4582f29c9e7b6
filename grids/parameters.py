"""The one table of parameters. Validation, `sweep init`, the Parquet schema and the manual come from it."""

import math
from collections import namedtuple
from dataclasses import dataclass
from typing import Any, Literal, cast

from grids.dotted import TIMEZONE, describe, kind_of_column

GOALS = ("critical", "economic", "fixed")
CONTROLLERS = ("optimal", "self_consumption", "forecast", "timer")
DEPRECIATIONS = ("none", "straight_line", "macrs5", "macrs7", "bonus")
CHOICES = {"goal": GOALS, "controller": CONTROLLERS, "depreciation": DEPRECIATIONS}
CHOICES |= {"lifetime_model": ("repeated", "yearly"), "coupling": ("ac", "dc")}

Kind = Literal["number", "whole", "flag", "name", "time"]
Role = Literal[
    "horizon", "site", "prices", "connection", "soc", "battery", "wear", "goal", "money", "backup", "link"
]
"""What a parameter acts on. Cache keys and other lists of names come from it, so choose it with care.

horizon, site, prices: which steps are optimised, their load and PV, and their prices.
connection: which flows are possible in a step, whatever the capacity and the costs.
soc: how full the battery may and must be. battery: whatever else changes what a capacity can do.
wear: the cost of running it. goal: which size is wanted. money: the purchase, which changes no dispatch.
backup: the outage to be survived, which changes a dispatch only with a survival_target.
link: the name of a table that sets other parameters.
"""
SERIES_ROLES: tuple[Role, ...] = ("horizon", "site", "prices")


@dataclass(frozen=True)
class Parameter:
    name: str
    role: Role
    title: str
    unit: str
    default: float | str | bool | None
    """None where it follows another parameter, or may be absent."""
    meaning: str
    kind: Kind = "number"
    low: float = 0.0
    high: float = math.inf
    low_allowed: bool = True
    follows: str | None = None
    """The parameter whose value this one takes when it is not given."""
    limit: bool = False
    """Whether "none" is a value: infinity in the model, null in the results."""
    symbol: str | None = None
    symbol_unit: str = ""
    symbol_factor: float = 1.0
    """What a value under the paper's symbol is multiplied by."""

    @property
    def continuous(self) -> bool:
        """Whether any value in its range will do, so that a sample design may draw it."""
        return self.kind == "number" and self.role != "horizon"

    @property
    def absent(self) -> float:
        """The model's value where none is given: infinity for a limit, else NaN. Both are stored as null."""
        return math.inf if self.limit else math.nan

    def allows(self, value: float) -> bool:
        above = value >= self.low if self.low_allowed else value > self.low
        return math.isfinite(value) and above and value <= self.high

    @property
    def valid_range(self) -> str:
        low = f"{'at least' if self.low_allowed else 'above'} {self.low:g}"
        return low if math.isinf(self.high) else f"{low} and at most {self.high:g}"


# fmt: off
_TABLE = (
    Parameter("battery_cost_per_kwh", "wear", "Battery cost", "currency/kWh", 150.0,
              "Cost of each kWh of capacity lost to wear", symbol="K", symbol_unit="per Wh",
              symbol_factor=1000),
    Parameter("aging_coefficient", "battery", "Aging coefficient", "kWh/kWh", 3e-4,
              "Capacity lost for each kWh discharged", high=1, symbol="Z"),
    Parameter("import_limit_kw", "connection", "Import limit", "kW", None,
              "Most power that the site may draw from the grid", limit=True, symbol="D", symbol_unit="W",
              symbol_factor=0.001),
    Parameter("horizon_h", "horizon", "Horizon", "h", 24.0, "Length of the period that is optimised",
              low_allowed=False, high=87_840, symbol="T", symbol_unit="h"),
    Parameter("start", "horizon", "Start", "", None,
              "Start of the horizon, on the site's clock; by default the load file's first midnight", "time"),
    Parameter("load", "site", "Load", "", "residential", "Name of the load", "name"),
    Parameter("pv", "site", "PV", "", "sample", "Name of the PV source", "name"),
    Parameter("tariff", "prices", "Tariff", "", "sdge-summer", "Name of the tariff", "name"),
    Parameter("charge_time_h", "battery", "Charge time", "h", 12.0,
              "Shortest time for a full charge or discharge", low_allowed=False, symbol="Tc",
              symbol_unit="h"),
    Parameter("battery_efficiency", "connection", "Battery efficiency", "fraction", 0.9,
              "One-way efficiency of the battery's converter", high=1, low_allowed=False),
    Parameter("pv_area_m2", "site", "PV area", "m2", 10.0, "Panel area, for PV given as irradiance"),
    Parameter("pv_cell_efficiency", "site", "PV cell efficiency", "fraction", 0.15,
              "Cell efficiency, for PV given as irradiance", high=1, low_allowed=False),
    Parameter("pv_converter_efficiency", "site", "PV converter efficiency", "fraction", 0.9,
              "DC to AC efficiency, for PV given as irradiance or DC", high=1, low_allowed=False),
    Parameter("load_scale", "site", "Load scale", "factor", 1.0, "Multiplies the load"),
    Parameter("pv_scale", "site", "PV scale", "factor", 1.0, "Multiplies the PV output"),
    Parameter("price_scale", "prices", "Price scale", "factor", 1.0,
              "Multiplies every charge and credit of the tariff"),
    Parameter("step_minutes", "horizon", "Time step", "min", 60,
              "Time step; finer data is averaged, coarser data is held", "whole", low=1, high=1440),
    Parameter("export_limit_kw", "connection", "Export limit", "kW", None,
              "Most power that the site may feed in", limit=True),
    Parameter("curtailment", "connection", "Curtailment", "", True, "Whether PV may be turned down", "flag"),
    Parameter("battery_export", "connection", "Battery may export", "", True,
              "Whether the battery may discharge into the grid", "flag"),
    Parameter("grid_charging", "connection", "Grid charging", "", True,
              "Whether the battery may charge from the grid", "flag"),
    Parameter("discharge_efficiency", "connection", "Discharge efficiency", "fraction", None,
              "Efficiency on the way out", follows="battery_efficiency", high=1, low_allowed=False),
    Parameter("inverter_kw", "connection", "Inverter", "kW", None, "Most AC power into or out of the battery",
              limit=True),
    Parameter("min_soc", "soc", "Min SoC", "fraction", 0.0, "Lowest state of charge", high=1),
    Parameter("max_soc", "soc", "Max SoC", "fraction", 1.0, "Highest state of charge", high=1,
              low_allowed=False),
    Parameter("initial_soc", "soc", "Initial SoC", "fraction", None,
              "State of charge at the start; with a reserve or a survival target, max_soc by default", high=1,
              follows="min_soc"),
    Parameter("capacity_fade", "battery", "Capacity fade", "", True,
              "Whether wear shrinks the usable capacity within the horizon", "flag"),
    Parameter("goal", "goal", "Goal", "", "critical", "Which size is wanted: critical, economic or fixed",
              "name"),
    Parameter("savings_share", "goal", "Savings share", "fraction", 1.0,
              "Share of the best savings that the critical size keeps", high=1, low_allowed=False),
    Parameter("fixed_capacity_kwh", "goal", "Fixed capacity", "kWh", None,
              "The size to dispatch; giving it implies the goal fixed"),
    Parameter("capex_per_kwh", "money", "Price of capacity", "currency/kWh", None,
              "Purchase price for each kWh of capacity", follows="battery_cost_per_kwh"),
    Parameter("capex_per_kw", "money", "Price of power", "currency/kW", 0.0,
              "Purchase price for each kW of power"),
    Parameter("om_per_kwh_year", "money", "O&M", "currency/kWh/year", 0.0,
              "Yearly upkeep for each kWh of capacity"),
    Parameter("discount_rate", "money", "Discount rate", "fraction/year", 0.06, "Discount rate", high=1),
    Parameter("lifetime_years", "money", "Lifetime", "years", 15.0,
              "Years over which the purchase is paid off", low_allowed=False, high=200),
    Parameter("fixed_power_kw", "battery", "Fixed power", "kW", None,
              "AC power rating, both ways; replaces charge_time_h", low_allowed=False, limit=True),
    Parameter("optimize_power", "goal", "Choose power", "", False,
              "Whether the economic goal chooses the power rating too", "flag"),
    Parameter("pv_kwp", "site", "PV size", "kWp", None,
              "Size of the array, to which the PV source is scaled", limit=True),
    Parameter("optimize_pv", "goal", "Choose PV", "", False,
              "Whether the economic goal chooses the array too, from 0 to pv_kwp", "flag"),
    Parameter("standby_kw", "battery", "Standby draw", "kW", 0.0,
              "AC power that any battery above 0 kWh draws all the time"),
    Parameter("self_discharge_per_day", "battery", "Self-discharge", "fraction/day", 0.0,
              "Share of the energy above min_soc that is lost in a day", high=1),
    Parameter("final_soc", "soc", "Final SoC", "fraction", None, "Least state of charge at the end", high=1,
              follows="initial_soc"),
    Parameter("controller", "battery", "Controller", "", "optimal",
              "What runs the battery: optimal, self_consumption, timer or forecast", "name"),
    Parameter("timer_soc", "battery", "Timer SoC", "fraction", None,
              "State of charge that the timer fills to in the cheap hours", high=1, follows="max_soc"),
    Parameter("capex_fixed", "money", "Fixed price", "currency", 0.0,
              "Paid once for any battery above 0 kWh"),
    Parameter("rebate", "money", "Rebate", "currency", 0.0, "Money off the battery's price"),
    Parameter("pv_capex_per_kwp", "money", "Price of PV", "currency/kWp", 0.0,
              "Purchase price for each kWp of PV"),
    Parameter("pv_om_per_kwp_year", "money", "PV O&M", "currency/kWp/year", 0.0,
              "Yearly upkeep for each kWp of PV"),
    Parameter("price_escalation", "money", "Price escalation", "fraction/year", 0.0,
              "Growth of the savings, from year 2", low=-1, high=1, low_allowed=False),
    Parameter("om_escalation", "money", "O&M escalation", "fraction/year", 0.0,
              "Growth of the upkeep, from year 2", low=-1, high=1, low_allowed=False),
    Parameter("tax_rate", "money", "Tax rate", "fraction", 0.0,
              "Tax on savings, from which expenses and depreciation are deducted", high=1),
    Parameter("tax_credit", "money", "Tax credit", "fraction", 0.0,
              "Share of the purchase that is paid back at the end of year 1", high=1),
    Parameter("depreciation", "money", "Depreciation", "", "none",
              "How the purchase is written off: none, straight_line, macrs5, macrs7 or bonus", "name"),
    Parameter("replacement_year", "money", "Replacement year", "years", None,
              "The year at whose end the battery is replaced", high=200, low_allowed=False, limit=True),
    Parameter("replacement_share", "money", "Replacement share", "fraction", 1.0,
              "Cost of the replacement, as a share of the battery's price", high=1),
    Parameter("calendar_fade_per_year", "money", "Calendar fade", "fraction/year", 0.0,
              "Share of the new capacity that is lost with age each year", high=1),
    Parameter("sell_scale", "prices", "Export price scale", "factor", 1.0,
              "Multiplies what exports earn, before any fee; under netting, the true-up price"),
    Parameter("demand_scale", "prices", "Demand price scale", "factor", 1.0,
              "Multiplies every demand charge"),
    Parameter("capex_scale", "money", "Battery price scale", "factor", 1.0,
              "Multiplies the battery's price: capex_fixed, capex_per_kwh and capex_per_kw"),
    Parameter("loan_share", "money", "Loan share", "fraction", 0.0,
              "Share of the purchase, after the rebate, that is borrowed", high=1),
    Parameter("loan_rate", "money", "Loan rate", "fraction/year", 0.0, "Interest on the loan", high=1),
    Parameter("loan_years", "money", "Loan term", "years", None,
              "Years over which the loan is repaid, in equal payments", follows="lifetime_years",
              low_allowed=False, high=200),
    Parameter("lifetime_model", "money", "Lifetime model", "", "repeated",
              "repeated: every year is as the first; yearly: the battery and the PV age", "name"),
    Parameter("pv_fade_per_year", "money", "PV fade", "fraction/year", 0.0,
              "Share of its output that the PV loses each year, with yearly aging", high=1),
    Parameter("replacement_threshold", "money", "Replacement threshold", "fraction", None,
              "With yearly aging, the share of the new capacity below which the battery is replaced", high=1,
              low_allowed=False, limit=True),
    Parameter("charge_limit_kw", "connection", "Charge limit", "kW", None, "Most AC power into the battery",
              limit=True),
    Parameter("discharge_limit_kw", "connection", "Discharge limit", "kW", None,
              "Most AC power out of the battery", limit=True),
    Parameter("pv_inverter_kw", "site", "PV inverter", "kW", None,
              "AC rating of the PV's inverter, which clips what is above it", low_allowed=False, limit=True),
    Parameter("coupling", "connection", "Coupling", "", "ac",
              "ac: the battery has its own inverter; dc: it shares that of the PV", "name"),
    Parameter("converter", "connection", "Converter", "", "none",
              "Name of a loss curve, such as typical, in place of the two efficiencies", "name"),
    Parameter("reserve_soc", "soc", "Reserve", "fraction", 0.0,
              "State of charge that daily running keeps back for outages", high=1),
    Parameter("survival_target", "backup", "Survival target", "fraction", 0.0,
              "Share of all outages that must be survived, whenever they start", high=1),
    Parameter("outage_h", "backup", "Outage", "h", None, "Length of the outage to be survived", high=8760,
              low_allowed=False, limit=True),
    Parameter("backup_load", "site", "Backup load", "", "none",
              "Name of the load that must run in an outage, in place of the site's", "name"),
    Parameter("backup_load_share", "backup", "Backup load share", "fraction", 1.0,
              "Share of the load that must run in an outage", high=1),
    Parameter("battery", "link", "Battery", "", None, "Name of a product's table of parameters", "name"),
    Parameter("case", "link", "Case", "", None, "Name of a table of parameters that vary together", "name"),
    Parameter("site", "link", "Site", "", None, "Name of a row in the table of sites", "name"),
)
# fmt: on


class _ParameterTable(dict[str, Parameter]):
    def __missing__(self, name: str) -> Parameter:
        if (source := kind_of_column(name)) is None and name != TIMEZONE:
            raise KeyError(name)
        title, unit, kind = describe(name)
        meaning = f"{title}, in place of that in the {source or 'site'} table"
        return Parameter(
            name, "prices" if source == "tariff" else "site", title, unit, None, meaning, kind, -1e15
        )


PARAMETERS = _ParameterTable({parameter.name: parameter for parameter in _TABLE})
"""Those that every grid has. Looking up the column of a dotted key, such as `tariff_sell`, works too."""
SYMBOLS = {parameter.symbol: parameter for parameter in _TABLE if parameter.symbol}
KEEP_BACKUP = ("reserve_soc", "survival_target")
"""With either above 0, `initial_soc` follows `max_soc`, so that the first outages find energy in store."""


def names_with(*roles: Role) -> tuple[str, ...]:
    """The parameters that have one of these roles, role by role."""
    return tuple(name for role in roles for name, each in PARAMETERS.items() if each.role == role)


_PARAMETERS: Any = cast(Any, namedtuple)(
    "Parameters", [each.name for each in _TABLE if each.role not in (*SERIES_ROLES, "link")]
)


class Parameters(_PARAMETERS):
    """One scenario's value of every parameter but those of `SERIES_ROLES`, by name."""

    __slots__ = ()


def with_defaults(**given: Any) -> Parameters:
    """These values, unchecked, and the default of every other parameter."""
    values: dict[str, Any] = (
        {"goal": "fixed"} if math.isfinite(given.get("fixed_capacity_kwh", math.nan)) else {}
    )
    values |= given
    if any(values.get(name) for name in KEEP_BACKUP):
        values.setdefault("initial_soc", values.get("max_soc", PARAMETERS["max_soc"].default))
    for name in Parameters._fields:
        each = PARAMETERS[name]
        default = values[each.follows] if each.follows else each.default
        values.setdefault(name, each.absent if default is None else default)
    return Parameters(**values)
