"""The kernel as a function from capacity to cost."""

import math

import numpy as np

from grids.arrays import FloatArray
from grids.parameters import Parameters
from jobs.dispatch.curve import CostCurve, Point, SolverError, Workspace
from jobs.dispatch.kernel.convex import StorageLimits, feasible, piece_moves_kwh, solve_convex
from jobs.dispatch.kernel.nonconvex import solve_nonconvex
from jobs.dispatch.kernel.step_costs import grid_flows_kwh, rank_slopes, step_costs
from jobs.model.battery import Dispatch, wear_per_kwh
from jobs.model.site import Site

_MARGIN = 1e-9
"""The share by which a size that a dispatch used is widened, to cover its rounding."""


class KernelCurve(CostCurve):
    """J for a scenario that `refusal` lets through."""

    solver = "dp"
    falling = True

    def __init__(
        self,
        site: Site,
        params: Parameters,
        workspace: Workspace | None = None,
        time_limit_s: float = math.inf,
    ) -> None:
        self._site, self._params = site, params
        self._slopes = slopes = rank_slopes(site.prices, params)
        self._steps = steps = step_costs(site, params, slopes)
        self._ranked = steps.pieces, slopes.per_kwh, slopes.direction, slopes.zero_rank
        self._growth = StorageLimits.per_kwh(params, site.step_h)
        # No dispatch discharges more than it charges, so none comes near a limit this far out.
        self._reach_kwh = 2 * steps.max_charge_kwh + steps.tolerance_kwh
        forced_wear = wear_per_kwh(params) * steps.forced_discharge_kwh
        self._idle_cost = steps.idle_cost + forced_wear + site.prices.fixed_cost
        self.convex = steps.convex

    def at(self, capacity_kwh: float) -> Point:
        limits, forced_kwh = self._limits(capacity_kwh), self._steps.forced_discharge_kwh
        self.solves += 1
        if not feasible(self._steps, limits):
            return Point(capacity_kwh, math.inf)
        if not self.convex:
            return self._point(capacity_kwh, self._changes_kwh(limits))
        cost, discharged_kwh, _, _, slope = solve_convex(*self._ranked, limits, self._growth)
        return Point(capacity_kwh, self._idle_cost + cost, forced_kwh + discharged_kwh, slope)

    def least(self) -> Point:
        if math.isinf(reach_kwh := self._reach_kwh):
            raise SolverError("Without an import limit, the kernel cannot bound the size that is of use.")
        self.solves += 1
        if not feasible(self._steps, limits := self._limits(math.inf)):
            return Point(math.inf, math.inf)
        used = StorageLimits.used_by(changes_kwh := self._changes_kwh(limits))
        used_kwh = max(map(abs, used))
        if reach_kwh > 1000 * used_kwh > 0:  # Rounding grows with the limits, so solve again in tight ones.
            tight = self._growth.times(math.inf, 2 * used_kwh + _MARGIN * reach_kwh)
            used = StorageLimits.used_by(changes_kwh := self._changes_kwh(tight))
        sizes_kwh = [kwh / share for kwh, share in zip(used, self._growth, strict=True) if share]
        point = self._point(max([0.0, *sizes_kwh]) * (1 + _MARGIN), changes_kwh)
        return point._replace(slope_per_kwh=0.0) if self.convex else point

    def dispatch(self, capacity_kwh: float) -> Dispatch:
        site, params, limits = self._site, self._params, self._limits(capacity_kwh)
        if not feasible(self._steps, limits):
            raise SolverError(f"No dispatch of {capacity_kwh:g} kWh keeps to the limits.")
        changes_kwh = self._changes_kwh(limits)
        charge_kwh, discharge_kwh = np.maximum(changes_kwh, 0), np.maximum(-changes_kwh, 0)
        battery_kwh = charge_kwh / params.battery_efficiency - discharge_kwh * params.discharge_efficiency
        grid_kwh, curtailed_kwh = grid_flows_kwh(site, params, battery_kwh)
        stored_kwh = params.initial_soc * capacity_kwh + np.append(0.0, np.cumsum(changes_kwh))
        return Dispatch(
            charge_kwh / site.step_h,
            discharge_kwh / site.step_h,
            curtailed_kwh / site.step_h,
            np.maximum(grid_kwh, 0) / site.step_h,
            np.maximum(-grid_kwh, 0) / site.step_h,
            np.clip(stored_kwh, params.min_soc * capacity_kwh, params.max_soc * capacity_kwh),
            np.full(site.steps + 1, float(capacity_kwh)),
        )

    def _limits(self, capacity_kwh: float) -> StorageLimits:
        return self._growth.times(float(capacity_kwh), self._reach_kwh)

    def _changes_kwh(self, limits: StorageLimits) -> FloatArray:
        pieces = self._steps.pieces
        if not self.convex:
            return solve_nonconvex(pieces, self._slopes, limits)
        return pieces.changes_kwh(piece_moves_kwh(*self._ranked, limits))

    def _point(self, capacity_kwh: float, changes_kwh: FloatArray) -> Point:
        cost = self._steps.pieces.cost(changes_kwh, self._slopes.per_kwh)
        return Point(capacity_kwh, self._idle_cost + cost, float(np.maximum(-changes_kwh, 0).sum()))
