"""How long the remaining scenarios will take, from solving a few of them, and whether that repays Ray."""

import time
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from grids.arrays import FloatArray
from grids.grid import COLUMN
from jobs.dispatch.choice import KERNEL, dispatchers_for
from jobs.dispatch.curve import Workspace
from jobs.model.site import site_statistics
from jobs.scenarios import Setup, Sites
from jobs.schedule import steps_of
from jobs.worker import Worker
from sweep.running.survey import Work

RAY_OVERHEAD_S = 7.0
"""To start Ray, load the workers and stop it all again."""

_PROBES, _PROBE_ROWS, _PROBE_S = 24, 8, 0.015
_MOST_BLOCKS = 4
_LONGEST_PROBE_STEPS = 336
_HIGHS_GROWTH = 1.6
"""A solve's time grows about as this power of the number of steps."""

_KERNEL_S, _KERNEL_STEP_S, _NON_CONVEX_STEP_S = 2e-4, 6e-7, 6e-5
"""Taken as given, since loading the kernel would cost more than the rest of a plan."""

_DRIVER_S = 1e-5


def one_core_seconds(setup: Setup, work: Work) -> float:
    """A rough figure: it extrapolates from short probes, and binaries can make a long horizon far slower."""
    if not work.scenarios:
        return 0.0
    worker = Worker(setup)
    seconds_each = [_seconds_each(setup, worker, neighbours) for neighbours in _probes(work)]
    return work.scenarios * (float(np.mean(seconds_each)) + _DRIVER_S)


def wall_seconds(one_core_s: float, workers: int) -> float:
    return RAY_OVERHEAD_S + one_core_s / workers if workers else one_core_s


def default_workers(one_core_s: float, cores: int) -> int:
    """Every core, or none for less work than Ray's start. Erring towards Ray costs seconds at most."""
    return cores if cores > 1 and one_core_s > RAY_OVERHEAD_S else 0


def _probes(work: Work) -> Iterator[FloatArray]:
    """Short runs of neighbouring scenarios, each standing for an equal share of the work."""
    probes = min(_PROBES, work.scenarios)
    blocks = min(_MOST_BLOCKS, sum(map(bool, work.counts)))
    middles = (np.arange(blocks) + 0.5) / blocks * work.scenarios
    block, generator = lru_cache(maxsize=1)(work.block), np.random.default_rng(0)
    for number in np.searchsorted(np.cumsum(work.counts), middles, side="right").tolist():
        _, scenarios = block(number)
        count = max(1, probes // blocks)
        for first in ((np.arange(count) + generator.random(count)) / count * len(scenarios)).astype(int):
            run = scenarios[first : first + _PROBE_ROWS]
            yield run[steps_of(run) == steps_of(run)[0]]


def _seconds_each(setup: Setup, worker: Worker, neighbours: FloatArray) -> float:
    steps = int(steps_of(neighbours)[0])
    site, params = next(Sites(setup.inputs, setup.labels).problems(neighbours))
    if dispatchers_for(site, params, Workspace(setup.search, setup.kernel_repays))[0] is KERNEL:
        convex = not site_statistics(site).sells_above_buy
        return _KERNEL_S + (_KERNEL_STEP_S if convex else _NON_CONVEX_STEP_S) * steps
    cut = max(1.0, steps / _LONGEST_PROBE_STEPS)
    shortened = neighbours.copy()
    shortened[:, COLUMN["horizon_h"]] /= cut
    worker.solve(shortened[:1], 0)  # The first of a kind also pays for imports and for compiling the model.
    began = time.perf_counter()
    answers = worker.solve(shortened[1:] if len(shortened) > 1 else shortened, _PROBE_S)
    growth = _HIGHS_GROWTH if "highs" in answers.texts["solver"] else 1.0
    return (time.perf_counter() - began) / answers.size * cut**growth
