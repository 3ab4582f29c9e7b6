"""What a kWh costs and earns at each moment, and the terms that change it: daily caps and negative prices."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from grids.arrays import BoolArray, FloatArray
from grids.clock import DAY_S, Timeline, instant_text
from grids.errors import InputError
from grids.schedule import SHAPE, Calendar, Dates, step_mean, varies
from grids.series.sources import Source
from grids.tariffs.rates import CapRule


class DatedValue(NamedTuple):
    """A value that holds within the schedule `when`, on these dates only."""

    when: BoolArray
    dates: Dates
    value: float


@dataclass(frozen=True, eq=False)
class Timetable:
    """A number for every moment: a schedule, and exceptions to it, of which later ones win."""

    usual: FloatArray
    dated: tuple[DatedValue, ...] = ()

    @property
    def schedules(self) -> list[FloatArray | BoolArray]:
        return [self.usual, *(each.when for each in self.dated)]

    def on(self, calendar: Calendar) -> FloatArray:
        values = calendar.look_up(self.usual)
        for when, dates, value in self.dated:
            values[calendar.look_up(when) & calendar.among(dates)] = value
        return values


@dataclass(frozen=True, eq=False)
class Price:
    """A price per kWh: `stated` times `factor`, plus `adder`.

    Where `stated` is NaN, another price stands in for it. That is `source`; a sell price without one follows
    the buy price.
    """

    stated: Timetable
    adder: Timetable = field(default_factory=lambda: Timetable(np.broadcast_to(0.0, SHAPE)))
    factor: float = 1.0
    source: Source | None = None

    @cached_property
    def follows(self) -> BoolArray:
        """The schedule of the times at which it follows the other price, dates aside."""
        return np.isnan(self.stated.usual)

    @cached_property
    def offset(self) -> FloatArray:
        """The schedule of the price, dates aside, if the other price were 0."""
        return np.where(self.follows, 0.0, self.stated.usual) * self.factor + self.adder.usual

    @property
    def dated(self) -> tuple[DatedValue, ...]:
        return self.stated.dated + self.adder.dated

    @property
    def schedules(self) -> list[FloatArray | BoolArray]:
        return [self.offset, self.follows, *(each.when for each in self.dated)]

    def on(self, calendar: Calendar, other: FloatArray) -> FloatArray:
        stated = self.stated.on(calendar)
        return np.where(np.isnan(stated), other, stated) * self.factor + self.adder.on(calendar)


class NegativeHours(NamedTuple):
    """What exports earn while the price of a market is below zero."""

    market: Source
    sell_per_kwh: float


@dataclass(frozen=True, eq=False)
class DailyCap:
    """A period whose buy price holds for only so many kWh a day."""

    where: str
    """How messages name the period."""
    holds: Timetable
    """1 where the period sets the price, and 0 elsewhere."""
    kwh_per_day: float
    beyond: Price
    """The buy price that would hold without the period."""

    def rule(self, steps: Timeline, calendar: Calendar, extra_per_kwh: FloatArray) -> CapRule:
        """`extra_per_kwh` is `beyond` less the buy price, in each substep of the calendar."""
        holds, day = self.holds.on(calendar), calendar.day[:, 0].copy()
        active, extra_per_kwh = holds[:, 0] > 0, step_mean(extra_per_kwh).round(12)
        if (split := varies(holds) | (active & varies(calendar.day))).any():
            start = instant_text(steps.start_s + int(split.argmax()) * steps.step_s, steps.timezone)
            raise InputError(
                f"{self.where} has up_to_kwh_per_day, but the period or its day starts or ends inside the "
                f"{steps.step_s // 60}-minute step from {start}. Choose step_minutes and start so that steps "
                "begin where it does."
            )
        if (falls := active & (extra_per_kwh < 0)).any():
            start = instant_text(steps.start_s + int(falls.argmax()) * steps.step_s, steps.timezone)
            raise InputError(
                f"{self.where} has up_to_kwh_per_day, but at {start} the price beyond the cap is lower than "
                "within it. Only cheap hours can be capped. For a price that falls with use, write "
                "tiers = [{ above_kwh_per_day = ..., buy_adder = ... }]."
            )
        allowance_kwh = active * self.kwh_per_day * steps.step_s / self._seconds_a_day(calendar)
        return CapRule(active, day, extra_per_kwh, allowance_kwh)

    def _seconds_a_day(self, calendar: Calendar) -> FloatArray:
        """For each step, how long the period lasts on its day, also beyond the calendar's ends."""
        whole = calendar.widened(2 * DAY_S)
        first = whole.day.min()
        substeps = np.bincount((whole.day - first).ravel(), self.holds.on(whole).ravel())
        return np.maximum(substeps[calendar.day[:, 0] - first], 1) * calendar.timeline.step_s
