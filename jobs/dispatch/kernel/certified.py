"""Searches on a convex cost curve that an iterative method closes in on from both sides.

Every iteration gives a line that J stays above at all capacities. Most capacities that a search tries only
have to be ruled out, so their solves stop as soon as that line does so.
"""

import math
from abc import abstractmethod
from bisect import bisect_left
from collections.abc import Callable
from typing import NamedTuple

from grids.arrays import FloatArray
from jobs.dispatch.clock import solver_time_s
from jobs.dispatch.curve import CostCurve, Point, SolverError, TimeLimitError, UncertifiedError, lattice_kwh
from jobs.dispatch.kernel.storage import MARGIN, Backup, Storage, may_hold_limits
from jobs.model.battery import Dispatch
from jobs.model.problem import Problem

AIMED_GAP, ALLOWED_GAP = 1e-11, 2e-9
"""Shares of a typical bill. A solve stops at the first; one that stalls below the second still counts."""
TIE_BREAK = 2.0**-23
"""Extra wear, as a share of a typical price, so that of tied optima the one that discharges least wins."""
_KEPT = 4
_MAX_PROBES = 200
_MAX_STEPS = 2**52


class Probe(NamedTuple):
    """What a solve has proved at one capacity."""

    lower: float
    """A lower bound of the objective there; at other capacities it changes by `slope_per_kwh`."""
    slope_per_kwh: float
    point: Point | None = None
    """None if the solve stopped early, as is `dispatch`."""
    dispatch: Callable[[], Dispatch] | None = None


class CertifiedCurve(CostCurve):
    """`lowest_kwh` and `highest_kwh` bound each step's change, whatever the capacity."""

    convex = warm_starts = True

    def __init__(
        self, problem: Problem, time_limit_s: float,
        lowest_kwh: FloatArray, highest_kwh: FloatArray, tolerance_kwh: float,
    ) -> None:  # fmt: skip
        self._problem, self._storage, stats = problem, Storage.of(problem), problem.stats
        self._typical_kwh = stats.typical_kw * max(problem.battery.charge_time_h, 2.0)
        self._typical_cost, self.falling = stats.typical_cost, problem.falling
        self._changes, self._tolerance_kwh = (lowest_kwh, highest_kwh), tolerance_kwh
        self._tie_per_kwh = TIE_BREAK * stats.typical_per_kwh
        self._backup, self._left_s = Backup.of(problem), time_limit_s
        self._least_tie_break = 0.0
        self._solved: dict[float, Probe] = {}

    @abstractmethod
    def solve(self, capacity_kwh: float, cutoff: float) -> Probe:
        """Close the gap, or stop once the objective is proved to reach `cutoff`."""

    @abstractmethod
    def likely_cheapest_kwh(self, capital_per_kwh: float, step_kwh: float, least_kwh: float) -> float:
        """Where to start looking. It needs no proof."""

    def at(self, capacity_kwh: float) -> Point:
        point = self._probe(capacity_kwh).point if self.may_hold(capacity_kwh) else None
        return point or Point(capacity_kwh, math.inf)

    def dispatch(self, capacity_kwh: float) -> Dispatch:
        if self.may_hold(capacity_kwh) and (dispatch := self._probe(capacity_kwh).dispatch):
            return dispatch()
        raise SolverError(f"No dispatch of {capacity_kwh:g} kWh keeps to the limits.")

    def cheapest(self, capital_per_kwh: float, step_kwh: float) -> Point:
        """From the likely capacity, walk downhill in growing strides until the tangents leave one."""
        if (low := self.first_feasible(step_kwh)) is None:
            return Point(math.inf, math.inf)
        likely_kwh = self.likely_cheapest_kwh(capital_per_kwh, step_kwh, lattice_kwh(low, step_kwh))
        index, high, stride = max(round(likely_kwh / step_kwh), low), _MAX_STEPS, 1
        best, least_total, kept = index, math.inf, None
        tie = 10 * AIMED_GAP * self._typical_cost
        if self.afresh and math.isfinite((likely := self.afresh(lattice_kwh(index, step_kwh))).slope_per_kwh):
            self._keep(Probe(likely.objective - likely.gap, likely.slope_per_kwh, likely))
        for _ in range(_MAX_PROBES):
            capacity_kwh = lattice_kwh(index, step_kwh)
            cutoff = least_total + (tie if index < best else -tie) - capital_per_kwh * capacity_kwh
            probe = self._probe(capacity_kwh, cutoff)
            if probe.point and probe.point.objective < cutoff:
                low, high = max(low, best + 1) if index > best else low, best - 1 if index < best else high
                best, kept = index, probe
                least_total = min(least_total, probe.point.objective + capital_per_kwh * capacity_kwh)
                if (probe.slope_per_kwh + capital_per_kwh) * step_kwh < -tie:
                    low = index
                elif (probe.slope_per_kwh + capital_per_kwh) * max(capacity_kwh, self._typical_kwh) > -tie:
                    high = index
            else:
                low, high = (low, index - 1) if index > best else (index + 1, high)
            if low == high and kept and kept.point:
                return kept.point
            if high > best:
                index = best + min(stride, (high - best + 1) // 2)
            else:
                index = best - min(stride, (best - low + 1) // 2)
            stride *= 2
        raise UncertifiedError("The kernel's search for the cheapest capacity did not end.")

    def smallest_within(self, ceiling: float, step_kwh: float) -> Point:
        """Newton's method: J is convex, so no capacity passes before a tangent crosses the ceiling."""
        if (low := self.first_feasible(step_kwh)) is None:
            return Point(math.inf, math.inf)
        index, cost_ceiling = max(low, round(self._typical_kwh / step_kwh)), ceiling - self._least_tie_break
        for _ in range(_MAX_PROBES):
            lower, slope_per_kwh, point, _ = self._probe(lattice_kwh(index, step_kwh), ceiling)
            if point:  # The ceiling is on the cost, without the tie-break.
                ceiling = cost_ceiling + point.tie_break
            # A point that misses by less than its gap cannot be told from one that passes.
            if point and point.cost - point.gap < cost_ceiling:
                if index == low:
                    return point
            else:
                if slope_per_kwh >= 0:
                    break
                low = index + 1
            if slope_per_kwh < 0:
                crossing = index + (lower - ceiling) / (-slope_per_kwh * step_kwh)
                low = max(low, math.floor(min(max(crossing - 1e-6, -1.0), _MAX_STEPS)) + 1)
            index = low
        raise UncertifiedError("The kernel cannot resolve costs as finely as cost_tolerance asks.")

    def _probe(self, capacity_kwh: float, cutoff: float = math.inf) -> Probe:
        if capacity_kwh in self._solved:
            return self._solved[capacity_kwh]
        if self._left_s <= 0:
            raise TimeLimitError
        began_s = solver_time_s()
        self.solves += 1
        solved = self.solve(float(capacity_kwh), cutoff)
        self._left_s -= solver_time_s() - began_s
        return self._keep(solved)

    def _keep(self, probe: Probe) -> Probe:
        """Remember the last few that closed, since a search ends by asking for its answer again."""
        if probe.point:
            self._solved = dict([*self._solved.items(), (probe.point.capacity_kwh, probe)][-_KEPT:])
        return probe

    def may_hold(self, capacity_kwh: float) -> bool:
        if capacity_kwh < self._problem.least_capacity_kwh * (1 - MARGIN):
            return False
        return may_hold_limits(
            self._storage[:], *self._backup, float(capacity_kwh), *self._changes, self._tolerance_kwh
        )

    def first_feasible(self, step_kwh: float) -> int | None:
        """No smaller multiple of the step holds the limits. None if none does."""
        top = 0
        while not self.may_hold(lattice_kwh(top, step_kwh)):
            if top > _MAX_STEPS:
                if self.falling:
                    return None
                raise UncertifiedError("The kernel found no capacity that holds the limits and final_soc.")
            top = 16 * top + math.ceil(self._typical_kwh / step_kwh)
        return bisect_left(range(top), True, key=lambda index: self.may_hold(lattice_kwh(index, step_kwh)))

    def _closed(
        self, capacity_kwh: float, cost: float, discharged_kwh: float, bound: Probe,
        dispatch: Callable[[], Dispatch],
    ) -> Probe:  # fmt: skip
        tie_break = self._tie_per_kwh * discharged_kwh
        gap = max(cost + tie_break - bound.lower, 0.0)
        point = Point(capacity_kwh, cost, discharged_kwh, bound.slope_per_kwh, tie_break, gap)
        return bound._replace(point=point, dispatch=dispatch)

    def _least(self, cost: float, changes_kwh: FloatArray) -> Point:
        """J*, from a dispatch that reaches it."""
        discharged_kwh = self._storage.discharged_kwh(changes_kwh)
        self._least_tie_break = self._tie_per_kwh * discharged_kwh
        return Point(
            self._storage.needed_kwh(changes_kwh, self._problem),
            cost,
            discharged_kwh,
            0.0,
            self._least_tie_break,
        )

    def _gap_share(self, objective: float, lower: float) -> float:
        return abs(objective - lower) / max(self._typical_cost, abs(lower))
