"""How hard a battery of any size can, and must, run in each step.

A step either charges or discharges, so each limit at the meter bounds one direction alone. Stating the
limits this way keeps a linear programme from meeting them by running both ways at once.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from grids.arrays import FloatArray
from grids.parameters import Parameters
from jobs.model.site import CACHED_SITES, Site, site_statistics


class Connection(NamedTuple):
    """The parameters that decide which flows are possible, whatever the capacity and the costs."""

    import_limit_kw: float
    export_limit_kw: float
    battery_efficiency: float
    discharge_efficiency: float
    inverter_kw: float
    curtailment: bool
    battery_export: bool
    grid_charging: bool

    @classmethod
    def of(cls, params: Parameters) -> "Connection":
        return cls._make(getattr(params, name) for name in cls._fields)


@dataclass(frozen=True, eq=False)
class FlowLimits:
    """For each step. Charge and discharge are on the battery's side of the converter."""

    least_charge_kw: FloatArray
    most_charge_kw: FloatArray
    least_discharge_kw: FloatArray
    most_discharge_kw: FloatArray
    most_curtailed_kw: FloatArray


@lru_cache(maxsize=CACHED_SITES)
def flow_limits(site: Site, connection: Connection) -> FlowLimits:
    stats = site_statistics(site)
    net_kw, none_kw = stats.net_kw, np.zeros(site.steps)
    curtailable_kw = np.maximum(site.pv_kw, 0.0) if connection.curtailment else none_kw
    room_in_kw = _snapped(connection.import_limit_kw - net_kw, stats.noise_kw)
    if math.isinf(connection.export_limit_kw):
        room_out_kw, stranded_kw = np.full(site.steps, math.inf), none_kw
    else:
        room_out_kw = _snapped(connection.export_limit_kw + net_kw + curtailable_kw, stats.noise_kw)
        stranded_kw = np.maximum(-room_out_kw, 0.0)
    intake_kw = room_in_kw if connection.grid_charging else np.minimum(room_in_kw, -net_kw)
    output_kw = room_out_kw if connection.battery_export else np.minimum(room_out_kw, net_kw)
    eta_in, eta_out = connection.battery_efficiency, connection.discharge_efficiency
    return FlowLimits(
        least_charge_kw=stranded_kw * eta_in,
        most_charge_kw=np.minimum(np.maximum(intake_kw, 0.0), connection.inverter_kw) * eta_in,
        least_discharge_kw=np.maximum(-room_in_kw, 0.0) / eta_out,
        most_discharge_kw=np.minimum(np.maximum(output_kw, 0.0), connection.inverter_kw) / eta_out,
        most_curtailed_kw=curtailable_kw,
    )


def _snapped(room_kw: FloatArray, noise_kw: float) -> FloatArray:
    room_kw[np.abs(room_kw) <= noise_kw] = 0.0
    return room_kw
