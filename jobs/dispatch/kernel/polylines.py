"""The forward pass for step costs of any shape: the least cost of each stored energy, as a polyline.

A polyline has a row for each corner, from left to right: the energy, the cost there and the slope on its
left. The store's polyline and the step's each fall into convex runs. Two runs combine by merging their
pieces in order of slope, and the next polyline is the lowest of all such combinations.
`dust` is a length and `noise` a cost that rounding alone can explain.
"""

import numpy as np

from grids.arrays import FloatArray, IntArray
from jobs.dispatch.kernel.compiling import compiled, helper

_KWH, _COST, _SLOPE = 0, 1, 2


@helper
def _push(line: FloatArray, size: int, kwh: float, cost: float, slope: float, dust: float) -> int:
    """Add a corner, or move the last one if it would no longer be one. Returns the new size."""
    if size > 1 and (slope == line[size - 1, _SLOPE] or kwh - line[size - 1, _KWH] <= dust):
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
    store: FloatArray, i: int, i_end: int, step: FloatArray, j: int, j_end: int, out: FloatArray, dust: float
) -> int:
    size, slope = 0, 0.0
    while True:
        size = _push(out, size, store[i, _KWH] + step[j, _KWH], store[i, _COST] + step[j, _COST], slope, dust)
        if i < i_end and (j == j_end or store[i + 1, _SLOPE] <= step[j + 1, _SLOPE]):
            i, slope = i + 1, store[i + 1, _SLOPE]
        elif j < j_end:
            j, slope = j + 1, step[j + 1, _SLOPE]
        else:
            return size


@helper
def _splice(line: FloatArray, size: int, run: FloatArray, run_size: int, dust: float) -> int:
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
    size = _push(line, i, kwh, _cost(run, j, kwh), line[i, _SLOPE], dust)
    for corner in range(j, run_size):
        size = _push(line, size, run[corner, _KWH], run[corner, _COST], run[corner, _SLOPE], dust)
    return size


@helper
def _lower(
    one: FloatArray, one_size: int, two: FloatArray, two_size: int, out: FloatArray, dust: float, noise: float
) -> int:
    """The lower of two polylines that overlap, of which `two` starts and ends further right."""
    size, i, j, kwh = _push(out, 0, one[0, _KWH], one[0, _COST], 0.0, dust), 1, 0, one[0, _KWH]
    while i < one_size or j < two_size:
        stop = min(one[i, _KWH] if i < one_size else np.inf, two[j, _KWH] if j < two_size else np.inf)
        use_two = i == one_size
        if i < one_size and 0 < j < two_size:
            before, after = _cost(one, i, kwh) - _cost(two, j, kwh), _cost(one, i, stop) - _cost(two, j, stop)
            use_two = before + after > 0
            if min(before, after) < -noise and max(before, after) > noise:
                cross, use_two = kwh + (stop - kwh) * before / (before - after), after > 0
                slope = one[i, _SLOPE] if use_two else two[j, _SLOPE]
                size = _push(out, size, cross, _cost(one, i, cross), slope, dust)
        if stop > kwh:
            cost = _cost(two, j, stop) if use_two else _cost(one, i, stop)
            size, kwh = (
                _push(out, size, stop, cost, two[j, _SLOPE] if use_two else one[i, _SLOPE], dust),
                stop,
            )
        i += int(i < one_size and one[i, _KWH] <= stop)
        j += int(j < two_size and two[j, _KWH] <= stop)
    return size


@helper
def _hopeless(line: FloatArray, corner: int, worth: float, bar: float) -> bool:
    """Whether all of the piece left of a corner costs more than `bar`, after what its energy is worth."""
    left = line[corner - 1, _COST] - worth * line[corner - 1, _KWH]
    return min(left, line[corner, _COST] - worth * line[corner, _KWH]) > bar


@helper
def _trim(
    line: FloatArray, size: int, floor: float, ceiling: float,
    guide: float, worth: float, allowance: float, out: FloatArray, dust: float,
) -> int:  # fmt: skip
    """Keep what is within the walls, less the ends that lose more than `allowance` against the guide."""
    floor, ceiling = min(floor, line[size - 1, _KWH]), max(ceiling, line[0, _KWH])
    low, middle, high = 0, 0, size - 1
    while middle < high and line[middle, _KWH] < guide:
        middle += 1
    base = _cost(line, middle, guide)
    bar = base - worth * guide + allowance
    while low + 1 < middle and (line[low + 1, _KWH] <= floor or _hopeless(line, low + 1, worth, bar)):
        low += 1
    while high > middle and (line[high - 1, _KWH] >= ceiling or _hopeless(line, high, worth, bar)):
        high -= 1
    size = 0
    for corner in range(low, high + 1):
        kwh = min(max(line[corner, _KWH], floor), ceiling)
        cost = _cost(line, corner + int(kwh > line[corner, _KWH]), kwh) - base
        size = _push(out, size, kwh, cost, line[corner, _SLOPE], dust)
    return size


@compiled
def advance(
    lowest: FloatArray, highest: FloatArray, first: IntArray, start: FloatArray, end: FloatArray,
    rank: IntArray, per_kwh: FloatArray, floor: float, ceiling: float, most: float,
    guide: FloatArray, worth: FloatArray, allowance: FloatArray, dust: float, noise: float,
    lines: FloatArray, begins: IntArray,
    step: FloatArray, run: FloatArray, part: FloatArray, best: FloatArray, spare: FloatArray,
) -> bool:  # fmt: skip
    """The polyline before step k goes to `lines[begins[k] : begins[k + 1]]`. False if an array is full."""
    begins[0], begins[1] = 0, _push(lines, 0, 0.0, 0.0, 0.0, dust)
    for k in range(len(lowest)):
        corners, cost = _push(step, 0, min(max(lowest[k], -most), highest[k]), 0.0, 0.0, dust), 0.0
        for piece in range(first[k], first[k + 1]):
            left, right, slope = max(start[piece], -most), min(end[piece], most), per_kwh[rank[piece]]
            if left < right:
                cost += slope * (right - left)
                corners = _push(step, corners, right, cost, slope, dust)
        j, size, last = 0, 0, begins[k + 1] - 1
        while not size or j < corners - 1:
            i, j_end, part_size = begins[k], _run_end(step, j, corners - 1), 0
            while not part_size or i < last:
                i_end = _run_end(lines, i, last)
                if 2 * (size + part_size + i_end - i + corners + 2) > len(part):
                    return False
                run_size = _combine(lines, i, i_end, step, j, j_end, run if part_size else part, dust)
                i, part_size = i_end, _splice(part, part_size, run, run_size, dust) if part_size else run_size
            if size:
                size, best, spare = _lower(best, size, part, part_size, spare, dust, noise), spare, best
            else:
                size, best, part = part_size, part, best
            j = j_end
        if last + size >= len(lines):
            return False
        least = floor if k < len(lowest) - 1 else 0.0
        size = _trim(best, size, least, ceiling, guide[k], worth[k], allowance[k], lines[last + 1 :], dust)
        begins[k + 2] = last + 1 + size
    return True
