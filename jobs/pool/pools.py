"""Opens the pool of workers for a run: this process, a private Ray, or a Ray cluster."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Protocol

from jobs.faults import keeping_interrupts
from jobs.pool.ray_start import cluster_ray, embedded_ray
from jobs.scenarios import Setup
from jobs.schedule import BATCH_S, Finished, Schedule
from jobs.watchdog import WatchedCall, stuck_after_s
from jobs.worker import Worker


class Pool(Protocol):
    @property
    def workers(self) -> int:
        """The Ray workers that are ready now."""

    @property
    def is_waiting(self) -> bool:
        """Whether there is nothing to solve with yet."""

    def solve(self, schedule: Schedule) -> Iterator[Finished | None]: ...


class InProcess:
    workers, is_waiting = 0, False

    def __init__(self, make_worker: Callable[[], Worker], time_limit_s: float) -> None:
        self._make_worker, self._worker = make_worker, make_worker()
        self._limit_s = BATCH_S + stuck_after_s(time_limit_s)

    def solve(self, schedule: Schedule) -> Iterator[Finished | None]:
        """Results as they come, and None every so often while there are none."""
        while batch := schedule.take():
            call = WatchedCall(partial(self._worker.solve, batch.scenarios, BATCH_S), self._limit_s)
            yield from call.ticks()
            if (answers := call.result()) is None:
                self._worker = self._make_worker()
                yield schedule.blame_stuck(batch)
            else:
                yield schedule.settle(batch, answers)


@contextmanager
def open_pool(
    setup: Setup, workers: int | None, address: str | None, worker_class: Callable[[Setup], Worker] = Worker
) -> Iterator[Pool]:
    """No workers means this process; no limit means every core of the cluster, or else of this machine."""
    if workers == 0:
        yield InProcess(partial(worker_class, setup), setup.search.time_limit_s)
        return
    with ExitStack() as stack:
        callers_ray = ray_is_running()
        with keeping_interrupts():
            if not callers_ray:
                stack.enter_context(
                    cluster_ray(address) if address else embedded_ray(workers or usable_cores())
                )
            from jobs.pool.actor_pool import ActorPool, RayActors

        actors = RayActors(setup, worker_class, on_cluster=callers_ray or bool(address))
        pool = ActorPool(actors, workers, setup.search.time_limit_s)
        yield stack.enter_context(closing(pool))


def ray_is_running() -> bool:
    """Whether the calling program has connected to Ray itself."""
    return "ray" in sys.modules and sys.modules["ray"].is_initialized()


def usable_cores() -> int:
    """The cores that this process may use, within a container's quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with suppress(OSError, ValueError):
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
        cores = min(cores, max(1, round(quota / period)))
    return cores
