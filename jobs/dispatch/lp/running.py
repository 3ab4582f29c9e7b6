"""Runs HiGHS to a proven answer. highspy reports trouble only by status, so every call is checked."""

import time
from collections.abc import Mapping
from typing import Any

import highspy

from jobs.dispatch.curve import SolverError, TimeLimitError

_Status = highspy.HighsModelStatus
_OPTIMAL, _INFEASIBLE, _ERROR = _Status.kOptimal, _Status.kInfeasible, highspy.HighsStatus.kError

_OPTIONS = {
    "output_flag": False,
    "threads": 1,
    "simplex_scale_strategy": 0,
    # Fade makes small pivots. Without a fresh factorisation at the end they leave errors of 1e-7 in the cost.
    "no_unnecessary_rebuild_refactor": False,
    "primal_feasibility_tolerance": 1e-10,
    "dual_feasibility_tolerance": 1e-10,
    "hipo_ordering": "amd",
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
    last with wider tolerances. Only simplex is believed when it finds no feasible point.
    """
    if warm and (status := _attempt(highs, deadline_s)) in (_OPTIMAL, _INFEASIBLE):
        return status == _OPTIMAL
    try:
        check(highs.clearSolver())
        set_options(highs, _INTERIOR)
        if _attempt(highs, deadline_s) != _OPTIMAL:
            check(highs.clearSolver())
        set_options(highs, _COLD)
        if (status := _attempt(highs, deadline_s)) not in (_OPTIMAL, _INFEASIBLE):
            check(highs.clearSolver())
            set_options(highs, _LENIENT)
            status = _attempt(highs, deadline_s)
        return _verdict(highs, status)
    finally:
        set_options(highs, _OPTIONS | _WARM)


def run_mixed(highs: Any, deadline_s: float, *, long: bool) -> bool:
    """As `run_linear`, for a model with whole variables, to no gap."""
    set_options(highs, _COLD | _MIXED | {"mip_lp_solver": "hipo" if long else "simplex"})
    found = _verdict(highs, _attempt(highs, deadline_s))
    set_options(highs, _OPTIONS | _WARM)
    return found


def _attempt(highs: Any, deadline_s: float) -> Any:
    if (left_s := deadline_s - time.perf_counter()) <= 0:
        raise TimeLimitError
    check(highs.setOptionValue("time_limit", highs.getRunTime() + left_s))
    failed = highs.run() == _ERROR
    if (status := highs.getModelStatus()) == _Status.kTimeLimit:
        raise TimeLimitError
    return _Status.kSolveError if failed else status


def _verdict(highs: Any, status: Any) -> bool:
    if status not in (_OPTIMAL, _INFEASIBLE):
        raise SolverError(f"HiGHS ended with the status '{highs.modelStatusToString(status)}'.")
    return status == _OPTIMAL
