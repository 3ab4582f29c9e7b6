"""The battery: its dispatch, its wear and its capacity fade."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from grids.arrays import FloatArray
from grids.parameters import Parameters


@dataclass(frozen=True, eq=False)
class Dispatch:
    """How a battery of one capacity runs. No step charges and discharges, or imports and exports."""

    charge_kw: FloatArray
    """At the cells, as is `discharge_kw`."""
    discharge_kw: FloatArray
    curtailed_kw: FloatArray
    import_kw: FloatArray
    export_kw: FloatArray
    stored_kwh: FloatArray
    """At each of the `steps + 1` step edges, as is `usable_kwh`."""
    usable_kwh: FloatArray
    battery_kw: FloatArray
    """What the battery takes on the AC side, losses included. Negative where it discharges."""
    pv_kw: FloatArray
    """After clipping and before curtailment. A battery that shares the inverter catches what would be
    clipped.
    """


class Battery(NamedTuple):
    """The cells, for any capacity. The states of charge are shares of the usable capacity."""

    charge_time_h: float
    min_soc: float
    """Of daily running, so at least `reserve_soc`."""
    max_soc: float
    initial_soc: float
    final_soc: float
    fade_rate: float
    """The usable capacity that goes, within the horizon, with each kWh discharged."""
    retention: float
    """The share of the energy above `min_soc` at the start of a step that self-discharge leaves."""
    wear_per_kwh: float

    @classmethod
    def of(cls, params: Parameters, step_h: float) -> "Battery":
        """With a power rating, the charge time is one that cannot bind: no step moves the whole capacity."""
        rated = params.optimize_power or params.fixed_power_kw < math.inf
        return cls(
            step_h / 2 * max(1 - params.aging_coefficient, 1e-3) if rated else params.charge_time_h,
            max(params.min_soc, params.reserve_soc),
            params.max_soc,
            params.initial_soc,
            max(params.final_soc, params.reserve_soc),
            params.aging_coefficient if params.capacity_fade else 0.0,
            (1 - params.self_discharge_per_day) ** (step_h / 24),
            wear_per_kwh(params),
        )

    @property
    def refill_ratio(self) -> float:
        """The charge that makes up for one kWh discharged: fade lowers the energy owed at the end."""
        return 1 - self.final_soc * self.fade_rate

    def fastest_h(self, step_h: float) -> float:
        """No step charges or discharges faster than the capacity divided by this."""
        window = (self.max_soc - self.min_soc) / max(1 - self.max_soc * self.fade_rate, 1e-9)
        return max(self.charge_time_h, step_h / window)


def wear_per_kwh(params: Parameters) -> float:
    """What each kWh discharged costs in lost capacity."""
    return params.battery_cost_per_kwh * params.aging_coefficient


def rating_kw(params: Parameters, capacity_kwh: float) -> float:
    """The power that is reported and priced: `fixed_power_kw`, or else capacity over charge time."""
    if math.isinf(params.fixed_power_kw) or not capacity_kwh > 0:
        return capacity_kwh / params.charge_time_h
    return params.fixed_power_kw
