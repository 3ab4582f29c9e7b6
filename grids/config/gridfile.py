"""Reads a grid file into a checked `Grid`."""

import json
import math
from collections.abc import Mapping
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

from grids.clock import zone
from grids.config.axes import SITE_KEYS, read_axes, read_axis
from grids.config.dotted_keys import check_source_count, with_dotted_keys
from grids.config.links import read_links, timezone_axis
from grids.config.sampling import read_sample
from grids.config.sites import SiteRows, checked_by_site
from grids.config.toml import as_toml_value, check_depth, read_toml
from grids.config.validation import check_relations
from grids.converters import read_converters
from grids.dotted import TIMEZONE
from grids.errors import InputError, suggestion
from grids.grid import MAX_SCENARIOS, Axis, Grid
from grids.parameters import PARAMETERS, names_with
from grids.readers.settings import is_frame
from grids.search import read_search
from grids.sections import Section
from grids.series.builtin import BUILTIN_NAMES
from grids.series.fleet import Member, fleet_sections
from grids.series.sums import part_names, with_parts

SOURCE_TABLES = ("load", "pv", "tariff")
_LINKED_TABLES = tuple(name for name in names_with("link") if name != "site")
_NAMED_TABLES = (*SOURCE_TABLES, *_LINKED_TABLES, "converter")
_TABLES = ("grid", "site", "sites", "search", "sample", *_NAMED_TABLES)
_MOST_ENTRIES = {"demand": 500, "tiers": 500, "periods": 2_500}
"""In one list of a table. A period for each hour of each kind of day in each month makes 2,304."""
_MOST_VALUES = 10_000_000
"""On one axis."""
_MOST_COMBINATIONS = 100_000
"""Of the values of linked axes, each of which is checked by itself."""


def read_grid(path: Path) -> Grid:
    text, tables = read_toml(path)
    check_depth(tables, str(path))
    return replace(grid_from_tables(tables, str(path), path.parent), text=text)


def grid_from_program(tables: Mapping[str, Any]) -> Grid:
    """From Python values. A pandas or Polars series is a source in the table of one, and else an axis."""
    check_depth(tables, "grid")
    tables = {
        str(name): as_toml_value(table, keep_frames=name in SOURCE_TABLES)
        for name, table in tables.items()
        if table is not None
    }
    text = json.dumps(tables, default=lambda value: "<series>" if is_frame(value) else str(value))
    return replace(grid_from_tables(tables, "grid", Path()), text=text)


def grid_from_tables(tables: Mapping[str, Any], where: str, folder: Path) -> Grid:
    for name, table in tables.items():
        if not isinstance(table, Mapping):
            raise InputError(f"{where}: {name} = ... must stand under a table heading, such as [grid].")
        if name not in _TABLES:
            raise InputError(f"{where} has no table [{name}]. {suggestion(name, _TABLES)}")
    section = {name: Section(tables.get(name, {}), f"{where}: [{name}]", folder) for name in _TABLES}
    sample = read_sample(section["sample"]) if "sample" in tables else None
    named = {kind: _named_sections(section[kind], kind) for kind in _NAMED_TABLES}
    for kind in ("load", "pv"):
        named[kind] = with_parts(kind, named[kind])
    parts = {
        name for kind in ("load", "pv") for each in named[kind].values() for name in part_names(each.table)
    }
    rows = SiteRows(section["sites"]) if "sites" in tables else None
    section["grid"], named["load"] = _with_fleets(
        section["grid"], named, [*rows.cells("load"), *rows.cells("backup_load")] if rows else []
    )
    spare = {name for name, table in named["load"].items() if isinstance(table, Member)}
    linked, timezone = {kind: named[kind] for kind in _LINKED_TABLES}, _timezone(section["site"])
    if sites := rows and rows.read(section["grid"], named):
        others = {key: value for key, value in section["grid"].table.items() if key != "site"}
        section["grid"] = replace(
            section["grid"], table={"site": list(dict.fromkeys((*sites.chosen, *sites.rows))), **others}
        )
        linked = {"site": dict(sites.rows), **linked}
        for kind in SOURCE_TABLES:
            named[kind] |= sites.own_tables[kind]
            spare |= {*sites.own_tables[kind], *sites.templates[kind]}
    elif "site" in section["grid"]:
        raise section["grid"].error(
            'has site, which picks rows of a table. Add [sites] with file = "sites.csv".'
        )
    axes = read_axes(section["grid"])
    factors = sample.factors if sample else ()
    if both := [axes[name].key for name in factors if name in axes]:
        raise InputError(f"{where}: {both[0]} is both in [grid] and a factor of [sample]. Remove one.")
    given = frozenset((*axes, *factors))
    keys = [axis.key for axis in axes.values()] + [
        each.key for each in (sample.distributions if sample else ())
    ]
    axes |= _default_axes(section["grid"], given)
    if sites and any(row.timezone for row in sites.rows.values()):
        axes[TIMEZONE] = timezone_axis(timezone)
    links, linked_keys = read_links(section["grid"], axes, given, factors, linked)
    grid = Grid(
        where=where,
        axes=axes,
        given=given.union(*(link.codes for link in links)),
        search=read_search(section["search"]),
        sample=sample,
        timezone=timezone,
        sections=named,
        links=links,
        site={key: text for key in ("name", "currency") if (text := section["site"].text(key))},
        sites_file=sites.file if sites else None,
        spare=frozenset(spare | parts),
        notices=sites.notices if sites else (),
    )
    grid = replace(grid, spare=grid.spare.union(grid.names["backup_load"]))
    grid = with_dotted_keys(grid, [key for key in (*keys, *linked_keys) if "." in key])
    grid = grid.without("site", sites.rows.keys() - set(sites.chosen)) if sites else grid
    grid = replace(
        grid, converters=read_converters(grid.names["converter"], named["converter"], section["grid"])
    )
    _check_size(grid)
    check_source_count(grid)
    return checked_by_site(grid, check_relations)


def _default_axes(section: Section, given: frozenset[str]) -> dict[str, Axis]:
    defaults = {name: parameter.default for name, parameter in PARAMETERS.items() if name not in given}
    if "fixed_capacity_kwh" in given and "goal" not in given:
        defaults["goal"] = "fixed"
    filled = replace(section, table={name: value for name, value in defaults.items() if value is not None})
    return {name: read_axis(filled, name, PARAMETERS[name]) for name in filled.table}


def _timezone(site: Section) -> str | None:
    site.only(SITE_KEYS)
    name = site.text("timezone")
    try:
        zone(name)
    except InputError as error:
        raise site.error(str(error)) from None
    return name


def _named_sections(parent: Section, kind: str) -> dict[str, Section]:
    tables = {name: {"series": table} if is_frame(table) else table for name, table in parent.table.items()}
    for name, table in tables.items():
        if not isinstance(table, Mapping):
            raise parent.error(f'needs a name: write [{kind}.mine] here, and {kind} = "mine" under [grid].')
        if not name.strip():
            raise parent.error("has a table with an empty name. Give it one.")
    opening = parent.where.removesuffix("]")
    sections = {name: Section(table, f"{opening}.{name}]", parent.folder) for name, table in tables.items()}
    for section, (key, most) in product(sections.values(), _MOST_ENTRIES.items()):
        if isinstance(entries := section.table.get(key), list) and len(entries) > most:
            raise section.error(
                f"has {len(entries):,} entries under {key}; the limit is {most:,}. Join those that differ "
                "only in their hours, days or months."
            )
    return sections


def _with_fleets(
    grid: Section, named: Mapping[str, dict[str, Section]], of_sites: list[str]
) -> tuple[Section, dict[str, Section]]:
    """`[grid]` and the loads' tables, with each fleet that is in use replaced by its members.

    One that `load` names becomes that axis. Sites and linked tables may name single members of any.
    """
    written, loads = grid.table.get("load"), named["load"]
    names = written if isinstance(written, list) else [written]
    linked = [section.table.get("load") for kind in _LINKED_TABLES for section in named[kind].values()]
    wanted = [name for name in (*names, *linked, *of_sites) if isinstance(name, str)]
    any_member = any(name not in loads and name not in BUILTIN_NAMES["load"] for name in wanted)
    fleets = [
        name
        for name, section in loads.items()
        if "each_file" in section and (name in names or (any_member and name not in linked))
    ]
    members = {name: fleet_sections(name, loads[name]) for name in fleets}
    expanded = {name: section for name, section in loads.items() if name not in fleets}
    for fleet, sections in members.items():
        if clash := next((name for name in sections if name in expanded), None):
            raise loads[fleet].error(f'has a file named "{clash}", and so is another load. Rename one.')
        expanded |= sections
    if not any(name in fleets for name in names):
        return grid, expanded
    axis = [member for name in names for member in (members[name] if name in fleets else [name])]
    return replace(grid, table={**grid.table, "load": axis}), expanded


def _check_size(grid: Grid) -> None:
    if grid.scenarios > MAX_SCENARIOS:
        sizes = [(axis.count, axis.key) for axis in grid.varied]
        sizes += [(grid.sample.rows, "[sample]")] if grid.sample else []
        largest = ", ".join(f"{key} ({count:,})" for count, key in sorted(sizes, reverse=True)[:3])
        raise InputError(
            f"{grid.where} has {grid.scenarios:,} scenarios; the limit is {MAX_SCENARIOS:,}. "
            f"Its largest axes are {largest}. Shorten them, or draw a [sample] instead."
        )
    for axis in grid.varied:
        if axis.count > _MOST_VALUES:
            raise InputError(
                f"{grid.where}: [grid] {axis.key} has {axis.count:,} values; the limit for one axis is "
                f"{_MOST_VALUES:,}. Use a longer step, or draw a [sample] instead."
            )
    if (count := math.prod(grid.axes[link.axis].count for link in grid.links)) > _MOST_COMBINATIONS:
        raise InputError(
            f"{grid.where} has {count:,} combinations of {' and '.join(link.axis for link in grid.links)}; "
            f"the limit is {_MOST_COMBINATIONS:,}. Split it into several grids."
        )
