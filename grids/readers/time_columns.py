"""Finds the columns that hold the time, and parses them to each row's day and time of day."""

import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import polars as pl

from grids.arrays import BoolArray, FloatArray, IntArray
from grids.clock import DAY_S, HOUR_S
from grids.errors import InputError
from grids.readers.settings import Settings, quoted
from grids.readers.table import TIMES, Table, distinct
from grids.readers.time_formats import (
    REWRITES,
    UNREADABLE,
    clock_of,
    range_mark,
    read_days,
    rewritten,
    time_kind,
    zone_in,
)
from grids.readers.units import unit_in
from grids.readers.vocabulary import says, words

_PARTS = ("minute", "hour", "day", "month", "year")
_COUNT = r"^[^\d.,-]{0,10}([0-9]{1,4})[^\d.,]{0,10}$"  # such as 17, H17 or 17時
_DIGITS_DAY = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")
_MIDNIGHT = re.compile(r"[^:]*([ T](0?0:00(:00(\.0+)?)?|12:00(:00)? ?AM))?", re.IGNORECASE)

_EXCEL_DAY_OF_1970 = 25_569
_PERIODS_A_DAY = (24, 48, 96, 144, 288)


@dataclass(frozen=True)
class TimeFields:
    """The columns that together give one time for each row."""

    date: str | None = None
    """A date, with or without the time of day; as text or as a number."""
    clock: str | None = None
    parts: dict[str, str] = field(default_factory=dict)
    """Columns of numbers, by the keys year, month, day, hour, minute and within (the hour, from 1)."""

    @property
    def names(self) -> list[str]:
        return [name for name in (self.date, self.clock, *self.parts.values()) if name]


@dataclass(frozen=True)
class TimeColumns:
    main: TimeFields
    end: TimeFields | None = None
    duration: str | None = None


def find_time_columns(table: Table, settings: Settings) -> TimeColumns | None:
    """The columns that give each row's start, and its end or duration; None for a table without dates."""
    names = [table.named(name, "time_column", settings) for name in settings.time_column]
    twins = [name for name in table.of_kind("stamp") if name.rpartition(" #")[0] in table.samples]
    if (
        twins
        and not names
        and table.samples[twins[0]] != table.samples[first := twins[0].rpartition(" #")[0]]
    ):
        raise settings.needs(
            "holds tables side by side, each with its own times", "time_column", [first, *twins]
        )
    found = _among(table, names or table.names, is_chosen=bool(names))
    if found is None and names:
        raise settings.error(
            f"has no date and time in {quoted(*names)}, which time_column names. List every column that is "
            'needed, as in time_column = ["Date", "Hour"], and write dates as 2024-07-31 18:00.'
        )
    return found


def _among(table: Table, names: list[str], is_chosen: bool) -> TimeColumns | None:
    dates = [name for name in names if table.kinds[name] in ("stamp", "date")]
    numeric = [name for name in names if _is_numeric_date(table, name, is_chosen)]
    numeric = numeric or [name for name in names if not dates and _holds_digit_dates(table, name)]
    dates = sorted(dates or numeric, key=lambda name: _rank(table, name))
    clocks = [
        name
        for name in names
        if table.kinds[name] == "clock"
        and not says("duration", name)
        and not re.search("length|offset|zone", words(name))
    ]
    clocks.sort(key=lambda name: _rank(table, name))
    parts = _parts(table, [name for name in names if name not in dates])
    duration = next((name for name in table.of_kind("number") if says("duration", name)), None)
    whole = [name for name in dates if _has_clock(table, name)]
    time_parts = {part: name for part, name in parts.items() if part in ("hour", "minute", "within")}
    # A date and a clock that outrank a stamp are the reading's own.
    if whole and not (dates[0] not in whole and (clocks or _rank(table, whole[0])[0])):
        ends = [name for name in whole[1:] + clocks if says_end(name) and not says_end(whole[0])]
        end = None if not ends else TimeFields(ends[0]) if ends[0] in whole else TimeFields(clock=ends[0])
        return TimeColumns(TimeFields(whole[0]), end, duration)
    if dates := [name for name in dates if name not in whole]:
        main = TimeFields(dates[0])
    elif {"month", "day"} <= parts.keys():
        main = TimeFields(parts={part: name for part, name in parts.items() if part not in time_parts})
    elif calendar := _unnamed_calendar(table, [name for name in names if name not in time_parts.values()]):
        main = TimeFields(parts=calendar)
    else:
        return None
    if not clocks:
        others = [name for name in names if name not in (*parts.values(), *main.names)]
        time_parts |= _unnamed_parts(table, main.names, others, time_parts)
        return TimeColumns(replace(main, parts=main.parts | time_parts), None, duration)
    ends = [name for name in clocks[1:] if says_end(name) and not says_end(clocks[0])]
    end_date = next((name for name in dates[1:] if says_end(name)), None)
    end = TimeFields(end_date, ends[0]) if ends else None
    return TimeColumns(replace(main, clock=clocks[0]), end, duration)


def _holds_digit_dates(table: Table, name: str) -> bool:
    """Whether a column, whatever its name, has dates such as 20240731 that each fill many rows."""
    cells = table.samples[name]
    is_dated = bool(cells) and all(map(_DIGITS_DAY.fullmatch, cells)) and not unit_in(name)
    is_told = len(set(cells)) > 1 or says("date", name)
    return is_dated and is_told and 20 * table.cells[name].n_unique() <= table.cells.height


def _unnamed_calendar(table: Table, names: list[str]) -> dict[str, str]:
    """Three neighbouring columns that hold years, months and days, whatever they are called."""

    def holds(name: str, low: int, high: int) -> bool:
        fits = [
            cell.isdecimal() and len(cell) < 5 and low <= int(cell) <= high for cell in table.samples[name]
        ]
        return not unit_in(name) and sum(fits) > 0.9 * len(fits)

    for year, month, day in zip(names, names[1:], names[2:], strict=False):
        if holds(year, 1980, 2100) and holds(month, 1, 12) and holds(day, 1, 31):
            return {"year": year, "month": month, "day": day}
    return {}


def _unnamed_parts(table: Table, dates: list[str], names: list[str], known: dict[str, str]) -> dict[str, str]:
    """A column that counts the hours or periods of each date, and one of minutes, by their numbers."""
    found: dict[str, str] = {}
    if len(known) > 1 or table.cells.height < 20 * table.cells.select(dates).drop_nulls().n_unique():
        return found
    for name in names:
        cells = table.samples[name]
        if (
            unit_in(name)
            or not cells
            or 5 * sum(bool(re.fullmatch(_COUNT, cell)) for cell in cells) < 4 * len(cells)
        ):
            continue
        numbers = _floats(table.cells[name])
        counts = np.unique(numbers[np.isfinite(numbers)])
        strides = set(np.diff(counts).tolist())
        is_minutes = (
            len(strides) == 1
            and counts[0] in (0, *strides)
            and len(counts) * min(strides) == 60 > 4 * len(counts)
        )
        is_periods = (
            strides == {1}
            and counts[0] <= 1
            and any(abs(len(counts) - each) <= each / 24 for each in _PERIODS_A_DAY)
        )
        is_hhmm = len(counts) in _PERIODS_A_DAY and 2300 <= counts[-1] <= 2400 and len(strides) <= 2
        if is_minutes and "within" not in known:
            found.setdefault("minute", name)
        elif is_periods or is_hhmm:
            found.setdefault("hour", name)
    return (
        {part: name for part, name in found.items() if part not in known} if "hour" in found | known else {}
    )


def says_end(name: str) -> bool:
    return says("end", name) and not says("start", name)


def _rank(table: Table, name: str) -> tuple[bool, ...]:
    """The best column first: one that is about the reading, marks its start and is on a known clock."""
    cells = table.samples[name]
    is_aside = says("bookkeeping", name) or (table.kinds[name] == "stamp" and len(set(cells)) == 1)
    has_offset = re.search(r":\d\d(\.\d+)? ?(Z|[+-]\d\d:?\d\d)$", cells[0]) is not None
    return is_aside, says_end(name), not has_offset and zone_in(name) != "UTC"


def _has_clock(table: Table, name: str) -> bool:
    """Whether a column has times of day, other than the midnight that spreadsheets add to dates."""
    cells = table.samples[name]
    if table.kinds[name] == "number":
        return any(re.match(r"\d{9}|\d*[.,]\d*[1-9]", cell) for cell in cells)
    return table.kinds[name] == "stamp" and not all(_MIDNIGHT.fullmatch(rewritten(cell)) for cell in cells)


def _is_numeric_date(table: Table, name: str, is_chosen: bool) -> bool:
    """An epoch, an Excel serial number or digits such as 20240731."""
    if table.kinds[name] != "number" or unit_in(name):
        return False
    is_named = is_chosen or says("time", name)
    if not is_named and (name != table.names[0] or len(table.of_kind("number")) < 2):
        return False
    cells = table.samples[name]
    pattern = r"((19|20)\d{6}(\d\d){0,3}|[1-4]\d{9}(\d{3}){0,3})([.,]\d*)?|[1-9][.,]\d+[eE]\+?(0?9|12|15|18)"
    if is_named or any(re.search(r"[.,]\d{3}", cell) for cell in cells):
        pattern += r"|[2-7]\d{4}([.,]\d+)?"
    return sum(bool(re.fullmatch(pattern, cell)) for cell in cells) >= 0.8 * len(cells)


def _parts(table: Table, names: list[str]) -> dict[str, str]:
    found: dict[str, str] = {}
    for name in sorted(names, key=lambda name: (says_end(name), len(name))):
        if table.kinds[name] in (*TIMES, "blank") or unit_in(name) or says("no_time_part", name):
            continue
        part = next((part for part in _PARTS if says(part, name)), None)
        is_month = part == "month" and time_kind(f"1 {table.samples[name][0]} 2001") == "date"
        is_still = part == "hour" and len(set(table.samples[name])) == 1
        if part and (table.kinds[name] == "number" or is_month) and not is_still:
            is_few = part == "hour" and set(table.samples[name]) <= set(map(str, range(1, 13)))
            is_within = (
                is_few and says("within_hour", name) and len(set(table.samples[name])) in (2, 4, 6, 12)
            )
            found.setdefault("within" if is_within else part, name)
    if "within" in found and "hour" not in found:
        found["hour"] = found.pop("within")
    return found


@dataclass(frozen=True, eq=False)
class WallTimes:
    day: IntArray
    """Since 1970. As `clock_s`, it is UNREADABLE where the row does not give it."""
    clock_s: IntArray
    offset_s: IntArray | None = None
    """From UTC, where every row states one."""
    has_year: bool = True
    is_counted: bool = False
    """Whether the rows number the periods of each day from 1; `clock_s` is then a period's start."""

    @cached_property
    def readable(self) -> BoolArray:
        return (self.day != UNREADABLE) & (self.clock_s != UNREADABLE)

    @cached_property
    def wall_s(self) -> IntArray:
        return self.day * DAY_S + self.clock_s

    @property
    def instant_s(self) -> IntArray:
        """In UTC where the rows state their offset, and else as the clock showed them."""
        return self.wall_s if self.offset_s is None else self.wall_s - self.offset_s

    def take(self, rows: IntArray) -> "WallTimes":
        offset_s = None if self.offset_s is None else self.offset_s[rows]
        return replace(self, day=self.day[rows], clock_s=self.clock_s[rows], offset_s=offset_s)


def from_repeated_text(
    cells: pl.Series, sample: list[str], settings: Settings, dated: bool = True
) -> tuple[WallTimes, WallTimes | None]:
    """For a column of dates alone, or of times of day, in which few cells differ."""
    texts, codes = distinct(cells)
    starts, ends = from_text(pl.Series(cells.name, texts).replace("", None), sample, settings, dated)
    return starts.take(codes), ends and ends.take(codes)


def from_text(
    cells: pl.Series, sample: list[str], settings: Settings, dated: bool = True
) -> tuple[WallTimes, WallTimes | None]:
    if any(cell[:1] in "='" for cell in sample):
        cells, sample = cells.str.strip_chars("='\" "), [cell.strip("='\" ") for cell in sample]
    shapes = list({re.sub(r"(?<=\d\d)\d|\d(?=\D|$)", "1", cell): cell for cell in sample}.values())[:12]
    for pattern, replacement in REWRITES:
        if any(re.search(pattern, cell) for cell in shapes):
            sample = [re.sub(pattern, replacement, cell) for cell in sample]
            shapes = [re.sub(pattern, replacement, cell) for cell in shapes]
            cells = cells.str.strip_chars().str.replace_all(
                pattern, re.sub(r"\\g<(\d)>", r"${\1}", replacement)
            )
    mark = _range_mark(sample, dated)
    if mark is None:
        return _parse(cells, settings, dated), None
    halves = cells.str.extract_groups(rf"^([^:]*:.*?){re.escape(mark)}(.*)$").struct.unnest()
    starts, ends = _parse(halves[:, 0], settings, dated), halves[:, 1]
    if dated and time_kind(ends.drop_nulls()[0] if ends.count() else "") == "stamp":
        with suppress(InputError):  # the order of day and month may be open; the times of day still serve
            return starts, _parse(ends, replace(settings, warnings=[]), dated=True)
    return starts, _parse(ends, settings, dated=False)


def _range_mark(sample: list[str], dated: bool) -> str | None:
    mark = Counter(map(range_mark, sample[:3] + sample[-2:])).most_common(1)[0][0]
    if mark == "-" and dated and len({cell.rpartition("-")[2] for cell in sample}) <= 2:
        return None  # an offset from UTC
    return mark


def _halves(cells: pl.Series) -> pl.DataFrame:
    """Each cell, cut two places before its first colon."""
    text = pl.col("text")
    cut = text.str.find(":", literal=True)
    if cells.str.len_bytes().sum() != cells.str.len_chars().sum():
        cut = text.str.extract("^([^:]*):").str.len_chars()
    cut = (cut.cast(pl.Int64) - 2).clip(0).fill_null(1000)
    return cells.to_frame("text").select(date=text.str.slice(0, cut), clock=text.str.slice(cut))


def _parse(cells: pl.Series, settings: Settings, dated: bool) -> WallTimes:
    """Parses each distinct date and each distinct time of day once."""
    halves = _halves(cells)
    texts, codes = distinct(halves["clock"])
    clocks = [clock_of(text or "0:00" * dated) for text in texts]
    clock_s = np.array([clock.seconds if clock else UNREADABLE for clock in clocks])[codes]
    offsets = [clock.offset_s if clock else 0 for clock in clocks]
    has_offsets = any(text and clock for text, clock in zip(texts, clocks, strict=True)) and all(
        offset is not None or not text for text, offset in zip(texts, offsets, strict=True)
    )
    offset_s = np.array([offset or 0 for offset in offsets])[codes] if has_offsets else None
    if not dated:
        return WallTimes(np.zeros_like(clock_s), clock_s, offset_s)
    texts, codes = distinct(halves["date"])
    days = read_days(texts, cells.name, settings)
    return WallTimes(days.numbers[codes], clock_s, offset_s, days.has_year)


def read_wall_times(
    table: Table, fields: TimeFields, settings: Settings
) -> tuple[WallTimes, WallTimes | None]:
    """The times, and their ends where the cells hold ranges. An end without a date is on day 0."""
    if fields.date and table.kinds[fields.date] == "number" and not _is_digits_date(table, fields.date):
        dates, ends = _from_number(_floats(table.cells[fields.date]), table), None
    elif fields.date:
        cells = table.cells[fields.date]
        # A date may stand only in the first row of its day.
        cells = cells.forward_fill() if len(fields.names) > 1 else cells
        parse = from_repeated_text if table.kinds[fields.date] == "date" else from_text
        dates, ends = parse(cells, table.samples[fields.date], settings)
    elif fields.parts:
        dates, ends = _from_parts(table, fields.parts, settings), None
    else:
        dates, ends = WallTimes(*np.zeros((2, table.cells.height), dtype=np.int64)), None
    if fields.clock:
        cells = table.cells[fields.clock]
        for name in table.of_kind("text"):
            if {cell.upper() for cell in table.samples[name]} == {"AM", "PM"}:
                cells = cells + table.cells[name]
        clocks, ends = from_repeated_text(cells, table.samples[fields.clock], settings, dated=False)
        return replace(dates, clock_s=clocks.clock_s, offset_s=clocks.offset_s), ends
    if "minute" in fields.parts and "hour" not in fields.parts:
        return replace(dates, clock_s=_whole(_floats(table.cells[fields.parts["minute"]]) * 60)), None
    if "hour" in fields.parts:
        return _with_hours(dates, table, fields.parts, settings), None
    return dates, ends


def _is_digits_date(table: Table, name: str) -> bool:
    return re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d(\d\d){0,3}", table.samples[name][0]) is not None


def _floats(cells: pl.Series) -> FloatArray:
    numbers = (
        cells.str.strip_chars().str.replace(",", ".", literal=True).cast(pl.Float64, strict=False).to_numpy()
    )
    if 2 * np.isnan(numbers).sum() > len(numbers):
        counts = cells.str.extract(_COUNT).cast(pl.Float64).to_numpy()
        numbers = np.where(np.isnan(numbers), counts, numbers)
    return np.where(np.isinf(numbers), np.nan, numbers)


def _whole(numbers: FloatArray) -> IntArray:
    return np.where(np.abs(numbers) < 1e12, np.round(numbers), UNREADABLE).astype(np.int64)


def _from_number(numbers: FloatArray, table: Table) -> WallTimes:
    """Excel's days, or an epoch in seconds or any thousandth of them."""
    size = np.nanmedian(numbers)
    is_epoch = size > 1e8
    seconds = (
        numbers / 1000 ** ((np.log10(size) - 8) // 3) if is_epoch else (numbers - _EXCEL_DAY_OF_1970) * DAY_S
    )
    if not is_epoch and np.nanmax(np.abs((seconds + 30) % 60 - 30)) < 5:  # the last digits are often cut off
        seconds = np.round(seconds / 60) * 60
    seconds = np.where((seconds > 0) & (seconds < 7e9), np.round(seconds), np.nan)
    is_utc = is_epoch and table.metadata.timezone != "local"
    offset_s = np.zeros(len(numbers), dtype=np.int64) if is_utc else None
    return WallTimes(_whole(seconds // DAY_S), _whole(seconds % DAY_S), offset_s)


def _from_parts(table: Table, parts: dict[str, str], settings: Settings) -> WallTimes:
    columns = [table.cells[parts[part]] for part in ("year", "month", "day") if part in parts]
    cleaned = [column.str.strip_chars().str.replace(r"[.,]0*$", "") for column in columns]
    texts, codes = distinct(pl.select(pl.concat_str(cleaned, separator="/")).to_series())
    days = read_days(texts, "", replace(settings, date_order="ymd"))
    return WallTimes(days.numbers[codes], np.zeros_like(codes), has_year=days.has_year)


def _with_hours(dates: WallTimes, table: Table, parts: dict[str, str], settings: Settings) -> WallTimes:
    """From a column of numbers: hours, hhmm, hh.mm, fractions of a day, or periods counted from 1."""
    name = parts["hour"]
    hours = _floats(table.cells[name])
    known = np.unique(hours[(dates.day != UNREADABLE) & np.isfinite(hours)])
    if not len(known):
        return replace(dates, clock_s=np.full_like(dates.day, UNREADABLE))
    is_whole, low, high = not (known % 1).any(), known[0], known[-1]
    periods = next((count for count in _PERIODS_A_DAY if high <= count * 25 / 24), None)
    if "within" in parts and "minute" not in parts:
        within = _floats(table.cells[parts["within"]])
        seconds = (hours - min(low, 1) + (within - 1) / np.nanmax(within)) * HOUR_S
        return replace(dates, clock_s=_whole(seconds), is_counted=True)
    if "minute" in parts:
        minutes = _floats(table.cells[parts["minute"]])
        is_from_one = low == 1 and high == 24 and (minutes[hours == 24] > 0).any()
        seconds = (hours - is_from_one) * HOUR_S + minutes * 60
    elif is_whole and periods and (high > 25 or (low >= 1 and high > 23) or (low == 1 and says_end(name))):
        seconds = (hours - min(low, 1)) * DAY_S / periods
        return replace(dates, clock_s=_whole(seconds), is_counted=bool(low))
    elif is_whole and high >= 100 and high <= 2400 and (known % 100 < 60).all():
        seconds = hours // 100 * HOUR_S + hours % 100 * 60
    elif not is_whole and high <= 1:
        seconds = np.round(hours * 1440) * 60
    elif 0 <= low <= high <= 24:
        hundredths = np.round(known % 1 * 100)
        is_minutes = (hundredths < 60).all() and (hundredths == 30).any()
        seconds = hours // 1 * HOUR_S + np.round(hours % 1 * (100 if is_minutes else 60)) * 60
    else:
        raise settings.lacks(
            f"has numbers from {low:g} to {high:g} in {quoted(name)}, which are no times of day. Name the "
            f'columns that tell the time in {settings.table}, as in time_column = ["Date", "Time"].'
        )
    return replace(dates, clock_s=_whole(seconds))
