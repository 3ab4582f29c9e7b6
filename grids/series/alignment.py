"""Aligns a file's series with the site's clock, as dated data or as a typical year."""

import calendar
from dataclasses import replace

import numpy as np

from grids.clock import DAY_S, Offsets, instant_text, offset_name, standard_zone, wall_datetime
from grids.readers.reading import Reading
from grids.readers.series import Series
from grids.readers.settings import Settings
from grids.readers.time_formats import COMMON_YEAR
from grids.series.gaps import Filling, filled
from grids.series.typical import Typical, first_weekday
from grids.series.years import last_year, named_year, resampled_year

_GIVE_ZONE = 'give the zone under [site] in the grid file, as in timezone = "Europe/Berlin".'


def on_wall_clock(series: Series, offsets: Offsets) -> Series:
    """The series in wall seconds. A repeated hour keeps its first values; a skipped hour is a gap."""
    if not len(offsets.changes_s):
        return series.shifted(int(offsets.offsets_s[0]))
    parts: list[Series] = []
    for low, high, offset_s in offsets.stretches(series.first_s, series.end_s):
        part = series.between(low, high).shifted(offset_s)
        if not parts or part.end_s > parts[-1].end_s:
            parts.append(part.between(parts[-1].end_s, part.end_s) if parts else part)
    whole = Series.joined(parts)
    return Series.of_intervals(whole.edges_s[:-1], whole.edges_s[1:], whole.values)


def aligned(reading: Reading, settings: Settings, site_timezone: str | None) -> Series | Typical:
    """The series on the site's clock, with its gaps filled."""
    stamps = reading.rows.stamps
    _check_clock(reading, settings, site_timezone)
    if stamps.marks == "middle":
        reading = replace(reading, series=_to_end_of_step(reading))
    if stamps.is_typical:
        return _undated(reading, settings, site_timezone)
    series = reading.series
    as_one_year = bool(settings.typical_year) or settings.resample is not None
    if site_timezone is None or as_one_year:
        offsets = site_clock(reading, settings, site_timezone)
        zone = site_timezone
        if site_timezone and settings.kind == "pv":  # the sun keeps standard time
            zone = standard_zone(site_timezone)
            offsets = Offsets.of_zone(zone, series.first_s, series.end_s)
        series = on_wall_clock(series, offsets)
    series = filled(series, *filling(reading, settings))
    if not as_one_year:
        return series
    if settings.resample is not None:
        year = resampled_year(series, settings.resample, settings)
    elif settings.typical_year is True:
        year = last_year(series, settings)
    else:
        year = named_year(series, int(settings.typical_year or 0), filling(reading, settings), settings)
    return Typical(year, zone, None if settings.kind == "pv" else wall_datetime(year.first_s).weekday())


def _to_end_of_step(reading: Reading) -> Series:
    """Instants on the full step end half a step before their last day does, so the last value is held."""
    series, step_s = reading.series, reading.rows.stamps.step_s
    if 2 * (reading.offsets.wall_s(series.edges_s[-1:])[0] % step_s) != step_s:
        return series
    return replace(series, edges_s=np.append(series.edges_s[:-1], series.end_s + step_s // 2))


def filling(reading: Reading, settings: Settings) -> Filling:
    return Filling(reading.rows.stamps.step_s, settings.fill, 1 if settings.kind == "pv" else 7)


def _undated(reading: Reading, settings: Settings, site_timezone: str | None) -> Typical:
    """A typical year: on standard time for loads and PV, and on the site's wall clock for prices."""
    if settings.typical_year not in (None, True):
        raise settings.error(
            f"is a typical year, with no dates of its own. Remove typical_year from {settings.table}."
        )
    zone = own_zone(reading, settings)
    series = filled(on_wall_clock(reading.series, reading.offsets), *filling(reading, settings))
    if site_timezone is None:
        series = series.shifted(
            int(site_clock(reading, settings, None).offsets_s.min() - reading.offsets.offsets_s.min())
        )
        zone = None
    elif zone is None:
        zone = site_timezone if settings.kind == "price" else standard_zone(site_timezone)
    year = last_year(series, settings)
    if settings.resample is not None:
        year = resampled_year(year, settings.resample, settings)
    if settings.kind == "pv":
        return Typical(year, zone)
    if settings.year:
        return Typical(year, zone, wall_datetime(year.first_s).weekday())
    weekday = first_weekday(year)
    if weekday is not None:
        like = next(each for each in range(COMMON_YEAR, 0, -1) if calendar.weekday(each, 1, 1) == weekday)
        settings.warn(
            f"gives no year. By its weekly pattern it starts on a {calendar.day_name[weekday]}, as {like} "
            f"did. To confirm or correct that, add year = {like} to {settings.table}."
        )
    return Typical(year, zone, weekday)


def own_zone(reading: Reading, settings: Settings) -> str | None:
    """The zone of the stamps, where the file or the settings tell it. A changing offset has no name."""
    stamps = reading.rows.stamps
    if stamps.times.offset_s is None:
        return settings.timezone or stamps.timezone
    return None if len(reading.offsets.changes_s) else offset_name(int(reading.offsets.offsets_s[0]))


def site_clock(reading: Reading, settings: Settings, site_timezone: str | None) -> Offsets:
    """What the site's clock shows at each edge of the series. Without a zone, the site takes the file's."""
    stamps, series = reading.rows.stamps, reading.series
    name = site_timezone
    if name is None and stamps.times.offset_s is not None:
        name = settings.timezone
    if name is None and own_zone(reading, settings) == "UTC":
        name = stamps.site_timezone
    return Offsets.of_zone(name, series.first_s, series.end_s) if name else reading.offsets


def _check_clock(reading: Reading, settings: Settings, site_timezone: str | None) -> None:
    remarks = [_overruled(reading, settings, site_timezone)]
    if site_timezone is None:
        remarks += [_taken_as_utc(reading, settings), _hour_dropped(reading, settings)]
    else:
        remarks.append(_may_be_ends(reading, settings, site_timezone))
    for remark in filter(None, remarks):
        settings.warn(remark)


def _overruled(reading: Reading, settings: Settings, site_timezone: str | None) -> str | None:
    stamps = reading.rows.stamps
    if settings.timezone in (None, stamps.timezone):
        return None
    if stamps.times.offset_s is not None:
        is_idle = site_timezone and settings.timezone not in (site_timezone, own_zone(reading, settings))
        return f"fixes its own instants, so timezone in {settings.table} is not used." if is_idle else None
    if stamps.timezone is None:
        return None
    span_s = reading.series.first_s, reading.series.end_s
    stated, told = (Offsets.of_zone(name, *span_s) for name in (stamps.timezone, settings.timezone))
    if np.array_equal(stated.offsets_s, told.offsets_s):
        return None
    return (
        f"is in {stamps.timezone} by its own account, but is read in {settings.timezone}. That setting is "
        "the zone of the stamps; the site's zone goes under [site]."
    )


def _taken_as_utc(reading: Reading, settings: Settings) -> str | None:
    has_local = reading.rows.stamps.site_timezone or settings.timezone not in (None, "UTC")
    if has_local or own_zone(reading, settings) != "UTC":
        return None
    return f"is in UTC, so the site's clock is taken to be UTC too. If it is not, {_GIVE_ZONE}"


def _hour_dropped(reading: Reading, settings: Settings) -> str | None:
    offsets, series = site_clock(reading, settings, None), reading.series
    backs_s = offsets.changes_s[np.diff(offsets.offsets_s) < 0]
    backs_s = backs_s[(backs_s > series.first_s) & (backs_s < series.end_s)]
    if not len(backs_s) or reading.rows.stamps.is_typical:
        return None
    return (
        f"follows daylight saving: the hour from {instant_text(offsets.wall_s(backs_s)[0], None)} comes "
        f"twice, and a site without a time zone uses only the first. To use both, {_GIVE_ZONE}"
    )


def _may_be_ends(reading: Reading, settings: Settings, site_timezone: str) -> str | None:
    """Whole local days, stamped in another zone, show their convention only on the site's clock."""
    stamps = reading.rows.stamps
    if stamps.marks != "start" or stamps.length_s is not None or settings.stamps or stamps.is_typical:
        return None
    bounds_s = np.array([reading.series.first_s, reading.series.end_s])
    local_s = site_clock(reading, settings, site_timezone).wall_s(bounds_s)
    own_s = reading.offsets.wall_s(bounds_s)
    if local_s[0] % DAY_S != stamps.step_s or local_s[0] == own_s[0] or not own_s[0] % DAY_S:
        return None
    return (
        "begins one step after midnight on the site's clock. If its stamps end their "
        f'intervals, add stamps = "end" to {settings.table}.'
    )
