"""The cost curve of a bill that is not convex. Every point is an exact bill, with a proved gap."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from jobs.dispatch.clock import solver_time_s
from jobs.dispatch.curve import CostCurve, Point, SolverError, lattice_kwh
from jobs.dispatch.lp.formulation import Formulation
from jobs.dispatch.monthly.relaxation import Relaxation
from jobs.dispatch.monthly.search import BillSearch, Incumbent
from jobs.dispatch.monthly.summary import MonthlySummary
from jobs.dispatch.no_battery import gross_bill
from jobs.model.battery import Dispatch
from jobs.model.operation import discharged_kwh, operating_cost
from jobs.model.problem import Problem

_LEAST_PRICE = 1e-7
"""As a share of a typical bill for a typical size. A free capacity costs this, so the least is chosen."""
_FINEST_LATTICE = 1e-4
"""In the solver's units."""
_MOST_SHRINKS = 8


class _ByMonth(Formulation):
    """With the rows of the months, even if the bill has no terms for them."""

    def __init__(self, problem: Problem) -> None:
        prices = problem.site.prices
        super().__init__(
            problem if prices.months else problem.with_prices(replace(prices, months=prices.billing_months))
        )

    def _has_monthly_terms(self) -> bool:
        return True

    def _is_metered(self) -> bool:
        return True


class MonthlyCurve(CostCurve):
    """An answer comes from solving its capacity afresh, so that a stored row gets the same dispatch again.

    That solve and the search for the capacity each get half of the allowed gap.
    """

    solver = "monthly"

    def __init__(self, problem: Problem, max_gap: float, time_limit_s: float) -> None:
        self._model = model = _ByMonth(problem)
        self._summary = MonthlySummary(Relaxation(model))
        self._gap, self._left_s = max_gap * gross_bill(problem.site, problem.connection), time_limit_s
        self._least_price = _LEAST_PRICE * problem.stats.typical_cost / model.unit_kw
        self.falling = problem.falling
        self._solved: dict[tuple[float, float], tuple[Point, Dispatch | None]] = {}
        self._least: tuple[Point, Incumbent] | None = None

    def at(self, capacity_kwh: float) -> Point:
        return self._solved_at(capacity_kwh)[0]

    def dispatch(self, capacity_kwh: float) -> Dispatch:
        known = next((known for kwh, known in self._solved if kwh == capacity_kwh), -math.inf)
        if (dispatch := self._solved_at(capacity_kwh, known)[1]) is None:
            raise SolverError(f"A battery of {capacity_kwh:g} kWh cannot hold the limits.")
        return dispatch

    def least(self) -> Point:
        if self._least is None:
            with self._search(self._least_price) as search:
                lower = _run(search, 0.0, math.inf)
            if search.best is None:
                return Point(math.inf, math.inf)
            capacity_kwh = search.capacity_kwh(search.best)
            point = self._point(capacity_kwh, search.best.dispatch, lower - self._least_price * capacity_kwh)
            self._least = point, search.best
        return self._least[0]

    def cheapest(self, capital_per_kwh: float, step_kwh: float) -> Point:
        """A step that costs little beside the gap is rounded to. A coarser one is branched on."""
        price = max(capital_per_kwh, self._least_price)
        coarse = 4 * price * step_kwh > self._gap and step_kwh > _FINEST_LATTICE * self._model.unit_kw
        with self._search(price, step_kwh * coarse) as search:
            lower = _run(search, 0.0, math.inf)
        if search.best is None:
            return Point(math.inf, math.inf)
        left = search.best.total * self._model.unit_cost - lower
        steps, found = search.capacity_kwh(search.best) / step_kwh, []
        for index in dict.fromkeys([round(steps), math.ceil(steps - 1e-6), math.floor(steps + 1e-6)]):
            capacity_kwh = lattice_kwh(index, step_kwh)
            point = self._solved_at(capacity_kwh, lower - price * capacity_kwh)[0]
            found.append((point.objective + price * point.capacity_kwh - lower, point))
            if search.relaxation.long and found[-1][0] <= max(self._gap, 1.1 * left):
                break
        gap, point = min(found)
        return point._replace(gap=max(gap, 0.0))

    def smallest_within(self, ceiling: float, step_kwh: float) -> Point:
        """Shrink a battery within the ceiling, until no smaller one is proved to beat it by the gap."""
        least = self.least()
        assert self._least
        solution, least_gap = self._least[1], least.gap
        with self._search(0.0) as search:
            for _ in range(_MOST_SHRINKS):
                solution = search.shrunk(solution, ceiling)
                index = math.ceil(search.capacity_kwh(solution) / step_kwh - 1e-6)
                lower = search.run(0.0, (index - 1) * step_kwh, ceiling) if index else ceiling
                if not index or search.best is None:
                    break
                solution = search.best
        point = self.at(lattice_kwh(index, step_kwh))
        return point._replace(gap=max(point.gap, least_gap, ceiling - lower))

    def lower_bound(self, low_kwh: float, high_kwh: float) -> float:
        with self._search(0.0) as search:
            return search.run(low_kwh, high_kwh)

    def _solved_at(self, capacity_kwh: float, known: float = -math.inf) -> tuple[Point, Dispatch | None]:
        """A `known` lower bound spares the proof. The dispatch is the same with any, but not the gap."""
        if (capacity_kwh, known) not in self._solved:
            with self._search(0.0) as search:
                lower = _run(search, capacity_kwh, capacity_kwh, known)
            dispatch = search.best and search.best.dispatch
            point = self._point(capacity_kwh, dispatch, lower) if dispatch else Point(capacity_kwh, math.inf)
            self._solved = dict(list(self._solved.items())[-2:]) | {(capacity_kwh, known): (point, dispatch)}
        return self._solved[capacity_kwh, known]

    @contextmanager
    def _search(self, capital_per_kwh: float, step_kwh: float = 0.0) -> Iterator[BillSearch]:
        """It may use half of the time that is left, so that the answer's own solve has some."""
        began_s = solver_time_s()
        search = BillSearch(
            self._summary, capital_per_kwh, self._gap / 2, began_s + self._left_s / 2, step_kwh
        )
        try:
            yield search
        finally:
            self._left_s -= solver_time_s() - began_s
            self.solves += search.solves

    def _point(self, capacity_kwh: float, dispatch: Dispatch, lower: float) -> Point:
        problem = self._model.problem
        cost, discharged = operating_cost(problem, dispatch), discharged_kwh(problem, dispatch)
        tie_break = self._model.tie_break_per_kwh * discharged
        gap = max(cost + tie_break - lower, 0.0)
        return Point(capacity_kwh, cost, discharged, math.nan, tie_break, gap, final=True)


def _run(search: BillSearch, low_kwh: float, high_kwh: float, known: float = -math.inf) -> float:
    """`BillSearch.run`, which must find a solution or prove that there is none."""
    if (lower := search.run(low_kwh, high_kwh, known=known)) < math.inf and search.best is None:
        raise SolverError(
            "The search over the bill's monthly choices found no dispatch that holds the limits."
        )
    return lower
