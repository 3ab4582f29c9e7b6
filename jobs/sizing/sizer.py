"""Sizes one scenario after another: screens first, then a search on the scenario's cost curve."""

import math
import time
from typing import NamedTuple

from grids.columns import Answer
from grids.parameters import Parameters
from grids.search import Search
from jobs.dispatch.choice import choose_curve
from jobs.dispatch.curve import CostCurve, SolverError
from jobs.dispatch.lp.instances import Instances
from jobs.model.battery import wear_per_kwh
from jobs.model.finance import appraisal
from jobs.model.site import Site
from jobs.sizing.bounds import paper_bounds
from jobs.sizing.goals import meet_goal
from jobs.sizing.rounding import settled
from jobs.sizing.screens import Screening, capacity_floor_kwh, screen

_COST_DIGITS = 9
_ENERGY_DIGITS = 6
_FLAT = 1e-4
"""A slope below this share of a typical price tells nothing about the next scenario."""
_NO_TRADE = "No trade pays for its losses and wear"


class _Outcome(NamedTuple):
    status: str
    reason: str | None
    capacity_kwh: float = math.nan
    savings: float = math.nan
    discharged_kwh: float = math.nan
    solver: str | None = None
    solves: int = 0


_UNECONOMIC = _Outcome("uneconomic", f"{_NO_TRADE}, and the limits hold without a battery.", 0.0, 0.0, 0.0)


class Sizer:
    """Keep one for many scenarios: it holds the compiled model and live HiGHS instances."""

    def __init__(self, search: Search, *, kernel_repays: bool = False) -> None:
        self._search, self._kernel_repays = search, kernel_repays
        self._instances = Instances()
        self._last_slope_per_kwh = math.nan

    def curve(self, site: Site, params: Parameters) -> CostCurve:
        """J for this scenario. Its solves share one `time_limit_s`, and raise `SolverError` on failure."""
        return choose_curve(site, params, self._search, self._instances, kernel_repays=self._kernel_repays)

    def size(self, site: Site, params: Parameters) -> Answer:
        began_s = time.perf_counter()
        try:
            screening = screen(site, params)
        except SolverError as error:
            return Answer("failed", str(error), solve_seconds=time.perf_counter() - began_s)
        return _answer(self._outcome(site, params, screening), params, screening, began_s)

    def _outcome(self, site: Site, params: Parameters, screening: Screening) -> _Outcome:
        if screening.impossible:
            return _Outcome("infeasible", screening.impossible)
        # An unproved margin is NaN, which compares as false.
        no_trade = screening.best_margin_per_kwh <= wear_per_kwh(params) * (1 + 1e-12)
        if params.goal == "fixed":
            if no_trade and not screening.need:
                return _Outcome("optimal", None, params.fixed_capacity_kwh, 0.0, 0.0)
            if params.fixed_capacity_kwh < (floor_kwh := capacity_floor_kwh(screening, params)) * (1 - 1e-9):
                return _Outcome(
                    "infeasible", f"{_too_small(params)}: that takes at least {floor_kwh:.4g} kWh."
                )
        elif no_trade:
            if not screening.need:
                return _UNECONOMIC
            reason = f"{_NO_TRADE}, but {screening.need}"
            if self._search.above_threshold == "skip":
                return _Outcome("skipped", f'{reason}; above_threshold = "skip" leaves it unsolved.')
            return self._searched(site, params, screening, "peak_only", f"{reason}.")
        return self._searched(site, params, screening, "optimal", None)

    def _searched(
        self, site: Site, params: Parameters, screening: Screening, status: str, reason: str | None
    ) -> _Outcome:
        curve, stats = None, screening.stats
        try:
            curve = self.curve(site, params)
            point = meet_goal(curve, params, self._search, screening, self._last_slope_per_kwh)
        except SolverError as error:
            self._instances.clear()
            failure = _Outcome("failed", str(error))
            return failure._replace(solver=curve.solver, solves=curve.solves) if curve else failure
        if point is None:
            reason = _too_small(params) if params.goal == "fixed" else "No battery can hold the limits"
            reason += f": {screening.need}." if screening.need else "."
            return _Outcome("infeasible", reason, solver=curve.solver, solves=curve.solves)
        if point.slope_per_kwh < -_FLAT * stats.typical_per_kwh:
            self._last_slope_per_kwh = point.slope_per_kwh
        savings = settled(screening.cost_without_battery - point.cost, stats.typical_cost, _COST_DIGITS)
        discharged_kwh = settled(point.discharged_kwh, stats.typical_kw, _ENERGY_DIGITS)
        return _Outcome(
            status, reason, point.capacity_kwh, savings, discharged_kwh, curve.solver, curve.solves
        )


def _too_small(params: Parameters) -> str:
    return f"A battery of {params.fixed_capacity_kwh:g} kWh cannot hold the limits"


def _answer(outcome: _Outcome, params: Parameters, screening: Screening, began_s: float) -> Answer:
    status, reason, capacity_kwh, savings, discharged_kwh, solver, solves = outcome
    stats, cost_without_battery, aging = (
        screening.stats,
        screening.cost_without_battery,
        params.aging_coefficient,
    )
    threshold_per_kwh, lower_kwh, upper_kwh, cost_bound = paper_bounds(stats, params, cost_without_battery)
    capital_cost, npv, payback_years = appraisal(params, stats.horizon_h, capacity_kwh, savings)
    cost = cost_without_battery - savings
    return Answer(
        status,
        reason,
        capacity_kwh,
        capacity_kwh / params.charge_time_h,
        cost,
        cost_without_battery,
        savings,
        savings / cost_without_battery if cost_without_battery > 1e-12 * stats.typical_cost else math.nan,
        aging * discharged_kwh,
        threshold_per_kwh,
        screening.best_margin_per_kwh / aging if aging else math.nan,
        lower_kwh,
        upper_kwh,
        cost_bound,
        capital_cost,
        cost + capital_cost,
        npv,
        payback_years,
        solver,
        solves,
        time.perf_counter() - began_s,
    )
