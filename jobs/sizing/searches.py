"""Searches over the multiples of one capacity step, for the critical and for the economic size.

They use tangents only on a convex curve, and bisection only on one that is falling or convex. Any other is
searched by branch and bound, which tries every capacity that the curve's own lower bound does not rule out,
or from coarse to fine if it limits the number of solves.
"""

import heapq
import math
import sys
from bisect import bisect_left
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

from grids.parameters import Parameters
from grids.search import Search
from jobs.dispatch.clock import solver_time_s
from jobs.dispatch.curve import CostCurve, Point, TimeLimitError, UnboundedError, lattice_kwh

_SAME_CAPACITY = 1e-12
"""Relative: closer capacities differ only by rounding."""
_GUESSES_BEFORE_HALVING = 5
_STRIDE_GROWTH = 4
_STRIDES_TO_TRUST = 16
"""Where J is almost flat its tangent points far off, and the answer is more likely close by."""
_TIE = 1e3
"""Total costs within this many times the rounding noise are equal."""
_DIP = 0.1
"""Between doublings, J is taken to dip below its least value at them by at most this share of its fall."""
_REFINEMENTS = 6


def first_index(floor_kwh: float, step_kwh: float) -> int:
    """The first multiple of the step that is not below this capacity."""
    return math.ceil(floor_kwh * (1 - 1e-9) / step_kwh)


class Lattice:
    """A cost curve at the multiples of one step, which solves only what earlier points do not prove.

    Indices before `first` are known not to hold the limits.
    """

    def __init__(
        self, curve: CostCurve, step_kwh: float, floor_kwh: float, typical_cost: float, deadline_s: float
    ) -> None:
        self.curve, self.step_kwh = curve, step_kwh
        self.descends = curve.falling or curve.convex
        """Whether J never rises on the way to `top`."""
        self.first = first_index(floor_kwh, step_kwh)
        self._typical_cost = typical_cost
        self._deadline_s = deadline_s
        self._solved: list[Point] = []
        self._end: Point | None = None

    def capacity_kwh(self, index: int) -> float:
        return lattice_kwh(index, self.step_kwh)

    def index_from(self, capacity_kwh: float) -> int:
        """The first at or above this capacity."""
        return max(math.ceil(capacity_kwh * (1 - _SAME_CAPACITY) / self.step_kwh), self.first)

    def noise(self, cost: float) -> float:
        """Costs of this size that are closer than this differ only by rounding."""
        return 1e-14 * max(self._typical_cost, abs(cost))

    def top(self) -> int | None:
        """No later index costs less. None if it is known that no capacity holds the limits."""
        end = self._end = self._end or self.keep(self.curve.least())
        if math.isinf(end.cost if self.descends else end.capacity_kwh):
            return None
        top = self.index_from(end.capacity_kwh)
        if self.curve.falling or not self.curve.convex:
            return top
        objective, top = min((self.at(index).objective, index) for index in (max(top - 1, self.first), top))
        return top if objective < math.inf else None

    def least(self) -> Point:
        """J*, at a capacity that reaches it; an infinite cost if there is none."""
        if (top := self.top()) is None:
            return Point(math.inf, math.inf)
        if self._end and self.curve.falling:
            return self._end
        return self.at(top if self.curve.convex else _least_of_any_shape(self, 0.0)[0])

    def tried(self, top: int) -> list[int]:
        """The indices up to this one that have been solved."""
        indices = {round(point.capacity_kwh / self.step_kwh) for point in self._solved}
        return [index for index in indices if self.first <= index <= top]

    def lower_bound(self, low: int, end: int) -> float:
        """Of the objective, between these indices."""
        if self.curve.falling:
            return self.at(end).objective
        return self.curve.lower_bound(self.capacity_kwh(low), self.capacity_kwh(end))

    def at(self, index: int) -> Point:
        capacity_kwh = self.capacity_kwh(index)
        return self._known(capacity_kwh) or self.solve(index)

    def solve(self, index: int) -> Point:
        if solver_time_s() > self._deadline_s:
            raise TimeLimitError
        return self.keep(self.curve.at(self.capacity_kwh(index)))

    def keep(self, point: Point) -> Point:
        self._solved.insert(bisect_left(self._solved, point[:1]), point)
        return point

    def _known(self, capacity_kwh: float) -> Point | None:
        solved, least = self._solved, self._end
        place = bisect_left(solved, (capacity_kwh,))
        if place < len(solved) and solved[place].capacity_kwh == capacity_kwh:
            return Point(capacity_kwh, *solved[place][1:])
        if least and self.curve.falling and capacity_kwh >= least.capacity_kwh * (1 - 2 * _SAME_CAPACITY):
            return Point(capacity_kwh, *least[1:])
        if self.curve.convex and 0 < place < len(solved):
            return self._between(solved[place - 1], solved[place], capacity_kwh)
        return None

    def _between(self, left: Point, right: Point, capacity_kwh: float) -> Point | None:
        """A convex curve is straight between two points if the tangent at one passes through the other."""
        width_kwh, rise = right.capacity_kwh - left.capacity_kwh, right.objective - left.objective
        for slope in (left.slope_per_kwh, right.slope_per_kwh):
            if abs(rise - slope * width_kwh) <= self.noise(right.objective) < math.inf:
                share = (capacity_kwh - left.capacity_kwh) / width_kwh
                return Point(
                    capacity_kwh,
                    left.cost + share * (right.cost - left.cost),
                    left.discharged_kwh + share * (right.discharged_kwh - left.discharged_kwh),
                    slope,
                    left.tie_break + share * (right.tie_break - left.tie_break),
                )
        return None


def critical(
    lattice: Lattice, params: Parameters, search: Search, cost_without_battery: float, slope_per_kwh: float
) -> int | None:
    """The smallest index that keeps `savings_share` of the best savings, to within `cost_tolerance`."""
    least = lattice.least()
    if math.isinf(least.cost):
        return None
    given_up = (1 - params.savings_share) * (cost_without_battery - least.cost)
    # Round inputs can put a cost exactly on the ceiling, where rounding noise must not decide.
    margin, tolerance = 10 * lattice.noise(least.cost), search.cost_tolerance
    if given_up > tolerance:
        ceiling, likely_kwh = least.cost + given_up + margin, least.capacity_kwh / 3
    else:
        ceiling = least.cost + max(tolerance - margin, margin)
        likely_kwh = least.capacity_kwh + (tolerance / slope_per_kwh if slope_per_kwh < 0 else 0.0)
    passing = lattice.index_from(least.capacity_kwh)
    if search.method == "scan":
        index = scan(lattice, ceiling + least.tie_break, passing)
    else:
        if chosen := lattice.curve.smallest_within(ceiling + least.tie_break, lattice.step_kwh):
            if chosen.final:
                return _settle(lattice, chosen, _neighbours(lattice, chosen)[-1], 0.0)
            likely_kwh = min(chosen.capacity_kwh, least.capacity_kwh)
        stride = max(passing - lattice.index_from(max(likely_kwh, 0.0)), 1)
        index = bisect(lattice, ceiling + least.tie_break, passing, stride)
    while index < passing and (point := lattice.at(index)).cost >= ceiling:
        # It passed only by having a smaller tie-break than the least cost has.
        nearby = bisect(lattice, ceiling + point.tie_break, passing, passing - index - 1)
        index = max(nearby, index + 1)
    return index


def scan(lattice: Lattice, ceiling: float, passing: int) -> int:
    """Algorithm 1: down from an index that passes, one solve a step."""
    if not lattice.descends:
        return _first_below(lattice, ceiling, passing, 0.0)
    while passing > lattice.first and lattice.solve(passing - 1).objective < ceiling:
        passing -= 1
    return passing


def bisect(
    lattice: Lattice, ceiling: float, passing: int, stride: int = 1, capital_per_kwh: float = 0.0
) -> int:
    """Algorithm 2, below an index that passes, with better guesses than the middle where there are any.

    It steps down by `stride`, then by ever more, until a probe fails; from there it follows tangents or
    secants. A guess only decides where to look, and halving takes over when guesses stall.
    `capital_per_kwh` is added to the cost, and the sum must not rise on the way to `passing`.
    """
    if not lattice.descends:
        return _first_below(lattice, ceiling, passing, capital_per_kwh)
    failing, guess, guesses = lattice.first - 1, passing - stride, 0
    failures: list[tuple[int, float]] = []
    while passing - failing > 1:
        index = min(max(guess, failing + 1), passing - 1)
        point = lattice.at(index)
        excess = point.objective + capital_per_kwh * point.capacity_kwh - ceiling
        if excess < 0:
            passing = index
        else:
            failing = index
            failures.append((index, excess))
        crossing = _tangent_crossing(lattice, point, excess, capital_per_kwh) + index
        if crossing > failing:
            failing = math.floor(min(crossing, passing - 1))
        guesses += 1
        if not failures:
            stride *= _STRIDE_GROWTH
            tangent_is_near = crossing > passing - _STRIDES_TO_TRUST * stride
            guess = failing + 1 if tangent_is_near else max(passing - stride, (failing + passing) // 2)
        elif guesses % _GUESSES_BEFORE_HALVING == 0:
            guess = (failing + passing) // 2
        elif math.isfinite(crossing):
            guess = failing + 1
        else:
            guess = _secant_guess(failures, failing, passing)
    return passing


def _tangent_crossing(lattice: Lattice, point: Point, excess: float, capital_per_kwh: float) -> float:
    """How many steps to the right the tangent meets the ceiling; NaN if there is none that falls.

    A convex curve lies above its tangent, so everything up to there fails.
    """
    fall = -(point.slope_per_kwh + capital_per_kwh) * lattice.step_kwh
    if lattice.curve.convex and fall > 0 and math.isfinite(excess):
        return (excess - point.gap - point.tangent_slack - lattice.noise(point.cost)) / fall
    return math.nan


def _secant_guess(failures: list[tuple[int, float]], failing: int, passing: int) -> int:
    """Where the line through the last two failures drops below the ceiling, or else the middle."""
    if len(failures) > 1:
        (before, excess_before), (last, excess) = failures[-2:]
        if excess < excess_before < math.inf:
            guess = last + math.floor(excess * (last - before) / (excess_before - excess)) + 1
            if guess <= passing:
                return guess
    return (failing + passing) // 2


class _Tangent(NamedTuple):
    """Of the total cost, by lattice step."""

    at: int
    total: float
    slope: float


def cheapest(lattice: Lattice, capital_per_kwh: float, typical_kwh: float) -> int | None:
    """The smallest index of least total cost; None if no capacity holds the limits."""
    curve = lattice.curve
    # Slightly dearer, so that of distant tied capacities the solver takes the smaller.
    if point := curve.cheapest(capital_per_kwh * (1 if curve.convex else 1 + 1e-7), lattice.step_kwh):
        candidates = _neighbours(lattice, point)
        if point.final:
            best = min(candidates, key=lambda index: _total(lattice, index, capital_per_kwh))
            return _settle(lattice, point, best, capital_per_kwh)
    elif curve.convex:
        candidates = _around_the_turn(lattice, capital_per_kwh, lattice.index_from(typical_kwh))
    else:
        candidates = _least_of_any_shape(lattice, capital_per_kwh)
    totals = [(_total(lattice, index, capital_per_kwh), index) for index in candidates]
    total, best = min(totals, default=(math.inf, 0))
    if math.isinf(total):
        return None
    if curve.most_solves < math.inf and capital_per_kwh:  # A second pass for ties would cost as much again.
        return best
    if (
        curve.warm_starts and point and best == round(point.capacity_kwh / lattice.step_kwh)
    ):  # It has settled ties itself.
        return best
    return bisect(lattice, total + _TIE * lattice.noise(total), best, 1, capital_per_kwh)


def _total(lattice: Lattice, index: int, capital_per_kwh: float) -> float:
    point = lattice.at(index)
    return point.objective + capital_per_kwh * point.capacity_kwh


def _settle(lattice: Lattice, chosen: Point, index: int, capital_per_kwh: float) -> int:
    """Make the point at this index, next to a final choice, carry the bound that the choice proved."""
    point, bound = lattice.at(index), chosen.objective + capital_per_kwh * chosen.capacity_kwh - chosen.gap
    if (gap := _total(lattice, index, capital_per_kwh) - bound) > point.gap + lattice.noise(bound):
        lattice.keep(point._replace(gap=gap))
    return index


def _neighbours(lattice: Lattice, point: Point) -> list[int]:
    """The indices next to the capacity that a solver chose."""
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
    # Beyond its least value a curve that is not falling may stop holding the limits.
    if (top := sys.maxsize if lattice.curve.falling else lattice.top()) is None:
        return []
    index = min(max(start, 1), top)
    while (rising := _tangent(lattice, index, capital_per_kwh)).slope < 0:
        if math.isinf(rising.total) and math.isinf(lattice.least().cost):
            return []
        if index == top:
            return [top]
        falling, index = rising, min(3 * index, top)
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
    if math.isinf(rising.slope):
        return rising.at - 1
    bend = falling.slope + rising.slope - 3 * (rising.total - falling.total) / width
    root = math.sqrt(bend * bend - falling.slope * rising.slope)
    return round(rising.at - width * (rising.slope + root - bend) / (rising.slope - falling.slope + 2 * root))


def _least_of_any_shape(lattice: Lattice, capital_per_kwh: float) -> list[int]:
    """The index of least total cost; none if it is known that no capacity holds the limits."""
    if (top := lattice.top()) is None:
        return []
    if lattice.curve.most_solves == math.inf:
        return [_branch_and_bound(lattice, capital_per_kwh, top)]
    top = _worth_trying(lattice, capital_per_kwh, top)
    return [_coarse_to_fine(lattice, lambda index: _total(lattice, index, capital_per_kwh), top)]


def _branch_and_bound(lattice: Lattice, capital_per_kwh: float, top: int) -> int:
    """No index in a range beats the lower bound of the cost there plus the capital at its start."""
    best = (_total(lattice, top, capital_per_kwh), top)
    ranges = [(-math.inf, lattice.first, top)]
    while ranges and ranges[0][0] < best[0] - (lattice.noise(best[0]) if best[0] < math.inf else 0.0):
        _, low, end = heapq.heappop(ranges)
        middle = (low + end) // 2
        best = min(best, (_total(lattice, middle, capital_per_kwh), middle))
        for start, stop in ((low, middle), (middle + 1, end)) if low < end else ():
            bound = lattice.lower_bound(start, stop) + capital_per_kwh * lattice.capacity_kwh(start)
            heapq.heappush(ranges, (bound, start, stop))
    return best[1]


def _first_below(lattice: Lattice, ceiling: float, passing: int, capital_per_kwh: float) -> int:
    """The first index whose total is below the ceiling, on a curve of any shape."""
    if lattice.curve.most_solves < math.inf:

        def above(index: int) -> float:
            total = _total(lattice, index, capital_per_kwh)
            return -math.inf if total < ceiling or index == passing else total

        return _coarse_to_fine(
            lattice, above, min(i for i in lattice.tried(passing) if above(i) == -math.inf)
        )
    ranges = [(lattice.first, passing - 1)]
    while ranges:
        low, end = ranges.pop()
        if (
            low > end
            or lattice.lower_bound(low, end) + capital_per_kwh * lattice.capacity_kwh(low) >= ceiling
        ):
            continue
        if low < end:
            ranges += [((low + end) // 2 + 1, end), (low, (low + end) // 2)]
        elif _total(lattice, low, capital_per_kwh) < ceiling:
            return low
    return passing


def _worth_trying(lattice: Lattice, capital_per_kwh: float, top: int) -> int:
    """Judged from repeated halvings of `top`: beyond this index J is flat, or cannot repay the capital."""
    rungs = sorted({max(top >> halvings, lattice.first) for halvings in range(top.bit_length() + 1)})
    costs = [lattice.at(index).objective for index in rungs]
    totals = [_total(lattice, index, capital_per_kwh) for index in rungs]
    if not (held := [cost for cost in costs if cost < math.inf]):
        return top
    noise = _TIE * lattice.noise(held[0])
    gains = [before - after for before, after in pairwise(totals[-3:])]
    if len(gains) == 2 and totals[-1] == min(totals) and gains[1] > 1.9 * gains[0] > noise:
        raise UnboundedError
    lowest = min(held) - _DIP * (held[0] - min(held))
    for place in reversed(range(len(rungs) - 1)):
        hopeful = lowest + capital_per_kwh * lattice.capacity_kwh(rungs[place]) <= min(totals) + noise
        if hopeful and not abs(costs[place] - costs[-1]) <= noise:
            return rungs[place + 1]
    return rungs[min(1, len(rungs) - 1)]


def _coarse_to_fine(lattice: Lattice, value: Callable[[int], float], top: int) -> int:
    """The first index up to `top` with the least value. Nothing beats -inf, so the search ends there.

    It tries them all if `most_solves` allows. If not, it spreads a quarter of those over the range, halves
    the gaps beside the best so far in a few rounds, and then closes in on the very best.
    """
    first, most = lattice.first, int(lattice.curve.most_solves)
    values = {index: value(index) for index in lattice.tried(top)}
    shares = [count / (most // 8) for count in range(most // 8 + 1)]
    spread = {round((top - first) * share) for share in shares} | {int((top - first) ** s) for s in shares}
    for offset in range(top - first + 1) if top - first < most else sorted(spread):
        values[first + offset] = value(first + offset)
        if values[first + offset] == -math.inf:
            break
    rounds = 0
    while True:
        best = min(values, key=lambda index: (values[index], index))
        known = sorted(index for index in values if index <= best or values[best] > -math.inf)
        gaps = [(low, high) for low, high in pairwise(known) if high - low > 1]
        if (rounds := rounds + 1) > _REFINEMENTS:
            gaps = [gap for gap in gaps if best in gap]
        if not gaps:
            return best
        gaps.sort(key=lambda gap: (min(values[gap[0]], values[gap[1]]), gap[0] - gap[1]))
        values |= {(low + high) // 2: value((low + high) // 2) for low, high in gaps[: most // 8]}
