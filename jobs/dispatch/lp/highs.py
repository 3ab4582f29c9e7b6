"""Runs HiGHS to a proved answer. highspy reports trouble only by status, so every call is checked."""

import math
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import highspy
import numpy as np

from jobs.dispatch.clock import solver_time_s
from jobs.dispatch.curve import SolverError, TimeLimitError, UnboundedError, UncertifiedError
from jobs.dispatch.lp.compiler import Data, Programme
from jobs.dispatch.lp.model import Shape
from jobs.model.site import LONG_STEPS

_MOST_INSTANCES, _MOST_STEPS = 32, 20_000
"""What a worker keeps alive, in all."""

_FIRST_PRICE = 0.1
"""In the solver's units: about a thousandth of a typical price."""

_Status = highspy.HighsModelStatus
_OPTIMAL, _INFEASIBLE, _ERROR = _Status.kOptimal, _Status.kInfeasible, highspy.HighsStatus.kError
_PROVED = (_OPTIMAL, _INFEASIBLE, _Status.kUnbounded)

_OPTIONS = {
    "output_flag": False,
    "threads": 1,
    "simplex_scale_strategy": 0,
    # Fade makes small pivots. Without a fresh factorisation at the end they leave errors of 1e-7 in the cost.
    "no_unnecessary_rebuild_refactor": False,
    "primal_feasibility_tolerance": 1e-10,
    "dual_feasibility_tolerance": 1e-10,
    "hipo_ordering": "amd",
    # It needs 25 to 50. One that takes more has stalled, and its crossover may never end.
    "ipm_iteration_limit": 70,
}
_WARM = {
    "presolve": "off",
    "solver": "simplex",
    "simplex_dual_edge_weight_strategy": 0,
    "simplex_iteration_limit": 2000,
}
"""At any size, this many iterations take about as long as the interior-point method takes from nothing."""
_INTERIOR = {"presolve": "on", "solver": "hipo", "simplex_iteration_limit": 2**31 - 1}
_COLD = _INTERIOR | {"solver": "simplex", "simplex_dual_edge_weight_strategy": 1}
_LENIENT = {
    "presolve": "off",
    "simplex_scale_strategy": 2,
    "primal_feasibility_tolerance": 1e-8,
    "dual_feasibility_tolerance": 1e-8,
}
_MIXED = {
    "solver": "choose",
    "simplex_scale_strategy": 2,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "mip_feasibility_tolerance": 1e-9,
    "mip_rel_gap": 0.0,
    "mip_abs_gap": 1e-8,
    # These models branch little, and the heuristics and restarts cost several times the search itself.
    "mip_allow_restart": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
}


class Solution(NamedTuple):
    """In the solver's units, and without the price of the capacity."""

    cost: float
    slope: float
    values: list[float]


class Instance:
    def __init__(self, shape: Shape) -> None:
        self.steps = shape.steps
        self.programme = programme = Programme(shape)
        self._highs = new_highs()
        self._long = shape.steps >= LONG_STEPS
        self._warm = not self._long
        self._columns = np.arange(len(programme.cost.values), dtype=np.int32)
        self._rows = np.arange(len(programme.row_lower.values), dtype=np.int32)
        self._capacity = programme.columns["capacity"].start
        self._stores = self._columns[programme.columns["available"]]
        self._data: Data = {}
        self._constant_cost = self._capital = 0.0

    def load(self, data: Data) -> None:
        """Give HiGHS whatever differs from the data that it holds."""
        if data is self._data:
            return
        held, self._data, p = self._data, {}, self.programme
        changed = _changed(data, held) if held else None
        costs, entries = p.cost.update(data, changed), p.entries.update(data, changed)
        bounds = p.lower.update(data, changed) | p.upper.update(data, changed)
        sides = p.row_lower.update(data, changed) | p.row_upper.update(data, changed)
        if entries:
            self._pass_model()
        else:
            self._pass_vectors(costs, bounds, sides)
        if self._long and changed:
            self._warm = False
        if costs or entries:
            self._capital = 0.0
        self._constant_cost = p.constant_cost.evaluate(data)
        self._data = data

    def solve_at(self, capacity: float, deadline_s: float) -> Solution | None:
        """The optimum with this capacity; None if there is no dispatch.

        Any price on the capacity stays. It is now a constant, and taking it off would spoil the basis.
        """
        check(self._highs.changeColBounds(self._capacity, capacity, capacity))
        return self._solve(deadline_s)

    def solve_priced(self, capital: float, deadline_s: float) -> Solution | None:
        """The optimum with any capacity, bought at this price."""
        check(self._highs.changeColBounds(self._capacity, 0.0, math.inf))
        self._warm = not self._long
        if self._long and capital < _FIRST_PRICE:
            # With no price the optima run to infinity, and so would an interior point. So start nearby.
            self._set_capital(_FIRST_PRICE)
            if self._solve(deadline_s) is None:
                return None
        self._set_capital(capital)
        return self._solve(deadline_s)

    def solve_within(self, low: float, high: float, deadline_s: float) -> Solution | None:
        """The optimum with any capacity of this range, at no price."""
        check(self._highs.changeColBounds(self._capacity, low, high))
        self._set_capital(0.0)
        return self._solve(deadline_s)

    def set_holding(self, price: float) -> None:
        """A cost for each unit of energy that each step leaves in store. Set it back to 0 before `load`."""
        check(self._highs.changeColsCost(len(self._stores), self._stores, np.full(len(self._stores), price)))

    def _set_capital(self, capital: float) -> None:
        if capital != self._capital:
            check(self._highs.changeColCost(self._capacity, capital))
            self._capital = capital

    def _solve(self, deadline_s: float) -> Solution | None:
        found, self._warm = run_linear(self._highs, deadline_s, warm=self._warm), True
        return self._solution(self._highs) if found else None

    def solve_binary(
        self, lattice: float, deadline_s: float, most_nodes: int | None = None
    ) -> Solution | None:
        """The last solve again, with integer binaries, and a capacity on the lattice unless that is 0.

        The result is polished by a linear solve with the integers fixed, so that no big-M leaks.
        """
        highs, integers = new_highs(), self.programme.binaries
        check(highs.passModel(self._highs.getLp()))
        if lattice:
            multiple = len(self._columns)
            check(highs.addVar(0.0, math.inf))
            check(
                highs.addRow(0.0, 0.0, 2, np.array([self._capacity, multiple]), np.array([1 / lattice, -1]))
            )
            integers = np.append(integers, multiple).astype(np.int32)
        check(highs.changeColsIntegrality(len(integers), integers, np.ones(len(integers), dtype=np.uint8)))
        if most_nodes:
            set_options(highs, {"mip_max_nodes": most_nodes})
        if not run_mixed(highs, deadline_s, long=self._long):
            return None
        chosen = np.round(np.array(highs.getSolution().col_value)[integers])
        check(highs.changeColsIntegrality(len(integers), integers, np.zeros(len(integers), dtype=np.uint8)))
        check(highs.changeColsBounds(len(integers), integers, chosen, chosen))
        check(highs.clearSolver())
        if not run_linear(highs, deadline_s, warm=not self._long):
            raise SolverError("HiGHS chose directions of flow that hold only within its tolerance.")
        return self._solution(highs)

    def _solution(self, highs: Any) -> Solution:
        solution, objective = highs.getSolution(), highs.getObjectiveValue() + self._constant_cost
        if not math.isfinite(objective):
            raise SolverError("HiGHS returned a cost that is not finite.")
        values, slope = solution.col_value, solution.col_dual[self._capacity] - self._capital
        return Solution(objective - self._capital * values[self._capacity], slope, values)

    def _pass_model(self) -> None:
        p, basis = self.programme, self._highs.getBasis()
        sizes = len(self._columns), len(self._rows), len(p.entry_rows)
        form = int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize), 0.0
        vectors = (vector.values for vector in (p.cost, p.lower, p.upper, p.row_lower, p.row_upper))
        matrix = p.column_starts, p.entry_rows, p.entry_values
        check(self._highs.passModel(*sizes, *form, *vectors, *matrix, np.zeros_like(self._columns)))
        if basis.valid:
            check(self._highs.setBasis(basis))

    def _pass_vectors(self, costs: bool, bounds: bool, sides: bool) -> None:
        p, highs, columns, rows = self.programme, self._highs, self._columns, self._rows
        if costs:
            check(highs.changeColsCost(len(columns), columns, p.cost.values))
        if bounds:
            check(highs.changeColsBounds(len(columns), columns, p.lower.values, p.upper.values))
        if sides:
            check(highs.changeRowsBounds(len(rows), rows, p.row_lower.values, p.row_upper.values))


def _changed(data: Data, held: Data) -> set[str]:
    """Neighbouring scenarios share their arrays, so an array that is another object counts as changed."""
    return {
        name
        for name, value in data.items()
        if value is not held[name] and (isinstance(value, np.ndarray) or value != held[name])
    }


def instance_for(shape: Shape, live: dict[Hashable, Instance]) -> Instance:
    """The live instance of this shape. A new one displaces those that were used longest ago."""
    if (instance := live.pop(key := shape.key, None)) is None:
        while live and (
            len(live) >= _MOST_INSTANCES or shape.steps + sum(i.steps for i in live.values()) > _MOST_STEPS
        ):
            del live[next(iter(live))]
        instance = Instance(shape)
    live[key] = instance
    return instance


def new_highs() -> Any:
    """`highspy.Highs` prints a banner before it can be told not to. Its base class does not."""
    highs = highspy._core._Highs()
    set_options(highs, _OPTIONS | _WARM)
    return highs


def set_options(highs: Any, options: Mapping[str, Any]) -> None:
    for name, value in options.items():
        check(highs.setOptionValue(name, value))


def check(status: Any) -> None:
    if status == _ERROR:
        raise SolverError("HiGHS refused the scenario's numbers; look for an extreme value among its inputs.")


def run_linear(highs: Any, deadline_s: float, *, warm: bool) -> bool:
    """Whether there is an optimum, as opposed to no feasible point.

    It tries the simplex method from the last basis, then an interior point, then simplex from nothing, at
    last with wider tolerances. Each attempt gets only a share of the time that is left, so one that stalls
    leaves time for the next. Only simplex is believed when it finds no feasible point.
    """
    if warm and (status := _attempt(highs, deadline_s, 0.25)) in _PROVED:
        return _verdict(highs, status)
    try:
        status = None
        for options, share in ((_INTERIOR, 0.4), (_COLD, 0.8), (_LENIENT, 1.0)):
            if status != _OPTIMAL:  # Simplex confirms the interior point's optimum from its basis.
                check(highs.clearSolver())
            set_options(highs, options)
            if (status := _attempt(highs, deadline_s, share)) in _PROVED and options is not _INTERIOR:
                break
        return _verdict(highs, status)
    finally:
        set_options(highs, _OPTIONS | _WARM)


def run_mixed(highs: Any, deadline_s: float, *, long: bool) -> bool:
    """As `run_linear`, for a model with integer variables, to no gap."""
    set_options(highs, _COLD | _MIXED | {"mip_lp_solver": "hipo" if long else "simplex"})
    found = _verdict(highs, _attempt(highs, deadline_s))
    set_options(highs, _OPTIONS | _WARM)
    return found


def _attempt(highs: Any, deadline_s: float, share: float = 1.0) -> Any:
    if (left_s := deadline_s - solver_time_s()) <= 0:
        raise TimeLimitError
    check(highs.setOptionValue("time_limit", highs.getRunTime() + share * left_s))
    failed = highs.run() == _ERROR
    if (status := highs.getModelStatus()) == _Status.kMemoryLimit:
        raise MemoryError("HiGHS ran out of memory")
    return _Status.kSolveError if failed else status


def _verdict(highs: Any, status: Any) -> bool:
    if status == _Status.kTimeLimit:
        raise TimeLimitError
    if status == _Status.kUnbounded:
        raise UnboundedError
    if status == _Status.kSolutionLimit:
        raise UncertifiedError("HiGHS would have to branch for long.")
    if status not in _PROVED:
        raise SolverError(f"HiGHS ended with the status '{highs.modelStatusToString(status)}'.")
    return status == _OPTIMAL
