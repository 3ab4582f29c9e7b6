"""The border of the Newton system: the peaks, sums and rows by which a bill ties its months together.

A peak or sum that stands alone is *local*: the Riccati recursion eliminates it at its first step. The others
are *held*. The horizon is cut into segments, mostly months, and each leaves a small dense block over the
unknowns that it holds and the battery's two states at its ends. Those blocks and the bill's own rows make one
sparse matrix of a few hundred rows a year, so the work stays linear in the horizon.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from grids.arrays import BoolArray, FloatArray, IntArray
from jobs.dispatch.kernel.monthly_rows import MonthlyRows

_STATES = 2
"""The first slots of a segment carry the prices of the stored energy and the usable capacity at its end."""


class EliminationPlan(NamedTuple):
    """When the recursion meets each of the bill's unknowns. Index -1 stands for none, whose value is 0."""

    slot: IntArray
    """For each unknown, its place among the recursion's states. Those that overlap have different slots."""
    link: IntArray
    """For a private column, its row. For a window's row, the peak that it stays below."""
    link_entry: FloatArray
    """The coefficient that joins the two."""
    private: IntArray
    """The columns that stand in one row at most, and are eliminated into it first of all."""
    local: IntArray
    """In the order of their first steps, which `local_start` gives."""
    local_start: IntArray
    segment_start: IntArray
    """And at last the number of steps."""
    held: IntArray
    """By segment and slot, the unknown that is left to the border."""


class Border:
    """The unknowns are the bill's, then four for each segment, then the capacity, then a spare one."""

    def __init__(self, rows: MonthlyRows, steps: int) -> None:
        count, is_window = rows.unknowns, rows.window_peak >= 0
        start, last = _spans(rows, steps)
        in_recursion = start <= last
        uses = np.bincount(rows.entry_column, minlength=count)
        is_private = (np.arange(count) < rows.columns) & ~in_recursion & (uses <= 1)
        link, link_entry = rows.window_peak.copy(), is_window.astype(float)
        owned = is_private[rows.entry_column]
        link[rows.entry_column[owned]] = rows.entry_row[owned]
        link_entry[rows.entry_column[owned]] = rows.entry[owned]

        is_kept = ~in_recursion & ~is_private
        is_kept[rows.entry_column[~owned]] = True
        is_kept[rows.entry_row[~owned & ~is_window[rows.entry_row]]] = True
        segment_start = _segment_starts(start[is_kept & in_recursion], last[is_kept & in_recursion])
        first_segment, last_segment = (
            segment_start.searchsorted(ends, "right") - 1 for ends in (start, last)
        )
        is_kept |= in_recursion & (first_segment < last_segment)

        slot, holding = np.full(count, -1), np.flatnonzero(is_kept & in_recursion)
        slot[holding] = _STATES + _slots(first_segment[holding], last_segment[holding])
        held = np.full((len(segment_start), slot.max(initial=-1) + 1), -1)
        for j in holding.tolist():
            held[first_segment[j] : last_segment[j] + 1, slot[j]] = j
        local = np.flatnonzero(in_recursion & ~is_kept)
        local = local[np.argsort(start[local], kind="stable")]
        slot[local] = held.shape[1] + _slots(start[local], last[local])

        states = count + np.arange(2 * _STATES * len(held)).reshape(2, len(held), _STATES)
        if len(holding):
            held[:-1, :_STATES] = states[1, 1:]
        self.schedule = EliminationPlan(
            slot, link, link_entry, np.flatnonzero(is_private), local, start[local],
            np.append(segment_start, steps), held,
        )  # fmt: skip
        self.slots, self.size = int(slot.max(initial=-1)) + 1, count + states.size + 2
        self._lay_out(rows, is_kept, states)

    def _lay_out(self, rows: MonthlyRows, is_kept: BoolArray, states: IntArray) -> None:
        """Find the place in the matrix of each number of `factorise`: diagonal, blocks and constants."""
        held, capacity, kept = self.schedule.held, self.size - 2, np.flatnonzero(is_kept)
        self._unknowns = np.concatenate([kept, states[:, 1:].ravel(), [capacity]])
        if not len(kept):
            return
        states[0, 0] = -1, capacity
        block_rows, block_columns = np.broadcast_arrays(
            held[:, :, None], np.hstack([held, states[0]])[:, None]
        )
        is_used = np.hstack(
            [np.tri(held.shape[1], dtype=bool), np.ones((held.shape[1], _STATES), dtype=bool)]
        )
        unknowns, joined = np.arange(rows.unknowns), states[:, 1:].reshape(2, -1)
        row = np.concatenate(
            [[capacity], unknowns, np.where(is_used, block_rows, -1).ravel(), rows.entry_row, joined[0]]
        )
        column = np.concatenate([[capacity], unknowns, block_columns.ravel(), rows.entry_column, joined[1]])
        self._constants = np.append(rows.entry, np.full(joined.shape[1], -1.0))

        places = np.full(self.size, -1)
        places[self._unknowns] = np.arange(size := len(self._unknowns))
        row, column = places[row], places[column]
        source = np.flatnonzero((row >= 0) & (column >= 0))
        mirrored = source[row[source] != column[source]]
        cells = np.append(column[source] * size + row[source], row[mirrored] * size + column[mirrored])
        cells, self._target = np.unique(cells, return_inverse=True)
        self._source = np.append(source, mirrored)
        starts = cells.searchsorted(size * np.arange(size + 1))
        self._matrix = sparse.csc_matrix((np.zeros(len(cells)), cells % size, starts), (size, size))
        self._capacity_row = np.flatnonzero(cells % size == size - 1)

    def factorise(self, curvature: float, diagonal: FloatArray, blocks: FloatArray, *, fixed: bool) -> None:
        """From what the recursion left. A `fixed` capacity has the row of an identity."""
        self._curvature = curvature
        if len(self._unknowns) == 1:
            return
        numbers = np.concatenate([[curvature], diagonal[:-1], blocks.ravel(), self._constants])
        self._matrix.data = data = np.bincount(self._target, numbers[self._source])
        if fixed:
            data[self._capacity_row], data[-1] = 0.0, 1.0
        try:
            self._solve = splu(self._matrix, panel_size=1, relax=1).solve
        except RuntimeError:  # It is singular, as it is only once the method has diverged.
            self._solve = lambda gradient: gradient * math.nan

    def solve(self, level: FloatArray, slope: float, change: float) -> float:
        """Turn the gradient of the held unknowns into their direction, and return that of the capacity.

        `change` is NaN if the capacity is free, with this `slope`.
        """
        if len(self._unknowns) == 1:
            return -slope / self._curvature if math.isnan(change) else change
        level[-2:] = slope if math.isnan(change) else -change, 0.0
        level[self._unknowns] = -self._solve(level[self._unknowns])
        return float(level[-2]) if math.isnan(change) else change


def _spans(rows: MonthlyRows, steps: int) -> tuple[IntArray, IntArray]:
    """Each unknown's first and last step, which for a peak include its windows. Crossed if it has none."""
    start, last = np.full(rows.unknowns, steps), np.full(rows.unknowns, -1)
    if len(some := np.flatnonzero(np.diff(rows.first))):
        start[some] = np.minimum.reduceat(rows.step, rows.first[some])
        last[some] = np.maximum.reduceat(rows.step, rows.first[some])
    windows = np.flatnonzero(rows.window_peak >= 0)
    np.minimum.at(start, rows.window_peak[windows], start[windows])
    np.maximum.at(last, rows.window_peak[windows], last[windows])
    return start, last


def _segment_starts(start: IntArray, last: IntArray) -> IntArray:
    """A segment starts wherever a held unknown does so after another of the segment has ended."""
    found, earliest_end = [0], math.inf
    for first, end in sorted(zip(start.tolist(), last.tolist(), strict=True)):
        if first > earliest_end:
            found.append(first)
            earliest_end = math.inf
        earliest_end = min(earliest_end, end)
    return np.array(found)


def _slots(start: IntArray, last: IntArray) -> IntArray:
    """For each span the lowest slot that is free throughout it."""
    busy_until: list[int] = []
    slot, order = np.zeros(len(start), dtype=np.int64), np.argsort(start, kind="stable")
    for j, first, end in zip(order.tolist(), start[order].tolist(), last[order].tolist(), strict=True):
        slot[j] = place = next((i for i, until in enumerate(busy_until) if until < first), len(busy_until))
        busy_until[place : place + 1] = [end]
    return slot
