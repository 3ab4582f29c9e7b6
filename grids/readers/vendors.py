"""Published table formats (EPW, TMY3, NSRDB, PVGIS, ...) and the units and clocks that they imply."""

import csv
import re
from dataclasses import replace

import polars as pl

from grids.clock import HOUR_S, offset_name
from grids.readers.table import Metadata, Table
from grids.readers.vocabulary import plain

_EPW_FIELDS = {
    0: "Year", 1: "Month", 2: "Day", 3: "Hour", 6: "Air temperature (C)", 13: "GHI (W/m2)", 14: "DNI (W/m2)",
    15: "DHI (W/m2)", 21: "Wind speed (m/s)",
}  # fmt: skip
_EPW_MISSING = {6: 99.9, 13: 9999, 14: 9999, 15: 9999, 21: 999}
_PVGIS = {
    "p": "PV power (W)", "g(h)": "GHI (W/m2)", "gb(n)": "DNI (W/m2)", "gd(h)": "DHI (W/m2)",
    "g(i)": "POA (W/m2)", "t2m": "Air temperature", "ws10m": "Wind speed",
}  # fmt: skip


def with_vendor_metadata(table: Table) -> Table:
    for recognise in (_epw, _tmy3, _nsrdb, _pvgis, _pvwatts, _ninja, _aemo, _oasis):
        if found := recognise(table):
            return found
    return table


def _has(table: Table, *names: str) -> bool:
    return set(names) <= set(map(plain, table.names))


def _meanings(table: Table, meanings: dict[str, str]) -> dict[str, str]:
    return {name: meanings[plain(name)] for name in table.names if plain(name) in meanings}


def _title(table: Table, at: int) -> list[str]:
    return next(csv.reader(table.notes[at : at + 1]), [])


def _number(text: str | None, limit: float) -> float | None:
    found = re.fullmatch(r"\s*[+-]?\d+(\.\d*)?\s*", text or "")
    return float(found[0]) if found and abs(float(found[0])) <= limit else None


def _noted(table: Table, label: str, limit: float) -> float | None:
    match = re.search(rf"(?im)^{label}[^:\n]*:[\s,]*(-?[\d.]+)", "\n".join(table.notes))
    return _number(match[1], limit) if match else None


def _station(name: str, hours: str | None, latitude: str | None, longitude: str | None) -> Metadata:
    offset_h = _number(hours, 14)
    timezone = None if offset_h is None else offset_name(round(offset_h * HOUR_S))
    return Metadata(name, timezone, latitude=_number(latitude, 90), longitude=_number(longitude, 180))


def _epw(table: Table) -> Table | None:
    place = _title(table, 0)
    if len(place) < 10 or place[0].upper() != "LOCATION" or len(table.names) <= max(_EPW_FIELDS):
        return None
    columns = {at: table.cells[:, at].alias(name) for at, name in _EPW_FIELDS.items()}
    for at, missing in _EPW_MISSING.items():
        columns[at] = columns[at].set(
            columns[at].cast(pl.Float64, strict=False).fill_null(0) >= missing, None
        )
    station = replace(_station("EPW", place[-2], place[-4], place[-3]), stamps="end", is_typical=True)
    return replace(table, cells=pl.DataFrame(list(columns.values())), notes=(), metadata=station)


def _tmy3(table: Table) -> Table | None:
    place = _title(table, len(table.notes) - 1)
    if len(place) < 7 or not _has(table, "date (mm/dd/yyyy)", "ghi (w/m^2)"):
        return None
    meanings = _meanings(table, {"dry-bulb (c)": "Air temperature", "wspd (m/s)": "Wind speed"})
    station = _station("TMY3", *place[-4:-1])
    return replace(table, metadata=replace(station, stamps="end", is_typical=True, meanings=meanings))


def _nsrdb(table: Table) -> Table | None:
    """Also SAM's weather files, which have the same two rows about the place."""
    at = next((at for at, note in enumerate(table.notes) if "latitude" in note.lower()), 0)
    about = dict(zip(map(plain, _title(table, at)), _title(table, at + 1), strict=False))
    if not {"latitude", "longitude", "time zone"} <= about.keys():
        return None
    meanings = {name: f"{name} (W/m2)" for name in ("ghi", "dni", "dhi")}
    meanings |= {"tdry": "Air temperature", "wspd": "Wind speed"}
    station = _station("NSRDB", about["time zone"], about["latitude"], about["longitude"])
    local = _station("", about.get("local time zone"), None, None).timezone
    return replace(table, metadata=replace(station, site_timezone=local, meanings=_meanings(table, meanings)))


def _pvgis(table: Table) -> Table | None:
    time = table.names[0]
    if not _has(table, "t2m", "ws10m") or not (
        clock := re.search(r":\d\d(\d\d)$", table.cells[time][0] or "")
    ):
        return None
    delay_h = _noted(table, "irradiance time offset", 1)
    metadata = Metadata(
        "PVGIS",
        "UTC",
        stamps="start",
        meanings=dict.fromkeys(table.names[1:], "status") | _meanings(table, _PVGIS),
        latitude=_noted(table, "latitude", 90),
        longitude=_noted(table, "longitude", 180),
        sun_s=int(clock[1]) * 60 + round((delay_h or 0) * HOUR_S),
    )
    on_the_hour = table.cells.with_columns(pl.col(time).str.replace(r"(:\d\d)\d\d$", "${1}00"))
    return replace(table, cells=on_the_hour, metadata=metadata)


def _pvwatts(table: Table) -> Table | None:
    if not _has(table, "month", "day", "hour", "ac system output (w)"):
        return None
    return replace(table, metadata=Metadata("PVWatts"))


def _ninja(table: Table) -> Table | None:
    if not any("renewables.ninja" in note.lower() for note in table.notes[:1]):
        return None
    meanings = _meanings(table, {"electricity": "PV power (kW)"})
    return replace(table, metadata=Metadata("renewables.ninja", stamps="start", meanings=meanings))


def _aemo(table: Table) -> Table | None:
    """The Australian market keeps one time all year, in every region."""
    if not _has(table, "settlementdate", "rrp"):
        return None
    meanings = _meanings(table, {"rrp": "Price ($/MWh)", "totaldemand": "Demand (MW)"})
    return replace(table, metadata=Metadata("AEMO", "UTC+10", stamps="end", meanings=meanings))


def _oasis(table: Table) -> Table | None:
    """California's market lists each price beside its components, in a column named MW."""
    if not _has(table, "intervalstarttime gmt", "lmp type"):
        return None
    meanings = _meanings(table, dict.fromkeys(("mw", "prc", "value"), "Price ($/MWh)"))
    where = {name: ("LMP",) for name in table.names if plain(name) == "lmp type"}
    metadata = Metadata("CAISO OASIS", "UTC", "America/Los_Angeles", meanings=meanings, where=where)
    return replace(table, metadata=metadata)
