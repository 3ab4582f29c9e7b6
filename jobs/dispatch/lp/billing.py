"""The terms of `Prices.months` as a small Pyomo model over meter readings. docs/tariffs.md has the rules.

The steps' own objective already prices each kWh at its buy or sell price, so this model adds the difference.
It is exact where `convexity.nonconvex_term` finds nothing.
"""

from collections.abc import Sequence
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from grids.arrays import FloatArray, IntArray
from grids.tariffs.billing import BilledDemand, Month, Peak
from grids.tariffs.prices import DemandCharge, EnergyTier, Prices
from jobs.dispatch.lp.compiler import compile_rows
from jobs.dispatch.lp.convexity import NO_STEPS
from jobs.dispatch.lp.model import MonthlyShape
from jobs.model.site import CACHED_SITES


class MonthlyTerms(NamedTuple):
    shape: MonthlyShape
    data: dict[str, FloatArray]
    """The parameters of the readings in the steps' model."""


class Meter:
    """Gives the monthly model its readings, and notes which rows of the steps' model must define them."""

    def __init__(self, model: Any, step_h: float) -> None:
        model.reading, model.level = pyo.VarList(starting_index=0), pyo.VarList(starting_index=0)
        self._model, self._step_h = model, step_h
        self._readings: list[tuple[IntArray, FloatArray, FloatArray]] = []
        self._windows: list[tuple[IntArray, IntArray, IntArray]] = []

    def energy(self, steps: IntArray, per_import: Any = 0.0, per_export: Any = 0.0) -> Any:
        """The sum over these steps of the kWh imported and exported, each times its weight or weights."""
        step_h = np.full(len(steps), self._step_h)
        self._readings.append((steps, step_h * per_import, step_h * per_export))
        return self._model.reading.add()

    def highest(self, peak: Peak) -> list[Any]:
        """Variables that no window's mean import exceeds, in kW: one for each of the peak's days, or one."""
        starts = np.arange(len(peak.steps)) if peak.windows is None else peak.windows
        windows_a_day = np.diff([0] if peak.days is None else peak.days, append=len(starts))
        levels = len(self._model.level) + np.repeat(np.arange(len(windows_a_day)), windows_a_day)
        self._windows.append((peak.steps, np.diff(starts, append=len(peak.steps)), levels))
        return [self._model.level.add() for _ in windows_a_day]

    def terms(self, unit_kw: float, unit_per_kwh: float) -> MonthlyTerms:
        """The finished model, in the solver's units."""
        window_steps, sizes, levels = (
            np.concatenate([NO_STEPS, *(each[part] for each in self._windows)]) for part in range(3)
        )
        per_import, per_export = (
            np.concatenate([np.empty(0), *(each[part] for each in self._readings)]) for part in (1, 2)
        )
        rows = compile_rows(self._model, unit_kw, unit_per_kwh)
        shape = MonthlyShape(tuple(each[0] for each in self._readings), window_steps, sizes, levels, rows)
        data = {
            "per_import": per_import,
            "per_export": per_export,
            "window_share": 1 / np.repeat(sizes, sizes),
        }
        return MonthlyTerms(shape, data)


@lru_cache(maxsize=CACHED_SITES)
def monthly_terms(
    prices: Prices, step_h: float, can_export: bool, unit_kw: float, unit_per_kwh: float
) -> MonthlyTerms:
    return _MonthlyBill(prices, step_h, can_export).meter.terms(unit_kw, unit_per_kwh)


class _MonthlyBill:
    """Builds the model month by month. Quantities are in kW, kWh and currency."""

    def __init__(self, prices: Prices, step_h: float, can_export: bool) -> None:
        model = self._model = pyo.ConcreteModel()
        model.amount, model.rows = pyo.VarList(bounds=(0, None)), pyo.ConstraintList()
        model.billed_peak, model.excess = (
            pyo.Var(range(len(prices.demand))),
            pyo.Var(range(len(prices.tiers))),
        )
        self.meter, self._prices, self._can_export = Meter(model, step_h), prices, can_export
        earns = (can_export and prices.sell_per_kwh.any()) or prices.buy_per_kwh.min() < 0
        self._banks = earns and "banked export credits" in prices.features
        self._peak_kw = cache(self._measured_kw)
        self._rolled_kwh: dict[int, Any] = {}
        self._credits: Any = 0.0
        self._year: list[Any] = []
        model.cost = pyo.Objective(expr=sum(self._month(month) for month in prices.months))

    def _month(self, month: Month) -> Any:
        """What the month's bill adds to the step prices."""
        prices, steps = self._prices, np.arange(month.first, month.end)
        nets = bool(month.periods) and self._can_export
        energy = self._netting(month) if nets else self._tiers(month, steps, exports=False)
        lost_earnings = self._tiers(month, steps, exports=True)
        if self._banks:
            lost_earnings += self._banking(month, steps, energy, lost_earnings)
        added = energy + lost_earnings + sum(map(self._demand_cost, month.demand))
        if "a minimum charge" not in prices.features:
            return added
        at_step_prices = self.meter.energy(steps, prices.buy_per_kwh[steps], -prices.sell_per_kwh[steps])
        cost = at_step_prices + added + month.fixed_cost
        cost += self._plain(month, prices.demand) + self._plain(month, prices.tiers)
        self._year.append(cost)
        if month.minimum_cost:
            added += self._excess(month.minimum_cost - cost)
        if month.yearly_minimum_cost:
            added += self._excess(month.yearly_minimum_cost - sum(self._year))
            self._year = []
        return added

    def _plain(self, month: Month, charges: Sequence[DemandCharge | EnergyTier]) -> Any:
        """The month's part of `Prices.demand` or `Prices.tiers`, which the steps' model prices itself."""
        model = self._model
        return sum(
            each.per_kw * model.billed_peak[j]
            if isinstance(each, DemandCharge)
            else each.extra_per_kwh * model.excess[j]
            for j, each in enumerate(charges)
            if month.first <= each.steps[0] < month.end
        )

    def _tiers(self, month: Month, steps: IntArray, *, exports: bool) -> Any:
        """What the tiers add to the cost of imports, or take off the earnings of exports."""
        tiers = [tier for tier in month.tiers if tier.exports == exports and tier.extra_per_kwh]
        if not tiers or (exports and not self._can_export):
            return 0.0
        energy_kwh = self.meter.energy(steps, float(not exports), float(exports))
        return sum(abs(tier.extra_per_kwh) * self._excess(energy_kwh - tier.above_kwh) for tier in tiers)

    def _netting(self, month: Month) -> Any:
        """A period pays for its deficit, not for its net energy, and its surplus rolls over."""
        rolled_kwh, self._rolled_kwh = self._rolled_kwh, {}
        added = total_kwh = 0.0
        for place, period in enumerate(month.periods):
            net_kwh = self.meter.energy(period.steps, 1.0, -1.0)
            deficit_kwh, surplus_kwh = self._amount(), self._amount()
            self._model.rows.add(deficit_kwh - surplus_kwh == net_kwh - rolled_kwh.get(place, 0.0))
            if period.rolls_to is not None:
                self._rolled_kwh[period.rolls_to] = self._rolled_kwh.get(period.rolls_to, 0.0) + surplus_kwh
            added, total_kwh = added + period.per_kwh * (deficit_kwh - net_kwh), total_kwh + deficit_kwh
        return added + sum(t.extra_per_kwh * self._excess(total_kwh - t.above_kwh) for t in month.tiers)

    def _banking(self, month: Month, steps: IntArray, tiers: Any, lost_earnings: Any) -> Any:
        """The earnings of exports that this month's bill does not credit. They offset energy charges only."""
        prices = self._prices
        earned = self.meter.energy(steps, per_export=prices.sell_per_kwh[steps]) - lost_earnings
        energy = (
            self.meter.energy(steps, prices.buy_per_kwh[steps]) + tiers + self._plain(month, prices.tiers)
        )
        left = self._excess(self._credits + earned - energy)
        banked, self._credits = left - self._credits, 0.0 if month.true_up else left
        return banked - left if month.true_up and prices.credits == "carried" else banked

    def _demand_cost(self, demand: BilledDemand) -> Any:
        billed_kw = self._amount()
        billed_kw.setlb(demand.minimum_kw)
        for peak, share in demand.shares:
            self._model.rows.add(share * self._peak_kw(peak) <= billed_kw)
        return sum(
            extra_per_kw * (self._excess(billed_kw - above_kw) if above_kw else billed_kw)
            for above_kw, extra_per_kw in demand.blocks
        )

    def _measured_kw(self, place: int) -> Any:
        """The mean of the n highest days is the least of t + sum of max(day - t, 0) / n over t."""
        peak = self._prices.peaks[place]
        days_kw = self.meter.highest(peak)
        if len(days_kw) == 1:
            return days_kw[0]
        threshold_kw, mean_kw = self._amount(), self._amount()
        above_kw = sum(self._excess(day_kw - threshold_kw) for day_kw in days_kw)
        self._model.rows.add(mean_kw == threshold_kw + above_kw / peak.count)
        return mean_kw

    def _excess(self, expression: Any) -> Any:
        """max(expression, 0), where the cost does not fall as that rises."""
        excess = self._amount()
        self._model.rows.add(expression <= excess)
        return excess

    def _amount(self) -> Any:
        return self._model.amount.add()
