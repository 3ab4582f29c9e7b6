"""The problem of running a battery of any capacity. It is all that a solver reads of a scenario."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from grids.arrays import FloatArray
from grids.hashing import digest_of
from grids.parameters import Parameters
from grids.tariffs.prices import Prices
from jobs.model.battery import Battery
from jobs.model.design import with_standby
from jobs.model.limits import Connection, FlowLimits, flow_limits
from jobs.model.outage import OutageFloor, outage_floor
from jobs.model.site import Site, SiteStatistics, site_statistics


@dataclass(frozen=True, eq=False)
class Problem:
    """It holds no price of the purchase and no goal, so scenarios that differ only there share one."""

    site: Site
    """Its load includes the battery's standby draw."""
    connection: Connection
    battery: Battery
    controller: str
    limits: FlowLimits
    backup: OutageFloor | None = None
    """The energy and the capacity that outages ask for."""
    timer_soc: float | None = None
    """What the timer charges to in the site's cheap steps. None under any other controller."""

    @classmethod
    def of(cls, site: Site, params: Parameters) -> "Problem":
        backup, battery = outage_floor(site, params), Battery.of(params, site.step_h)
        site, connection = with_standby(site, params.standby_kw), Connection.of(site, params)
        limits, timer_soc = (
            flow_limits(site, connection),
            params.timer_soc if params.controller == "timer" else None,
        )
        return cls(site, connection, battery, params.controller, limits, backup, timer_soc)

    @property
    def key(self) -> Hashable:
        """Problems with equal keys have the same dispatches at the same costs."""
        return (
            self.site.digest,
            self.connection,
            self.battery,
            self.controller,
            self.backup and self.backup.key,
            None if self.timer_soc is None else (self.timer_soc, digest_of(self.site.cheap_steps)),
        )

    @cached_property
    def least_capacity_kwh(self) -> float:
        """What outages need of the size, also for the first of them to start with enough in store."""
        if (backup := self.backup) is None:
            return 0.0
        first_kwh, share = float(backup.stored_kwh[0]), self.battery.initial_soc - backup.min_soc
        return max(backup.capacity_kwh, first_kwh / share if share > 0 else math.inf if first_kwh else 0.0)

    @cached_property
    def stats(self) -> SiteStatistics:
        return site_statistics(self.site)

    @property
    def falling(self) -> bool:
        """Whether a larger battery can always copy a smaller one: left idle, it must end full enough."""
        battery, kept = self.battery, self.battery.retention**self.site.steps
        return battery.final_soc - battery.min_soc <= kept * (battery.initial_soc - battery.min_soc)

    @property
    def round_trip_loss(self) -> float:
        """The AC energy that is lost with each kWh that leaves the cells and is put back from the grid."""
        connection, refill = self.connection, self.battery.refill_ratio
        return (
            1 + connection.rectifier_loss
        ) * refill / connection.charge_efficiency - connection.discharge_efficiency

    @cached_property
    def most_wasted_kw(self) -> FloatArray:
        """The most that each step can add to its net import by curtailing, and by rectifying what that
        leaves.
        """
        limits, connection = self.limits, self.connection
        if not connection.rectifier_loss:
            return limits.most_curtailed_kw
        return limits.most_curtailed_kw + connection.rectifier_loss * connection.ac_kw(limits.most_charge_kw)

    def with_prices(self, prices: Prices) -> "Problem":
        """The same battery and limits under another bill."""
        return replace(self, site=replace(self.site, prices=prices))

    def most_exchange_kw(
        self, charge_kw: FloatArray | None = None, discharge_kw: FloatArray | None = None
    ) -> tuple[FloatArray, FloatArray]:
        """The most import and export of each step, with these bounds on the cells or else their own."""
        limits, connection, net_kw = self.limits, self.connection, self.limits.net_kw
        drawn_kw = connection.ac_kw(limits.most_charge_kw if charge_kw is None else charge_kw)
        given_kw = -connection.ac_kw(-(limits.most_discharge_kw if discharge_kw is None else discharge_kw))
        return (
            np.clip(net_kw + self.most_wasted_kw + drawn_kw, 0.0, limits.import_limit_kw),
            np.clip(given_kw - net_kw, 0.0, limits.export_limit_kw),
        )
