"""Runs a grid: finds what is left, has a pool solve it, and keeps the rows as they come."""

import os
import time
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass

from grids.columns import Status
from grids.errors import InputError, InputWarning
from grids.grid import BLOCK_ROWS, Labels
from jobs.pool.pools import Pool, open_pool, ray_is_running, usable_cores
from jobs.scenarios import Setup
from jobs.schedule import Finished, Schedule
from jobs.worker import Worker
from storage.folder import Folder
from storage.writer import RunWriter, claim
from sweep.running.estimate import default_workers
from sweep.running.preparation import PreparedGrid, now
from sweep.running.progress import Progress, open_progress
from sweep.running.rows import result_rows
from sweep.running.survey import Work, take_survey
from sweep.text.numbers import counted

_CHECKPOINT_S = 2.0


class StoppedOnFailure(RuntimeError):
    """A scenario failed in a run that was told to stop at the first."""


@dataclass(frozen=True)
class Options:
    workers: int | None = None
    address: str | None = None
    retry_failed: bool = False
    fail_fast: bool = False
    progress: bool = False
    worker_class: Callable[[Setup], Worker] = Worker
    on_progress: Callable[[int, int], object] = lambda done, total: None
    """Hears how many of the grid's scenarios are done."""

    def __post_init__(self) -> None:
        if self.workers is not None and (not isinstance(self.workers, int) or self.workers < 0):
            raise InputError(f"workers = {self.workers!r} must be a whole number, at least 0.")
        if self.workers == 0 and self.address:
            raise InputError("--workers 0 stays in one process, so it cannot use --address. Remove one.")

    @property
    def cluster(self) -> str | None:
        address = None if self.workers == 0 else self.address or os.environ.get("RAY_ADDRESS")
        return None if address in ("", "local") else address


@dataclass(frozen=True)
class RunCounts:
    reused: int
    """Scenarios that the folder already held."""
    workers: int
    """The most Ray workers at one time; 0 if all was solved in this process."""
    seconds: float


def execute(prepared: PreparedGrid, folder: Folder, options: Options) -> RunCounts:
    began, peak_workers = time.perf_counter(), 0
    with claim(folder) as writer:
        survey = take_survey(prepared, writer.checkpoints, writer.ids_path, retry_failed=options.retry_failed)
        work, total = survey.work, prepared.grid.scenarios
        options.on_progress(survey.done, total)
        with ExitStack() as stack:
            pool = None
            if work.scenarios:  # The pool first, so that a bad address leaves earlier results in place.
                workers = _workers(prepared, work, options)
                progress = stack.enter_context(open_progress(work.scenarios, survey.done, options.progress))
                pool = stack.enter_context(
                    open_pool(prepared.setup, workers, options.cluster, options.worker_class)
                )
            writer.begin(
                prepared.manifest(survey.fingerprint), prepared.setup.inputs, work_left=pool is not None
            )
            if pool:
                schedule = Schedule(work.batches(writer.ids_path), work.scenarios)
                keeper = _Keeper(writer, prepared.setup.labels)
                peak_workers = _solve(pool, schedule, keeper, progress, options, total)
        writer.finish({"finished": now()})
    return RunCounts(survey.done, peak_workers, time.perf_counter() - began)


def _workers(prepared: PreparedGrid, work: Work, options: Options) -> int | None:
    if options.workers is not None or options.cluster or ray_is_running():
        return options.workers
    return default_workers(prepared.setup, work, min(usable_cores(), work.scenarios))


class _Keeper:
    """Holds finished batches until a checkpoint is due."""

    def __init__(self, writer: RunWriter, labels: Labels) -> None:
        self._writer, self._labels = writer, labels
        self._held: list[Finished] = []
        self._rows, self._saved_s = 0, time.monotonic()

    def add(self, finished: Finished) -> None:
        self._held.append(finished)
        self._rows += len(finished[0])

    def save_if_due(self) -> None:
        if self._rows >= BLOCK_ROWS or time.monotonic() - self._saved_s >= _CHECKPOINT_S:
            self.save()
            self._writer.compact()

    def save(self) -> None:
        if self._held:
            self._writer.save(result_rows(self._held, self._labels))
            self._held, self._rows, self._saved_s = [], 0, time.monotonic()

    def save_before_stopping(self) -> None:
        """One brief attempt, whose failure must not hide why the run stops."""
        self._writer.hurry()
        try:
            self.save()
        except InputError:
            lost = counted(self._rows, "finished scenario")
            warnings.warn(f"{lost} could not be saved, and will be solved again.", InputWarning, stacklevel=2)


def _solve(
    pool: Pool, schedule: Schedule, keeper: _Keeper, progress: Progress, options: Options, total: int
) -> int:
    peak_workers = 0
    try:
        for finished in pool.solve(schedule):
            if finished:
                keeper.add(finished)
                if options.fail_fast and finished[1].failures:
                    raise StoppedOnFailure(_first_failure(finished))
                options.on_progress(total - schedule.unfinished, total)
            keeper.save_if_due()
            peak_workers = max(peak_workers, pool.workers)
            progress.update(schedule.unfinished, pool.workers, pool.is_waiting)
        keeper.save()
    except BaseException:
        keeper.save_before_stopping()
        raise
    return peak_workers


def _first_failure(finished: Finished) -> str:
    batch, answers = finished
    row = answers.texts["status"].index(Status.FAILED)
    return f"Scenario {batch.ids[row]} failed: {answers.texts['reason'][row]}"
