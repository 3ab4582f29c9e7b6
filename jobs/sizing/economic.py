"""The capacity of least cost plus capital."""

import heapq
import math
from typing import NamedTuple, cast

from jobs.dispatch.curve import PricedCurve
from jobs.sizing.critical import bisect
from jobs.sizing.lattice import Lattice

_TIE = 1e3
"""Total costs within this many times the rounding noise are equal."""


class _Tangent(NamedTuple):
    """Of the total cost, by lattice step."""

    at: int
    total: float
    slope: float


def cheapest(lattice: Lattice, capital_per_kwh: float, typical_kwh: float) -> int | None:
    """The smallest index of least total cost; None if no capacity holds the limits."""
    if hasattr(lattice.curve, "cheapest"):
        candidates = _chosen_by_solver(lattice, capital_per_kwh)
    elif lattice.curve.convex:
        candidates = _around_the_turn(lattice, capital_per_kwh, lattice.index_from(typical_kwh))
    else:
        candidates = _branch_and_bound(lattice, capital_per_kwh)
    totals = [(_total(lattice, index, capital_per_kwh), index) for index in candidates]
    total, best = min(totals, default=(math.inf, 0))
    if math.isinf(total):
        return None
    return bisect(lattice, total + _TIE * lattice.noise(total), best, 1, capital_per_kwh)


def _total(lattice: Lattice, index: int, capital_per_kwh: float) -> float:
    point = lattice.at(index)
    return point.level + capital_per_kwh * point.capacity_kwh


def _chosen_by_solver(lattice: Lattice, capital_per_kwh: float) -> list[int]:
    curve = cast(PricedCurve, lattice.curve)
    # Dearer by a hair, so that of distant tied capacities the solver takes the smaller.
    point = curve.cheapest(capital_per_kwh * (1 if curve.convex else 1 + 1e-7), lattice.step_kwh)
    if math.isinf(point.cost):
        return []
    nearest = round(point.capacity_kwh / lattice.step_kwh)
    if math.isclose(point.capacity_kwh, lattice.capacity_kwh(nearest), rel_tol=1e-13):
        lattice.keep(point._replace(capacity_kwh=lattice.capacity_kwh(nearest)))
        return [nearest]
    above = lattice.index_from(lattice.keep(point).capacity_kwh)
    return [max(above - 1, lattice.first), above]


def _around_the_turn(lattice: Lattice, capital_per_kwh: float, start: int) -> list[int]:
    """The neighbours between which a convex total stops falling."""
    falling = _Tangent(lattice.first - 1, math.inf, -math.inf)
    index = max(start, 1)
    while (rising := _tangent(lattice, index, capital_per_kwh)).slope < 0:
        if math.isinf(rising.total) and math.isinf(lattice.least().cost):
            return []
        falling, index = rising, 3 * index
    widths = [math.inf, math.inf]
    while (width := rising.at - falling.at) > 1:
        guess = _turn(falling, rising, lattice.first) if 2 * width <= widths[-2] else falling.at + width // 2
        widths.append(width)
        tangent = _tangent(lattice, min(max(guess, falling.at + 1), rising.at - 1), capital_per_kwh)
        falling, rising = (tangent, rising) if tangent.slope < 0 else (falling, tangent)
    return [max(falling.at, lattice.first), rising.at]


def _tangent(lattice: Lattice, index: int, capital_per_kwh: float) -> _Tangent:
    total = _total(lattice, index, capital_per_kwh)
    if math.isinf(total):
        return _Tangent(index, total, -math.inf)
    slope = (lattice.at(index).slope_per_kwh + capital_per_kwh) * lattice.step_kwh
    if math.isnan(slope):
        slope = _total(lattice, index + 1, capital_per_kwh) - total
    return _Tangent(index, total, 0.0 if abs(slope) * max(index, 1) <= lattice.noise(total) else slope)


def _turn(falling: _Tangent, rising: _Tangent, first: int) -> int:
    """A guess: the lowest point of the cubic that has both tangents."""
    width = rising.at - falling.at
    if math.isinf(falling.total):
        return first if falling.at < first and 8 * width < 3 * rising.at else falling.at + width // 3
    bend = falling.slope + rising.slope - 3 * (rising.total - falling.total) / width
    root = math.sqrt(bend * bend - falling.slope * rising.slope)
    return round(rising.at - width * (rising.slope + root - bend) / (rising.slope - falling.slope + 2 * root))


def _branch_and_bound(lattice: Lattice, capital_per_kwh: float) -> list[int]:
    """J never rises, so no index in a range beats the cost at its end plus the capital at its start."""
    if math.isinf(lattice.least().cost):
        return []
    top = lattice.index_from(lattice.least().capacity_kwh)
    best = (_total(lattice, top, capital_per_kwh), top)
    ranges = [(-math.inf, lattice.first, top)]
    while ranges and ranges[0][0] < best[0] - lattice.noise(best[0]):
        _, low, end = heapq.heappop(ranges)
        if low == end:
            continue
        middle = (low + end) // 2
        best = min(best, (_total(lattice, middle, capital_per_kwh), middle))
        for start, stop in ((low, middle), (middle + 1, end)):
            bound = lattice.at(stop).level + capital_per_kwh * lattice.capacity_kwh(start)
            heapq.heappush(ranges, (bound, start, stop))
    return [best[1]]
