"""Loads that no meter measured: one written as periods, and a profile scaled to the kWh of the bills."""

from calendar import month_name
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import partial
from itertools import pairwise

import numpy as np

from grids.arrays import BoolArray, FloatArray
from grids.clock import DAY_S, Timeline, instant_s, wall_datetime
from grids.errors import InputError, SettingNeededError, suggestion
from grids.notices import Code, Notice
from grids.readers.series import Series
from grids.readers.settings import SOURCE_KEYS
from grids.schedule import WHEN_KEYS, Calendar, Dates, calendar_of, read_dates, read_only_dates, read_when
from grids.sections import Section
from grids.series.builtin import BUILTIN_NAMES, builtin_source
from grids.series.source import Source, Undated
from grids.series.standard_profiles import PROFILE_STEP_S, PROFILES, standard_shape
from grids.series.typical import Typical

BILL_KEYS = ("profile", "monthly_kwh", "annual_kwh")
_MOST_PERIODS = 200


@dataclass(frozen=True, eq=False)
class ClockLoad:
    """A load that follows the site's clock and calendar."""

    kw_at: Callable[[Calendar], FloatArray]
    step_s: int
    """It changes only at multiples of this from midnight."""
    holidays: Dates
    timezone: str | None

    def laid_on(self, first_s: int, end_s: int) -> Series:
        start_s = first_s // self.step_s * self.step_s
        timeline = Timeline(start_s, self.step_s, -((start_s - end_s) // self.step_s), self.timezone)
        calendar = calendar_of(timeline, self.step_s, self.holidays)
        series = Series.regular(start_s, calendar.timeline.step_s, self.kw_at(calendar).ravel())
        return series.between(first_s, end_s)


def periods_load(section: Section, timezone: str | None) -> Source:
    """Nothing outside its periods, and their sum where they overlap."""
    section.only(("periods", "holidays"))
    entries, holidays = section.table["periods"], read_dates(section, "holidays")
    if (
        not isinstance(entries, list | tuple)
        or not entries
        or not all(isinstance(e, Mapping) for e in entries)
    ):
        raise section.error('periods must be a list such as: periods = [{ hours = "18:00-20:00", kw = 7 }]')
    if len(entries) > _MOST_PERIODS:
        raise section.error(f"has {len(entries):,} periods; the limit is {_MOST_PERIODS}. Use a file.")
    periods, step_minutes = [], 15
    for number, entry in enumerate(entries, 1):
        own = Section(entry, f"{section.where} period {number}", section.folder)
        own.only((*WHEN_KEYS, "dates", "kw"))
        if (kw := own.number("kw", 0)) is None:
            raise own.error("needs its power, as in: kw = 7")
        when = read_when(own, holidays)
        changes = np.flatnonzero(np.diff(when.any(axis=(0, 1)))) + 1
        step_minutes = int(np.gcd.reduce(np.append(changes, step_minutes)))
        periods.append((when, read_only_dates(own), kw))
    load = ClockLoad(partial(_sum_of_periods, periods), 60 * step_minutes, holidays, timezone)
    return Source(section.where, load, table=section.where, timezone=timezone)


def _sum_of_periods(periods: list[tuple[BoolArray, Dates | None, float]], calendar: Calendar) -> FloatArray:
    total_kw = np.zeros(calendar.day.shape)
    for when, dates, kw in periods:
        total_kw += kw * (calendar.look_up(when) & (calendar.among(dates) if dates else True))
    return total_kw


@dataclass(frozen=True, eq=False)
class BilledLoad:
    """A shape, scaled so that each calendar month or year of the site's clock has the energy of its bill."""

    shape: Undated
    kwh: tuple[float, ...]
    """Of each month from January, or only of the year."""
    timezone: str | None
    where: str
    _years: dict[int, Series] = field(default_factory=dict)

    def laid_on(self, first_s: int, end_s: int) -> Series:
        years = range(self._year_at(first_s), self._year_at(end_s - 1) + 1)
        return Series.joined([self._year(year) for year in years]).between(first_s, end_s)

    def _year_at(self, at_s: int) -> int:
        year = wall_datetime(at_s + DAY_S).year
        return year if instant_s(datetime(year, 1, 1), self.timezone) <= at_s else year - 1

    def _year(self, year: int) -> Series:
        if year not in self._years:
            firsts = [datetime(year + at // 12, at % 12 + 1, 1) for at in range(0, 13, 12 // len(self.kwh))]
            bounds_s = [instant_s(first, self.timezone) for first in firsts]
            whole, parts = self.shape.laid_on(bounds_s[0], bounds_s[-1]), []
            for month, (kwh, span_s) in enumerate(zip(self.kwh, pairwise(bounds_s), strict=True), 1):
                part = whole.between(*span_s)
                if kwh and not part.integral_h > 0:
                    when = month_name[month] if len(self.kwh) > 1 else "the year"
                    raise InputError(
                        f"{self.where} has a profile with no use in {when}, so it cannot be scaled to "
                        f"{kwh:g} kWh. Choose another profile."
                    )
                parts.append(replace(part, values=part.values * (kwh and kwh / part.integral_h)))
            self._years[year] = Series.joined(parts)
        return self._years[year]


def billed_load(section: Section, timezone: str | None, open_file: Callable[[Section], Source]) -> Source:
    """`open_file` reads a load's table that names a file."""
    if (name := section.text("profile")) is None:
        cure = (
            "Write profile in place of file."
            if "file" in section
            else 'Add profile = "bdew-h25" for a home, or "bdew-g25" for a business.'
        )
        raise section.error(f"scales a profile to its bills, but names none. {cure}")
    kwh, name = _billed_kwh(section), name.lower() if name.lower() in PROFILES else name
    if name in PROFILES:
        section.only((*BILL_KEYS, "holidays"))
        clock = ClockLoad(
            partial(standard_shape, name), PROFILE_STEP_S, read_dates(section, "holidays"), timezone
        )
        source, what = Source("", clock), f'the German standard profile "{name}"'
    elif name in BUILTIN_NAMES["load"]:
        section.only(BILL_KEYS)
        source, what = builtin_source("load", name, timezone), f'the synthetic day "{name}"'
    else:
        source = _from_file(section, name, open_file)
        what = f"the profile in {source.label}"
    assert not isinstance(source.data, Series)
    notice = Notice(
        Code.SMOOTH_PROFILE,
        section.where,
        f"{section.where} is {what} scaled to {sum(kwh):,.0f} kWh a year, and not the site's own readings. A "
        "smooth profile hides peaks and overstates self-consumption, so the savings of a battery may be far "
        "off, above all under demand charges. Get the meter's intervals before you buy.",
    )
    return replace(
        source,
        label=section.where,
        data=BilledLoad(source.data, kwh, timezone, section.where),
        warnings=(*source.warnings, notice),
        table=section.where,
        timezone=timezone,
    )


def _billed_kwh(section: Section) -> tuple[float, ...]:
    if ("monthly_kwh" in section) == ("annual_kwh" in section):
        raise section.error(
            "needs either annual_kwh, as in annual_kwh = 4000, or monthly_kwh with 12 values from January."
        )
    if (annual_kwh := section.number("annual_kwh", 0)) is not None:
        return (annual_kwh,)
    months = section.table.get("monthly_kwh")
    months = months.tolist() if isinstance(months, np.ndarray) else months
    if not isinstance(months, list | tuple) or len(months) != 12:
        raise section.error(f"monthly_kwh = {months!r} must be a list of 12 numbers, from January.")
    return tuple(
        Section({"monthly_kwh": kwh}, f"{section.where} in {month}:", section.folder).number("monthly_kwh", 0)
        or 0.0
        for kwh, month in zip(months, month_name[1:], strict=True)
    )


def _from_file(section: Section, name: str, open_file: Callable[[Section], Source]) -> Source:
    """The file as a typical year. Only its shape counts, so it needs no unit."""
    section.only(
        (*BILL_KEYS, "cumulative", "negate", *(key for key in SOURCE_KEYS if key not in ("file", "series")))
    )
    if not any(mark in name for mark in "./\\") and not (section.folder / name).exists():
        raise section.error(
            f'profile = "{name}" is neither a file nor built in. {suggestion(name, PROFILES)}'
        )
    table = {
        "typical_year": True,
        **{k: v for k, v in section.table.items() if k not in BILL_KEYS},
        "file": name,
    }
    try:
        source = open_file(replace(section, table=table))
    except SettingNeededError:
        source = open_file(replace(section, table={"unit": "kW"} | table))
    if not isinstance(source.data, Typical):
        raise section.error("has a profile, which serves any year. Remove typical_year = false.")
    if source.data.series.gaps():
        raise section.error(f'has a profile with gaps, in {source.label}. Add fill = "repeat".')
    if source.is_net:
        raise section.error(f"has a profile with exports, in {source.label}. A profile must be of use alone.")
    return source
