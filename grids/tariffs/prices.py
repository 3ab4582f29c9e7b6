"""A tariff as arrays: `Rates` along a whole timeline, `Prices` for one scenario's horizon."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from grids.arrays import BoolArray, FloatArray, IntArray
from grids.tariffs.billing import BilledDemand, BillTerm, Month, NetPeriod, Peak, Tier

ALL_MONTHS = tuple(range(12))
"""January is 0."""
WHOLE_YEAR_MONTHS = 11.9
"""A horizon of this many months counts as a year, as 8,760 hours of a leap year should."""


@dataclass(frozen=True, eq=False)
class DemandCharge:
    """Costs `per_kw` (>= 0) for each kW by which the highest import in `steps` exceeds `above_kw`."""

    steps: IntArray
    per_kw: float
    above_kw: float = 0.0


@dataclass(frozen=True, eq=False)
class EnergyTier:
    """Costs `extra_per_kwh` (>= 0) on top of the buy price for imports in `steps` beyond `above_kwh`."""

    steps: IntArray
    extra_per_kwh: float
    above_kwh: float


@dataclass(frozen=True, eq=False)
class Prices:
    """Everything on the bill of one horizon. Monthly amounts are already cut to its share of the month."""

    buy_per_kwh: FloatArray
    sell_per_kwh: FloatArray
    demand: tuple[DemandCharge, ...] = ()
    tiers: tuple[EnergyTier, ...] = ()
    fixed_cost: float = 0.0
    months: tuple[Month, ...] = ()
    """Empty where the fields above are the whole bill. Otherwise they cover the horizon, in order."""
    peaks: tuple[Peak, ...] = ()
    credits: str = "paid"
    """What becomes of export credits under net billing: paid, carried or expire."""
    true_up_per_kwh: float = 0.0
    """What a banked kWh earns at a true-up under net metering."""
    import_limit_kw: FloatArray | None = None
    """The tariff's own limit in each step: infinite where it sets none, and None if it never does.

    The parameter of the same name holds as well. The same goes for `export_limit_kw`.
    """
    export_limit_kw: FloatArray | None = None
    step_month: IntArray | None = field(default=None, compare=False)
    """`Rates.month`. Like `step_fixed_cost` it only lays the bill out by month, so ids leave it out."""
    step_fixed_cost: FloatArray | None = field(default=None, compare=False)

    @cached_property
    def features(self) -> tuple[BillTerm, ...]:
        """What the total depends on besides step prices, `demand`, `tiers` and `fixed_cost`.

        A screen or dispatcher that knows only those must not take a scenario that has any.
        """
        found = [feature for month in self.months for feature in month.features()]
        only_delayed = self.credits == "carried" and self.months[-1].true_up
        if self.credits != "paid" and (not only_delayed or BillTerm.MINIMUM in found):
            found.append(BillTerm.BANKED_CREDITS)
        return tuple(dict.fromkeys(found))

    @cached_property
    def billing_months(self) -> tuple[Month, ...]:
        """`months`, or where that is empty the calendar months with their fixed charges."""
        if self.months or self.step_month is None or self.step_fixed_cost is None:
            return self.months or (Month(0, len(self.buy_per_kwh), self.fixed_cost),)
        spans = _runs(self.step_month)
        return tuple(Month(span.start, span.stop, float(self.step_fixed_cost[span].sum())) for span in spans)

    def scaled(self, factor: float) -> "Prices":
        """Every charge and credit times `factor`."""
        if factor == 1:
            return self
        return replace(
            self,
            buy_per_kwh=self.buy_per_kwh * factor,
            sell_per_kwh=self.sell_per_kwh * factor,
            demand=tuple(replace(charge, per_kw=charge.per_kw * factor) for charge in self.demand),
            tiers=tuple(replace(tier, extra_per_kwh=tier.extra_per_kwh * factor) for tier in self.tiers),
            fixed_cost=self.fixed_cost * factor,
            months=tuple(month.scaled(factor) for month in self.months),
            true_up_per_kwh=self.true_up_per_kwh * factor,
            step_fixed_cost=None if self.step_fixed_cost is None else self.step_fixed_cost * factor,
        )


@dataclass(frozen=True, eq=False)
class DemandRule:
    """A monthly charge on the highest import in the active steps. A rising tier is one more rule."""

    active: BoolArray
    per_kw_month: float
    above_kw: float = 0.0


@dataclass(frozen=True, eq=False)
class TierRule:
    """A surcharge on a month's imports in the active steps, beyond an allowance."""

    active: BoolArray
    extra_per_kwh: float
    allowance_kwh: FloatArray
    """What each step, active or not, adds to its month's allowance."""


@dataclass(frozen=True, eq=False)
class BilledDemandRule:
    """What becomes a `BilledDemand` in each of `months`. Its peak is measured in the active steps."""

    active: BoolArray
    blocks: tuple[tuple[float, float], ...] = ()
    daily: bool = False
    """Whether the prices are for each day, not for the month."""
    months: tuple[int, ...] = ALL_MONTHS
    minimum_kw: float = 0.0
    window: IntArray | None = None
    """For each step, a number that the steps of one averaging window share."""
    peaks: int = 1
    ratchet_share: float = 0.0
    ratchet_previous_months: int = 0
    ratchet_months: tuple[int, ...] = ALL_MONTHS
    """Which of the previous months can set the ratchet."""


@dataclass(frozen=True, eq=False)
class BilledTierRule:
    """What becomes a `Tier` in each month that has active steps."""

    active: BoolArray
    extra_per_kwh: float
    above_kwh: float = 0.0
    above_kwh_per_kw: float = 0.0
    at_most_kwh_per_kw: float | None = None
    daily: bool = False
    """Whether the bounds are for each day, not for the month."""
    exports: bool = False


@dataclass(frozen=True, eq=False)
class BillingRules:
    """The rules that become `Prices.months`. Every array has one value for each step."""

    day: IntArray
    """The day on the site's clock in which the step starts, counted from 1970-01-01."""
    day_share: FloatArray
    demand: tuple[BilledDemandRule, ...] = ()
    tiers: tuple[BilledTierRule, ...] = ()
    tier_demand: BilledDemandRule | None = None
    period: IntArray | None = None
    """The number of the step's netting period. None under net billing, as is `next_period`."""
    next_period: IntArray | None = None
    """The number of the period that takes its surplus in the next month, or -1."""
    credits: str = "paid"
    true_up_month: int = 11
    true_up_per_kwh: float = 0.0
    minimum_per_month: float = 0.0
    minimum_per_year: float = 0.0


@dataclass(frozen=True, eq=False)
class Rates:
    """A tariff laid on a timeline. Every array has one value for each step."""

    buy_per_kwh: FloatArray
    sell_per_kwh: FloatArray
    fixed_cost: FloatArray
    month: IntArray
    """The calendar month on the site's clock in which the step starts, counted from January 1970."""
    month_share: FloatArray
    """The step's share of that month's hours."""
    demand: tuple[DemandRule, ...] = ()
    tiers: tuple[TierRule, ...] = ()
    billing: BillingRules | None = None

    def window(self, first: int, steps: int) -> Prices:
        """The prices of the horizon that covers `steps` steps from step `first`."""
        span = slice(first, first + steps)
        month, fixed_cost = self.month[span], self.fixed_cost[span]
        months = _runs(month, first) if self.demand or self.tiers or self.billing else []
        shares = [float(self.month_share[each].sum()) for each in months]
        demand, tiers = [], []
        for each, share in zip(months, shares, strict=True):
            offset = each.start - first
            for rule in self.demand:
                if len(active := np.flatnonzero(rule.active[each])):
                    demand.append(DemandCharge(active + offset, rule.per_kw_month * share, rule.above_kw))
            for tier in self.tiers:
                if len(active := np.flatnonzero(tier.active[each])):
                    allowance_kwh = float(tier.allowance_kwh[each].sum())
                    tiers.append(EnergyTier(active + offset, tier.extra_per_kwh, allowance_kwh))
        prices = Prices(
            self.buy_per_kwh[span],
            self.sell_per_kwh[span],
            tuple(demand),
            tuple(tiers),
            float(fixed_cost.sum()),
            step_month=month,
            step_fixed_cost=fixed_cost,
        )
        return _Horizon(self, self.billing, months, shares).billed(prices) if self.billing else prices


class _Horizon:
    """Cuts `BillingRules` to the months of one horizon. Months are named by their place in it."""

    def __init__(self, rates: Rates, rules: BillingRules, spans: list[slice], shares: list[float]) -> None:
        self.rates, self.rules, self.spans, self.shares = rates, rules, spans, shares
        self.first = spans[0].start
        self.of_year = [int(rates.month[span.start]) % 12 for span in spans]
        self.peaks: dict[tuple[bytes | int, ...], tuple[int, Peak]] = {}

    def billed(self, prices: Prices) -> Prices:
        rules, yearly = self.rules, self._yearly_minimums()
        true_ups = [month == rules.true_up_month for month in self.of_year]
        true_ups[-1] |= sum(self.shares) < WHOLE_YEAR_MONTHS
        months = []
        for place, span in enumerate(self.spans):
            due = [rule for rule in rules.demand if self.of_year[place] in rule.months]
            periods = self._periods(place, true_ups[place])
            tiers = tuple(self._tiers(place, periods))
            sizing = rules.tier_demand if any(tier.follows_demand for tier in tiers) else None
            month = Month(
                first=span.start - self.first,
                end=span.stop - self.first,
                fixed_cost=float(self.rates.fixed_cost[span].sum()),
                demand=tuple(d for rule in due if (d := self._demand(rule, place)).shares or d.minimum_kw),
                tiers=tiers,
                tier_demand=self._demand(sizing, place) if sizing else None,
                periods=periods,
                minimum_cost=rules.minimum_per_month * self.shares[place],
                yearly_minimum_cost=yearly[place],
                true_up=true_ups[place],
            )
            months.append(month)
        return replace(
            prices,
            months=tuple(months),
            peaks=tuple(peak for _, peak in self.peaks.values()),
            credits=rules.credits,
            true_up_per_kwh=rules.true_up_per_kwh,
        )

    def _share(self, place: int, daily: bool) -> float:
        """How many days the horizon has of a month, or how much of the month."""
        return float(self.rules.day_share[self.spans[place]].sum()) if daily else self.shares[place]

    def _yearly_minimums(self) -> list[float]:
        """Years count from the horizon's start, and a part of one bears its share."""
        minimums, months = [0.0] * len(self.spans), 0.0
        for place, share in enumerate(self.shares):
            months += share
            if months >= WHOLE_YEAR_MONTHS or place == len(self.spans) - 1:
                minimums[place], months = self.rules.minimum_per_year * months / 12, 0.0
        return minimums

    def _demand(self, rule: BilledDemandRule, place: int) -> BilledDemand:
        """A month before the horizon's start is taken to be like the same month of its first year."""
        earlier = [place - back for back in range(1, rule.ratchet_previous_months + 1)]
        setting = [each if each >= 0 else each % 12 for each in earlier]
        by_month = {
            each: rule.ratchet_share
            for each in setting
            if each < len(self.spans) and self.of_year[each] in rule.ratchet_months
        }
        peaks = [(self._peak(rule, each), share) for each, share in sorted((by_month | {place: 1.0}).items())]
        share = self._share(place, rule.daily)
        return BilledDemand(
            tuple((peak, part) for peak, part in peaks if peak is not None),
            tuple((above_kw, extra * share) for above_kw, extra in rule.blocks),
            rule.minimum_kw,
        )

    def _peak(self, rule: BilledDemandRule, place: int) -> int | None:
        """The place in `Prices.peaks` of a month's peak. Rules that measure alike share it."""
        span = self.spans[place]
        steps = np.flatnonzero(rule.active[span]) + span.start
        if not len(steps):
            return None
        windows = None if rule.window is None else _starts(rule.window[steps])
        key = (steps.tobytes(), b"" if windows is None else windows.tobytes(), rule.peaks)
        if key not in self.peaks:
            days = _starts(self.rules.day[steps if windows is None else steps[windows]])
            count = min(rule.peaks, len(days))
            peak = Peak(steps - self.first, windows, days if count > 1 else None, count)
            self.peaks[key] = len(self.peaks), peak
        return self.peaks[key][0]

    def _periods(self, place: int, true_up: bool) -> tuple[NetPeriod, ...]:
        numbers, targets, span = self.rules.period, self.rules.next_period, self.spans[place]
        if numbers is None or targets is None:
            return ()
        carries = not true_up and place + 1 < len(self.spans)
        following = np.unique(numbers[self.spans[place + 1]]).tolist() if carries else []
        periods = []
        for number in np.unique(numbers[span]):
            steps = np.flatnonzero(numbers[span] == number) + span.start
            target = targets[steps[0]]
            rolls_to = following.index(target) if target in following else None
            periods.append(NetPeriod(steps - self.first, float(self.rates.buy_per_kwh[steps[0]]), rolls_to))
        return tuple(periods)

    def _tiers(self, place: int, periods: tuple[NetPeriod, ...]) -> Iterator[Tier]:
        span = self.spans[place]
        for rule in self.rules.tiers:
            if not (active := rule.active[span]).any():
                continue
            share = self._share(place, rule.daily)
            bounds = (rule.above_kwh, rule.above_kwh_per_kw, rule.at_most_kwh_per_kw or math.inf)
            tier = Tier(rule.extra_per_kwh, bounds[0] * share, bounds[1] * share, bounds[2] * share)
            if active.all():
                yield replace(tier, exports=rule.exports)
            elif periods:
                bearing = [n for n, period in enumerate(periods) if rule.active[period.steps[0] + self.first]]
                yield replace(tier, periods=tuple(bearing))
            else:
                steps = np.flatnonzero(active) + span.start - self.first
                yield replace(tier, exports=rule.exports, steps=steps)


def _starts(values: IntArray) -> IntArray:
    """Where each run of equal values starts."""
    return np.concatenate([[0], np.flatnonzero(np.diff(values)) + 1])


def _runs(values: IntArray, offset: int = 0) -> list[slice]:
    edges = [*_starts(values).tolist(), len(values)]
    return [slice(low + offset, high + offset) for low, high in pairwise(edges)]
