"""How hard a battery of any size can, and must, run in each step.

A step either charges or discharges, so each limit at the meter bounds one direction alone. Stating the
limits this way keeps a linear programme from meeting them by running both ways at once.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from operator import attrgetter
from types import SimpleNamespace
from typing import Any

import numpy as np

from grids.arrays import FloatArray
from grids.parameters import Parameters, names_with
from jobs.model.site import CACHED_SITES, Site, site_statistics

_CONNECTION = names_with("connection")
_connection_values = attrgetter(*_CONNECTION)


@dataclass(frozen=True, eq=False)
class FlowLimits:
    """For each step. Charge and discharge are on the battery's side of the converter."""

    least_charge_kw: FloatArray
    most_charge_kw: FloatArray
    least_discharge_kw: FloatArray
    most_discharge_kw: FloatArray
    most_curtailed_kw: FloatArray


def flow_limits(site: Site, params: Parameters) -> FlowLimits:
    """Scenarios with the same site and grid connection share one instance."""
    return _flow_limits(site, _connection_values(params))


def curtailable_kw(site: Site, curtailment: bool) -> FloatArray:
    """The most PV that each step may turn down."""
    return np.maximum(site.pv_kw, 0.0) if curtailment else np.zeros(site.steps)


def most_exchange_kw(
    site: Site, params: Parameters, charge_kw: FloatArray, discharge_kw: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The most that each step can import and export, with these bounds on the battery."""
    net_kw = site_statistics(site).net_kw
    highest_kw = net_kw + curtailable_kw(site, params.curtailment) + charge_kw / params.battery_efficiency
    return (
        np.clip(highest_kw, 0.0, params.import_limit_kw),
        np.clip(discharge_kw * params.discharge_efficiency - net_kw, 0.0, params.export_limit_kw),
    )


@lru_cache(maxsize=CACHED_SITES)
def _flow_limits(site: Site, values: tuple[Any, ...]) -> FlowLimits:
    connection, stats = SimpleNamespace(**dict(zip(_CONNECTION, values, strict=True))), site_statistics(site)
    net_kw, none_kw = stats.net_kw, np.zeros(site.steps)
    spare_kw = curtailable_kw(site, connection.curtailment)
    import_headroom_kw = _without_noise(connection.import_limit_kw - net_kw, stats.noise_kw)
    if math.isinf(connection.export_limit_kw):
        export_headroom_kw, stranded_kw = np.full(site.steps, math.inf), none_kw
    else:
        export_headroom_kw = _without_noise(connection.export_limit_kw + net_kw + spare_kw, stats.noise_kw)
        stranded_kw = np.maximum(-export_headroom_kw, 0.0)
    intake_kw = np.minimum(import_headroom_kw, math.inf if connection.grid_charging else -net_kw)
    output_kw = np.minimum(export_headroom_kw, math.inf if connection.battery_export else net_kw)
    eta_in, eta_out = connection.battery_efficiency, connection.discharge_efficiency
    return FlowLimits(
        least_charge_kw=stranded_kw * eta_in,
        most_charge_kw=np.minimum(np.maximum(intake_kw, 0.0), connection.inverter_kw) * eta_in,
        least_discharge_kw=np.maximum(-import_headroom_kw, 0.0) / eta_out,
        most_discharge_kw=np.minimum(np.maximum(output_kw, 0.0), connection.inverter_kw) / eta_out,
        most_curtailed_kw=spare_kw,
    )


def _without_noise(power_kw: FloatArray, noise_kw: float) -> FloatArray:
    power_kw[np.abs(power_kw) <= noise_kw] = 0.0
    return power_kw
