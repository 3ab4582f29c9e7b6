"""Opens the loads, PV and tariffs that a grid names, and records the hash of each file that was read."""

import hashlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from grids.config.defaults import defaults_note
from grids.config.horizons import Progress, Sources, fleet_errors, lay_out
from grids.config.unused import Ranges, unused_warnings
from grids.config.validation import check_against_data
from grids.config.warnings import data_warnings, eligibility_warnings, one_year_warnings
from grids.errors import InputError, suggestion
from grids.grid import Grid
from grids.inputs import Inputs
from grids.sections import Section
from grids.series.builtin import BUILTIN_NAMES, builtin_source
from grids.series.fleet import Member, left_out, open_sources
from grids.series.source import warnings_of
from grids.series.sources import Source
from grids.tariffs.loading import BUILTIN_TARIFFS, builtin_tariff, open_tariff

_READ_ATTEMPTS = 3


@dataclass(frozen=True)
class LoadedInputs:
    grid: Grid
    """With what only the data settles, such as a default start."""
    inputs: Inputs
    sha256: Mapping[Path, str]
    """For each input file, the hash of the bytes that were read."""
    warnings: tuple[str, ...]
    defaults_note: str | None


def load_inputs(grid: Grid, progress: Progress = lambda done, total: None) -> LoadedInputs:
    """Reads every source and lays it on the horizons. Raises `InputError` where the data falls short."""
    sources, warnings, sha256 = _read_unchanged(grid)
    grid = _with_loads(grid, sources.load)
    try:
        stretches, horizon_warnings = lay_out(grid, sources, progress)
    except InputError:
        if not (errors := fleet_errors(grid, sources)):
            raise
        warnings += _left_out(grid, errors)
        grid = _with_loads(grid, {name: load for name, load in sources.load.items() if name not in errors})
        stretches, horizon_warnings = lay_out(grid, sources, progress)
    inputs = Inputs(
        stretches,
        {name: pv.side for name, pv in sources.pv.items()},
        grid.timezone,
        {name: pv.rated_kwp for name, pv in sources.pv.items() if pv.rated_kwp},
    )
    check_against_data(grid, inputs)
    ranges = Ranges(grid.values, grid.labels, inputs)
    warnings += warnings_of([*sources.load.values(), *sources.pv.values()])
    warnings += [warning for tariff in sources.tariff.values() for warning in tariff.warnings]
    warnings += [*horizon_warnings, *data_warnings(grid, sources.load, inputs)]
    warnings += eligibility_warnings(grid, sources.tariff, inputs)
    prices = [
        price.source for each in sources.tariff.values() for price in (each.buy, each.sell) if price.source
    ]
    warnings += one_year_warnings(grid, [*sources.load.values(), *sources.pv.values(), *prices])
    warnings += unused_warnings(grid, ranges)
    return LoadedInputs(grid, inputs, sha256, tuple(dict.fromkeys(warnings)), defaults_note(grid, ranges))


class _FileState(NamedTuple):
    sha256: str
    changed_ns: tuple[int, int]
    """When it was last written and last changed, which reveals an edit that was undone."""


def _read_unchanged(grid: Grid) -> tuple[Sources, list[str], dict[Path, str]]:
    """As `_open`, with the hash of each file, which is the same before and after it is read."""
    used = (grid.sections[kind].get(name) for kind in grid.sections for name in grid.labels.get(kind, ()))
    paths = [path for section in used if section for path in _named_files(section)]
    for _ in range(_READ_ATTEMPTS):
        before = {path: _state(path) for path in paths}
        try:
            sources, warnings = _open(grid)
        except (InputError, OSError):
            if not (changed := [path for path in paths if _state(path) != before[path]]):
                raise
            continue
        paths = list(dict.fromkeys(path for source in sources.all for path in source.files))
        if not (changed := [path for path in paths if _state(path) != before.get(path)]):
            return sources, warnings, {path: before[path].sha256 for path in paths}
    raise InputError(
        f"{changed[0]} keeps changing while it is read. Wait until it is written, or use a copy."
    )


def _named_files(section: Section) -> Iterator[Path]:
    """The files that a table names. Any other that a source reads makes it read all again."""
    for key, value in section.table.items():
        if isinstance(value, Mapping):
            yield from _named_files(replace(section, table=value))
        elif key in ("file", "urdb", "table"):
            with suppress(InputError):  # The source's own reader words the complaint.
                yield from filter(None, [section.path(key)])


def _state(path: Path) -> _FileState:
    try:
        with path.open("rb") as file:
            sha256, status = hashlib.file_digest(file, "sha256").hexdigest(), path.stat()
    except OSError as error:
        raise InputError(
            f"The input {path} cannot be read: {error.strerror}. Put it back or allow reading it."
        ) from None
    return _FileState(sha256, (status.st_mtime_ns, status.st_ctime_ns))


def _open(grid: Grid) -> tuple[Sources, list[str]]:
    """The sources, and warnings about a fleet's files."""
    zone, series, warnings = grid.timezone, {}, []
    for kind in ("load", "pv"):
        sections = _sections(grid, kind, BUILTIN_NAMES[kind])
        series[kind], found = open_sources(kind, {name: own for name, own in sections.items() if own}, zone)
        series[kind] |= {name: builtin_source(kind, name, zone) for name, own in sections.items() if not own}
        warnings += found
    tariff = {
        name: open_tariff(name, section, zone) if section else builtin_tariff(name)
        for name, section in _sections(grid, "tariff", tuple(BUILTIN_TARIFFS)).items()
    }
    return Sources(series["load"], series["pv"], tariff), warnings


def _sections(grid: Grid, kind: str, built_in: tuple[str, ...]) -> dict[str, Section | None]:
    defined = grid.sections[kind]
    for name in grid.labels[kind]:
        if name not in defined and name not in built_in:
            raise InputError(
                f'{grid.where}: [grid] {kind} = "{name}" is not built in and has no table. '
                f"{suggestion(name, [*defined, *built_in])} For your own data, add a table [{kind}.NAME]."
            )
        if name in defined and "each_file" in defined[name]:
            raise defined[name].error("is a fleet, and so an axis. Name it under [grid], and not in a case.")
    return {name: defined.get(name) for name in grid.labels[kind]}


def _with_loads(grid: Grid, loads: Mapping[str, Source]) -> Grid:
    """The grid without the files of a fleet that are left out, and with each load's default start."""
    axis = grid.axes["load"]
    if any(name not in loads for name in grid.labels["load"]):
        kept = tuple(name for name in axis.labels if name in loads)
        axis = replace(
            axis, count=len(kept), make_values=lambda: np.arange(len(kept), dtype=float), labels=kept
        )
        tables = {
            name: own
            for name, own in grid.sections["load"].items()
            if name in loads or not isinstance(own, Member)
        }
        grid = replace(grid, axes={**grid.axes, "load": axis}, sections={**grid.sections, "load": tables})
    return replace(grid, first_midnights=dict(_first_midnights(grid, loads)))


def _left_out(grid: Grid, errors: Mapping[str, str]) -> Iterator[str]:
    """Warnings for fleets that may skip their bad files; `InputError` for one that may not."""
    tables = grid.sections["load"]
    for where in dict.fromkeys(tables[name].where for name in errors):
        fleet = [name for name, own in tables.items() if own.where == where]
        own_errors = {name: errors[name] for name in fleet if name in errors}
        yield from left_out(tables[fleet[0]], own_errors, len(fleet))


def _first_midnights(grid: Grid, loads: Mapping[str, Source]) -> Iterator[tuple[str, float]]:
    """Of each load that some scenario uses without a `start`."""
    for variant in grid.variants():
        for name in () if "start" in variant.axes else variant.labels["load"]:
            if (midnight_wall_s := loads[name].first_midnight_wall_s) is None:
                raise InputError(
                    f'{variant.where}: [grid] needs start, because load "{name}" has no dates of its own. '
                    "Add a line such as: start = 2024-01-01"
                )
            yield name, midnight_wall_s
