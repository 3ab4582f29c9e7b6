"""The cost curve of any scenario, from HiGHS."""

import math
from collections.abc import Hashable

import numpy as np

from jobs.dispatch.clock import solver_time_s
from jobs.dispatch.curve import CostCurve, Point, SolverError, UnboundedError
from jobs.dispatch.features import ANY_SIZE, Goal
from jobs.dispatch.lp.compiler import Data
from jobs.dispatch.lp.formulation import Formulation, Values
from jobs.dispatch.lp.highs import Instance, Solution, instance_for
from jobs.model.battery import Dispatch

_NO_FLOW = 1e-11
_FINEST_LATTICE = 1e-4
"""In the solver's units, as is `_NO_FLOW`. A finer lattice is lost in the tolerance for integers."""
_HOLDING, _MOST_HOLDING = 2.0**-29, 2.0**-18
"""In the solver's units, for a step and for the horizon: above its tolerance, below the first tie-break."""


class HighsCurve(CostCurve):
    solver = "highs"

    def __init__(
        self, model: Formulation, live: dict[Hashable, Instance], time_limit_s: float,
        goal: Goal = ANY_SIZE, most_nodes: int | None = None,
    ) -> None:  # fmt: skip
        """With `most_nodes`, it gives up on a solve that takes more branching than that."""
        self._most_nodes = most_nodes
        self._model, self._left_s = model, time_limit_s
        self._instance = instance_for(model.shape, live)
        self.convex, self.falling = not model.shape.has_binaries, model.problem.falling
        self._found: dict[float, Solution] = {}
        """Optima that serve as the dispatch: those that hold least, or the last of a long MILP."""
        self._holding = min(_HOLDING, _MOST_HOLDING / model.site.steps)
        self._ends_search = self.convex and not model.site.is_long and goal.name != "economic"
        """Whether a capacity that is asked for is likely the answer, so that its dispatch is wanted too."""

    def at(self, capacity_kwh: float) -> Point:
        if self._ends_search:
            return self._holding_least_at(capacity_kwh)
        solution = self._solve(capacity_kwh)
        return Point(capacity_kwh, math.inf) if solution is None else self._point(solution, capacity_kwh)

    def _holding_least_at(self, capacity_kwh: float) -> Point:
        """From the solve that also gives the dispatch, with its price on holding energy taken out again."""
        if (solution := self._solve_holding_least(capacity_kwh)) is None:
            return Point(capacity_kwh, math.inf)
        self._found[capacity_kwh] = solution
        held = self._holding * sum(self._values(solution, "available"))
        point = self._point(solution._replace(cost=solution.cost - held), capacity_kwh)
        # The slope includes the price of holding, which comes to at most this for each kWh of capacity.
        most_per_kwh = self._holding * (self._model.site.steps + 1) * self._model.unit_per_kwh
        return point._replace(
            slope_per_kwh=point.slope_per_kwh - most_per_kwh, tangent_slack=most_per_kwh * capacity_kwh
        )

    def least(self) -> Point:
        return self.cheapest(0.0, 0.0)

    def cheapest(self, capital_per_kwh: float, step_kwh: float) -> Point:
        if (solution := self._solve(math.inf, capital_per_kwh, step_kwh)) is None:
            return Point(math.inf, math.inf)
        return self._point(solution, max(0.0, *self._values(solution, "capacity")) * self._model.unit_kw)

    def lower_bound(self, low_kwh: float, high_kwh: float) -> float:
        """The least objective on the range, with the capacity as a variable."""
        solution = self._solve(high_kwh, from_kwh=low_kwh)
        return math.inf if solution is None else solution.cost * self._model.unit_cost

    def dispatch(self, capacity_kwh: float) -> Dispatch:
        if (solution := self._found.get(capacity_kwh) or self._solve_holding_least(capacity_kwh)) is None:
            raise SolverError(f"A battery of {capacity_kwh:g} kWh cannot hold the limits.")
        return self._model.dispatch(capacity_kwh, lambda name: np.array(self._values(solution, name)))

    def optimum(self, capacity_kwh: float, capital_per_kwh: float) -> tuple[float, Values] | None:
        """The objective without the capacity's price, and the solution. An infinite capacity is chosen."""
        if (solution := self._solve(capacity_kwh, capital_per_kwh)) is None:
            return None
        return solution.cost * self._model.unit_cost, lambda name: np.array(self._values(solution, name))

    def _solve_holding_least(self, capacity_kwh: float) -> Solution | None:
        """Of tied optima the one that keeps least in store, which no warm start changes."""
        instance, model = self._instance, self._model
        instance.load(data := model.data(capacity_kwh))
        instance.set_holding(self._holding)
        try:
            return self._solve(capacity_kwh, data=data)
        finally:
            instance.set_holding(0.0)

    def _solve(
        self,
        capacity_kwh: float,
        capital_per_kwh: float = 0.0,
        step_kwh: float = 0.0,
        from_kwh: float = math.inf,
        data: Data | None = None,
    ) -> Solution | None:
        """The linear programme, and then binaries if its optimum runs both ways or must be on a lattice.

        An infinite capacity is the solver's to choose, as is one above `from_kwh`.
        """
        model, instance, unit_kw = self._model, self._instance, self._model.unit_kw
        deadline_s = solver_time_s() + self._left_s
        self.solves += 1
        instance.load(data or model.data(capacity_kwh))
        if math.isinf(capacity_kwh):
            solution = instance.solve_priced(capital_per_kwh / model.unit_per_kwh, deadline_s)
        elif from_kwh < capacity_kwh:
            solution = instance.solve_within(from_kwh / unit_kw, capacity_kwh / unit_kw, deadline_s)
        else:
            solution = instance.solve_at(capacity_kwh / unit_kw, deadline_s)
        lattice = step_kwh / unit_kw if step_kwh >= _FINEST_LATTICE * unit_kw else 0.0
        if not self.convex and solution is not None and (lattice or self._runs_both_ways(solution)):
            solution = instance.solve_binary(lattice, deadline_s, self._most_nodes)
        self._left_s = deadline_s - solver_time_s()
        if solution and model.assumes_limit(capacity_kwh):
            flow = max(*self._values(solution, "charge"), *self._values(solution, "discharge"))
            if flow * unit_kw > 0.99 * model.assumed_limit_kw:
                raise UnboundedError
        return solution

    def _runs_both_ways(self, solution: Solution) -> bool:
        shape = self._model.shape
        pairs = (
            ("charge", "discharge", shape.battery_binaries),
            ("imported", "exported", shape.meter_binaries),
        )
        return shape.segments > 0 or any(
            np.minimum(self._values(solution, one), self._values(solution, other))[steps].max() > _NO_FLOW
            for one, other, steps in pairs
            if len(steps)
        )

    def _point(self, solution: Solution, capacity_kwh: float) -> Point:
        model = self._model
        if not self.convex and model.site.is_long:
            self._found = {capacity_kwh: solution}
        discharged_kwh = sum(self._values(solution, "discharge")) * model.site.step_h * model.unit_kw
        tie_break = model.tie_break_per_kwh * discharged_kwh
        cost = solution.cost * model.unit_cost - tie_break
        slope_per_kwh = solution.slope * model.unit_per_kwh if self.convex else math.nan
        return Point(capacity_kwh, cost, discharged_kwh, slope_per_kwh, tie_break)

    def _values(self, solution: Solution, variable: str) -> list[float]:
        return solution.values[self._instance.programme.columns[variable]]
