"""Parameters that cannot change any answer, given the other parameters and the data.

Each rule is a proof over all the values that the parameters take, so it needs no solve.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from grids.arrays import FloatArray
from grids.grid import Grid, Labels
from grids.inputs import Inputs
from grids.parameters import PARAMETERS

_PV_SIDES = {
    "pv_area_m2": {"irradiance"},
    "pv_cell_efficiency": {"irradiance"},
    "pv_converter_efficiency": {"irradiance", "dc"},
}
"""For each parameter of the PV model, the kinds of source that it applies to."""
DESCRIBE_THE_SITE = ("import_limit_kw", "export_limit_kw", "curtailment", "battery_export", "capacity_fade")
"""Limits and flags that are worth stating even where they never bind."""


@dataclass(frozen=True, eq=False)
class Ranges:
    """The extremes of the parameters and the data over a set of scenarios."""

    values: Callable[[str], FloatArray]
    """The values of a number or flag; infinite for an absent limit."""
    labels: Labels
    inputs: Inputs

    def low(self, name: str) -> float:
        return float(self.values(name).min())

    def high(self, name: str) -> float:
        return float(self.values(name).max())

    @cached_property
    def pv_sides(self) -> set[str]:
        return {self.inputs.pv_sides[name] for name in self.labels["pv"]}

    @cached_property
    def load_kw(self) -> tuple[float, float]:
        """A lower and an upper bound of the scaled load."""
        loads = self.inputs.of("load", self.labels["load"])
        ends = np.outer([min(map(np.min, loads)), max(map(np.max, loads))], self.values("load_scale"))
        return float(ends.min()), float(ends.max())

    @cached_property
    def unscaled_pv(self) -> float:
        """The largest absolute value of any PV source, in its own unit."""
        return max(abs(pv).max() for pv in self.inputs.of("pv", self.labels["pv"]))

    @property
    def pv_kw(self) -> float:
        """An upper bound of the PV output."""
        panel_m2 = self.high("pv_area_m2") * self.high("pv_cell_efficiency")
        factor = max(panel_m2 if side == "irradiance" else 1.0 for side in self.pv_sides)
        return self.unscaled_pv * factor * self.high("pv_scale")

    @property
    def surplus_kw(self) -> float:
        """An upper bound of PV less load."""
        return max(self.pv_kw - self.load_kw[0], 0.0)

    @property
    def peak_kw(self) -> float:
        """An upper bound of load less PV, where PV may be negative at night."""
        pvs = self.inputs.of("pv", self.labels["pv"])
        return self.load_kw[1] + (self.pv_kw if min(map(np.min, pvs)) < 0 else 0.0)

    @property
    def lowest_per_kwh(self) -> float:
        rates = self.inputs.of("tariff", self.labels["tariff"])
        return min(min(each.buy_per_kwh.min(), each.sell_per_kwh.min()) for each in rates)

    @property
    def all_fixed(self) -> bool:
        return set(self.labels["goal"]) == {"fixed"}

    @property
    def rating_kw(self) -> float:
        """The highest AC power that capacity over charge time allows; infinite where the size is sought."""
        if not self.all_fixed:
            return np.inf
        return self.high("fixed_capacity_kwh") / self.low("charge_time_h") / self.low("battery_efficiency")

    @property
    def can_export(self) -> bool:
        return self.high("export_limit_kw") > 0 and bool(self.high("battery_export") or self.surplus_kw)


def unused_parameters(ranges: Ranges) -> dict[str, str]:
    """For each parameter whose values all give the same size and the same costs, the reason."""
    return dict((*_unused_by_pv(ranges), *_unused_by_battery(ranges), *_unused_by_connection(ranges)))


def _unused_by_pv(ranges: Ranges) -> Iterator[tuple[str, str]]:
    for name, sides in _PV_SIDES.items():
        if not (ranges.unscaled_pv and ranges.high("pv_scale")):
            yield name, "there is no PV output"
        elif not sides & ranges.pv_sides:
            yield name, "the PV is given as power. Use pv_scale"
    if not ranges.unscaled_pv:
        yield "pv_scale", "there is no PV output"


def _unused_by_battery(ranges: Ranges) -> Iterator[tuple[str, str]]:
    if "critical" not in ranges.labels["goal"]:
        yield "savings_share", 'it applies only to goal = "critical"'
    if not ranges.high("aging_coefficient"):
        yield "capacity_fade", "aging_coefficient = 0 means no wear"
        if not np.array_equal(ranges.values("battery_cost_per_kwh"), ranges.values("capex_per_kwh")):
            yield "battery_cost_per_kwh", "it prices wear, and aging_coefficient = 0 means no wear"
    elif not ranges.high("battery_cost_per_kwh") and not ranges.high("capacity_fade"):
        yield "aging_coefficient", "battery_cost_per_kwh = 0 and capacity_fade = false make wear free"
    if not ranges.all_fixed:
        return
    charge_time_h, capacity_kwh = ranges.low("charge_time_h"), ranges.high("fixed_capacity_kwh")
    least_rating_kw = ranges.low("fixed_capacity_kwh") / ranges.high("charge_time_h")
    if not ranges.high("aging_coefficient") * ranges.high("capacity_fade"):  # Fade lowers the rating too.
        inverter_binds = least_rating_kw * ranges.low("discharge_efficiency") >= ranges.high("inverter_kw")
        if inverter_binds and not ranges.high("capex_per_kw"):
            yield "charge_time_h", "inverter_kw is the tighter limit on power"
    if ranges.low("inverter_kw") >= ranges.rating_kw:
        cure_h = capacity_kwh / ranges.high("inverter_kw") * ranges.low("discharge_efficiency")
        cure = f". For the inverter to set the power, use charge_time_h = {np.floor(cure_h * 100) / 100:g}"
        yield (
            "inverter_kw",
            f"charge_time_h = {charge_time_h:g} holds {capacity_kwh:g} kWh to "
            f"{capacity_kwh / charge_time_h:.4g} kW{cure if cure_h >= 0.01 else ''}",
        )


def _unused_by_connection(ranges: Ranges) -> Iterator[tuple[str, str]]:
    battery_kw = min(ranges.rating_kw, ranges.high("inverter_kw"))
    import_kw = ranges.peak_kw + (battery_kw if ranges.high("grid_charging") else 0.0)
    export_kw = ranges.surplus_kw + (battery_kw if ranges.high("battery_export") else 0.0)
    negative_prices = ranges.lowest_per_kwh < 0
    if ranges.low("import_limit_kw") >= import_kw + negative_prices * ranges.pv_kw:
        yield "import_limit_kw", f"the site never needs more than {import_kw:.4g} kW"
    if exports_fit := ranges.low("export_limit_kw") >= export_kw:
        yield "export_limit_kw", "the site cannot export that much"
    if not ranges.pv_kw:
        yield "curtailment", "there is no PV output"
    elif exports_fit and not negative_prices:
        yield "curtailment", "no price is negative and no export limit binds"
    if not ranges.high("export_limit_kw"):
        yield "battery_export", "export_limit_kw = 0 forbids all exports"


def unused_warnings(grid: Grid, ranges: Ranges) -> list[str]:
    """A warning for each axis, and each setting made on purpose, that cannot change anything."""
    return [f"{grid.where}: {text}" for text in _unused_settings(grid, ranges)]


def _unused_settings(grid: Grid, ranges: Ranges) -> Iterator[str]:
    unused = unused_parameters(ranges)
    for name, reason in unused.items():
        if name in grid.given and _is_meant_to_matter(grid, name):
            yield f"{name} changes nothing, because {reason}."
    idle_kw = np.unique(grid.values("inverter_kw")[grid.values("inverter_kw") >= ranges.rating_kw])
    if "inverter_kw" not in unused and len(idle_kw) > 1:
        yield (
            f"inverter_kw changes nothing from {idle_kw[0]:g} kW upwards, because charge_time_h = "
            f"{ranges.low('charge_time_h'):g} is then the tighter limit on power."
        )
    if not ranges.high("grid_charging") and not ranges.surplus_kw:
        yield "the battery can never charge: grid_charging = false, and PV never exceeds the load."
    if "fixed" in grid.labels["goal"] and ranges.high("capex_per_kw"):
        capacity_kwh, charge_time_h = ranges.high("fixed_capacity_kwh"), ranges.low("charge_time_h")
        inverter_kw, efficiency = ranges.low("inverter_kw"), ranges.high("discharge_efficiency")
        if text := idle_power_warning(capacity_kwh, charge_time_h, inverter_kw, efficiency):
            yield text


def idle_power_warning(
    capacity_kwh: float, charge_time_h: float, inverter_kw: float, discharge_efficiency: float
) -> str | None:
    """Whether `capex_per_kw`, which prices capacity over charge time, buys more than the inverter passes."""
    power_kw = capacity_kwh / charge_time_h
    if not power_kw * discharge_efficiency > 1.001 * inverter_kw:
        return None
    cure = f" With charge_time_h = {capacity_kwh / inverter_kw:.3g} the two agree." if inverter_kw else ""
    return (
        f"the price capex_per_kw is paid on {power_kw:.4g} kW (capacity over charge_time_h), but "
        f"inverter_kw = {inverter_kw:g} forbids that much.{cure}"
    )


def _is_meant_to_matter(grid: Grid, name: str) -> bool:
    """Whether it varies, or is set to something other than its default."""
    parameter, values = PARAMETERS[name], grid.values(name)
    if len(values) > 1:
        return True
    return name not in DESCRIBE_THE_SITE and bool(np.isfinite(values[0])) and values[0] != parameter.default
