"""Opens the sources that a grid names and lays them on its horizons, so bad data shows before any solve."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from grids.arrays import IntArray
from grids.clock import Timeline, instant_text
from grids.config.warnings import data_warnings, lost_peak
from grids.errors import InputError, suggestion
from grids.grid import Grid
from grids.inputs import Inputs, Stretch
from grids.sections import Section
from grids.series.builtin import BUILTIN_NAMES, builtin_source
from grids.series.sources import Source, open_source
from grids.tariffs.loading import BUILTIN_TARIFFS, Tariff, builtin_tariff, open_tariff

_MOST_WARNINGS_EACH = 3


@dataclass(frozen=True)
class LoadedInputs:
    inputs: Inputs
    files: tuple[Path, ...]
    warnings: tuple[str, ...]


def load_inputs(grid: Grid) -> LoadedInputs:
    sources = _Sources(grid)
    stretches = tuple(sources.stretch(starts_s, step_s) for starts_s, step_s in _overlapping_starts(grid))
    inputs = Inputs(stretches, {name: pv.side for name, pv in sources.pv.items()}, grid.timezone)
    everything: list[Source | Tariff] = [*sources.load.values(), *sources.pv.values()]
    everything += sources.tariff.values()
    warnings = [warning for source in everything for warning in source.warnings]
    warnings += [warning for each in sources.warnings.values() for warning in _first_few(each)]
    warnings += [*sources.peak_warnings.values(), *data_warnings(grid, sources.load, inputs)]
    files = [path for source in everything for path in source.files]
    return LoadedInputs(inputs, tuple(dict.fromkeys(files)), tuple(dict.fromkeys(warnings)))


def _first_few(warnings: list[str]) -> list[str]:
    """One source can warn about each of hundreds of horizons."""
    shown = list(dict.fromkeys(warnings))
    if len(shown) > _MOST_WARNINGS_EACH:
        more = len(shown) - _MOST_WARNINGS_EACH
        shown[_MOST_WARNINGS_EACH - 1 :] = [f"{shown[_MOST_WARNINGS_EACH - 1]} ({more:,} more like this.)"]
    return shown


def _longest_s(grid: Grid) -> int:
    return round(grid.values("horizon_h").max() * 3600)


def _overlapping_starts(grid: Grid) -> Iterator[tuple[IntArray, int]]:
    """Groups of starts whose horizons join up on one lattice of steps, each with its step."""
    starts_s = np.unique(grid.start_instants_s())
    for step_s in (grid.values("step_minutes") * 60).astype(int).tolist():
        for phase_s in np.unique(starts_s % step_s):
            aligned = starts_s[starts_s % step_s == phase_s]
            for group in np.split(aligned, np.flatnonzero(np.diff(aligned) > _longest_s(grid)) + 1):
                yield group, step_s


class _Sources:
    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.load, self.pv = self._series("load"), self._series("pv")
        self.tariff = {
            name: open_tariff(name, section, grid.timezone) if section else builtin_tariff(name)
            for name, section in self._sections("tariff", tuple(BUILTIN_TARIFFS)).items()
        }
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

    def stretch(self, starts_s: IntArray, step_s: int) -> Stretch:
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
            if warning := lost_peak(self.grid, name, load[name], timeline, demand_charged=demand_charged):
                self.peak_warnings[name] = warning
        return Stretch(
            timeline,
            {name: sampled.values for name, sampled in load.items()},
            {name: sampled.values for name, sampled in pv.items()},
            {name: each for name, (each, _) in rates.items()},
        )
