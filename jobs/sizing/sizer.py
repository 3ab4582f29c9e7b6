"""Sizes one scenario after another: screens first, then a search on the scenario's cost curve."""

import math
import time
from typing import NamedTuple

from grids.columns import Answer, Status
from grids.parameters import Parameters
from grids.search import Search
from jobs.dispatch.choice import Chain, dispatchers_for
from jobs.dispatch.curve import CostCurve, Point, SolverError, Workspace
from jobs.model.battery import wear_per_kwh
from jobs.model.finance import capital_per_kwh, cash_flow
from jobs.model.site import Site
from jobs.sizing.screens import Screening, capacity_floor_kwh, paper_bounds, screen
from jobs.sizing.searches import Lattice, cheapest, critical

_COST_DIGITS = 9
_ENERGY_DIGITS = 6
_FLAT = 1e-4
"""A slope below this share of a typical price tells nothing about the next scenario."""
_TYPICAL_STORAGE_H = 6
_EXACT_STEP_H = 1e-6
"""`exact` resolves the capacity to this many hours of the site's typical power, to a power of ten."""
_OFF_CENTRE = 0.0137
"""Decimal inputs often give results exactly halfway between two roundings, where noise would decide."""
_NO_TRADE = "No trade pays for its losses and wear"


class _Outcome(NamedTuple):
    status: Status
    reason: str | None
    capacity_kwh: float = math.nan
    savings: float = math.nan
    discharged_kwh: float = math.nan
    solver: str | None = None
    solves: int = 0


_UNECONOMIC = _Outcome(
    Status.UNECONOMIC, f"{_NO_TRADE}, and the limits hold without a battery.", 0.0, 0.0, 0.0
)


class Sizer:
    """Keep one for many scenarios: it holds the compiled model and live HiGHS instances."""

    def __init__(self, search: Search, *, kernel_repays: bool = False) -> None:
        self._search, self._workspace = search, Workspace(search, kernel_repays)
        self._last_slope_per_kwh = math.nan

    def curve(self, site: Site, params: Parameters) -> Chain:
        """J for this scenario. Its solves share one `time_limit_s`, and raise `SolverError` on failure."""
        return Chain(dispatchers_for(site, params, self._workspace), site, params, self._workspace)

    def size(self, site: Site, params: Parameters) -> Answer:
        began_s = time.perf_counter()
        try:
            screening = screen(site, params)
        except SolverError as error:
            return Answer(
                status=Status.FAILED, reason=str(error), solve_seconds=time.perf_counter() - began_s
            )
        return _answer(self._outcome(site, params, screening), params, screening, began_s)

    def _outcome(self, site: Site, params: Parameters, screening: Screening) -> _Outcome:
        if screening.impossible:
            return _Outcome(Status.INFEASIBLE, screening.impossible)
        # An unproved margin is NaN, which compares as false.
        no_trade = screening.best_margin_per_kwh <= wear_per_kwh(params) * (1 + 1e-12)
        if params.goal == "fixed":
            if no_trade and not screening.need:
                return _Outcome(Status.OPTIMAL, None, params.fixed_capacity_kwh, 0.0, 0.0)
            if params.fixed_capacity_kwh < (floor_kwh := capacity_floor_kwh(screening, params)) * (1 - 1e-9):
                return _Outcome(
                    Status.INFEASIBLE, f"{_too_small(params)}: that takes at least {floor_kwh:.4g} kWh."
                )
        elif no_trade:
            if not screening.need:
                return _UNECONOMIC
            reason = f"{_NO_TRADE}, but {screening.need}"
            if self._search.above_threshold == "skip":
                return _Outcome(Status.SKIPPED, f'{reason}; above_threshold = "skip" leaves it unsolved.')
            return self._searched(site, params, screening, Status.PEAK_ONLY, f"{reason}.")
        return self._searched(site, params, screening, Status.OPTIMAL, None)

    def _searched(
        self, site: Site, params: Parameters, screening: Screening, status: Status, reason: str | None
    ) -> _Outcome:
        curve, stats = None, screening.stats
        deadline_s = time.perf_counter() + self._search.time_limit_s
        try:
            curve = self.curve(site, params)
            point = curve.run(lambda link: self._meet_goal(link, params, screening, deadline_s))
        except SolverError as error:
            self._workspace.live.clear()
            failure = _Outcome(Status.FAILED, str(error))
            return failure._replace(solver=curve.solver, solves=curve.solves) if curve else failure
        if point is None:
            reason = _too_small(params) if params.goal == "fixed" else "No battery can hold the limits"
            reason += f": {screening.need}." if screening.need else "."
            return _Outcome(Status.INFEASIBLE, reason, solver=curve.solver, solves=curve.solves)
        if point.slope_per_kwh < -_FLAT * stats.typical_per_kwh:
            self._last_slope_per_kwh = point.slope_per_kwh
        savings = _rounded(screening.cost_without_battery - point.cost, stats.typical_cost, _COST_DIGITS)
        discharged_kwh = _rounded(point.discharged_kwh, stats.typical_kw, _ENERGY_DIGITS)
        return _Outcome(
            status, reason, point.capacity_kwh, savings, discharged_kwh, curve.solver, curve.solves
        )

    def _meet_goal(
        self, curve: CostCurve, params: Parameters, screening: Screening, deadline_s: float
    ) -> Point | None:
        """The point of the curve that answers the goal; None if the limits cannot be held."""
        if params.goal == "fixed":
            point = curve.at(params.fixed_capacity_kwh)
            return point if math.isfinite(point.cost) else None
        search, stats, step_kwh = self._search, screening.stats, self._search.capacity_step_kwh
        if search.method == "exact":
            step_kwh = min(step_kwh, 10.0 ** math.floor(math.log10(3 * stats.typical_kw * _EXACT_STEP_H)))
        lattice = Lattice(
            curve, step_kwh, capacity_floor_kwh(screening, params), stats.typical_cost, deadline_s
        )
        if params.goal == "economic":
            typical_kwh = stats.typical_kw * _TYPICAL_STORAGE_H
            index = cheapest(lattice, capital_per_kwh(params, stats.horizon_h), typical_kwh)
        else:  # The last scenario's slope is a first guess: it saves solves and changes no answer.
            index = critical(
                lattice, params, search, screening.cost_without_battery, self._last_slope_per_kwh
            )
        return None if index is None else lattice.at(index)


def _rounded(value: float, typical: float, digits: int) -> float:
    """To this many digits after the leading one of `value` or `typical`. Later ones depend on past solves."""
    places = digits - math.floor(math.log10(max(abs(value), typical)))
    return round(value + _OFF_CENTRE * 10.0**-places, places) + 0.0


def _too_small(params: Parameters) -> str:
    return f"A battery of {params.fixed_capacity_kwh:g} kWh cannot hold the limits"


def _answer(outcome: _Outcome, params: Parameters, screening: Screening, began_s: float) -> Answer:
    stats, baseline, aging = screening.stats, screening.cost_without_battery, params.aging_coefficient
    capacity_kwh, savings = outcome.capacity_kwh, outcome.savings
    bounds, money = (
        paper_bounds(stats, params, baseline),
        cash_flow(params, stats.horizon_h, capacity_kwh, savings),
    )
    return Answer(
        status=outcome.status,
        reason=outcome.reason,
        capacity_kwh=capacity_kwh,
        power_kw=capacity_kwh / params.charge_time_h,
        cost=baseline - savings,
        cost_without_battery=baseline,
        savings=savings,
        savings_fraction=savings / baseline if baseline > 1e-12 * stats.typical_cost else math.nan,
        capacity_loss_kwh=aging * outcome.discharged_kwh,
        k_threshold_per_kwh=bounds.k_threshold_per_kwh,
        k_break_even_per_kwh=screening.best_margin_per_kwh / aging if aging else math.nan,
        lower_bound_kwh=bounds.lower_bound_kwh,
        upper_bound_kwh=bounds.upper_bound_kwh,
        cost_lower_bound=bounds.cost_lower_bound,
        capital_cost=money.capital_cost,
        total_cost=baseline - savings + money.capital_cost,
        npv=money.npv,
        payback_years=money.payback_years,
        solver=outcome.solver,
        solves=outcome.solves,
        solve_seconds=time.perf_counter() - began_s,
    )
