"""How long the remaining scenarios will take, from solving a few of them, and whether that repays Ray."""

import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from grids.arrays import FloatArray
from grids.grid import COLUMN
from jobs.ordering import Shared, steps_of
from jobs.scenarios import Setup
from jobs.worker import Worker
from sweep.running.survey import Work

RAY_OVERHEAD_S = 7.0
"""To start Ray, load the workers and stop it all again."""

_PROBES, _PROBE_ROWS, _PROBE_S = 32, 8, 0.015
_MOST_SHARING_ROWS = 400
_MOST_BLOCKS = 4
_LONGEST_PROBE_STEPS = 40_000
"""A longer horizon is cut to this, and its time scaled up."""
_SLOW_S, _SLOW_WITH_IMPORTS_S = 0.25, 3.0
"""Beside a solve that takes this long, what only a probe's first scenario pays for does not count."""
_DRIVER_S, _COMMAND_S = 1e-5, 1.0
"""For each scenario; and to start the command and write its results."""
_FASTEST_S = 3e-5
"""No scenario is solved faster."""


class Estimate(NamedTuple):
    work_s: float
    """Of all the scenarios, on one core."""
    loading_s: float
    """What each process first spends on importing solvers and loading compiled code."""
    cut_short: bool
    """Whether a trial was stopped before its end, so that the work is only a lower bound."""

    def wall_seconds(self, workers: int) -> float:
        solving_s = RAY_OVERHEAD_S + self.work_s / workers if workers else self.work_s
        return _COMMAND_S + self.loading_s + solving_s

    def workers(self, cores: int) -> int:
        """Every core, or none for less work than Ray's start. Erring towards Ray costs seconds at most."""
        return cores if cores > 1 and (self.cut_short or self.work_s > RAY_OVERHEAD_S) else 0


def estimate(setup: Setup, work: Work, budget_s: float = 4.0, longest_s: float = 20.0) -> Estimate:
    """From trial solves. None starts after `budget_s` of them, and none runs for more than `longest_s`."""
    limit_s = min(longest_s, setup.search.time_limit_s)
    trials = _Trials(replace(setup, search=replace(setup.search, time_limit_s=limit_s)))
    seconds_each, timed = [], {}
    for probe in _probes(work):
        if (first := probe.neighbours[0].tobytes()) not in timed:
            timed[first] = trials.seconds_each(probe)
        seconds_each.append(timed[first])
        if trials.solving_s > budget_s:
            break
    cut_short = limit_s < setup.search.time_limit_s and trials.slowest_s > 0.95 * limit_s
    return Estimate(work.scenarios * (float(np.mean(seconds_each)) + _DRIVER_S), trials.loading_s, cut_short)


def default_workers(setup: Setup, work: Work, cores: int) -> int:
    """As `Estimate.workers`, from as few trials as that needs."""
    if cores < 2:
        return 0
    if work.scenarios * _FASTEST_S > RAY_OVERHEAD_S:
        return cores
    return estimate(setup, work, budget_s=0.5, longest_s=RAY_OVERHEAD_S / 2).workers(cores)


class _Probe(NamedTuple):
    neighbours: FloatArray
    sharing: int
    """How many scenarios share the solves of the first. If any others do, `neighbours` are among them."""


def _probes(work: Work) -> Iterator[_Probe]:
    """Runs of neighbouring scenarios, each for an equal share of the work. Any first few are spread."""
    block, generator = lru_cache(maxsize=_MOST_BLOCKS)(work.block), np.random.default_rng(0)
    bits = min(_PROBES, work.scenarios).bit_length() - 1
    blocks = min(_MOST_BLOCKS, sum(map(bool, work.counts)))
    for probe in range(2**bits):
        place = (int(f"{probe:0{bits}b}"[::-1], 2) + generator.random()) / 2**bits * blocks
        middle = (int(place) + 0.5) / blocks * work.scenarios
        batch = block(int(np.searchsorted(np.cumsum(work.counts), middle, side="right")))
        row, ends = (
            int(place % 1 * len(batch)),
            np.append(0, np.flatnonzero(batch.shared == Shared.NOTHING) + 1),
        )
        first, end = ends[np.searchsorted(ends, row, side="right") - 1 :][:2].tolist()
        if end - first > 1:
            on_curve = batch.shared[first] == Shared.CURVE
            row = max(first, min(row, end - _MOST_SHARING_ROWS)) if on_curve else first
            yield _Probe(batch.scenarios[row:end][:_MOST_SHARING_ROWS], end - first)
        else:
            run = batch.scenarios[row:][:_PROBE_ROWS]
            yield _Probe(run[steps_of(run) == steps_of(run)[0]], 1)


class _Trials:
    """Times scenarios in one worker, and keeps apart what a process pays for only once."""

    def __init__(self, setup: Setup) -> None:
        began_s = time.perf_counter()
        self._worker, self._events = Worker(setup), None
        if setup.kernel_repays or setup.labels["controller"] != ("optimal",):
            from numba.core import event

            self._events = event
        self.loading_s = time.perf_counter() - began_s
        self.solving_s = self.slowest_s = 0.0

    def seconds_each(self, probe: _Probe) -> float:
        cut = max(1.0, steps_of(probe.neighbours)[0] / _LONGEST_PROBE_STEPS)
        rows = probe.neighbours.copy()
        rows[:, COLUMN["horizon_h"]] /= cut
        self._worker.sizer.forget()
        seconds, loaded = self._timed(rows[:1])
        if seconds < (_SLOW_WITH_IMPORTS_S if loaded else _SLOW_S):
            self._worker.sizer.forget()
            again = rows[1:] if len(rows) > 1 and probe.sharing == 1 else rows[:1]
            first_s, seconds = seconds, self._timed(again)[0]
            if loaded:
                self.loading_s += (imports_s := max(first_s - seconds, 0.0))
                self.solving_s -= imports_s
        self.slowest_s = max(self.slowest_s, seconds)
        if probe.sharing > 1:
            # The second row may still have to search. Later ones are timed over a few solves.
            second_s = later_s = self._timed(rows[1:2])[0]
            if len(rows) > 2 and second_s < _SLOW_WITH_IMPORTS_S:
                later_s = self._timed(rows[2:], max(2 * seconds, _PROBE_S))[0]
            seconds = (seconds + second_s + later_s * (probe.sharing - 2)) / probe.sharing
        return seconds * cut

    def _timed(self, rows: FloatArray, budget_s: float = _PROBE_S) -> tuple[float, bool]:
        """The seconds for each without Numba's, and whether any code was loaded.

        What Numba compiles now it keeps on disk, so a run will only load it.
        """
        locked_s: list[float] = []
        compiling_s: list[float] = []
        modules, began_s = len(sys.modules), time.perf_counter()
        with ExitStack() as timers:
            if self._events:
                timers.enter_context(self._events.install_timer("numba:compiler_lock", locked_s.append))
                timers.enter_context(self._events.install_timer("numba:compile", compiling_s.append))
            solved = self._worker.solve(rows, budget_s).size
        seconds = time.perf_counter() - began_s - sum(locked_s)
        self.loading_s += sum(locked_s) - sum(compiling_s)
        self.solving_s += seconds
        return seconds / solved, bool(locked_s) or len(sys.modules) > modules
