"""A cost curve at the multiples of one step, solving only for what earlier points do not already prove."""

import math
import time
from bisect import bisect_left

from jobs.dispatch.curve import CostCurve, Point, TimeLimitError

_SAME_CAPACITY = 1e-12
"""Relative: closer capacities differ only by rounding."""


class Lattice:
    """Capacities are counted in steps. Those before `first` are known not to hold the limits."""

    def __init__(
        self, curve: CostCurve, step_kwh: float, floor_kwh: float, typical_cost: float, time_limit_s: float
    ) -> None:
        self.curve, self.step_kwh = curve, step_kwh
        self.first = math.ceil(floor_kwh * (1 - 1e-9) / step_kwh)
        self._typical_cost = typical_cost
        self._deadline_s = time.perf_counter() + time_limit_s
        self._solved: list[Point] = []
        self._least: Point | None = None

    def capacity_kwh(self, index: int) -> float:
        """Without the stray last digit of a binary product: 0.07, not 0.07000000000000001."""
        return float(f"{index * self.step_kwh:.15g}")

    def index_from(self, capacity_kwh: float) -> int:
        """The first at or above this capacity."""
        return max(math.ceil(capacity_kwh * (1 - _SAME_CAPACITY) / self.step_kwh), self.first)

    def noise(self, cost: float) -> float:
        """Costs of this size that are closer than this differ only by rounding."""
        return 1e-14 * max(self._typical_cost, abs(cost))

    def least(self) -> Point:
        if self._least is None:
            self._least = self.keep(self.curve.least())
        return self._least

    def at(self, index: int) -> Point:
        capacity_kwh = self.capacity_kwh(index)
        return self._known(capacity_kwh) or self.solve(index)

    def solve(self, index: int) -> Point:
        if time.perf_counter() > self._deadline_s:
            raise TimeLimitError
        return self.keep(self.curve.at(self.capacity_kwh(index)))

    def keep(self, point: Point) -> Point:
        self._solved.insert(bisect_left(self._solved, point[:1]), point)
        return point

    def _known(self, capacity_kwh: float) -> Point | None:
        solved, least = self._solved, self._least
        place = bisect_left(solved, (capacity_kwh,))
        if place < len(solved) and solved[place].capacity_kwh == capacity_kwh:
            return Point(capacity_kwh, *solved[place][1:])
        if least and capacity_kwh >= least.capacity_kwh * (1 - 2 * _SAME_CAPACITY):
            return Point(capacity_kwh, *least[1:])
        if self.curve.convex and 0 < place < len(solved):
            return self._between(solved[place - 1], solved[place], capacity_kwh)
        return None

    def _between(self, left: Point, right: Point, capacity_kwh: float) -> Point | None:
        """A convex curve is straight between two points if the tangent at one passes through the other."""
        width_kwh, rise = right.capacity_kwh - left.capacity_kwh, right.level - left.level
        for slope in (left.slope_per_kwh, right.slope_per_kwh):
            if abs(rise - slope * width_kwh) <= self.noise(right.level) < math.inf:
                share = (capacity_kwh - left.capacity_kwh) / width_kwh
                return Point(
                    capacity_kwh,
                    left.cost + share * (right.cost - left.cost),
                    left.discharged_kwh + share * (right.discharged_kwh - left.discharged_kwh),
                    slope,
                    left.tie_break + share * (right.tie_break - left.tie_break),
                )
        return None
