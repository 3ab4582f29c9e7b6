"""How a load, PV or price file is read."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from grids.clock import HOUR_S, wall_datetime
from grids.errors import InputError, suggestion
from grids.readers.reading import Reading
from grids.readers.series import Series
from grids.readers.settings import KEYS, Settings, is_frame, read_settings, setting_line
from grids.sections import Section
from grids.series.alignment import own_zone, site_clock
from grids.series.plausibility import average_day
from grids.series.sources import read, source_of
from grids.series.sun import coordinates
from grids.series.typical import Typical

_TABLE = "the file's table in the grid file (with `sweep inspect`: --set 'LINE')"


def inspect(file: Any, kind: str = "load", **settings: Any) -> dict[str, Any]:
    """Read a file as a grid would, and tell how it was read.

    `file` is a path, a pattern, a folder, a list of those, or a pandas or Polars series with times.
    `kind` is "load", "pv", "price" or "tariff". `settings` are the keys of the file's table in a grid file,
    such as `column`, `unit` and `timezone`. The result is what `sweep inspect --json` prints. Raises
    `InputError`, with the setting to add, where the file does not settle how to read it.

    A "tariff" is the file of a URDB rate, or a grid file. Of a grid file's tariffs the result describes the
    first, or the one that `name` gives, and lists the rest under "others".
    """
    if kind == "tariff":
        from sweep.inspecting.tariff import inspect_tariff

        return inspect_tariff(file, **settings)
    if kind not in KEYS:
        raise InputError(f'There is no kind of file "{kind}". {suggestion(kind, [*KEYS, "tariff"])}')
    given = {key: value for key, value in settings.items() if value is not None}
    if is_frame(file):
        data: dict[str, Any] = {"series": file}
    else:
        files = [Path(each).as_posix() for each in (file if isinstance(file, list | tuple) else [file])]
        for each in files:
            if not Path(each).expanduser().exists() and not re.search(r"[*?[]", each):
                raise InputError(f"There is no file {each}.")
        data = {"file": files[0] if len(files) == 1 else files}
    section = Section(given | data, f"A {kind} file's table", Path())
    section.only(KEYS[kind])
    chosen = replace(read_settings(kind, section), table=_TABLE)
    if is_frame(file):
        chosen = replace(chosen, name="The series")
    reading = read(chosen, chosen.timezone)
    source = source_of(reading, chosen, chosen.timezone)
    assert isinstance(source.data, Series | Typical)  # as that of every file is
    day = average_day(source.data, chosen.timezone)
    return {
        "file": str(chosen.paths[0]) if len(chosen.paths) == 1 else chosen.name,
        "files": [str(path) for path in source.files],
        **_how(reading, chosen),
        **_when(reading, chosen),
        **_totals(reading, chosen),
        "unused": [{"name": each.name, "total": each.total, "unit": each.unit} for each in reading.unused],
        "average_day": [None if np.isnan(mean) else float(mean) for mean in day],
        "warnings": list(source.warnings),
        "toml": _block(reading, chosen, data.get("file"), given),
    }


def _how(reading: Reading, settings: Settings) -> dict[str, Any]:
    stamps = reading.rows.stamps
    has_offsets = stamps.times.offset_s is not None
    latitude, longitude = coordinates(reading.rows, settings) or (None, None)
    return {
        "kind": settings.kind,
        "format": reading.rows.table.metadata.name,
        "columns": reading.columns,
        "export_columns": list(reading.export_columns),
        "unit": reading.unit.name,
        "cumulative": reading.is_cumulative,
        "net": reading.is_net,
        "side": reading.side if settings.kind == "pv" else None,
        "time_columns": stamps.columns,
        "stamps": "end" if stamps.times.is_counted else stamps.marks,
        "timezone": own_zone(reading, settings) or ("the offset in each stamp" if has_offsets else None),
        "typical_year": stamps.is_typical,
        "latitude": latitude,
        "longitude": longitude,
    }


def _when(reading: Reading, settings: Settings) -> dict[str, Any]:
    series, stamps = reading.series, reading.rows.stamps
    clock = reading.offsets if stamps.is_typical else site_clock(reading, settings, settings.timezone)

    def text(instant_s: int) -> str:
        return wall_datetime(clock.wall_s(np.array([instant_s]))[0]).isoformat()

    minutes = stamps.step_s / 60
    return {
        "step_minutes": int(minutes) if minutes.is_integer() else minutes,
        "intervals": int(np.count_nonzero(~np.isnan(series.values))),
        "first": text(series.first_s),
        "last": text(series.edges_s[-2]),
        "end": text(series.end_s),
        "gaps": [
            {"from": text(low), "to": text(high), "hours": (high - low) / HOUR_S}
            for low, high in series.gaps()
        ],
    }


def _totals(reading: Reading, settings: Settings) -> dict[str, float]:
    series, total = reading.series, reading.total
    low, high = float(np.nanmin(series.values)), float(np.nanmax(series.values))
    if settings.kind == "price":
        return {"mean_price_per_kwh": total, "min_price_per_kwh": low, "max_price_per_kwh": high}
    if reading.side == "irradiance":
        return {"total_kwh_per_m2": total, "peak_kw_per_m2": high}
    if reading.imports is not None:
        return {"total_kwh": total, "peak_kw": high, "import_kwh": total, "export_kwh": reading.export_kwh}
    if settings.kind == "load" and low < 0:
        imports = replace(series, values=series.values.clip(0)).integral_h
        return {"total_kwh": total, "peak_kw": high, "import_kwh": imports, "export_kwh": imports - total}
    return {"total_kwh": total, "peak_kw": high}


def _block(reading: Reading, settings: Settings, file: Any, given: dict[str, Any]) -> str:
    """The table for a grid file that reads the file in this same way."""
    table: dict[str, Any] = {"file": file} if file else {}
    if (
        set(reading.rows.table.names).issuperset([*reading.columns, *reading.export_columns])
        and reading.is_of_one_layout
        and not settings.array
    ):
        for key, names in (("column", reading.columns), ("export_column", reading.export_columns)):
            if names:
                table[key] = names[0] if len(names) == 1 else list(names)
    table |= given
    stem = settings.paths[0].stem if len(settings.paths) == 1 else ""
    name = re.sub(r"[^a-z0-9]+", "_", stem.lower()).strip("_")[:30] or "mine"
    heading = f"[{'tariff' if settings.kind == 'price' else settings.kind}.{name}]"
    return "\n".join([heading, *(setting_line(key, value) for key, value in table.items())])
