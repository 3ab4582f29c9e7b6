"""Which steps need a binary variable to keep the battery, or the meter, from running both ways at once."""

import numpy as np

from grids.arrays import FloatArray, IntArray
from grids.parameters import Parameters
from jobs.dispatch.lp.shape import NO_STEPS
from jobs.model.battery import refill_ratio, wear_per_kwh
from jobs.model.limits import FlowLimits
from jobs.model.site import Site, site_statistics


def battery_switches(site: Site, params: Parameters, limits: FlowLimits) -> IntArray:
    """The steps in which charging and discharging at once could earn more than its wear.

    Elsewhere, taking one kWh off the discharge and `refill_ratio` off the charge is feasible and no dearer.
    """
    loss = refill_ratio(params) / params.battery_efficiency - params.discharge_efficiency
    if loss < 0:
        price_per_kwh = _dearest_per_kwh(site)
    elif -site_statistics(site).lowest_per_kwh * loss > wear_per_kwh(params):
        price_per_kwh = np.minimum(site.prices.buy_per_kwh, site.prices.sell_per_kwh)
    else:
        return NO_STEPS
    two_way = (limits.most_charge_kw > 0) & (limits.most_discharge_kw > 0)
    return np.flatnonzero(two_way & (-price_per_kwh * loss > wear_per_kwh(params)))


def _dearest_per_kwh(site: Site) -> FloatArray:
    """The most that one more kWh of load can cost in each step."""
    prices = site.prices
    dearest = np.maximum(prices.buy_per_kwh, prices.sell_per_kwh)
    for charge in prices.demand:
        dearest[charge.steps] += charge.per_kw / site.step_h
    for tier in prices.tiers:
        dearest[tier.steps] += tier.extra_per_kwh
    return dearest


def meter_switches(site: Site, params: Parameters, limits: FlowLimits) -> IntArray:
    """The steps that sell above the buy price, and can both import and export."""
    if not site_statistics(site).sells_above_buy:
        return NO_STEPS
    import_kw, export_kw = most_exchange_kw(site, params, limits.most_charge_kw, limits.most_discharge_kw)
    dearer = site.prices.sell_per_kwh > site.prices.buy_per_kwh
    return np.flatnonzero(dearer & (import_kw > 0) & (export_kw > 0))


def most_exchange_kw(
    site: Site, params: Parameters, charge_kw: FloatArray, discharge_kw: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The most that each step can import and export, with these bounds on the battery."""
    net_kw = site_statistics(site).net_kw
    highest_kw = (
        net_kw + params.curtailment * np.maximum(site.pv_kw, 0.0) + charge_kw / params.battery_efficiency
    )
    return (
        np.clip(highest_kw, 0.0, params.import_limit_kw),
        np.clip(discharge_kw * params.discharge_efficiency - net_kw, 0.0, params.export_limit_kw),
    )


def reachable_kw(
    site: Site, params: Parameters, limits: FlowLimits, capacity_kwh: float
) -> tuple[FloatArray, FloatArray]:
    """Finite bounds on charge and discharge, for a battery of at most this capacity: the big-M values."""
    window_h = (
        site.step_h
        * max(1 - params.max_soc * params.aging_coefficient, 1e-9)
        / (params.max_soc - params.min_soc)
    )
    rate_kw = capacity_kwh / max(params.charge_time_h, window_h)
    charge_kw = np.minimum(limits.most_charge_kw, rate_kw)
    starts_empty = params.initial_soc == params.min_soc
    others_kw = (np.cumsum(charge_kw) if starts_empty else charge_kw.sum()) - charge_kw
    stock_kw = np.maximum(others_kw, 0.0) / max(refill_ratio(params), 1e-9)
    return charge_kw, np.minimum(np.minimum(limits.most_discharge_kw, rate_kw), stock_kw)
