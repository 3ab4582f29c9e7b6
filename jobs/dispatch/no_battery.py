"""How the site runs with no battery, and what that costs."""

from functools import lru_cache

import numpy as np

from grids.arrays import FloatArray
from grids.parameters import Parameters, with_defaults
from grids.search import Search
from jobs.dispatch.lp.convexity import nonconvex_term
from jobs.model.battery import Dispatch
from jobs.model.bill import Bill, meter_bill
from jobs.model.limits import curtailable_kw
from jobs.model.site import CACHED_SITES, Site, site_statistics


def dispatch_without_battery(site: Site, params: Parameters) -> Dispatch:
    """The cheapest way to run with no battery and no import limit.

    Surplus that cannot be curtailed is exported, even past the export limit.
    """
    grid_kw = _grid_without_battery_kw(site, params.export_limit_kw, params.curtailment)
    idle_kw, empty_kwh = np.zeros(site.steps), np.zeros(site.steps + 1)
    curtailed_kw = grid_kw - site_statistics(site).net_kw
    import_kw, export_kw = np.maximum(grid_kw, 0.0), np.maximum(-grid_kw, 0.0)
    return Dispatch(idle_kw, idle_kw, curtailed_kw, import_kw, export_kw, empty_kwh, empty_kwh)


@lru_cache(maxsize=CACHED_SITES)
def cost_without_battery(site: Site, export_limit_kw: float, curtailment: bool) -> float:
    """The total of the bill of `dispatch_without_battery`."""
    return _bill(site, _grid_without_battery_kw(site, export_limit_kw, curtailment)).total


def gross_bill(site: Site, params: Parameters) -> float:
    """The charges of that bill, before exports are credited. `max_gap` is a share of this."""
    charges = _bill(site, _grid_without_battery_kw(site, params.export_limit_kw, params.curtailment))
    return abs(charges.imports + charges.tiers) + charges.demand + abs(charges.fixed) + charges.minimum


def _bill(site: Site, grid_kw: FloatArray) -> Bill:
    import_kw = np.maximum(grid_kw, 0.0)
    return meter_bill(site, import_kw, import_kw - grid_kw)


def _grid_without_battery_kw(site: Site, export_limit_kw: float, curtailment: bool) -> FloatArray:
    stats = site_statistics(site)
    if not curtailment or (stats.lowest_per_kwh >= 0 and stats.surplus_kw <= export_limit_kw):
        return stats.net_kw
    highest_kw = stats.net_kw + curtailable_kw(site, curtailment)
    lowest_kw = np.maximum(stats.net_kw, np.minimum(highest_kw, -export_limit_kw))
    if stats.lowest_per_kwh >= 0:
        return lowest_kw
    grid_kw = _cheapest_kw(site, lowest_kw, highest_kw)
    if not site.prices.features and (stats.stepwise or (grid_kw <= np.maximum(lowest_kw, 0.0)).all()):
        return grid_kw
    if nonconvex_term(site.prices, bool(lowest_kw.min() < 0)):  # Import at a negative price always, or never.
        options_kw = np.minimum(grid_kw, np.maximum(lowest_kw, 0.0)), grid_kw
        return min(options_kw, key=lambda option_kw: _bill(site, option_kw).total)
    return _cheapest_under_monthly_charges_kw(site, lowest_kw, highest_kw)


def _cheapest_kw(site: Site, lowest_kw: FloatArray, highest_kw: FloatArray) -> FloatArray:
    """A step's cost bends only at zero, so its least is there or at an end. Ties curtail least."""
    options_kw = np.array([lowest_kw, np.clip(0.0, lowest_kw, highest_kw), highest_kw])
    costs = options_kw * np.where(options_kw > 0, site.prices.buy_per_kwh, site.prices.sell_per_kwh)
    cheaper_kw = np.where(costs[1] < costs[0], options_kw[1], lowest_kw)
    return np.where(costs[2] < np.minimum(costs[0], costs[1]), highest_kw, cheaper_kw)


def _cheapest_under_monthly_charges_kw(
    site: Site, lowest_kw: FloatArray, highest_kw: FloatArray
) -> FloatArray:
    """Curtailing to import at a negative price can raise a peak or reach a tier, so this takes a solve."""
    from jobs.dispatch.lp.curve import HighsCurve
    from jobs.dispatch.lp.problem import Problem

    # A site whose PV is only what may still be curtailed, and whose battery is cut off.
    rest = Site(highest_kw, highest_kw - lowest_kw, site.prices, site.step_h)
    params = with_defaults(import_limit_kw=max(float(highest_kw.max()), 0.0), inverter_kw=0.0)
    dispatch = HighsCurve(Problem(rest, params), {}, Search().time_limit_s).dispatch(0.0)
    return dispatch.import_kw - dispatch.export_kw
