"""The mixed-integer programme that bounds the cost of all choices from below, and proposes the next.

Each pair has a binary variable, whose big-M values are the bounds of its columns. Those are first narrowed to
what a solution cheaper than the best so far can have, which settles most pairs outright.
"""

import heapq
import math
from typing import NamedTuple

import highspy
import numpy as np
from scipy import sparse

from grids.arrays import BoolArray, FloatArray, IntArray
from jobs.dispatch.clock import solver_time_s
from jobs.dispatch.curve import TimeLimitError, UncertifiedError
from jobs.dispatch.lp.highs import check, set_options
from jobs.dispatch.lp.interior import LinearProgramme
from jobs.dispatch.monthly.relaxation import Relaxation, loaded_highs, with_rows
from jobs.dispatch.monthly.summary import MonthlySummary

Cut = tuple[FloatArray, float]

_Status = highspy.HighsModelStatus
_DUAL_SIMPLEX, _PRIMAL_SIMPLEX = 1, 4
_LINEAR = {
    "simplex_scale_strategy": 2,
    "simplex_strategy": _PRIMAL_SIMPLEX,
    "simplex_iteration_limit": 20_000,
    "primal_feasibility_tolerance": 1e-8,
    "dual_feasibility_tolerance": 1e-8,
}
_LONG = {"primal_feasibility_tolerance": 1e-6}
"""A finer tolerance is below the rounding of sums over a year, and the simplex method then cycles."""
_MIXED = {
    "solver": "choose",
    "presolve": "on",
    "simplex_strategy": _DUAL_SIMPLEX,
    "simplex_iteration_limit": 2**31 - 1,
    "mip_rel_gap": 0.0,
    "mip_feasibility_tolerance": 1e-8,
    "mip_allow_restart": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
}
_MOST_NODES = 100
"""For the choices of one month."""
_MOST_BINARIES = 200
"""With more binary variables than that, a long horizon is only bounded by their relaxation."""
_NARROWING_ITERATIONS = 25_000
_LARGEST_M = 1e8
_NOISE = 1e-5
_SLACK = 1e-6
"""Relative and absolute: by this much a bound from the solver is widened."""


class Proposal(NamedTuple):
    lower: float
    """No solution within the bounds costs less, unless it costs more than the cutoff."""
    values: FloatArray | None = None
    """Of the programme's columns that are not summed. None if there is no solution below the cutoff."""
    sides: BoolArray | None = None
    capacity: float | None = None
    """Set where the sides are only to be solved at this capacity, for the cuts that they give there."""


class Master:
    """Narrows `lower` and `upper`, the bounds of the programme's columns, in place."""

    def __init__(
        self, relaxation: Relaxation, summary: MonthlySummary, lower: FloatArray, upper: FloatArray,
        cuts: list[Cut], cutoff: float, deadline_s: float,
    ) -> None:  # fmt: skip
        self._relaxation, self._group, self._bounds = relaxation, summary.group, (lower, upper)
        self._deadline_s, self._cutoff = deadline_s, cutoff
        count = relaxation.hinges if relaxation.long else len(relaxation.pairs.gain)
        self._first, self._second, self._gain = relaxation.pairs.cut(slice(count))
        lp = relaxation.within(lower[relaxation.capacity], upper[relaxation.capacity])
        lp = _with_cuts(summary.programme(lp, lower, upper), cuts, cutoff)
        self._summary, self._width, self._cutoff_row = summary, len(lp.cost), len(lp.row_lower) - 1
        lp = self._with_shares(lp)
        self._binaries = len(lp.cost) + np.arange(count)
        lp = _with_columns(lp, np.zeros(count), np.ones(count))
        self._links = len(lp.row_lower) + np.arange(count)
        first, second = upper[self._first], upper[self._second]
        lp = with_rows(lp, [(self._group[self._first], 1.0), (self._binaries, -first)], np.zeros(count))
        lp = with_rows(lp, [(self._group[self._second], 1.0), (self._binaries, second)], second)
        self._cost, self._constant, self._highs = lp.cost, lp.constant, loaded_highs(lp)
        self._lp, self._iterations = lp, 0
        self._aim: IntArray = np.arange(len(lp.cost))
        set_options(self._highs, _LINEAR)
        if relaxation.long:
            set_options(self._highs, _LONG | {"simplex_iteration_limit": 4 * len(lp.row_lower)})

    def relaxed_bound(self) -> float:
        """With the binary variables anywhere from 0 to 1."""
        return min(self._constant + self._least(np.arange(len(self._cost)), self._cost), self._cutoff)

    def narrow(self, *, hinges: bool) -> None:
        """One pass over the capacity and the shares, and if asked over the open hinges."""
        relaxation, (lower, upper) = self._relaxation, self._bounds
        values = np.array(self._highs.getSolution().col_value)
        self._leans = values[self._group[self._first]] > values[self._group[self._second]]
        """For each pair, the side that the relaxed optimum leans to."""
        for column in (relaxation.capacity, *relaxation.shares[:, 1:].ravel()):
            if lower[column] < upper[column]:
                self._confine(column, *self._range([column], [1.0]))
        if not hinges:
            return
        starts = np.flatnonzero(~relaxation.follows)
        for chain in np.split(np.arange(relaxation.hinges), starts[1:]):
            chain = chain[(upper[self._first[chain]] > 0) & (upper[self._second[chain]] > 0)]
            if self._gain[chain].any():
                self._narrow_chain(chain.tolist())

    def _narrow_chain(self, chain: list[int]) -> None:
        """Hinges whose x rises from each to the next: one that is settled settles all on one side of it."""
        if not chain or self._iterations > _NARROWING_ITERATIONS:
            return
        middle = len(chain) // 2
        least, most = self._hinge_range(chain[middle])
        self._confine_hinge(chain[middle], least, most)
        for side, settled, ends in (
            (chain[:middle], most <= 0, (-math.inf, most)),
            (chain[middle + 1 :], least >= 0, (least, math.inf)),
        ):
            for hinge in side if settled else ():
                self._confine_hinge(hinge, *ends)
            self._narrow_chain([] if settled else side)

    def _confine_hinge(self, hinge: int, least: float, most: float) -> None:
        highs, upper, binary = self._highs, self._bounds[1], int(self._binaries[hinge])
        self._confine(first := self._first[hinge], max(least, 0.0), max(most, 0.0))
        self._confine(second := self._second[hinge], max(-most, 0.0), max(-least, 0.0))
        check(highs.changeCoeff(int(self._links[hinge]), binary, -upper[first]))
        check(highs.changeCoeff(row := int(self._links[hinge]) + len(self._links), binary, upper[second]))
        check(highs.changeRowBounds(row, -math.inf, upper[second]))

    def _confine(self, column: int, least: float, most: float) -> None:
        lower, upper = self._bounds
        lower[column], upper[column] = np.clip([least, most], lower[column], upper[column])
        check(self._highs.changeColBounds(int(self._group[column]), lower[column], upper[column]))

    def _range(self, columns: list[int], weights: list[float]) -> tuple[float, float]:
        """Of this sum of columns. Where the solver is in doubt it is left open."""
        return self._end(columns, weights), -self._end(columns, [-weight for weight in weights])

    def _hinge_range(self, hinge: int) -> tuple[float, float]:
        """Of its x. Once one end settles the hinge, the other is not worth a solve."""
        columns, (_, upper) = [self._first[hinge], self._second[hinge]], self._bounds
        ends, sign = [-upper[columns[1]], upper[columns[0]]], 1.0 if self._leans[hinge] else -1.0
        for _ in range(2):
            end = self._end(columns, [sign, -sign])
            ends[sign < 0], sign = sign * end, -sign
            if end >= 0:
                break
        return ends[0], ends[1]

    def _end(self, columns: list[int], weights: list[float]) -> float:
        least = self._least(self._group[columns], np.array(weights))
        return least - _SLACK * (1 + abs(least)) if least < math.inf else -math.inf

    def _least(self, columns: IntArray, weights: FloatArray) -> float:
        self._aim_at(columns, weights)
        return self._solved()

    def _solved(self) -> float:
        """The least objective. Infinite if there is no solution, and minus infinity if the solver fails."""
        status = self._run()
        if status != _Status.kOptimal:
            self._iterations += _NARROWING_ITERATIONS // 3  # Trouble is slow, and seldom comes alone.
            set_options(self._highs, {"simplex_strategy": _DUAL_SIMPLEX})
            check(self._highs.clearSolver())
            status = self._run()
            set_options(self._highs, {"simplex_strategy": _PRIMAL_SIMPLEX})
        if status == _Status.kOptimal:
            return float(self._highs.getObjectiveValue()) - self._constant
        return math.inf if status == _Status.kInfeasible else -math.inf

    def _aim_at(self, columns: IntArray, weights: FloatArray) -> None:
        for places, costs in ((self._aim, np.zeros(len(self._aim))), (columns, weights)):
            check(self._highs.changeColsCost(len(places), places.astype(np.int32), costs))
        self._aim = columns

    def _run(self) -> highspy.HighsModelStatus:
        if (left_s := self._deadline_s - solver_time_s()) <= 0:
            raise TimeLimitError
        check(self._highs.setOptionValue("time_limit", self._highs.getRunTime() + left_s))
        self._highs.run()
        self._iterations += max(self._highs.getInfo().simplex_iteration_count, 0)
        return self._highs.getModelStatus()

    def unsettled(self) -> BoolArray:
        upper = self._bounds[1]
        return (self._gain > 0) & (upper[self._first] > 0) & (upper[self._second] > 0)

    def _is_ill_scaled(self) -> bool:
        """Branching can then cut off true solutions. A first solution lets `narrow` mend it."""
        sides = np.append(self._first[self.unsettled()], self._second[self.unsettled()])
        return bool(self._bounds[1][sides].max(initial=0.0) > _LARGEST_M)

    def month_cuts(self, sides: BoolArray, gap: float) -> tuple[list[Cut], BoolArray, float | None]:
        """What each month costs at least under any of its own choices. This spends the master.

        Branching on all months at once multiplies their choices. But they share only the sizes and what is
        carried over, and the duals of one set of choices put a price on those. At any prices, the least
        of a month's part of the objective under the month's own rows is a bound; one that gains little
        beside `gap` is left out. Also returns the choices with which the months have their least, and the
        capacity of the month that gains most by them, if any month was solved.
        """
        highs, unsettled = self._highs, self.unsettled()
        binaries = self._binaries[unsettled].astype(np.int32)
        chosen, count = sides[unsettled].astype(float), len(binaries)
        check(highs.changeColsBounds(count, binaries, chosen, chosen))
        check(highs.changeRowBounds(self._cutoff_row, -math.inf, math.inf))
        if self._is_ill_scaled() or not math.isfinite(self._least(np.arange(len(self._cost)), self._cost)):
            return [], sides, None
        solution = highs.getSolution()
        row_duals, reduced = np.array(solution.row_dual), np.array(solution.col_dual)
        lp, values = self._lp, np.array(solution.col_value)
        row_month, column_month = self._summary.months_of(lp.matrix, self._cutoff_row)
        by_row, capacity = lp.matrix.tocsr(), int(self._group[self._relaxation.capacity])
        upper, pattern = lp.upper.copy(), abs(by_row)
        upper[self._summary.month_ends] = upper[capacity]
        trios = np.array([self._group[self._first], self._group[self._second], self._binaries])[:, unsettled]
        pair_month, cuts, gains = column_month[trios[0]], [], []
        for month in np.unique(pair_month):
            part = lp.matrix.T @ (row_duals * (row_month == month)) + reduced * (column_month == month)
            part[self._width :], part[np.abs(part) < 1e-9], own = 0.0, 0.0, pair_month == month
            used = part != 0
            used[by_row[row_month == month].indices] = used[trios[:, own]] = used[capacity] = True
            rows, places = pattern @ ~used == 0, used.cumsum() - 1
            own_lp = LinearProgramme(
                0.0, part[used], lp.lower[used], upper[used], by_row[rows][:, used].tocsc(),
                lp.row_lower[rows], lp.row_upper[rows],
            )  # fmt: skip
            relaxed, least, best = _branched(own_lp, places[trios[:, own]], self._gain[unsettled][own])
            if math.isfinite(least) and best is not None:
                if least > relaxed + gap / 100:
                    cuts.append((-part[: self._width], _SLACK * (1 + abs(least)) - least))
                gains.append((least - float(part @ values), best[places[capacity]]))
                chosen[own] = best[places[trios[0, own]]] > best[places[trios[1, own]]]
        sides = sides.copy()
        sides[unsettled] = chosen > 0.5
        return cuts, sides, min(gains)[1] if gains else None

    def propose(self, gap: float, most_nodes: int) -> Proposal:
        """Solve with integer binaries, to within this gap or to the limit on nodes. With 0, only round."""
        highs, upper, unsettled = self._highs, self._bounds[1], self.unsettled()
        crowded = self._relaxation.long and unsettled.sum() > _MOST_BINARIES
        crowded = crowded or not most_nodes or self._is_ill_scaled()
        integers = self._binaries[unsettled & (not crowded)].astype(np.int32)
        self._aim_at(np.arange(len(self._cost)), self._cost)
        if len(integers):
            check(
                highs.changeColsIntegrality(len(integers), integers, np.ones(len(integers), dtype=np.uint8))
            )
            set_options(highs, _MIXED | {"mip_abs_gap": gap, "mip_max_nodes": most_nodes})
        if (status := self._run()) not in (_Status.kOptimal, _Status.kSolutionLimit, _Status.kTimeLimit):
            check(highs.clearSolver())
            set_options(highs, {"presolve": "off", "simplex_strategy": _DUAL_SIMPLEX})
            status = self._run()
        if status == _Status.kInfeasible:
            return Proposal(self._cutoff)
        info = highs.getInfo()
        if status != _Status.kOptimal and not (len(integers) and math.isfinite(info.mip_dual_bound)):
            if status == _Status.kTimeLimit:
                raise TimeLimitError
            raise UncertifiedError(f"HiGHS ended with the status '{highs.modelStatusToString(status)}'.")
        lower = min(info.mip_dual_bound if len(integers) else info.objective_function_value, self._cutoff)
        if not (solution := highs.getSolution()).value_valid:
            return Proposal(lower)
        values = np.array(solution.col_value)
        chosen, values = values[self._binaries] > 0.5, values[self._group]
        chosen = values[self._first] > values[self._second] if crowded else chosen
        return Proposal(lower, values, np.where(unsettled, chosen, upper[self._first] > 0) & (self._gain > 0))

    def _with_shares(self, lp: LinearProgramme) -> LinearProgramme:
        """McCormick's envelopes, in a new column for the share of each total that lies beyond its bound."""
        (lower, upper), shares = self._bounds, self._relaxation.shares.T
        if not shares.size:
            return lp
        (_, beyond_low, part_low, total_low), (_, beyond_high, part_high, total_high) = (
            lower[shares],
            upper[shares],
        )
        # The share rises with the total, as the bound that it passes is never higher for a smaller total.
        least = beyond_low / np.maximum(total_high, 1e-9)
        most = np.minimum(beyond_high / np.maximum(total_low, 1e-9), 1.0)
        share, (borne, beyond, part, total) = len(lp.cost) + np.arange(len(least)), self._group[shares]
        lp = _with_columns(lp, np.minimum(least, most), most)
        rest_ends = np.maximum(total_low - part_high, 0.0), total_high - part_low
        for product, factor, ends in (
            ([(borne, 1.0)], [(part, 1.0)], (part_low, part_high)),
            ([(beyond, 1.0)], [(total, 1.0)], (total_low, total_high)),
            ([(beyond, 1.0), (borne, -1.0)], [(total, 1.0), (part, -1.0)], rest_ends),
        ):
            for sign, at, end in (
                (1, least, ends[0]),
                (1, most, ends[1]),
                (-1, least, ends[1]),
                (-1, most, ends[0]),
            ):
                terms = [(column, -sign * weight) for column, weight in product]
                terms += [(column, sign * weight * at) for column, weight in factor]
                lp = with_rows(lp, [*terms, (share, sign * end)], sign * at * end)
        return lp


def _branched(
    lp: LinearProgramme, trios: IntArray, gain: FloatArray
) -> tuple[float, float, FloatArray | None]:
    """The least objective, the least while each pair keeps to one side, and the solution with that.

    `trios` are the pairs' first columns, second columns and binary variables. A month has so few that warm
    linear solves are done before HiGHS's own branching has started.
    """
    highs, binaries, count = loaded_highs(lp), trios[2].astype(np.int32), len(gain)
    set_options(highs, _LINEAR | _LONG | {"simplex_strategy": _DUAL_SIMPLEX})
    nodes: list[tuple[float, int, FloatArray, FloatArray | None]] = []
    parts, least, relaxed, order = [np.array([np.zeros(count), np.ones(count)])], -math.inf, -math.inf, 0
    while parts:
        for ends in parts:
            check(highs.changeColsBounds(count, binaries, *ends))
            highs.run()
            found, values, order = least, None, order + 1
            if (status := highs.getModelStatus()) == _Status.kOptimal:
                found, values = highs.getObjectiveValue(), np.array(highs.getSolution().col_value)
            heapq.heappush(nodes, (math.inf if status == _Status.kInfeasible else found, order, ends, values))
        (least, _, ends, values), parts = heapq.heappop(nodes), []
        relaxed = least if order == 1 else relaxed
        if values is not None and order < _MOST_NODES:
            both = values[trios[:2]].min(axis=0) * gain * (ends[0] < ends[1])
            if both.max() > _SLACK:
                parts = [np.where(np.arange(count) == both.argmax(), side, ends) for side in (0.0, 1.0)]
    return relaxed, least, values


def _with_cuts(lp: LinearProgramme, cuts: list[Cut], cutoff: float) -> LinearProgramme:
    """With the cutoff as one more. What rounding left of a zero would ruin the simplex method's pivots.

    Such a coefficient moves to the side, at the bound of its column that keeps the cut true.
    """
    rows, sides = (
        np.array([*(row for row, _ in cuts), lp.cost]),
        [*(side for _, side in cuts), cutoff - lp.constant],
    )
    ends = np.where(rows > 0, lp.lower, lp.upper)
    is_noise = (np.abs(rows) < _NOISE) & (np.abs(ends) < _LARGEST_M)
    return lp._replace(
        matrix=sparse.vstack([lp.matrix, sparse.csc_matrix(np.where(is_noise, 0.0, rows))], format="csc"),
        row_lower=np.append(lp.row_lower, np.full(len(rows), -math.inf)),
        row_upper=np.append(lp.row_upper, sides - (rows * np.where(is_noise, ends, 0.0)).sum(axis=1)),
    )


def _with_columns(lp: LinearProgramme, lower: FloatArray, upper: FloatArray) -> LinearProgramme:
    return lp._replace(
        cost=np.append(lp.cost, np.zeros(len(lower))),
        lower=np.append(lp.lower, lower),
        upper=np.append(lp.upper, upper),
        matrix=sparse.hstack([lp.matrix, sparse.csc_matrix((len(lp.row_lower), len(lower)))], format="csc"),
    )
