"""The cost curve of a bill that is not convex. Every point is an exact bill, with a proved gap."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from grids.parameters import Parameters
from jobs.dispatch.curve import CostCurve, Point, SolverError
from jobs.dispatch.lp.problem import Problem
from jobs.dispatch.monthly.search import Search, Solution
from jobs.dispatch.no_battery import gross_bill
from jobs.model.battery import Dispatch
from jobs.model.bill import bill
from jobs.model.site import Site, site_statistics

_LEAST_PRICE = 1e-7
"""As a share of a typical bill for a typical size. A free capacity costs this, so the least is chosen."""
_FINEST_LATTICE = 1e-4
"""In the solver's units."""
_MOST_SHRINKS = 8


class _ByMonth(Problem):
    """With the rows of the months, even if the bill has no terms for them."""

    def __init__(self, site: Site, params: Parameters) -> None:
        prices = site.prices
        super().__init__(
            site if prices.months else replace(site, prices=replace(prices, months=prices.billing_months)),
            params,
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

    def __init__(self, site: Site, params: Parameters, max_gap: float, time_limit_s: float) -> None:
        self._problem = problem = _ByMonth(site, params)
        self._gap, self._left_s = max_gap * gross_bill(site, params), time_limit_s
        self._least_price = _LEAST_PRICE * site_statistics(site).typical_cost / problem.unit_kw
        self.falling = problem.falling
        self._solved: dict[float, tuple[Point, Dispatch | None]] = {}
        self._least: tuple[Point, Solution] | None = None

    def at(self, capacity_kwh: float) -> Point:
        return self._solved_at(capacity_kwh)[0]

    def dispatch(self, capacity_kwh: float) -> Dispatch:
        if (dispatch := self._solved_at(capacity_kwh)[1]) is None:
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
        coarse = 4 * price * step_kwh > self._gap and step_kwh > _FINEST_LATTICE * self._problem.unit_kw
        with self._search(price, step_kwh * coarse) as search:
            lower = _run(search, 0.0, math.inf)
        if search.best is None:
            return Point(math.inf, math.inf)
        left = search.best.total * self._problem.unit_cost - lower
        steps, found = search.capacity_kwh(search.best) / step_kwh, []
        for index in dict.fromkeys([round(steps), math.ceil(steps - 1e-6), math.floor(steps + 1e-6)]):
            point = self.at(_multiple(index, step_kwh))
            found.append((point.level + price * point.capacity_kwh - lower, point))
            if search.relaxation.long and found[-1][0] <= max(self._gap, 1.1 * left):
                break
        gap, point = min(found)
        return point._replace(gap=max(gap, math.ulp(0)))

    def smallest_within(self, ceiling: float, step_kwh: float) -> Point:
        """Shrink a battery within the ceiling, until no smaller one is proved to beat it by the gap."""
        least = self.least()
        assert self._least
        solution, doubt = self._least[1], least.gap
        with self._search(0.0) as search:
            for _ in range(_MOST_SHRINKS):
                solution = search.shrunk(solution, ceiling)
                index = math.ceil(search.capacity_kwh(solution) / step_kwh - 1e-6)
                lower = search.run(0.0, (index - 1) * step_kwh, ceiling) if index else ceiling
                if not index or search.best is None:
                    break
                solution = search.best
        point = self.at(_multiple(index, step_kwh))
        return point._replace(gap=max(point.gap, doubt, ceiling - lower))

    def lower_bound(self, low_kwh: float, high_kwh: float) -> float:
        with self._search(0.0) as search:
            return search.run(low_kwh, high_kwh)

    def _solved_at(self, capacity_kwh: float) -> tuple[Point, Dispatch | None]:
        if capacity_kwh not in self._solved:
            with self._search(0.0) as search:
                lower = _run(search, capacity_kwh, capacity_kwh)
            dispatch = search.best and search.best.dispatch
            point = self._point(capacity_kwh, dispatch, lower) if dispatch else Point(capacity_kwh, math.inf)
            self._solved = dict(list(self._solved.items())[-2:]) | {capacity_kwh: (point, dispatch)}
        return self._solved[capacity_kwh]

    @contextmanager
    def _search(self, capital_per_kwh: float, step_kwh: float = 0.0) -> Iterator[Search]:
        """It may use half of the time that is left, so that the answer's own solve has some."""
        began_s = time.perf_counter()
        search = Search(self._problem, capital_per_kwh, self._gap / 2, began_s + self._left_s / 2, step_kwh)
        try:
            yield search
        finally:
            self._left_s -= time.perf_counter() - began_s
            self.solves += search.solves

    def _point(self, capacity_kwh: float, dispatch: Dispatch, lower: float) -> Point:
        """The gap is never quite 0, which tells the searches that the point is final."""
        problem = self._problem
        cost = bill(problem.site, problem.params, dispatch).total
        discharged_kwh = float(dispatch.discharge_kw.sum()) * problem.site.step_h
        tie_break = problem.tie_break_per_kwh * discharged_kwh
        gap = max(cost + tie_break - lower, math.ulp(0))
        return Point(capacity_kwh, cost, discharged_kwh, math.nan, tie_break, gap)


def _run(search: Search, low_kwh: float, high_kwh: float) -> float:
    """`Search.run`, which must find a solution or prove that there is none."""
    if (lower := search.run(low_kwh, high_kwh)) < math.inf and search.best is None:
        raise SolverError(
            "The search over the bill's monthly choices found no dispatch that holds the limits."
        )
    return lower


def _multiple(index: int, step_kwh: float) -> float:
    return float(f"{index * step_kwh:.15g}")
