"""What a dispatch costs, by component."""

from typing import NamedTuple

from grids.arrays import FloatArray
from grids.parameters import Parameters
from jobs.model.battery import Dispatch, wear_per_kwh
from jobs.model.site import Site


class Bill(NamedTuple):
    """The components of the cost over the horizon. They add up to `total`."""

    imports: float
    """Imported energy at the buy price."""
    exports: float
    """Negative where exports earn."""
    tiers: float
    demand: float
    fixed: float
    wear: float

    @property
    def total(self) -> float:
        return sum(self)


def bill(site: Site, params: Parameters, dispatch: Dispatch) -> Bill:
    wear = wear_per_kwh(params) * site.step_h * float(dispatch.discharge_kw.sum())
    return meter_bill(site, dispatch.import_kw, dispatch.export_kw)._replace(wear=wear)


def meter_bill(site: Site, import_kw: FloatArray, export_kw: FloatArray) -> Bill:
    prices, step_h = site.prices, site.step_h
    tiers = (
        t.extra_per_kwh * max(step_h * import_kw[t.steps].sum() - t.above_kwh, 0.0) for t in prices.tiers
    )
    demand = (c.per_kw * max(import_kw[c.steps].max() - c.above_kw, 0.0) for c in prices.demand)
    return Bill(
        imports=step_h * float((prices.buy_per_kwh * import_kw).sum()),
        exports=0.0 - step_h * float((prices.sell_per_kwh * export_kw).sum()),
        tiers=float(sum(tiers)),
        demand=float(sum(demand)),
        fixed=prices.fixed_cost,
        wear=0.0,
    )
