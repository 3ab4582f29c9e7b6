"""Which scenarios go to a worker next: neighbours together, in batches sized by measured time."""

import math
from collections import deque
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from grids.arrays import FloatArray, IntArray
from grids.columns import Answer
from grids.grid import COLUMN
from jobs.scenarios import SiteKey
from jobs.worker import Answers

BATCH_S = 0.25
"""What a batch should take: long beside a call's millisecond, short beside the gap between checkpoints."""

_FIRST_BATCH_ROWS = 32
_MOST_BATCH_ROWS = 8192
_MOST_CRASHES = 3

_SHAPING = ("step_minutes", "horizon_h", "capacity_fade", "goal")
_SLOW_TO_FAST = tuple(dict.fromkeys((*_SHAPING, *SiteKey._fields, *reversed(COLUMN))))
"""What costs a worker most to change varies slowest, and the battery's cost fastest."""


@dataclass(frozen=True, eq=False)
class Batch:
    indices: IntArray
    ids: list[str]
    scenarios: FloatArray
    crashes: int = 0
    """How often a worker died or hung on these scenarios."""
    alone: bool = False
    """Whether each must go to a worker on its own, to find the one that brings it down."""

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, rows: slice) -> "Batch":
        return replace(self, indices=self.indices[rows], ids=self.ids[rows], scenarios=self.scenarios[rows])

    @property
    def steps(self) -> int:
        return int(steps_of(self.scenarios[:1])[0])


Finished = tuple[Batch, Answers]


def steps_of(scenarios: FloatArray) -> IntArray:
    steps = scenarios[:, COLUMN["horizon_h"]] * 60 / scenarios[:, COLUMN["step_minutes"]]
    return steps.round().astype(np.int64)


def neighbours_first(scenarios: FloatArray, factors: Collection[str]) -> IntArray:
    """An order with the longest horizons first and like scenarios together. A sample keeps its own order."""
    columns = (scenarios[:, COLUMN[name]] for name in reversed(_SLOW_TO_FAST) if name not in factors)
    return np.lexsort([*(column for column in columns if column.min() < column.max()), -steps_of(scenarios)])


class Schedule:
    """The work that no worker holds. It takes in one ordered block at a time, so memory stays flat."""

    def __init__(self, blocks: Iterator[Batch], scenarios: int) -> None:
        self.unfinished = scenarios
        self._blocks = blocks
        self._waiting: deque[Batch] = deque()
        self._seconds_each: dict[int, float] = {}

    def take(self, workers: int = 1) -> Batch | None:
        if not self._waiting:
            self._waiting.extend(_of_equal_length(next(self._blocks, None)))
        if not self._waiting:
            return None
        run = self._waiting.popleft()
        rows = 1 if run.alone else self._batch_rows(run.steps, workers)
        if rows < len(run):
            self._waiting.appendleft(run[rows:])
        return run[:rows]

    def give_back(self, batch: Batch) -> None:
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
        self.unfinished -= answers.size
        return batch[: answers.size], answers

    def blame(self, batch: Batch, what_happened: str, *, hung: bool) -> Finished | None:
        """A worker was lost on this batch. Tries it again, then row by row, and at last fails one row."""
        crashes = batch.crashes + 1
        if len(batch) == 1 and crashes >= (2 if hung else _MOST_CRASHES):
            reason = f"Given up after {crashes} tries: {what_happened}."
            return self.settle(batch, Answers.of([Answer("failed", reason)], 0.0))
        self.give_back(replace(batch, crashes=crashes if len(batch) == 1 else 1, alone=hung or crashes > 1))
        return None

    def is_quick(self, batch: Batch) -> bool:
        """Whether this batch is known to end soon, so that other work may wait behind it."""
        return not batch.crashes and self._seconds_each.get(batch.steps, math.inf) < BATCH_S

    @property
    def seconds_left(self) -> float | None:
        """Of one worker's time, if the rest is as slow as the slowest kind of scenario that waits."""
        steps = self._waiting[0].steps if self._waiting else None
        seconds_each = self._seconds_each.get(steps or 0) or max(self._seconds_each.values(), default=None)
        return seconds_each and seconds_each * self.unfinished

    def _batch_rows(self, steps: int, workers: int) -> int:
        seconds_each = self._seconds_each.get(steps)
        timely = BATCH_S / seconds_each if seconds_each else min(_FIRST_BATCH_ROWS, 2048 / steps)
        fair_share = self.unfinished / (2 * workers) if workers > 1 else math.inf
        return max(1, int(min(timely, fair_share, _MOST_BATCH_ROWS)))


def _of_equal_length(block: Batch | None) -> list[Batch]:
    if block is None:
        return []
    edges = [0, *(np.flatnonzero(np.diff(steps_of(block.scenarios))) + 1).tolist(), len(block)]
    return [block[low:high] for low, high in pairwise(edges)]
