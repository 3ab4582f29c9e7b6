"""Opens the sources that a grid names and lays them on its horizons, so bad data shows before any solve."""

import hashlib
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from grids.arrays import IntArray
from grids.clock import Timeline, instant_text
from grids.config.defaults import defaults_note
from grids.config.unused import Ranges, unused_warnings
from grids.config.warnings import data_warnings, lost_peak
from grids.errors import InputError, suggestion
from grids.grid import Grid
from grids.inputs import Inputs, Stretch
from grids.sections import Section
from grids.series.builtin import BUILTIN_NAMES, builtin_source
from grids.series.sources import Source, open_source
from grids.tariffs.loading import BUILTIN_TARIFFS, Tariff, builtin_tariff, open_tariff

_MOST_WARNINGS_EACH = 3
_FEW_STRETCHES = 200
_MOST_JOINED, _LONGEST_BRIDGE_STEPS, _MOST_BRIDGE_STEPS = 1_000, 2_000, 11_000_000
"""Where horizons lie apart: how many are joined at most, and the unused steps in one gap and in all."""
_READ_ATTEMPTS = 3

Progress = Callable[[int, int], None]
"""Is told how many starts have their data, and how many there are, counted once for each step length."""


@dataclass(frozen=True)
class LoadedInputs:
    inputs: Inputs
    sha256: Mapping[Path, str]
    """For each input file, the hash of the bytes that were read."""
    warnings: tuple[str, ...]
    defaults_note: str | None


def load_inputs(grid: Grid, progress: Progress = lambda done, total: None) -> LoadedInputs:
    """Reads every source and lays it on the horizons. Raises `InputError` where the data falls short."""
    sources, sha256 = _read_unchanged(grid)
    batches = list(_batches(grid))
    stretches, done, total = [], 0, sum(len(group) for groups, _ in batches for group in groups)
    for groups, step_s in batches:
        stretches += sources.stretches(groups, step_s)
        progress(done := done + sum(map(len, groups)), total)
    inputs = Inputs(tuple(stretches), {name: pv.side for name, pv in sources.pv.items()}, grid.timezone)
    ranges = Ranges(grid.values, grid.labels, inputs)
    warnings = [warning for source in sources.all for warning in source.warnings]
    warnings += [warning for each in sources.warnings.values() for warning in _first_few(each)]
    warnings += [*sources.peak_warnings.values(), *data_warnings(grid, sources.load, inputs)]
    warnings += unused_warnings(grid, ranges)
    return LoadedInputs(inputs, sha256, tuple(dict.fromkeys(warnings)), defaults_note(grid, ranges))


class _FileState(NamedTuple):
    sha256: str
    changed_ns: tuple[int, int]
    """When it was last written and last changed, which reveals an edit that was undone."""


def _read_unchanged(grid: Grid) -> tuple["_Sources", dict[Path, str]]:
    """The sources, and the hash of each file, which is the same before and after it is read."""
    used = (grid.sections[kind].get(name) for kind in grid.sections for name in grid.labels.get(kind, ()))
    paths = [path for section in used if section for path in _named_files(section)]
    for _ in range(_READ_ATTEMPTS):
        before = {path: _state(path) for path in paths}
        try:
            sources = _Sources(grid)
        except (InputError, OSError):
            if not (changed := [path for path in paths if _state(path) != before[path]]):
                raise
            continue
        paths = list(dict.fromkeys(path for source in sources.all for path in source.files))
        if not (changed := [path for path in paths if _state(path) != before.get(path)]):
            return sources, {path: before[path].sha256 for path in paths}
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


def _first_few(warnings: list[str]) -> list[str]:
    """One source can warn about each of hundreds of horizons."""
    shown = list(dict.fromkeys(warnings))
    if len(shown) > _MOST_WARNINGS_EACH:
        more = len(shown) - _MOST_WARNINGS_EACH
        shown[_MOST_WARNINGS_EACH - 1 :] = [f"{shown[_MOST_WARNINGS_EACH - 1]} ({more:,} more like this.)"]
    return shown


def _longest_s(grid: Grid) -> int:
    return round(grid.values("horizon_h").max() * 3600)


def _batches(grid: Grid) -> Iterator[tuple[list[IntArray], int]]:
    """Groups of starts to lay on one timeline, with its step. The horizons within a group touch.

    A timeline costs as much as some thousand steps, so among many groups, near ones share a timeline.
    A step's values do not depend on the steps around it, so this changes no answer and no id.
    """
    starts_s, longest_s = np.unique(grid.start_instants_s()), _longest_s(grid)
    spare_steps = _MOST_BRIDGE_STEPS
    for step_s in (grid.values("step_minutes") * 60).astype(int).tolist():
        for phase_s in np.unique(starts_s % step_s):
            aligned = starts_s[starts_s % step_s == phase_s]
            first, *others = np.split(aligned, np.flatnonzero(np.diff(aligned) > longest_s) + 1)
            batch = [first]
            for group in others:
                bridge = (int(group[0] - batch[-1][-1]) - longest_s) // step_s
                near = bridge <= min(_LONGEST_BRIDGE_STEPS, spare_steps)
                if near and len(others) >= _FEW_STRETCHES and len(batch) < _MOST_JOINED:
                    batch.append(group)
                    spare_steps -= bridge
                else:
                    yield batch, step_s
                    batch = [group]
            yield batch, step_s


class _Sources:
    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.load, self.pv = self._series("load"), self._series("pv")
        self.tariff = {
            name: open_tariff(name, section, grid.timezone) if section else builtin_tariff(name)
            for name, section in self._sections("tariff", tuple(BUILTIN_TARIFFS)).items()
        }
        self.all: list[Source | Tariff] = [*self.load.values(), *self.pv.values(), *self.tariff.values()]
        self.warnings: dict[tuple[str, str], list[str]] = defaultdict(list)
        self.peak_warnings: dict[str, str] = {}

    def _series(self, kind: str) -> dict[str, Source]:
        zone = self.grid.timezone
        return {
            name: open_source(kind, name, section, zone) if section else builtin_source(kind, name, zone)
            for name, section in self._sections(kind, BUILTIN_NAMES[kind]).items()
        }

    def _sections(self, kind: str, built_in: tuple[str, ...]) -> dict[str, Section | None]:
        defined = self.grid.sections[kind]
        for name in self.grid.labels[kind]:
            if name not in defined and name not in built_in:
                raise InputError(
                    f'{self.grid.where}: [grid] {kind} = "{name}" is not built in and has no table. '
                    f"{suggestion(name, [*defined, *built_in])} For your own data, add a table [{kind}.NAME]."
                )
        return {name: defined.get(name) for name in self.grid.labels[kind]}

    def stretches(self, groups: list[IntArray], step_s: int) -> list[Stretch]:
        """One stretch for all these groups of starts, or several where data is missing between them."""
        if len(groups) == 1:
            return [self._stretch(groups[0], step_s)]
        with suppress(InputError):
            return [self._sample(np.concatenate(groups), step_s)]
        half = len(groups) // 2
        return self.stretches(groups[:half], step_s) + self.stretches(groups[half:], step_s)

    def _stretch(self, starts_s: IntArray, step_s: int) -> Stretch:
        """One stretch for all these starts. If the data falls short, the error names the first that fails."""
        try:
            return self._sample(starts_s, step_s)
        except InputError:
            last = len(starts_s) - 1
            first = bisect_left(range(last), True, key=lambda at: self._fails(starts_s[: at + 1], step_s))
            self._sample(starts_s[first : first + 1], step_s)
            raise

    def _fails(self, starts_s: IntArray, step_s: int) -> bool:
        try:
            self._sample(starts_s, step_s)
        except InputError:
            return True
        return False

    def _sample(self, starts_s: IntArray, step_s: int) -> Stretch:
        first_s, last_s, zone = int(starts_s[0]), int(starts_s[-1]), self.grid.timezone
        timeline = Timeline(first_s, step_s, (last_s + _longest_s(self.grid) - first_s) // step_s, zone)
        start = instant_text(last_s, zone).removesuffix(" 00:00")
        needed_by = f"start = {start} with horizon_h = {_longest_s(self.grid) / 3600:g}"
        load = {name: source.sample(timeline, needed_by) for name, source in self.load.items()}
        pv = {name: source.sample(timeline, needed_by) for name, source in self.pv.items()}
        rates = {name: tariff.rates(timeline, needed_by) for name, tariff in self.tariff.items()}
        for kind, found in (("load", load), ("pv", pv)):
            for name, sampled in found.items():
                self.warnings[kind, name] += sampled.warnings
        for name, (_, warnings) in rates.items():
            self.warnings["tariff", name] += warnings
        demand_charged = any(each.demand for each, _ in rates.values())
        for name in load.keys() & self.grid.sections["load"].keys() - self.peak_warnings.keys():
            steps_s = timeline.edges_s()[:-1]
            used = steps_s - starts_s[np.searchsorted(starts_s, steps_s, "right") - 1] < _longest_s(self.grid)
            if warning := lost_peak(
                self.grid, name, load[name], timeline, used, demand_charged=demand_charged
            ):
                self.peak_warnings[name] = warning
        return Stretch(
            timeline,
            {name: sampled.values for name, sampled in load.items()},
            {name: sampled.values for name, sampled in pv.items()},
            {name: each for name, (each, _) in rates.items()},
        )
