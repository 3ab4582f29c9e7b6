"""The programme for step costs that are not convex: relax them, and search only where that leaves doubt."""

import numpy as np

from grids.arrays import FloatArray, IntArray
from jobs.dispatch.kernel.compiling import compiled, helper
from jobs.dispatch.kernel.polylines import advance
from jobs.dispatch.kernel.relaxation import Relaxed, relax
from jobs.dispatch.kernel.room import Room
from jobs.dispatch.kernel.scope import TooIntricateError
from jobs.dispatch.kernel.slopes import Slopes
from jobs.dispatch.kernel.steps import Pieces

MOST_CORNERS = 2**23
"""Of all the polylines of one solve together, which then take 200 MB."""
_ROUNDING = 1e-14


def solve_general(pieces: Pieces, slopes: Slopes, room: Room) -> FloatArray:
    """Each step's change in stored energy in an optimum within a feasible `room`."""
    per_kwh = slopes.per_kwh - slopes.tie_per_kwh * (slopes.direction < 0)
    relaxed = relax(pieces, per_kwh, room)
    dust_kwh = _ROUNDING * (room.ceiling_kwh - room.floor_kwh)
    noise = dust_kwh * float(max(-per_kwh[0], per_kwh[-1]))
    if relaxed.gap.max() <= noise:
        return relaxed.changes_kwh
    lines, begins = _polylines(pieces, per_kwh, room, relaxed, dust_kwh, noise)
    changes_kwh = np.empty_like(relaxed.changes_kwh)
    _retrace(*pieces, per_kwh, room.step_kwh, lines, begins, changes_kwh)
    return changes_kwh


def _polylines(
    pieces: Pieces, per_kwh: FloatArray, room: Room, relaxed: Relaxed, dust_kwh: float, noise: float
) -> tuple[FloatArray, IntArray]:
    """From any stored energy, the remaining steps cost at least their relaxed cost less its extra worth.

    From the relaxed dispatch's energy they cost at most that relaxed cost plus their gaps. So an energy
    that has lost more than those gaps is on no optimal path.
    """
    steps = len(relaxed.gap)
    gaps = np.maximum(relaxed.gap, 0) + noise
    allowance = np.cumsum(gaps[::-1])[::-1] - gaps + 100 * noise
    guide = np.cumsum(relaxed.changes_kwh), np.append(relaxed.worth_per_kwh[1:], 0.0), allowance
    rows, begins = 32 * steps, np.empty(steps + 2, dtype=np.int64)
    while True:
        rows = min(rows, MOST_CORNERS)
        lines, work = np.empty((rows, 3)), np.empty((5, 64 + rows // 32, 3))
        if advance(*pieces, per_kwh, *room, *guide, dust_kwh, noise, lines, begins, *work):
            return lines, begins
        if rows == MOST_CORNERS:
            raise TooIntricateError(
                "So many dispatches come close to the best that the kernel cannot hold them all. "
                'Set solver = "auto" to hand such scenarios to HiGHS.'
            )
        rows *= 16


@helper
def _reach(
    first: int, stop: int, start: FloatArray, end: FloatArray, rank: IntArray, per_kwh: FloatArray, kwh: float
) -> float:
    """The cost of a step's change, beyond that of its smallest."""
    cost = 0.0
    for piece in range(first, stop):
        idle = min(max(0.0, start[piece]), end[piece])
        cost += per_kwh[rank[piece]] * (min(max(kwh, start[piece]), end[piece]) - idle)
    return cost


@compiled
def _retrace(
    lowest: FloatArray, highest: FloatArray, first: IntArray, start: FloatArray, end: FloatArray,
    rank: IntArray, per_kwh: FloatArray, most: float,
    lines: FloatArray, begins: IntArray, changes: FloatArray,
) -> None:  # fmt: skip
    """Walk back from the cheapest end. A best change is at a corner of the step's cost or the store's."""
    best = begins[-2]
    for corner in range(begins[-2], begins[-1]):
        best = corner if lines[corner, 1] < lines[best, 1] else best
    stored = lines[best, 0]
    for k in range(len(changes) - 1, -1, -1):
        corner, last, piece = begins[k], begins[k + 1] - 1, first[k + 1] - 1
        low, high = min(max(lowest[k], -most), highest[k]), max(min(highest[k], most), lowest[k])
        change, least = max(min(high, stored - lines[corner, 0]), low), np.inf
        low = max(low, stored - lines[last, 0])
        while True:
            while corner < last and stored - lines[corner, 0] >= change:
                corner += 1
            while piece >= first[k] and start[piece] >= change:
                piece -= 1
            cost = lines[corner, 1] - lines[corner, 2] * (lines[corner, 0] - stored + change)
            cost += _reach(first[k], first[k + 1], start, end, rank, per_kwh, change)
            if cost < least:
                changes[k], least = change, cost
            if change <= low:
                break
            change = max(low, stored - lines[corner, 0], start[piece])
        stored -= changes[k]
