"""A tariff as schedules and monthly rules, and its conversion to `Rates` on a timeline."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from grids.arrays import BoolArray, FloatArray
from grids.clock import Timeline, instant_text
from grids.series.sources import Source
from grids.tariffs.prices import DemandRule, Rates, TierRule
from grids.tariffs.schedule import SHAPE, Calendar, Holidays, calendar_of, days_in, step_mean, varies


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
        return calendar.look_up(self.offset) + np.where(
            calendar.look_up(self.follows), self.factor * other, 0.0
        )


@dataclass(frozen=True, eq=False)
class Demand:
    """A charge on each month's highest import within the schedule `when`, beyond `above_kw`."""

    when: BoolArray
    per_kw: float
    above_kw: float = 0.0
    daily: bool = False
    """Whether `per_kw` is due for each day of the month, not once."""


@dataclass(frozen=True)
class Tier:
    """A surcharge on a month's imports beyond `above_kwh`."""

    months: tuple[int, ...]
    """January is 0."""
    extra_per_kwh: float
    above_kwh: float
    daily: bool = False
    """Whether `above_kwh` is allowed for each day of the month, not once."""


@dataclass(frozen=True, eq=False)
class Tariff:
    name: str
    buy: Price
    sell: Price
    demand: tuple[Demand, ...] = ()
    tiers: tuple[Tier, ...] = ()
    fixed_per_month: float = 0.0
    fixed_per_day: float = 0.0
    holidays: Holidays = field(default_factory=Holidays)
    metering: tuple[tuple[str, float], ...] = ()
    """What the utility measures over a set interval, and that interval in minutes."""
    files: tuple[Path, ...] = ()
    warnings: tuple[str, ...] = ()

    def rates(self, timeline: Timeline, needed_by: str = "") -> tuple[Rates, tuple[str, ...]]:
        """The tariff for each step, with warnings. A step's values do not depend on the steps around it."""
        calendar = calendar_of(timeline, self._grain_s, self.holidays)
        split = np.any([varies(calendar.look_up(schedule)) for schedule in self._schedules()], axis=0)
        buy_per_kwh, sell_per_kwh, file_warnings = self._prices(timeline, calendar, split, needed_by)
        month_share, day_share = calendar.month_share(), calendar.day_share()
        rates = Rates(
            buy_per_kwh,
            sell_per_kwh,
            self.fixed_per_month * month_share + self.fixed_per_day * day_share,
            calendar.month[:, 0].copy(),
            month_share,
            tuple(rule for charge in self.demand for rule in _demand_rules(charge, calendar)),
            tuple(
                _tier_rule(tier, calendar, day_share if tier.daily else month_share) for tier in self.tiers
            ),
        )
        warnings = [*self._step_warnings(timeline, calendar, split), *self._holiday_warnings(calendar)]
        return rates, (*file_warnings, *(f'tariff "{self.name}": {warning}' for warning in warnings))

    def _schedules(self) -> list[NDArray[Any]]:
        prices = [self.buy.offset, self.buy.follows, self.sell.offset, self.sell.follows]
        return [*prices, *(charge.when for charge in self.demand)]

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
        return step_mean(buy), step_mean(priced(self.sell, buy)), tuple(dict.fromkeys(warnings))

    def _step_warnings(self, timeline: Timeline, calendar: Calendar, split: BoolArray) -> Iterator[str]:
        minutes = timeline.step_s / 60

        def first(steps: BoolArray) -> str:
            start = instant_text(timeline.start_s + int(steps.argmax()) * timeline.step_s, timeline.timezone)
            return f"the {minutes:g}-minute step from {start}"

        if split.any():
            demand = ", and counts towards each demand charge that it touches" if self.demand else ""
            yield (
                f"a period starts or ends inside {first(split)}. Such a step has the time-weighted mean price"
                f"{demand}. For the battery to act on the change, choose step_minutes and start so that "
                "steps begin where periods do."
            )
        if (self.demand or self.tiers) and (straddling := varies(calendar.month)).any():
            yield (
                f"a month ends inside {first(straddling)}. Demand charges and tiers count such a step in the "
                "month in which it starts. Choose step_minutes and start so that a step begins at midnight."
            )
        for what, interval in self.metering:
            if interval != minutes:
                yield (
                    f"the utility measures {what} over {interval:g} minutes, but the steps here are "
                    f"{minutes:g} minutes long. Set step_minutes = {interval:g} to match the bill."
                )

    def _holiday_warnings(self, calendar: Calendar) -> Iterator[str]:
        listed = {day.year for day in self.holidays.dates}
        years = range(1970 + int(calendar.month.min()) // 12, 1971 + int(calendar.month.max()) // 12)
        if listed and (missing := [str(year) for year in years if year not in listed]):
            yield f'holidays lists no date in {", ".join(missing)}. Add them; "12-25" means every year.'


def _demand_rules(charge: Demand, calendar: Calendar) -> list[DemandRule]:
    """Power is constant within a step, so a step that overlaps the schedule counts in full."""
    active = (calendar.look_up(charge.when) & calendar.in_first_month()).any(axis=1)
    if not charge.daily:
        return [DemandRule(active, charge.per_kw, charge.above_kw)]
    lengths = days_in(calendar.month[:, 0])
    return [DemandRule(active & (lengths == n), charge.per_kw * n, charge.above_kw) for n in range(28, 32)]


def _tier_rule(tier: Tier, calendar: Calendar, share: FloatArray) -> TierRule:
    return TierRule(
        np.isin(calendar.month[:, 0] % 12, tier.months), tier.extra_per_kwh, tier.above_kwh * share
    )
