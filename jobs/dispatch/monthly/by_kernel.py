"""Solves the linear programmes of the search in the kernel, and gives values and duals as PIQP would."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse.linalg import splu

from grids.arrays import FloatArray, IntArray
from jobs.dispatch.curve import UncertifiedError
from jobs.dispatch.kernel import riccati
from jobs.dispatch.kernel.interior import MAX_ITERATIONS, Iterate, StagedProgramme
from jobs.dispatch.kernel.monthly_rows import NO_LIMIT
from jobs.dispatch.lp.billing import MonthlyTerms
from jobs.dispatch.lp.formulation import Formulation
from jobs.dispatch.lp.interior import LinearProgramme

_GAP = 1e-9
"""Of a typical bill."""
_FEASIBLE = 1e-8
_TYPICAL_H = 4
_BILL_COLUMNS = ("billed_peak", "excess", "level", "reading", "monthly")
_STEP_EQUATIONS = ("next_available", "next_headroom", "balance")
KNOWN_ROWS = frozenset(
    {
        *_STEP_EQUATIONS, "first_available", "first_headroom", "final_charge", "rate", "peak", "allowance",
        "metering", "window", "monthly", "least_rectified", "most_rectified", "least_capacity", "backup",
    }
)  # fmt: skip
"""The families of the Pyomo model's rows that are translated here. A model with any other goes to PIQP."""


class KernelSolver:
    """For programmes that differ from `base` in their costs, the capacity's bounds and the bill's rows."""

    def __init__(
        self, model: Formulation, base: LinearProgramme, columns: dict[str, IntArray], rows: dict[str, slice],
        *, limited: bool,
    ) -> None:  # fmt: skip
        self._model, self._base, self._columns, self._rows, self._limited = (
            model,
            base,
            columns,
            rows,
            limited,
        )
        stats, self._capacity = model.problem.stats, int(columns["capacity"][0])
        self._power = stats.typical_kw / model.unit_kw
        self._price = stats.typical_per_kwh * model.site.step_h / model.unit_per_kwh
        """The kernel's unit of cost for a power in one step, in the programme's units; `_power` likewise."""

    def solve(self, lp: LinearProgramme, deadline_s: float) -> tuple[FloatArray, FloatArray]:
        """Raises `UncertifiedError` if the kernel cannot state this programme, or does not converge on it."""
        step_h, columns = self._model.site.step_h, self._columns
        programme = StagedProgramme(self._model.problem, terms=self._terms(lp), limited=self._limited)
        programme.deadline_s = deadline_s
        for flow, name in ((riccati.CHARGE, "charge"), (riccati.DISCHARGE, "discharge")):
            programme.cost[flow, :-1] += (lp.cost - self._base.cost)[columns[name]] / self._price
        low, high = (ends[self._capacity] / (self._power * step_h) for ends in (lp.lower, lp.upper))
        capacity = low = max(low, self._model.problem.least_capacity_kwh / programme.unit_kwh)
        if low > high:
            raise UncertifiedError("No such capacity survives the outages.")
        if low < high:
            capital = lp.cost[self._capacity] * step_h / self._price
            start = min(max(_TYPICAL_H / step_h, low), high)
            iterate = _converged(Iterate(programme, start), math.nan, capital, (low, high))
            capacity = min(max(iterate.capacity, low), high)
        if low == high or abs(capacity - iterate.capacity) > _FEASIBLE:
            iterate = _converged(Iterate(programme, capacity), capacity, 0.0)
        return self._values(lp, programme, iterate), self._duals(lp, programme, iterate)

    def _terms(self, lp: LinearProgramme) -> MonthlyTerms:
        """The bill's rows with the programme's costs, after those that it adds, in the kernel's units."""
        shape, own = self._model.shape.monthly, self._columns["monthly"]
        assert shape
        assert shape.rows
        rows = shape.rows
        count, entries = len(lp.row_lower) - len(self._base.row_lower), rows.entries
        if count:
            added = lp.matrix[-count:].tocoo()
            if added.col.min(initial=own[0]) < own[0]:
                raise UncertifiedError("The kernel has no such rows.")
            entries = {name: (row + count, member, entry) for name, (row, member, entry) in entries.items()}
            row, member, entry = entries["monthly"]
            entries["monthly"] = (
                np.r_[added.row, row],
                np.r_[added.col - own[0], member],
                np.r_[added.data, entry],
            )
        rows = replace(
            rows,
            cost=lp.cost[own] * self._model.site.step_h / self._price,
            lower=lp.lower[own] / self._power,
            upper=lp.upper[own] / self._power,
            row_lower=np.append(lp.row_lower[len(self._base.row_lower) :], rows.row_lower) / self._power,
            row_upper=np.append(lp.row_upper[len(self._base.row_lower) :], rows.row_upper) / self._power,
            entries=entries,
        )
        return MonthlyTerms(shape._replace(rows=rows), self._model.data(math.inf))

    def _values(self, lp: LinearProgramme, programme: StagedProgramme, iterate: Iterate) -> FloatArray:
        columns, step_h, storage, x = self._columns, self._model.site.step_h, programme.storage, iterate.x
        values, slack = np.zeros(len(lp.cost)), _by_kind(programme, iterate.slack)
        for flow, name in enumerate(("charge", "discharge", "imported", "curtailed")):
            values[columns[name]] = x[flow, :-1]
        values[columns["exported"]], values[self._capacity] = (
            slack[riccati.MIN_EXPORT],
            step_h * iterate.capacity,
        )
        values[columns["available"]] = step_h * (x[riccati.STORED] - storage.floor * x[riccati.USABLE])
        values[columns["headroom"]] = step_h * (storage.ceiling * x[riccati.USABLE] - x[riccati.STORED])
        for name in _BILL_COLUMNS:
            values[columns[name]] = iterate.level[programme.months.places[name]]
        values = np.clip(values * self._power, lp.lower, lp.upper)
        total, row = columns["monthly"][-1], self._rows["monthly"].stop - 1
        values[total] += (lp.row_upper[row] - (lp.matrix @ values)[row]) / lp.matrix[row, total]
        return values

    def _duals(self, lp: LinearProgramme, programme: StagedProgramme, iterate: Iterate) -> FloatArray:
        """Of the rows that speak of steps; the cuts need no others.

        The kernel has no row for the steps' equations. Their duals are those that leave each state and each
        export with the dual of its bound.
        """
        rows, columns, months, step_h = self._rows, self._columns, programme.months, self._model.site.step_h
        shape, dual = self._model.shape.monthly, self._price * iterate.dual
        assert shape
        by_kind, duals = _by_kind(programme, dual), np.zeros(len(lp.row_lower))
        members, own = np.split(dual[by_kind.size :], [months.first[months.columns]])
        peaks, is_long = months.first[len(columns["billed_peak"])], shape.window_sizes > 1
        duals[rows["peak"]], windows = members[:peaks], duals[rows["window"]]
        windows[~is_long], windows[is_long] = members[peaks:], own[months.places["window"]]
        duals[rows["allowance"]] = own[months.places["allowance"]]
        duals[rows["metering"]] = -own[months.places["metering"]]
        duals[rows["rate"]] = by_kind[riccati.RATE] * programme.storage.rate / step_h
        duals[rows["final_charge"]] = by_kind[riccati.FLOOR, -1] / step_h
        if self._model.problem.connection.rectifier_loss:
            duals[rows["least_rectified"]] = by_kind[riccati.FACETS]
        if "backup" in rows:
            duals[rows["backup"]] = by_kind[-1] / step_h
        exported = by_kind[riccati.MIN_EXPORT]
        if (
            len(by_kind) > riccati.MAX_EXPORT
        ):  # Where a step cannot export, the kernel may sell at the buy price.
            repriced = self._price * programme.cost[riccati.CURTAILED, :-1] + lp.cost[columns["exported"]]
            exported = exported - by_kind[riccati.MAX_EXPORT] + repriced
        available = np.append(by_kind[riccati.FLOOR, :-1], 0.0)
        reduced = np.concatenate([available / step_h, by_kind[riccati.CEILING] / step_h, exported])
        equations, defined, solve = self._step_equations
        duals[equations] = solve(reduced - (lp.cost + lp.matrix.T @ duals)[defined], "T")
        return duals

    @cached_property
    def _step_equations(self) -> tuple[IntArray, IntArray, Any]:
        """Their rows, the column that each defines, and the solver of that triangular system."""
        columns, spans = self._columns, [self._rows[name] for name in _STEP_EQUATIONS]
        rows = np.concatenate([np.arange(span.start, span.stop) for span in spans])
        defined = np.concatenate([columns["available"][1:], columns["headroom"][1:], columns["exported"]])
        square = self._base.matrix[:, defined][rows]
        return rows, defined, splu(square, "NATURAL", diag_pivot_thresh=0.0, relax=1, panel_size=1).solve


def _by_kind(programme: StagedProgramme, rows: FloatArray) -> FloatArray:
    return rows[: programme.kinds * programme.steps].reshape(programme.kinds, -1)


def _converged(
    iterate: Iterate, capacity: float, capital: float, wanted: tuple[float, float] = (0.0, math.inf),
) -> Iterate:  # fmt: skip
    """A free capacity that is clearly outside the `wanted` range is not solved to the end."""
    for _ in range(MAX_ITERATIONS):
        iterate.advance(capacity, capital)
        share = iterate.complementarity / max(iterate.x.shape[1], abs(iterate.objective))
        if not (share > 1e-9 * _GAP and iterate.capacity < 1e-3 * NO_LIMIT):
            break
        if share < 1e4 * _GAP and not 0.99 * wanted[0] - 0.01 < iterate.capacity < 1.01 * wanted[1] + 0.01:
            return iterate
        if share < _GAP and np.abs(iterate.residual).max() < _FEASIBLE:
            return iterate
    raise UncertifiedError("The interior-point method did not converge.")
