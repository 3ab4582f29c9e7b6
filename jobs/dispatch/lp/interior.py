"""Solves a linear programme with PIQP's interior-point method, and proves a lower bound from its duals."""

from collections.abc import Callable
from hashlib import blake2b
from typing import Any, NamedTuple

import numpy as np
import piqp
from scipy import sparse

from grids.arrays import FloatArray
from jobs.dispatch.clock import solver_time_s
from jobs.dispatch.curve import TimeLimitError, UncertifiedError
from jobs.dispatch.lp.compiler import Data, Programme
from jobs.watchdog import in_child_process

_SETTINGS = {
    "eps_abs": 1e-10,
    "eps_rel": 1e-11,
    "eps_duality_gap_abs": 1e-11,
    "eps_duality_gap_rel": 1e-11,
    "max_iter": 80,  # It needs 20 to 60, and cannot be given a time limit.
    "eps_primal_inf": 1e-12,  # At the defaults it gives up on programmes that it can solve.
    "eps_dual_inf": 1e-12,
}
_ATTEMPTS = (
    (2.0**-12, {"rho_init": 1e-9, "delta_init": 1e-8}),
    (2.0**-6, {"preconditioner_scale_cost": True}),
)
"""A factor on the costs, and settings. With larger costs it stalls on the large duals of demand charges."""
_FEASIBLE = 1e-7
"""The most by which a row or a bound may be broken, in the solver's units."""
_FEWEST_KEPT_COLUMNS, _MOST_KEPT_COLUMNS = 2_000, 200_000
_MOST_BRIEF_COLUMNS = 75_000
"""More than a year of hours has. Up to here a solve takes a second or two."""

_Solution = tuple[FloatArray, FloatArray, FloatArray]

_kept: dict[tuple[int, bytes], Any] = {}
"""Solvers by their columns and pattern, the last used last. Ordering a pattern takes a third of a solve."""


class LinearProgramme(NamedTuple):
    """Minimise constant + cost x, with lower <= x <= upper and row_lower <= matrix x <= row_upper."""

    constant: float
    cost: FloatArray
    lower: FloatArray
    upper: FloatArray
    matrix: sparse.csc_matrix
    row_lower: FloatArray
    row_upper: FloatArray

    @classmethod
    def of(cls, programme: Programme, data: Data) -> "LinearProgramme":
        """Binary variables may take any value from 0 to 1."""
        p = programme
        p.fill(data)
        starts, size = (
            np.append(p.column_starts, len(p.entry_rows)),
            (len(p.row_lower.values), len(p.cost.values)),
        )
        matrix = sparse.csc_matrix((p.entry_values, p.entry_rows.copy(), starts), shape=size)
        matrix.eliminate_zeros()
        cost, lower, upper, *rows = (
            v.values.copy() for v in (p.cost, p.lower, p.upper, p.row_lower, p.row_upper)
        )
        return cls(p.constant_cost.evaluate(data), cost, lower, upper, matrix, *rows)

    def copy(self) -> "LinearProgramme":
        """With vectors of its own, to be changed. The matrix is shared."""
        parts: list[Any] = [part.copy() if isinstance(part, np.ndarray) else part for part in self]
        return LinearProgramme(*parts)


class Optimum(NamedTuple):
    values: FloatArray
    """They keep to every row and bound."""
    objective: float
    lower_bound: float
    """From the duals. How near the objective it must be is for the caller to say."""
    duals: FloatArray
    """For each row: by how much the objective falls as its sides rise."""
    reduced_costs: FloatArray


def solve_interior(lp: LinearProgramme, deadline_s: float) -> Optimum:
    """The same programme always gives the same result. PIQP's own verdict is not relied on.

    Raises `UncertifiedError` if it finds no feasible point, which does not prove that there is none.
    """
    if solver_time_s() > deadline_s:
        raise TimeLimitError
    values, duals = _solve_reduced(_safe_to_order(lp), deadline_s)
    values, duals = values[: len(lp.cost)], duals[: len(lp.row_lower)]
    activity = lp.matrix @ values
    broken = (lp.lower - values, values - lp.upper, lp.row_lower - activity, activity - lp.row_upper)
    if not (np.concatenate(broken).max() <= _FEASIBLE and np.isfinite(duals).all()):
        raise UncertifiedError('PIQP found no dispatch that holds the limits. Use solver = "auto".')
    duals[np.isinf(np.where(duals > 0, lp.row_upper, lp.row_lower))] = 0.0
    reduced_costs = lp.cost + lp.matrix.T @ duals
    sides = np.where(duals > 0, lp.row_upper, np.where(duals < 0, lp.row_lower, 0.0))
    # What rounding leaves of a reduced cost counts against the bound, as if the variable were far off.
    reach = np.abs(values) + 1
    ends = np.where(reduced_costs > 0, lp.lower, lp.upper)
    ends = np.where(np.isinf(ends), values - np.sign(reduced_costs) * reach, ends)
    lower_bound = lp.constant + _dot(reduced_costs, ends) - _dot(duals, sides)
    return Optimum(values, lp.constant + _dot(lp.cost, values), lower_bound, duals, reduced_costs)


def _safe_to_order(lp: LinearProgramme) -> LinearProgramme:
    """The same programme, without a row or column that would overflow PIQP's ordering.

    That ordering adds up the indices in each row and column in 32 bits, and crashes or never returns if the
    sum overflows. A month's peak or sum does that in a year of five-minute steps. It skips rows and columns
    with more entries than ten times the root of the size, so smaller programmes are safe.
    """
    size = sum(lp.matrix.shape)
    return lp if 10 * size**1.5 < 2**31 else with_short_lines(lp, 2**30 // size)


def with_short_lines(lp: LinearProgramme, most_entries: int) -> LinearProgramme:
    """Long columns become chains of equal copies, and long rows chains of partial sums.

    The new rows and columns come last, and the old ones keep their optimal values and duals.
    """
    matrix, equal_copies = _split_columns(lp.matrix, most_entries)
    transposed, partial_sums = _split_columns(sparse.vstack([matrix, equal_copies]).T, most_entries)
    matrix = sparse.hstack([transposed.T, partial_sums.T], format="csc")
    rows, columns = np.subtract(matrix.shape, lp.matrix.shape)
    return LinearProgramme(
        lp.constant,
        np.pad(lp.cost, (0, columns)),
        np.pad(lp.lower, (0, columns), constant_values=-np.inf),
        np.pad(lp.upper, (0, columns), constant_values=np.inf),
        matrix,
        np.pad(lp.row_lower, (0, rows)),
        np.pad(lp.row_upper, (0, rows)),
    )


def _split_columns(matrix: Any, most_entries: int) -> tuple[Any, Any]:
    """Moves the surplus entries of long columns to new ones. Also gives a row `new - previous` for each."""
    matrix = matrix.tocsc()
    (height, width), counts = matrix.shape, np.diff(matrix.indptr)
    added = np.maximum(counts - 1, 0) // most_entries
    first_new, column = width + added.cumsum() - added, np.repeat(np.arange(width), counts)
    piece = (np.arange(len(column)) - matrix.indptr[column]) // most_entries
    column = np.where(piece, first_new[column] + piece - 1, column)
    new, origin = width + np.arange(added.sum()), np.repeat(np.arange(width), added)
    previous = np.where(new == first_new[origin], origin, new - 1)
    links = np.repeat([1.0, -1.0], len(new)), (np.tile(new - width, 2), np.append(new, previous))
    return (
        sparse.csc_matrix((matrix.data, (matrix.indices, column)), (height, width + len(new))),
        sparse.csc_matrix(links, (len(new), width + len(new))),
    )


def _solve_reduced(lp: LinearProgramme, deadline_s: float) -> tuple[FloatArray, FloatArray]:
    """Values and duals. PIQP has no presolve, so fixed variables and slack variables are taken out first."""
    matrix, free = lp.matrix, lp.lower < lp.upper
    values = np.where(free, 0.0, lp.lower)
    activity = matrix @ values
    row_lower, row_upper = lp.row_lower - activity, lp.row_upper - activity

    # A variable that stands in one equation alone turns that into a range.
    alone = np.flatnonzero(free & (np.diff(matrix.indptr) == 1))
    alone = alone[(row_lower == row_upper)[matrix.indices[matrix.indptr[alone]]]]
    rows, first = np.unique(matrix.indices[matrix.indptr[alone]], return_index=True)
    slack = alone[first]
    factor, sides = matrix.data[matrix.indptr[slack]], row_upper[rows]
    ends = factor * np.array([lp.lower[slack], lp.upper[slack]])
    row_lower[rows], row_upper[rows], free[slack] = sides - ends.max(axis=0), sides - ends.min(axis=0), False
    duals = np.zeros(len(activity))
    duals[rows] = -lp.cost[slack] / factor
    cost = (lp.cost + matrix.T @ duals)[free]

    kept = matrix[:, free].tocsr()
    used = (np.diff(kept.indptr) > 0) & (np.isfinite(row_lower) | np.isfinite(row_upper))
    equal, ranged = used & (row_lower == row_upper), used & (row_lower < row_upper)
    if len(cost):
        equations = kept[equal].tocsc(), row_upper[equal]
        ranges = kept[ranged].tocsc(), row_lower[ranged], row_upper[ranged]
        values[free], equal_duals, range_duals = _run(
            deadline_s, cost, *equations, *ranges, lp.lower[free], lp.upper[free]
        )
        duals[equal] += equal_duals
        duals[ranged] += range_duals
    values[slack] = (sides - (kept @ values[free])[rows]) / factor
    return values, duals


def _run(deadline_s: float, cost: FloatArray, *constraints: Any) -> _Solution:
    """Values, and the duals of the equations and of the ranges, from the last attempt that was needed."""
    for scale, settings in _ATTEMPTS:
        solved, (values, equal_duals, range_duals) = _attempt(
            deadline_s, _SETTINGS | settings, cost * scale, constraints
        )
        if solved:
            break
    return values, equal_duals / scale, range_duals / scale


def _attempt(
    deadline_s: float, settings: dict[str, Any], cost: FloatArray, constraints: tuple[Any, ...]
) -> tuple[bool, _Solution]:
    """PIQP heeds no time limit and no signal while it works, so a long solve runs in a child process."""

    def new_solver() -> Any:
        solver = piqp.SparseSolver()
        for name, value in settings.items():
            setattr(solver.settings, name, value)
        solver.setup(sparse.csc_matrix((len(cost), len(cost))), cost, *constraints)
        return solver

    def solve(solver: Any) -> tuple[bool, _Solution]:
        solved, result = solver.solve() == piqp.PIQP_SOLVED, solver.result
        return solved, (result.x.copy(), result.y.copy(), result.z_u - result.z_l)

    def solve_apart(get_solver: Callable[[], Any]) -> tuple[bool, _Solution]:
        try:
            return in_child_process(lambda: solve(get_solver()), deadline_s)
        except TimeoutError:
            raise TimeLimitError from None
        except ChildProcessError:
            raise UncertifiedError("PIQP crashed, or ran out of memory. Use longer steps.") from None

    if len(cost) > _MOST_KEPT_COLUMNS:
        return solve_apart(new_solver)
    key = len(cost), _pattern(settings, constraints)
    if solver := _kept.pop(key, None):  # It gives the same digits as a new one.
        solver.update(None, cost, *constraints)
    else:
        while _kept and len(cost) + sum(columns for columns, _ in _kept) > _MOST_KEPT_COLUMNS:
            del _kept[next(iter(_kept))]
        solver = new_solver()
    solved, solution = solve_apart(lambda: solver) if len(cost) > _MOST_BRIEF_COLUMNS else solve(solver)
    if solved and len(cost) >= _FEWEST_KEPT_COLUMNS:
        _kept[key] = solver
    return solved, solution


def _pattern(settings: dict[str, Any], constraints: tuple[Any, ...]) -> bytes:
    """A hash of all that an update cannot change."""
    digest = blake2b(repr(settings).encode())
    for part in constraints:
        for array in (part.indptr, part.indices) if sparse.issparse(part) else (np.isfinite(part),):
            digest.update(b"%d:" % len(array) + array.tobytes())
    return digest.digest()


def _dot(left: FloatArray, right: FloatArray) -> float:
    """Without BLAS, whose threads would make the last digits vary."""
    return float((left * right).sum())
