"""Which scenarios go to a worker next: in batches sized by measured time, and by problem.

A worker keeps what it has solved, so the rest of a problem's rows are held for the worker that began it. When
nothing else is left, an idle worker takes over the later half of rows that would take their holder long.
"""

import math
from collections import deque
from collections.abc import Collection, Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import cast

import numpy as np

from grids.arrays import FloatArray, IntArray
from grids.columns import Answer, Status
from grids.grid import BLOCK_ROWS, Labels
from jobs.faults import ProcessFault
from jobs.ordering import Shared, by_problem, steps_of
from jobs.worker import Answers

BATCH_S = 0.25
"""Target duration of a batch in a small pool: far above a Ray call's cost, below the checkpoint interval."""

_MOST_BATCHES_PER_S = 125
"""Over the whole pool. Batches grow with a larger pool, so that the driver makes no more calls than this."""

_FIRST_BATCH_ROWS = 32
_MOST_BATCH_ROWS = 8192
_MOST_CRASHES = 3
_MOST_SUSPECTS = 3
_MOST_HELD_ROWS = 4 * BLOCK_ROWS
"""Beyond this, held rows are shared out before another block is loaded."""
_FEW_ROWS = 16
_SLOW_S = 1e3


@dataclass(frozen=True, eq=False)
class Batch:
    indices: IntArray
    ids: Sequence[str]
    scenarios: FloatArray
    shared: IntArray
    """What each scenario shares with the next, as a `Shared`."""
    continues: bool = False
    """Whether its worker has begun its problem."""
    crashes: int = 0
    """How often a worker died or hung on these scenarios."""
    alone: bool = False
    """Whether each must go to a worker on its own, to find the one that brings it down."""
    faults: int = 0
    """How often a worker lost these scenarios to a fault of its process or machine."""

    @classmethod
    def ordered(
        cls,
        indices: IntArray,
        ids: Sequence[str],
        scenarios: FloatArray,
        labels: Labels,
        factors: Collection[str] = (),
    ) -> "Batch":
        """These scenarios in the order of `by_problem`."""
        order, shared = by_problem(scenarios, labels, factors)
        # A slice of an array is a view, where each slice of a list would copy the rest of the block.
        names = cast(Sequence[str], np.asarray(ids, dtype=object)[order])
        in_order = (np.diff(order) == 1).all()
        return cls(indices[order], names, scenarios if in_order else scenarios[order], shared)

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, rows: slice) -> "Batch":
        arrays = self.indices[rows], self.ids[rows], self.scenarios[rows], self.shared[rows]
        return Batch(*arrays, self.continues, self.crashes, self.alone, self.faults)

    @cached_property
    def steps(self) -> int:
        return int(steps_of(self.scenarios[:1])[0])


Finished = tuple[Batch, Answers]


def batch_seconds(workers: int) -> float:
    """Target duration of a batch in a pool of this size."""
    return max(BATCH_S, workers / _MOST_BATCHES_PER_S)


@dataclass
class _Held:
    """The rows of begun problems that wait for one worker."""

    runs: deque[Batch] = field(default_factory=deque)
    seconds_each: float = 0.0
    """Of the last such rows that it solved. At first, rows on one curve count as slow, and others as free."""

    @property
    def seconds(self) -> float:
        return self.seconds_each * len(self.runs[-1])


class Schedule:
    """The queue of scenarios that no worker holds. It loads one block at a time, so memory stays flat."""

    def __init__(self, blocks: Iterator[Batch], scenarios: int) -> None:
        self.unfinished = self._untaken = scenarios
        self._blocks = blocks
        self._waiting: deque[Batch] = deque()
        self._held: dict[Hashable, _Held] = {}
        self._timed: dict[int, tuple[float, float]] = {}
        """Seconds and rows, by the steps of the horizon. Each batch halves the weight of those before."""
        self._solver_answered = False
        self._suspects: set[str] = set()

    @property
    def holders(self) -> Collection[Hashable]:
        """The workers for which rows are held."""
        return self._held.keys()

    def take(self, workers: int = 1, taker: Hashable = None, *, only_quick: bool = False) -> Batch | None:
        """The next batch. Rows are held only for a worker that names itself as `taker`.

        `only_quick` asks for one to queue behind the batch that the worker has.
        """
        if not (self._waiting or taker in self._held):
            self._refill(workers, may_share=not only_quick)
        runs = self._held[taker].runs if taker in self._held else self._waiting
        if not runs or (only_quick and not self._may_queue(runs[0], workers)):
            return None
        run = runs.popleft()
        rows = 1 if run.alone else min(self._batch_rows(run, workers), len(run))
        self._put_back(run, rows, taker)
        self._untaken -= rows
        return run[:rows]

    def give_back(self, batch: Batch) -> None:
        self._untaken += len(batch)
        self._waiting.appendleft(replace(batch, continues=False))

    def release(self, taker: Hashable) -> None:
        """This worker is gone, so the rows that were held for it are anyone's."""
        for run in reversed(self._held.pop(taker, _Held()).runs):
            self._waiting.appendleft(replace(run, continues=False))

    def settle(self, batch: Batch, answers: Answers, taker: Hashable = None) -> Finished:
        """Takes in a worker's answers; what it left for lack of time waits again."""
        if answers.size < len(batch):
            self._untaken += len(batch) - answers.size
            self._put_back(batch, answers.size, taker)
        if answers.seconds:
            seconds, rows = self._timed.get(batch.steps, (0.0, 0.0))
            self._timed[batch.steps] = seconds / 2 + answers.seconds, rows / 2 + answers.size
        if batch.continues and taker in self._held:
            self._held[taker].seconds_each = answers.seconds / answers.size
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
        return not batch.crashes and (self._seconds_each(batch.steps) or math.inf) < batch_seconds(workers)

    @property
    def seconds_left(self) -> float | None:
        """Of one worker's time, if the rest is as slow as the slowest kind of scenario that waits."""
        steps = self._waiting[0].steps if self._waiting else 0
        seconds_each = self._seconds_each(steps) or max(map(self._seconds_each, self._timed), default=None)
        return seconds_each and seconds_each * self.unfinished

    def _may_queue(self, run: Batch, workers: int) -> bool:
        """Not towards the end, where rows would wait behind a slow batch while other workers are idle."""
        untaken_s = self._untaken * self._seconds_each(run.steps)
        return self.is_quick(run, workers) and untaken_s > workers * batch_seconds(workers) / 2

    def _seconds_each(self, steps: int) -> float:
        """0 until it is measured."""
        seconds, rows = self._timed.get(steps, (0.0, 1.0))
        return seconds / rows

    def _put_back(self, run: Batch, first: int, taker: Hashable) -> None:
        """The rows from `first` on. Those of the problem that ends before it are held for the taker."""
        end = first
        if taker is not None and run.shared[first - 1] and not run.crashes:
            later = np.flatnonzero(run.shared[first:] == Shared.NOTHING)
            end = first + int(later[0]) + 1 if len(later) else len(run)
        if end < len(run):
            self._waiting.appendleft(replace(run[end:], continues=False))
        if first < end:
            held = self._held.setdefault(taker, _Held())
            held.runs.appendleft(replace(run[first:end], continues=True))
            if not run.continues:
                held.seconds_each = _SLOW_S * (run.shared[first - 1] == Shared.CURVE)
        elif taker in self._held and not self._held[taker].runs:
            del self._held[taker]

    def _refill(self, workers: int, *, may_share: bool) -> None:
        """From the next block, or else with the later half of the slowest rows that are held."""
        crowded = sum(len(run) for held in self._held.values() for run in held.runs) > _MOST_HELD_ROWS
        if not crowded:
            self._waiting.extend(_of_equal_length(next(self._blocks, None)))
        if self._waiting or not (self._held and may_share):
            return
        holder, held = max(
            self._held.items(), key=lambda each: len(each[1].runs[-1]) if crowded else each[1].seconds
        )
        if crowded or held.seconds > batch_seconds(workers):
            run = held.runs.pop()
            self._waiting.append(replace(run[len(run) // 2 :], continues=False))
            if len(run) > 1:
                held.runs.append(run[: len(run) // 2])
            if not held.runs:
                del self._held[holder]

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

    def _batch_rows(self, run: Batch, workers: int) -> int:
        """Batches shrink towards the end, so that workers finish together, but only to a quarter.

        Rows on one curve go out a few at a time, so that an idle worker can still take over most of them.
        """
        steps, seconds_each = run.steps, self._seconds_each(run.steps)
        fair_share = self._untaken / (2 * workers) if workers > 1 else math.inf
        if seconds_each:
            timely = batch_seconds(workers) / seconds_each
            fair_share = max(fair_share, timely / 4)
        else:
            timely = min(_FIRST_BATCH_ROWS, 2048 / steps)
        if workers > 1 and run.shared[0] == Shared.CURVE:
            fair_share = min(fair_share, max(self._untaken / (4 * workers), _FEW_ROWS))
        return max(1, int(min(timely, fair_share, _MOST_BATCH_ROWS)))


def _of_equal_length(block: Batch | None) -> list[Batch]:
    if block is None:
        return []
    edges = [0, *(np.flatnonzero(np.diff(steps_of(block.scenarios))) + 1).tolist(), len(block)]
    return [block[low:high] for low, high in pairwise(edges)]
