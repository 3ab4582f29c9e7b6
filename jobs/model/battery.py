"""The battery: its dispatch, its wear and its capacity fade."""

import math
from dataclasses import dataclass

from grids.arrays import FloatArray
from grids.parameters import Parameters


@dataclass(frozen=True, eq=False)
class Dispatch:
    """How a battery of one capacity runs. No step charges and discharges, or imports and exports."""

    charge_kw: FloatArray
    """On the battery's side of the converter, as is `discharge_kw`."""
    discharge_kw: FloatArray
    curtailed_kw: FloatArray
    import_kw: FloatArray
    export_kw: FloatArray
    stored_kwh: FloatArray
    """At each of the `steps + 1` step edges, as is `usable_kwh`."""
    usable_kwh: FloatArray


def fade_rate(params: Parameters) -> float:
    """The usable capacity that goes, within the horizon, with each kWh discharged."""
    return params.aging_coefficient if params.capacity_fade else 0.0


def refill_ratio(params: Parameters) -> float:
    """The charge that makes up for one kWh discharged: fade lowers the energy owed at the end."""
    return 1 - params.final_soc * fade_rate(params)


def wear_per_kwh(params: Parameters) -> float:
    """What each kWh discharged costs in lost capacity."""
    return params.battery_cost_per_kwh * params.aging_coefficient


def retention(params: Parameters, step_h: float) -> float:
    """The share of the energy above `min_soc` at the start of a step that self-discharge leaves."""
    return (1 - params.self_discharge_per_day) ** (step_h / 24)


def rating_kw(params: Parameters, capacity_kwh: float) -> float:
    """The power that is reported and priced: `fixed_power_kw`, or else capacity over charge time."""
    if math.isinf(params.fixed_power_kw) or not capacity_kwh > 0:
        return capacity_kwh / params.charge_time_h
    return params.fixed_power_kw
