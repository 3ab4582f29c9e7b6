"""How one method hands over to the next, and the check that every answer passes on its way out."""

import math
from collections.abc import Callable
from typing import TypeVar

from jobs.dispatch.clock import solver_time_s
from jobs.dispatch.curve import CostCurve, Point, UncertifiedError
from jobs.dispatch.routing import BRIEF_HIGHS, Task, route
from jobs.model.battery import Dispatch
from jobs.model.operation import discharged_kwh, operating_cost, violations

_SAME_COST = 1e-6
"""A solver's cost must be the bill of its dispatch, to within this share of a typical bill."""

_Result = TypeVar("_Result")
CapacitySearch = Callable[[CostCurve], Point | None]
"""Finds the point of a curve that answers a goal; None if no capacity holds the limits."""


class ViolationError(UncertifiedError):
    """A method's dispatch breaks its problem, or does not cost what the method says."""


class Chain(CostCurve):
    """The curve of the first method that can certify its answers.

    Each but the last gets half of the time that is left. Tangents of two solvers do not mix, so where the
    curve is convex a method that gives up is dropped, and the search starts afresh. On any other curve it is
    asked again at the next capacity, unless its dispatch was wrong.
    """

    def __init__(self, task: Task, time_limit_s: float | None = None) -> None:
        self._task, self._methods = task, route(task)
        self._left_s = task.workspace.search.time_limit_s if time_limit_s is None else time_limit_s
        self._curves: dict[int, CostCurve] = {}
        self._first = self._asked = 0
        self._mixes, self.solver = False, self._methods[0].name
        self.convex, self.falling, self.most_solves, self.warm_starts = self._ask(
            lambda curve: (curve.convex, curve.falling, curve.most_solves, curve.warm_starts)
        )
        self._first_able = self._first
        self._mixes = not self.convex and len(self._methods) > 1 and self._methods[0] is not BRIEF_HIGHS

    @property
    def handed_over(self) -> bool:
        return self._first != self._first_able

    def run(self, search: CapacitySearch) -> Point | None:
        """The point that the search finds, unchecked: only its capacity may be used."""
        return search(self) if self._mixes else self._ask(search)

    def answer(
        self, search: CapacitySearch, idle: Callable[[], Dispatch] | None = None
    ) -> tuple[Point, Dispatch] | None:
        """The point that the search finds, at the cost of its checked dispatch.

        `idle` gives how the site runs at 0 kWh, if that is known. It spares a solve.
        """

        def checked(curve: CostCurve) -> tuple[Point, Dispatch] | None:
            if (point := search(curve)) is None:
                return None
            if idle and not point.capacity_kwh and (billed := self._billed(point, unused := idle())):
                return billed, unused
            dispatch = curve.dispatch(point.capacity_kwh)
            if curve is not self:
                self._check(dispatch)
            if (billed := self._billed(point, dispatch, within_gap=point.final)) is None:
                cost = operating_cost(self._task.problem, dispatch)
                raise ViolationError(f"A solver gave a cost of {point.cost:.9g} for a bill of {cost:.9g}.")
            return billed, dispatch

        if not self._mixes:
            return self._ask(checked)
        while True:
            try:
                return checked(self)
            except ViolationError:
                if self._asked == len(self._methods) - 1:
                    raise
                self._first = self._asked + 1

    def at(self, capacity_kwh: float) -> Point:
        return self._comparable(self._ask(lambda curve: curve.at(capacity_kwh)))

    def least(self) -> Point:
        return self._comparable(self._ask(lambda curve: curve.least()))

    def dispatch(self, capacity_kwh: float) -> Dispatch:
        if self._mixes:  # Points from the method at fault may have steered a search, so that must hear of it.
            return self._check(self._ask(lambda curve: curve.dispatch(capacity_kwh)))
        return self._ask(lambda curve: self._check(curve.dispatch(capacity_kwh)))

    def cheapest(self, capital_per_kwh: float, step_kwh: float) -> Point | None:
        point = self._ask(lambda curve: curve.cheapest(capital_per_kwh, step_kwh))
        return point and self._comparable(point)

    def smallest_within(self, ceiling: float, step_kwh: float) -> Point | None:
        point = self._ask(lambda curve: curve.smallest_within(ceiling, step_kwh))
        return point and self._comparable(point)

    def lower_bound(self, low_kwh: float, high_kwh: float) -> float:
        return self._ask(lambda curve: curve.lower_bound(low_kwh, high_kwh))

    def breach(self, capacity_kwh: float) -> str | None:
        return self._ask(lambda curve: curve.breach(capacity_kwh))

    def _check(self, dispatch: Dispatch) -> Dispatch:
        problem = self._task.problem
        for limit, step, excess, unit in violations(problem, dispatch):
            when = problem.site.step_label(step)
            raise ViolationError(f"A solver's dispatch passes {limit} by {excess:.4g} {unit} at {when}.")
        return dispatch

    def _billed(self, point: Point, dispatch: Dispatch, *, within_gap: bool = False) -> Point | None:
        """The point with the figures of this dispatch; None if they are not the same point.

        A point that is right only `within_gap` may cost less than its dispatch. Its gap then widens.
        """
        problem = self._task.problem
        cost = operating_cost(problem, dispatch)
        if not math.isfinite(excess := cost - point.cost):
            return None
        if abs(excess) > _SAME_COST * max(problem.stats.typical_cost, abs(cost)):
            if not within_gap:
                return None
            point = point._replace(gap=max(point.gap + excess, 0.0))
        return point._replace(cost=cost, discharged_kwh=discharged_kwh(problem, dispatch))

    def _comparable(self, point: Point) -> Point:
        """Solvers break ties by different penalties, so points that may come from several carry none."""
        return point._replace(tie_break=0.0) if len(self._methods) > 1 else point

    def _ask(self, question: Callable[[CostCurve], _Result]) -> _Result:
        link, last = self._first, len(self._methods) - 1
        while True:
            began_s, curve, self._asked = solver_time_s(), self._curves.get(link), link
            try:
                if curve is None:
                    share = 1.0 if link == last else 0.5
                    curve = self._curves[link] = self._methods[link].curve(self._task, share * self._left_s)
                return question(curve)
            except UncertifiedError:
                if link == last:
                    raise
                link += 1
                if curve is None or curve.convex or not self._mixes:
                    self._first = link
            finally:
                self._left_s -= solver_time_s() - began_s
                self.solves = sum(curve.solves for curve in self._curves.values())
                if self._curves:
                    self.solver = self._curves[max(self._curves)].solver
