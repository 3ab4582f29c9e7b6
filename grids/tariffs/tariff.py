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
from grids.clock import Timeline, instant_text
from grids.series.sources import Source
from grids.tariffs.prices import (
    ALL_MONTHS,
    BilledDemandRule,
    BilledTierRule,
    BillingRules,
    DemandRule,
    Rates,
    TierRule,
)
from grids.tariffs.schedule import ALWAYS, SHAPE, Calendar, Dates, calendar_of, days_in, step_mean, varies

USUAL_DEMAND_MINUTES = 15
_MONTH_H = 730
_ROLLOVER_MINUTES = [0, 5 * 60, 11 * 60, 17 * 60]
"""The times of a weekday at which SAM matches one month's periods with the next month's."""


@dataclass(frozen=True, eq=False)
class Price:
    """A price per kWh: `offset`, plus `factor` times another price wherever `follows` is set.

    Both arrays are schedules. The other price is `source`; a sell price without one follows the buy price.
    """

    offset: FloatArray
    follows: BoolArray = field(default_factory=lambda: np.zeros(SHAPE, dtype=bool))
    factor: float = 1.0
    source: Source | None = None

    def on(self, calendar: Calendar, other: FloatArray) -> FloatArray:
        followed = np.where(calendar.look_up(self.follows), self.factor * other, 0.0)
        return calendar.look_up(self.offset) + followed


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
            if missed := [scale for scale in scales if not low <= value * scale <= high]:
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
    credits: str = "paid"
    true_up_month: int = 11
    true_up_per_kwh: float = 0.0
    netting_minutes: float | None = None
    """The interval within which the utility nets imports and exports under net billing, if it says."""
    holidays: Dates = field(default_factory=Dates)
    eligibility: Eligibility = field(default_factory=Eligibility)
    files: tuple[Path, ...] = ()
    warnings: tuple[str, ...] = ()

    def rates(self, timeline: Timeline, needed_by: str = "") -> tuple[Rates, tuple[str, ...]]:
        """The tariff for each step, with warnings. A step's values do not depend on the steps around it."""
        calendar = calendar_of(timeline, self._grain_s, self.holidays)
        split = np.any([varies(calendar.look_up(schedule)) for schedule in self._schedules()], axis=0)
        buy_per_kwh, sell_per_kwh, file_warnings = self._prices(timeline, calendar, split, needed_by)
        month_share, day_share = calendar.month_share(), calendar.day_share()
        plain = [charge for charge in self.demand if charge.is_plain(timeline.step_s)]
        tiers = self.tiers if self.net_periods is None and all(t.is_plain for t in self.tiers) else ()
        other_demand = [charge for charge in self.demand if charge not in plain]
        rates = Rates(
            buy_per_kwh,
            sell_per_kwh,
            self.fixed_per_month * month_share + self.fixed_per_day * day_share,
            calendar.month[:, 0].copy(),
            month_share,
            tuple(rule for charge in plain for rule in _demand_rules(charge, calendar)),
            tuple(_tier_rule(t, calendar, day_share if t.bound.daily else month_share) for t in tiers),
            self._billing(timeline, calendar, other_demand, () if tiers else self.tiers),
        )
        warnings = [*self._step_warnings(timeline, calendar, split), *self._date_warnings(calendar)]
        return rates, (*file_warnings, *(f'tariff "{self.name}": {warning}' for warning in warnings))

    def horizon_warnings(self, horizon: Timeline) -> list[str]:
        """What this horizon cannot show of a tariff whose months depend on each other."""
        banks = self.net_periods is not None or self.credits != "paid"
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
            if calendar_of(last, last.step_s, Dates()).month[0, 0] % 12 != self.true_up_month:
                found.append(
                    f"the horizon does not end with the true-up in month {self.true_up_month + 1}. Banks "
                    "start empty, and what they hold at the end earns nothing. For a typical year, start "
                    f"on the first of month {(self.true_up_month + 1) % 12 + 1} or move the true_up."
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

    def _schedules(self) -> list[NDArray[Any]]:
        prices = [self.buy.offset, self.buy.follows, self.sell.offset, self.sell.follows]
        periods = [] if self.net_periods is None else [self.net_periods]
        tiers = [tier.when for tier in self.tiers if tier.by_period]
        return [*prices, *periods, *tiers, *(charge.when for charge in self.demand)]

    @cached_property
    def _grain_s(self) -> int:
        """The greatest common divisor of the times of day at which a schedule changes."""
        changes = np.any(
            [(each[..., 1:] != each[..., :-1]).any(axis=(0, 1)) for each in self._schedules()], 0
        )
        return 60 * int(np.gcd.reduce([SHAPE[-1], *(np.flatnonzero(changes) + 1)]))

    def _prices(
        self, timeline: Timeline, calendar: Calendar, split: BoolArray, needed_by: str
    ) -> tuple[FloatArray, FloatArray, tuple[str, ...]]:
        warnings: list[str] = []

        def priced(price: Price, other: FloatArray) -> FloatArray:
            if price.source is not None:
                sampled = price.source.sample(timeline, needed_by)
                warnings.extend(sampled.warnings)
                other = sampled.values[:, None]
                if split.any():
                    finer = price.source.sample(calendar.timeline, needed_by).values
                    other = np.where(split[:, None], finer.reshape(calendar.day.shape), other)
            return price.on(calendar, other)

        buy = priced(self.buy, np.zeros(1))
        if self.net_periods is not None:
            return buy[:, 0].copy(), buy[:, 0].copy(), ()
        return step_mean(buy), step_mean(priced(self.sell, buy)), tuple(dict.fromkeys(warnings))

    def _billing(
        self, timeline: Timeline, calendar: Calendar, demand: list[Demand], tiers: tuple[Surcharge, ...]
    ) -> BillingRules | None:
        minimum = self.minimum_per_month or self.minimum_per_year
        if not (demand or tiers or minimum or self.net_periods is not None or self.credits != "paid"):
            return None
        period = None if self.net_periods is None else calendar.look_up(self.net_periods)[:, 0]
        sizing = self.tier_demand if self.tiers_follow_demand else None
        return BillingRules(
            day=calendar.day[:, 0].copy(),
            day_share=calendar.day_share(),
            demand=tuple(_billed_demand_rule(charge, timeline, calendar) for charge in demand),
            tiers=tuple(
                BilledTierRule(calendar.look_up(t.when)[:, 0], t.extra_per_kwh, *t.bound, t.exports)
                for t in tiers
            ),
            tier_demand=_billed_demand_rule(sizing, timeline, calendar) if sizing else None,
            period=period,
            next_period=None if period is None else self.rollovers[calendar.month[:, 0] % 12, period],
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
            netted = self.net_periods is not None
            price = (
                "is netted in the period in which it starts" if netted else "has the time-weighted mean price"
            )
            demand = ", and counts towards each demand charge that it touches" if self.demand else ""
            yield (
                f"a period starts or ends inside {first(split)}. Such a step {price}{demand}. For the "
                "battery to act on the change, choose step_minutes and start so that steps begin where "
                "periods do."
            )
        monthly = self.demand or self.tiers or self.net_periods is not None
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
        years = range(1970 + int(calendar.month.min()) // 12, 1971 + int(calendar.month.max()) // 12)
        for key, dates in [
            ("holidays", self.holidays),
            *(("dates", c.dates) for c in self.demand if c.dates),
        ]:
            listed = {day.year for day in dates.dates}
            if listed and (missing := [str(year) for year in years if year not in listed]):
                yield f'{key} lists no date in {", ".join(missing)}. Add them; "12-25" means every year.'


def _measured_steps(when: BoolArray, dates: Dates | None, calendar: Calendar) -> BoolArray:
    """Power is constant within a step, so a step that overlaps the schedule counts in full."""
    active = calendar.look_up(when) & calendar.in_first_month()
    return (active & dates.among(calendar.day) if dates else active).any(axis=1)


def _demand_rules(charge: Demand, calendar: Calendar) -> Iterator[DemandRule]:
    active, lengths = _measured_steps(charge.when, charge.dates, calendar), days_in(calendar.month[:, 0])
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
    return TierRule(calendar.look_up(tier.when)[:, 0], tier.extra_per_kwh, tier.bound.above_kwh * share)
