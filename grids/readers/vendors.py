"""Gives a table the place and clock that its titles state, and what `vendors.toml` knows of its kind."""

import csv
import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import pairwise
from pathlib import Path

import numpy as np
import polars as pl

from grids.clock import HOUR_S, offset_name
from grids.readers.table import Metadata, Table, kind_of, unique_names
from grids.readers.time_formats import named_zone_in, offset_s_of
from grids.readers.vocabulary import plain

_EPW_FIELDS = {
    0: "Year", 1: "Month", 2: "Day", 3: "Hour", 6: "Air temperature (C)", 13: "GHI (W/m2)", 14: "DNI (W/m2)",
    15: "DHI (W/m2)", 21: "Wind speed (m/s)",
}  # fmt: skip
_EPW_MISSING = {6: 99.9, 13: 9999, 14: 9999, 15: 9999, 21: 999}
_DEGREES = r'["\s:=,]+(-?\d+(?:\.\d+)?)'
_LATITUDE = re.compile(rf"(?i)\blat(?:itude)?\b(?: ?\([^)]*\))?{_DEGREES}(?:[°\s]*(S)\b)?")
_LONGITUDE = re.compile(
    rf"(?i)(?<!lat, )\blon(?:g|gitude)?\b(?: ?\((?:[^)]*\b(W)|[^)]*)\))?{_DEGREES}(?:[°\s]*(W)\b)?"
)


@dataclass(frozen=True)
class Vendor:
    """An entry of `vendors.toml`, which explains the fields."""

    name: str
    columns: Sequence[str] = ()
    title: str = ""
    record: str | None = None
    fields: Sequence[str] = ()
    timezone: str | None = None
    site_timezone: str | None = None
    stamps: str | None = None
    is_typical: bool = False
    meanings: Mapping[str, str] = field(default_factory=dict)
    where: Mapping[str, str] = field(default_factory=dict)
    registers: Sequence[str] = ()
    directions: Mapping[str, str] = field(default_factory=dict)
    adjust: str | None = None

    def fits(self, headers: set[str], titles: str) -> bool:
        wanted = map(plain, self.fields) if self.fields else self.columns
        return headers.issuperset(wanted) and re.search(self.title, titles) is not None


@cache
def _vendors() -> list[Vendor]:
    entries = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))
    return [Vendor(**entry) for entry in entries["vendor"]]


def fixed_fields(rows: Sequence[Sequence[str]]) -> tuple[int, Sequence[str]] | None:
    """The first row of data and the names of its fields, for a format that has no header."""
    for at, row in enumerate(rows[:20]):
        for vendor in _vendors():
            if vendor.record and re.match(vendor.record, ",".join(row[:30]).lower()):
                kinds = [*map(kind_of, row)]  # a record with a fault in it is still a record
                return next(k for k in range(at + 1) if [*map(kind_of, rows[k])] == kinds), vendor.fields
    return None


def with_vendor_metadata(table: Table) -> Table:
    """The table with the place and the offset from UTC that its titles give, and what its vendor implies."""
    if table.notes:
        table = _with(table, **_place(table))
    bare = {name: re.sub(r" \(.*\)$", "", plain(name)) for name in table.names}
    known, titles = {*bare.values(), *map(plain, table.names)}, "\n".join(map(plain, table.notes))
    vendor = next((each for each in _vendors() if each.fits(known, titles)), None)
    if vendor is None:
        return table
    meanings = {
        name: vendor.meanings.get(plain(name)) or vendor.meanings[bare[name]]
        for name in table.names
        if plain(name) in vendor.meanings or bare[name] in vendor.meanings
    }
    table = _with(
        table,
        name=vendor.name,
        timezone=vendor.timezone or table.metadata.timezone,
        site_timezone=vendor.site_timezone,
        stamps=vendor.stamps,
        is_typical=vendor.is_typical,
        meanings=meanings,
        where={name: (vendor.where[bare[name]],) for name in table.names if bare[name] in vendor.where},
    )
    if vendor.record:  # files that were pasted together have a header record each
        is_head = table.cells[:, 0].str.contains(r"(?i)^\W*(hdr|des)").fill_null(False)
        table = table if is_head.all() else table.take((~is_head).arg_true().to_numpy().astype(np.int64))
    if vendor.registers:
        code, *others = (pl.col(name).fill_null("").str.strip_chars() for name in vendor.registers)
        direction = code.str.to_lowercase().replace(dict(vendor.directions))
        table = with_registers(table, pl.concat_str(direction, *others, separator=" "))
    return _ADJUSTMENTS[vendor.adjust](table) if vendor.adjust else table


def with_registers(table: Table, labels: pl.Expr) -> Table:
    """Adds a column that names each row's register, beginning with "import" or "export"."""
    name = unique_names([*table.names, "register"], len(table.names) + 1)[-1]
    return _with(replace(table, cells=table.cells.with_columns(labels.alias(name))), registers=name)


def _with(table: Table, **changes: object) -> Table:
    return replace(table, metadata=replace(table.metadata, **changes))  # type: ignore[arg-type]


def _cells(note: str) -> list[str]:
    return next(csv.reader([note[:10_000].replace("\n", " ").replace("\r", " ")]), [])


def _fields(table: Table) -> dict[str, str]:
    """What the titles say as `name: value` or `name,value`, or as a row of names over a row of values."""
    rows = [_cells(note) for note in table.notes]
    found = {
        plain(name): value.strip(", \t") for name, _, value in (note.partition(":") for note in table.notes)
    }
    found |= {plain(row[0]).rstrip(":"): row[1] for row in rows if len(row) == 2}
    for above, below in pairwise(rows):
        if len(above) > 2 and "number" not in map(kind_of, above):
            found |= dict(zip(map(plain, above), below, strict=False))
    return found


def _number(text: str | None, limit: float) -> float | None:
    found = re.fullmatch(r"\s*[+-]?[0-9]+(\.[0-9]*)?\s*", text or "")
    return float(found[0]) if found and abs(float(found[0])) <= limit else None


def _zone(hours: float | None) -> str | None:
    return None if hours is None else offset_name(round(hours * 60) * 60)


def _place(table: Table) -> dict[str, object]:
    fields, titles = _fields(table), "\n".join(table.notes)
    latitude, longitude = _number(fields.get("latitude"), 90), _number(fields.get("longitude"), 180)
    if latitude is None and (found := _LATITUDE.search(titles)):
        latitude = _number("-" * bool(found[2]) + found[1], 90)
    if longitude is None and (found := _LONGITUDE.search(titles)):
        longitude = _number("-" * bool(found[1] or found[3]) + found[2], 180)
    timezone = None
    for name, value in fields.items():
        if re.fullmatch(r"(utc|gmt|time ?zone) ?offset\b.*", name) and not table.metadata.timezone:
            unit_s = 1 if re.search(r"sec|\bs\b", name) else 60 if "min" in name else HOUR_S
            number = _number(value, 14 * HOUR_S / unit_s)
            offset_s = offset_s_of(value) if number is None else number * unit_s
            timezone = None if offset_s is None else _zone(offset_s / HOUR_S)
    return {"latitude": latitude, "longitude": longitude, "timezone": timezone or table.metadata.timezone}


def _station(table: Table, hours: str | None, latitude: str | None, longitude: str | None) -> Table:
    place = {"latitude": _number(latitude, 90), "longitude": _number(longitude, 180)}
    return _with(table, timezone=_zone(_number(hours, 14)), **place)


def _delay_s(table: Table) -> int | None:
    """How long after its stamp PVGIS observed the irradiance."""
    found = re.search(r"irradiance time offset[^:\n]*:[\s,]*(-?[\d.]+)", "\n".join(map(plain, table.notes)))
    hours = _number(found[1], 1) if found else None
    return None if hours is None else round(hours * HOUR_S)


def _epw(table: Table) -> Table:
    place = _cells(table.notes[0])
    if len(place) < 10 or len(table.names) <= max(_EPW_FIELDS):
        return replace(table, metadata=Metadata())
    columns = {at: table.cells[:, at].alias(name) for at, name in _EPW_FIELDS.items()}
    for at, missing in _EPW_MISSING.items():
        columns[at] = columns[at].set(
            columns[at].cast(pl.Float64, strict=False).fill_null(0) >= missing, None
        )
    table = _station(table, place[-2], place[-4], place[-3])
    if (delay_s := _delay_s(table)) is not None:  # PVGIS names the site's zone, but writes its rows in UTC
        table = _with(table, timezone="UTC", site_timezone=table.metadata.timezone, sun_s=HOUR_S + delay_s)
    return replace(table, cells=pl.DataFrame(list(columns.values())), notes=())


def _tmy3(table: Table) -> Table:
    place = _cells(table.notes[-1])
    return _station(table, *place[-4:-1]) if len(place) >= 7 else table


def _nsrdb(table: Table) -> Table:
    fields = _fields(table)
    table = _station(table, fields.get("time zone"), fields.get("latitude"), fields.get("longitude"))
    # SAM's files have the same head, but hold means of the hour that starts at the stamp.
    are_instants = "minute" in map(plain, table.names) and not re.match(
        "tmy|iwec|epw", plain(fields.get("source", ""))
    )
    local = _zone(_number(fields.get("local time zone"), 14))
    return _with(table, site_timezone=local, stamps="middle" if are_instants else None)


def _eiep(table: Table) -> Table:
    """The records may say that they keep standard time all year."""
    is_standard = (table.cells["Daylight saving"].str.to_uppercase() == "NZST").fill_null(False).all()
    return _with(table, timezone="UTC+12", site_timezone=table.metadata.timezone) if is_standard else table


def _emporia(table: Table) -> Table:
    """Each header begins with the monitor's own name, such as "Solar House", which names no flow."""
    monitors = {match[1] for name in table.names if (match := re.match(r"(.+-)Mains", name))}
    prefix = monitors.pop() if len(monitors) == 1 else ""
    return _with(table, meanings={name: name.removeprefix(prefix) for name in table.names[1:]})


def _pvgis(table: Table) -> Table:
    time = table.names[0]
    clock = re.search(r":[0-9]{2}([0-9]{2})$", table.cells[time][0] or "")
    if clock is None:
        return _with(table, name="table", timezone=None, stamps=None, meanings={})
    meanings = dict.fromkeys(table.names[1:], "status") | dict(table.metadata.meanings)
    table = _with(table, meanings=meanings, sun_s=int(clock[1]) * 60 + (_delay_s(table) or 0))
    return replace(table, cells=table.cells.with_columns(pl.col(time).str.replace(r"(:\d\d)\d\d$", "${1}00")))


def _open_meteo(table: Table) -> Table:
    """Irradiance is the mean up to its stamp, unless it is named as an instant's. The offset is fixed."""
    skies = [name for name in table.names if re.search("radiation|irradiance", name)]
    instants = dict.fromkeys((name for name in skies if "instant" in name), "status")
    if skies and len(instants) == len(skies):
        table, instants = _with(table, stamps="middle"), {}
    local = named_zone_in(" ".join(table.notes)) or table.metadata.timezone
    return _with(
        table,
        meanings={**table.metadata.meanings, **instants},
        site_timezone=None if local == "UTC" else local,
    )


def _nasa_power(table: Table) -> Table:
    """Local solar time, its default, is the whole hours from UTC that the longitude gives."""
    longitude, titles = table.metadata.longitude, " ".join(table.notes)
    table = replace(table, notes=tuple(note.replace("MJ/hr", "MJ/m2") for note in table.notes))
    if re.search(r"\bUTC\b", titles):
        return _with(table, timezone="UTC")
    return (
        _with(table, timezone=_zone(round(longitude / 15)))
        if longitude is not None and "LST" in titles
        else table
    )


_ADJUSTMENTS = {
    "epw": _epw, "tmy3": _tmy3, "nsrdb": _nsrdb, "nasa_power": _nasa_power, "pvgis": _pvgis,
    "open_meteo": _open_meteo, "eiep": _eiep, "emporia": _emporia,
}  # fmt: skip
