"""One scenario as the model sees it: its shape, its parameters, and the dispatch that a solution means."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from grids.arrays import FloatArray, IntArray
from grids.parameters import Parameters
from jobs.dispatch.lp.model import NO_STEPS, Shape
from jobs.model.battery import Dispatch, fade_rate, refill_ratio, wear_per_kwh
from jobs.model.limits import FlowLimits, flow_limits, most_exchange_kw
from jobs.model.site import CACHED_SITES, Site, site_statistics

_TIE_BREAK = 2.0**-23
"""Extra wear, as a share of a typical price, so that of tied optima the one that discharges least wins."""

_TYPICAL_PRICE = 64
"""In the solver's units. Its tolerances are absolute, and this puts the tie-break far above them."""


class Problem:
    """HiGHS gets powers in units of `unit_kw` and prices in `unit_per_kwh`, so every site looks alike."""

    def __init__(self, site: Site, params: Parameters) -> None:
        self._site, self._params = site, params
        self._limits = limits = flow_limits(site, params)
        self.unit_kw, self.unit_per_kwh = _units(site)
        self.tie_break_per_kwh = _TIE_BREAK * _TYPICAL_PRICE * self.unit_per_kwh
        stats = site_statistics(site)
        self.shape = Shape(
            site.steps,
            not stats.one_price or math.isfinite(params.export_limit_kw),
            tuple(charge.steps for charge in site.prices.demand),
            tuple(tier.steps for tier in site.prices.tiers),
            battery_binaries(site, params, limits),
            meter_binaries(site, params, limits),
        )
        self._data = {
            **_site_data(site, self.shape.metered),
            **_limit_data(limits, self.unit_kw),
            "wear_per_kwh": (wear_per_kwh(params) + self.tie_break_per_kwh) / self.unit_per_kwh,
            "charge_efficiency": params.battery_efficiency,
            "discharge_efficiency": params.discharge_efficiency,
            "charge_time_h": params.charge_time_h,
            "fade_rate": fade_rate(params),
            "min_soc": params.min_soc,
            "max_soc": params.max_soc,
            "initial_soc": params.initial_soc,
        }
        if self.shape.metered:
            most_kw = most_exchange_kw(site, params, limits.most_charge_kw, limits.most_discharge_kw)
            self._data["most_import_kw"], self._data["most_export_kw"] = (kw / self.unit_kw for kw in most_kw)

    def data(self, most_kwh: float) -> dict[str, Any]:
        """The model's parameters, for capacities up to this one."""
        if not self.shape.has_binaries:
            return self._data
        charge_kw, discharge_kw = reachable_kw(self._site, self._params, self._limits, most_kwh)
        import_kw, export_kw = most_exchange_kw(self._site, self._params, charge_kw, discharge_kw)
        return self._data | {
            "big_charge_kw": charge_kw[self.shape.battery_binaries] / self.unit_kw,
            "big_discharge_kw": discharge_kw[self.shape.battery_binaries] / self.unit_kw,
            "big_import_kw": import_kw[self.shape.meter_binaries] / self.unit_kw,
            "big_export_kw": export_kw[self.shape.meter_binaries] / self.unit_kw,
        }

    def dispatch(self, capacity_kwh: float, solution: Callable[[str], FloatArray]) -> Dispatch:
        """What is left of running both ways, a tie or the solver's tolerance, is netted out."""
        site, params = self._site, self._params
        charge_kw, discharge_kw = (np.maximum(solution(name), 0.0) for name in ("charge", "discharge"))
        refill = max(refill_ratio(params), 1e-9)
        gain_kw = (charge_kw - refill * discharge_kw) * self.unit_kw
        charge_kw, discharge_kw = np.maximum(gain_kw, 0.0), np.maximum(-gain_kw, 0.0) / refill
        draw_kw = charge_kw / params.battery_efficiency - discharge_kw * params.discharge_efficiency
        uncurtailed_kw = site_statistics(site).net_kw + draw_kw
        curtailed_kw = self._curtailed_kw(uncurtailed_kw, solution)
        grid_kw = uncurtailed_kw + curtailed_kw
        return Dispatch(
            charge_kw,
            discharge_kw,
            curtailed_kw,
            np.maximum(grid_kw, 0.0),
            np.maximum(-grid_kw, 0.0),
            params.initial_soc * capacity_kwh + self._running_kwh(charge_kw - discharge_kw),
            capacity_kwh - fade_rate(params) * self._running_kwh(discharge_kw),
        )

    def _curtailed_kw(self, uncurtailed_kw: FloatArray, solution: Callable[[str], FloatArray]) -> FloatArray:
        """As little as the export limit allows, unless a negative price makes more of it pay."""
        if not self.shape.metered:
            return np.zeros(self._site.steps)
        prices, params = self._site.prices, self._params
        pays = np.minimum(prices.buy_per_kwh, prices.sell_per_kwh) < 0
        wanted_kw = np.where(pays, solution("curtailed") * self.unit_kw, 0.0)
        allowed_kw = np.clip(
            wanted_kw, -params.export_limit_kw - uncurtailed_kw, params.import_limit_kw - uncurtailed_kw
        )
        return np.clip(allowed_kw, 0.0, self._limits.most_curtailed_kw)

    def _running_kwh(self, power_kw: FloatArray) -> FloatArray:
        return np.concatenate([[0.0], np.cumsum(power_kw) * self._site.step_h])


def _units(site: Site) -> tuple[float, float]:
    """Powers of two, which scale without rounding."""
    stats = site_statistics(site)
    return (
        2.0 ** round(math.log2(stats.typical_kw)),
        2.0 ** round(math.log2(stats.typical_per_kwh)) / _TYPICAL_PRICE,
    )


@lru_cache(maxsize=CACHED_SITES)
def _site_data(site: Site, metered: bool) -> dict[str, Any]:
    (unit_kw, unit_per_kwh), prices, net_kw = _units(site), site.prices, site_statistics(site).net_kw
    data = {"step_h": site.step_h, "buy_per_kwh": prices.buy_per_kwh / unit_per_kwh}
    if not metered:
        fixed_cost = prices.fixed_cost + site.step_h * float((prices.buy_per_kwh * net_kw).sum())
        return data | {"fixed_cost": fixed_cost / (unit_kw * unit_per_kwh)}
    free_kw = [np.full(len(charge.steps), charge.above_kw) for charge in prices.demand]
    return data | {
        "fixed_cost": prices.fixed_cost / (unit_kw * unit_per_kwh),
        "net_kw": net_kw / unit_kw,
        "sell_per_kwh": prices.sell_per_kwh / unit_per_kwh,
        "demand_per_kw": np.array([charge.per_kw for charge in prices.demand]) / unit_per_kwh,
        "free_kw": np.concatenate([[], *free_kw]) / unit_kw,
        "extra_per_kwh": np.array([tier.extra_per_kwh for tier in prices.tiers]) / unit_per_kwh,
        "allowance_kwh": np.array([tier.above_kwh for tier in prices.tiers]) / unit_kw,
    }


@lru_cache(maxsize=CACHED_SITES)
def _limit_data(limits: FlowLimits, unit_kw: float) -> dict[str, Any]:
    return {name: power_kw / unit_kw for name, power_kw in vars(limits).items()}


def battery_binaries(site: Site, params: Parameters, limits: FlowLimits) -> IntArray:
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


def meter_binaries(site: Site, params: Parameters, limits: FlowLimits) -> IntArray:
    """The steps that sell above the buy price, and can both import and export."""
    if not site_statistics(site).sells_above_buy:
        return NO_STEPS
    import_kw, export_kw = most_exchange_kw(site, params, limits.most_charge_kw, limits.most_discharge_kw)
    dearer = site.prices.sell_per_kwh > site.prices.buy_per_kwh
    return np.flatnonzero(dearer & (import_kw > 0) & (export_kw > 0))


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
