"""The dynamic programme for step costs of any shape.

The least cost of each stored energy is carried forward as a polyline, with a row for each breakpoint from
left to right: the energy, the cost there and the slope on its left. The store's polyline and the step's each
fall into convex runs. Two runs combine by merging their pieces in order of slope, and the next polyline is
the lower envelope of all such combinations. `tol_kwh` and `tol_cost` are what rounding can explain.
"""

import numpy as np

from grids.arrays import FloatArray, IntArray
from jobs.dispatch.curve import UncertifiedError
from jobs.dispatch.kernel.compiling import compiled, helper
from jobs.dispatch.kernel.step_costs import Pieces

MAX_BREAKPOINTS = 2**23
"""Of all the polylines of one solve together, which then take 200 MB."""
ROUNDING = 1e-14
FLOOR, CEILING, TOLL_FROM, TOLL, GUIDE, DUAL, ALLOWANCE = range(7)
"""The rows of `walls`, which hold for the energy at the end of each step. Each kWh above `TOLL_FROM` costs
`TOLL`. Energies are dropped that, valued at `DUAL`, cost `ALLOWANCE` more than the energy `GUIDE`,
which must not lie below `FLOOR`."""
_KWH, _COST, _SLOPE = 0, 1, 2


class Polylines:
    """The polyline before step k, after that step's self-discharge, is `lines[begins[k] : begins[k + 1]]`.

    Its costs count from `bases[k]`, and leave out those of each step's smallest change. With a `depth`, bumps
    that rise less than that above a chord are cut off. The costs are then lower bounds, and far fewer.
    """

    def __init__(
        self, pieces: Pieces, per_kwh: FloatArray, walls: FloatArray, tol_kwh: float, tol_cost: float,
        step_kwh: float = np.inf, retention: float = 1.0, start_kwh: tuple[float, float] = (0.0, 0.0),
        depth: float = 0.0,
    ) -> None:  # fmt: skip
        steps, self._steps = len(pieces.lowest_kwh), (*pieces, per_kwh, step_kwh, retention)
        self.begins, self.bases = np.empty(steps + 2, dtype=np.int64), np.zeros(steps + 1)
        for rows in min(256 * steps, MAX_BREAKPOINTS), MAX_BREAKPOINTS:
            self.lines, work = np.empty((rows, 3)), np.empty((5, 64 + rows // 32, 3))
            out = self.lines, self.begins, self.bases
            if _forward(*self._steps, *start_kwh, walls, tol_kwh, tol_cost, depth, *out, *work):
                return
        raise UncertifiedError(
            "So many dispatches come close to the best that the kernel cannot hold them all. "
            'Set solver = "auto" to hand such scenarios to HiGHS.'
        )

    @property
    def least_cost(self) -> float:
        return float(self.bases[-1] + self.lines[self.begins[-2] : self.begins[-1], _COST].min())

    def changes_kwh(self) -> FloatArray:
        """Each step's change in an optimum."""
        changes_kwh = np.empty(len(self.bases) - 1)
        _backtrack(*self._steps, self.lines, self.begins, changes_kwh)
        return changes_kwh

    def least_above(self, other: "Polylines") -> FloatArray:
        """At each step edge, the least by which this polyline lies above one over the same energies."""
        excess = np.empty_like(self.bases)
        _least_excess(self.lines, self.begins, other.lines, other.begins, excess)
        return excess + (self.bases - other.bases)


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
    line: FloatArray, size: int, wall: FloatArray, retention: float, out: FloatArray, tol_kwh: float
) -> tuple[int, float]:
    """Apply one step's walls, and the next one's self-discharge. Returns the size and the base."""
    floor, ceiling = min(wall[FLOOR], line[size - 1, _KWH]), max(wall[CEILING], line[0, _KWH])
    low, middle, high = 0, 0, size - 1
    guide, dual, free = wall[GUIDE], wall[DUAL], wall[TOLL_FROM]
    while middle < high and line[middle, _KWH] < guide:
        middle += 1
    base = _cost(line, middle, guide)
    bar = base - dual * guide + wall[ALLOWANCE]
    while low + 1 < middle and (line[low + 1, _KWH] <= floor or _dominated(line, low + 1, dual, bar)):
        low += 1
    while high > middle and (line[high - 1, _KWH] >= ceiling or _dominated(line, high, dual, bar)):
        high -= 1
    size, corner, kwh, stretch = 0, low, np.inf, 1 / retention
    while corner <= high:
        before, kwh = kwh, min(max(line[corner, _KWH], floor), ceiling)
        bends = wall[TOLL] > 0 and before < free < kwh
        kwh = free if bends else kwh
        toll = wall[TOLL] if kwh > free else 0.0
        cost = _cost(line, corner + int(kwh > line[corner, _KWH]), kwh) - base + toll * (kwh - free)
        size = _push(out, size, retention * kwh, cost, stretch * (line[corner, _SLOPE] + toll), tol_kwh)
        corner += int(not bends)
    return size, base


@helper
def _flatten(line: FloatArray, size: int, depth: float, sunk: FloatArray) -> int:
    """Drop corners that lie above the chord of their neighbours. `sunk` is how far that has lowered each
    piece.
    """
    kept = 1
    for corner in range(1, size):
        kwh, cost, slope, lowered = line[corner, _KWH], line[corner, _COST], line[corner, _SLOPE], 0.0
        while kept > 1 and slope < line[kept - 1, _SLOPE]:
            left, right = line[kept - 1, _KWH] - line[kept - 2, _KWH], kwh - line[kept - 1, _KWH]
            share, bend = left / (left + right), line[kept - 1, _SLOPE] - slope
            total = max(lowered, sunk[kept - 1]) + share * right * bend
            if total > depth:
                break
            kept, slope, lowered = kept - 1, slope + share * bend, total
        line[kept, _KWH], line[kept, _COST], line[kept, _SLOPE], sunk[kept] = kwh, cost, slope, lowered
        kept += 1
    return kept


@compiled
def _forward(
    lowest: FloatArray, highest: FloatArray, first: IntArray, start: FloatArray, end: FloatArray,
    rank: IntArray, per_kwh: FloatArray, max_change: float, retention: float, emptiest: float, fullest: float,
    walls: FloatArray, tol_kwh: float, tol_cost: float, depth: float,
    lines: FloatArray, begins: IntArray, bases: FloatArray,
    step: FloatArray, run: FloatArray, part: FloatArray, best: FloatArray, spare: FloatArray,
) -> bool:  # fmt: skip
    """False if an array is full."""
    begins[0], begins[1], lines[0, _KWH], lines[1, _KWH] = 0, 1 + int(fullest > emptiest), emptiest, fullest
    lines[0, _COST] = lines[0, _SLOPE] = lines[1, _COST] = lines[1, _SLOPE] = 0.0
    for k in range(len(lowest)):
        least = min(max(lowest[k], -max_change), highest[k])
        cost = _step_cost(first[k], first[k + 1], start, end, rank, per_kwh, least)
        corners = _push(step, 0, least, cost, 0.0, tol_kwh)
        for piece in range(first[k], first[k + 1]):
            left, right = max(start[piece], -max_change), min(end[piece], max_change)
            if left < right:
                cost += per_kwh[rank[piece]] * (right - left)
                corners = _push(step, corners, right, cost, per_kwh[rank[piece]], tol_kwh)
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
        if last + size + 1 >= len(lines):
            return False
        size, base = _trim(best, size, walls[:, k], retention, lines[last + 1 :], tol_kwh)
        if depth:
            size = _flatten(lines[last + 1 :], size, depth, run[:, 0])
        begins[k + 2], bases[k + 1] = last + 1 + size, bases[k] + base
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
    rank: IntArray, per_kwh: FloatArray, max_change: float, retention: float,
    lines: FloatArray, begins: IntArray, changes: FloatArray,
) -> None:  # fmt: skip
    """Walk back from the cheapest end. A best change is at a corner of the step's cost or the store's."""
    best = begins[-2]
    for corner in range(begins[-2], begins[-1]):
        best = corner if lines[corner, 1] < lines[best, 1] else best
    stored = lines[best, 0]
    for k in range(len(changes) - 1, -1, -1):
        stored /= retention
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
        stored = min(max(stored - changes[k], lines[begins[k], 0]), lines[last, 0])


@compiled
def _least_excess(
    one: FloatArray, one_begins: IntArray, two: FloatArray, two_begins: IntArray, excess: FloatArray
) -> None:
    for k in range(len(excess)):
        i, j, i_last, j_last, least = (
            one_begins[k],
            two_begins[k],
            one_begins[k + 1] - 1,
            two_begins[k + 1] - 1,
            np.inf,
        )
        while True:
            kwh = min(one[i, _KWH], two[j, _KWH])
            kwh = two[j, _KWH] if i == i_last else one[i, _KWH] if j == j_last else kwh
            least = min(least, _cost(one, i, kwh) - _cost(two, j, kwh))
            if i == i_last and j == j_last:
                break
            i, j = i + int(i < i_last and one[i, _KWH] <= kwh), j + int(j < j_last and two[j, _KWH] <= kwh)
        excess[k] = least
