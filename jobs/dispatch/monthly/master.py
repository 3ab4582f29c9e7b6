"""The mixed-integer programme that bounds the cost of all choices from below, and proposes the next.

Each pair has a binary variable, whose big-M values are the bounds of its columns. Those are first narrowed to
what a solution cheaper than the best so far can have, which settles most pairs outright.
"""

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
_LINEAR = {
    "simplex_scale_strategy": 2,
    "simplex_strategy": 4,
    "simplex_iteration_limit": 20_000,
    "primal_feasibility_tolerance": 1e-8,
    "dual_feasibility_tolerance": 1e-8,
}
_MIXED = {
    "solver": "choose",
    "presolve": "on",
    "simplex_strategy": 1,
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
        self._matrix, self._iterations = lp.matrix, 0
        self._aim: IntArray = np.arange(len(lp.cost))
        set_options(self._highs, _LINEAR)

    def relaxed_bound(self) -> float:
        """With the binary variables anywhere from 0 to 1."""
        return min(self._constant + self._least(np.arange(len(self._cost)), self._cost), self._cutoff)

    def narrow(self) -> None:
        """One pass over the capacity, the open hinges and the shares."""
        relaxation, (lower, upper) = self._relaxation, self._bounds
        for column in (relaxation.capacity, *relaxation.shares[:, 1:].ravel()):
            if lower[column] < upper[column]:
                self._confine(column, *self._range([column], [1.0]))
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
        least, most = self._range([self._first[chain[middle]], self._second[chain[middle]]], [1.0, -1.0])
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
        ends = [self._least(self._group[columns], sign * np.array(weights)) for sign in (1, -1)]
        least, most = (end - _SLACK * (1 + abs(end)) if end < math.inf else -math.inf for end in ends)
        return least, -most

    def _least(self, columns: IntArray, weights: FloatArray) -> float:
        """Infinite if there is no solution, and minus infinity if the solver fails."""
        self._aim_at(columns, weights)
        for _ in range(2):
            if (status := self._run()) == _Status.kOptimal:
                return float(self._highs.getObjectiveValue()) - self._constant
            check(self._highs.clearSolver())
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

    def month_cuts(self, sides: BoolArray) -> tuple[list[Cut], BoolArray, float | None]:
        """What each month costs at least under any of its own choices. This spends the master.

        Branching on all months at once multiplies their choices. But they share only the sizes and what is
        carried over, and the duals of one set of choices put a price on those. At any prices, the least
        of a month's part of the objective is a bound. Also returns the choices with which the months have
        their least, and the capacity of the month that gains most by them, if any month was solved.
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
        row_month, column_month = self._summary.months_of(self._matrix, self._cutoff_row)
        values, capacity = np.array(solution.col_value), int(self._group[self._relaxation.capacity])
        check(highs.changeColsBounds(count, binaries, np.zeros(count), np.ones(count)))
        check(highs.changeRowBounds(self._cutoff_row, -math.inf, self._cutoff - self._constant))
        set_options(highs, _MIXED | {"mip_abs_gap": 0.0, "mip_max_nodes": _MOST_NODES})
        binary_month, cuts, gains = column_month[self._group[self._first[unsettled]]], [], []
        for month in np.unique(binary_month):
            part = self._matrix.T @ (row_duals * (row_month == month)) + reduced * (column_month == month)
            part = np.where(np.abs(part) > 1e-9, part, 0.0)[: self._width]
            check(highs.changeColsIntegrality(count, binaries, (binary_month == month).astype(np.uint8)))
            self._aim_at(np.arange(self._width), part)
            ended = self._run() in (_Status.kOptimal, _Status.kSolutionLimit)
            least, found = highs.getInfo().mip_dual_bound - self._constant, highs.getSolution()
            if ended and math.isfinite(least) and found.value_valid:
                best = np.array(found.col_value)
                cuts.append((-part, _SLACK * (1 + abs(least)) - least))
                gains.append((least - float(part @ values[: self._width]), best[capacity]))
                chosen = np.where(binary_month == month, best[binaries], chosen)
        sides = sides.copy()
        sides[unsettled] = chosen > 0.5
        return cuts, sides, min(gains)[1] if gains else None

    def propose(self, gap: float, most_nodes: int) -> Proposal:
        """Solve with integer binaries, to within this gap or to the limit on nodes."""
        highs, upper, unsettled = self._highs, self._bounds[1], self.unsettled()
        crowded = self._relaxation.long and unsettled.sum() > _MOST_BINARIES
        crowded = crowded or self._is_ill_scaled()
        integers = self._binaries[unsettled & (not crowded)].astype(np.int32)
        self._aim_at(np.arange(len(self._cost)), self._cost)
        if len(integers):
            check(
                highs.changeColsIntegrality(len(integers), integers, np.ones(len(integers), dtype=np.uint8))
            )
            set_options(highs, _MIXED | {"mip_abs_gap": gap, "mip_max_nodes": most_nodes})
        if (status := self._run()) not in (_Status.kOptimal, _Status.kSolutionLimit, _Status.kTimeLimit):
            check(highs.clearSolver())
            set_options(highs, {"presolve": "off", "simplex_strategy": 1})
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


def _with_cuts(lp: LinearProgramme, cuts: list[Cut], cutoff: float) -> LinearProgramme:
    """With the cutoff as one more."""
    rows = [*cuts, (lp.cost, cutoff - lp.constant)]
    return lp._replace(
        matrix=sparse.vstack([lp.matrix, sparse.csc_matrix([row for row, _ in rows])], format="csc"),
        row_lower=np.append(lp.row_lower, np.full(len(rows), -math.inf)),
        row_upper=np.append(lp.row_upper, [side for _, side in rows]),
    )


def _with_columns(lp: LinearProgramme, lower: FloatArray, upper: FloatArray) -> LinearProgramme:
    return lp._replace(
        cost=np.append(lp.cost, np.zeros(len(lower))),
        lower=np.append(lp.lower, lower),
        upper=np.append(lp.upper, upper),
        matrix=sparse.hstack([lp.matrix, sparse.csc_matrix((len(lp.row_lower), len(lower)))], format="csc"),
    )
