"""Reads a grid file into a checked `Grid`."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from grids.clock import zone
from grids.config.axes import read_axis
from grids.config.sampling import read_sample
from grids.config.toml import read_toml
from grids.config.validation import check_relations
from grids.errors import InputError, suggestion
from grids.grid import MAX_SCENARIOS, Axis, Grid
from grids.parameters import PARAMETERS, SYMBOLS
from grids.search import SEARCH_KEYS, read_search
from grids.sections import Section

SOURCE_TABLES = ("load", "pv", "tariff")
_TABLES = ("grid", "site", "search", "sample", *SOURCE_TABLES)
_HOMES = {"timezone": "site"} | dict.fromkeys(SEARCH_KEYS, "search")


def read_grid(path: Path) -> Grid:
    text, tables = read_toml(path)
    return replace(grid_from_tables(tables, str(path), path.parent), text=text)


def grid_from_tables(tables: Mapping[str, Any], where: str, folder: Path) -> Grid:
    for name, table in tables.items():
        if not isinstance(table, Mapping):
            raise InputError(f"{where}: {name} = ... must stand under a table heading, such as [grid].")
        if name not in _TABLES:
            raise InputError(f"{where} has no table [{name}]. {suggestion(name, _TABLES)}")
    section = {name: Section(tables.get(name, {}), f"{where}: [{name}]", folder) for name in _TABLES}
    sample = read_sample(section["sample"]) if "sample" in tables else None
    axes = _given_axes(section["grid"])
    factors = sample.factors if sample else ()
    if both := [name for name in factors if name in axes]:
        raise InputError(f"{where}: {both[0]} is both in [grid] and a factor of [sample]. Remove one.")
    given = frozenset((*axes, *factors))
    grid = Grid(
        where,
        axes | _default_axes(section["grid"], given),
        given,
        read_search(section["search"]),
        sample,
        _timezone(section["site"]),
        {kind: _named_sections(section[kind], kind) for kind in SOURCE_TABLES},
    )
    _check_size(grid)
    check_relations(grid)
    return grid


def _given_axes(section: Section) -> dict[str, Axis]:
    axes: dict[str, Axis] = {}
    for key in section.table:
        parameter = PARAMETERS.get(key) or SYMBOLS.get(key)
        if parameter is None:
            home = _HOMES.get(key)
            cure = f"It belongs under [{home}]." if home else suggestion(key, [*PARAMETERS, *SYMBOLS])
            raise section.error(f'has no parameter "{key}". {cure}')
        if parameter.name in axes:
            raise section.error(f"gives both {parameter.symbol} and {parameter.name}. Remove one.")
        axes[parameter.name] = read_axis(section, key, parameter)
    return axes


def _default_axes(section: Section, given: frozenset[str]) -> dict[str, Axis]:
    defaults = {name: parameter.default for name, parameter in PARAMETERS.items() if name not in given}
    for name in defaults:
        if PARAMETERS[name].required:
            example = "2024-07-01" if name == "start" else "5"
            meaning = PARAMETERS[name].meaning
            raise section.error(f"needs {name} ({meaning}). Add a line such as: {name} = {example}")
    if "fixed_capacity_kwh" in given and "goal" not in given:
        defaults["goal"] = "fixed"
    filled = replace(section, table={name: value for name, value in defaults.items() if value is not None})
    return {name: read_axis(filled, name, PARAMETERS[name]) for name in filled.table}


def _timezone(site: Section) -> str | None:
    site.only(("timezone",))
    name = site.text("timezone")
    try:
        zone(name)
    except InputError as error:
        raise site.error(str(error)) from None
    return name


def _named_sections(parent: Section, kind: str) -> dict[str, Section]:
    for name, table in parent.table.items():
        if not isinstance(table, Mapping):
            raise parent.error(f'needs a name: write [{kind}.mine] here, and {kind} = "mine" under [grid].')
        if not name.strip():
            raise parent.error("has a table with an empty name. Give it one.")
    opening = parent.where.removesuffix("]")
    return {name: Section(table, f"{opening}.{name}]", parent.folder) for name, table in parent.table.items()}


def _check_size(grid: Grid) -> None:
    if grid.scenarios > MAX_SCENARIOS:
        sizes = [(axis.count, axis.key) for axis in grid.varied]
        sizes += [(grid.sample.rows, "[sample]")] if grid.sample else []
        largest = ", ".join(f"{key} ({count:,})" for count, key in sorted(sizes, reverse=True)[:3])
        raise InputError(
            f"{grid.where} has {grid.scenarios:,} scenarios; the limit is {MAX_SCENARIOS:,}. "
            f"Its largest axes are {largest}. Shorten them, or draw a [sample] instead."
        )
