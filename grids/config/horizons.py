"""Lays a grid's loads, PV and tariffs on the horizons that use them, so bad data shows before any solve."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, product
from typing import NamedTuple

import numpy as np

from grids.arrays import IntArray
from grids.clock import HOUR_S, Timeline, instant_s, instant_text, wall_datetime
from grids.config.warnings import lost_peak
from grids.errors import InputError
from grids.grid import Grid
from grids.inputs import Stretch
from grids.notices import as_notice
from grids.series.fleet import Member, together
from grids.series.source import Source
from grids.tariffs.loading import Tariff

_MOST_WARNINGS_EACH = 3
_FEW_STRETCHES = 200
_MOST_JOINED, _LONGEST_BRIDGE_STEPS, _MOST_BRIDGE_STEPS = 1_000, 2_000, 11_000_000
"""Where horizons lie apart: how many are joined at most, and the unused steps in one gap and in all."""

Progress = Callable[[int, int], None]
"""Is told how many starts have their data, and how many there are, counted once for each step length."""
_Warnings = dict[tuple[str, str], list[str]]


class Sources(NamedTuple):
    """Opened sources, by name."""

    load: dict[str, Source]
    pv: dict[str, Source]
    tariff: dict[str, Tariff]

    @property
    def all(self) -> list[Source | Tariff]:
        return [*self.load.values(), *self.pv.values(), *self.tariff.values()]


class _Horizons(NamedTuple):
    starts_wall_s: tuple[float, ...]
    steps_s: tuple[int, ...]
    longest_s: int


def lay_out(grid: Grid, sources: Sources, progress: Progress) -> tuple[tuple[Stretch, ...], list[str]]:
    """The stretches of every source, with warnings. Raises `InputError` where the data falls short."""
    warnings: _Warnings = defaultdict(list)
    batches = [
        (_Sampler(grid, used, step_s, horizons.longest_s, warnings), groups)
        for horizons, used in _sources_by_horizons(grid, sources).items()
        for groups, step_s in _batches(horizons, grid.timezone)
    ]
    stretches, done, total = [], 0, sum(len(group) for _, groups in batches for group in groups)
    for sampler, groups in batches:
        stretches += sampler.stretches(groups)
        progress(done := done + sum(map(len, groups)), total)
    for name, horizon in _billed_horizons(grid):
        warnings["tariff", name] += sources.tariff[name].horizon_warnings(horizon)
    shown = {key: _first_few(warnings[key]) for key in sorted(warnings, key=lambda key: key[0] == "peak")}
    of_fleet = [key for key in shown if key[0] in ("load", "peak") and _in_fleet(grid, key[1])]
    folded = together([warning for key in of_fleet for warning in shown.pop(key)])
    return tuple(stretches), [*chain.from_iterable(shown.values()), *folded]


def fleet_errors(grid: Grid, sources: Sources) -> dict[str, str]:
    """For each file of a fleet that does not cover its horizons, the reason."""
    errors = {}
    for horizons, used in _sources_by_horizons(grid, sources).items():
        for name in (name for name in used.load if _in_fleet(grid, name)):
            alone = Sources({name: used.load[name]}, {}, {})
            try:
                for groups, step_s in _batches(horizons, grid.timezone):
                    _Sampler(grid, alone, step_s, horizons.longest_s, defaultdict(list)).stretches(groups)
            except InputError as error:
                errors[name] = str(error)
    return errors


def _billed_horizons(grid: Grid) -> Iterator[tuple[str, Timeline]]:
    """Each tariff with the shortest and the longest of its horizons, from the first start in each month."""
    for variant in grid.variants():
        starts = variant.values("start").astype(np.int64).astype("datetime64[s]")
        firsts = np.unique(starts.astype("datetime64[M]").astype(int) % 12, return_index=True)[1]
        step_s, hours = round(variant.values("step_minutes").min() * 60), variant.values("horizon_h")
        for start, horizon_h in product(starts[firsts].tolist(), sorted({hours.min(), hours.max()})):
            steps = round(horizon_h * HOUR_S / step_s)
            horizon = Timeline(instant_s(start, grid.timezone), step_s, steps, grid.timezone)
            yield from ((name, horizon) for name in variant.labels["tariff"])


def _in_fleet(grid: Grid, load: str) -> bool:
    return isinstance(grid.sections["load"].get(load), Member)


def _sources_by_horizons(grid: Grid, sources: Sources) -> Mapping[_Horizons, Sources]:
    """A case, or a load that starts at its own first midnight, needs data for its own dates only."""
    used: dict[_Horizons, Sources] = defaultdict(lambda: Sources({}, {}, {}))
    for variant in grid.variants():
        labels, longest_s = variant.labels, round(variant.values("horizon_h").max() * HOUR_S)
        steps_s = tuple(round(minutes * 60) for minutes in variant.values("step_minutes"))
        if "start" in variant.axes:
            groups = [(tuple(variant.values("start").tolist()), labels["load"])]
        else:
            groups = [((grid.first_midnights[load],), (load,)) for load in labels["load"]]
        for starts, loads in groups:
            own = used[_Horizons(starts, steps_s, longest_s)]
            own.load.update((name, sources.load[name]) for name in loads)
            own.pv.update((name, sources.pv[name]) for name in labels["pv"])
            own.tariff.update((name, sources.tariff[name]) for name in labels["tariff"])
    return used


def _batches(horizons: _Horizons, timezone: str | None) -> Iterator[tuple[list[IntArray], int]]:
    """Groups of starts to lay on one timeline, with its step. The horizons within a group touch.

    A timeline costs as much as some thousand steps, so among many groups, near ones share a timeline.
    A step's values do not depend on the steps around it, so this changes no answer and no id.
    """
    starts_s = np.unique([instant_s(wall_datetime(start), timezone) for start in horizons.starts_wall_s])
    longest_s, spare_steps = horizons.longest_s, _MOST_BRIDGE_STEPS
    for step_s in horizons.steps_s:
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


def _first_few(warnings: list[str]) -> list[str]:
    """One source can warn about each of hundreds of horizons."""
    shown = list(dict.fromkeys(warnings))
    if len(shown) > _MOST_WARNINGS_EACH:
        more = len(shown) - _MOST_WARNINGS_EACH
        last = as_notice(shown[_MOST_WARNINGS_EACH - 1])
        shown[_MOST_WARNINGS_EACH - 1 :] = [last.reworded(f"{last} ({more:,} more like this.)")]
    return shown


@dataclass(frozen=True)
class _Sampler:
    """Samples sources at one step length, and collects their warnings."""

    grid: Grid
    sources: Sources
    step_s: int
    longest_s: int
    warnings: _Warnings

    def stretches(self, groups: list[IntArray]) -> list[Stretch]:
        """One stretch for all these groups of starts, or several where data is missing between them."""
        if len(groups) == 1:
            return [self._stretch(groups[0])]
        with suppress(InputError):
            return [self._sample(np.concatenate(groups))]
        half = len(groups) // 2
        return self.stretches(groups[:half]) + self.stretches(groups[half:])

    def _stretch(self, starts_s: IntArray) -> Stretch:
        """One stretch for all these starts. If the data falls short, the error names the first that fails."""
        try:
            return self._sample(starts_s)
        except InputError:
            first = bisect_left(
                range(len(starts_s) - 1), True, key=lambda at: self._fails(starts_s[: at + 1])
            )
            self._sample(starts_s[first : first + 1])
            raise

    def _fails(self, starts_s: IntArray) -> bool:
        try:
            self._sample(starts_s)
        except InputError:
            return True
        return False

    def _sample(self, starts_s: IntArray) -> Stretch:
        first_s, last_s, zone = int(starts_s[0]), int(starts_s[-1]), self.grid.timezone
        timeline = Timeline(first_s, self.step_s, (last_s + self.longest_s - first_s) // self.step_s, zone)
        start = instant_text(last_s, zone).removesuffix(" 00:00")
        needed_by = f"start = {start} with horizon_h = {self.longest_s / HOUR_S:g}"
        load = {name: source.sample(timeline, needed_by) for name, source in self.sources.load.items()}
        pv = {name: source.sample(timeline, needed_by) for name, source in self.sources.pv.items()}
        rates = {name: tariff.rates(timeline, needed_by) for name, tariff in self.sources.tariff.items()}
        for kind, found in (("load", load), ("pv", pv)):
            for name, sampled in found.items():
                self.warnings[kind, name] += sampled.warnings
        for name, (_, warnings) in rates.items():
            self.warnings["tariff", name] += warnings
        charged = any(tariff.demand for tariff in self.sources.tariff.values())
        steps_s = timeline.edges_s()[:-1]
        used = steps_s - starts_s[np.searchsorted(starts_s, steps_s, "right") - 1] < self.longest_s
        for name in load:
            if name in self.grid.sections["load"] and not self.warnings["peak", name]:
                warning = lost_peak(self.grid, name, load[name], timeline, used, demand_charged=charged)
                self.warnings["peak", name] += filter(None, [warning])
        return Stretch(
            timeline,
            {name: sampled.values for name, sampled in load.items()},
            {name: sampled.values for name, sampled in pv.items()},
            {name: each for name, (each, _) in rates.items()},
        )
