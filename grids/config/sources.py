"""Opens the loads, PV and tariffs that a grid names, and records the hash of each file that was read."""

import hashlib
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from grids.config.defaults import defaults_note
from grids.config.dotted_keys import varied_table
from grids.config.opening import BACKUP, GridSources, Progress
from grids.config.sites import checked_by_site, without_bad_sites
from grids.config.unused import Ranges, unused_warnings
from grids.config.validation import check_against_data
from grids.config.warnings import data_warnings, eligibility_warnings, one_year_warnings
from grids.dotted import KINDS, NO_BACKUP_LOAD, source_name
from grids.errors import InputError, SettingNeededError, suggestion
from grids.grid import Grid
from grids.inputs import Inputs
from grids.notices import Notice, as_notice
from grids.readers.once import reading_once
from grids.readers.settings import files_in, matching_paths
from grids.sections import Section
from grids.series.builtin import BUILTIN_NAMES
from grids.series.fleet import Member, left_out, together
from grids.series.source import warnings_of
from grids.tariffs.loading import BUILTIN_TARIFFS

_MOST_WARNINGS_EACH = 3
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
    _check_names(grid)
    sources, sha256 = _read_unchanged(grid, progress)
    grid = _without_bad_files(grid, sources)
    inputs = _inputs(grid, sources)
    grid = _with_data(checked_by_site(grid, lambda variant: check_against_data(variant, inputs)), sources)
    inputs = _inputs(grid, sources)
    opened = {kind: {label: sources.opened[kind][label] for label in grid.labels[kind]} for kind in KINDS}
    every = [each for kind in KINDS for each in opened[kind].values()]
    every += [each for each in sources.opened[BACKUP].values() if not each.errors]
    ranges = Ranges(grid.values, grid.labels, inputs)
    warnings = [
        *grid.notices,
        *_source_warnings(grid, sources),
        *data_warnings(grid, {label: each.sources[0] for label, each in opened["load"].items()}, inputs),
        *eligibility_warnings(
            grid, {label: each.eligibility for label, each in opened["tariff"].items()}, inputs
        ),
        *one_year_warnings(grid, [source for each in every for source in each.sources]),
        *unused_warnings(grid, ranges),
    ]
    used = {grid.sites_file.path: grid.sites_file.sha256} if grid.sites_file else {}
    used |= {path: sha256[path] for each in every for path in each.files}
    return LoadedInputs(grid, inputs, used, tuple(dict.fromkeys(warnings)), defaults_note(grid, ranges))


def _check_names(grid: Grid) -> None:
    built_ins = {**BUILTIN_NAMES, "tariff": BUILTIN_TARIFFS, BACKUP: (NO_BACKUP_LOAD, *BUILTIN_NAMES["load"])}
    for key, built_in in built_ins.items():
        defined = grid.sections[kind := "load" if key == BACKUP else key]
        for name in grid.names[key]:
            if name not in defined and name not in built_in:
                raise InputError(
                    f'{grid.where}: [grid] {key} = "{name}" is not built in and has no table. '
                    f"{suggestion(name, [*defined, *built_in])} For your own data, add a table [{kind}.NAME]."
                )
            if name in defined and "each_file" in defined[name]:
                raise defined[name].error(
                    "is a fleet, and so an axis. Name it under [grid]; a case can name one of its files."
                )


def _inputs(grid: Grid, sources: GridSources) -> Inputs:
    pvs = {label: sources.opened["pv"][label].sources[0] for label in grid.labels["pv"]}
    return Inputs(
        sources.stretches(grid.labels),
        {label: pv.side for label, pv in pvs.items()},
        grid.timezone,
        {label: pv.rated_kwp for label, pv in pvs.items() if pv.rated_kwp},
        grid.converters,
    )


def _without_bad_files(grid: Grid, sources: GridSources) -> Grid:
    """Leaves out what may be skipped, and raises for what may not."""
    if not any("load" in link.codes for link in grid.links):
        tables = grid.sections["load"]
        errors = {
            source_name(label): str(next(iter(opened.errors.values())))
            for label, opened in sources.opened["load"].items()
            if opened.errors and isinstance(tables.get(source_name(label)), Member)
        }
        if errors:
            notices = (*grid.notices, *_left_out(grid, errors))
            grid = replace(grid.without("load", errors), notices=notices)
    bad_sites: dict[str, str] = {}
    loads = set(grid.labels["load"])
    for use in sources.uses:
        if error := sources.error_of(use, loads):
            if grid.sites_file is None:
                raise error
            cure = "\nIn the table of sites, such a line is a column, as load.unit is."
            bad_sites.setdefault(
                use.variant.names["site"][0], f"{error}{cure * isinstance(error, SettingNeededError)}"
            )
    return without_bad_sites(grid, bad_sites)


def _left_out(grid: Grid, errors: Mapping[str, str]) -> Iterator[str]:
    """Warnings for fleets that may skip their bad files; `InputError` for one that may not."""
    tables = grid.sections["load"]
    for where in dict.fromkeys(tables[name].where for name in errors):
        fleet = [name for name, own in tables.items() if own.where == where]
        own_errors = {name: errors[name] for name in fleet if name in errors}
        yield from left_out(tables[fleet[0]], own_errors, len(fleet))


def _with_data(grid: Grid, sources: GridSources) -> Grid:
    """The grid with each load's default start, and with a table under the label of each varied source."""
    loads = set(grid.labels["load"])
    undated = (
        label for use in sources.uses if not use.horizons.starts_wall_s for label in use.labels("load")
    )
    midnights: dict[str, Any] = {
        label: sources.first_midnight_wall_s(label) for label in undated if label in loads
    }
    sections = dict(grid.sections)
    for kind in KINDS:
        own = grid.sections[kind]
        varied = {
            label: varied_table(grid, kind, label)[0]
            for label in grid.labels[kind]
            if source_name(label) in own
        }
        sections[kind] = {**own, **{label: table for label, table in varied.items() if table}}
    return replace(grid, first_midnights=midnights, sections=sections)


def _source_warnings(grid: Grid, sources: GridSources) -> Iterator[str]:
    """Like warnings of a fleet's files, of sites and of varied sources are told once."""
    opened = sources.opened
    series = [opened[kind][label].sources[0] for kind in ("load", "pv") for label in grid.labels[kind]]
    charged = {
        label
        for use in sources.uses
        if any(opened["tariff"][tariff].has_demand for tariff in use.labels("tariff"))
        for label in use.labels("load")
    }
    backups = [each for each in opened[BACKUP].values() if not each.errors]
    warnings = list(warnings_of([*series, *(each.sources[0] for each in backups)]))
    warnings += [warning for each in backups for warning in _first_few(each.horizon_warnings)]
    for label in grid.labels["tariff"]:
        warnings += _about(label, opened["tariff"][label].warnings)
    for kind in KINDS:
        for label in grid.labels[kind]:
            warnings += _about(label, _first_few(opened[kind][label].horizon_warnings))
    for label in grid.labels["load"]:
        warnings += filter(None, [opened["load"][label].lost_peaks.get(label in charged)])
    has_fleet = any(isinstance(grid.sections["load"].get(label), Member) for label in grid.labels["load"])
    yield from together(warnings) if has_fleet or grid.dotted or grid.sites_file else warnings


def _about(label: str, warnings: Iterable[str]) -> Iterator[str]:
    for notice in map(as_notice, warnings):
        yield notice if notice.subject else Notice(notice.code, source_name(label), notice)


def _first_few(warnings: list[str]) -> list[str]:
    """One source can warn about each of hundreds of horizons."""
    shown = list(dict.fromkeys(warnings))
    if len(shown) > _MOST_WARNINGS_EACH:
        more = len(shown) - _MOST_WARNINGS_EACH
        last = as_notice(shown[_MOST_WARNINGS_EACH - 1])
        shown[_MOST_WARNINGS_EACH - 1 :] = [last.reworded(f"{last} ({more:,} more like this.)")]
    return shown


class _FileState(NamedTuple):
    sha256: str
    changed_ns: tuple[int, int]
    """When it was last written and last changed, which reveals an edit that was undone."""


def _read_unchanged(grid: Grid, progress: Progress) -> tuple[GridSources, dict[Path, str]]:
    """The sources, and the hash of each file, which is the same before and after it is read."""
    used = [grid.sections[kind].get(name) for kind in KINDS for name in grid.names[kind]]
    used += map(grid.sections["load"].get, grid.names[BACKUP])
    paths = list(dict.fromkeys(path for section in used if section for path in _named_files(section)))
    paths = [
        path for path in paths if os.access(path, os.R_OK)
    ]  # The source's own reader complains of others.
    for _ in range(_READ_ATTEMPTS):
        before = {path: _state(path) for path in paths}
        try:
            with reading_once():
                sources = GridSources(grid, progress)
        except (InputError, OSError):
            if not (changed := [path for path in paths if _state(path) != before[path]]):
                raise
            continue
        read = (path for kind in sources.opened.values() for each in kind.values() for path in each.files)
        paths = list(dict.fromkeys((*paths, *read)))
        if not (changed := [path for path in paths if _state(path) != before.get(path)]):
            return sources, {path: before[path].sha256 for path in paths}
    raise InputError(
        f"{changed[0]} keeps changing while it is read. Wait until it is written, or use a copy."
    )


def _named_files(section: Section) -> Iterator[Path]:
    """The files that a table names. Any other that a source reads makes it read all again."""
    for key, value in section.table.items():
        if key in ("file", "urdb", "table", "weekend_table"):
            with suppress(InputError):  # The source's own reader words the complaint.
                yield from (file for path in matching_paths(section, key) for file in files_in(path))
        else:
            for part in value if isinstance(value, list) else [value]:
                if isinstance(part, Mapping):
                    yield from _named_files(replace(section, table=part))


def _state(path: Path) -> _FileState:
    try:
        with path.open("rb") as file:
            sha256, status = hashlib.file_digest(file, "sha256").hexdigest(), path.stat()
    except OSError as error:
        raise InputError(
            f"The input {path} cannot be read: {error.strerror}. Put it back or allow reading it."
        ) from None
    return _FileState(sha256, (status.st_mtime_ns, status.st_ctime_ns))
