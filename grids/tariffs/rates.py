"""`Rates`: a tariff as arrays along a whole timeline, from which each horizon's `Prices` are cut."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from grids.arrays import BoolArray, FloatArray, IntArray
from grids.tariffs.billing import BilledDemand, Month, NetPeriod, Peak, Tier, UnevenCap
from grids.tariffs.prices import DemandCharge, EnergyTier, Prices, run_starts, runs

ALL_MONTHS = tuple(range(12))
"""January is 0."""
WHOLE_YEAR_MONTHS = 11.9
"""A horizon of this many months counts as a year, as 8,760 hours of a leap year should."""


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
class CapRule:
    """A surcharge on a day's imports in the active steps, beyond an allowance, in order of time."""

    active: BoolArray
    day: IntArray
    extra_per_kwh: FloatArray
    """Never negative in an active step."""
    allowance_kwh: FloatArray
    """What each step adds to its day's allowance."""

    def terms(self, span: slice) -> Iterator[EnergyTier | UnevenCap]:
        """A day whose surcharge only falls is a tier for each fall, over the day's steps until then."""
        active = np.flatnonzero(self.active[span])
        extras, allowances_kwh = self.extra_per_kwh[span][active], self.allowance_kwh[span][active]
        for day in runs(self.day[span][active]) if len(active) else ():
            allowance_kwh = round(float(allowances_kwh[day].sum()), 9)
            falls = [extra - later for extra, later in pairwise([*extras[day].tolist(), 0.0])]
            if min(falls) < 0:
                yield UnevenCap(active[day], extras[day], allowance_kwh)
                continue
            for end, fall in enumerate(falls, day.start + 1):
                if fall:
                    yield EnergyTier(active[day.start : end], fall, allowance_kwh, daily=True)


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
    yearly_netting: bool = False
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
    """The billing month on the site's clock in which the step starts, counted from January 1970."""
    month_share: FloatArray
    """The step's share of that month's hours."""
    demand: tuple[DemandRule, ...] = ()
    tiers: tuple[TierRule, ...] = ()
    billing: BillingRules | None = None
    caps: tuple[CapRule, ...] = ()
    import_fee_per_kwh: float = 0.0
    """As in `Prices`, the two fees are already part of the buy and the sell price."""
    export_fee_per_kwh: float = 0.0
    import_limit_kw: FloatArray | None = None
    export_limit_kw: FloatArray | None = None
    terms: tuple[str, ...] = ()

    def window(self, first: int, steps: int) -> Prices:
        """The prices of the horizon that covers `steps` steps from step `first`."""
        span = slice(first, first + steps)
        month, fixed_cost = self.month[span], self.fixed_cost[span]
        months = runs(month, first) if self.demand or self.tiers or self.billing else []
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
        capped = [term for cap in self.caps for term in cap.terms(span)]
        prices = Prices(
            self.buy_per_kwh[span],
            self.sell_per_kwh[span],
            tuple(demand),
            (*tiers, *(term for term in capped if isinstance(term, EnergyTier))),
            float(fixed_cost.sum()),
            import_fee_per_kwh=self.import_fee_per_kwh,
            export_fee_per_kwh=self.export_fee_per_kwh,
            import_limit_kw=_binding(self.import_limit_kw, span),
            export_limit_kw=_binding(self.export_limit_kw, span),
            terms=self.terms,
            step_month=month,
            step_fixed_cost=fixed_cost,
        )
        if self.billing:
            prices = _Horizon(self, self.billing, months, shares).billed(prices)
        return _with_uneven_caps(prices, [term for term in capped if isinstance(term, UnevenCap)])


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
        if rules.yearly_netting:
            # A year from within its true-up month also ends within it, and is settled only then.
            true_ups[0] &= not (true_ups[-1] and self.shares[0] < 1 - 1e-9 and len(true_ups) > 12)
            true_ups[-1] = True
        months: list[Month] = []
        year_first = 0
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
            if rules.yearly_netting and month.true_up:
                month = replace(month, settles=_periods_by_price(prices, year_first, month.end))
                year_first = month.end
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
        windows = None if rule.window is None else run_starts(rule.window[steps])
        key = (steps.tobytes(), b"" if windows is None else windows.tobytes(), rule.peaks)
        if key not in self.peaks:
            days = run_starts(self.rules.day[steps if windows is None else steps[windows]])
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
            per_kwh = float(self.rates.buy_per_kwh[steps[0]]) - self.rates.import_fee_per_kwh
            periods.append(NetPeriod(steps - self.first, per_kwh, rolls_to))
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


def _with_uneven_caps(prices: Prices, caps: list[UnevenCap]) -> Prices:
    if not caps:
        return prices
    months = (
        replace(month, caps=tuple(cap for cap in caps if month.first <= cap.steps[0] < month.end))
        for month in prices.billing_months
    )
    return replace(prices, months=tuple(months))


def _periods_by_price(prices: Prices, first: int, end: int) -> tuple[NetPeriod, ...]:
    """One period for each buy price of these steps, the dearest first."""
    per_kwh = prices.before_fees[0][first:end].round(12)
    levels = np.unique(per_kwh)[::-1].tolist()
    return tuple(NetPeriod(np.flatnonzero(per_kwh == level) + first, level) for level in levels)


def _binding(limit_kw: FloatArray | None, span: slice) -> FloatArray | None:
    return limit_kw[span] if limit_kw is not None and np.isfinite(limit_kw[span]).any() else None
