"""What a site's downloads tell about it: its time zone, the last whole year, and the size of its array."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from grids.clock import DAY_S, HOUR_S, instant_s, to_wall_s, wall_datetime
from grids.errors import InputError
from grids.readers.reading import Reading
from grids.readers.series import Series
from grids.readers.settings import KEYS, read_settings
from grids.sections import Section
from grids.series.alignment import own_zone
from grids.series.source import Source
from grids.series.sources import read, source_of
from grids.series.typical import Typical

TABLES = {"load": "load", "pv": "pv", "price": "tariff"}
"""For each kind of file, the table of the grid file that names it."""
_WELL_KNOWN_ZONES = (
    "America/New_York", "America/Chicago", "America/Denver", "America/Phoenix", "America/Los_Angeles",
    "Europe/London", "Europe/Berlin", "Europe/Helsinki", "Australia/Sydney", "Australia/Adelaide",
    "Pacific/Auckland",
)  # fmt: skip
_STATED_KWP = re.compile(
    r'(?i)(?:nominal power.*\(kWp\)|DC system size \(kW\)|\bcapacity"?:)\W*(\d+(?:\.\d+)?)'
)


@dataclass(frozen=True, eq=False)
class Download:
    reading: Reading
    source: Source
    zone: str | None
    """The zone that the file or its settings state; the site's, where it states both."""

    @property
    def series(self) -> Series:
        data = self.source.data
        assert isinstance(data, Series | Typical)  # as that of every file is
        return data.series if isinstance(data, Typical) else data

    @property
    def place(self) -> tuple[float, float] | None:
        metadata = self.reading.rows.table.metadata
        if metadata.latitude is None or metadata.longitude is None:
            return None
        return metadata.latitude, metadata.longitude

    @property
    def stated_kwp(self) -> float | None:
        """The size of a simulated array, from the titles of PVGIS, PVWatts or renewables.ninja."""
        found = _STATED_KWP.search("\n".join(self.reading.rows.table.notes))
        return float(found[1]) or None if found else None


def read_download(kind: str, table: Mapping[str, Any], timezone: str | None) -> Download:
    """`table` is the file's table in a grid file. Errors say how `sweep init` takes a setting."""
    where = f"the command, as --set '{TABLES[kind]}.LINE'"
    own = {key: value for key, value in table.items() if kind != "price" or key in KEYS[kind]}
    settings = replace(read_settings(kind, Section(own, f"sweep init: the {kind} file", Path())), table=where)
    reading = read(settings, timezone)
    zone = reading.rows.stamps.site_timezone or own_zone(reading, settings)
    return Download(reading, source_of(reading, settings, timezone), zone)


class Zone(NamedTuple):
    name: str | None
    why: str


def site_zone(load: Download | None, others: Sequence[Download]) -> Zone | None:
    """The site's zone and the evidence for it; None if the files need a zone and do not tell it."""
    own = load.zone if load else None
    if own and "/" in own:
        return Zone(own, "As the meter file says")
    if place := next((each.place for each in others if each.place), None):
        names = zones_at(*place)
        fitting = [name for name in names if _fits(ZoneInfo(name), load)]
        if len(fitting) == 1:
            return Zone(fitting[0], "From the place of the weather file")
        if names and not fitting:
            return Zone(None, "The meter's clock does not fit the weather's place, so each keeps its own")
        return None
    stated = (each.zone for each in others if each.zone and "/" in each.zone)
    if name := next((name for name in stated if _fits(ZoneInfo(name), load)), None):
        return Zone(name, "As the PV or price file says")
    known = [name for name in _WELL_KNOWN_ZONES if _fits(ZoneInfo(name), load)]
    if load and _odd_hours(load) and len(known) == 1:
        return Zone(known[0], "The meter's clock changes as it does there")
    if own not in (None, "UTC"):
        return Zone(own, "As the meter file says; name the site's zone if it has daylight saving")
    files = [load, *others] if load else others
    if any(each.zone or each.reading.rows.stamps.times.offset_s is not None for each in files):
        return None
    return Zone(None, "No file names a zone, so all are taken to be on one clock")


def zones_at(latitude: float, longitude: float) -> list[str]:
    """The time zones whose borders hold this place: none at sea, and two where both are in use."""
    from tzfpy import get_tzs

    known = available_timezones()
    return [name for name in get_tzs(longitude, latitude) if name in known and not name.startswith("Etc/")]


def _odd_hours(load: Download) -> list[datetime]:
    """The middle of each hour that the file's clock repeats or skips."""
    offsets = load.reading.offsets
    before_s, after_s = offsets.offsets_s[:-1], offsets.offsets_s[1:]
    hours = [wall_datetime(each) for each in offsets.changes_s + (before_s + after_s) // 2]
    if load.zone is None and load.reading.rows.stamps.times.offset_s is None:
        gaps = [low for low, high in load.reading.series.gaps() if high - low == HOUR_S]
        for middle_s in offsets.wall_s(np.array(gaps, dtype=np.int64)) + HOUR_S // 2:
            # Some meters leave out the hour after the one that the clocks skip.
            walls = wall_datetime(middle_s), wall_datetime(middle_s - HOUR_S)
            hours += [at for at in walls if any(_is_odd(at, ZoneInfo(n)) for n in _WELL_KNOWN_ZONES)][:1]
    return hours


def _is_odd(wall: datetime, rules: ZoneInfo) -> bool:
    return rules.utcoffset(wall) != rules.utcoffset(wall.replace(fold=1))


def _fits(rules: ZoneInfo, load: Download | None) -> bool:
    """Whether the zone's clock changes when the file's does, and has the offsets of its stamps."""
    if load is None:
        return True
    if len(load.reading.offsets.changes_s) and load.reading.rows.stamps.times.offset_s is not None:
        first = datetime.fromtimestamp(load.reading.series.first_s, UTC)
        if first.astimezone(rules).utcoffset() != timedelta(seconds=int(load.reading.offsets.offsets_s[0])):
            return False
    return all(_is_odd(wall, rules) for wall in _odd_hours(load))


class Horizon(NamedTuple):
    start: datetime
    end: datetime
    """On the site's clock, as is `start`."""
    hours: int
    typical: tuple[str, ...]
    """The kinds of file that are of another year, and must serve as a typical one."""


def last_whole_year(downloads: Mapping[str, Download], timezone: str | None) -> Horizon:
    """Of the load, in whole months where it can be. With less than a year, the whole days that all share."""
    spans = {kind: each.source.span_s for kind, each in downloads.items() if each.source.span_s}
    if not spans:
        year = datetime.now(UTC).year - 1
        spans = {
            "load": (instant_s(datetime(year, 1, 1), timezone), instant_s(datetime(year + 1, 1, 1), timezone))
        }
    long = {kind for kind, (first_s, end_s) in spans.items() if end_s - first_s >= 365 * DAY_S}
    leading = [span for kind, span in spans.items() if kind == next(iter(spans)) or kind not in long]
    horizon = _whole_days(list(spans.values()), timezone)
    if horizon is None or horizon.hours < 8760 - 1:
        horizon = _whole_days(leading, timezone)
    if horizon is None:
        covered = (
            f"{each.source.label} from {_day(spans[kind][0], timezone)} to {_day(spans[kind][1], timezone)}"
            for kind, each in downloads.items()
            if kind in spans
        )
        raise InputError(
            f"The files share no whole day: {'; '.join(covered)}. Download the same year of each."
        )
    first_s, end_s = instant_s(horizon.start, timezone), instant_s(horizon.end, timezone)
    return horizon._replace(
        typical=tuple(k for k, span in spans.items() if span[0] > first_s or span[1] < end_s)
    )


def _day(at_s: int, timezone: str | None) -> str:
    return f"{wall_datetime(to_wall_s(np.array([at_s]), timezone)[0]):%Y-%m-%d}"


def _whole_days(spans: Sequence[tuple[int, int]], timezone: str | None) -> Horizon | None:
    first_s, end_s = to_wall_s(np.array([max(s[0] for s in spans), min(s[1] for s in spans)]), timezone)
    first, last = wall_datetime(-(-first_s // DAY_S) * DAY_S), wall_datetime(end_s // DAY_S * DAY_S)
    if first >= last:
        return None
    start, end = max(first, last - timedelta(days=365)), last
    for year_end in (last, last.replace(day=1)):
        with suppress(ValueError):  # 29 February has no date a year before.
            if (year_start := year_end.replace(year=year_end.year - 1)) >= first:
                start, end = year_start, year_end
    return Horizon(start, end, (instant_s(end, timezone) - instant_s(start, timezone)) // HOUR_S, ())


def long_gaps(
    download: Download, horizon: Horizon, timezone: str | None, *, typical: bool
) -> list[tuple[int, int]]:
    """The gaps within the horizon that are too long to be closed unasked."""
    series = download.series
    if download.source.span_s and not typical:
        series = series.between(instant_s(horizon.start, timezone), instant_s(horizon.end, timezone))
    return list(series.gaps())
