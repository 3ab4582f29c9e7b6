"""Reads dotted keys, such as "tariff.sell", and puts their values into the tables that they name."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from grids.columns import COLUMNS
from grids.dotted import KINDS, TIMEZONE, column_of, split_label
from grids.errors import InputError, suggestion
from grids.grid import DottedKey, Grid
from grids.notices import Code, Notice
from grids.parameters import PARAMETERS, Parameter
from grids.sections import Section
from grids.tariffs.loading import BUILTIN_TARIFFS

MOST_SOURCES = 50_000
"""Of one kind. Each is worked out before the first solve."""
_SCALES = {
    "load": "load_scale",
    "pv": "pv_scale or pv_kwp",
    "tariff": "price_scale, sell_scale or demand_scale",
}
_PART = re.compile(r"[a-z][a-z0-9_]*|[1-9]\d{0,3}")
_OF_ALL_PARTS = ("typical_year", "resample", "year", "tilt", "losses", "latitude", "longitude")
"""Given to a sum, these go to each of its parts. An amount would then count several times."""
_OF_A_RANGE = {"from", "to", "step", "count", "scale", "min", "max", "mode", "mean", "sd", "distribution"}


def dotted_parameter(section: Section, key: str) -> Parameter | None:
    """What a key of `[grid]`, a linked table or `[sample.factors]` stands for, if it is a dotted one."""
    if key in KINDS and isinstance(written := section.table[key], Mapping) and written.keys() - _OF_A_RANGE:
        meant = ".".join([key, *_first_path(written)])
        raise section.error(f'{meant} needs quotes, or TOML reads it as a table. Write: "{meant}" = ...')
    if "." not in key:
        return None
    check_key(section, key)
    if (column := column_of(key)) in PARAMETERS:
        raise section.error(f'"{key}" would have the column of the parameter {column}. Use {column} instead.')
    if column in COLUMNS:
        raise section.error(f'"{key}" would have the column of the result {column}, so it cannot be varied.')
    return PARAMETERS[column]


def check_key(section: Section, key: str) -> None:
    kind, *path = key.split(".")
    if kind not in KINDS:
        raise section.error(
            f'has "{key}", but a dotted key names a number of the load, pv or tariff table, as '
            f'"tariff.sell" does. {suggestion(kind, KINDS)}'
        )
    if "0" in path:
        raise section.error(f'has "{key}", but lists count from 1.')
    if len(path) > 6 or not all(map(_PART.fullmatch, path)) or path[0].isdigit():
        raise section.error(f'has "{key}", which names no key of a table. Write it as "{kind}.KEY".')


def _first_path(table: Any) -> Iterator[str]:
    while isinstance(table, Mapping) and table.keys() - _OF_A_RANGE:
        key = next(iter(table))
        yield key
        table = table[key]


def source_table(sections: Mapping[str, Section], kind: str, name: str) -> Section | None:
    """The table behind a name. A built-in load or PV source has none."""
    if name in sections or kind != "tariff" or name not in BUILTIN_TARIFFS:
        return sections.get(name)
    return Section(BUILTIN_TARIFFS[name], f'built-in tariff "{name}"', Path())


def value_at(table: Any, path: Iterable[str]) -> Any:
    """None where the last key or a table on the way is absent. Raises `LookupError` for an entry or part."""
    parts = None
    for part in path:
        if parts is not None:  # The name of one of a sum's parts.
            table, parts = parts[part], None
        elif _parts(table) and part not in ("sum", *_OF_ALL_PARTS):
            raise LookupError(part)
        elif part.isdigit():
            table = _as_list(table)[int(part) - 1]
        else:
            parts = _parts(table) if part == "sum" else None
            table = table.get(part) if isinstance(table, Mapping) else None
    return table


def _parts(table: Any) -> Mapping[str, Any] | None:
    """The tables that a sum adds up, by name."""
    parts = table.get("sum") if isinstance(table, Mapping) else None
    return parts if isinstance(parts, Mapping) else None


def has_place(section: Section | None, key: str) -> bool:
    """Whether this table is there and has the entries that the key counts."""
    try:
        value_at(section and section.table, key.split(".")[1:])
    except LookupError:
        return False
    return section is not None


def with_value(table: Any, path: list[str], value: Any) -> Any:
    """A copy with the value put in. A list may grow by one entry; beyond that it raises `IndexError`."""
    if not path:
        return value
    if (parts := _parts(table)) and path[0] in _OF_ALL_PARTS:
        read = {name: part for name, part in parts.items() if part and "periods" not in part}
        return {"sum": {**parts, **{name: with_value(part, path, value) for name, part in read.items()}}}
    if path[0].isdigit():
        entries, place = _as_list(table), int(path[0]) - 1
        entries += [None] * (place == len(entries))
        entries[place] = with_value(entries[place], path[1:], value)
        return entries
    table = dict(table) if isinstance(table, Mapping) else {}
    return table | {path[0]: with_value(table.get(path[0]), path[1:], value)}


def _as_list(value: Any) -> list[Any]:
    """One table may stand for a list of one."""
    return list(value) if isinstance(value, list) else [value] if isinstance(value, Mapping) else []


def with_dotted_keys(grid: Grid, keys: Iterable[str]) -> Grid:
    """The grid with what it must know of its dotted keys. Each must have a place in some table."""
    dotted: dict[str, DottedKey] = {}
    notices = list(grid.notices)
    for key in dict.fromkeys(keys):
        if (column := column_of(key)) in dotted:
            raise InputError(
                f'{grid.where}: "{key}" and "{dotted[column].key}" would share a column. Keep one.'
            )
        if column == TIMEZONE:
            dotted[column] = DottedKey(key, {})
            continue
        kind, *path = key.split(".")
        tables = {name: source_table(grid.sections[kind], kind, name) for name in grid.names[kind]}
        placed = {name: table for name, table in tables.items() if table and has_place(table, key)}
        if not placed:
            raise InputError(
                f'{grid.where}: "{key}" has no place: {_why_not(key, *next(iter(tables.items())))}'
            )
        if (column in grid.axes or column in grid.factors) and len(placed) < len(tables):
            others = [f'"{name}"' for name in tables if name not in placed]
            named = ", ".join(others[:5] + ["..."] * (len(others) > 5))
            text = f'{grid.where}: "{key}" leaves {kind} {named} unchanged, which has no such number.'
            notices.append(Notice(Code.INPUT, column, text))
        values = {name: value_at(table.table, path) for name, table in placed.items()}
        numbers = {name: float(value) for name, value in values.items() if _is_number(value)}
        dotted[column] = DottedKey(key, numbers)
    return replace(grid, dotted=dotted, notices=tuple(notices))


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e300


def _why_not(key: str, name: str, table: Section | None) -> str:
    kind, first, *_ = key.split(".")
    if table is None:
        return f'{kind} = "{name}" has no table. Add a table [{kind}.NAME], or use {_SCALES[kind]}.'
    if "urdb" in table:
        return f'tariff "{name}" comes from a URDB record. Use {_SCALES[kind]}.'
    if parts := _parts(table.table):
        example = f'"{kind}.sum.{next(iter(parts))}.{key.rpartition(".")[2]}"'
        return f'{kind} "{name}" is a sum of {", ".join(parts)}. Name one of those, as in {example}.'
    count = len(_as_list(table.table.get(first)))
    return (
        f'{kind} "{name}" has {count or "no"} {"entry" if count < 2 else "entries"} under {first}. Add one.'
    )


def check_source_count(grid: Grid) -> None:
    for kind in KINDS:
        if grid.dotted and grid.source_count(kind, MOST_SOURCES) > MOST_SOURCES:
            raise InputError(
                f"{grid.where}: the dotted keys make more than {MOST_SOURCES:,} versions of the {kind}, each "
                f"of which is worked out before the first solve. Use fewer values, or {_SCALES[kind]}."
            )


def varied_table(grid: Grid, kind: str, label: str) -> tuple[Section | None, str | None]:
    """The table of a source with its label's values put in, and the time zone of its site."""
    name, values = split_label(label)
    timezone = values.pop(TIMEZONE, grid.timezone)
    section = source_table(grid.sections[kind], kind, name)
    for column, value in values.items():
        if section and has_place(section, key := grid.dotted[column].key):
            number = int(value) if value.is_integer() and abs(value) < 2**53 else value
            section = replace(section, table=with_value(section.table, key.split(".")[1:], number))
    return section, timezone
