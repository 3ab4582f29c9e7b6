"""A table's timestamps: their step, their zone, and which point of its interval each one marks."""

import re
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from grids.arrays import IntArray
from grids.clock import DAY_S, HOUR_S
from grids.errors import InputError
from grids.readers.settings import MAX_YEARS, Settings, quoted
from grids.readers.table import MISSING, NUMBER, TIMES, Table, distinct, kind_of
from grids.readers.time_columns import (
    TimeColumns,
    WallTimes,
    find_time_columns,
    read_wall_times,
    says_end,
)
from grids.readers.time_formats import (
    COMMON_YEAR,
    LEAP_YEAR,
    UNREADABLE,
    day_number,
    named_zone_in,
    offset_s_of,
    zone_in,
)
from grids.readers.vocabulary import says

_ROUND_STEPS_S = np.array([1, 2, 5, 10, 15, 20, 30, 60, 120, 180, 300, 600, 900, 1200, 1800, HOUR_S, DAY_S])

_STEPS_S = {
    days * DAY_S // step_s: step_s for days in (365, 366) for step_s in (3600, 1800, 900, 600, 300, 60)
}


@dataclass(frozen=True, eq=False)
class Stamps:
    times: WallTimes
    columns: list[str]
    step_s: int
    marks: str
    """Which point of its interval a stamp is: start, middle or end."""
    length_s: IntArray | None = None
    """Of each row's interval, where the file gives it; 0 or less where it does not."""
    timezone: str | None = None
    """Of the stamps, where the file names it."""
    site_timezone: str | None = None
    is_typical: bool = False

    def take(self, rows: IntArray) -> "Stamps":
        length_s = None if self.length_s is None else self.length_s[rows]
        return replace(self, times=self.times.take(rows), length_s=length_s)


def read_stamps(table: Table, settings: Settings) -> Stamps:
    """The time of each row. Rows without one, such as totals and footers, are marked as not readable."""
    columns = find_time_columns(table, settings)
    if columns is None:
        times, listed_step_s = counted_through_a_year(table, settings)
        return Stamps(times, [], listed_step_s, "start", is_typical=True)
    times, ends = read_wall_times(table, columns.main, settings)
    _check_readable(table, columns.main.names, times, settings)
    times = _with_closing_midnights(times) if columns.main.clock or "hour" in columns.main.parts else times
    times = with_offsets(times, table, columns.main.names)
    if times.has_year and settings.year:
        raise settings.error(
            f"has years in its dates. Remove year from {settings.table}, or set typical_year."
        )
    times, is_typical = as_one_year(times, table.metadata.is_typical)
    length_s = _lengths_s(table, columns, times, ends, settings)
    wall_s = times.wall_s[times.readable]
    if np.ptp(wall_s) > MAX_YEARS * 366 * DAY_S:
        raise settings.error(f"spans more than the limit of {MAX_YEARS} years. Check its dates.")
    if not times.has_year and np.ptp(wall_s) < 364 * DAY_S:
        if settings.year is None:
            raise settings.needs(
                "has dates without a year, and is no whole typical year", "year", [COMMON_YEAR]
            )
        times, is_typical = replace(times, has_year=True), False
    step_s = usual_step_s(wall_s, length_s)
    if step_s is None:
        raise settings.error("has only one time in it, so the length of its intervals is unknown.")
    has_ends = ends is not None or columns.end is not None
    marks = "start" if has_ends or times.is_counted else _marks(table, columns, times, step_s, settings)
    names = columns.main.names + (columns.end.names if columns.end else [])
    site_timezone = table.metadata.site_timezone or named_zone_in(" ".join([*table.notes, *table.names]))
    timezone = _declared_zone(table, columns.main.names)
    return Stamps(times, names, step_s, marks, length_s, timezone, site_timezone, is_typical)


def _with_closing_midnights(times: WallTimes) -> WallTimes:
    """00:00 as 24:00, where it always stands next to the last time of its date and never the first."""
    if times.clock_s[0] == 0 < times.clock_s[min(1, len(times.day) - 1)] < DAY_S // 2:
        return times
    rows = np.flatnonzero(times.readable)
    is_new = np.diff(times.wall_s[rows], prepend=-1) != 0
    day, clock_s = (
        np.pad(times.day[rows[is_new]], 1),
        np.pad(times.clock_s[rows[is_new]], 1, constant_values=-1),
    )
    midnights = np.flatnonzero(clock_s == 0)
    beside_s = np.where(
        day[[midnights - 1, midnights + 1]] == day[midnights], clock_s[[midnights - 1, midnights + 1]], -1
    )
    is_late = beside_s >= DAY_S - HOUR_S
    if not len(midnights) or not is_late.any(axis=0).all() or ((beside_s > 0) & ~is_late).any():
        return times
    return replace(times, clock_s=np.where(times.clock_s == 0, DAY_S, times.clock_s))


def _check_readable(table: Table, names: list[str], times: WallTimes, settings: Settings) -> None:
    """Refuses impossible times, such as 31 June. Rows of words are titles or totals, and pass."""
    rows = np.flatnonzero(~times.readable)
    cells = table.cells[rows].select(names).with_row_index("\0")
    suspects = cells.filter(pl.all_horizontal(pl.col(name).str.contains(r"\d") for name in names))
    for at, *row in suspects.head(10_000).iter_rows():
        is_timed = all(kind_of(cell) in TIMES or re.fullmatch(r"[\d\s:./-]{6,}", cell) for cell in row)
        if is_timed or (all(kind_of(cell) == "number" for cell in row) and len(row) > 2):
            order = f' with date_order = "{settings.date_order}"' if settings.date_order else ""
            raise settings.error(
                f"has {quoted(' '.join(row))} on {settings.line(table.lines[rows[at]])}, which is no "
                f"date and time{order}. Correct or delete that row."
            )
    if len(rows) == table.cells.height:
        raise settings.error(
            f"{table.place(0, names[0], settings)}, which cannot be read. Write it as 2024-07-31 18:00."
        )


def _lengths_s(
    table: Table, columns: TimeColumns, times: WallTimes, ends: WallTimes | None, settings: Settings
) -> IntArray | None:
    if columns.end:
        try:
            ends = read_wall_times(table, columns.end, replace(settings, warnings=[]))[0]
        except InputError:  # the order of day and month may be open; the times of day still serve
            ends = read_wall_times(table, columns.end, replace(settings, date_order="dmy"))[0]
    if ends is not None:
        return _until_s(times, ends)
    if columns.duration is None:
        return None
    lengths = table.cells[columns.duration].cast(pl.Float64, strict=False).fill_nan(0).fill_null(0).to_numpy()
    step_s = usual_step_s(times.wall_s[times.readable], None) or HOUR_S
    # Its unit is the one that makes it agree with the stamps.
    units_s = [unit_s for unit_s in (1, 60, HOUR_S) if (lengths * unit_s == step_s).any()]
    return np.clip(lengths * units_s[0], 0, 366 * DAY_S).astype(np.int64) if units_s else None


def _until_s(starts: WallTimes, ends: WallTimes) -> IntArray:
    """The time from each start to its end; 0 or less where the clocks went back in between."""
    is_given = (ends.clock_s != UNREADABLE) & starts.readable
    clock_s, days = ends.clock_s - starts.clock_s, ends.day - starts.day
    if ends.offset_s is not None and starts.offset_s is not None:
        clock_s -= ends.offset_s - starts.offset_s
    clock_s += clock_s % 60 == 59
    clock_s += 60 * (clock_s % 300 == 240)  # 00:00 to 00:59 is an hour
    length_s = (clock_s - 1) % DAY_S + 1
    if not is_given.any():
        return np.zeros_like(length_s)
    step_s = _commonest(length_s[is_given])[0]
    has_dates = np.isin(days[is_given], (0, 1)).mean() > 0.5
    is_long = has_dates & (length_s != step_s) & (days * DAY_S + clock_s >= DAY_S - HOUR_S)
    if step_s <= HOUR_S:  # an end on the other side of a change of the clocks is an hour out
        is_day = is_long | ((starts.clock_s == 0) & (length_s == DAY_S))
        length_s[~is_day & (length_s == DAY_S + step_s - HOUR_S)] -= DAY_S
        length_s[(length_s == step_s + HOUR_S) & ((starts.clock_s + HOUR_S) % DAY_S <= 4 * HOUR_S)] = step_s
    return np.where(is_given, np.where(is_long, days * DAY_S + clock_s, length_s), 0)


def _marks(table: Table, columns: TimeColumns, times: WallTimes, step_s: int, settings: Settings) -> str:
    """As stated, or else by the first and the last stamp: a download begins at midnight and may end there."""
    if stated := settings.stamps or table.metadata.stamps:
        return stated
    header = " ".join(columns.main.names)
    if says_end(header) or says("start", header):
        return "end" if says_end(header) else "start"
    if step_s >= DAY_S:
        return "start"
    wall_s, clock_s = times.wall_s[times.readable], times.clock_s[times.readable]
    first_s, last_s = wall_s.min() % DAY_S, wall_s.max() % DAY_S
    later_s = wall_s[wall_s > wall_s.min()] - wall_s.min()
    opens_with_days = not first_s and len(later_s) and later_s.min() >= DAY_S - HOUR_S
    if (clock_s.min() > 0 and clock_s.max() == DAY_S) or (
        not last_s and (first_s == step_s or opens_with_days)
    ):
        return "end"
    if 2 * first_s == step_s and 2 * (DAY_S - last_s) == step_s:
        return "middle"
    hint = "end" if first_s == step_s else "middle" if 2 * first_s == step_s else None
    if hint is None and (last_s or not first_s):
        return "start"
    if hint and last_s != DAY_S - step_s and np.ptp(wall_s) >= DAY_S:
        settings.warn(
            f"begins {first_s / 60:g} minutes after midnight, so each stamp is taken as the {hint} of its "
            f'interval. If it is the start, add stamps = "start" to {settings.table}.'
        )
        return hint
    settings.warn(
        "does not cover whole days, so it does not show whether a stamp starts its interval, as is "
        f'assumed. If not, add stamps = "{hint or "end"}" to {settings.table}.'
    )
    return "start"


def _is_about_the_clock(note: str) -> bool:
    """Whether a title that names a zone means that of the rows, and not that of its printing or the site."""
    if len(note) > 200 or says("bookkeeping", note) or says("printing", note) or named_zone_in(note):
        return False
    if says("universal_time", note):
        return True
    is_plain = re.search(
        r"\b(?:in|en|em|i|are|sind|as) \(?[A-Z]{2,4}\b|\([A-Z]{2,4}[\d+:-]*\)|^\W*(?:UTC|GMT)", note
    )
    is_upper = re.search(r"\b(?:UTC?|TU|GMT|[A-Z]{1,3}[ESDP]T|MES?Z)\b", note)
    return bool(is_upper and (is_plain or (says("time", note) and not re.search(r"\d:\d\d", note))))


def _declared_zone(table: Table, names: list[str]) -> str | None:
    if table.metadata.timezone:
        return None if table.metadata.timezone == "local" else table.metadata.timezone
    said = [" ".join(names), named_zone_in(table.samples[names[0]][0]) or ""]
    for note in table.notes:
        own = re.search(rf"(?i)(?<![\w]){re.escape(names[0])} in ([\w/+:-]+)", note)
        if own or says("zone", note):
            said.append(own[1] if own else note)
    said += filter(_is_about_the_clock, table.notes)
    for name in table.of_kind("text"):
        if says("zone", name) and table.cells[name].drop_nulls().n_unique() == 1:
            said += [cell for cell in table.samples[name][:1] if not re.fullmatch("[A-Z][SD]T", cell)]
    return next(filter(None, map(zone_in, said)), None)


def _commonest(numbers: IntArray) -> tuple[int, float]:
    """The least of the commonest numbers, and its share."""
    if 2 * (count := np.count_nonzero(numbers == numbers[len(numbers) // 2])) > len(numbers):
        return int(numbers[len(numbers) // 2]), count / len(numbers)
    values, counts = np.unique(numbers, return_counts=True)
    return int(values[counts.argmax()]), counts.max() / len(numbers)


def usual_step_s(wall_s: IntArray, length_s: IntArray | None) -> int | None:
    if length_s is not None and (length_s > 0).any():
        return _commonest(length_s[length_s > 0])[0]
    ordered_s = np.sort(wall_s, kind="stable")
    spacings_s = np.diff(ordered_s)[ordered_s[1:] > ordered_s[:-1]].astype(np.int64)
    if not len(spacings_s):
        return None
    step_s, share = _commonest(spacings_s)
    if share > 0.9 or step_s % 60 == 0:
        return step_s
    return int(_ROUND_STEPS_S[np.abs(np.log(_ROUND_STEPS_S / np.median(spacings_s))).argmin()])


def counted_through_a_year(table: Table, settings: Settings) -> tuple[WallTimes, int]:
    """The times of a list that runs from 1 January, and its step."""
    for name in table.of_kind("text"):
        if len({cell for cell in table.samples[name] if any(map(str.isdigit, cell))}) > 10:
            raise settings.error(
                f"{table.place(0, name, settings)}, which cannot be read as a date and time. Write it as "
                f"2024-07-31 18:00."
            )
    if not table.of_kind("number"):
        raise settings.error(f"has no column of numbers; its columns are {quoted(*table.names)}.")
    cells = table.cells[table.of_kind("number")[0]].str.strip_chars()
    is_row = (cells.str.contains(NUMBER) | cells.str.to_lowercase().is_in(MISSING[1:])).fill_null(False)
    if labels := table.of_kind("text", "blank"):
        is_row &= ~table.cells[labels[0]].str.contains("(?i)total|sum|average").fill_null(False)
    rows = is_row.arg_true().to_numpy().astype(np.int64)
    if len(rows) not in _STEPS_S and rows.max(initial=0) + 1 in _STEPS_S:  # empty lines are missing values
        rows = np.arange(rows[-1] + 1)
    if len(rows) not in _STEPS_S:
        raise settings.lacks(
            f"has no dates, and its {len(rows):,} rows are not a year: that is 8,760 hours, 17,520 half "
            "hours or 35,040 quarter hours, or a day more. Add a column with times such as 2024-07-31 "
            f"18:00; if it has one, name it as time_column in {settings.table}."
        )
    step_s = _STEPS_S[len(rows)]
    year = settings.year or (COMMON_YEAR if len(rows) * step_s == 365 * DAY_S else LEAP_YEAR)
    day, clock_s = np.full((2, table.cells.height), UNREADABLE)
    day[rows], clock_s[rows] = np.divmod(
        day_number(year, 1, 1) * DAY_S + np.arange(len(rows)) * step_s, DAY_S
    )
    return WallTimes(day, clock_s, has_year=False), step_s


def as_one_year(times: WallTimes, is_typical: bool) -> tuple[WallTimes, bool]:
    """Months taken from different years are moved into one. Also says whether this is a typical year."""
    readable = times.readable
    days = times.day[readable]
    if not times.has_year or np.ptp(days) <= 366:
        return times, is_typical or not times.has_year
    known = np.flatnonzero(np.bincount(days - days.min())) + days.min()
    dates = pl.Series(known).cast(pl.Date)
    months_and_days = list(zip(dates.dt.month(), dates.dt.day(), strict=True))
    # The year can change within a day, where the months were cut in UTC.
    if len(set(months_and_days)) < 365 or len(known) > 366 + 24:
        return times, False
    year = LEAP_YEAR if (2, 29) in months_and_days else COMMON_YEAR
    moved = np.array([day_number(year, *each) for each in months_and_days])
    day = times.day.copy()
    day[readable] = moved[np.searchsorted(known, days)]
    typical = replace(times, day=day, has_year=False)
    is_once = len(np.unique(typical.wall_s[readable])) == len(days) and len(np.unique(np.diff(known))) > 1
    return (typical, True) if is_once else (times, False)


def with_offsets(times: WallTimes, table: Table, time_columns: list[str]) -> WallTimes:
    names = [name for name in table.names if says("offset", name) and name not in time_columns]
    if not names or times.offset_s is not None or zone_in(" ".join(time_columns)):
        return times
    texts, codes = distinct(table.cells[names[0]])
    offsets_s = [_offset_s(text.strip()) for text in texts]
    if any(offsets_s[code] is None for code in np.unique(codes[times.readable])):
        return times
    return replace(times, offset_s=np.array([offset_s or 0 for offset_s in offsets_s])[codes])


def _offset_s(text: str) -> int | None:
    """Of +02:00, 2 or UTC-7. A lone abbreviation such as EST often names the zone, summer and winter."""
    text = text.removesuffix(".0")
    return offset_s_of(f"+{text}" if text[:1].isdigit() else text) if any(map(str.isdigit, text)) else None
