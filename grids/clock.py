"""The site's clock, and runs of equal steps on it.

An *instant* is seconds since 1970-01-01 UTC. *Wall* seconds are what a clock at the site shows, counted the
same way. A site without a time zone has no daylight saving, and there the two are equal.
"""

import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache
from itertools import pairwise
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from grids.arrays import IntArray
from grids.errors import InputError, suggestion

HOUR_S = 3600
DAY_S = 86_400

_WEEK_S = 7 * DAY_S  # no clock is reset twice within it
_EPOCH = datetime(1970, 1, 1)
_FIXED_OFFSET = re.compile(r"(?:UTC|GMT)?\s*([+-])(\d{1,2})(?::?([0-5]\d))?", re.IGNORECASE)

_JANUARY_AND_JULY_2025_S = (1_736_000_000, 1_751_600_000)


@cache
def zone(name: str | None) -> tzinfo:
    """The zone for an IANA name or a fixed offset such as `UTC+10` or `UTC-03:30`."""
    if name is None or name.upper() in ("UTC", "GMT", "Z"):
        return UTC
    if (fixed := _FIXED_OFFSET.fullmatch(name)) and int(fixed[2]) <= 14:
        offset = timedelta(hours=int(fixed[2]), minutes=int(fixed[3] or 0))
        return timezone(-offset if fixed[1] == "-" else offset)
    names = available_timezones()
    if name in names:
        return ZoneInfo(name)
    by_city = [known for known in sorted(names) if known.casefold().endswith(f"/{name.casefold()}")]
    hint = f'Did you mean "{by_city[0]}"?' if by_city else suggestion(name, names)
    if not hint.startswith("Did"):
        hint = 'Use a name such as "Europe/Berlin" or an offset such as "UTC+10".'
    raise InputError(f'timezone = "{name}" is not known. {hint}')


def wall_s(moment: datetime) -> int:
    return round((moment - _EPOCH).total_seconds())


def wall_datetime(seconds: float) -> datetime:
    return _EPOCH + timedelta(seconds=int(seconds))


def instant_s(moment: datetime, zone_name: str | None) -> int:
    """The instant that a wall time names; the first of the two in a repeated hour."""
    return round(moment.replace(tzinfo=zone(zone_name)).timestamp())


def instant_text(instant: float, zone_name: str | None) -> str:
    """An instant as the site's clock shows it."""
    return f"{wall_datetime(instant + _offset_s(int(instant), zone(zone_name))):%Y-%m-%d %H:%M}"


def to_wall_s(instants_s: IntArray, zone_name: str | None) -> IntArray:
    """What the clock shows at each instant."""
    if not len(instants_s):
        return instants_s
    return Offsets.of_zone(zone_name, int(instants_s.min()), int(instants_s.max())).wall_s(instants_s)


def _offset_s(instant: int, rules: tzinfo) -> int:
    offset = wall_datetime(instant).replace(tzinfo=UTC).astimezone(rules).utcoffset()
    return round(offset.total_seconds()) if offset else 0


def _change_s(before: int, after: int, rules: tzinfo) -> int:
    """The first instant that has the offset of `after`."""
    while after - before > 1:
        middle = (before + after) // 2
        if _offset_s(middle, rules) == _offset_s(after, rules):
            after = middle
        else:
            before = middle
    return after


@dataclass(frozen=True)
class Timeline:
    """Equal steps of elapsed time, so a day on which the clocks change has 23 or 25 hourly steps."""

    start_s: int
    """The instant at which the first step starts."""
    step_s: int
    steps: int
    timezone: str | None

    @property
    def end_s(self) -> int:
        return self.start_s + self.steps * self.step_s

    def window(self, span: slice) -> "Timeline":
        first_s = self.start_s + span.start * self.step_s
        return Timeline(first_s, self.step_s, span.stop - span.start, self.timezone)

    def edges_s(self) -> IntArray:
        """The `steps + 1` instants that bound the steps."""
        return self.start_s + self.step_s * np.arange(self.steps + 1, dtype=np.int64)

    def wall_starts_s(self) -> IntArray:
        """What the site's clock shows as each step starts."""
        return to_wall_s(self.edges_s()[:-1], self.timezone)


@dataclass(frozen=True, eq=False)
class Offsets:
    """A clock as a table of its offsets from UTC, from a zone's rules or from a file's own stamps."""

    changes_s: IntArray
    """The instants at which the clock is reset."""
    offsets_s: IntArray
    """The offset before the first change, and after each."""

    @staticmethod
    def of_zone(name: str | None, first_s: int, end_s: int) -> "Offsets":
        """A zone's offsets, good from two days before this span to two days after it."""
        rules, first_s = zone(name), first_s - 2 * DAY_S
        changes_s, offsets_s = [], [_offset_s(first_s, rules)]
        for at_s in range(first_s, end_s + 3 * DAY_S, _WEEK_S) if name else ():
            if (offset_s := _offset_s(at_s + _WEEK_S, rules)) != offsets_s[-1]:
                changes_s.append(_change_s(at_s, at_s + _WEEK_S, rules))
                offsets_s.append(offset_s)
        return Offsets(np.array(changes_s, dtype=np.int64), np.array(offsets_s))

    @staticmethod
    def of_stamps(instants_s: IntArray, offsets_s: IntArray) -> "Offsets":
        """From sorted instants and the offset at each."""
        changed = np.flatnonzero(np.diff(offsets_s)) + 1
        return Offsets(instants_s[changed], offsets_s[np.append(0, changed)])

    def wall_s(self, instants_s: IntArray) -> IntArray:
        return instants_s + self.offsets_s[np.searchsorted(self.changes_s, instants_s, side="right")]

    def stretches(self, first_s: int, end_s: int) -> list[tuple[int, int, int]]:
        """The start, end and offset of each part of a span during which the clock is not reset."""
        inside = self.changes_s[(self.changes_s > first_s) & (self.changes_s < end_s)].tolist()
        return [
            (low, high, int(self.offsets_s[np.searchsorted(self.changes_s, low, side="right")]))
            for low, high in pairwise([first_s, *inside, end_s])
        ]


def standard_zone(name: str | None) -> str:
    """The fixed offset that a zone keeps in its winter, as a zone name."""
    return offset_name(int(Offsets.of_zone(name, *_JANUARY_AND_JULY_2025_S).offsets_s.min()))


def offset_name(offset_s: int) -> str:
    hours, seconds = divmod(abs(offset_s), HOUR_S)
    minutes = f":{seconds // 60:02d}" if seconds else ""
    return f"UTC{'-' if offset_s < 0 else '+'}{hours}{minutes}" if offset_s else "UTC"
