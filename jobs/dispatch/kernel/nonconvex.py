"""The exact optimum for step costs that are not convex, where the stored energy is the only state.

Their convex hulls give a feasible dispatch and a lower bound. Where those differ, `polylines` solves it,
and the hulls' bound cuts off the energies that are on no optimal path.
"""

from typing import NamedTuple

import numpy as np

from grids.arrays import FloatArray, IntArray
from jobs.dispatch.kernel.compiling import compiled
from jobs.dispatch.kernel.convex import StorageLimits, solve_convex
from jobs.dispatch.kernel.polylines import ALLOWANCE, CEILING, DUAL, FLOOR, GUIDE, ROUNDING, Polylines
from jobs.dispatch.kernel.step_costs import Pieces, Slopes


def solve_nonconvex(pieces: Pieces, slopes: Slopes, limits: StorageLimits, slack: float = 0.0) -> FloatArray:
    """Each step's change in stored energy within feasible `limits`, at most `slack` dearer than the
    optimum.
    """
    per_kwh = slopes.per_kwh - slopes.tie_per_kwh * (slopes.direction < 0)
    relaxed = _relax(pieces, per_kwh, limits)
    tol_kwh = ROUNDING * (limits.ceiling_kwh - limits.floor_kwh)
    tol_cost = tol_kwh * float(max(-per_kwh[0], per_kwh[-1]))
    if relaxed.gap.max() <= tol_cost or relaxed.gap.sum() < slack:
        return relaxed.changes_kwh
    walls = _guided_walls(limits, relaxed, tol_cost)
    return Polylines(pieces, per_kwh, walls, tol_kwh, tol_cost, limits.step_kwh).changes_kwh()


class Relaxed(NamedTuple):
    """The optimum over the hulls. Each array has a value for each step."""

    changes_kwh: FloatArray
    dual_per_kwh: FloatArray
    gap: FloatArray
    """By how much the step's true cost lies above its hull. With no gap anywhere, this is the optimum."""


def _relax(pieces: Pieces, per_kwh: FloatArray, limits: StorageLimits) -> Relaxed:
    steps, size = len(pieces.lowest_kwh), len(pieces.rank) + 1
    first, (start, end, slope) = np.empty(steps + 1, dtype=np.int64), np.empty((3, size))
    _hulls(*pieces[2:], per_kwh, limits.step_kwh, first, start, end, slope)
    count = first[-1]
    end[count] = slope[count] = 0.0  # One more piece, in no step, gives the slope zero a rank.
    order, rank = np.argsort(slope[: count + 1]), np.empty(count + 1, dtype=np.int64)
    rank[order] = np.arange(count + 1)
    hulls = Pieces(pieces.lowest_kwh, pieces.highest_kwh, first, start, end, rank)
    ranked = slope[order]
    solution = solve_convex(hulls, ranked, np.where(end[order] > 0, 1.0, -1.0), int(rank[-1]), limits, limits)
    changes_kwh, gap = np.empty((2, steps))
    _follow(*hulls, slope, solution.moved_kwh, *pieces[2:], per_kwh, changes_kwh, gap)
    return Relaxed(changes_kwh, ranked[solution.dual_rank], gap)


@compiled
def _hulls(
    first: IntArray, start: FloatArray, end: FloatArray, rank: IntArray, per_kwh: FloatArray,
    max_change: float,
    hull_first: IntArray, hull_start: FloatArray, hull_end: FloatArray, hull_slope: FloatArray,
) -> None:  # fmt: skip
    """Within the largest change, join each piece to those before it for as long as the slope falls."""
    count = hull_first[0] = 0
    for k in range(len(first) - 1):
        for piece in range(first[k], first[k + 1]):
            left, right, slope = (
                max(start[piece], -max_change),
                min(end[piece], max_change),
                per_kwh[rank[piece]],
            )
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


def _guided_walls(limits: StorageLimits, relaxed: Relaxed, tol_cost: float) -> FloatArray:
    """The cost to go from any stored energy is at least the relaxed one, less the dual of the difference.

    From the relaxed dispatch's energy they cost at most that relaxed cost plus their gaps. So an energy
    that has lost more than those gaps is on no optimal path.
    """
    gaps, walls = np.maximum(relaxed.gap, 0) + tol_cost, np.zeros((7, len(relaxed.gap)))
    walls[FLOOR, :-1], walls[CEILING] = limits.floor_kwh, limits.ceiling_kwh
    if len(limits.backup_kwh):
        walls[FLOOR] = np.maximum(walls[FLOOR], limits.backup_kwh)
    walls[GUIDE], walls[DUAL, :-1] = np.cumsum(relaxed.changes_kwh), relaxed.dual_per_kwh[1:]
    walls[ALLOWANCE] = np.cumsum(gaps[::-1])[::-1] - gaps + 100 * tol_cost
    return walls
