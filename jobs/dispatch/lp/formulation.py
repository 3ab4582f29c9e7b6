"""One problem as the Pyomo model sees it: its shape, its parameters, and the dispatch of a solution."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from grids.arrays import FloatArray
from jobs.dispatch.lp.billing import monthly_terms
from jobs.dispatch.lp.model import Shape
from jobs.model.battery import Dispatch
from jobs.model.convexity import NO_STEPS, battery_binaries, meter_binaries
from jobs.model.limits import FlowLimits
from jobs.model.operation import operate, paying_curtailment_kw
from jobs.model.problem import Problem
from jobs.model.site import CACHED_SITES, Site, site_statistics

Values = Callable[[str], FloatArray]
"""A solution: the values of a variable of the model, by its name, in the solver's units."""

_TIE_BREAK = 2.0**-23
"""Extra wear, as a share of a typical price, so that of tied optima the one that discharges least wins."""

_TYPICAL_PRICE = 64
"""In the solver's units. Its tolerances are absolute, and this puts the tie-break far above them."""

_ASSUMED_LIMIT = 20
"""Times the site's highest load or PV."""

_LIMITS = (
    "least_charge_kw",
    "most_charge_kw",
    "least_discharge_kw",
    "most_discharge_kw",
    "net_kw",
    "most_curtailed_kw",
    "least_import_kw",
)


class Formulation:
    """A solver gets powers in units of `unit_kw` and prices in `unit_per_kwh`, so every site looks alike."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.site, self.limits = problem, problem.site, problem.limits
        site, limits, battery, connection = self.site, self.limits, problem.battery, problem.connection
        self.unit_kw, self.unit_per_kwh = _units(site)
        self.tie_break_per_kwh = _TIE_BREAK * _TYPICAL_PRICE * self.unit_per_kwh
        self._data = {
            **_limit_data(limits, self.unit_kw),
            **battery._asdict(),
            "wear_per_kwh": (battery.wear_per_kwh + self.tie_break_per_kwh) / self.unit_per_kwh,
            "self_discharge": 1 - battery.retention,
            "charge_efficiency": connection.charge_efficiency,
            "discharge_efficiency": connection.discharge_efficiency,
        }
        if connection.shares_inverter:
            self._data |= {
                "rectifier_loss": connection.rectifier_loss,
                "bus_pv_kw": limits.most_curtailed_kw / self.unit_kw,
                "most_curtailed_kw": problem.most_wasted_kw / self.unit_kw,
            }
        if backup := problem.backup:
            self._data |= {
                "least_capacity_kwh": problem.least_capacity_kwh / self.unit_kw,
                "backup_kwh": backup.stored_kwh[1:] / self.unit_kw,
                "reserve_share": (battery.min_soc - backup.min_soc) / (battery.max_soc - battery.min_soc),
            }
        if connection.curve:
            self._data |= _segment_data(connection.curve, site.steps, self.unit_kw)
        metered, two_way, monthly = self._is_metered(), NO_STEPS, None
        self._data |= _site_data(site, metered)
        if metered:
            import_kw, export_kw = self._exchange_kw(limits.most_charge_kw, limits.most_discharge_kw)
            self._data |= {
                "most_import_kw": import_kw / self.unit_kw,
                "most_export_kw": export_kw / self.unit_kw,
            }
            two_way = meter_binaries(site, import_kw, export_kw)
            if self._has_monthly_terms():
                monthly, data = monthly_terms(site.prices, site.step_h, bool(export_kw.any()), *_units(site))
                self._data |= data
        demand_steps = tuple(charge.steps for charge in site.prices.demand)
        tier_steps = tuple(tier.steps for tier in site.prices.tiers)
        binaries = NO_STEPS if connection.curve else battery_binaries(problem), two_way
        self.shape = Shape(
            site.steps, metered, demand_steps, tier_steps, *binaries, monthly,
            shared_inverter=connection.shares_inverter,
            segments=len(connection.curve[0]) - 1 if connection.curve else 0,
            backup=bool(backup),
        )  # fmt: skip

    @property
    def unit_cost(self) -> float:
        return self.unit_kw * self.unit_per_kwh

    @property
    def assumed_limit_kw(self) -> float:
        """Stands in for a limit on charging in the big-M values, where the scenario sets none at all."""
        return _ASSUMED_LIMIT * max(np.abs(self.site.load_kw).max(), self.site.pv_kw.max(), self.unit_kw)

    def data(self, most_kwh: float) -> dict[str, Any]:
        """The model's parameters, for capacities up to this one."""
        if not self.shape.has_binaries:
            return self._data
        charge_kw, discharge_kw = self._reachable_kw(most_kwh)
        import_kw, export_kw = self._exchange_kw(charge_kw, discharge_kw)
        data = self._data | {
            "big_charge_kw": charge_kw[self.shape.battery_binaries] / self.unit_kw,
            "big_discharge_kw": discharge_kw[self.shape.battery_binaries] / self.unit_kw,
            "big_import_kw": import_kw[self.shape.meter_binaries] / self.unit_kw,
            "big_export_kw": export_kw[self.shape.meter_binaries] / self.unit_kw,
        }
        return data | {"most_charge_kw": charge_kw / self.unit_kw} if self.assumes_limit(most_kwh) else data

    def assumes_limit(self, most_kwh: float) -> bool:
        return self.shape.has_binaries and most_kwh == math.inf == self.limits.most_charge_kw.max()

    def dispatch(self, capacity_kwh: float, solution: Values) -> Dispatch:
        """What is left of running both ways, a tie or the solver's tolerance, is netted out."""
        charge_kw, discharge_kw = (np.maximum(solution(name), 0.0) for name in ("charge", "discharge"))
        refill = max(self.problem.battery.refill_ratio, 1e-9)
        gain_kw = (charge_kw - refill * discharge_kw) * self.unit_kw
        wanted_kw = solution("curtailed") * self.unit_kw if self.shape.metered else np.zeros(self.site.steps)
        curtailed_kw = paying_curtailment_kw(self.problem, wanted_kw)
        return operate(
            self.problem, capacity_kwh, np.where(gain_kw < 0, gain_kw / refill, gain_kw), curtailed_kw
        )

    def _reachable_kw(self, capacity_kwh: float) -> tuple[FloatArray, FloatArray]:
        """Finite bounds on charge and discharge, for a battery of at most this capacity: the big-M values."""
        battery, limits = self.problem.battery, self.limits
        rate_kw = capacity_kwh / battery.fastest_h(self.site.step_h)
        if self.assumes_limit(capacity_kwh):
            rate_kw = self.assumed_limit_kw
        charge_kw = np.minimum(limits.most_charge_kw, rate_kw)
        starts_empty = battery.initial_soc == battery.min_soc
        others_kw = (np.cumsum(charge_kw) if starts_empty else charge_kw.sum()) - charge_kw
        stock_kw = np.maximum(others_kw, 0.0) / max(battery.refill_ratio, 1e-9)
        if battery.final_soc < battery.initial_soc:  # It may also spend what it starts with.
            stock_kw += min(capacity_kwh, self.assumed_limit_kw * self.site.steps) / self.site.step_h
        return charge_kw, np.minimum(np.minimum(limits.most_discharge_kw, rate_kw), stock_kw)

    def _has_monthly_terms(self) -> bool:
        return bool(self.site.prices.features)

    def _is_metered(self) -> bool:
        return bool(
            not self.problem.stats.one_price or self.limits.limits_exports or self.problem.connection.curve
        )

    def _exchange_kw(self, charge_kw: FloatArray, discharge_kw: FloatArray) -> tuple[FloatArray, FloatArray]:
        return self.problem.most_exchange_kw(charge_kw, discharge_kw)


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
        "sell_per_kwh": prices.sell_per_kwh / unit_per_kwh,
        "demand_per_kw": np.array([charge.per_kw for charge in prices.demand]) / unit_per_kwh,
        "free_kw": np.concatenate([[], *free_kw]) / unit_kw,
        "extra_per_kwh": np.array([tier.extra_per_kwh for tier in prices.tiers]) / unit_per_kwh,
        "allowance_kwh": np.array([tier.above_kwh for tier in prices.tiers]) / unit_kw,
    }


@lru_cache(maxsize=CACHED_SITES)
def _limit_data(limits: FlowLimits, unit_kw: float) -> dict[str, Any]:
    return {name: getattr(limits, name) / unit_kw for name in _LIMITS}


def _segment_data(curve: tuple[tuple[float, ...], ...], steps: int, unit_kw: float) -> dict[str, FloatArray]:
    """For each segment of each step: its range at the cells, and its AC power as a line in that."""
    ac_kw, cell_kw = np.array(curve) / unit_kw
    slope, charges, ends_kw = (
        np.diff(ac_kw) / np.diff(cell_kw),
        cell_kw[1:] > 0,
        np.abs([cell_kw[:-1], cell_kw[1:]]),
    )
    at_zero_kw = ac_kw[1:] - slope * cell_kw[1:]
    at_zero_kw[ends_kw.min(axis=0) == 0] = 0.0
    by_segment = {
        "bottom_kw": ends_kw.min(axis=0),
        "top_kw": ends_kw.max(axis=0),
        "charges": 1.0 * charges,
        "discharges": 1.0 * ~charges,
        "intake_kw": at_zero_kw * charges,
        "intake_per_kw": slope * charges,
        "output_kw": -at_zero_kw * ~charges,
        "output_per_kw": slope * ~charges,
    }
    return {name: np.tile(values, steps) for name, values in by_segment.items()}
