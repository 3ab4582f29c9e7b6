"""A tariff as schedules and monthly rules, and its conversion to `Rates` on a timeline."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from grids.arrays import BoolArray, FloatArray, IntArray
from grids.clock import DAY_S, Timeline, instant_text, wall_datetime
from grids.schedule import ALWAYS, SHAPE, Calendar, Dates, calendar_of, step_mean, varies
from grids.series.sources import Source
from grids.tariffs.rates import (
    ALL_MONTHS,
    BilledDemandRule,
    BilledTierRule,
    BillingRules,
    CapRule,
    DemandRule,
    Rates,
    TierRule,
)
from grids.tariffs.step_prices import DailyCap, DatedValue, NegativeHours, Price, Timetable

USUAL_DEMAND_MINUTES = 15
_MONTH_H = 730
_MARKET_MINUTES = 5
"""No market's price changes more often."""
_ROLLOVER_MINUTES = [0, 5 * 60, 11 * 60, 17 * 60]
"""The times of a weekday at which SAM matches one month's periods with the next month's."""


class Ratchet(NamedTuple):
    """Billed demand is at least `share` of the highest peak in those of the previous months that count."""

    share: float = 0.0
    previous_months: int = 0
    months: tuple[int, ...] = ALL_MONTHS


@dataclass(frozen=True, eq=False)
class Demand:
    """A monthly charge on the highest import within the schedule `when`."""

    when: BoolArray
    blocks: tuple[tuple[float, float], ...] = ()
    """Pairs of `above_kw` and what each kW beyond it adds to the price."""
    daily: bool = False
    """Whether the price is due for each day of the month, not once."""
    minimum_kw: float = 0.0
    window_minutes: float | None = None
    peaks: int = 1
    ratchet: Ratchet = field(default_factory=Ratchet)
    yearly: bool = False
    """Whether every month pays for the highest import of the last twelve."""
    dates: Dates | None = None
    """The only days on which it measures."""

    def window_s(self, step_s: int) -> int | None:
        """The length of the averaging window, if it is several whole steps."""
        window_s = round(60 * (self.window_minutes or 0))
        return window_s if window_s > step_s and window_s % step_s == 0 else None

    def is_plain(self, step_s: int) -> bool:
        """Whether `DemandRule`s can state it."""
        own_peak = not (self.minimum_kw or self.ratchet.share or self.yearly or self.window_s(step_s))
        return own_peak and self.peaks == 1 and all(extra >= 0 for _, extra in self.blocks)


class Bound(NamedTuple):
    """Where a tier starts, as in `billing.Tier`."""

    above_kwh: float = 0.0
    above_kwh_per_kw: float = 0.0
    at_most_kwh_per_kw: float | None = None
    daily: bool = False
    """Whether these are allowed for each day of the month, not once."""

    @property
    def follows_demand(self) -> bool:
        return bool(self.above_kwh_per_kw or self.at_most_kwh_per_kw)


@dataclass(frozen=True, eq=False)
class Surcharge:
    """What a tier adds to the price of a month's energy beyond its bound, within the schedule `when`."""

    when: BoolArray
    extra_per_kwh: float
    bound: Bound
    exports: bool = False

    @cached_property
    def by_period(self) -> bool:
        return bool((self.when != self.when[:, :1, :1]).any())

    @property
    def is_plain(self) -> bool:
        """Whether a `TierRule` can state it."""
        return self.extra_per_kwh >= 0 and not (self.exports or self.bound.follows_demand or self.by_period)


class Eligibility(NamedTuple):
    """The sites that a rate is meant for, by their peak demand and by their use in a month."""

    peak_kw: tuple[float, float] = (0.0, math.inf)
    monthly_kwh: tuple[float, float] = (0.0, math.inf)

    def misfits(self, load_kw: FloatArray, scales: tuple[float, float]) -> Iterator[tuple[str, str]]:
        """Each range that misses the load at its least or its greatest scale, and what the load has."""
        monthly_kwh = float(np.maximum(load_kw, 0.0).mean()) * _MONTH_H
        for (low, high), value, unit, verb in (
            (self.peak_kw, float(load_kw.max()), "kW", "peaks at"),
            (self.monthly_kwh, monthly_kwh, "kWh a month", "averages"),
        ):
            if missed := [float(scale) for scale in scales if not low <= value * scale <= high]:
                scaled = f" with load_scale = {missed[0]:g}" * (missed[0] != 1)
                yield range_text(low, high, unit), f"{verb} {value * missed[0]:,.1f} {unit}{scaled}"


def range_text(low: float, high: float, unit: str) -> str:
    if high == math.inf:
        return f"{low:,.10g} {unit} or more"
    return f"{low:,.10g} to {high:,.10g} {unit}" if low else f"up to {high:,.10g} {unit}"


@dataclass(frozen=True, eq=False)
class Tariff:
    name: str
    buy: Price
    sell: Price
    caps: tuple[DailyCap, ...] = ()
    negative_hours: NegativeHours | None = None
    import_fee_per_kwh: float = 0.0
    export_fee_per_kwh: float = 0.0
    import_limit_kw: Timetable | None = None
    export_limit_kw: Timetable | None = None
    billing_day: int = 1
    demand: tuple[Demand, ...] = ()
    tiers: tuple[Surcharge, ...] = ()
    tier_demand: Demand = field(default_factory=lambda: Demand(ALWAYS))
    """The demand that sizes tiers in kWh/kW."""
    fixed_per_month: float = 0.0
    fixed_per_day: float = 0.0
    minimum_per_month: float = 0.0
    minimum_per_year: float = 0.0
    net_periods: IntArray | None = None
    """Under net metering, the schedule of the periods within which kWh are netted."""
    yearly_netting: bool = False
    credits: str = "paid"
    true_up_month: int = 11
    true_up_per_kwh: float = 0.0
    netting_minutes: float | None = None
    """The interval within which the utility nets imports and exports under net billing, if it says."""
    holidays: Dates = field(default_factory=Dates)
    eligibility: Eligibility = field(default_factory=Eligibility)
    terms: tuple[str, ...] = ()
    """Sentences on the terms that a table of prices by month and hour does not show."""
    files: tuple[Path, ...] = ()
    warnings: tuple[str, ...] = ()

    def rates(self, timeline: Timeline, needed_by: str = "") -> tuple[Rates, tuple[str, ...]]:
        """The tariff for each step, with warnings. A step's values do not depend on the steps around it."""
        calendar = calendar_of(timeline, self._grain_s, self.holidays, self.billing_day)
        sampler = _PriceSampler(timeline, calendar, self._split_steps(calendar), needed_by)
        buy_per_kwh, sell_per_kwh, caps = self._prices(sampler)
        month_share, day_share = calendar.month_share(), calendar.day_share()
        plain = [charge for charge in self.demand if charge.is_plain(timeline.step_s)]
        tiers = self.tiers if self.net_periods is None and all(t.is_plain for t in self.tiers) else ()
        other_demand = [charge for charge in self.demand if charge not in plain]
        limits_kw = _least(self.import_limit_kw, calendar), _least(self.export_limit_kw, calendar)
        rates = Rates(
            buy_per_kwh + self.import_fee_per_kwh,
            sell_per_kwh - self.export_fee_per_kwh,
            self.fixed_per_month * month_share + self.fixed_per_day * day_share,
            calendar.month[:, 0].copy(),
            month_share,
            tuple(rule for charge in plain for rule in _demand_rules(charge, calendar)),
            tuple(_tier_rule(t, calendar, day_share if t.bound.daily else month_share) for t in tiers),
            self._billing(timeline, calendar, other_demand, () if tiers else self.tiers),
            caps,
            self.import_fee_per_kwh,
            self.export_fee_per_kwh,
            *limits_kw,
            self.terms,
        )
        warnings = [*self._step_warnings(timeline, calendar, sampler.split), *self._date_warnings(calendar)]
        return rates, (
            *dict.fromkeys(sampler.warnings),
            *(f'tariff "{self.name}": {warning}' for warning in warnings),
        )

    def horizon_warnings(self, horizon: Timeline) -> list[str]:
        """What this horizon cannot show of a tariff whose months depend on each other."""
        banks = self.is_netted or self.credits != "paid"
        hours, found = horizon.steps * horizon.step_s / 3600, []
        if hours < 8700:  # Prices counts 11.9 months as a year.
            demand = [*self.demand, *([self.tier_demand] if self.tiers_follow_demand else [])]
            effects = {
                "what is banked is settled when it ends, as at a true-up": banks,
                "peaks outside it set no ratchet and no yearly demand charge": any(
                    charge.ratchet.share or charge.yearly for charge in demand
                ),
                "it bears its share of the yearly minimum": self.minimum_per_year > 0,
            }
            if said := "; ".join(effect for effect, holds in effects.items() if holds):
                found.append(
                    f"the horizon is shorter than a billing year, so {said}. Use horizon_h = 8760 to size "
                    "a battery on this tariff."
                )
        elif banks:
            last = Timeline(horizon.end_s - horizon.step_s, horizon.step_s, 1, horizon.timezone)
            if (
                calendar_of(last, last.step_s, Dates(), self.billing_day).month[0, 0] % 12
                != self.true_up_month
            ):
                effect = "Banks start empty, and what they hold at the end earns nothing"
                if self.yearly_netting:
                    effect = "The months before and after it are netted apart"
                day = "the first" if self.billing_day == 1 else f"day {self.billing_day}"
                found.append(
                    f"the horizon does not end with the true-up in month {self.true_up_month + 1}. {effect}. "
                    f"For a typical year, start on {day} of month {(self.true_up_month + 1) % 12 + 1} or "
                    "move the true_up."
                )
        return [f'tariff "{self.name}": {warning}' for warning in found]

    @cached_property
    def rollovers(self) -> IntArray:
        """For each month and netting period, the next month's period that takes its surplus, or -1."""
        assert self.net_periods is not None
        matched = self.net_periods[:, 0, _ROLLOVER_MINUTES]
        targets = np.full((12, self.net_periods.max() + 1), -1)
        for time in reversed(range(len(_ROLLOVER_MINUTES))):
            targets[range(12), matched[:, time]] = np.roll(matched[:, time], -1)
        return targets

    @property
    def tiers_follow_demand(self) -> bool:
        return any(tier.bound.follows_demand for tier in self.tiers)

    @property
    def is_netted(self) -> bool:
        """Whether exports offset imports kWh for kWh, by the month or by the year."""
        return self.net_periods is not None or self.yearly_netting

    @property
    def _limits(self) -> tuple[Timetable | None, Timetable | None]:
        return self.import_limit_kw, self.export_limit_kw

    def _schedules(self) -> list[NDArray[Any]]:
        """Those that hold on every date."""
        prices = [self.buy.offset, self.buy.follows, self.sell.offset, self.sell.follows]
        periods = [] if self.net_periods is None else [self.net_periods]
        tiers = [tier.when for tier in self.tiers if tier.by_period]
        limits = [limit.usual for limit in self._limits if limit]
        return [*prices, *periods, *tiers, *limits, *(charge.when for charge in self.demand)]

    def _dated(self) -> list[DatedValue]:
        limits = [each for limit in self._limits if limit for each in limit.dated]
        return [*self.buy.dated, *self.sell.dated, *limits]

    def _split_steps(self, calendar: Calendar) -> BoolArray:
        """The steps within which a period starts or ends."""
        dated = [calendar.look_up(each.when) & calendar.among(each.dates) for each in self._dated()]
        return np.any([varies(each) for each in (*map(calendar.look_up, self._schedules()), *dated)], axis=0)

    @cached_property
    def _grain_s(self) -> int:
        """The greatest common divisor of the times of day at which a schedule changes."""
        schedules = [*self._schedules(), *(each.when for each in self._dated())]
        schedules += [each for cap in self.caps for each in (*cap.holds.schedules, *cap.beyond.schedules)]
        changes = np.any([(each[..., 1:] != each[..., :-1]).any(axis=(0, 1)) for each in schedules], 0)
        longest = _MARKET_MINUTES if self.negative_hours else SHAPE[-1]
        return 60 * int(np.gcd.reduce([longest, *(np.flatnonzero(changes) + 1)]))

    def _prices(self, sampler: "_PriceSampler") -> tuple[FloatArray, FloatArray, tuple[CapRule, ...]]:
        """Each step's buy and sell price before fees, and the daily caps."""
        negative = sampler.below_zero(self.negative_hours.market) if self.negative_hours else None
        finely = sampler.split if negative is None else sampler.split | varies(negative)
        buy = sampler.price(self.buy, finely)
        if self.is_netted:
            return buy[:, 0].copy(), buy[:, 0].copy(), ()
        sell = sampler.price(self.sell, finely, buy)
        if self.negative_hours and negative is not None:
            sell = np.where(negative, self.negative_hours.sell_per_kwh, sell)
        caps = tuple(
            cap.rule(sampler.timeline, sampler.calendar, sampler.price(cap.beyond, finely) - buy)
            for cap in self.caps
        )
        return step_mean(buy), step_mean(sell), caps

    def _billing(
        self, timeline: Timeline, calendar: Calendar, demand: list[Demand], tiers: tuple[Surcharge, ...]
    ) -> BillingRules | None:
        minimum = self.minimum_per_month or self.minimum_per_year
        if not (demand or tiers or minimum or self.is_netted or self.credits != "paid"):
            return None
        period = None if self.net_periods is None else calendar.look_up(self.net_periods)[:, 0]
        sizing = self.tier_demand if self.tiers_follow_demand else None
        return BillingRules(
            day=calendar.day[:, 0].copy(),
            day_share=calendar.day_share(),
            demand=tuple(_billed_demand_rule(charge, timeline, calendar) for charge in demand),
            tiers=tuple(
                BilledTierRule(_tier_steps(t, calendar), t.extra_per_kwh, *t.bound, t.exports) for t in tiers
            ),
            tier_demand=_billed_demand_rule(sizing, timeline, calendar) if sizing else None,
            period=period,
            next_period=None if period is None else self.rollovers[calendar.month_of_year[:, 0], period],
            yearly_netting=self.yearly_netting,
            credits=self.credits,
            true_up_month=self.true_up_month,
            true_up_per_kwh=self.true_up_per_kwh,
            minimum_per_month=self.minimum_per_month,
            minimum_per_year=self.minimum_per_year,
        )

    def _step_warnings(self, timeline: Timeline, calendar: Calendar, split: BoolArray) -> Iterator[str]:
        minutes = timeline.step_s / 60

        def first(steps: BoolArray) -> str:
            start = instant_text(timeline.start_s + int(steps.argmax()) * timeline.step_s, timeline.timezone)
            return f"the {minutes:g}-minute step from {start}"

        if split.any():
            price = "has the time-weighted mean price"
            if self.is_netted:
                price = "is netted in the period in which it starts"
            price += ", has the lowest of its limits" * any(self._limits)
            demand = ", and counts towards each demand charge that it touches" if self.demand else ""
            yield (
                f"a period starts or ends inside {first(split)}. Such a step {price}{demand}. For the "
                "battery to act on the change, choose step_minutes and start so that steps begin where "
                "periods do."
            )
        monthly = self.demand or self.tiers or self.is_netted
        if monthly and (straddling := varies(calendar.month)).any():
            yield (
                f"a month ends inside {first(straddling)}. Monthly charges count such a step in the month in "
                "which it starts. Choose step_minutes and start so that a step begins at midnight."
            )
        unmet = {("demand", c.window_minutes) for c in self.demand if not c.window_s(timeline.step_s)}
        for what, interval in sorted({*unmet, ("net exports", self.netting_minutes)}, key=str):
            if interval not in (None, minutes):
                yield (
                    f"the utility measures {what} over {interval:g} minutes, but the steps here are "
                    f"{minutes:g} minutes long. Set step_minutes = {interval:g} to match the bill."
                )
        if ("demand", None) in unmet and minutes < USUAL_DEMAND_MINUTES:
            yield (
                f"demand is billed on {minutes:g}-minute peaks, but utilities mostly average over 15 minutes "
                "or more. State the utility's interval, such as window_minutes = 15."
            )

    def _date_warnings(self, calendar: Calendar) -> Iterator[str]:
        first, last = (wall_datetime(day * DAY_S).year for day in (calendar.day.min(), calendar.day.max()))
        years, events = range(first, last + 1), [each.dates for each in self._dated()]
        for key, dates in [
            ("holidays", self.holidays),
            *(("dates", c.dates) for c in self.demand if c.dates),
            ("periods: dates", Dates(tuple(day for each in events for day in each.dates))),
        ]:
            listed = {day.year for day in dates.dates}
            if listed and (missing := [str(year) for year in years if year not in listed]):
                yield f'{key} lists no date in {", ".join(missing)}. Add them; "12-25" means every year.'


@dataclass(frozen=True, eq=False)
class _PriceSampler:
    """Lays prices on the substeps of a calendar, and collects the warnings of their files."""

    timeline: Timeline
    calendar: Calendar
    split: BoolArray
    needed_by: str
    warnings: list[str] = field(default_factory=list)

    def price(self, price: Price, finely: BoolArray, other: FloatArray | None = None) -> FloatArray:
        """A file gives each step its mean, but the steps in `finely` one value for each substep."""
        if price.source is not None:
            sampled = price.source.sample(self.timeline, self.needed_by)
            self.warnings.extend(sampled.warnings)
            other = sampled.values[:, None]
            if finely.any():
                finer = price.source.sample(self.calendar.timeline, self.needed_by).values
                other = np.where(finely[:, None], finer.reshape(self.calendar.day.shape), other)
        return price.on(self.calendar, np.zeros(1) if other is None else other)

    def below_zero(self, market: Source) -> BoolArray:
        sampled = market.sample(self.calendar.timeline, self.needed_by)
        self.warnings.extend(sampled.warnings)
        return sampled.values.reshape(self.calendar.day.shape) < 0


def _least(limit_kw: Timetable | None, calendar: Calendar) -> FloatArray | None:
    """Power is constant within a step, so a step must keep to the lowest limit that it touches."""
    return None if limit_kw is None else limit_kw.on(calendar).min(axis=1)


def _measured_steps(when: BoolArray, dates: Dates | None, calendar: Calendar) -> BoolArray:
    """Power is constant within a step, so a step that overlaps the schedule counts in full."""
    active = calendar.look_up_by_bill(when) & calendar.in_first_month()
    return (active & calendar.among(dates) if dates else active).any(axis=1)


def _demand_rules(charge: Demand, calendar: Calendar) -> Iterator[DemandRule]:
    active, lengths = _measured_steps(charge.when, charge.dates, calendar), calendar.month_days()
    for above_kw, per_kw in charge.blocks:
        if charge.daily:
            yield from (DemandRule(active & (lengths == n), per_kw * n, above_kw) for n in range(28, 32))
        else:
            yield DemandRule(active, per_kw, above_kw)


def _billed_demand_rule(charge: Demand, timeline: Timeline, calendar: Calendar) -> BilledDemandRule:
    """A month in which the charge is not due can still set its ratchet."""
    when = np.broadcast_to(charge.when.any(axis=0), SHAPE) if charge.ratchet.share else charge.when
    ratchet = Ratchet(1.0, 11) if charge.yearly else charge.ratchet
    window_s = charge.window_s(timeline.step_s)
    return BilledDemandRule(
        _measured_steps(when, charge.dates, calendar),
        charge.blocks,
        charge.daily,
        ALL_MONTHS if charge.yearly else tuple(np.flatnonzero(charge.when.any(axis=(1, 2))).tolist()),
        charge.minimum_kw,
        timeline.edges_s()[:-1] - timeline.wall_starts_s() % window_s if window_s else None,
        charge.peaks,
        *ratchet,
    )


def _tier_rule(tier: Surcharge, calendar: Calendar, share: FloatArray) -> TierRule:
    return TierRule(_tier_steps(tier, calendar), tier.extra_per_kwh, tier.bound.above_kwh * share)


def _tier_steps(tier: Surcharge, calendar: Calendar) -> BoolArray:
    """A tier of certain hours goes with the prices of its dates, and any other with the billing month."""
    return (calendar.look_up if tier.by_period else calendar.look_up_by_bill)(tier.when)[:, 0]
