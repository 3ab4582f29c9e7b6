"""What lies between the battery's cells and the grid, and the limits that this sets in each step.

A step either charges or discharges, so each limit at the meter bounds one direction alone. Stating the
limits this way keeps a linear programme from meeting them by running both ways at once.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from grids.arrays import FloatArray
from grids.parameters import Parameters
from jobs.model.site import CACHED_SITES, Site, site_statistics


class Connection(NamedTuple):
    """The battery's converter and the site's connection to the grid. Powers are on the AC side."""

    charge_efficiency: float
    discharge_efficiency: float
    charge_limit_kw: float
    discharge_limit_kw: float
    import_limit_kw: float
    export_limit_kw: float
    curtailment: bool
    grid_charging: bool
    battery_export: bool

    @classmethod
    def of(cls, params: Parameters) -> "Connection":
        rating_kw = min(params.inverter_kw, params.fixed_power_kw)
        return cls(
            params.battery_efficiency,
            params.discharge_efficiency,
            rating_kw,
            rating_kw,
            params.import_limit_kw,
            params.export_limit_kw,
            params.curtailment,
            params.grid_charging,
            params.battery_export,
        )

    def ac_kw(self, cell_kw: FloatArray) -> FloatArray:
        """The AC power that the battery draws for this power into its cells. Discharging is negative."""
        return np.where(cell_kw > 0, cell_kw / self.charge_efficiency, cell_kw * self.discharge_efficiency)

    def cell_kw(self, ac_kw: FloatArray) -> FloatArray:
        """The inverse of `ac_kw`."""
        return np.where(ac_kw > 0, ac_kw * self.charge_efficiency, ac_kw / self.discharge_efficiency)


@dataclass(frozen=True, eq=False)
class FlowLimits:
    """The limits of each step, whatever the battery's capacity. Charge and discharge are at the cells."""

    least_charge_kw: FloatArray
    most_charge_kw: FloatArray
    least_discharge_kw: FloatArray
    most_discharge_kw: FloatArray
    most_curtailed_kw: FloatArray
    import_limit_kw: FloatArray
    export_limit_kw: FloatArray

    @cached_property
    def cell_range_kw(self) -> tuple[FloatArray, FloatArray]:
        """The lowest and the highest power into the cells. No battery serves a step in which they cross."""
        least_in, least_out = self.least_charge_kw, self.least_discharge_kw
        return (
            np.where(least_in, least_in, -self.most_discharge_kw),
            np.where(least_out, -least_out, self.most_charge_kw),
        )

    @cached_property
    def needs_battery(self) -> bool:
        """Whether an idle battery would leave a limit at the meter broken."""
        return bool(self.least_charge_kw.any() or self.least_discharge_kw.any())

    @cached_property
    def limits_exports(self) -> bool:
        return bool(self.export_limit_kw.min() < math.inf)


@lru_cache(maxsize=CACHED_SITES)
def flow_limits(site: Site, connection: Connection) -> FlowLimits:
    """Scenarios with the same site and connection share one instance."""
    stats, prices = site_statistics(site), site.prices
    net_kw, spare_kw = stats.net_kw, curtailable_kw(site, connection.curtailment)
    import_limit_kw = limit_by_step_kw(site, connection.import_limit_kw, prices.import_limit_kw)
    export_limit_kw = limit_by_step_kw(site, connection.export_limit_kw, prices.export_limit_kw)
    import_headroom_kw = _without_noise(import_limit_kw - net_kw, stats.noise_kw)
    export_headroom_kw = _without_noise(export_limit_kw + net_kw + spare_kw, stats.noise_kw)
    intake_kw = import_headroom_kw if connection.grid_charging else np.minimum(import_headroom_kw, -net_kw)
    output_kw = export_headroom_kw if connection.battery_export else np.minimum(export_headroom_kw, net_kw)

    def charge_kw(ac_kw: FloatArray, most_kw: float = math.inf) -> FloatArray:
        return np.minimum(np.maximum(ac_kw, 0.0), most_kw) * connection.charge_efficiency

    def discharge_kw(ac_kw: FloatArray, most_kw: float = math.inf) -> FloatArray:
        return np.minimum(np.maximum(ac_kw, 0.0), most_kw) / connection.discharge_efficiency

    return FlowLimits(
        least_charge_kw=charge_kw(-export_headroom_kw),
        most_charge_kw=charge_kw(intake_kw, connection.charge_limit_kw),
        least_discharge_kw=discharge_kw(-import_headroom_kw),
        most_discharge_kw=discharge_kw(output_kw, connection.discharge_limit_kw),
        most_curtailed_kw=spare_kw,
        import_limit_kw=import_limit_kw,
        export_limit_kw=export_limit_kw,
    )


def curtailable_kw(site: Site, curtailment: bool) -> FloatArray:
    """The most PV that each step may turn down."""
    return np.maximum(site.pv_kw, 0.0) if curtailment else np.zeros(site.steps)


def limit_by_step_kw(site: Site, limit_kw: float, of_tariff_kw: FloatArray | None) -> FloatArray:
    """The tighter of a scenario's limit and its tariff's."""
    return (
        np.full(site.steps, float(limit_kw)) if of_tariff_kw is None else np.minimum(of_tariff_kw, limit_kw)
    )


def _without_noise(power_kw: FloatArray, noise_kw: float) -> FloatArray:
    power_kw[np.abs(power_kw) <= noise_kw] = 0.0
    return power_kw
