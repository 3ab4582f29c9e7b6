"""How the site runs with no battery, and what that costs."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from grids.arrays import FloatArray
from grids.parameters import Parameters, with_defaults
from grids.search import Search
from jobs.model.battery import Dispatch
from jobs.model.bill import Bill, meter_bill
from jobs.model.convexity import nonconvex_term
from jobs.model.curtailing import without_wasted_exports
from jobs.model.limits import Connection, curtailable_kw, limit_by_step_kw
from jobs.model.operation import cheapest_grid_kw, grid_range_kw
from jobs.model.problem import Problem
from jobs.model.site import CACHED_SITES, Site, site_statistics


def dispatch_without_battery(site: Site, params: Parameters | Connection) -> Dispatch:
    """The cheapest way to run with no battery and no import limit.

    Surplus that cannot be curtailed is exported, even past the export limit.
    """
    return _baseline(site, params.export_limit_kw, params.curtailment)[0]


def cost_without_battery(site: Site, params: Parameters | Connection) -> float:
    """The total of the bill of `dispatch_without_battery`."""
    return _baseline(site, params.export_limit_kw, params.curtailment)[1].total


def gross_bill(site: Site, params: Parameters | Connection) -> float:
    """The charges of that bill, before exports are credited. `max_gap` is a share of this."""
    charges = _baseline(site, params.export_limit_kw, params.curtailment)[1]
    energy = abs(charges.imports + charges.tiers)
    return energy + charges.demand + abs(charges.fixed) + charges.minimum + charges.fees


@lru_cache(maxsize=CACHED_SITES)
def _baseline(site: Site, export_limit_kw: float, curtailment: bool) -> tuple[Dispatch, Bill]:
    grid_kw = _grid_without_battery_kw(site, export_limit_kw, curtailment)
    idle_kw, empty_kwh, import_kw = np.zeros(site.steps), np.zeros(site.steps + 1), np.maximum(grid_kw, 0.0)
    flows_kw = grid_kw - site_statistics(site).net_kw, import_kw, import_kw - grid_kw
    return Dispatch(idle_kw, idle_kw, *flows_kw, empty_kwh, empty_kwh, idle_kw, site.pv_kw), _bill(
        site, grid_kw
    )


def _bill(site: Site, grid_kw: FloatArray) -> Bill:
    import_kw = np.maximum(grid_kw, 0.0)
    return meter_bill(site, import_kw, import_kw - grid_kw)


def _grid_without_battery_kw(site: Site, export_limit_kw: float, curtailment: bool) -> FloatArray:
    stats = site_statistics(site)
    limit_kw = limit_by_step_kw(site, export_limit_kw, site.prices.export_limit_kw)
    if not curtailment or (stats.lowest_per_kwh >= 0 and stats.surplus_kw <= limit_kw.min()):
        return stats.net_kw
    lowest_kw, highest_kw = grid_range_kw(
        stats.net_kw, stats.net_kw + curtailable_kw(site, curtailment), -limit_kw, math.inf
    )
    if stats.lowest_per_kwh >= 0:
        return lowest_kw
    if min(site.prices.buy_per_kwh.min(), site.prices.sell_per_kwh.min()) >= 0:
        return without_wasted_exports(site, lowest_kw, highest_kw)
    grid_kw = cheapest_grid_kw(site.prices, lowest_kw, highest_kw)
    if not site.prices.features and (stats.stepwise or (grid_kw <= np.maximum(lowest_kw, 0.0)).all()):
        return grid_kw
    if nonconvex_term(site.prices, bool(lowest_kw.min() < 0)):  # Import at a negative price always, or never.
        starts_kw = [np.minimum(grid_kw, np.maximum(lowest_kw, 0.0)), grid_kw]
        starts_kw += [lowest_kw] * site.prices.exports_can_be_wasted
        options_kw = (without_wasted_exports(site, each_kw, highest_kw) for each_kw in starts_kw)
        return min(options_kw, key=lambda option_kw: _bill(site, option_kw).total)
    return _cheapest_under_monthly_charges_kw(site, lowest_kw, highest_kw)


def _cheapest_under_monthly_charges_kw(
    site: Site, lowest_kw: FloatArray, highest_kw: FloatArray
) -> FloatArray:
    """Curtailing to import at a negative price can raise a peak or reach a tier, so this takes a solve."""
    from jobs.dispatch.lp.curve import HighsCurve
    from jobs.dispatch.lp.formulation import Formulation

    # A site whose PV is only what may still be curtailed, and whose battery is cut off.
    prices = replace(site.prices, import_limit_kw=None, export_limit_kw=None)
    rest = Site(highest_kw, highest_kw - lowest_kw, prices, site.step_h)
    params = with_defaults(import_limit_kw=max(float(highest_kw.max()), 0.0), inverter_kw=0.0)
    dispatch = HighsCurve(Formulation(Problem.of(rest, params)), {}, Search().time_limit_s).dispatch(0.0)
    return dispatch.import_kw - dispatch.export_kw
