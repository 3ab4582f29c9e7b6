"""The cost curve of a convex scenario, from PIQP. Every point carries a checked certificate.

A point's cost is the exact bill of its dispatch, and the duals bound the optimum from below. Where the two
differ by more than `_TOLERANCE`, the curve raises `UncertifiedError` and the scenario passes to HiGHS.
"""

import math
from functools import cached_property

import numpy as np
from scipy import sparse

from grids.arrays import FloatArray
from jobs.dispatch.clock import solver_time_s
from jobs.dispatch.curve import CostCurve, Point, SolverError, UncertifiedError, lattice_kwh
from jobs.dispatch.features import ANY_SIZE, Goal
from jobs.dispatch.lp.compiler import Programme
from jobs.dispatch.lp.formulation import Formulation, Values
from jobs.dispatch.lp.interior import LinearProgramme, Optimum, solve_interior
from jobs.model.battery import Dispatch
from jobs.model.operation import discharged_kwh, operating_cost

_TOLERANCE = 1e-8
"""Of a typical bill, or of the cost if that is larger."""
_SAME_TOTAL = 5e-8
"""As `_TOLERANCE`: a multiple of the step that is this near the least total spares a solve of the other."""
_SAME_CAPACITY = 1e-7
"""Relative."""
_KEPT_POINTS = 4
_THIN = 1e-5
"""Of a typical bill."""
_FLAT = 1e-3
"""Of a typical price, for each kWh of capacity."""


class PiqpCurve(CostCurve):
    solver, convex = "piqp", True

    def __init__(self, model: Formulation, time_limit_s: float, goal: Goal = ANY_SIZE) -> None:
        self._problem, self._goal = model.problem, goal
        self._model, self._programme = model, Programme(model.shape)
        self._lp = LinearProgramme.of(self._programme, model.data(math.inf))
        self._capacity = self._programme.columns["capacity"].start
        self._left_s, self._typical_cost = time_limit_s, model.problem.stats.typical_cost
        self._solved: dict[float, tuple[Point, Dispatch | None]] = {}
        self.falling = model.problem.falling
        self._spare_bounds()

    def at(self, capacity_kwh: float) -> Point:
        return self._solved_at(capacity_kwh)[0]

    def dispatch(self, capacity_kwh: float) -> Dispatch:
        if (dispatch := self._solved_at(capacity_kwh)[1]) is None:
            raise SolverError(f"A battery of {capacity_kwh:g} kWh cannot hold the limits.")
        return dispatch

    def least(self) -> Point:
        return self._least

    @cached_property
    def _least(self) -> Point:
        """With a free capacity the optima run to infinity, so it solves for an endless battery instead."""
        lp, battery, columns = self._lp.copy(), self._problem.battery, self._programme.columns
        leaks = battery.retention < 1
        if battery.final_soc != battery.initial_soc or (leaks and battery.initial_soc > battery.min_soc):
            optimum = self._solve(lp)
            return self._point(optimum, self._capacity_kwh(optimum))[0]
        # The states then count from their values at the start, and limits that grow with capacity go.
        lp.upper[self._capacity] = 0.0
        lp.row_upper[self._programme.rows["rate"]] = math.inf
        lp.lower[columns["available"]] = -math.inf if battery.initial_soc > battery.min_soc else 0.0
        lp.lower[columns["headroom"]] = -math.inf if battery.initial_soc < battery.max_soc else 0.0
        # Where only a share of the best savings is wanted, their last digits move no size.
        point, dispatch = self._point(
            self._solve(lp), 0.0, _TOLERANCE * (10 if self._goal.savings_share < 1 else 1)
        )
        return point._replace(capacity_kwh=self._needed_kwh(dispatch) * (1 + 1e-9), slope_per_kwh=0.0)

    def cheapest(self, capital_per_kwh: float, step_kwh: float) -> Point | None:
        """The best capacity, then the multiple of the step nearest to it, and if need be the other one."""
        if capital_per_kwh <= 0:
            least = self.least()
            tied = _TOLERANCE / 10 * max(self._typical_cost, abs(least.cost))
            point = self._capped(least.objective + least.gap + tied, step_kwh)
            if math.isnan(point.cost):
                raise UncertifiedError('PIQP cannot tell tied capacities apart. Use solver = "auto".')
            return point
        # Slightly dearer, so that of tied capacities it takes the smallest.
        objective, values = self.optimum(math.inf, capital_per_kwh * (1 + _SAME_CAPACITY))
        best_kwh = max(float(values("capacity")[0]), 0.0) * self._model.unit_kw
        least_total = objective + capital_per_kwh * best_kwh
        below, found = math.floor(best_kwh / step_kwh), []
        for index in sorted((below, below + 1), key=lambda index: abs(index * step_kwh - best_kwh)):
            capacity_kwh = lattice_kwh(index, step_kwh)
            if capacity_kwh < best_kwh and self._too_small(capacity_kwh):
                continue
            point = self.at(capacity_kwh)
            found.append((total := point.objective + capital_per_kwh * capacity_kwh, point))
            if total - least_total <= _SAME_TOTAL * max(self._typical_cost, abs(least_total)):
                break
        return min(found)[1]

    def smallest_within(self, ceiling: float, step_kwh: float) -> Point | None:
        """Just above J*, a row for the cost leaves no interior. It then guesses with almost free capacity."""
        try:
            if ceiling - self.least().objective > _THIN * self._typical_cost:
                return self._capped(ceiling, step_kwh)
            _, values = self.optimum(math.inf, _FLAT * self._problem.stats.typical_per_kwh)
        except UncertifiedError:
            return None
        return Point(float(values("capacity")[0]) * self._model.unit_kw - 2 * step_kwh, math.nan)

    def _capped(self, ceiling: float, step_kwh: float) -> Point:
        """The least capacity with the cost as one more row, then the multiple of the step above it."""
        lp, scale = self._lp, 1 / (np.abs(self._lp.cost).max() or 1.0)
        capped = lp._replace(
            matrix=sparse.vstack([lp.matrix, sparse.csc_matrix(lp.cost * scale)], format="csc"),
            row_lower=np.append(lp.row_lower, -math.inf),
            row_upper=np.append(lp.row_upper, (ceiling / self._model.unit_cost - lp.constant) * scale),
        )
        low_kwh, high_kwh = self._least_capacity_kwh(capped)
        first, last = (math.ceil(kwh * (1 - _SAME_CAPACITY) / step_kwh) for kwh in (low_kwh, high_kwh))
        if last - first <= 1 or high_kwh - low_kwh <= 10 * _SAME_CAPACITY * high_kwh:
            for index in range(max(first, last - 1, 0), last + 2):
                if (point := self.at(lattice_kwh(index, step_kwh))).objective < ceiling:
                    return point
        return Point(high_kwh, math.nan)

    def optimum(self, capacity_kwh: float, capital_per_kwh: float) -> tuple[float, Values]:
        """The objective without the capacity's price, and the solution. An infinite capacity is chosen."""
        lp, unit_cost = self._with_capacity(capacity_kwh), self._model.unit_cost
        lp.cost[self._capacity] = capital_per_kwh / self._model.unit_per_kwh
        optimum = self._solve(lp)
        self._check(optimum.objective * unit_cost, optimum.lower_bound * unit_cost)
        objective = optimum.objective * unit_cost - capital_per_kwh * self._capacity_kwh(optimum)
        return objective, lambda name: optimum.values[self._programme.columns[name]]

    def _with_capacity(self, capacity_kwh: float) -> LinearProgramme:
        lp = self._lp.copy()
        if math.isfinite(capacity_kwh):
            lp.lower[self._capacity] = lp.upper[self._capacity] = capacity_kwh / self._model.unit_kw
        for name in ("charge", "discharge", "available", "headroom") if capacity_kwh == 0 else ():
            lp.upper[self._programme.columns[name]] = 0.0
        return lp

    def _solved_at(self, capacity_kwh: float) -> tuple[Point, Dispatch | None]:
        if capacity_kwh in self._solved:
            return self._solved[capacity_kwh]
        try:
            if "_floor_kwh" not in vars(self) or not self._too_small(capacity_kwh):
                point, dispatch = self._point(self._solve(self._with_capacity(capacity_kwh)), capacity_kwh)
                solved = point if capacity_kwh else point._replace(slope_per_kwh=math.nan), dispatch
                self._solved = dict([*self._solved.items(), (capacity_kwh, solved)][-_KEPT_POINTS:])
                return solved
        except UncertifiedError:
            if not self._too_small(capacity_kwh):
                raise
        return Point(capacity_kwh, math.inf), None

    def _too_small(self, capacity_kwh: float) -> bool:
        """Whether this capacity is proved not to hold the limits."""
        return self._problem.limits.needs_battery and capacity_kwh < self._floor_kwh * (1 - 1e-9)

    @cached_property
    def _floor_kwh(self) -> float:
        return self._least_capacity_kwh(self._lp)[0]

    def _least_capacity_kwh(self, lp: LinearProgramme) -> tuple[float, float]:
        """A lower and an upper bound on the least capacity that is feasible in this programme."""
        cost, weight = np.zeros_like(lp.cost), 64.0 * self._model.site.steps / 24
        cost[self._capacity] = weight
        optimum = self._solve(lp._replace(constant=0.0, cost=cost))
        return optimum.lower_bound / weight * self._model.unit_kw, self._capacity_kwh(optimum)

    def _solve(self, lp: LinearProgramme) -> Optimum:
        deadline_s = solver_time_s() + self._left_s
        self.solves += 1
        try:
            return solve_interior(lp, deadline_s)
        finally:
            self._left_s = deadline_s - solver_time_s()

    def _point(
        self, optimum: Optimum, capacity_kwh: float, tolerance: float = _TOLERANCE
    ) -> tuple[Point, Dispatch]:
        model = self._model
        dispatch = model.dispatch(capacity_kwh, lambda name: optimum.values[self._programme.columns[name]])
        cost, discharged = operating_cost(self._problem, dispatch), discharged_kwh(self._problem, dispatch)
        tie_break = model.tie_break_per_kwh * discharged
        gap = self._check(cost + tie_break, optimum.lower_bound * model.unit_cost, tolerance)
        slope_per_kwh = float(optimum.reduced_costs[self._capacity]) * model.unit_per_kwh
        return Point(capacity_kwh, cost, discharged, slope_per_kwh, tie_break, gap), dispatch

    def _check(self, upper: float, lower: float, tolerance: float = _TOLERANCE) -> float:
        """The gap between two bounds on an optimum, which must be within the tolerance."""
        scale = max(self._typical_cost, abs(upper))
        if not abs(upper - lower) <= tolerance * scale:
            raise UncertifiedError(
                f'PIQP could only place the cost between {lower:.9g} and {upper:.9g}. Use solver = "auto".'
            )
        return max(upper - lower, 1e-14 * scale)

    def _capacity_kwh(self, optimum: Optimum) -> float:
        return max(float(optimum.values[self._capacity]), 0.0) * self._model.unit_kw

    def _needed_kwh(self, dispatch: Dispatch) -> float:
        """The least capacity that can follow a dispatch whose states were counted from a capacity of 0."""
        battery, stored_kwh, usable_kwh = self._problem.battery, dispatch.stored_kwh, dispatch.usable_kwh
        shortfalls: list[tuple[FloatArray, float]] = [
            (battery.min_soc * usable_kwh - stored_kwh, battery.initial_soc - battery.min_soc),
            (stored_kwh - battery.max_soc * usable_kwh, battery.max_soc - battery.initial_soc),
            (battery.charge_time_h * (dispatch.charge_kw + dispatch.discharge_kw) - usable_kwh[:-1], 1.0),
        ]
        return max(0.0, *(float(kwh.max()) / share for kwh, share in shortfalls if share))

    def _spare_bounds(self) -> None:
        """Each bound costs PIQP time, so those go that others imply, and curtailment where it cannot pay."""
        stats, columns = self._problem.stats, self._programme.columns
        if not self._model.shape.metered or stats.lowest_per_kwh < 0:
            return
        upper, unlimited = self._lp.upper, not self._problem.limits.limits_exports
        upper[columns["curtailed"]] *= not unlimited
        if not stats.sells_above_buy and unlimited:
            upper[columns["exported"]] = np.where(upper[columns["exported"]] > 0, math.inf, 0.0)
