"""The terms of `Prices.months` as a small Pyomo model over meter readings. docs/tariffs.md has the rules.

The steps' own objective already prices each kWh at its buy or sell price, so this model adds the difference.
Every bend in the bill is a hinge, max(x, 0), stated as `excess - shortfall = x`. The rows never price a
dispatch above its bill, and are exact where `convexity.nonconvex_term` finds nothing. Elsewhere it can pay
to raise both sides of a hinge, which `jobs.dispatch.monthly` rules out.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from grids.arrays import FloatArray, IntArray
from grids.tariffs.billing import BilledDemand, BillTerm, Month, Peak, Tier, UnevenCap
from grids.tariffs.prices import DemandCharge, EnergyTier, Prices
from jobs.dispatch.lp.compiler import compile_rows
from jobs.dispatch.lp.model import CompiledRows, MonthlyShape
from jobs.model.convexity import NO_STEPS, extra_range, minimums_clash, nonconvex_minimum
from jobs.model.site import CACHED_SITES

_MOST_COMPARED = 400
"""Up to this many steps, a demand that pays to raise is stated window by window."""


class Hinge(NamedTuple):
    """A row and its two columns, which must not both be positive."""

    row: int
    excess: int
    shortfall: int
    gain: float
    """The most that raising both by one can take off the cost, in currency. 0 where the bill is convex."""
    follows: bool
    """Whether its x is never below that of the hinge before."""


class Share(NamedTuple):
    """Four columns with `borne = beyond * part / total`, which no row states."""

    borne: int
    beyond: int
    part: int
    total: int


@dataclass(frozen=True, eq=False)
class BillRows(CompiledRows):
    """With what the rows leave out."""

    hinges: tuple[Hinge, ...]
    shares: tuple[Share, ...]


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

    def terms(self, rows: BillRows) -> MonthlyTerms:
        """The finished model, given its compiled rows."""
        window_steps, sizes, levels = (
            np.concatenate([NO_STEPS, *(each[part] for each in self._windows)]) for part in range(3)
        )
        per_import, per_export = (
            np.concatenate([np.empty(0), *(each[part] for each in self._readings)]) for part in (1, 2)
        )
        shape = MonthlyShape(tuple(each[0] for each in self._readings), window_steps, sizes, levels, rows)
        data = {
            "per_import": per_import,
            "per_export": per_export,
            "window_share": 1 / np.repeat(sizes, sizes).astype(float),
        }
        return MonthlyTerms(shape, data)


@lru_cache(maxsize=CACHED_SITES)
def monthly_terms(
    prices: Prices, step_h: float, can_export: bool, unit_kw: float, unit_per_kwh: float
) -> MonthlyTerms:
    bill = _MonthlyBill(prices, step_h, can_export)
    rows = compile_rows(bill.model, unit_kw, unit_per_kwh)
    return bill.meter.terms(BillRows(**vars(rows), hinges=tuple(bill.hinges), shares=tuple(bill.shares)))


class _MonthlyBill:
    """Builds the model month by month. Quantities are in kW, kWh and currency."""

    def __init__(self, prices: Prices, step_h: float, can_export: bool) -> None:
        model = self.model = pyo.ConcreteModel()
        model.amount = pyo.VarList(bounds=(0, None), starting_index=0)
        model.rows = pyo.ConstraintList()
        model.billed_peak = pyo.Var(range(len(prices.demand)))
        model.excess = pyo.Var(range(len(prices.tiers)))
        self.meter, self._prices, self._can_export = Meter(model, step_h), prices, can_export
        self.hinges: list[Hinge] = []
        self.shares: list[Share] = []
        buy_per_kwh, sell_per_kwh = prices.before_fees
        earns = (
            (can_export or prices.overlap_kwh is not None) and sell_per_kwh.any()
        ) or buy_per_kwh.min() < 0
        self._step_h, self._banks = step_h, earns and BillTerm.BANKED_CREDITS in prices.features
        self._floored = BillTerm.MINIMUM in prices.features and bool(nonconvex_minimum(prices, can_export))
        self._clash = minimums_clash(prices)
        self._peak_kw = cache(self._measured_kw)
        self._rolled_kwh: dict[int, Any] = {}
        self._credits: Any = 0.0
        self._bank_kwh: Any = 0.0
        self._year: list[Any] = []
        model.cost = pyo.Objective(expr=sum(self._month(month) for month in prices.months))

    def _month(self, month: Month) -> Any:
        """What the month's bill adds to the step prices."""
        prices, steps = self._prices, np.arange(month.first, month.end)
        tier_kw, paid_out = self._tier_demand_kw(month), 0.0
        if month.periods:
            added, paid_out = self._netting(month, tier_kw)
        else:
            added = tiers = self._tiers(month, tier_kw, exports=False) + sum(map(self._cap, month.caps))
            sell_tiers = self._tiers(month, tier_kw, exports=True) if self._can_export else 0.0
            added = added - sell_tiers
            if self._banks:
                banked, paid_out = self._banking(month, steps, tiers, sell_tiers)
                added = added + banked
        if month.settles:
            added = added + self._settlement(month)
        added = added + sum(map(self._demand_cost, month.demand))
        if BillTerm.MINIMUM in prices.features:
            cost = self.meter.energy(steps, prices.buy_per_kwh[steps], -prices.sell_per_kwh[steps])
            cost = cost + self._plain(month, prices.demand) + self._plain(month, prices.tiers)
            added = added + self._top_up(month, cost + added + month.fixed_cost)
        return added - paid_out

    def _top_up(self, month: Month, cost: Any) -> Any:
        """What the minimum charges add. A negative bill counts as 0."""
        counted, added = self._excess(cost, 1.0 + self._clash) if self._floored else cost, 0.0
        self._year.append(counted)
        if month.minimum_cost:
            added += self._excess(month.minimum_cost - counted)
        if month.yearly_minimum_cost:
            added += self._excess(month.yearly_minimum_cost - sum(self._year))
            self._year = []
        return added

    def _plain(self, month: Month, charges: Sequence[DemandCharge | EnergyTier]) -> Any:
        """The month's part of `Prices.demand` or `Prices.tiers`, which the steps' model prices itself."""
        model = self.model
        return sum(
            each.per_kw * model.billed_peak[j]
            if isinstance(each, DemandCharge)
            else each.extra_per_kwh * model.excess[j]
            for j, each in enumerate(charges)
            if month.first <= each.steps[0] < month.end
        )

    def _tiers(self, month: Month, tier_kw: Any, *, exports: bool) -> Any:
        """What the tiers add to the cost of imports, or to the earnings of exports.

        Over a run of steps with one extra, the energy beyond the bound is the rise in the running total's
        excess. So there is a hinge wherever the extra changes, and one at the month's end.
        """
        steps, added = np.arange(month.first, month.end), 0.0
        reading = cache(lambda a, b: self.meter.energy(steps[a:b], float(not exports), float(exports)))
        for tiers in _by_bound(month, exports):
            extra_per_kwh = np.zeros(len(steps) + 1)
            for tier in tiers:
                extra_per_kwh[(steps if tier.steps is None else tier.steps) - month.first] += (
                    tier.extra_per_kwh
                )
            over_kwh = -self._bound_kwh(tiers, tier_kw)
            for first, end in pairwise([0, *(np.flatnonzero(np.diff(extra_per_kwh)) + 1).tolist()]):
                extra = float(extra_per_kwh[first] - extra_per_kwh[end])
                gain = self._gain(-extra if exports else extra)
                beyond_kwh, short_kwh = self._hinge(over_kwh + reading(first, end), gain, follows=first > 0)
                added, over_kwh = added + extra * beyond_kwh, beyond_kwh - short_kwh
        return added

    def _cap(self, cap: UnevenCap) -> Any:
        """What a day's imports beyond a cap add, with a hinge wherever the extra changes, as in `_tiers`.

        The excess never falls, and rises by no more than the import. Saying so tightens the lower bound.
        """
        extra_per_kwh, over_kwh = np.append(cap.extra_per_kwh, 0.0), -cap.above_kwh
        added = before_kwh = 0.0
        for first, end in pairwise([0, *(np.flatnonzero(np.diff(extra_per_kwh)) + 1).tolist()]):
            extra = float(extra_per_kwh[first] - extra_per_kwh[end])
            import_kwh = self.meter.energy(cap.steps[first:end], 1.0)
            beyond_kwh, short_kwh = self._hinge(over_kwh + import_kwh, self._gain(extra), follows=first > 0)
            self._named(before_kwh + import_kwh - beyond_kwh)
            self._named(beyond_kwh - before_kwh)
            added, over_kwh, before_kwh = added + extra * beyond_kwh, beyond_kwh - short_kwh, beyond_kwh
        return added

    def _bound_kwh(self, tiers: list[Tier], tier_kw: Any) -> Any:
        """The bound that these tiers share."""
        tier, gain = tiers[0], sum(abs(each.extra_per_kwh) for each in tiers)
        if not tier.follows_demand:
            return tier.above_kwh
        bound_kwh = tier.above_kwh_per_kw * tier_kw + tier.above_kwh
        if tier.above_kwh and tier.above_kwh_per_kw:
            bound_kwh = tier.above_kwh + self._excess(tier.above_kwh_per_kw * tier_kw - tier.above_kwh, gain)
        if tier.at_most_kwh_per_kw < np.inf:
            bound_kwh = bound_kwh - self._excess(bound_kwh - tier.at_most_kwh_per_kw * tier_kw, gain)
        return bound_kwh

    def _tier_demand_kw(self, month: Month) -> Any:
        """The demand that sizes tiers in kWh/kW."""
        if not (demand := month.tier_demand):
            return 0.0
        gain = sum(
            abs(tier.extra_per_kwh)
            * max(tier.above_kwh_per_kw, np.nan_to_num(tier.at_most_kwh_per_kw, posinf=0))
            for tier in month.tiers
            if tier.follows_demand and (self._clash or (tier.extra_per_kwh > 0) != tier.exports)
        )
        return self._billed_kw(demand, gain)

    def _netting(self, month: Month, tier_kw: Any) -> tuple[Any, Any]:
        """What paying for deficits adds to paying for net energy, and what the true-up pays out."""
        rolled_kwh, self._rolled_kwh = self._rolled_kwh, {}
        added, deficits_kwh, pays = 0.0, [], self._prices.true_up_per_kwh * self._can_export
        for place, period in enumerate(month.periods):
            net_kwh = self.meter.energy(period.steps, 1.0, -1.0)
            gain = self._rolling_gain(month, place)
            deficit_kwh, surplus_kwh = self._hinge(net_kwh - rolled_kwh.get(place, 0.0), gain)
            if not self._can_export:
                surplus_kwh.setub(0.0)
            if period.rolls_to is not None:
                self._rolled_kwh[period.rolls_to] = self._rolled_kwh.get(period.rolls_to, 0.0) + surplus_kwh
            added, self._bank_kwh = added + period.per_kwh * (deficit_kwh - net_kwh), self._bank_kwh - net_kwh
            deficits_kwh.append(deficit_kwh)
        added = added + sum(
            self._netted_tiers(each, deficits_kwh, tier_kw) for each in _by_bound(month, False)
        )
        bank_kwh = self._excess(self._bank_kwh, self._gain(-pays)) if pays else 0.0
        self._bank_kwh = 0.0 if month.true_up else bank_kwh
        return added, pays * bank_kwh if month.true_up else 0.0

    def _settlement(self, month: Month) -> Any:
        """What netting over the year adds to paying for net energy at the step prices.

        Surpluses offset the dearest deficits first. So the kWh that are billed at a period's price or above
        are its net use and that of dearer periods, less the surpluses of cheaper ones. Each such amount pays
        the step down to the next price, and the last price is that of the true-up.
        """
        periods, last_per_kwh = month.settles, self._prices.true_up_per_kwh
        if not self._can_export:
            return 0.0
        firsts = [each.first for each in self._prices.months]
        nets_kwh = [
            sum(
                self.meter.energy(steps, 1.0, -1.0)
                for steps in np.split(period.steps, period.steps.searchsorted(firsts))
                if len(steps)
            )
            for period in periods
        ]
        surpluses_kwh = [
            self._excess(-net_kwh, periods[0].per_kwh - period.per_kwh)
            for period, net_kwh in zip(periods[1:], nets_kwh[1:], strict=True)
        ]
        added = sum((last_per_kwh - each.per_kwh) * kwh for each, kwh in zip(periods, nets_kwh, strict=True))
        for place, (own, lower) in enumerate(pairwise([*(each.per_kwh for each in periods), last_per_kwh])):
            billed_kwh = sum(nets_kwh[: place + 1]) - sum(surpluses_kwh[place:])
            added = added + (own - lower) * self._excess(billed_kwh, self._gain(own - lower))
        return added

    def _rolling_gain(self, month: Month, place: int) -> float:
        """The most that a period gains by paying for a kWh only to roll it over."""
        months, period = self._prices.months, month.periods[place]
        own_per_kwh = period.per_kwh + extra_range(month)[0]
        if self._floored:
            own_per_kwh = min(own_per_kwh, -(period.per_kwh + extra_range(month)[1]) * self._clash)
        later_per_kwh = 0.0
        for later in months[months.index(month) + 1 :]:
            if period.rolls_to is None:
                break
            period = later.periods[period.rolls_to]
            later_per_kwh = max(later_per_kwh, period.per_kwh + extra_range(later)[1])
        return max(later_per_kwh - own_per_kwh, 0.0)

    def _netted_tiers(self, tiers: list[Tier], deficits_kwh: list[Any], tier_kw: Any) -> Any:
        """The periods share the energy beyond the bound in proportion to their deficits."""
        extras = [
            sum(tier.extra_per_kwh for tier in tiers if tier.periods is None or place in tier.periods)
            for place in range(len(deficits_kwh))
        ]
        gain = max(self._gain(extra) for extra in extras)
        beyond_kwh = self._excess(sum(deficits_kwh) - self._bound_kwh(tiers, tier_kw), gain)
        added, least = min(extras) * beyond_kwh, min(extras)
        if least == max(extras):
            return added
        # One share states them all: that of the deficits, each weighted by its extra above the least.
        weights = [(extra - least) / (max(extras) - least) for extra in extras]
        part_kwh = self._named(sum(w * kwh for w, kwh in zip(weights, deficits_kwh, strict=True)))
        columns = self._amount(), beyond_kwh, part_kwh, self._named(sum(deficits_kwh))
        self.shares.append(Share(*(column.index() for column in columns)))
        return added + (max(extras) - least) * columns[0]

    def _banking(self, month: Month, steps: IntArray, tiers: Any, sell_tiers: Any) -> tuple[Any, Any]:
        """The earnings of exports that this month's bill does not credit, and what the true-up pays out.

        Credits offset energy charges only.
        """
        prices = self._prices
        buy_per_kwh, sell_per_kwh = (each[steps] for each in prices.before_fees)
        unspent = self.meter.energy(steps, -buy_per_kwh, sell_per_kwh)
        if prices.overlap_kwh is not None:
            unspent = unspent + float(prices.overlap_kwh[steps] @ (sell_per_kwh - buy_per_kwh))
        unspent = unspent + sell_tiers - tiers - self._plain(month, prices.tiers)
        left = self._excess(self._credits + unspent, float(self._floored) + self._clash)
        banked, self._credits = left - self._credits, 0.0 if month.true_up else left
        return banked, left if month.true_up and prices.credits == "carried" else 0.0

    def _demand_cost(self, demand: BilledDemand) -> Any:
        billed_kw = self._billed_kw(demand, self._clash * sum(abs(extra) for _, extra in demand.blocks))
        return sum(
            extra * (self._excess(billed_kw - above_kw, self._gain(extra)) if above_kw else billed_kw)
            for above_kw, extra in demand.blocks
        )

    def _billed_kw(self, demand: BilledDemand, gain: float) -> Any:
        """Where a higher demand can be cheaper, by `gain` a kW, hinges pin it to the highest window."""
        peaks = [(self._prices.peaks[place], share) for place, share in demand.shares]
        if gain and self._prices.months[-1].end <= _MOST_COMPARED and all(p.count == 1 for p, _ in peaks):
            highest_kw: Any = demand.minimum_kw
            for peak, share in peaks:
                for window in np.split(
                    peak.steps, len(peak.steps) if peak.windows is None else peak.windows[1:]
                ):
                    mean_kw = self.meter.energy(window, share / (self._step_h * len(window)))
                    highest_kw = highest_kw + self._excess(mean_kw - highest_kw, gain)
            return highest_kw
        billed_kw = self._amount()
        billed_kw.setlb(demand.minimum_kw)
        for place, share in demand.shares:
            self.model.rows.add(share * self._peak_kw(place) <= billed_kw)
        return billed_kw

    def _measured_kw(self, place: int) -> Any:
        """The mean of the n highest days is the least of t + sum of max(day - t, 0) / n over t."""
        peak = self._prices.peaks[place]
        days_kw = self.meter.highest(peak)
        if len(days_kw) == 1:
            return days_kw[0]
        threshold_kw, mean_kw = self._amount(), self._amount()
        above_kw = sum(self._excess(day_kw - threshold_kw) for day_kw in days_kw)
        self.model.rows.add(mean_kw == threshold_kw + above_kw / peak.count)
        return mean_kw

    def _gain(self, price: float) -> float:
        """Of a hinge whose excess has this price. Where minimums clash, any charge can lower the bill."""
        return abs(price) if price < 0 or self._clash else 0.0

    def _named(self, expression: Any) -> Any:
        """A column that equals an expression which is never negative."""
        excess, shortfall = self._hinge(expression, 0.0)
        shortfall.setub(0.0)
        return excess

    def _excess(self, expression: Any, gain: float = 0.0) -> Any:
        return self._hinge(expression, gain)[0]

    def _hinge(self, expression: Any, gain: float, *, follows: bool = False) -> tuple[Any, Any]:
        """max(expression, 0) and max(-expression, 0)."""
        excess, shortfall = self._amount(), self._amount()
        self.hinges.append(Hinge(len(self.model.rows), excess.index(), shortfall.index(), gain, follows))
        self.model.rows.add(excess - shortfall == expression)
        return excess, shortfall

    def _amount(self) -> Any:
        return self.model.amount.add()


def _by_bound(month: Month, exports: bool) -> list[list[Tier]]:
    """The month's tiers on imports or on exports, with those that start at one bound together."""
    found = defaultdict(list)
    for tier in month.tiers:
        if tier.exports == exports and tier.extra_per_kwh:
            found[tier.above_kwh, tier.above_kwh_per_kw, tier.at_most_kwh_per_kw].append(tier)
    return list(found.values())
