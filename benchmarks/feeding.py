"""A SIMULATION of 1,000 workers on year-long scenarios, to show how many one driver can feed.

The grid, scheduler, pool and writer are the real ones. A simulated worker answers with random numbers when
its time has passed. Each call costs the driver the CPU time that a call to a real Ray actor took just before.
There is no network, and no head that a thousand actors could slow down.
"""

import heapq
import itertools
import tempfile
import threading
import time
from concurrent.futures import Future
from contextlib import closing, nullcontext
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

from benchmarks.timing import figure, heading
from grids.arrays import FloatArray
from grids.columns import Status
from grids.config.gridfile import grid_from_tables
from jobs.pool.ray_start import embedded_ray
from jobs.scenarios import Setup
from jobs.schedule import batch_seconds
from jobs.worker import NUMBER_FIELDS, TEXT_FIELDS, Answers, Worker
from storage.folder import open_folder
from sweep.running import runner
from sweep.running.preparation import PreparedGrid, prepare

WORKERS = 1000
CASES = ((0.3, 60), (0.03, 60), (0.01, 30))
"""Seconds that a scenario takes, and seconds of work for each worker."""
LEAST_BUSY = 0.8


def years(scenarios: int) -> PreparedGrid:
    axes = {
        "start": date(2010, 1, 1),
        "horizon_h": 8760,
        "import_limit_kw": {"from": 2, "to": 6, "count": 1000},
        "battery_cost_per_kwh": {"from": 50, "to": 400, "count": max(2, scenarios // 1000)},
    }
    return prepare(grid_from_tables({"grid": axes}, "benchmark", Path()))


def random_answers(rows: int, seconds: float, generator: np.random.Generator) -> Answers:
    texts = dict.fromkeys(TEXT_FIELDS, (None,) * rows) | {
        "status": (Status.OPTIMAL,) * rows,
        "solver": ("dp",) * rows,
    }
    return Answers(generator.random((len(NUMBER_FIELDS), rows)), texts, seconds)


def ray_call_cpu_s(study: PreparedGrid, rows: int, calls: int = 500) -> float:
    """The driver's CPU time for sending a real actor a batch and receiving its answers."""
    answers = random_answers(rows, 0.0, np.random.default_rng(0))

    class InstantWorker(Worker):
        def __init__(self, setup: Setup) -> None:
            pass

        def solve(self, scenarios: FloatArray, budget_s: float) -> Answers:
            return answers

    scenarios = study.grid.expand(np.arange(rows))
    with embedded_ray(1):
        from jobs.pool.actor_pool import RayActors

        actors = RayActors(study.setup, InstantWorker, on_cluster=False)
        handle, ready = actors.start()
        ready.result()
        began_s = time.process_time()
        for _ in range(calls):
            actors.solve(handle, scenarios, 1.0).result()
        return (time.process_time() - began_s) / calls


@dataclass
class SimulatedWorker:
    busy_until_s: float = 0.0


class SimulatedActors:
    """Stands in for `RayActors`. Batches take from half to one and a half times their mean."""

    def __init__(self, scenario_s: float, call_cpu_s: float) -> None:
        self._scenario_s, self._call_cpu_s = scenario_s, call_cpu_s
        self._generator, self._order = np.random.default_rng(0), itertools.count()
        self._due: list[tuple[float, int, Future[Any], Answers]] = []
        self._lock, self._closed = threading.Lock(), threading.Event()
        self.calls, self.busy_s = 0, 0.0
        self.first = self.last = (0.0, 0.0)
        """Wall and CPU time at the first batch and at the last reply."""
        threading.Thread(target=self._reply, daemon=True).start()

    def cores(self) -> tuple[int, int]:
        return WORKERS, WORKERS

    def request(self, cores: int) -> None:
        pass

    def kill(self, handle: SimulatedWorker) -> None:
        pass

    def close(self) -> None:
        self._closed.set()

    def start(self) -> tuple[SimulatedWorker, Future[Any]]:
        ready: Future[Any] = Future()
        ready.set_result(None)
        return SimulatedWorker(), ready

    def solve(self, handle: SimulatedWorker, scenarios: FloatArray, budget_s: float) -> Future[Any]:
        if not self.calls:
            self.first = time.perf_counter(), time.process_time()
        paid_s = time.thread_time() + self._call_cpu_s
        seconds = len(scenarios) * self._scenario_s * self._generator.uniform(0.5, 1.5)
        answers = random_answers(len(scenarios), seconds, self._generator)
        while time.thread_time() < paid_s:
            pass
        handle.busy_until_s = max(handle.busy_until_s, time.perf_counter()) + seconds
        self.calls, self.busy_s = self.calls + 1, self.busy_s + seconds
        reply: Future[Any] = Future()
        with self._lock:
            heapq.heappush(self._due, (handle.busy_until_s, next(self._order), reply, answers))
        return reply

    def _reply(self) -> None:
        while not self._closed.wait(0.005):
            with self._lock:
                while self._due and self._due[0][0] <= time.perf_counter():
                    *_, reply, answers = heapq.heappop(self._due)
                    self.last = time.perf_counter(), time.process_time()
                    reply.set_result(answers)


def simulate(scenario_s: float, call_cpu_s: float, work_s: float) -> None:
    from jobs.pool.actor_pool import ActorPool

    study = years(round(WORKERS * work_s / scenario_s))
    with closing(SimulatedActors(scenario_s, call_cpu_s)) as actors, tempfile.TemporaryDirectory() as out:
        pool = ActorPool(actors, WORKERS, study.setup.search.time_limit_s)
        with patch.object(runner, "open_pool", lambda *_: nullcontext(pool)):
            whole_s = runner.execute(study, open_folder(out), runner.Options(WORKERS)).seconds
    wall_s, cpu_s = np.subtract(actors.last, actors.first)
    busy, label = actors.busy_s / (WORKERS * wall_s), f"{scenario_s * 1000:.0f} ms each"
    figure(f"{label}: scenarios; batches", f"{study.grid.scenarios:,}; {actors.calls:,}")
    figure(
        f"{label}: workers busy, first batch to last", f"{busy:.0%}", f"{LEAST_BUSY:.0%}", busy >= LEAST_BUSY
    )
    figure(f"{label}: workers fed by one core of the driver", f"{actors.busy_s / cpu_s:,.0f}")
    figure(f"{label}: solving; the driver alone before and after", f"{wall_s:.0f}; {whole_s - wall_s:.0f} s")


def case(scenario_s: float, work_s: float) -> None:
    rows = round(batch_seconds(WORKERS) / scenario_s)
    call_cpu_s = ray_call_cpu_s(years(1000), rows)
    figure(f"driver's CPU time for a real Ray call with {rows} rows", f"{call_cpu_s * 1000:.2f} ms")
    simulate(scenario_s, call_cpu_s, work_s)


def main() -> None:
    heading(f"SIMULATION: one driver and {WORKERS:,} simulated workers on year-long scenarios")
    for scenario_s, work_s in CASES:
        case(scenario_s, work_s)


if __name__ == "__main__":
    main()
