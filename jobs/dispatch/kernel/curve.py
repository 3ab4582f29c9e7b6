"""The cost curve of a battery that does not fade, exactly and in one pass."""

import math
from functools import lru_cache

import numpy as np

from grids.arrays import FloatArray
from jobs.dispatch.curve import CostCurve, Point, SolverError, UnboundedError
from jobs.dispatch.kernel.convex import StorageLimits, feasible, piece_moves_kwh, solve_convex
from jobs.dispatch.kernel.nonconvex import solve_nonconvex
from jobs.dispatch.kernel.step_costs import Slopes, StepCosts, rank_slopes, step_costs
from jobs.dispatch.kernel.storage import MARGIN, Backup, Storage, dispatch_of
from jobs.model.battery import Dispatch
from jobs.model.problem import Problem


@lru_cache(maxsize=1)
def _ranked_costs(problem: Problem) -> tuple[Slopes, StepCosts]:
    """A search and the solve of its answer each have a curve of their own, for the same problem."""
    slopes = rank_slopes(problem)
    return slopes, step_costs(problem, slopes)


class KernelCurve(CostCurve):
    """J where the stored energy is the only state: no fade, demand charges or tiers.

    The solvers of other problems use its step costs and its endless battery, on which fade has no effect.
    """

    solver = "dp"
    falling = True

    def __init__(self, problem: Problem) -> None:
        self.problem, self._backup = problem, Backup.of(problem)
        self.slopes, self.steps = slopes, steps = _ranked_costs(problem)
        self._ranked = steps.pieces, slopes.per_kwh, slopes.direction, slopes.zero_rank
        self._growth = StorageLimits.per_kwh(problem)
        # No dispatch discharges more than it charges, so none comes near a limit this far out.
        self._reach_kwh = 2 * steps.max_charge_kwh + steps.tolerance_kwh
        self.convex = steps.convex

    def at(self, capacity_kwh: float) -> Point:
        limits, forced_kwh = self._limits(capacity_kwh), self.steps.forced_discharge_kwh
        self.solves += 1
        if not self._holds(capacity_kwh, limits):
            return Point(capacity_kwh, math.inf)
        if not self.convex:
            return self.point(capacity_kwh, self._changes_kwh(limits))
        cost, discharged_kwh, _, _, slope = solve_convex(*self._ranked, limits, self._growth)
        return Point(capacity_kwh, self.steps.idle_cost + cost, forced_kwh + discharged_kwh, slope)

    def least(self) -> Point:
        self.solves += 1
        if (changes_kwh := self.endless_changes_kwh()) is None:
            return Point(math.inf, math.inf)
        point = self.point(Storage.of(self.problem).needed_kwh(changes_kwh, self.problem), changes_kwh)
        return point._replace(slope_per_kwh=0.0) if self.convex else point

    def endless_changes_kwh(self, slack: float = 0.0) -> FloatArray | None:
        """A dispatch within `slack` of the optimum for a battery of any size; None if there is none."""
        pieces, reach_kwh = self.steps.pieces, self._reach_kwh
        if unlimited := math.isinf(reach_kwh):  # Unless trading pays without end, it stops at breakpoints.
            ends_kwh = np.abs(np.concatenate((pieces.start_kwh, pieces.end_kwh)))
            reach_kwh = 4 * float(ends_kwh[np.isfinite(ends_kwh)].sum() + self._backup.kwh.sum()) + 1
        limits = self._growth.times(math.inf, reach_kwh, self._backup)
        if math.isinf(self.problem.least_capacity_kwh) or not feasible(self.steps, limits):
            return None
        changes_kwh = self._changes_kwh(limits, slack)
        used_kwh = float(max(np.abs(np.cumsum(changes_kwh)).max(), np.abs(changes_kwh).max()))
        if unlimited and used_kwh > reach_kwh / 2:
            raise UnboundedError
        if reach_kwh > 1000 * used_kwh > 0:  # Rounding grows with the limits, so solve again in tight ones.
            return self._changes_kwh(
                self._growth.times(math.inf, 2 * used_kwh + MARGIN * reach_kwh, self._backup), slack
            )
        return changes_kwh

    def dispatch(self, capacity_kwh: float) -> Dispatch:
        limits = self._limits(capacity_kwh)
        if not self._holds(capacity_kwh, limits):
            raise SolverError(f"No dispatch of {capacity_kwh:g} kWh keeps to the limits.")
        return dispatch_of(self.problem, capacity_kwh, self._changes_kwh(limits))

    def _holds(self, capacity_kwh: float, limits: StorageLimits) -> bool:
        return capacity_kwh >= self.problem.least_capacity_kwh * (1 - MARGIN) and feasible(self.steps, limits)

    def _limits(self, capacity_kwh: float) -> StorageLimits:
        return self._growth.times(float(capacity_kwh), self._reach_kwh, self._backup)

    def _changes_kwh(self, limits: StorageLimits, slack: float = 0.0) -> FloatArray:
        pieces = self.steps.pieces
        if not self.convex:
            return solve_nonconvex(pieces, self.slopes, limits, slack)
        return pieces.changes_kwh(piece_moves_kwh(*self._ranked, limits))

    def point(self, capacity_kwh: float, changes_kwh: FloatArray) -> Point:
        cost = self.steps.pieces.cost(changes_kwh, self.slopes.per_kwh)
        return Point(capacity_kwh, self.steps.idle_cost + cost, float(np.maximum(-changes_kwh, 0).sum()))
