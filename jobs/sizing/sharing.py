"""What the scenarios of one problem share: its solved points, and the answers to its goals.

A scenario must get the same row whatever was solved before it. So only what any new cost curve would give is
kept, and an economic size is taken from the kept points only where they prove it by a clear margin.
"""

import math
from bisect import bisect_left, insort
from collections.abc import Callable, Hashable
from operator import attrgetter
from weakref import WeakKeyDictionary

from grids.parameters import Parameters
from jobs.dispatch.curve import CostCurve, Point, lattice_kwh
from jobs.model.battery import Dispatch
from jobs.model.site import Site
from jobs.ordering import PROBLEM_NAMES
from jobs.sizing.answers import Outcome

MOST_KEPT = 50_000
"""Points and answers, over all problems. Each takes under a kilobyte."""
_MARGIN, _KERNEL_MARGIN = 2e-7, 5e-9
"""Of a typical bill: totals that every method can tell apart, and those that the kernel can."""
_KERNEL_SOLVERS = ("dp", "ipm")
_MOST_PROBES = 3
"""Solving more neighbours than this would take longer than a search of its own."""

_problem_values = attrgetter(*(name for name in PROBLEM_NAMES if name in Parameters._fields))


class SolvedProblem:
    """All that is known of one problem. It holds no arrays."""

    def __init__(self) -> None:
        self.outcomes: dict[Hashable, Outcome] = {}
        """By what was asked: a capacity in kWh, or the terms of a search."""
        self.simulated: dict[float, Point] = {}
        """What a controller costs at each capacity that was tried."""
        self._points: dict[int, Point] = {}
        """Of a convex curve, by multiple of the capacity step."""
        self._feasible: list[int] = []
        self._by_kernel = True
        self._answers_are_close = False
        """Whether the last search ended beside a known point, so that the next answer is likely near one."""

    def __len__(self) -> int:
        return len(self.outcomes) + len(self.simulated) + len(self._points)

    @property
    def has_points(self) -> bool:
        return bool(self._feasible)

    def _add(self, index: int, outcome: Outcome) -> None:
        if index not in self._points:
            self._points[index] = point = outcome.point or Point(0.0, math.inf)
            self._by_kernel &= outcome.solver in _KERNEL_SOLVERS
            if math.isfinite(point.cost):
                insort(self._feasible, index)

    def add_cheapest(self, index: int, outcome: Outcome) -> None:
        """The point that a search for an economic size found."""
        self._answers_are_close = any(near in self._points for near in (index - 1, index, index + 1))
        self._add(index, outcome)

    def cheapest_kwh(
        self,
        capital_per_kwh: float,
        step_kwh: float,
        first: int,
        typical_cost: float,
        solve: Callable[[float], Outcome],
    ) -> float | None:
        """The multiple of the step with the least total cost, from index `first` on; None if it is in doubt.

        On a convex curve a point is the best once both its neighbours are proved to cost more. Where the
        answer must be near, `solve` is asked for a few such neighbours.
        """
        points, feasible = self._points, self._feasible

        def total(index: int) -> float:
            return points[index].objective + capital_per_kwh * points[index].capacity_kwh

        def lowest(known: int, index: int) -> float:
            """The total at `index` is above this, by the tangent at a known point."""
            point = points[known]
            rise = (
                (point.slope_per_kwh + capital_per_kwh) * (index - known) * step_kwh
                if index != known
                else 0.0
            )
            # Methods break ties by different penalties, which only the kernel's points are sure to share.
            return (
                total(known)
                + rise
                - point.gap
                - point.tangent_slack
                - point.tie_break * (not self._by_kernel)
            )

        for probes_left in range(_MOST_PROBES, -1, -1):
            places = range(len(feasible) - 1)
            place = bisect_left(places, True, key=lambda at: total(feasible[at + 1]) >= total(feasible[at]))
            best = feasible[place]
            margin = _KERNEL_MARGIN if self._by_kernel else _MARGIN
            ceiling = total(best) + margin * max(typical_cost, abs(total(best)))
            for side in (-1, 1):
                beside = best + side
                beyond = feasible[place + side] if 0 <= place + side < len(feasible) else None
                witnesses = (beside if beside in points else None, best, beyond)
                if beside >= first and not any(
                    lowest(each, beside) > ceiling for each in witnesses if each is not None
                ):
                    break
            else:
                return points[best].capacity_kwh
            is_near = self._answers_are_close or (beyond is not None and abs(beyond - beside) <= probes_left)
            if beside in points or not (is_near and probes_left):
                break
            self._add(beside, solve(lattice_kwh(beside, step_kwh)))
        return None


class SolvedProblems:
    """By site and parameters. A problem is forgotten with its site, and all are once there are too many."""

    def __init__(self) -> None:
        self._by_site: WeakKeyDictionary[Site, dict[Hashable, SolvedProblem]] = WeakKeyDictionary()
        self._last, self._last_size, self._kept = SolvedProblem(), 0, 0

    def of(self, site: Site, params: Parameters) -> SolvedProblem:
        self._kept += len(self._last) - self._last_size
        if self._kept > MOST_KEPT:
            self._by_site.clear()
            self._kept = 0
        key = tuple(
            [value if value == value else None for value in _problem_values(params)]
        )  # NaN is no key.
        problems = self._by_site.setdefault(site, {})
        if key not in problems:
            problems[key] = SolvedProblem()
        self._last, self._last_size = problems[key], len(problems[key])
        return self._last


class SimulatedOnce(CostCurve):
    """A controller's curve, which simulates only the capacities that no earlier scenario has tried."""

    def __init__(self, curve: CostCurve, points: dict[float, Point]) -> None:
        self._curve, self._points = curve, points
        self.convex, self.falling, self.most_solves = curve.convex, curve.falling, curve.most_solves

    def at(self, capacity_kwh: float) -> Point:
        if capacity_kwh not in self._points:
            self._points[capacity_kwh] = self._curve.at(capacity_kwh)
        return self._points[capacity_kwh]

    def least(self) -> Point:
        if math.inf not in self._points:
            self._points[math.inf] = self._curve.least()
        return self._points[math.inf]

    def dispatch(self, capacity_kwh: float) -> Dispatch:
        return self._curve.dispatch(capacity_kwh)
