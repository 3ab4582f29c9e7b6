"""Step costs that are not convex, replaced by their convex hulls: a feasible dispatch and a lower bound."""

from typing import NamedTuple

import numpy as np

from grids.arrays import FloatArray, IntArray
from jobs.dispatch.kernel.compiling import compiled
from jobs.dispatch.kernel.convex import solve_convex
from jobs.dispatch.kernel.room import Room
from jobs.dispatch.kernel.steps import Pieces


class Relaxed(NamedTuple):
    """The optimum over the hulls. Each array has a value for each step."""

    changes_kwh: FloatArray
    worth_per_kwh: FloatArray
    gap: FloatArray
    """By how much the step's true cost lies above its hull. With no gap anywhere, this is the optimum."""


def relax(pieces: Pieces, per_kwh: FloatArray, room: Room) -> Relaxed:
    steps, size = len(pieces.lowest_kwh), len(pieces.rank) + 1
    first, (start, end, slope) = np.empty(steps + 1, dtype=np.int64), np.empty((3, size))
    _hulls(*pieces[2:], per_kwh, room.step_kwh, first, start, end, slope)
    count = first[-1]
    end[count] = slope[count] = 0.0  # One more piece, in no step, gives the slope zero a rank.
    order, rank = np.argsort(slope[: count + 1]), np.empty(count + 1, dtype=np.int64)
    rank[order] = np.arange(count + 1)
    hulls = Pieces(pieces.lowest_kwh, pieces.highest_kwh, first, start, end, rank)
    ranked = slope[order]
    solution = solve_convex(hulls, ranked, np.where(end[order] > 0, 1.0, -1.0), int(rank[-1]), room, room)
    changes_kwh, gap = np.empty((2, steps))
    _follow(*hulls, slope, solution.moved_kwh, *pieces[2:], per_kwh, changes_kwh, gap)
    return Relaxed(changes_kwh, ranked[solution.worth_rank], gap)


@compiled
def _hulls(
    first: IntArray, start: FloatArray, end: FloatArray, rank: IntArray, per_kwh: FloatArray, most: float,
    hull_first: IntArray, hull_start: FloatArray, hull_end: FloatArray, hull_slope: FloatArray,
) -> None:  # fmt: skip
    """Within the largest change, join each piece to those before it for as long as the slope falls."""
    count = hull_first[0] = 0
    for k in range(len(first) - 1):
        for piece in range(first[k], first[k + 1]):
            left, right, slope = max(start[piece], -most), min(end[piece], most), per_kwh[rank[piece]]
            if left >= right:
                continue
            while count > hull_first[k] and hull_slope[count - 1] > slope:
                count -= 1
                share = (left - hull_start[count]) / (right - hull_start[count])
                left, slope = hull_start[count], slope + share * (hull_slope[count] - slope)
            hull_start[count], hull_end[count], hull_slope[count] = left, right, slope
            count += 1
        hull_first[k + 1] = count


@compiled
def _follow(
    lowest: FloatArray, highest: FloatArray, hull_first: IntArray, hull_start: FloatArray,
    hull_end: FloatArray, hull_rank: IntArray, hull_slope: FloatArray, moved: FloatArray,
    first: IntArray, start: FloatArray, end: FloatArray, rank: IntArray, per_kwh: FloatArray,
    changes: FloatArray, gap: FloatArray,
) -> None:  # fmt: skip
    """Moves count from the corner where a hull's discharging ends; there the hull and the cost are equal."""
    for k in range(len(changes)):
        corner, change, saved = min(max(lowest[k], 0.0), highest[k]), 0.0, 0.0
        for piece in range(hull_first[k], hull_first[k + 1]):
            move = moved[hull_rank[piece]] if hull_end[piece] > 0 else -moved[hull_rank[piece]]
            corner = min(corner, hull_start[piece]) if hull_end[piece] > 0 else corner
            change, saved = change + move, saved - move * hull_slope[piece]
        changes[k] = corner + change
        for piece in range(first[k], first[k + 1]):
            move = min(max(changes[k], start[piece]), end[piece]) - min(max(corner, start[piece]), end[piece])
            saved += move * per_kwh[rank[piece]]
        gap[k] = saved
