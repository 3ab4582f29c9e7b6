"""The battery: its dispatch, its wear and its capacity fade."""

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
    return 1 - params.initial_soc * fade_rate(params)


def wear_per_kwh(params: Parameters) -> float:
    """What each kWh discharged costs in lost capacity."""
    return params.battery_cost_per_kwh * params.aging_coefficient
