"""A data file's settings from the grid file, the limits of its size, and errors that name the cure."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from grids.clock import zone
from grids.errors import InputError
from grids.readers.units import Unit, named_unit, unit_names
from grids.sections import Section

SOURCE_KEYS = (
    "file", "sheet", "column", "where", "unit", "decimal", "time_column", "date_order", "timezone", "stamps",
    "year", "typical_year", "fill",
)  # fmt: skip
ARRAY_KEYS = ("kwp", "tilt", "azimuth", "losses", "latitude", "longitude")
KEYS = {
    "price": SOURCE_KEYS,
    "load": (*SOURCE_KEYS, "export_column", "cumulative", "negate"),
    "pv": (*SOURCE_KEYS, "cumulative", "negate", "side", *ARRAY_KEYS),
}
_MOST_LISTED = 24

MAX_BYTES = 2_000_000_000
"""Of a file, and of what a compressed one expands to."""
MAX_ROWS = 25_000_000
MAX_COLUMNS = 2_000
MAX_CELLS = 250_000_000
MAX_SHEET_CELLS = 50_000_000
MAX_YEARS = 200

_CURE = "Export fewer years or fewer columns."


@dataclass(frozen=True)
class Array:
    """Fixed panels, to be modelled from weather."""

    kwp: float
    tilt: float
    azimuth: float
    losses: float
    latitude: float | None
    longitude: float | None


@dataclass(frozen=True)
class Settings:
    kind: str
    path: Path
    table: str
    """How messages name the place where settings go."""
    sheet: str | None = None
    column: tuple[str, ...] = ()
    export_column: tuple[str, ...] = ()
    where: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    unit: Unit | None = None
    decimal: str | None = None
    cumulative: bool | None = None
    negate: bool | None = None
    time_column: tuple[str, ...] = ()
    date_order: str | None = None
    timezone: str | None = None
    stamps: str | None = None
    year: int | None = None
    typical_year: bool | None = None
    fill: str | None = None
    side: str | None = None
    array: Array | None = None
    warnings: list[str] = field(default_factory=list, compare=False)
    """What the steps of reading this file have reported through `warn`."""

    def warn(self, remark: str) -> None:
        self.warnings.append(f"{self.path.name} {remark}")

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.path.name} {problem}")

    def needs(self, problem: str, key: str, choices: Sequence[Any], then: str = "") -> InputError:
        """A refusal that ends with the lines, one of which settles it."""
        lines = [f"    {setting_line(key, choice)}" for choice in choices[:_MOST_LISTED]]
        if len(choices) > _MOST_LISTED:
            lines.append(f"    # or one of {len(choices) - _MOST_LISTED:,} more")
        which = "this line" if len(choices) == 1 else "one of these lines"
        return self.error("\n".join([f"{problem}. Add {which} to {self.table}:", *lines, then]).rstrip())


def setting_line(key: str, value: Any) -> str:
    """One line of TOML."""
    if isinstance(value, Mapping):
        written = "{ " + ", ".join(setting_line(*item) for item in value.items()) + " }"
    else:
        written = json.dumps(value, ensure_ascii=False)
    return f"{key if re.fullmatch(r'[A-Za-z0-9_-]+', key) else quoted(key)} = {written}"


def quoted(*texts: str) -> str:
    """Text from a file, made safe and short enough for a message."""
    shown = [json.dumps(text[:200], ensure_ascii=False) for text in texts[:_MOST_LISTED]]
    return ", ".join(shown + ["..."] * (len(texts) > _MOST_LISTED))


def read_settings(kind: str, section: Section) -> Settings:
    """A price's table also holds the tariff, whose reader checks its keys."""
    if kind != "price":
        section.only(KEYS[kind])
    path = section.path("file")
    if path is None:
        raise section.error('needs a file. Add a line such as: file = "data.csv"')
    grid_file, _, table = section.where.rpartition(": [")
    return Settings(
        kind,
        path,
        f"[{table} in {grid_file}" if grid_file else section.where,
        sheet=section.text("sheet"),
        column=_texts(section, "column"),
        export_column=_texts(section, "export_column"),
        where={name: _texts(where, name) for name in where.table}
        if (where := section.child("where"))
        else {},
        unit=_unit(kind, section),
        decimal=section.text("decimal", (".", ",")),
        cumulative=section.flag("cumulative"),
        negate=section.flag("negate"),
        time_column=_texts(section, "time_column"),
        date_order=section.text("date_order", ("dmy", "mdy", "ymd")),
        timezone=_timezone(section),
        stamps=section.text("stamps", ("start", "middle", "end")),
        year=section.integer("year", 1900, 2200),
        typical_year=section.flag("typical_year"),
        fill=section.text("fill", ("repeat", "interpolate", "zero")),
        side=section.text("side", ("ac", "dc")),
        array=_array(section) if kind == "pv" else None,
    )


def _texts(section: Section, key: str) -> tuple[str, ...]:
    """One name or several; a whole number counts as its digits."""
    if key not in section:
        return ()
    value = section.table[key]
    values = value if isinstance(value, list | tuple) else [value]
    if not values or not all(isinstance(each, str) or type(each) is int for each in values):
        raise section.error(f"{key} = {value!r} must be a name in quotes, or a list of names.")
    return tuple(dict.fromkeys(map(str, values)))


def _unit(kind: str, section: Section) -> Unit | None:
    written = section.text("unit")
    if written is None:
        return None
    unit = named_unit(written)
    if unit is None or unit.name not in unit_names(kind):
        raise section.error(f'unit = "{written}" does not fit. Choose from: {", ".join(unit_names(kind))}.')
    return unit


def _timezone(section: Section) -> str | None:
    name = section.text("timezone")
    try:
        zone(name)
    except InputError as error:
        raise section.error(str(error)) from None
    return name


def _array(section: Section) -> Array | None:
    given = [key for key in ARRAY_KEYS if key in section]
    if not given:
        return None
    kwp, tilt = section.number("kwp", low=1e-6), section.number("tilt", 0, 90)
    azimuth = section.number("azimuth", 0, 360)
    if kwp is None or tilt is None or azimuth is None:
        raise section.error(
            f"has {given[0]}, so it needs all of kwp, tilt and azimuth (180 faces south) to model the array "
            "from weather. To resize measured PV, use pv_scale under [grid] instead."
        )
    if "side" in section:
        raise section.error("has both side and kwp. A modelled array includes its inverter: remove side.")
    losses = section.number("losses", 0, 0.99)
    place = section.number("latitude", -90, 90), section.number("longitude", -180, 180)
    return Array(kwp, tilt, azimuth, 0.14 if losses is None else losses, *place)


def check_bytes(size: int, settings: Settings, verb: str = "is") -> None:
    if size > MAX_BYTES:
        raise settings.error(f"{verb} more than the limit of {MAX_BYTES / 1e9:g} GB. {_CURE}")


def check_shape(rows: int, columns: int, settings: Settings, *, is_sheet: bool = False) -> None:
    for count, limit, what in (
        (rows, MAX_ROWS, "rows"),
        (columns, MAX_COLUMNS, "columns"),
        (rows * columns, MAX_SHEET_CELLS if is_sheet else MAX_CELLS, "cells"),
    ):
        if count > limit:
            raise settings.error(f"has {count:,} {what}; the limit is {limit:,}. {_CURE}")


Side = Literal["ac", "dc", "irradiance"]
