"""Which scenarios go to a worker next: neighbours together, in batches sized by measured time."""

import math
from collections import deque
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import cast

import numpy as np

from grids.arrays import FloatArray, IntArray
from grids.columns import Answer, Status
from grids.grid import COLUMN
from grids.parameters import PARAMETERS, SERIES_ROLES, Parameters, names_with
from jobs.faults import ProcessFault
from jobs.worker import Answers

BATCH_S = 0.25
"""Target duration of a batch in a small pool: far above a Ray call's cost, below the checkpoint interval."""

_MOST_BATCHES_PER_S = 125
"""Over the whole pool. Batches grow with a larger pool, so that the driver makes no more calls than this."""

_FIRST_BATCH_ROWS = 32
_MOST_BATCH_ROWS = 8192
_MOST_CRASHES = 3
_MOST_SUSPECTS = 3

_SHAPING = (
    *(name for name in names_with("horizon") if PARAMETERS[name].kind != "time"),
    *(name for name in Parameters._fields if PARAMETERS[name].kind in ("flag", "name")),
)
"""Parameters that change which variables and constraints the model has."""
_SLOW_TO_FAST = tuple(dict.fromkeys((*_SHAPING, *names_with(*SERIES_ROLES), *reversed(COLUMN))))
"""Sort order: parameters that force a new model or new series vary slowest, the battery's cost fastest."""


@dataclass(frozen=True, eq=False)
class Batch:
    indices: IntArray
    ids: Sequence[str]
    scenarios: FloatArray
    crashes: int = 0
    """How often a worker died or hung on these scenarios."""
    alone: bool = False
    """Whether each must go to a worker on its own, to find the one that brings it down."""
    faults: int = 0
    """How often a worker lost these scenarios to a fault of its process or machine."""

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, rows: slice) -> "Batch":
        return replace(self, indices=self.indices[rows], ids=self.ids[rows], scenarios=self.scenarios[rows])

    @cached_property
    def steps(self) -> int:
        return int(steps_of(self.scenarios[:1])[0])


Finished = tuple[Batch, Answers]


def batch_seconds(workers: int) -> float:
    """Target duration of a batch in a pool of this size."""
    return max(BATCH_S, workers / _MOST_BATCHES_PER_S)


def steps_of(scenarios: FloatArray) -> IntArray:
    steps = scenarios[:, COLUMN["horizon_h"]] * 60 / scenarios[:, COLUMN["step_minutes"]]
    return steps.round().astype(np.int64)


def neighbours_first(scenarios: FloatArray, factors: Collection[str]) -> IntArray:
    """An order with the longest horizons first and like scenarios together. A sample keeps its own order."""
    columns = (scenarios[:, COLUMN[name]] for name in reversed(_SLOW_TO_FAST) if name not in factors)
    return np.lexsort([*(column for column in columns if column.min() < column.max()), -steps_of(scenarios)])


class Schedule:
    """The queue of scenarios that no worker holds. It loads one block at a time, so memory stays flat."""

    def __init__(self, blocks: Iterator[Batch], scenarios: int) -> None:
        self.unfinished = self._untaken = scenarios
        self._blocks = blocks
        self._waiting: deque[Batch] = deque()
        self._seconds_each: dict[int, float] = {}
        self._solver_answered = False
        self._suspects: set[str] = set()

    def take(self, workers: int = 1) -> Batch | None:
        if not self._waiting:
            self._waiting.extend(_of_equal_length(next(self._blocks, None)))
        if not self._waiting:
            return None
        run = self._waiting.popleft()
        rows = 1 if run.alone else self._batch_rows(run.steps, workers)
        if rows < len(run):
            self._waiting.appendleft(run[rows:])
        self._untaken -= min(rows, len(run))
        return run[:rows]

    def give_back(self, batch: Batch) -> None:
        self._untaken += len(batch)
        self._waiting.appendleft(batch)

    def settle(self, batch: Batch, answers: Answers) -> Finished:
        """Takes in a worker's answers; what it left for lack of time waits again."""
        if answers.size < len(batch):
            self.give_back(batch[answers.size :])
        if answers.seconds:
            measured = answers.seconds / answers.size
            self._seconds_each[batch.steps] = math.sqrt(
                self._seconds_each.get(batch.steps, measured) * measured
            )
        self._solver_answered = self._solver_answered or any(answers.texts["solver"])
        self.unfinished -= answers.size
        return batch[: answers.size], answers

    def blame(self, batch: Batch, what_happened: str, *, hung: bool) -> Finished | None:
        """A worker was lost on this batch. Tries it again, then row by row, and at last fails one row."""
        crashes = batch.crashes + 1
        if len(batch) == 1 and crashes >= (2 if hung else _MOST_CRASHES):
            if not (hung or self._solver_answered or batch.ids[0] in self._suspects):
                self._postpone(replace(batch, crashes=crashes), what_happened)
                return None
            reason = f"Given up after {crashes} tries: {what_happened}."
            return self.settle(batch, Answers.of([Answer(Status.FAILED, reason)], 0.0))
        self.give_back(replace(batch, crashes=crashes if len(batch) == 1 else 1, alone=hung or crashes > 1))
        return None

    def blame_stuck(self, batch: Batch) -> Finished | None:
        """A sound worker gave this batch up for its time. A row that does so on its own fails at once."""
        if len(batch) > 1:
            self.give_back(replace(batch, crashes=1, alone=True))
            return None
        reason = "Given up: its worker hung past [search] time_limit_s. Raise that, or use longer steps."
        return self.settle(batch, Answers.of([Answer(Status.FAILED, reason)], 0.0))

    def excuse(self, batch: Batch, fault: str) -> None:
        """A worker's process or machine failed on this batch. Tries it again, and at last stops the run."""
        if batch.faults + 1 >= _MOST_CRASHES:
            raise ProcessFault(f"{_MOST_CRASHES} Ray workers in turn could not go on. {fault}")
        self.give_back(replace(batch, faults=batch.faults + 1))

    def is_quick(self, batch: Batch, workers: int) -> bool:
        """Whether this batch is known to end soon, so that other work may wait behind it."""
        seconds_each = self._seconds_each.get(batch.steps, math.inf)
        return not batch.crashes and seconds_each < batch_seconds(workers)

    @property
    def seconds_left(self) -> float | None:
        """Of one worker's time, if the rest is as slow as the slowest kind of scenario that waits."""
        steps = self._waiting[0].steps if self._waiting else None
        seconds_each = self._seconds_each.get(steps or 0) or max(self._seconds_each.values(), default=None)
        return seconds_each and seconds_each * self.unfinished

    def _postpone(self, batch: Batch, what_happened: str) -> None:
        """Until a solver has answered, a crash may be the library's. Tries distant scenarios first."""
        self._suspects.add(batch.ids[0])
        if len(self._suspects) >= _MOST_SUSPECTS:
            raise ProcessFault(
                f"Every scenario that was given to a solver ended the same way: {what_happened}. Check the "
                "workers' memory and libraries; --workers 0 shows the crash."
            )
        self.give_back(batch)
        runs = [run[::-1] for run in reversed(self._waiting)]
        self._waiting = deque(sorted(runs, key=lambda run: run.ids[0] in self._suspects))

    def _batch_rows(self, steps: int, workers: int) -> int:
        """Batches shrink towards the end, so that workers finish together, but only to a quarter."""
        seconds_each = self._seconds_each.get(steps)
        fair_share = self._untaken / (2 * workers) if workers > 1 else math.inf
        if seconds_each:
            timely = batch_seconds(workers) / seconds_each
            fair_share = max(fair_share, timely / 4)
        else:
            timely = min(_FIRST_BATCH_ROWS, 2048 / steps)
        return max(1, int(min(timely, fair_share, _MOST_BATCH_ROWS)))


def _of_equal_length(block: Batch | None) -> list[Batch]:
    if block is None:
        return []
    # A slice of an array is a view, where each slice of a list would copy the rest of the block.
    block = replace(block, ids=cast(Sequence[str], np.array(block.ids, dtype=object)))
    edges = [0, *(np.flatnonzero(np.diff(steps_of(block.scenarios))) + 1).tolist(), len(block)]
    return [block[low:high] for low, high in pairwise(edges)]
