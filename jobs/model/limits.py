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
from grids.converters import LossCurve
from grids.parameters import Parameters
from jobs.model.site import CACHED_SITES, Site, site_statistics


class Connection(NamedTuple):
    """The battery's converter and the site's connection to the grid. Powers are on the AC side.

    Where the battery shares the PV's inverter, its AC power is what its power on the bus would come to
    through that inverter. Charging with more than the PV gives then costs `rectifier_loss` on top.
    """

    charge_efficiency: float
    """With a `curve`, the best that it reaches, as is `discharge_efficiency`."""
    discharge_efficiency: float
    charge_limit_kw: float
    discharge_limit_kw: float
    import_limit_kw: float
    export_limit_kw: float
    curtailment: bool
    grid_charging: bool
    battery_export: bool
    shares_inverter: bool = False
    rectifier_loss: float = 0.0
    curve: tuple[tuple[float, ...], tuple[float, ...]] | None = None
    """The AC powers and the powers at the cells at a loss curve's points, from full discharge to full
    charge.
    """

    @classmethod
    def of(cls, site: Site, params: Parameters) -> "Connection":
        shared, rating_kw = params.coupling == "dc", min(params.inverter_kw, params.fixed_power_kw)
        to_ac, points = site.inverter_efficiency if shared else 1.0, None
        efficiencies = params.battery_efficiency, params.discharge_efficiency
        if isinstance(curve := params.converter, LossCurve):
            efficiencies, full_kw = (max(curve.charge), max(curve.discharge)), params.fixed_power_kw
            points = (
                _through_zero(curve.share, curve.share, to_ac * full_kw),
                _through_zero(curve.out_of_cells, curve.into_cells, full_kw),
            )
        return cls(
            efficiencies[0] / to_ac,
            efficiencies[1] * to_ac,
            min(rating_kw, params.charge_limit_kw) * to_ac,
            min(rating_kw, params.discharge_limit_kw) * to_ac,
            params.import_limit_kw,
            params.export_limit_kw,
            params.curtailment,
            params.grid_charging,
            params.battery_export,
            shared,
            1 / to_ac**2 - 1,
            points,
        )

    def ac_kw(self, cell_kw: FloatArray) -> FloatArray:
        """The AC power that the battery draws for this power into its cells. Discharging is negative."""
        if self.curve:
            return _along(cell_kw, self.curve[1], self.curve[0])
        return np.where(cell_kw > 0, cell_kw / self.charge_efficiency, cell_kw * self.discharge_efficiency)

    def cell_kw(self, ac_kw: FloatArray) -> FloatArray:
        """The inverse of `ac_kw`."""
        if self.curve:
            return _along(ac_kw, *self.curve)
        return np.where(ac_kw > 0, ac_kw * self.charge_efficiency, ac_kw / self.discharge_efficiency)


def _through_zero(below: tuple[float, ...], above: tuple[float, ...], full_kw: float) -> tuple[float, ...]:
    return tuple(full_kw * share for share in (*(-each for each in reversed(below)), 0.0, *above))


def _along(power_kw: FloatArray, given_kw: tuple[float, ...], found_kw: tuple[float, ...]) -> FloatArray:
    """Between a curve's points. Beyond the rating, which only a need can be, the last efficiency holds."""
    given, found = ((1e9 * each[0], *each, 1e9 * each[-1]) for each in (given_kw, found_kw))
    return np.interp(power_kw, given, found)


@dataclass(frozen=True, eq=False)
class FlowLimits:
    """The limits of each step, whatever the battery's capacity. Charge and discharge are at the cells."""

    least_charge_kw: FloatArray
    most_charge_kw: FloatArray
    least_discharge_kw: FloatArray
    most_discharge_kw: FloatArray
    net_kw: FloatArray
    """The load less all the PV that the battery can reach."""
    most_curtailed_kw: FloatArray
    """Of that PV."""
    least_import_kw: FloatArray
    """What a shared inverter leaves of the load. Its rating also tightens the two limits below."""
    import_limit_kw: FloatArray
    export_limit_kw: FloatArray

    @cached_property
    def lowest_grid_kw(self) -> FloatArray:
        return self.least_import_kw - self.export_limit_kw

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
    net_kw, spare_kw, least_import_kw = (
        stats.net_kw,
        curtailable_kw(site, connection.curtailment),
        np.zeros(site.steps),
    )
    import_limit_kw = limit_by_step_kw(site, connection.import_limit_kw, prices.import_limit_kw)
    export_limit_kw = limit_by_step_kw(site, connection.export_limit_kw, prices.export_limit_kw)
    intake_limit_kw = import_limit_kw
    if connection.shares_inverter:  # Its rating holds the meter within that much of the load.
        net_kw, spare_kw = site.load_kw - site.unclipped_kw, np.maximum(site.unclipped_kw, 0.0)
        least_import_kw = np.maximum(net_kw + spare_kw - site.inverter_kw, 0.0)
        export_limit_kw = np.clip(site.inverter_kw - net_kw - spare_kw, 0.0, export_limit_kw)
        intake_limit_kw = np.minimum(import_limit_kw, net_kw + spare_kw + site.inverter_kw)
        import_limit_kw = np.maximum(intake_limit_kw, 0.0)
    import_headroom_kw = _without_noise(intake_limit_kw - net_kw, stats.noise_kw)
    export_headroom_kw = _without_noise(export_limit_kw - least_import_kw + net_kw + spare_kw, stats.noise_kw)
    intake_kw, output_kw, owed_kw = import_headroom_kw, export_headroom_kw, -import_headroom_kw
    if not connection.grid_charging:
        intake_kw = np.minimum(intake_kw, least_import_kw - net_kw)
    if not connection.battery_export:
        output_kw = np.minimum(output_kw, stats.net_kw)
    if connection.shares_inverter:
        intake_kw = np.minimum(intake_kw, spare_kw + (intake_kw - spare_kw) / (1 + connection.rectifier_loss))
        if (blocked := least_import_kw - import_limit_kw > stats.noise_kw).any():  # No discharge is enough.
            owed_kw = np.where(blocked, net_kw + spare_kw - import_limit_kw, owed_kw)

    def cell_kw(way: int, ac_kw: FloatArray, most_kw: float = math.inf) -> FloatArray:
        return np.abs(connection.cell_kw(way * np.minimum(np.maximum(ac_kw, 0.0), most_kw)))

    return FlowLimits(
        least_charge_kw=cell_kw(1, -export_headroom_kw / (1 + connection.rectifier_loss)),
        most_charge_kw=cell_kw(1, intake_kw, connection.charge_limit_kw),
        least_discharge_kw=cell_kw(-1, owed_kw),
        most_discharge_kw=cell_kw(-1, output_kw, connection.discharge_limit_kw),
        net_kw=net_kw,
        most_curtailed_kw=spare_kw,
        least_import_kw=least_import_kw,
        export_limit_kw=export_limit_kw,
        import_limit_kw=import_limit_kw,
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
