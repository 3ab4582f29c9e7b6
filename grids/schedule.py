"""When a price or charge applies: hours, days, months and holidays, and the calendar of a timeline.

A *schedule* is an array with one value for each month, kind of day and minute of the day on the site's clock.
The kinds of day are Monday to Sunday, then holidays.
"""

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from grids.arrays import BoolArray, FloatArray, IntArray
from grids.clock import DAY_S, Timeline, instant_s, wall_datetime
from grids.errors import suggestion
from grids.sections import Section

HOLIDAY = 7
DAY_MINUTES = 1440
SHAPE = (12, HOLIDAY + 1, DAY_MINUTES)
ALWAYS = np.broadcast_to(True, SHAPE)
WHEN_KEYS = ("hours", "days", "months")

_HOURS = re.compile(r"\s*(\d{1,2})(?::([0-5]\d))?\s*[-–]\s*(\d{1,2})(?::([0-5]\d))?\s*")
_PLACE = re.compile(r"[A-Za-z]{2,3}(-.+)?")
_WEEK = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
DAY_NAMES = {
    "all": range(HOLIDAY + 1),
    "weekdays": range(5),
    "weekends": (5, 6, HOLIDAY),
    "holidays": (HOLIDAY,),
    **{name[:length]: (day,) for day, name in enumerate(_WEEK) for length in (3, None)},
    "sun": (6, HOLIDAY),
    "sunday": (6, HOLIDAY),
}
_NERC_HOLIDAYS = ((1, 1, None), (5, 25, 0), (7, 4, None), (9, 1, 0), (11, 22, 3), (12, 25, None))
UTILITY_HOLIDAYS = {
    "NERC": _NERC_HOLIDAYS,
    "US-CA-utilities": (*_NERC_HOLIDAYS, (2, 15, 0), (11, 11, None)),
}
"""The off-peak days of U.S. utilities: a month, a day, and the weekday (Monday is 0) that is next from then.

NERC's six are New Year's Day, Memorial Day, Independence Day, Labor Day, Thanksgiving and Christmas. PG&E and
SDG&E add Presidents' Day and Veterans Day. A fixed date that falls on a Sunday adds the Monday after it.
"""
_CLOCK_GRAIN_S = 900
"""Offsets from UTC, and the moments at which they change, are whole quarters of an hour."""
_EPOCH_WEEKDAY = 3


@dataclass(frozen=True)
class Dates:
    """A set of days, such as a tariff's holidays."""

    dates: tuple[date, ...] = ()
    yearly: tuple[tuple[int, int], ...] = ()
    """Month and day."""
    places: tuple[tuple[str, str | None], ...] = ()
    """Country and region whose public holidays belong to it, by the `holidays` package."""
    utilities: tuple[str, ...] = ()
    """Keys of `UTILITY_HOLIDAYS`."""

    def among(self, days: IntArray) -> BoolArray:
        """Which of these days, counted from 1970-01-01, belong to it."""
        found = np.isin(days, np.array(self.dates, dtype="datetime64[D]").astype(np.int64))
        dates, weekdays = days.astype("datetime64[D]"), (days + _EPOCH_WEEKDAY) % 7
        months = dates.astype("datetime64[M]")
        month_of, day_of = months.astype(np.int64) % 12 + 1, (dates - months).astype(np.int64) + 1
        for month, day in self.yearly:
            found |= (month_of == month) & (day_of == day)
        for month, day, weekday in (rule for name in self.utilities for rule in UTILITY_HOLIDAYS[name]):
            if weekday is None:
                found |= (month_of == month) & ((day_of == day) | ((day_of == day + 1) & (weekdays == 0)))
            else:
                found |= (month_of == month) & (day <= day_of) & (day_of < day + 7) & (weekdays == weekday)
        for country, region in self.places:
            import holidays

            years = (np.unique(dates.astype("datetime64[Y]")).astype(int) + 1970).tolist()
            public = holidays.country_holidays(country, region, years)
            found |= np.isin(dates, np.array(list(public), dtype="datetime64[D]"))
        return found


def by_hour(weekday: NDArray[Any], weekend: NDArray[Any]) -> NDArray[Any]:
    """The schedule of two tables of 12 months by 24 hours. Holidays take the weekend's."""
    return np.stack([weekday if day < 5 else weekend for day in range(SHAPE[1])], axis=1).repeat(60, axis=2)


def read_when(section: Section, holidays: Dates) -> BoolArray:
    """The schedule of the moments that match `hours`, `days` and `months` all at once."""
    months, days, minutes = read_months(section), _days(section, holidays), _minutes(section)
    return months[:, None, None] & days[None, :, None] & minutes[None, None, :]


def read_dates(section: Section, key: str) -> Dates:
    """The days under `key`: dates, "MM-DD" for every year, and the holidays of countries or utilities."""
    written, names = _listed(section.table.get(key, [])), {name.casefold(): name for name in UTILITY_HOLIDAYS}
    found = [value for value in written if str(value).casefold() not in names]
    places = [v for v in found if isinstance(v, Mapping) or (isinstance(v, str) and _PLACE.fullmatch(v))]
    days = [_date(section, key, value) for value in found if value not in places]
    return Dates(
        tuple(day for day in days if isinstance(day, date)),
        tuple(day for day in days if isinstance(day, tuple)),
        tuple(_place(section, key, value) for value in places),
        tuple(names[str(value).casefold()] for value in written if value not in found),
    )


def read_only_dates(section: Section) -> Dates | None:
    """The days under `dates`, to which an entry is confined. None where it holds on all."""
    if section.table.get("dates") == []:
        raise section.error("dates = [] matches nothing. Leave the key out to match all dates.")
    return read_dates(section, "dates") if "dates" in section else None


def holiday_warnings(section: Section, holidays: Dates) -> Iterator[str]:
    """U.S. utilities keep fewer holidays than their state or the federal government."""
    for code in ("-".join(filter(None, place)) for place in holidays.places if place[0] == "US"):
        yield (
            f'{section.where} has holidays = "{code}": those are public holidays, and most U.S. utilities '
            'keep fewer. Check the rate sheet. "NERC" gives the usual six (New Year\'s Day, Memorial Day, '
            'Independence Day, Labor Day, Thanksgiving, Christmas), and "US-CA-utilities" adds Presidents\' '
            "Day and Veterans Day, as PG&E does."
        )


def _date(section: Section, key: str, value: Any) -> date | tuple[int, int]:
    if isinstance(value, date) and not isinstance(value, datetime):
        return value
    if isinstance(value, str):
        with suppress(ValueError):
            if re.fullmatch(r"\d\d-\d\d", value):
                in_leap_year = date.fromisoformat(f"2000-{value}")
                return in_leap_year.month, in_leap_year.day
            return date.fromisoformat(value)
    raise section.error(
        f'{key} has "{value}", which is not a date. Write 2025-12-25, "12-25" for every year, the code '
        'of a country or region, such as "DE-BY", or "NERC" for the usual holidays of U.S. utilities.'
    )


def _place(section: Section, key: str, value: str | Mapping[str, Any]) -> tuple[str, str | None]:
    """The codes of a country and its region, from "DE-BY" or { country = "DE", region = "BY" }."""
    import holidays

    if isinstance(value, str):
        value = dict(zip(("country", "region"), value.split("-", 1), strict=False))
    table = Section(value, f"{section.where} {key}", section.folder)
    table.only(["country", "region"])
    country, region = (table.text("country") or "").upper(), table.text("region")
    try:
        known = holidays.country_holidays(country if country.isalpha() else "?")
    except NotImplementedError:
        raise table.error(
            f'has the country "{country}", which is not known. Give its ISO 3166 code, such as "US" or "DE".'
        ) from None
    if region is None:
        return country, None
    codes = {code: code for code in known.subdivisions} | dict(known.subdivisions_aliases)
    for name, code in codes.items():
        if name.casefold() == region.casefold():
            return country, code
    hint = suggestion(region, known.subdivisions) if codes else "It has none."
    raise table.error(f'has the region "{region}", which is not known in {country}. {hint}')


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _choices(section: Section, key: str, default: Any) -> list[Any]:
    values = _listed(section.table.get(key, default))
    if not values:
        raise section.error(f"{key} = [] matches nothing. Leave the key out to match all {key}.")
    return values


def read_months(section: Section) -> BoolArray:
    chosen = np.zeros(12, dtype=bool)
    for month in _choices(section, "months", list(range(1, 13))):
        if type(month) is not int or not 1 <= month <= 12:
            raise section.error(
                f"months has {month!r}. List numbers from 1 to 12, such as months = [6, 7, 8]."
            )
        chosen[month - 1] = True
    return chosen


def _days(section: Section, holidays: Dates) -> BoolArray:
    chosen = np.zeros(HOLIDAY + 1, dtype=bool)
    for written in _choices(section, "days", "all"):
        name = str(written).strip().casefold()
        if name not in DAY_NAMES:
            hint = suggestion(name, [known for known in DAY_NAMES if known not in _WEEK])
            raise section.error(f'days has "{written}", which is not known. {hint}')
        if name == "holidays" and holidays == Dates():
            raise section.error(
                'has days = "holidays", but the tariff lists none. Add holidays = [...] to it.'
            )
        chosen[list(DAY_NAMES[name])] = True
    return chosen


def _minutes(section: Section) -> BoolArray:
    chosen = np.zeros(DAY_MINUTES, dtype=bool)
    for written in _choices(section, "hours", "00:00-24:00"):
        first, end = _span(section, written)
        if first < end:
            chosen[first:end] = True
        else:
            chosen[first:] = chosen[:end] = True
    return chosen


def _span(section: Section, written: Any) -> tuple[int, int]:
    """The first minute of a range of hours, and the minute after its last."""
    cure = 'Write a range on the 24-hour clock, such as "16:00-21:00" or "22:00-06:00".'
    match = _HOURS.fullmatch(written) if isinstance(written, str) else None
    if not match:
        raise section.error(f'hours has "{written}", which is not a range of hours. {cure}')
    first, end = (int(match[group]) * 60 + int(match[group + 1] or 0) for group in (1, 3))
    if max(first, end) > DAY_MINUTES:
        raise section.error(f'hours has "{written}", but the day ends at 24:00. {cure}')
    if first % DAY_MINUTES == end:
        raise section.error(
            f'hours has "{written}", which ends as it starts. Leave hours out for the whole day.'
        )
    if end % 30 == 29 and first % 5 == 0:
        meant = f"{first // 60:02}:{first % 60:02}-{(end + 1) // 60:02}:{(end + 1) % 60:02}"
        raise section.error(f'hours has "{written}", but the end is not part of the range. Write "{meant}".')
    return first, end


@dataclass(frozen=True, eq=False)
class Calendar:
    """The dates and times of a timeline, in substeps so short that no period starts or ends within one.

    Each array has a row for each step and a column for each of its substeps.
    """

    timeline: Timeline
    """One step for each substep."""
    month: IntArray
    """The billing month, numbered as the calendar month in which it starts, counted from January 1970."""
    day: IntArray
    """Counted from 1970-01-01."""
    month_of_year: IntArray
    """That of the date itself. January is 0."""
    day_kind: IntArray
    minute: IntArray
    holidays: Dates
    billing_day: int

    def look_up(self, schedule: NDArray[Any]) -> NDArray[Any]:
        return schedule[self.month_of_year, self.day_kind, self.minute]

    def look_up_by_bill(self, schedule: NDArray[Any]) -> NDArray[Any]:
        """As `look_up`, but the schedule's months are billing months."""
        return schedule[self.month % 12, self.day_kind, self.minute]

    def among(self, dates: Dates) -> BoolArray:
        first = self.day.min()
        return dates.among(np.arange(first, self.day.max() + 1))[self.day - first]

    def widened(self, seconds: int) -> "Calendar":
        """The calendar of its substeps, with this much more time at each end."""
        fine = self.timeline
        steps = fine.steps + 2 * seconds // fine.step_s
        wider = Timeline(fine.start_s - seconds, fine.step_s, steps, fine.timezone)
        return calendar_of(wider, fine.step_s, self.holidays, self.billing_day)

    def in_first_month(self) -> BoolArray:
        """Whether a substep lies in the month in which its step starts."""
        return self.month == self.month[:, :1]

    def day_share(self) -> FloatArray:
        """How much of a calendar day each step is: a day of 23 or 25 hours still adds up to one."""
        first = self.day.min()
        lengths_s = self._lengths_s(np.arange(first, self.day.max() + 2))[self.day - first]
        return step_mean(self.timeline.step_s / lengths_s) * self.day.shape[1]

    def month_share(self) -> FloatArray:
        """How much of the month in which it starts each step is."""
        first_days, places = self._months()
        return self.timeline.step_s * self.day.shape[1] / self._lengths_s(first_days)[places]

    def month_days(self) -> IntArray:
        """The number of days of the month in which each step starts."""
        first_days, places = self._months()
        return np.diff(first_days)[places]

    def _months(self) -> tuple[IntArray, IntArray]:
        """The first day of each month and of one more, and each step's place among them."""
        months = self.month[:, 0]
        return _first_days(np.arange(months.min(), months.max() + 2), self.billing_day), months - months.min()

    def _lengths_s(self, days: IntArray) -> IntArray:
        """From the start of each of these days to that of the next."""
        walls = map(wall_datetime, (days * DAY_S).tolist())
        return np.diff([instant_s(wall, self.timeline.timezone) for wall in walls])


def calendar_of(timeline: Timeline, grain_s: int, holidays: Dates, billing_day: int = 1) -> Calendar:
    """The calendar for schedules that change only at multiples of `grain_s` from midnight."""
    substep_s = math.gcd(timeline.start_s, timeline.step_s, grain_s, _CLOCK_GRAIN_S)
    count = timeline.step_s // substep_s
    fine = Timeline(timeline.start_s, substep_s, timeline.steps * count, timeline.timezone)
    day, second = np.divmod(fine.wall_starts_s().reshape(timeline.steps, count), DAY_S)
    days = np.arange(day.min(), day.max() + 1)
    kinds = np.where(holidays.among(days), HOLIDAY, (days + _EPOCH_WEEKDAY) % 7)
    months = days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)
    billed, place = months - (days < _first_days(months, billing_day)), day - days[0]
    return Calendar(
        fine, billed[place], day, (months % 12)[place], kinds[place], second // 60, holidays, billing_day
    )


def _first_days(months: IntArray, billing_day: int) -> IntArray:
    """The day on which each billing month starts. In a month that is too short, that is its last."""
    first, following = (
        each.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64) for each in (months, months + 1)
    )
    return np.minimum(first + billing_day, following) - 1


def varies(values: NDArray[Any]) -> BoolArray:
    """For each step, whether its substeps differ."""
    return (values != values[:, :1]).any(axis=1)


def step_mean(values: FloatArray) -> FloatArray:
    """The mean of each step's substeps; where they are equal, that very number."""
    return np.where(varies(values), values.mean(axis=1), values[:, 0])
