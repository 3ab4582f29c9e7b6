"""The dynamic programme for step costs that are not convex.

Their convex hulls give a feasible dispatch and a lower bound. Where those differ, the least cost of each
stored energy is carried forward as a polyline, with a row for each breakpoint from left to right: the
energy, the cost there and the slope on its left. The store's polyline and the step's each fall into convex
runs. Two runs combine by merging their pieces in order of slope, and the next polyline is the lower
envelope of all such combinations. `tol_kwh` and `tol_cost` are differences that rounding can explain.
"""

from typing import NamedTuple

import numpy as np

from grids.arrays import FloatArray, IntArray
from jobs.dispatch.curve import UncertifiedError
from jobs.dispatch.kernel.compiling import compiled, helper
from jobs.dispatch.kernel.convex import StorageLimits, solve_convex
from jobs.dispatch.kernel.step_costs import Pieces, Slopes

MAX_BREAKPOINTS = 2**23
"""Of all the polylines of one solve together, which then take 200 MB."""
_ROUNDING = 1e-14
_KWH, _COST, _SLOPE = 0, 1, 2


def solve_nonconvex(pieces: Pieces, slopes: Slopes, limits: StorageLimits) -> FloatArray:
    """Each step's change in stored energy in an optimum within feasible `limits`."""
    per_kwh = slopes.per_kwh - slopes.tie_per_kwh * (slopes.direction < 0)
    relaxed = _relax(pieces, per_kwh, limits)
    tol_kwh = _ROUNDING * (limits.ceiling_kwh - limits.floor_kwh)
    tol_cost = tol_kwh * float(max(-per_kwh[0], per_kwh[-1]))
    if relaxed.gap.max() <= tol_cost:
        return relaxed.changes_kwh
    lines, begins = _polylines(pieces, per_kwh, limits, relaxed, tol_kwh, tol_cost)
    changes_kwh = np.empty_like(relaxed.changes_kwh)
    _backtrack(*pieces, per_kwh, limits.step_kwh, lines, begins, changes_kwh)
    return changes_kwh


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


def _polylines(
    pieces: Pieces,
    per_kwh: FloatArray,
    limits: StorageLimits,
    relaxed: Relaxed,
    tol_kwh: float,
    tol_cost: float,
) -> tuple[FloatArray, IntArray]:
    """The cost to go from any stored energy is at least the relaxed one, less the dual of the difference.

    From the relaxed dispatch's energy they cost at most that relaxed cost plus their gaps. So an energy
    that has lost more than those gaps is on no optimal path.
    """
    steps = len(relaxed.gap)
    gaps = np.maximum(relaxed.gap, 0) + tol_cost
    allowance = np.cumsum(gaps[::-1])[::-1] - gaps + 100 * tol_cost
    guide = np.cumsum(relaxed.changes_kwh), np.append(relaxed.dual_per_kwh[1:], 0.0), allowance
    rows, begins = 32 * steps, np.empty(steps + 2, dtype=np.int64)
    while True:
        rows = min(rows, MAX_BREAKPOINTS)
        lines, work = np.empty((rows, 3)), np.empty((5, 64 + rows // 32, 3))
        if _forward(*pieces, per_kwh, *limits, *guide, tol_kwh, tol_cost, lines, begins, *work):
            return lines, begins
        if rows == MAX_BREAKPOINTS:
            raise UncertifiedError(
                "So many dispatches come close to the best that the kernel cannot hold them all. "
                'Set solver = "auto" to hand such scenarios to HiGHS.'
            )
        rows *= 16


@helper
def _push(line: FloatArray, size: int, kwh: float, cost: float, slope: float, tol_kwh: float) -> int:
    """Add a corner, or move the last one if it would no longer be one. Returns the new size."""
    if size > 1 and (slope == line[size - 1, _SLOPE] or kwh - line[size - 1, _KWH] <= tol_kwh):
        size, slope = size - 1, line[size - 1, _SLOPE]
    line[size, _KWH], line[size, _COST], line[size, _SLOPE] = kwh, cost, slope
    return size + 1


@helper
def _cost(line: FloatArray, corner: int, kwh: float) -> float:
    """On the piece to the left of a corner."""
    return line[corner, _COST] - line[corner, _SLOPE] * (line[corner, _KWH] - kwh)


@helper
def _run_end(line: FloatArray, corner: int, last: int) -> int:
    corner = min(corner + 1, last)
    while corner < last and line[corner + 1, _SLOPE] >= line[corner, _SLOPE]:
        corner += 1
    return corner


@helper
def _combine(
    store: FloatArray,
    i: int,
    i_end: int,
    step: FloatArray,
    j: int,
    j_end: int,
    out: FloatArray,
    tol_kwh: float,
) -> int:
    size, slope = 0, 0.0
    while True:
        size = _push(
            out, size, store[i, _KWH] + step[j, _KWH], store[i, _COST] + step[j, _COST], slope, tol_kwh
        )
        if i < i_end and (j == j_end or store[i + 1, _SLOPE] <= step[j + 1, _SLOPE]):
            i, slope = i + 1, store[i + 1, _SLOPE]
        elif j < j_end:
            j, slope = j + 1, step[j + 1, _SLOPE]
        else:
            return size


@helper
def _splice(line: FloatArray, size: int, run: FloatArray, run_size: int, tol_kwh: float) -> int:
    """Lower `line` to the combination with the store's next run. Its gain only grows towards the right."""
    i, j, kwh = size - 1, run_size - 1, line[size - 1, _KWH]
    while j > 1 and run[j - 1, _KWH] >= kwh:
        j -= 1
    gain = line[i, _COST] - _cost(run, j, kwh)
    while gain > 0 and i > 0 and kwh > run[0, _KWH]:
        left = max(line[i - 1, _KWH], run[j - 1, _KWH])
        left_gain = _cost(line, i, left) - _cost(run, j, left)
        if left_gain <= 0:
            kwh = left + (kwh - left) * left_gain / (left_gain - gain)
            break
        kwh, gain = left, left_gain
        i -= int(line[i - 1, _KWH] == left)
        j -= int(j > 1 and run[j - 1, _KWH] == left)
    size = _push(line, i, kwh, _cost(run, j, kwh), line[i, _SLOPE], tol_kwh)
    for corner in range(j, run_size):
        size = _push(line, size, run[corner, _KWH], run[corner, _COST], run[corner, _SLOPE], tol_kwh)
    return size


@helper
def _lower(
    one: FloatArray,
    one_size: int,
    two: FloatArray,
    two_size: int,
    out: FloatArray,
    tol_kwh: float,
    tol_cost: float,
) -> int:
    """The lower of two polylines that overlap, of which `two` starts and ends further right."""
    size, i, j, kwh = _push(out, 0, one[0, _KWH], one[0, _COST], 0.0, tol_kwh), 1, 0, one[0, _KWH]
    while i < one_size or j < two_size:
        stop = min(one[i, _KWH] if i < one_size else np.inf, two[j, _KWH] if j < two_size else np.inf)
        use_two = i == one_size
        if i < one_size and 0 < j < two_size:
            before, after = _cost(one, i, kwh) - _cost(two, j, kwh), _cost(one, i, stop) - _cost(two, j, stop)
            use_two = before + after > 0
            if min(before, after) < -tol_cost and max(before, after) > tol_cost:
                cross, use_two = kwh + (stop - kwh) * before / (before - after), after > 0
                slope = one[i, _SLOPE] if use_two else two[j, _SLOPE]
                size = _push(out, size, cross, _cost(one, i, cross), slope, tol_kwh)
        if stop > kwh:
            cost = _cost(two, j, stop) if use_two else _cost(one, i, stop)
            size, kwh = (
                _push(out, size, stop, cost, two[j, _SLOPE] if use_two else one[i, _SLOPE], tol_kwh),
                stop,
            )
        i += int(i < one_size and one[i, _KWH] <= stop)
        j += int(j < two_size and two[j, _KWH] <= stop)
    return size


@helper
def _dominated(line: FloatArray, corner: int, dual: float, bar: float) -> bool:
    """Whether all of the piece left of a corner costs more than `bar`, less the dual value of its energy."""
    left = line[corner - 1, _COST] - dual * line[corner - 1, _KWH]
    return min(left, line[corner, _COST] - dual * line[corner, _KWH]) > bar


@helper
def _trim(
    line: FloatArray, size: int, floor: float, ceiling: float,
    guide: float, dual: float, allowance: float, out: FloatArray, tol_kwh: float,
) -> int:  # fmt: skip
    """Keep what is within the bounds, less the ends that lose more than `allowance` against the guide."""
    floor, ceiling = min(floor, line[size - 1, _KWH]), max(ceiling, line[0, _KWH])
    low, middle, high = 0, 0, size - 1
    while middle < high and line[middle, _KWH] < guide:
        middle += 1
    base = _cost(line, middle, guide)
    bar = base - dual * guide + allowance
    while low + 1 < middle and (line[low + 1, _KWH] <= floor or _dominated(line, low + 1, dual, bar)):
        low += 1
    while high > middle and (line[high - 1, _KWH] >= ceiling or _dominated(line, high, dual, bar)):
        high -= 1
    size = 0
    for corner in range(low, high + 1):
        kwh = min(max(line[corner, _KWH], floor), ceiling)
        cost = _cost(line, corner + int(kwh > line[corner, _KWH]), kwh) - base
        size = _push(out, size, kwh, cost, line[corner, _SLOPE], tol_kwh)
    return size


@compiled
def _forward(
    lowest: FloatArray, highest: FloatArray, first: IntArray, start: FloatArray, end: FloatArray,
    rank: IntArray, per_kwh: FloatArray, floor: float, ceiling: float, max_change: float,
    guide: FloatArray, dual: FloatArray, allowance: FloatArray, tol_kwh: float, tol_cost: float,
    lines: FloatArray, begins: IntArray,
    step: FloatArray, run: FloatArray, part: FloatArray, best: FloatArray, spare: FloatArray,
) -> bool:  # fmt: skip
    """The polyline before step k goes to `lines[begins[k] : begins[k + 1]]`. False if an array is full."""
    begins[0], begins[1] = 0, _push(lines, 0, 0.0, 0.0, 0.0, tol_kwh)
    for k in range(len(lowest)):
        corners, cost = _push(step, 0, min(max(lowest[k], -max_change), highest[k]), 0.0, 0.0, tol_kwh), 0.0
        for piece in range(first[k], first[k + 1]):
            left, right, slope = (
                max(start[piece], -max_change),
                min(end[piece], max_change),
                per_kwh[rank[piece]],
            )
            if left < right:
                cost += slope * (right - left)
                corners = _push(step, corners, right, cost, slope, tol_kwh)
        j, size, last = 0, 0, begins[k + 1] - 1
        while not size or j < corners - 1:
            i, j_end, part_size = begins[k], _run_end(step, j, corners - 1), 0
            while not part_size or i < last:
                i_end = _run_end(lines, i, last)
                if 2 * (size + part_size + i_end - i + corners + 2) > len(part):
                    return False
                run_size = _combine(lines, i, i_end, step, j, j_end, run if part_size else part, tol_kwh)
                i, part_size = (
                    i_end,
                    _splice(part, part_size, run, run_size, tol_kwh) if part_size else run_size,
                )
            if size:
                size, best, spare = _lower(best, size, part, part_size, spare, tol_kwh, tol_cost), spare, best
            else:
                size, best, part = part_size, part, best
            j = j_end
        if last + size >= len(lines):
            return False
        least = floor if k < len(lowest) - 1 else 0.0
        size = _trim(best, size, least, ceiling, guide[k], dual[k], allowance[k], lines[last + 1 :], tol_kwh)
        begins[k + 2] = last + 1 + size
    return True


@helper
def _step_cost(
    first: int, stop: int, start: FloatArray, end: FloatArray, rank: IntArray, per_kwh: FloatArray, kwh: float
) -> float:
    """The cost of a step's change, beyond that of its smallest."""
    cost = 0.0
    for piece in range(first, stop):
        idle = min(max(0.0, start[piece]), end[piece])
        cost += per_kwh[rank[piece]] * (min(max(kwh, start[piece]), end[piece]) - idle)
    return cost


@compiled
def _backtrack(
    lowest: FloatArray, highest: FloatArray, first: IntArray, start: FloatArray, end: FloatArray,
    rank: IntArray, per_kwh: FloatArray, max_change: float,
    lines: FloatArray, begins: IntArray, changes: FloatArray,
) -> None:  # fmt: skip
    """Walk back from the cheapest end. A best change is at a corner of the step's cost or the store's."""
    best = begins[-2]
    for corner in range(begins[-2], begins[-1]):
        best = corner if lines[corner, 1] < lines[best, 1] else best
    stored = lines[best, 0]
    for k in range(len(changes) - 1, -1, -1):
        corner, last, piece = begins[k], begins[k + 1] - 1, first[k + 1] - 1
        low, high = min(max(lowest[k], -max_change), highest[k]), max(min(highest[k], max_change), lowest[k])
        change, least = max(min(high, stored - lines[corner, 0]), low), np.inf
        low = max(low, stored - lines[last, 0])
        while True:
            while corner < last and stored - lines[corner, 0] >= change:
                corner += 1
            while piece >= first[k] and start[piece] >= change:
                piece -= 1
            cost = lines[corner, 1] - lines[corner, 2] * (lines[corner, 0] - stored + change)
            cost += _step_cost(first[k], first[k + 1], start, end, rank, per_kwh, change)
            if cost < least:
                changes[k], least = change, cost
            if change <= low:
                break
            change = max(low, stored - lines[corner, 0], start[piece])
        stored -= changes[k]
