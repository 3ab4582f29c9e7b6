"""The problem of running a battery of any capacity. It is all that a solver reads of a scenario."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from grids.arrays import FloatArray
from grids.parameters import Parameters
from grids.tariffs.prices import Prices
from jobs.model.battery import Battery
from jobs.model.design import with_standby
from jobs.model.limits import Connection, FlowLimits, flow_limits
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

    @classmethod
    def of(cls, site: Site, params: Parameters) -> "Problem":
        site, connection = with_standby(site, params.standby_kw), Connection.of(params)
        battery = Battery.of(params, site.step_h)
        return cls(site, connection, battery, params.controller, flow_limits(site, connection))

    @property
    def key(self) -> Hashable:
        """Problems with equal keys have the same dispatches at the same costs."""
        return self.site.digest, self.connection, self.battery, self.controller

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
        """The AC energy that is lost with each kWh that leaves the cells and is put back."""
        connection = self.connection
        return self.battery.refill_ratio / connection.charge_efficiency - connection.discharge_efficiency

    def with_prices(self, prices: Prices) -> "Problem":
        """The same battery and limits under another bill."""
        return replace(self, site=replace(self.site, prices=prices))

    def most_exchange_kw(
        self, charge_kw: FloatArray | None = None, discharge_kw: FloatArray | None = None
    ) -> tuple[FloatArray, FloatArray]:
        """The most import and export of each step, with these bounds on the cells or else their own."""
        limits, connection, net_kw = self.limits, self.connection, self.stats.net_kw
        drawn_kw = connection.ac_kw(limits.most_charge_kw if charge_kw is None else charge_kw)
        given_kw = -connection.ac_kw(-(limits.most_discharge_kw if discharge_kw is None else discharge_kw))
        return (
            np.clip(net_kw + limits.most_curtailed_kw + drawn_kw, 0.0, limits.import_limit_kw),
            np.clip(given_kw - net_kw, 0.0, limits.export_limit_kw),
        )
