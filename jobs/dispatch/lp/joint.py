"""Chooses capacity, power rating and the size of the array in one linear programme.

A battery that may not trade with the grid is limited by max(pv - load, 0) or max(load - pv, 0), which makes
the problem non-convex in the array's size. Over a range of sizes the model has the chords of those limits
instead. That bounds the cost from below, so the range is halved until the best design is within `max_gap`.
"""

import heapq
import math
import time
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from grids.arrays import FloatArray
from grids.parameters import Parameters
from jobs.dispatch.curve import SolverError, UncertifiedError, Workspace
from jobs.dispatch.lp.convexity import NO_STEPS, highs_refusal, is_long
from jobs.dispatch.lp.curve import HighsCurve
from jobs.dispatch.lp.model import PvShape
from jobs.dispatch.lp.piqp_curve import PiqpCurve
from jobs.dispatch.lp.problem import Problem
from jobs.dispatch.no_battery import gross_bill
from jobs.model.limits import FlowLimits, curtailable_kw, flow_limits, most_exchange_kw
from jobs.model.site import Site, site_statistics

_LEAST_PRICE = 1e-7
"""As a share of a typical bill for a typical size. What is free costs this, so that the least is chosen."""
_NARROWEST = 1e-6
"""A range of the array's size that is not halved again, as a share of the whole array."""


class DesignCosts(NamedTuple):
    """Capital costs for the horizon, in currency."""

    per_kwh: float
    per_kw: float | None = None
    """None where the power rating follows the parameters."""
    pv: float | None = None
    """Of the whole array of `Site.pv_kw`. None where its size is not chosen."""


class Design(NamedTuple):
    capacity_kwh: float
    power_kw: float
    """On the AC side; NaN where it was not chosen."""
    pv_share: float
    total: float
    """Bill, wear and the capital of what was chosen."""
    gap: float
    """No design has a total that is lower by more than this. 0 where the problem is convex."""
    solver: str
    solves: int


class _JointProblem(Problem):
    """The array may be any share of `Site.pv_kw` from `low` to `high`."""

    def __init__(self, site: Site, params: Parameters, costs: DesignCosts, low: float, high: float) -> None:
        self._shares, self._sized_pv = (low, high), costs.pv is not None
        self._ends = [replace(site, pv_kw=site.pv_kw * share) for share in self._shares]
        super().__init__(site, params if costs.per_kw is None else params._replace(charge_time_h=0.0))
        self.least_price = _LEAST_PRICE * site_statistics(site).typical_cost / self.unit_kw
        if costs.per_kw is not None:
            self.shape = replace(self.shape, sized_power=True)
            self._data["capital_per_kw"] = max(costs.per_kw, self.least_price) / self.unit_per_kwh
        if costs.pv is not None:
            self.shape = replace(self.shape, sized_pv=self._pv_limits())
            self._data |= {"least_pv_share": low, "most_pv_share": high, "pv_kw": site.pv_kw / self.unit_kw}
            self._data["pv_capital"] = max(costs.pv, self.least_price * self.unit_kw) / self.unit_cost

    def _pv_limits(self) -> PvShape:
        site, params, limits, (low, high) = self.site, self.params, self.limits, self._shares
        surplus_kw = np.array([end.pv_kw - end.load_kw for end in self._ends])
        may_pay = params.export_limit_kw < math.inf or site_statistics(site).lowest_per_kwh < 0
        if not may_pay:
            self._data["most_curtailed_kw"] = np.zeros(site.steps)
        at_ends_kw = (
            np.array([curtailable_kw(end, params.curtailment and may_pay) for end in self._ends]),
            np.maximum(surplus_kw, 0) * params.battery_efficiency,
            np.maximum(-surplus_kw, 0) / params.discharge_efficiency,
        )
        applies = (True, not params.grid_charging, not params.battery_export)
        bounds_kw = (limits.most_curtailed_kw, limits.most_charge_kw, limits.most_discharge_kw)
        chosen = []
        for name, ends_kw, used, bound_kw in zip(
            PvShape._fields, at_ends_kw, applies, bounds_kw, strict=True
        ):
            steps = np.flatnonzero((ends_kw[0] != ends_kw[1]) & (bound_kw > 0)) if used else NO_STEPS
            first, last = ends_kw[:, steps] / self.unit_kw
            slope = (last - first) / (high - low or 1.0)
            self._data |= {f"{name}_kw": first - slope * low, f"{name}_kw_per_share": slope}
            chosen.append(steps)
        return PvShape(*chosen)

    def _is_metered(self) -> bool:
        return self._sized_pv or super()._is_metered()

    def _flow_limits(self) -> FlowLimits:
        """Each limit moves one way with the array's size, so the ends of the range enclose it."""
        first, last = (vars(flow_limits(end, self.params)) for end in self._ends)
        widest = {name: np.minimum if name.startswith("least") else np.maximum for name in first}
        return FlowLimits(**{name: wider(first[name], last[name]) for name, wider in widest.items()})

    def _exchange_kw(self, charge_kw: FloatArray, discharge_kw: FloatArray) -> tuple[FloatArray, FloatArray]:
        first, last = (most_exchange_kw(end, self.params, charge_kw, discharge_kw) for end in self._ends)
        return np.maximum(first[0], last[0]), np.maximum(first[1], last[1])


def choose_design(
    site: Site,
    params: Parameters,
    workspace: Workspace,
    costs: DesignCosts,
    capacity_kwh: float | None = None,
) -> Design | None:
    """The design of least total cost, with this capacity if one is given. None if none holds the limits."""
    search = _DesignSearch(site, params, workspace, costs, math.inf if capacity_kwh is None else capacity_kwh)
    if costs.pv is None:
        return search.solve(1.0, 1.0)
    trades = params.grid_charging and params.battery_export
    # Over a range of sizes, the model could also lose a surplus by charging and discharging at once.
    spills = params.curtailment or math.isinf(params.export_limit_kw)
    if spills and (trades or capacity_kwh == 0):
        return search.solve(0.0, 1.0)
    return search.branch(workspace.search.max_gap * gross_bill(replace(site, pv_kw=0 * site.pv_kw), params))


class _DesignSearch:
    def __init__(
        self, site: Site, params: Parameters, workspace: Workspace, costs: DesignCosts, capacity_kwh: float
    ) -> None:
        self._site, self._params, self._workspace, self._costs = site, params, workspace, costs
        self._capacity_kwh, self._solves = capacity_kwh, 0
        self._deadline_s = time.perf_counter() + workspace.search.time_limit_s
        if reason := highs_refusal(site, params):
            raise SolverError(
                f"The power and the array cannot be chosen with the capacity, because {reason}."
            )

    def solve(self, low: float, high: float) -> Design | None:
        """The optimum over this range of the array's size, with chords for the limits that depend on it."""
        problem = _JointProblem(self._site, self._params, self._costs, low, high)
        per_kwh, solver = max(self._costs.per_kwh, problem.least_price), self._workspace.search.solver
        left_s, optimum = self._deadline_s - time.perf_counter(), None
        curve: HighsCurve | PiqpCurve
        if not problem.shape.has_binaries and solver != "highs" and (solver == "piqp" or is_long(self._site)):
            with suppress(UncertifiedError):
                curve = PiqpCurve(problem, left_s / 2)
                optimum = curve.optimum(self._capacity_kwh, per_kwh)
        if optimum is None:
            curve = HighsCurve(problem, self._workspace.live, self._deadline_s - time.perf_counter())
            optimum = curve.optimum(self._capacity_kwh, per_kwh)
        self._solves += 1
        if optimum is None:
            return None
        cost, values = optimum
        capacity_kwh = max(float(values("capacity")[0]), 0.0) * problem.unit_kw
        power_kw = (
            max(float(values("power")[0]), 0.0) * problem.unit_kw if problem.shape.sized_power else math.nan
        )
        share = min(max(float(values("pv_share")[0]), low), high) if problem.shape.sized_pv else 1.0
        tie_break = (
            problem.tie_break_per_kwh * values("discharge").sum() * problem.unit_kw * self._site.step_h
        )
        total = float(cost + self._costs.per_kwh * capacity_kwh - tie_break)
        return Design(capacity_kwh, power_kw, share, total, 0.0, curve.solver, self._solves)

    def branch(self, allowed_gap: float) -> Design | None:
        """Branch and bound on the array's size. A range of one size is the true problem."""
        best: Design | None = None
        allowed_gap = max(allowed_gap, 1e-7 * site_statistics(self._site).typical_cost)
        ranges, bound = [(-math.inf, 0.0, 1.0)], math.inf
        while ranges and (best is None or ranges[0][0] < best.total - allowed_gap):
            _, low, high = heapq.heappop(ranges)
            if (relaxed := self.solve(low, high)) is None:
                continue
            if best is None or relaxed.total < best.total - allowed_gap:
                true = self.solve(relaxed.pv_share, relaxed.pv_share)
                best = true if true and (best is None or true.total < best.total) else best
            if high - low < _NARROWEST:
                bound = min(bound, relaxed.total)
                continue
            # The chords are exact at the ends of a range, so it is cut near the relaxed optimum.
            middle = min(max(relaxed.pv_share, 0.8 * low + 0.2 * high), 0.2 * low + 0.8 * high)
            for part in ((low, middle), (middle, high)):
                heapq.heappush(ranges, (relaxed.total, *part))
        bound = min([bound, *(total for total, _, _ in ranges)])
        return best and best._replace(gap=max(best.total - bound, 0.0), solves=self._solves)
