"""Series that belong to no one date: a typical year, or a day that repeats."""

from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property

import numpy as np

from grids.clock import DAY_S, HOUR_S, Offsets
from grids.readers.series import Series

_EPOCH = date(1970, 1, 1)
_EPOCH_WEEKDAY = _EPOCH.weekday()

_CLEAR_RATIO = 8  # of the variance between groups of days to that within them; about 1 by chance


@dataclass(frozen=True, eq=False)
class Typical:
    """Whole days that stand in for the days of any year."""

    series: Series
    """In wall seconds, from one midnight to another; either one day, or one of each day of the year."""
    timezone: str | None
    """The clock on which those days run."""
    first_weekday: int | None = None
    """Of the first day, from 0 for Monday, where weekdays are to be kept."""

    def laid_on(self, first_s: int, end_s: int) -> Series:
        """The series between two instants."""
        parts = []
        for low, high, offset_s in Offsets.of_zone(self.timezone, first_s, end_s).stretches(first_s, end_s):
            days = range((low + offset_s) // DAY_S, (high + offset_s - 1) // DAY_S + 1)
            parts.append(
                Series.joined([self._day(day) for day in days]).shifted(-offset_s).between(low, high)
            )
        return Series.joined(parts)

    def _day(self, day: int) -> Series:
        own_s = self.series.first_s + self._stand_in(day) * DAY_S
        return self.series.between(own_s, own_s + DAY_S).shifted(day * DAY_S - own_s)

    def _stand_in(self, day: int) -> int:
        """Which of our days has this date, or else is the nearest to it that has this weekday."""
        days = len(self._positions)
        if days == 1:
            return 0
        wanted = _EPOCH + timedelta(days=day)
        position = self._positions.get((wanted.month, wanted.day))
        if position is None:  # 29 February, or the one date that 365 days around it leave out
            before = wanted - timedelta(days=1)
            position = self._positions.get((before.month, before.day), 0)
        if self.first_weekday is None:
            return position
        position += (day + _EPOCH_WEEKDAY - self.first_weekday - position + 3) % 7 - 3
        return position + 7 if position < 0 else position - 7 if position >= days else position

    @cached_property
    def _positions(self) -> dict[tuple[int, int], int]:
        days = range(self.series.first_s // DAY_S, self.series.end_s // DAY_S)
        dates = (_EPOCH + timedelta(days=day) for day in days)
        return {(when.month, when.day): position for position, when in enumerate(dates)}


def first_weekday(year: Series) -> int | None:
    """Of the first day, from 0 for Monday; None where no days of the week stand out.

    The two neighbouring days that differ most from the other five are Saturday and Sunday. If one day alone
    differs more, it is Sunday.
    """
    weeks = (year.end_s - year.first_s) // (7 * DAY_S)
    hours = year.means_and_peaks(year.first_s + HOUR_S * np.arange(weeks * 168 + 1))[0].reshape(weeks, 7, 24)
    hours = hours[~np.isnan(hours).any(axis=(1, 2))]
    if len(hours) < 4:
        return None
    hours = hours - hours.mean(axis=1, keepdims=True)  # takes out the seasons
    days = hours.mean(axis=0)
    groups = [[sunday - 1, sunday] for sunday in range(7)] + [[sunday] for sunday in range(7)]
    between = [(days[group].sum(axis=0) ** 2).sum() * 7 / (len(group) * (7 - len(group))) for group in groups]
    within = ((hours - days) ** 2).mean(axis=(0, 1)).sum()
    if len(hours) * max(between) <= _CLEAR_RATIO * within + 1e-12 * np.nanmax(year.values**2):
        return None
    return (6 - groups[int(np.argmax(between))][-1]) % 7
