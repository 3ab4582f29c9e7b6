"""A long programme summed over groups of like steps, and the cuts that its duals give for each month.

Both are sums of the programme's rows, so every dispatch keeps to them. The columns that are not a step's stay
as they are: the sizes, the battery's state between months, the meter's readings and the bill's own.
"""

import math
from functools import cached_property

import numpy as np
from scipy import sparse

from grids.arrays import FloatArray, IntArray
from jobs.dispatch.lp.interior import LinearProgramme
from jobs.dispatch.monthly.relaxation import Relaxation, with_rows
from jobs.model.site import site_statistics

_FLOWS = ("charge", "discharge", "imported", "exported", "curtailed")
_STATES = ("available", "headroom")
_PRICE_CLASSES = 6
_NEGLIGIBLE = 1e-9

_Rows = tuple[sparse.csc_matrix, FloatArray, FloatArray]


class MonthlySummary:
    """Column j of the programme counts towards `group[j]`. The summary's last columns are the months' costs.

    A short programme is its own summary.
    """

    def __init__(self, relaxation: Relaxation) -> None:
        self.relaxation, columns, size = relaxation, relaxation.columns, len(relaxation.lp.cost)
        months = relaxation.model.site.prices.months if relaxation.long else ()
        self._months, self._month = len(months), np.full(size, -1)
        keys = np.arange(size)
        if months:
            month = np.repeat(np.arange(len(months)), [each.end - each.first for each in months])
            leaders, inner = _leaders(relaxation, month), np.flatnonzero(np.diff(month) == 0) + 1
            for name in _FLOWS:
                keys[columns[name]], self._month[columns[name]] = columns[name][leaders], month
            for name in _STATES:
                keys[columns[name][inner]] = columns[name][month.searchsorted(month[inner]) + 1]
                self._month[columns[name][inner]] = month[inner]
        self.leader, self.group = np.unique(keys, return_inverse=True)
        self._order = np.argsort(self.group, kind="stable")
        self._starts = self.group[self._order].searchsorted(np.arange(len(self.leader)))

    @property
    def month_ends(self) -> IntArray:
        """The summary's columns that are the battery's states between months. None exceeds the capacity."""
        states = np.concatenate([self.relaxation.columns[name] for name in _STATES])
        return self.group[states[self._month[states] < 0]]

    def programme(self, lp: LinearProgramme, lower: FloatArray, upper: FloatArray) -> LinearProgramme:
        """The summary of `lp`, with these bounds on its columns."""
        if not self._months:
            return lp._replace(lower=lower, upper=upper)
        is_plain, months = lp.matrix is self.relaxation.lp.matrix, self._months
        return LinearProgramme(
            lp.constant,
            np.append(np.where(self._month[self.leader] < 0, lp.cost[self.leader], 0.0), np.ones(months)),
            np.append(np.bincount(self.group, lower), np.full(months, -math.inf)),
            np.append(np.bincount(self.group, upper), np.full(months, math.inf)),
            *(self._plain_rows if is_plain else self._rows(lp, upper)),
        )

    @cached_property
    def _plain_rows(self) -> _Rows:
        """Without chords, the rows are the same for any range of capacities."""
        return self._rows(self.relaxation.lp, self.relaxation.lp.upper)

    def _rows(self, lp: LinearProgramme, upper: FloatArray) -> _Rows:
        lp, months, summed = self._with_rate_rows(lp), self._months, self._month >= 0
        weights = self._row_groups(lp)
        by_month = sparse.csr_matrix(
            (lp.cost[summed], (self._month[summed], np.flatnonzero(summed))), (months, len(lp.cost))
        )
        least, most = self._coefficients(sparse.vstack([weights @ lp.matrix, by_month]), upper > 0)
        costs = sparse.vstack([sparse.csr_matrix((weights.shape[0], months)), -sparse.identity(months)])
        least, most = (sparse.hstack([part, costs], format="csr") for part in (least, most))
        row_lower, row_upper = (np.append(weights @ side, np.zeros(months)) for side in lp[-2:])
        exact = np.asarray(abs(least - most).sum(axis=1)).ravel() < _NEGLIGIBLE
        below, above = exact | np.isfinite(row_upper), ~exact & np.isfinite(row_lower)
        return (
            sparse.vstack([least[below], most[above]], format="csc"),
            np.append(np.where(exact, row_lower, -math.inf)[below], row_lower[above]),
            np.append(row_upper[below], np.full(above.sum(), math.inf)),
        )

    def cuts(self, lp: LinearProgramme, duals: FloatArray) -> list[tuple[FloatArray, float]]:
        """For each month a row of the summary and its upper side: the Lagrangian of that month's steps.

        A group keeps the least reduced cost of its columns, so the cut knows what more of a flow would cost.
        """
        months, is_summed = self._months, self._month >= 0
        if not months:
            return []
        row_month, shared = self._plain_parts if lp.matrix is self.relaxation.lp.matrix else self._parts(lp)
        is_valid = (row_month >= 0) & np.isfinite(np.where(duals > 0, lp.row_upper, lp.row_lower))
        duals = np.where(is_valid, duals, 0.0)
        sides = np.where(duals > 0, lp.row_upper, np.where(duals < 0, lp.row_lower, 0.0))
        reduced = np.where(is_summed, lp.cost + lp.matrix.T @ duals, 0.0)
        kept = np.maximum(self._least(np.where(lp.lower < lp.upper, reduced, math.inf)), 0.0)
        kept = np.minimum(kept, self._least(np.where(np.isinf(lp.upper), reduced, math.inf)))
        kept[np.isinf(kept)] = 0.0
        rest = reduced - kept[self.group]
        ends = np.where(rest > 0, lp.lower, np.where(rest < 0, lp.upper, 0.0))
        upper = np.bincount(row_month + 1, duals * sides, months + 1)
        upper -= np.bincount(self._month + 1, rest * ends, months + 1)
        rows = np.hstack([kept * (self._month[self.leader] == np.arange(months)[:, None]), -np.eye(months)])
        np.add.at(rows, (row_month[shared.row], shared.col), shared.data * duals[shared.row])
        return list(zip(rows, upper[1:].tolist(), strict=True))

    @cached_property
    def _plain_parts(self) -> tuple[IntArray, sparse.coo_matrix]:
        return self._parts(self.relaxation.lp)

    def _parts(self, lp: LinearProgramme) -> tuple[IntArray, sparse.coo_matrix]:
        """The month of each row that speaks of one alone, and the entries that are no step's, by group."""
        entries, row_month = lp.matrix.tocoo(), self._row_months(lp)
        month = self._month[entries.col]
        row_month[entries.row[(month >= 0) & (month != row_month[entries.row])]] = -1
        own = (month < 0) & (row_month[entries.row] >= 0)
        return row_month, sparse.coo_matrix(
            (entries.data[own], (entries.row[own], self.group[entries.col[own]])), entries.shape
        )

    def months_of(self, matrix: sparse.csc_matrix, cutoff_row: int) -> tuple[IntArray, IntArray]:
        """For the rows and columns of a summary with more of both, the month that each is nearest, or -1."""
        entries, columns, (height, width) = matrix.tocoo(), self.relaxation.columns, matrix.shape
        row_month, column_month = np.full(height, -1), np.full(width, -1)
        known = np.append(self._month[self.leader], np.arange(self._months))
        column_month[: len(known)] = known
        yearly = [cutoff_row, *entries.row[entries.col == self.group[columns["monthly"][-1]]]]
        own = ~np.isin(entries.row, yearly) & (entries.col != self.group[self.relaxation.capacity])
        rows, cells = entries.row[own], entries.col[own]
        while (fresh := (row_month[rows] < 0) & (column_month[cells] >= 0)).any():
            np.maximum.at(row_month, rows[fresh], column_month[cells[fresh]])
            fresh = (column_month[cells] < 0) & (row_month[rows] >= 0)
            column_month[cells[fresh]] = self._months
            np.minimum.at(column_month, cells[fresh], row_month[rows[fresh]])
        return row_month, column_month

    def _least(self, values: FloatArray) -> FloatArray:
        return np.minimum.reduceat(values[self._order], self._starts)

    def _row_months(self, lp: LinearProgramme) -> IntArray:
        """The month whose steps a row speaks of; -1 if it speaks of none."""
        entries, months = lp.matrix.tocoo(), np.full(len(lp.row_lower), -1)
        np.maximum.at(months, entries.row, self._month[entries.col])
        return months

    def _with_rate_rows(self, lp: LinearProgramme) -> LinearProgramme:
        """The battery's limits as shares of the capacity, which survive summing unlike those in its state."""
        relaxation, columns = self.relaxation, self.relaxation.columns
        flows = [(columns[name], relaxation.hours) for name in ("charge", "discharge")]
        for terms in (flows, [(columns[name], 1.0) for name in _STATES]):
            lp = with_rows(lp, [*terms, (np.array(relaxation.capacity), -1.0)], np.zeros(len(terms[0][0])))
        return lp

    def _row_groups(self, lp: LinearProgramme) -> sparse.csr_matrix:
        """Which rows are summed: like ones that touch the same groups, and a month's state equations."""
        rows, count, row_month = self.relaxation.rows, len(lp.row_lower), self._row_months(lp)
        marks = np.random.default_rng(0).integers(2**40, size=len(self.leader))
        keys = ((lp.matrix != 0).astype(np.int64) @ marks[self.group]) * 64
        keys[row_month < 0] = 64 * np.flatnonzero(row_month < 0)
        for kind, (name, span) in enumerate(rows.items()):
            keys[span] = kind + 1 + (64 * row_month[span] if name.startswith("next_") else keys[span])
        kept = np.ones(count, dtype=bool)
        kept[rows.get("rate", slice(0))] = False
        places = np.unique(keys[kept], return_inverse=True)[1]
        return sparse.csr_matrix(
            (np.ones(len(places)), (places, np.flatnonzero(kept))), (places.max() + 1, count)
        )

    def _coefficients(self, matrix: sparse.spmatrix, live: np.ndarray) -> list[sparse.csr_matrix]:
        """By row and group, the least and greatest coefficient of the columns that can be positive."""
        entries, width = matrix.tocoo(), len(self.leader)
        live = live | (self._month < 0)
        used = live[entries.col] & (np.abs(entries.data) > 1e-14)
        cells = entries.row[used].astype(np.int64) * width + self.group[entries.col[used]]
        order = np.argsort(cells, kind="stable")
        cells, starts, counts = np.unique(cells[order], return_index=True, return_counts=True)
        whole = counts == np.bincount(self.group, live)[cells % width]
        found = []
        for extreme in (np.minimum, np.maximum):
            values = extreme.reduceat(entries.data[used][order], starts)
            values = np.where(whole, values, extreme(values, 0.0))
            found.append(sparse.csr_matrix((values, np.divmod(cells, width)), (matrix.shape[0], width)))
        return found


def _leaders(relaxation: Relaxation, month: IntArray) -> IntArray:
    """For each step the first of its group: those with like prices, on one side of the meter, that the same
    charges count. The step that sets a peak without a battery stands alone.
    """
    site, shape = relaxation.model.site, relaxation.model.shape
    assert shape.monthly
    prices, net_kw = site.prices, site_statistics(site).net_kw
    peaks = [*shape.demand_steps, *(peak.steps for peak in prices.peaks)]
    marks = np.random.default_rng(0).integers(2**40, size=len(peaks) + 2 * site.steps)
    keys = np.zeros(site.steps, dtype=np.int64)
    for mark, steps in zip(marks, (*peaks, *shape.tier_steps, *shape.monthly.reading_steps), strict=False):
        keys[steps] += mark
    for steps in peaks:
        highest = steps[net_kw[steps].argmax()]
        keys[highest] = -1 - highest
    classes = np.zeros((2, site.steps), dtype=np.int64)
    for each in prices.months:
        for row, price in zip(classes, (prices.buy_per_kwh, prices.sell_per_kwh), strict=True):
            distinct, ranks = np.unique(price[each.first : each.end], return_inverse=True)
            row[each.first : each.end] = ranks * min(len(distinct), _PRICE_CLASSES) // len(distinct)
    traits = ((month * 2 + (net_kw < 0)) * _PRICE_CLASSES + classes[0]) * _PRICE_CLASSES + classes[1]
    keys = np.unique(keys, return_inverse=True)[1] * (traits.max() + 1) + traits
    _, firsts, places = np.unique(keys, return_index=True, return_inverse=True)
    return firsts[places.ravel()]
