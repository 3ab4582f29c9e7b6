"""Where a linear programme would undercut the true cost: steps that need a binary variable, and bills."""

import math
from functools import lru_cache

import numpy as np

from grids.arrays import BoolArray, FloatArray, IntArray
from grids.tariffs.billing import BillTerm, Month
from grids.tariffs.prices import Prices
from jobs.model.problem import Problem
from jobs.model.site import CACHED_SITES, Site, site_statistics

NO_STEPS: IntArray = np.empty(0, dtype=np.int64)


@lru_cache(maxsize=CACHED_SITES)
def binary_steps(problem: Problem) -> int:
    """In how many steps the battery, or the meter, has a choice that a linear programme cannot make."""
    of_meter = (
        meter_binaries(problem.site, *problem.most_exchange_kw()) if problem.stats.sells_above_buy else ()
    )
    of_curve = problem.site.steps if problem.connection.curve else 0
    return max(len(battery_binaries(problem)), len(paid_to_rectify(problem)), of_curve) + len(of_meter)


def paid_to_rectify(problem: Problem) -> IntArray:
    """The steps in which a negative price pays for what a shared inverter loses in charging from the grid."""
    if not (problem.connection.rectifier_loss and problem.stats.lowest_per_kwh < 0):
        return NO_STEPS
    limits, prices = problem.limits, problem.site.prices
    paid = (
        np.where(limits.net_kw + limits.most_curtailed_kw < 0, prices.least_per_kwh, prices.buy_per_kwh) < 0
    )
    return np.flatnonzero(paid & (limits.most_charge_kw > 0))


def nonconvex_bill(problem: Problem) -> str | None:
    """`nonconvex_term` of the problem's bill."""
    prices = problem.site.prices
    return nonconvex_term(prices, bool(problem.most_exchange_kw()[1].any())) if prices.features else None


def battery_binaries(problem: Problem) -> IntArray:
    """The steps in which charging and discharging at once could earn more than its wear.

    Elsewhere, taking one kWh off the discharge and `refill_ratio` off the charge is feasible and no dearer.
    """
    site, limits, connection, loss = problem.site, problem.limits, problem.connection, problem.round_trip_loss
    wear = problem.battery.wear_per_kwh - _spared_refill_per_kwh(problem)
    pays: BoolArray | bool = False
    gain = connection.discharge_efficiency - problem.battery.refill_ratio / connection.charge_efficiency
    if gain > 0:  # Fade lowers what is owed at the end by more than the converter loses.
        pays = _dearest_per_kwh(site) * gain * (1 + connection.rectifier_loss) > wear
    if loss >= 0 and (wear < 0 or -problem.stats.lowest_per_kwh * loss > wear):
        price_per_kwh = wasting_per_kwh(problem)
        if wear < 0:  # Energy is free where it would be curtailed, or the month's exports earn nothing more.
            spills = limits.limits_exports or site.prices.features
            price_per_kwh = np.minimum(price_per_kwh, 0.0 if spills else math.inf)
        pays = pays | (-price_per_kwh * loss > wear)
    if pays is False:
        return NO_STEPS
    return np.flatnonzero(pays & (limits.most_charge_kw > 0) & (limits.most_discharge_kw > 0))


def wasting_per_kwh(problem: Problem) -> FloatArray:
    """The least that a kWh can cost in each step if the battery wastes it.

    Wasting energy can spare the fee on an export that earns less. That is no gain where the export could be
    curtailed instead, or where a netted year cannot end in a surplus.
    """
    site, prices, battery = problem.site, problem.site.prices, problem.battery
    if prices.exports_can_be_wasted:
        net_kw = problem.limits.net_kw
        years = [month.settles for month in prices.months if month.settles]
        in_deficit = len(years) == 1 and net_kw.sum() >= 0 and battery.final_soc >= battery.initial_soc
        if in_deficit or (net_kw + problem.limits.most_curtailed_kw).min() >= -problem.stats.noise_kw:
            return np.minimum(prices.buy_per_kwh, prices.sell_per_kwh)
    return site.prices.least_per_kwh


def _spared_refill_per_kwh(problem: Problem) -> float:
    """What wearing the battery out can save: a smaller one is cheaper to fill to `final_soc`.

    `refill_ratio` allows for that by energy left in store, which self-discharge takes away.
    """
    battery = problem.battery
    leaked = 1 - battery.retention**problem.site.steps
    if not (share := leaked * (battery.final_soc - battery.min_soc) * battery.fade_rate):
        return 0.0
    return (
        share * max(float(_dearest_per_kwh(problem.site).max()), 0.0) / problem.connection.charge_efficiency
    )


def _dearest_per_kwh(site: Site) -> FloatArray:
    """The most that one more kWh of load can cost in each step."""
    prices = site.prices
    dearest = np.maximum(prices.buy_per_kwh, prices.sell_per_kwh)
    for charge in prices.demand:
        dearest[charge.steps] += charge.per_kw / site.step_h
    for tier in prices.tiers:
        dearest[tier.steps] += tier.extra_per_kwh
    for cap in (cap for month in prices.months for cap in month.caps):
        dearest[cap.steps] += cap.extra_per_kwh.max()
    # A ratchet can put the demand charges of all months on one step.
    blocks = [block for month in prices.months for demand in month.demand for block in demand.blocks]
    dearest += sum(max(extra_per_kw, 0.0) for _, extra_per_kw in blocks) / site.step_h
    return dearest + max(
        (sum(abs(t.extra_per_kwh) for t in month.tiers) for month in prices.months), default=0
    )


def meter_binaries(site: Site, most_import_kw: FloatArray, most_export_kw: FloatArray) -> IntArray:
    """The steps that sell above the buy price, and can both import and export."""
    if not site_statistics(site).sells_above_buy:
        return NO_STEPS
    dearer = site.prices.sell_per_kwh > site.prices.buy_per_kwh
    return np.flatnonzero(dearer & (most_import_kw > 0) & (most_export_kw > 0))


@lru_cache(maxsize=CACHED_SITES)
def nonconvex_term(prices: Prices, can_export: bool) -> str | None:
    """The first monthly term that `lp.billing` would price too low, in words; None if none would."""
    months = prices.months
    if any(extra < 0 for month in months for demand in month.demand for _, extra in demand.blocks):
        return "falling demand tiers"
    if BillTerm.UNEVEN_CAP in prices.features:
        return str(BillTerm.UNEVEN_CAP)
    term = next(filter(None, (_nonconvex_tier(prices, month, can_export) for month in months)), None)
    if term is None and BillTerm.NET_METERING in prices.features:
        term = _nonconvex_netting(prices, can_export)
    if term is None and BillTerm.YEARLY_NETTING in prices.features and can_export:
        term = _nonconvex_yearly_netting(prices)
    if term is None and BillTerm.MINIMUM in prices.features:
        term = nonconvex_minimum(prices, can_export)
    return term


def _nonconvex_tier(prices: Prices, month: Month, can_export: bool) -> str | None:
    tiers = [tier for tier in month.tiers if tier.extra_per_kwh and (can_export or not tier.exports)]
    for tier in tiers:
        if tier.steps is not None or tier.periods is not None:
            return "tiers that differ by period"
        if (tier.extra_per_kwh > 0) == tier.exports:
            return "rising sell tiers" if tier.exports else "falling energy tiers"
        if tier.follows_demand:
            return "tiers in kWh/kW"
    fall_per_kwh = sum(tier.extra_per_kwh for tier in tiers if tier.exports)
    if fall_per_kwh and prices.sell_per_kwh[month.first : month.end].min() + fall_per_kwh < -1e-12:
        return "sell tiers with a price below zero"
    return None


def _nonconvex_netting(prices: Prices, can_export: bool) -> str | None:
    """The rows let a period buy kWh only to roll them over, which must never pay."""
    if any(period.per_kwh < 0 for month in prices.months for period in month.periods):
        return "net metering at a price below zero"
    if not can_export:
        return None
    if prices.true_up_per_kwh and any(month.true_up for month in prices.months):
        return "net metering with a payment at the true-up"
    value_per_kwh: list[float] = []
    for month in reversed(prices.months):
        later = [0.0 if p.rolls_to is None else value_per_kwh[p.rolls_to] for p in month.periods]
        if any(value > period.per_kwh for value, period in zip(later, month.periods, strict=True)):
            return "net metering with a surplus that is worth more in a later month"
        extra_per_kwh = sum(tier.extra_per_kwh for tier in month.tiers)
        value_per_kwh = [period.per_kwh + extra_per_kwh for period in month.periods]
    return None


def _nonconvex_yearly_netting(prices: Prices) -> str | None:
    """A cheap period's surplus offsets a dear one's deficit, so its first kWh of use costs the most."""
    for periods in (month.settles for month in prices.months if month.settles):
        if len(periods) > 1:
            return "yearly netting across periods"
        if prices.true_up_per_kwh > periods[0].per_kwh:
            return "yearly netting with a surplus that earns more than the buy price"
    return None


def extra_range(month: Month, *, exports: bool = False) -> tuple[float, float]:
    """The least and the most that the month's tiers add to the price of one more kWh."""
    tiers = sorted((tier for tier in month.tiers if tier.exports == exports), key=lambda tier: tier.above_kwh)
    extras = np.array([0.0, *(tier.extra_per_kwh for tier in tiers)])
    if any(tier.follows_demand or tier.steps is not None or tier.periods is not None for tier in tiers):
        return float(extras.clip(max=0).sum()), float(extras.clip(min=0).sum())
    return float(extras.cumsum().min()), float(extras.cumsum().max())


def minimums_clash(prices: Prices) -> bool:
    """Whether there is a monthly and a yearly minimum. Both top up the same bill, so using more can pay."""
    months = prices.months
    return any(month.minimum_cost for month in months) and any(month.yearly_minimum_cost for month in months)


def nonconvex_minimum(prices: Prices, can_export: bool) -> str | None:
    """A minimum is the larger of two costs, if no month can end in credit or pass anything on."""
    months = prices.months
    if minimums_clash(prices):
        return "both a monthly and a yearly minimum charge"
    lowest_per_kwh = min(prices.buy_per_kwh[m.first : m.end].min() + extra_range(m)[0] for m in months)
    lowest_per_kwh = min(lowest_per_kwh, prices.sell_per_kwh.min() if can_export else math.inf)
    if lowest_per_kwh < 0 or any(month.fixed_cost < 0 for month in months):
        return "a minimum charge and a price below zero"
    if not (can_export and (prices.before_fees[1].any() or BillTerm.SELL_TIERS in prices.features)):
        return None
    passes_on = any(period.rolls_to is not None for month in months for period in month.periods)
    if not months[0].periods:
        passes_on = prices.credits != "expire" or not all(month.true_up for month in months[:-1])
    return "a minimum charge and export credits" if passes_on else None
