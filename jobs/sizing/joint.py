"""Chooses the power rating and the array together with the capacity. docs/model.md explains the method.

A linear programme proposes the sizes and bounds the total cost from below. The answer is that of the
ordinary scenario with the proposed power and array, so its cost is the bill of a real dispatch.
"""

import heapq
import math
import time
from collections.abc import Callable, Iterator

from grids.columns import Answer, Status
from grids.parameters import Parameters
from jobs.dispatch.clock import solver_time_s
from jobs.dispatch.curve import SolverError, TimeLimitError, Workspace
from jobs.dispatch.joint import Box, Costs, DesignBound, Linear, bound_designs
from jobs.dispatch.no_battery import gross_bill
from jobs.model.design import as_chosen, with_array
from jobs.model.finance import battery_price, capital_cost
from jobs.model.problem import Problem
from jobs.model.site import Site, site_statistics

_DIGITS = 6
"""A power or an array is rounded this many digits after the leading one of a typical size."""
_MOST_PROGRAMMES = 40
_NOISE = 1e-6
"""Of a typical bill."""
_TRIAL_EVERY = 4
"""Where a design is slow to solve, only every so many of the proposed ones are."""


def size_jointly(
    site: Site, params: Parameters, workspace: Workspace, size: Callable[[Site, Parameters], Answer]
) -> Answer:
    """The answer for `optimize_power` and `optimize_pv`. `size` answers a scenario with neither."""
    began_s = time.perf_counter()
    search = _DesignSearch(site, params, workspace, size)
    try:
        answer = search.run()
    except SolverError as error:
        answer = Answer(Status.FAILED, str(error))
    return answer._replace(solves=search.solves, solve_seconds=time.perf_counter() - began_s)


class _DesignSearch:
    """Branch and bound over boxes of sizes. A convex problem takes one box, and one more for no battery."""

    def __init__(
        self, site: Site, params: Parameters, workspace: Workspace, size: Callable[[Site, Parameters], Answer]
    ) -> None:
        self._site, self._params, self._workspace, self._size = site, params, workspace, size
        self._stats, self._costs = site_statistics(site), _costs(site, params)
        self._deadline_s = solver_time_s() + workspace.search.time_limit_s
        self._answers: dict[tuple[float, float], Answer] = {}
        self._open: list[tuple[DesignBound, Box]] = []
        self._programmes = 0

    @property
    def solves(self) -> int:
        return self._programmes + sum(answer.solves for answer in self._answers.values())

    def run(self) -> Answer:
        site, params, search, costs = self._site, self._params, self._workspace.search, self._costs
        whole = Box(0.0 if params.optimize_pv and site.pv_kwp else 1.0, 1.0)
        self._add(whole)
        if params.standby_kw or costs.battery.fixed > _NOISE * self._stats.typical_cost:
            self._add(whole._replace(high_kw=0.0))
        # The programme's capacity is not a multiple of the step.
        rounding = costs.battery.per_kwh * search.capacity_step_kwh + _NOISE * self._stats.typical_cost
        bare = with_array(site, 0.0) if params.optimize_pv else site
        allowed, closed, rounds = max(search.max_gap * gross_bill(bare, params), rounding), [], 0
        while self._open and self._open[0][0].total < self._least_total():
            bound, box = heapq.heappop(self._open)
            exact = not (bound.chords or bound.relaxed)
            spent = self._programmes >= _MOST_PROGRAMMES or solver_time_s() > self._deadline_s
            if not bound.relaxed or rounds % _TRIAL_EVERY == 0 or spent:
                self._try(bound, box)
            rounds += 1
            near = self._least_total() - bound.total <= (rounding if exact else allowed)
            if near or spent or exact or not self._split(bound, box):
                closed.append((bound, exact and near))
                if spent or (near and not exact):
                    break
        if not closed and not self._open:  # No design holds the limits. The largest one says why.
            largest = self._solved(1e3 * self._stats.typical_kw, site.pv_kwp)
            if math.isfinite(largest.total_cost):
                raise SolverError("No bound on the designs was found. Make the sizes axes instead.")
            return largest
        if math.isinf(least_total := self._least_total()):
            if failure := next((a for a in self._answers.values() if a.status != Status.INFEASIBLE), None):
                return failure
            raise SolverError("No design was found that holds the limits. Make pv_kwp an axis instead.")
        best = next(answer for answer in self._answers.values() if answer.total_cost == least_total)
        unproved = [bound for bound, proved in closed if not proved] + [bound for bound, _ in self._open]
        gap = least_total - min((bound.total for bound in unproved), default=math.inf)
        gap = float(f"{gap:.6g}") if gap > _NOISE * self._stats.typical_cost else 0.0
        solver = (closed or self._open)[0][0].solver
        return best._replace(optimality_gap=max(gap, best.optimality_gap), solver=solver)

    def _least_total(self) -> float:
        totals = (answer.total_cost for answer in self._answers.values())
        return min(filter(math.isfinite, totals), default=math.inf)

    def _add(self, box: Box, floor: float = -math.inf) -> None:
        """`floor` is the bound of a box that contains this one."""
        site, params, costs = self._site, self._params, self._costs
        if not box.high_kw:
            params, costs = params._replace(standby_kw=0.0), costs._replace(battery=Linear(), price=Linear())
        problem, sized = Problem.of(site, params), params.optimize_power
        self._programmes += 1
        if bound := bound_designs(problem, self._workspace, costs, box, self._deadline_s, sized_power=sized):
            heapq.heappush(self._open, (bound._replace(total=max(bound.total, floor)), box))

    def _split(self, bound: DesignBound, box: Box) -> bool:
        """Cut the relatively wider side near the optimum, since the programme is exact at a box's corners."""
        shares = (box.high_share - box.low_share) / max(bound.pv_share, 0.1) * bound.chords
        sized = bound.relaxed and box.high_kw and math.isinf(self._params.fixed_power_kw)
        scale_kw = max(bound.power_kw, self._stats.typical_kw)
        powers = (min(box.high_kw, self._params.inverter_kw) - box.low_kw) / scale_kw if sized else 0.0
        if max(shares, powers) < 1e-4:
            return False
        if shares >= powers:
            cut = _inside(bound.pv_share, box.low_share, box.high_share)
            parts = box._replace(high_share=cut), box._replace(low_share=cut)
        else:
            cut = _inside(bound.power_kw, box.low_kw, min(box.high_kw, box.low_kw + 3 * scale_kw))
            parts = box._replace(high_kw=cut), box._replace(low_kw=cut)
        try:
            for part in parts:
                self._add(part, bound.total)
        except TimeLimitError:
            return False
        return True

    def _try(self, bound: DesignBound, box: Box) -> None:
        for power_kw, pv_kwp in self._roundings(bound):
            if self._solved(power_kw if box.high_kw else 0.0, pv_kwp).status != Status.INFEASIBLE:
                return

    def _roundings(self, bound: DesignBound) -> Iterator[tuple[float, float]]:
        """The nearest round sizes first. Where a limit decides them, they may just miss it."""
        params, most_kwp = self._params, self._site.pv_kwp
        for more_kw, more_kwp in ((0, 0), (100, 1), (100, -1)):
            power_kw, pv_kwp = math.inf, most_kwp
            if params.optimize_power:
                power_kw = _rounded(bound.power_kw, self._stats.typical_kw, more_kw)
            if params.optimize_pv and most_kwp:
                pv_kwp = min(max(_rounded(bound.pv_share * most_kwp, most_kwp, more_kwp), 0.0), most_kwp)
            yield min(power_kw, params.inverter_kw), pv_kwp

    def _solved(self, power_kw: float, pv_kwp: float) -> Answer:
        """With no power it is the site without a battery. A size that is not chosen is ignored."""
        if (power_kw, pv_kwp) not in self._answers:
            site, params = as_chosen(self._site, self._params, power_kw or math.nan, pv_kwp)
            params = params._replace(optimize_power=False, optimize_pv=False)
            if not power_kw:
                params = params._replace(goal="fixed", fixed_capacity_kwh=0.0)
            self._answers[power_kw, pv_kwp] = self._size(site, params)
        return self._answers[power_kw, pv_kwp]


def _costs(site: Site, params: Parameters) -> Costs:
    """Read off the one cash flow, which without the rebate is linear in the sizes above 0 kWh."""
    horizon_h, unaided = site_statistics(site).horizon_h, params._replace(rebate=0.0)

    def linear(amount: Callable[[Parameters, float], float]) -> Linear:
        one, more_kwh, more_kw = (
            amount(as_chosen(site, unaided, kw, math.nan)[1], kwh) for kwh, kw in ((1, 1), (2, 1), (1, 2))
        )
        return Linear(max(3 * one - more_kwh - more_kw, 0.0), more_kwh - one, more_kw - one)

    bought = unaided._replace(capex_fixed=1.0)
    return Costs(
        battery=linear(lambda chosen, kwh: capital_cost(chosen, horizon_h, kwh)),
        pv=capital_cost(params, horizon_h, 0.0, 0.0 if math.isnan(site.pv_kwp) else site.pv_kwp),
        price=linear(battery_price),
        rebate=params.rebate,
        per_rebate=capital_cost(bought, horizon_h, 1)
        - capital_cost(bought._replace(rebate=1.0), horizon_h, 1),
    )


def _inside(value: float, low: float, high: float) -> float:
    return min(max(value, 0.8 * low + 0.2 * high), 0.2 * low + 0.8 * high)


def _rounded(value: float, typical: float, more: int) -> float:
    """With `more` added in the last place."""
    places = _DIGITS - math.floor(math.log10(typical))
    return round(value + more * 10.0**-places, places)
