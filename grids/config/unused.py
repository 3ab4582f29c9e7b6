"""Parameters that cannot change any answer, given the other parameters and the data.

Each rule is a proof over all the values that the parameters take, so it needs no solve.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from grids.arrays import FloatArray
from grids.converters import NO_CONVERTER
from grids.dotted import source_name
from grids.grid import Grid, Labels
from grids.inputs import Inputs
from grids.notices import Code, Notice, placed
from grids.parameters import PARAMETERS
from grids.purchase import grid_is_purchase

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
        return self.unscaled_pv * max(map(self._pv_factor, self.labels["pv"])) * self.high("pv_scale")

    def _pv_factor(self, name: str) -> float:
        own, rated_kwp = 1.0, self.inputs.pv_rated_kwp.get(name, np.inf)
        if self.inputs.pv_sides[name] == "irradiance":
            own, rated_kwp = self.high("pv_area_m2") * self.high("pv_cell_efficiency"), 1.0
        return max(own if np.isinf(kwp) else kwp / rated_kwp for kwp in self.values("pv_kwp").tolist())

    @property
    def surplus_kw(self) -> float:
        """An upper bound of PV less load."""
        return max(self.pv_kw - self.load_kw[0], 0.0)

    @property
    def peak_kw(self) -> float:
        """An upper bound of load less PV, where PV may be negative at night."""
        pvs = self.inputs.of("pv", self.labels["pv"])
        return self.load_kw[1] + self.high("standby_kw") + (self.pv_kw if min(map(np.min, pvs)) < 0 else 0.0)

    @property
    def lowest_per_kwh(self) -> float:
        """Below 0 if any price is. A fee can outweigh an export price once `sell_scale` has lowered it."""
        rates, scale = self.inputs.of("tariff", self.labels["tariff"]), min(self.low("sell_scale"), 1.0)
        return min(
            min(
                each.buy_per_kwh.min(),
                (sell := each.sell_per_kwh.min()),
                sell * scale - each.export_fee_per_kwh * (1 - scale),
            )
            for each in rates
        )

    @property
    def tariff_curbs_exports(self) -> bool:
        """Whether some tariff limits exports in a period, or charges a fee on them."""
        rates = self.inputs.of("tariff", self.labels["tariff"])
        return any(each.export_fee_per_kwh or each.export_limit_kw is not None for each in rates)

    @property
    def shares_inverter(self) -> bool:
        """Whether the battery of some scenario is coupled on the DC side."""
        return "dc" in self.labels["coupling"]

    @property
    def all_fixed(self) -> bool:
        return set(self.labels["goal"]) == {"fixed"}

    @property
    def charges_demand(self) -> bool:
        rates = self.inputs.of("tariff", self.labels["tariff"])
        return any(each.demand or (each.billing and each.billing.demand) for each in rates)

    @property
    def ages(self) -> bool:
        """Whether some scenario has yearly aging."""
        return "yearly" in self.labels["lifetime_model"]

    @property
    def all_rated(self) -> bool:
        return self.high("fixed_power_kw") < np.inf

    @property
    def rating_kw(self) -> float:
        """The highest AC power that the rating allows; infinite where it grows with a size that is sought."""
        timed_kw = (
            self.high("fixed_capacity_kwh") / self.low("charge_time_h") / self.low("battery_efficiency")
        )
        ratings_kw = self.values("fixed_power_kw")
        return float(np.where(np.isinf(ratings_kw), timed_kw if self.all_fixed else np.inf, ratings_kw).max())

    @property
    def can_export(self) -> bool:
        return self.high("export_limit_kw") > 0 and bool(self.high("battery_export") or self.surplus_kw)


def unused_parameters(ranges: Ranges) -> dict[str, str]:
    """For each parameter whose values all give the same size and the same costs, the reason."""
    rules = _unused_by_pv, _unused_by_battery, _unused_by_power, _unused_by_connection, _unused_by_money
    return dict(pair for rule in (*rules, _unused_by_outage) for pair in rule(ranges))


def _unused_by_pv(ranges: Ranges) -> Iterator[tuple[str, str]]:
    for name, sides in _PV_SIDES.items():
        if name == "pv_converter_efficiency" and ranges.shares_inverter:  # The battery's power passes it too.
            continue
        if not (ranges.unscaled_pv and ranges.high("pv_scale")):
            yield name, "there is no PV output"
        elif not sides & ranges.pv_sides:
            yield name, "the PV is given as power. Use pv_scale"
        elif "dc" not in sides and ranges.high("pv_kwp") < np.inf:
            yield name, "pv_kwp sets the size of the array"
    if not (ranges.unscaled_pv or ranges.shares_inverter):
        yield "pv_inverter_kw", "there is no PV output"
    if not ranges.unscaled_pv:
        yield "pv_scale", "there is no PV output"
        yield "pv_fade_per_year", "there is no PV output, or none apart from the meter"
    if set(map(source_name, ranges.labels["pv"])) == {"none"}:
        for name in ("pv_kwp", "pv_capex_per_kwp", "pv_om_per_kwp_year"):
            yield name, 'pv = "none" has no array'


def _unused_by_battery(ranges: Ranges) -> Iterator[tuple[str, str]]:
    if "timer" not in ranges.labels["controller"]:
        yield "timer_soc", 'it applies only to controller = "timer"'
    elif not ranges.high("grid_charging"):
        yield "timer_soc", "grid_charging = false leaves the timer only the surplus of the PV"
    if NO_CONVERTER not in ranges.labels["converter"]:
        for name in ("battery_efficiency", "discharge_efficiency"):
            yield name, "the converter's loss curve replaces it"
    if "critical" not in ranges.labels["goal"]:
        yield "savings_share", 'it applies only to goal = "critical"'
    if not ranges.high("aging_coefficient"):
        yield "capacity_fade", "aging_coefficient = 0 means no wear"
        prices_purchase = np.isin(ranges.values("battery_cost_per_kwh"), ranges.values("capex_per_kwh")).all()
        if ranges.high("battery_cost_per_kwh") and not (
            prices_purchase or (ranges.high("calendar_fade_per_year") and _repeats(ranges))
        ):
            yield "battery_cost_per_kwh", "it prices wear, and aging_coefficient = 0 means no wear"
    elif not (ranges.high("battery_cost_per_kwh") or ranges.high("capacity_fade") or ranges.ages):
        yield "aging_coefficient", "battery_cost_per_kwh = 0 and capacity_fade = false make wear free"


def _repeats(ranges: Ranges) -> bool:
    return "repeated" in ranges.labels["lifetime_model"]


def _unused_by_power(ranges: Ranges) -> Iterator[tuple[str, str]]:
    if ranges.low("optimize_power"):
        yield "charge_time_h", "optimize_power = true chooses the power"
    if ranges.all_rated:
        yield "charge_time_h", "fixed_power_kw replaces it"
        if ranges.low("inverter_kw") >= ranges.rating_kw:
            yield "inverter_kw", "fixed_power_kw is the tighter limit on power"
        elif ranges.low("fixed_power_kw") >= ranges.high("inverter_kw") and not (
            ranges.high("capex_per_kw") or set(ranges.labels["converter"]) != {NO_CONVERTER}
        ):
            yield "fixed_power_kw", "inverter_kw is the tighter limit on power"
    for name in ("charge_limit_kw", "discharge_limit_kw"):
        if (
            ranges.low(name) >= (most_kw := min(ranges.rating_kw, ranges.high("inverter_kw")))
            and most_kw < np.inf
        ):
            yield name, f"the battery never runs at more than {most_kw:.4g} kW"
    if not ranges.all_fixed or ranges.low("fixed_power_kw") < np.inf:
        return
    charge_time_h, capacity_kwh = ranges.low("charge_time_h"), ranges.high("fixed_capacity_kwh")
    least_rating_kw = ranges.low("fixed_capacity_kwh") / ranges.high("charge_time_h")
    # Fade lowers the rating too.
    if not (ranges.high("aging_coefficient") * ranges.high("capacity_fade") or ranges.ages):
        inverter_binds = least_rating_kw * ranges.low("discharge_efficiency") >= ranges.high("inverter_kw")
        if inverter_binds and not ranges.high("capex_per_kw"):
            yield "charge_time_h", "inverter_kw is the tighter limit on power"
    if ranges.low("inverter_kw") >= ranges.rating_kw:
        yield (
            "inverter_kw",
            f"charge_time_h = {charge_time_h:g} holds {capacity_kwh:g} kWh to "
            f"{capacity_kwh / charge_time_h:.4g} kW. For a rated power, write fixed_power_kw",
        )


def _unused_by_money(ranges: Ranges) -> Iterator[tuple[str, str]]:
    if not ranges.high("tax_rate"):
        yield "depreciation", "tax_rate = 0 leaves no tax to save"
    if np.isinf(ranges.low("replacement_year")) and np.isinf(ranges.low("replacement_threshold")):
        yield "replacement_share", "there is no replacement_year or replacement_threshold"
    if not ranges.high("loan_share"):
        for name in ("loan_rate", "loan_years"):
            yield name, "loan_share = 0 borrows nothing"
    if not (ranges.high("om_per_kwh_year") or ranges.high("pv_om_per_kwp_year")):
        yield "om_escalation", "there is no upkeep: om_per_kwh_year and pv_om_per_kwp_year are 0"
    if not (ranges.high("battery_cost_per_kwh") or ranges.ages):
        yield "calendar_fade_per_year", "battery_cost_per_kwh = 0 makes lost capacity free"


def _unused_by_outage(ranges: Ranges) -> Iterator[tuple[str, str]]:
    if np.isinf(ranges.low("outage_h")):
        for name in ("backup_load_share", "backup_load"):
            yield name, "there is no outage_h"


def _unused_by_connection(ranges: Ranges) -> Iterator[tuple[str, str]]:
    battery_kw = min(ranges.rating_kw, ranges.high("inverter_kw"))
    battery_kw /= ranges.low("pv_converter_efficiency") if ranges.shares_inverter else 1.0
    import_kw = ranges.peak_kw + (battery_kw if ranges.high("grid_charging") else 0.0)
    export_kw = ranges.surplus_kw + (battery_kw if ranges.high("battery_export") else 0.0)
    negative_prices = ranges.lowest_per_kwh < 0
    if ranges.low("import_limit_kw") >= import_kw + negative_prices * ranges.pv_kw:
        yield "import_limit_kw", f"the site never needs more than {import_kw:.4g} kW"
    if exports_fit := ranges.low("export_limit_kw") >= export_kw:
        yield "export_limit_kw", "the site cannot export that much"
    if not ranges.pv_kw:
        yield "curtailment", "there is no PV output"
    elif exports_fit and not (negative_prices or ranges.tariff_curbs_exports):
        yield "curtailment", "no price is negative and no export limit binds"
    if not ranges.high("export_limit_kw"):
        for name in ("battery_export", "sell_scale"):
            yield name, "export_limit_kw = 0 forbids all exports"
    if not ranges.charges_demand:
        yield "demand_scale", "no tariff has a demand charge"


def unused_warnings(grid: Grid, ranges: Ranges) -> list[str]:
    """A warning for each axis, and each setting made on purpose, that cannot change anything."""
    return [placed(grid.where, text) for text in dict.fromkeys(_unused_settings(grid, ranges))]


def _unused_settings(grid: Grid, ranges: Ranges) -> Iterator[str]:
    unused = unused_parameters(ranges)
    for name, reason in unused.items():
        if name in grid.given and _is_meant_to_matter(grid, name):
            yield Notice(Code.NO_EFFECT, name, f"{name} changes nothing, because {reason}.")
    idle_kw = np.unique(grid.values("inverter_kw")[grid.values("inverter_kw") >= ranges.rating_kw])
    if "inverter_kw" not in unused and len(idle_kw) > 1:
        limit = "fixed_power_kw" if ranges.all_rated else f"charge_time_h = {ranges.low('charge_time_h'):g}"
        yield Notice(
            Code.NO_EFFECT,
            "inverter_kw",
            f"inverter_kw changes nothing from {idle_kw[0]:g} kW upwards, because {limit} is then the "
            "tighter limit on power.",
        )
    if not ranges.high("grid_charging") and not ranges.surplus_kw:
        yield "the battery can never charge: grid_charging = false, and PV never exceeds the load."
    yield from _free_pv(grid, ranges)
    for variant in grid.variants():
        yield from _implausible_values(variant, Ranges(variant.values, variant.labels, ranges.inputs))


def _free_pv(grid: Grid, ranges: Ranges) -> Iterator[str]:
    """Whether arrays of several sizes are compared although none has a price."""
    if ranges.high("pv_capex_per_kwp") or ranges.high("pv_om_per_kwp_year") or not ranges.pv_kw:
        return
    resizing = ["pv_kwp"] * (len(grid.values("pv_kwp")) > 1) + ["optimize_pv"] * bool(
        ranges.high("optimize_pv")
    )
    rated_kwp = {ranges.inputs.pv_rated_kwp.get(name) for name in grid.labels["pv"]}
    if grid_is_purchase(grid) and np.isinf(ranges.low("pv_kwp")):
        scales = ["pv_scale", *["pv_area_m2"] * ("irradiance" in ranges.pv_sides)]
        resizing += [name for name in scales if name not in grid.factors and len(grid.values(name)) > 1]
        resizing += ["pv"] * (len(rated_kwp - {None}) > 1)
    of_the_sites = {name for link in grid.links if link.axis == "site" for name in link.codes}
    if resizing := [name for name in resizing if name not in of_the_sites]:  # Sites are not compared.
        unrated = None in rated_kwp and ranges.pv_sides != {"irradiance"}
        yield (
            f"PV is free here, so total_cost and system_npv favour the largest array that {resizing[0]} "
            f"gives. Set its price, as in pv_capex_per_kwp = 1500{', and its rated_kwp' * unrated}."
        )


def _implausible_values(grid: Grid, ranges: Ranges) -> Iterator[str]:
    """`grid` has no linked axis."""
    if "final_soc" in grid.given and ranges.low("final_soc") < ranges.high("initial_soc"):
        yield (
            "final_soc is below initial_soc, so the energy that the battery starts with counts as savings, "
            "in every horizon of its lifetime."
        )
    if ranges.high("loan_share") and "loan_rate" not in grid.given:
        yield "the loan bears no interest, which raises the NPV. Add a line such as: loan_rate = 0.06"
    if 0 < (price := ranges.high("pv_capex_per_kwp")) < 10:
        yield f"pv_capex_per_kwp = {price:g} looks like a price per W. For that write {price * 1000:g}."
    if not ranges.high("capex_per_kw"):
        return
    inverter_kw, rated_kw = ranges.low("inverter_kw"), ranges.high("fixed_power_kw")
    if inverter_kw < rated_kw < np.inf:
        yield (
            f"the price capex_per_kw is paid on fixed_power_kw = {rated_kw:g}, but inverter_kw = "
            f"{inverter_kw:g} forbids that much."
        )
    elif "fixed" in grid.labels["goal"] and np.isinf(rated_kw):
        limits = ranges.low("charge_time_h"), inverter_kw, ranges.high("discharge_efficiency")
        if text := idle_power_warning(ranges.high("fixed_capacity_kwh"), *limits):
            yield text


def idle_power_warning(
    capacity_kwh: float, charge_time_h: float, inverter_kw: float, discharge_efficiency: float
) -> str | None:
    """Whether `capex_per_kw`, which prices capacity over charge time, buys more than the inverter passes."""
    power_kw = capacity_kwh / charge_time_h
    if not power_kw * discharge_efficiency > 1.001 * inverter_kw:
        return None
    cure = f" With fixed_power_kw = {inverter_kw:g} the two agree." if inverter_kw else ""
    return Notice(
        Code.IDLE_POWER,
        "capex_per_kw",
        f"the price capex_per_kw is paid on {power_kw:.4g} kW (capacity over charge_time_h), but "
        f"inverter_kw = {inverter_kw:g} forbids that much.{cure}",
    )


def _is_meant_to_matter(grid: Grid, name: str) -> bool:
    """Whether it varies, or is set to something other than its default."""
    parameter, values = PARAMETERS[name], grid.values(name)
    if len(values) > 1:
        return True
    if parameter.kind == "name":
        return grid.labels[name] != (parameter.default,)
    return name not in DESCRIBE_THE_SITE and bool(np.isfinite(values[0])) and values[0] != parameter.default
