"""From a table of the grid file to a `Source`."""

from collections.abc import Callable, Collection, Hashable
from dataclasses import fields, replace
from functools import partial
from typing import TYPE_CHECKING, TypeVar

from grids.clock import DAY_S
from grids.notices import Notice
from grids.readers.once import once
from grids.readers.series import Series
from grids.readers.settings import SOURCE_KEYS, Settings, files_in, read_settings
from grids.sections import Section
from grids.series.made_loads import BILL_KEYS, billed_load, periods_load
from grids.series.source import Source
from grids.series.sums import summed_source
from grids.series.typical import Typical

if TYPE_CHECKING:
    from grids.readers.reading import Reading

__all__ = ["SOURCE_KEYS", "Source", "open_source", "source_of"]

T = TypeVar("T")

# The settings that have no bearing on a file's reading, on its rows, and on its cells.
_AFTER_READING = ("table", "typical_year", "resample", "rated_kwp", "overlap")
_AFTER_PICKING = (*_AFTER_READING, "array", "latitude", "longitude")
_AFTER_OPENING = (*_AFTER_PICKING, "column", "export_column", "where", "unit", "negate")


def open_source(kind: str, name: str, section: Section, site_timezone: str | None) -> Source:
    """`kind` is load, pv or price."""
    if kind != "price" and "sum" in section:
        return summed_source(
            kind, section, site_timezone, partial(open_source, kind, site_timezone=site_timezone)
        )
    if kind == "load" and "periods" in section:
        return periods_load(section, site_timezone)
    if kind == "load" and any(key in section for key in BILL_KEYS):
        return billed_load(
            section, site_timezone, partial(open_source, kind, name, site_timezone=site_timezone)
        )
    settings = read_settings(kind, section)
    return source_of(read(settings, site_timezone), settings, site_timezone)


def read(settings: Settings, site_timezone: str | None) -> "Reading":
    """Sources that differ only in what is done with the reading, the rows or the cells share those."""
    key = ("reading", site_timezone, _key(settings, _AFTER_READING))
    return _shared(key, settings, lambda own: _read(own, site_timezone))


def _read(settings: Settings, site_timezone: str | None) -> "Reading":
    from grids.readers.files import open_tables
    from grids.readers.offers import read_or_offer
    from grids.readers.reading import joined, read_rows
    from grids.series.outliers import check_outliers
    from grids.series.weather import read_array

    readings = []
    tables = _shared(("tables", _key(settings, _AFTER_OPENING)), settings, open_tables)
    for place, (table, named) in enumerate(tables):
        own = replace(settings, name=named.name, parts=named.parts)
        key = ("rows", place, site_timezone, _key(settings, _AFTER_PICKING))
        rows = _shared(key, own, partial(read_rows, table, site_timezone=site_timezone))
        reading = read_array(rows, own, site_timezone) if own.array else read_or_offer(rows, own)
        check_outliers(reading, own)
        readings.append((own.name, reading))
    return joined(readings, settings)


def _shared(key: Hashable, settings: Settings, step: Callable[[Settings], T]) -> T:
    """The result of a step of reading, with its warnings given to these settings too."""

    def first_time() -> tuple[T, list[Notice]]:
        own = replace(settings, warnings=[])
        return step(own), own.warnings

    result, warnings = once(key, first_time)
    settings.warnings.extend(warnings)
    return result


def _key(settings: Settings, ignored: Collection[str]) -> Hashable:
    names = [each.name for each in fields(settings) if each.compare and each.name not in ignored]
    return id(settings.frame), repr([getattr(settings, name) for name in names])


def source_of(reading: "Reading", settings: Settings, site_timezone: str | None) -> Source:
    from grids.series.alignment import aligned, filling
    from grids.series.plausibility import check_plausibility

    data = aligned(reading, settings, site_timezone)
    check_plausibility(reading, data, settings, site_timezone)
    series = data.series if isinstance(data, Typical) else data
    if settings.kind == "pv" and (is_negative := series.values < 0).any():
        lowest = series.values[is_negative].min()
        if -lowest > 0.02 * series.values[series.values >= 0].max(initial=0):
            settings.warn(f"has PV as low as {lowest:.4g} kW; values below zero count as zero.")
        series = replace(series, values=series.values.clip(0))
        data = replace(data, series=series) if isinstance(data, Typical) else series
    exports = None if settings.overlap is False else reading.export_register()
    return Source(
        settings.name,
        data,
        reading.side,
        reading.is_net,
        tuple(file for path in settings.paths for file in files_in(path)),
        tuple(dict.fromkeys(settings.warnings)),
        settings.table,
        settings.array.kwp if settings.array else settings.rated_kwp,
        site_timezone,
        (*reading.columns, *reading.export_columns),
        tuple(each.name for each in reading.unused if not each.is_export),
        filling(reading, settings),
        _years_left_out(reading, settings),
        exports=_beside(data, exports, reading, settings, site_timezone),
        clipped=_beside(data, reading.clipped, reading, settings, site_timezone),
    )


def _beside(
    main: Series | Typical,
    series: Series | None,
    reading: "Reading",
    settings: Settings,
    site_timezone: str | None,
) -> Series | Typical | None:
    """A second series of a reading, on the same clock and days as its main one."""
    from grids.series.alignment import aligned

    if series is None:
        return None
    data = aligned(replace(reading, series=series), replace(settings, warnings=[]), site_timezone)
    return (
        replace(main, series=data.series) if isinstance(main, Typical) and isinstance(data, Typical) else data
    )


def _years_left_out(reading: "Reading", settings: Settings) -> bool:
    return (
        settings.typical_year is True
        and settings.resample is None
        and reading.series.end_s - reading.series.first_s >= 729 * DAY_S
    )
