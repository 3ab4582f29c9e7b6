"""The one table of parameters. Validation, `sweep init`, the Parquet schema and the manual come from it."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

GOALS = ("critical", "economic", "fixed")


@dataclass(frozen=True)
class Parameter:
    name: str
    unit: str
    default: float | str | bool | None
    """None where it is required, follows another parameter, or may be absent."""
    meaning: str
    kind: Literal["number", "whole", "flag", "name", "time"] = "number"
    low: float = 0.0
    high: float = math.inf
    low_allowed: bool = True
    required: bool = False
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
        return self.kind == "number" and self.name != "horizon_h"

    def allows(self, value: float) -> bool:
        above = value >= self.low if self.low_allowed else value > self.low
        return math.isfinite(value) and above and value <= self.high

    @property
    def valid_range(self) -> str:
        low = f"{'at least' if self.low_allowed else 'above'} {self.low:g}"
        return low if math.isinf(self.high) else f"{low} and at most {self.high:g}"


def _efficiency(name: str, default: float | None, meaning: str, follows: str | None = None) -> Parameter:
    return Parameter(name, "fraction", default, meaning, high=1, low_allowed=False, follows=follows)


# fmt: off
_TABLE = (
    Parameter("battery_cost_per_kwh", "currency/kWh", 150.0, "Cost of each kWh of capacity lost to wear",
              symbol="K", symbol_unit="per Wh", symbol_factor=1000),
    Parameter("aging_coefficient", "kWh/kWh", 3e-4, "Capacity lost for each kWh discharged",
              high=1, symbol="Z"),
    Parameter("import_limit_kw", "kW", None, "Most power that the site may draw from the grid",
              required=True, symbol="D", symbol_unit="W", symbol_factor=0.001),
    Parameter("horizon_h", "h", 24.0, "Length of the period that is optimised",
              low_allowed=False, high=87_840, symbol="T", symbol_unit="h"),
    Parameter("start", "", None, "Start of the horizon, on the site's clock", "time", required=True),
    Parameter("load", "", "residential", "Name of the load", "name"),
    Parameter("pv", "", "sample", "Name of the PV source", "name"),
    Parameter("tariff", "", "sdge-summer", "Name of the tariff", "name"),
    Parameter("charge_time_h", "h", 12.0, "Shortest time for a full charge or discharge",
              low_allowed=False, symbol="Tc", symbol_unit="h"),
    _efficiency("battery_efficiency", 0.9, "One-way efficiency of the battery's converter"),
    Parameter("pv_area_m2", "m2", 10.0, "Panel area, for PV given as irradiance"),
    _efficiency("pv_cell_efficiency", 0.15, "Cell efficiency, for PV given as irradiance"),
    _efficiency("pv_converter_efficiency", 0.9, "DC to AC efficiency, for PV given as irradiance or DC"),
    Parameter("load_scale", "factor", 1.0, "Multiplies the load"),
    Parameter("pv_scale", "factor", 1.0, "Multiplies the PV output"),
    Parameter("price_scale", "factor", 1.0, "Multiplies every charge and credit of the tariff"),
    Parameter("step_minutes", "min", 60, "Time step; finer data is averaged, coarser data is held", "whole",
              low=1, high=1440),
    Parameter("export_limit_kw", "kW", None, "Most power that the site may feed in", limit=True),
    Parameter("curtailment", "", True, "Whether PV may be turned down", "flag"),
    Parameter("battery_export", "", True, "Whether the battery may discharge into the grid", "flag"),
    Parameter("grid_charging", "", True, "Whether the battery may charge from the grid", "flag"),
    _efficiency("discharge_efficiency", None, "Efficiency on the way out", follows="battery_efficiency"),
    Parameter("inverter_kw", "kW", None, "Most AC power into or out of the battery", limit=True),
    Parameter("min_soc", "fraction", 0.0, "Lowest state of charge", high=1),
    Parameter("max_soc", "fraction", 1.0, "Highest state of charge", high=1, low_allowed=False),
    Parameter("initial_soc", "fraction", None, "State of charge at the start, and the least at the end",
              high=1, follows="min_soc"),
    Parameter("capacity_fade", "", True, "Whether wear shrinks the usable capacity within the horizon",
              "flag"),
    Parameter("goal", "", "critical", "Which size is wanted: critical, economic or fixed", "name"),
    Parameter("savings_share", "fraction", 1.0, "Share of the best savings that the critical size keeps",
              high=1, low_allowed=False),
    Parameter("fixed_capacity_kwh", "kWh", None, "The size to dispatch; giving it implies the goal fixed"),
    Parameter("capex_per_kwh", "currency/kWh", None, "Purchase price for each kWh of capacity",
              follows="battery_cost_per_kwh"),
    Parameter("capex_per_kw", "currency/kW", 0.0, "Purchase price for each kW of power"),
    Parameter("om_per_kwh_year", "currency/kWh/year", 0.0, "Yearly upkeep for each kWh of capacity"),
    Parameter("discount_rate", "fraction/year", 0.06, "Discount rate", high=1),
    Parameter("lifetime_years", "years", 15.0, "Years over which the purchase is paid off",
              low_allowed=False, high=200),
)
# fmt: on

PARAMETERS = {parameter.name: parameter for parameter in _TABLE}
SYMBOLS = {parameter.symbol: parameter for parameter in _TABLE if parameter.symbol}


class Parameters(NamedTuple):
    """The scalar parameters of one scenario, checked and with every default filled in.

    `grids.parameters` defines them. An absent limit is infinite.
    """

    battery_cost_per_kwh: float
    aging_coefficient: float
    import_limit_kw: float
    charge_time_h: float
    battery_efficiency: float
    discharge_efficiency: float
    export_limit_kw: float
    curtailment: bool
    battery_export: bool
    grid_charging: bool
    inverter_kw: float
    min_soc: float
    max_soc: float
    initial_soc: float
    capacity_fade: bool
    goal: str
    savings_share: float
    fixed_capacity_kwh: float
    """NaN unless the goal is `fixed`."""
    capex_per_kwh: float
    capex_per_kw: float
    om_per_kwh_year: float
    discount_rate: float
    lifetime_years: float
