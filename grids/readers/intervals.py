"""From wall-clock timestamps to sorted UTC intervals, through daylight saving, duplicates and jitter."""

from dataclasses import dataclass, replace

import numpy as np

from grids.arrays import BoolArray, FloatArray, IntArray
from grids.clock import DAY_S, HOUR_S, Offsets, instant_text, offset_name
from grids.readers.settings import LINES_A_FILE, Settings
from grids.readers.timestamps import Stamps

_CHANGE_MONTHS = (3, 4, 9, 10, 11)

_RUN = 12  # this many equal spacings in a row are a step of their own, and not rows left out


@dataclass(frozen=True, eq=False)
class Localized:
    instants_s: IntArray
    offsets: Offsets
    is_skipped: BoolArray
    """Whether the clocks never showed that time. It gets the instant it would have had with no jump."""


def localize(wall_s: IntArray, clock: str | Offsets | None) -> Localized:
    """Of two rows in an hour that comes twice, the earlier row is the first. Without a zone, such hours are
    recognised from the rows themselves."""
    if isinstance(clock, str):
        clock = Offsets.of_zone(clock, int(wall_s.min()), int(wall_s.max()))
    offsets = clock or _shown_by(wall_s)
    before_s, after_s = offsets.offsets_s[:-1], offsets.offsets_s[1:]
    passed = np.searchsorted(offsets.changes_s + np.maximum(before_s, after_s), wall_s, side="right")
    reached = np.searchsorted(offsets.changes_s + np.minimum(before_s, after_s), wall_s, side="right")
    is_skipped = np.zeros(len(wall_s), dtype=bool)
    for change in np.unique(passed[reached > passed]):
        rows = np.flatnonzero((reached > passed) & (passed == change))
        if after_s[change] > before_s[change]:
            is_skipped[rows] = True
        else:
            passed[rows[_is_second_time(wall_s[rows], is_reversed=wall_s[0] > wall_s[-1])]] += 1
    return Localized(wall_s - offsets.offsets_s[passed], offsets, is_skipped)


def _is_second_time(wall_s: IntArray, is_reversed: bool) -> BoolArray:
    way = -1 if is_reversed else 1
    is_second = np.ones(len(wall_s), dtype=bool)
    is_second[np.unique(wall_s[::way], return_index=True)[1]] = False
    return is_second[::way]


def _shown_by(wall_s: IntArray) -> Offsets:
    """A clock that goes back wherever exactly one hour of an autumn night comes twice."""
    ordered_s = np.sort(wall_s, kind="stable")
    twice_s = ordered_s[1:][np.diff(ordered_s) == 0]
    changes_s: list[int] = []
    for day in np.unique(twice_s // DAY_S) if len(twice_s) < len(wall_s) / 10 else ():
        own_s = twice_s[twice_s // DAY_S == day]
        hour_s = int(own_s[0] // HOUR_S * HOUR_S)
        rows = np.count_nonzero((wall_s >= hour_s) & (wall_s < hour_s + HOUR_S))
        month = np.datetime64(int(day), "D").item().month
        is_night = (hour_s + HOUR_S) % DAY_S <= 4 * HOUR_S
        is_weekend_night = is_night and (day + 3) % 7 >= 5
        if (
            is_weekend_night
            and month in _CHANGE_MONTHS
            and own_s[-1] < hour_s + HOUR_S
            and rows == 2 * len(own_s)
        ):
            changes_s.append(hour_s + HOUR_S * (len(changes_s) + 1))
    return Offsets(np.array(changes_s, dtype=np.int64), -HOUR_S * np.arange(len(changes_s) + 1))


def counted_to_wall_s(day: IntArray, clock_s: IntArray, zone: str | None) -> IntArray:
    """Wall times of numbered periods, which markets count straight through a 23- or 25-hour day."""
    wall_s = day * DAY_S + clock_s
    offsets = Offsets.of_zone(zone, int(wall_s.min()), int(wall_s.max()))
    jumps_s = np.diff(offsets.offsets_s)
    changes = dict(zip((offsets.changes_s + offsets.offsets_s[:-1]).tolist(), jumps_s.tolist(), strict=True))
    if zone is None:
        changes = {int(long) * DAY_S + 3 * HOUR_S: -HOUR_S for long in np.unique(day[clock_s >= DAY_S])}
    for change_s, jump_s in changes.items():
        rows = np.flatnonzero(day == change_s // DAY_S)
        if len(rows) and (
            clock_s[rows].max() >= DAY_S if jump_s < 0 else clock_s[rows].max() < DAY_S - jump_s
        ):
            wall_s[rows[wall_s[rows] >= change_s]] += jump_s
    return wall_s


@dataclass(frozen=True, eq=False)
class SortedRows:
    """Rows in the order of time, each at an instant of its own."""

    rows: IntArray
    instants_s: IntArray
    offsets: Offsets


def in_order(
    stamps: Stamps, values: FloatArray, lines: IntArray, zone: str | Offsets | None, settings: Settings
) -> SortedRows:
    local = _localized(stamps, zone)
    instants_s = local.instants_s
    if (instants_s[1:] > instants_s[:-1]).all():
        return SortedRows(np.arange(len(values)), instants_s, local.offsets)
    # Of rows at one instant the last is kept, so those with a value and a time that exists go last.
    rows = np.lexsort((~local.is_skipped, ~np.isnan(values), instants_s))
    is_twin = np.diff(instants_s[rows]) == 0
    dropped, kept = rows[:-1][is_twin], rows[1:][is_twin]
    wall_s = stamps.times.wall_s
    is_skipped = local.is_skipped[dropped] & ~local.is_skipped[kept]
    has_value = ~np.isnan(values[dropped])
    # A logger of changes can write two states within one second.
    is_clash = has_value & ~is_skipped & (values[dropped] != values[kept]) & (wall_s[kept] % 60 == 0)
    if is_clash.any():
        at = is_clash.argmax()
        first, second = (settings.line(lines[row]) for row in sorted((dropped[at], kept[at])))
        both = f"{first} and {second}" if settings.parts else f"lines {first[5:]} and {second[5:]}"
        cure = "Delete the wrong row"
        if lines[dropped[at]] // LINES_A_FILE != lines[kept[at]] // LINES_A_FILE:
            cure += ", or leave out one of the files"
        elif (
            not settings.timezone and stamps.times.offset_s is None and wall_s[kept[at]] % DAY_S <= 3 * HOUR_S
        ):
            cure += f"; if the clocks went back then, add the file's timezone to {settings.table}"
        raise settings.error(
            f"has two different values for {instant_text(wall_s[kept[at]], None)}, on {both}. {cure}."
        )
    if (lost := dropped[has_value & is_skipped]).size:
        settings.warn(
            f"has a value for {instant_text(wall_s[lost[0]], None)}, a time that the clocks of {zone} "
            "skipped, and that hour is left out. If the file keeps standard time all year, its summer is an "
            f'hour early: add timezone = "{offset_name(int(local.offsets.offsets_s.min()))}" to '
            f"{settings.table}."
        )
    if (again := kept[has_value & ~is_skipped & (values[dropped] == values[kept])]).size:
        first = settings.line(lines[again[0]])
        settings.warn(f"repeats {len(again):,} of its rows, first on {first}. Each is counted once.")
    rows = rows[np.append(~is_twin, True)]
    return SortedRows(rows, instants_s[rows], local.offsets)


def _localized(stamps: Stamps, zone: str | Offsets | None) -> Localized:
    times = stamps.times
    name = zone if isinstance(zone, str) else None
    wall_s = counted_to_wall_s(times.day, times.clock_s, name) if times.is_counted else times.wall_s
    wall_s = without_jitter(wall_s, stamps.step_s)
    if times.offset_s is not None:
        instants_s = wall_s - times.offset_s
        order = np.argsort(instants_s, kind="stable")
        offsets = Offsets.of_stamps(instants_s[order], times.offset_s[order])
        return Localized(instants_s, offsets, np.zeros(len(wall_s), dtype=bool))
    local = localize(wall_s, zone)
    if stamps.length_s is not None and _twins(local):
        # Some start the first interval after the clocks go back by the old clock, as in 02:00 to 01:15.
        is_across = stamps.length_s == stamps.step_s - HOUR_S
        return min(local, localize(wall_s - HOUR_S * is_across, zone), key=_twins)
    if stamps.marks != "end" or not _twins(local):
        return local
    # Some meters write the end of the last interval before a change by the old clock, and some by the new.
    by_old_clock = localize(wall_s - 1, zone)
    by_old_clock = replace(by_old_clock, instants_s=by_old_clock.instants_s + 1)
    return min(local, by_old_clock, key=_twins)


def _twins(local: Localized) -> int:
    return int(np.count_nonzero(np.diff(np.sort(local.instants_s, kind="stable")) == 0))


def bounds_s(timed: SortedRows, stamps: Stamps) -> tuple[IntArray, IntArray]:
    """The start and the end of each row's interval."""
    instants_s = timed.instants_s
    stated_s = None if stamps.length_s is None else stamps.length_s[timed.rows]
    if stamps.marks == "end":
        backwards_s = lengths_s(
            -instants_s[::-1], None if stated_s is None else stated_s[::-1], stamps.step_s
        )
        return instants_s - backwards_s[::-1], instants_s
    starts_s = instants_s - (stamps.step_s // 2 if stamps.marks == "middle" else 0)
    return starts_s, starts_s + lengths_s(starts_s, stated_s, stamps.step_s)


def without_jitter(wall_s: IntArray, step_s: int) -> IntArray:
    """A logger's stamps that are a few seconds late or early, moved to the step that they mean."""
    off_s = (wall_s + step_s // 2) % step_s - step_s // 2
    return wall_s - off_s if np.abs(off_s).max() <= min(step_s / 10, 60) else wall_s


def lengths_s(starts_s: IntArray, stated_s: IntArray | None, step_s: int) -> IntArray:
    """The length of each interval, from sorted starts. One that ends before the next leaves a gap."""
    spacings_s = np.append(np.diff(starts_s), 10**10)
    if stated_s is not None:
        return np.minimum(np.where(stated_s > 0, stated_s, step_s), spacings_s)
    local_s = _local_steps_s(spacings_s, step_s)
    # A reading off the beat is a change of state, which holds until the next.
    is_off_beat = spacings_s % np.maximum(local_s, 1) != 0
    is_held = (is_off_beat | (starts_s % min(step_s, 60) != 0)) & (spacings_s <= HOUR_S)
    if step_s >= DAY_S:  # days and months differ in length
        is_held = spacings_s < 1.2 * local_s
    return np.where(is_held, spacings_s, np.minimum(local_s, spacings_s))


def _local_steps_s(spacings_s: IntArray, step_s: int) -> IntArray:
    """The step of the last long run, since a file can change from hours to quarter hours."""
    firsts = np.flatnonzero(np.diff(spacings_s, prepend=0))
    is_long = np.diff(firsts, append=len(spacings_s)) >= _RUN
    firsts = firsts[is_long & (spacings_s[firsts] <= max(HOUR_S, step_s))]
    if not len(firsts):
        return np.full_like(spacings_s, step_s)
    return np.repeat(spacings_s[firsts], np.diff(np.append(0, firsts[1:]), append=len(spacings_s)))
