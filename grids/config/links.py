"""Linked axes: sites, `[battery.NAME]` and `[case.NAME]`, each of which sets several parameters at once."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from grids.config.axes import read_axes
from grids.config.dotted_keys import dotted_parameter
from grids.config.sites import TIMEZONE_KEY, SiteSection
from grids.dotted import KINDS, TIMEZONE
from grids.errors import suggestion
from grids.grid import Axis, Link
from grids.parameters import PARAMETERS
from grids.sections import Section


def read_links(
    grid: Section,
    axes: Mapping[str, Axis],
    given: Collection[str],
    factors: Collection[str],
    tables: Mapping[str, Mapping[str, Section]],
) -> tuple[tuple[Link, ...], list[str]]:
    """The links, and the dotted keys that they set.

    `axes` include the defaults. `tables` are the sites' rows and the tables of `battery` and `case`, by name.
    """
    links: list[Link] = []
    set_by: dict[str, Section] = {}
    dotted: dict[str, None] = {}
    for kind in (kind for kind in tables if kind in axes):
        sections = [_named(grid, kind, name, tables[kind]) for name in axes[kind].labels]
        settings = [_read_table(kind, section) for section in sections]
        for section, own in zip(sections, settings, strict=True):
            for name in own:
                _check_no_clash(section, own[name], axes, factors, set_by.get(name))
        set_by |= {name: section for section, own in zip(sections, settings, strict=True) for name in own}
        dotted |= dict.fromkeys(axis.key for own in settings for axis in own.values() if "." in axis.key)
        places = tuple(
            section.where.removesuffix(":") if kind == "site" else f"[{kind}.{name}]"
            for name, section in zip(axes[kind].labels, sections, strict=True)
        )
        links.append(_link(kind, settings, axes, given, places))
    return tuple(links), list(dotted)


def _named(grid: Section, kind: str, name: str, tables: Mapping[str, Section]) -> Section:
    if name not in tables:
        hint = f"{suggestion(name, tables)} Or add" if tables else "Add"
        raise grid.error(f'{kind} = "{name}" has no table. {hint} [{kind}.{name}] with its parameters.')
    return tables[name]


def _read_table(kind: str, section: Section) -> dict[str, Axis]:
    """What the table says, and what that implies."""
    for key, value in section.table.items():
        if key in PARAMETERS and PARAMETERS[key].role == "link":
            raise section.error(f"cannot set {key}. Put it under [grid].")
        dotted_parameter(section, key)  # One without its quotes looks like a table.
        if isinstance(value, Mapping) or (isinstance(value, list) and len(value) != 1):
            raise section.error(
                f"{key} must be one value. Write a [{kind}.NAME] for each, or make {key} an axis of [grid]."
            )
    written = read_axes(section)
    if isinstance(section, SiteSection) and section.timezone:
        written[TIMEZONE] = timezone_axis(section.timezone)
    implied: dict[str, str | float] = {}
    if "fixed_capacity_kwh" in written:
        implied["goal"] = "fixed"
    if kind == "battery" and "capex_fixed" in written:
        implied["capex_per_kwh"] = 0
    return read_axes(replace(section, table=implied)) | written


def timezone_axis(timezone: str | None) -> Axis:
    return Axis(PARAMETERS[TIMEZONE], TIMEZONE_KEY, 1, lambda: np.zeros(1), (timezone or "",))


def _check_no_clash(
    section: Section, own: Axis, axes: Mapping[str, Axis], factors: Collection[str], other: Section | None
) -> None:
    name = own.parameter.name
    cause = "fixed_capacity_kwh" if name == "goal" else "capex_fixed"
    sets = f"sets {own.key}" if own.key in section else f"fixes {name} by giving {cause}"
    if name in KINDS and isinstance(section, SiteSection):
        sets = f"gives the site its {name}"
    if name in factors:
        raise section.error(f"{sets}, which is also a factor of [sample]. Remove one.")
    if name in axes and axes[name].count > 1:
        raise section.error(f"{sets}, which is also an axis of [grid]. Remove one, or give [grid] one value.")
    if other:
        place = other.where.rpartition(": ")[2].removesuffix(":")
        raise section.error(f"{sets}, and so does {place}. Remove one.")


def _link(
    kind: str,
    settings: list[dict[str, Axis]],
    axes: Mapping[str, Axis],
    given: Collection[str],
    places: tuple[str, ...],
) -> Link:
    codes, labels = {}, {}
    for name in dict.fromkeys(name for own in settings for name in own):
        chosen = [own.get(name) for own in settings]
        if PARAMETERS[name].kind == "name":
            names = [axes[name].labels[0]] if None in chosen else []  # First, so that its code stays 0.
            labels[name] = tuple(dict.fromkeys(names + [axis.labels[0] for axis in chosen if axis]))
            values = [labels[name].index(axis.labels[0]) if axis else math.nan for axis in chosen]
        else:
            values = [axis.values[0] if axis else math.nan for axis in chosen]
        codes[name] = np.array(values, dtype=float)
    return Link(kind, codes, labels, frozenset(codes.keys() - set(given)), places)
