"""Finds the cheapest dispatch of a bill that is not convex, with a proved bound on what it may have missed.

Within a range of capacities, the master proposes choices, the linear programme solves them, and its duals cut
the master. Where that cannot close the gap, because a chord or an envelope is too loose, the range is split.
"""

import heapq
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from grids.arrays import BoolArray, FloatArray
from jobs.dispatch.curve import SolverError, TimeLimitError, UnboundedError
from jobs.dispatch.lp.formulation import Formulation, Values
from jobs.dispatch.monthly.master import Cut, Master, Proposal
from jobs.dispatch.monthly.relaxation import Relaxation
from jobs.dispatch.monthly.summary import MonthlySummary
from jobs.model.battery import Dispatch

_EXACT = 1e-8
"""A gap below this share of a typical bill is rounding."""
_FEW_PAIRS = 120
"""A short horizon with no more open pairs than this is solved exactly."""
_PATIENCE = {True: 14, False: 60}
"""By whether the horizon is long: the search ends when this many rounds have not halved the gap."""
_NARROWING_PASSES = 4
_FEW_CHOICES = 6
_BRANCHABLE = 30
"""Within this multiple of the allowed gap, branching closes a node sooner than cuts that have stalled."""
_STALLED = 0.75
"""A round of cuts that leaves this share of the gap is followed by a split."""
_MOST_NODES = {True: 200, False: 3000}
"""By whether the horizon is long, where cuts gain more than branching does."""


class Incumbent(NamedTuple):
    total: float
    """The exact bill, wear, the tie-break and capital, in the solver's units."""
    values: FloatArray
    dispatch: Dispatch


@dataclass
class _Node:
    """Bounds on the programme's columns, and what is known of the solutions within them."""

    lower: FloatArray
    upper: FloatArray
    bound: float = -math.inf
    cuts: list[Cut] = field(default_factory=list)
    tried: set[bytes] = field(default_factory=set)
    cut_at: tuple[tuple[bytes, float], ...] = ()
    """The choices and the capacity behind each set of cuts."""
    patient_to: int = 4
    """Until it has this many of those, it is not split."""
    relaxed: tuple[float, FloatArray] | None = None
    """The least objective that the linear programme has reached here, and its values."""


class BillSearch:
    """`gap` and `cutoff` are in currency. With a `step_kwh`, only its multiples count as capacities."""

    def __init__(
        self, summary: MonthlySummary, capital_per_kwh: float, gap: float, deadline_s: float,
        step_kwh: float = 0.0,
    ) -> None:  # fmt: skip
        self.relaxation = relaxation = summary.relaxation.at_price(capital_per_kwh)
        self._model = model = relaxation.model
        self._summary, self._deadline_s, self._step = summary, deadline_s, step_kwh / model.unit_kw
        self._exact = _EXACT * model.problem.stats.typical_cost / model.unit_cost
        self._gap = self._aim = max(gap / model.unit_cost, self._exact)
        if not relaxation.long and np.count_nonzero(relaxation.pairs.gain) <= _FEW_PAIRS:
            self._aim = self._exact
        self.best: Incumbent | None = None
        self.solves, self._cutoff, self._has_solved = 0, math.inf, False
        self._margin, self._is_fixed = 0.0, False
        """By how much a solution must beat the best. So one within it of a known bound is the last."""

    def capacity_kwh(self, solution: Incumbent) -> float:
        return max(float(solution.values[self.relaxation.capacity]), 0.0) * self._model.unit_kw

    def run(
        self, low_kwh: float, high_kwh: float, cutoff: float = math.inf, known: float = -math.inf
    ) -> float:
        """Set `best` to the cheapest solution found below the cutoff. Returns a lower bound of any total.

        Without a solution, a bound that reaches the cutoff proves that there is none. `known` is a
        lower bound from elsewhere. It can only end the search early, and never changes `best`.
        """
        relaxation, model = self.relaxation, self._model
        self.best, self._cutoff = None, cutoff / model.unit_cost
        low, high = low_kwh / model.unit_kw, high_kwh / model.unit_kw
        self._margin, self._is_fixed = self._exact / 100, low == high
        self._offer_idle(low)
        if self.best and high == 0 and not relaxation.lp.upper[relaxation.columns["curtailed"]].any():
            return self._cutoff * model.unit_cost  # Nothing is left to choose.
        root = _Node(*relaxation.bounds(low, high if high < math.inf else max(low, relaxation.largest)))
        order, closed, history = itertools.count(), math.inf, [(0, math.inf)]
        nodes = [(root.bound, next(order), root)]
        for rounds in itertools.count(1):
            if not (nodes and nodes[0][0] < self._cutoff - self._aim):
                break
            if self._cutoff - self._margin <= known / model.unit_cost:
                return known
            node = nodes[0][2]
            try:
                parts = self._advance(node)
            except SolverError:
                if not self._has_solved or self.best is None or node.bound == -math.inf:
                    raise
                break
            heapq.heappop(nodes)
            closed = closed if parts else min(closed, node.bound)
            for part in parts:
                heapq.heappush(nodes, (part.bound, next(order), part))
            gap = self._cutoff - min([closed, *(bound for bound, _, _ in nodes)])
            if not gap > history[-1][1] / 2:
                history.append((rounds, gap))
            elif rounds - history[-1][0] >= _PATIENCE[relaxation.long]:
                break
        if self.best and high == math.inf and self._at_assumed_limit(self.best.values):
            raise UnboundedError
        return min([closed, self._cutoff, *(node.bound for _, _, node in nodes)]) * model.unit_cost

    def _advance(self, node: _Node) -> list[_Node]:
        """One round of the master and the linear programme. Returns what is left to search of the node."""
        proposal = self._propose(node)
        left, node.bound = self._cutoff - node.bound, max(node.bound, proposal.lower)
        if self._is_closed(node):
            return []
        if proposal.sides is None:
            return self._narrower(node)
        if proposal.values is None:
            stalled = len(node.cut_at) >= node.patient_to and self._cutoff - node.bound > _STALLED * left
            if stalled and (parts := self._narrower(node)):
                return parts
            self._cut(node, proposal.sides, proposal.capacity or 0.0)
            return [node]
        relaxed, capacity = (
            node.relaxed[0] if node.relaxed else math.inf,
            proposal.values[self.relaxation.capacity],
        )
        if proposal.sides.tobytes() in node.tried or node.bound >= relaxed - self._gap / 4:
            is_open = self.relaxation.long and node.relaxed and node.bound < relaxed - self._gap
            if is_open and self._is_fresh(node, proposal.sides, capacity):
                self._cut(node, proposal.sides, capacity)
                return [node]
            self._polish(node)
            return [] if self._is_closed(node) else self._split(node, proposal.values) or self._narrower(node)
        if not self._descend(node, proposal.sides, proposal.values):
            node.bound = self._cutoff
            return []
        assert node.relaxed
        if node.relaxed[0] < self._cutoff - self._gap and (parts := self._split(node, proposal.values)):
            return parts
        return [] if self._is_closed(node) else [node]

    @property
    def _enough(self) -> float:
        """The bound that closes a node.

        An idle battery is only the answer once a solve has looked for better, or it is proved optimal.
        """
        return self._cutoff - (self._aim if self.solves else self._exact)

    def _is_closed(self, node: _Node) -> bool:
        return node.bound >= self._enough

    def _propose(self, node: _Node) -> Proposal:
        """Cut and narrow the node for as long as that raises the relaxed bound, then solve the master.

        While many choices are open and cuts still gain, more cuts are cheaper than narrowing or branching.
        """
        relaxation, column, fresh = self.relaxation, self.relaxation.capacity, None
        master, bound = self._master(node)
        if bound < self._enough and node.relaxed and self._has_many_choices(master):
            best_sides = relaxation.sides(node.relaxed[1], relaxation.hinges)
            cuts, sides, capacity = master.month_cuts(best_sides, self._aim)
            node.cuts += cuts
            master, bound = self._master(node)
            if capacity is not None and self._is_fresh(node, sides, capacity):
                fresh = sides, capacity
        cuts_gain = bool(fresh) and self._cutoff - bound < _STALLED * (self._cutoff - node.bound)
        for _ in range(_NARROWING_PASSES):
            if bound >= self._enough:
                break
            master.narrow(hinges=not cuts_gain)
            before, (master, bound) = bound, self._master(node)
            stalled = bound - before < max(self._gap, 0.2 * (self._cutoff - bound)) < math.inf
            if stalled or (self._has_many_choices(master) and (cuts_gain or not node.relaxed)):
                break
        if bound >= self._enough:
            return Proposal(bound)
        if self._has_many_choices(master):
            if fresh and (cuts_gain or self._cutoff - bound > _BRANCHABLE * self._gap):
                return Proposal(
                    bound, None, fresh[0], min(max(fresh[1], node.lower[column]), node.upper[column])
                )
            if not node.relaxed:
                return master.propose(self._aim / 4, 0)
        return master.propose(self._aim / 4, _MOST_NODES[relaxation.long])

    def _has_many_choices(self, master: Master) -> bool:
        return self.relaxation.long and master.unsettled().sum() > _FEW_CHOICES

    def _master(self, node: _Node) -> tuple[Master, float]:
        """With its relaxed bound."""
        relaxation = self.relaxation
        lower, upper = relaxation.bounds(node.lower[relaxation.capacity], node.upper[relaxation.capacity])
        node.lower, node.upper = np.maximum(node.lower, lower), np.minimum(node.upper, upper)
        known = node.lower, node.upper, node.cuts, self._cutoff + self._exact
        master = Master(relaxation, self._summary, *known, self._deadline_s)
        return master, master.relaxed_bound()

    def _descend(self, node: _Node, sides: BoolArray, near: FloatArray) -> bool:
        """Solve these choices, and then those of the solution while that pays. False if none is feasible."""
        relaxation = self.relaxation
        lp = relaxation.within(node.lower[relaxation.capacity], node.upper[relaxation.capacity])
        while True:
            node.tried.add(sides.tobytes())
            before, penalised = self._cutoff, relaxation.penalised(lp, sides, near)
            self.solves += 1
            if (solved := relaxation.solve(penalised, self._deadline_s)) is None:
                return False
            (near, duals), self._has_solved = solved, True
            node.cut_at += ((sides.tobytes(), near[relaxation.capacity]),)
            node.cuts += self._summary.cuts(lp, duals[: len(lp.row_lower)])
            objective = penalised.constant + float((penalised.cost * near).sum())
            if node.relaxed is None or objective < node.relaxed[0]:
                node.relaxed = objective, near
            self._offer(near)
            sides = relaxation.sides(near, len(sides), sides)
            if sides.tobytes() in node.tried or not self._cutoff < before - self._aim:
                return True

    def _is_fresh(self, node: _Node, sides: BoolArray, capacity: float) -> bool:
        """Cuts are tight only near the choices and the capacity that they came from."""
        near = (key for key, other in node.cut_at if abs(capacity - other) <= 0.03 * other + 1e-3)
        return sides.tobytes() not in near

    def _cut(self, node: _Node, sides: BoolArray, capacity: float) -> None:
        assert node.relaxed
        relaxation, column, before = self.relaxation, self.relaxation.capacity, self._cutoff
        node.cut_at += ((sides.tobytes(), capacity),)
        lp = relaxation.within(node.lower[column], node.upper[column])
        pinned = relaxation.penalised(lp, sides, node.relaxed[1])
        pinned.lower[column] = pinned.upper[column] = max(capacity, 0.0)
        self.solves += 1
        if solved := relaxation.solve(pinned, self._deadline_s):
            node.cuts += self._summary.cuts(lp, solved[1][: len(lp.row_lower)])
            self._offer(solved[0])
            if self._cutoff < before:
                self._descend(node, relaxation.sides(solved[0], len(sides), sides), solved[0])

    def _polish(self, node: _Node) -> None:
        """Give each step one direction, where the programme's optimum runs both ways."""
        relaxation = self.relaxation
        if not (node.relaxed and relaxation.long and len(relaxation.pairs.gain) > relaxation.hinges):
            return
        values, capacity = node.relaxed[1], relaxation.capacity
        turns = relaxation.alternating(values, values[capacity])
        sides = np.append(relaxation.sides(values, relaxation.hinges), turns)
        ends = node.lower[capacity], node.upper[capacity]
        lp = relaxation.within(*((self._rounded(values[capacity], math.ceil),) * 2 if self._step else ends))
        while True:
            before = self._cutoff
            self.solves += 1
            if solved := relaxation.solve(relaxation.penalised(lp, sides, values), self._deadline_s):
                self._offer(values := solved[0])
            turned = relaxation.sides(values, len(sides), sides)
            if self._is_closed(node) or (turned == sides).all() or not self._cutoff < before - self._gap:
                return
            sides = turned

    def _split(self, node: _Node, proposed: FloatArray) -> list[_Node]:
        """Two parts that have tighter relaxations, or none if there are no such parts."""
        relaxation, column = self.relaxation, self.relaxation.capacity
        values = node.relaxed[1] if node.relaxed else proposed
        low, found, high = node.lower[column], values[column], node.upper[column]
        errors = self._share_errors(proposed)
        if self._step and not self._on_lattice(found):
            ends = self._rounded(found, math.floor), self._rounded(found, math.ceil)
        elif len(errors) and errors.max() > self._exact:
            columns = relaxation.shares[errors.argmax(), 2:]
            column = columns[((node.upper - node.lower)[columns]).argmax()]
            ends = ((node.lower[column] + proposed[column] + node.upper[column]) / 3,) * 2
        elif (
            relaxation.long and len(relaxation.pairs.gain) > relaxation.hinges and high > 1.05 * found + 0.01
        ):
            middle = min(max(1.1 * found, 2 * low, relaxation.hours / 4), (found + high) / 2)
            ends = self._rounded(middle, math.floor), self._rounded(middle, math.ceil)
        else:
            return []
        return self._parts(node, column, ends[0], ends[1])

    def _narrower(self, node: _Node) -> list[_Node]:
        """Two ranges of capacity, over which the months' bounds are tighter. Both keep the best choices."""
        column = self.relaxation.capacity
        low, high = node.lower[column], node.upper[column]
        if not (self.relaxation.long and node.relaxed and high - low > 0.03 * high + 0.01):
            return []
        best = node.relaxed[1][column]
        middle = min(max(best, 0.8 * low + 0.2 * high), 0.2 * low + 0.8 * high)
        parts = self._parts(node, column, self._rounded(middle, math.floor), self._rounded(middle, math.ceil))
        return [
            replace(part, relaxed=node.relaxed, tried=set(node.tried), patient_to=len(node.cut_at) + 2)
            for part in parts
        ]

    def _parts(self, node: _Node, column: int, up_to: float, start: float) -> list[_Node]:
        parts = []
        for least, most in ((node.lower[column], up_to), (start, node.upper[column])):
            part = replace(node, lower=node.lower.copy(), upper=node.upper.copy(), cuts=list(node.cuts))
            part.lower[column], part.upper[column], part.tried, part.relaxed = least, most, set(), None
            parts += [part] if least <= most else []
        return parts

    def _share_errors(self, values: FloatArray) -> FloatArray:
        borne, beyond, part, total = values[self.relaxation.shares.T]
        return beyond * part / np.maximum(total, 1e-9) - borne

    def _rounded(self, capacity: float, rounding: Callable[[float], int]) -> float:
        return rounding(capacity / self._step) * self._step if self._step else capacity

    def _on_lattice(self, capacity: float) -> bool:
        return not self._step or abs(capacity - self._rounded(capacity, round)) < 1e-6 * max(capacity, 1)

    def _offer(self, values: FloatArray) -> None:
        if self._on_lattice(values[self.relaxation.capacity]):
            total, dispatch = self.relaxation.priced(values)
            if total < self._cutoff - self._margin:
                self.best, self._cutoff = Incumbent(total, values, dispatch), total
                if self._is_fixed and self.solves:
                    self._margin = max(self._margin, self._aim / 10)

    def _offer_idle(self, capacity: float) -> None:
        model = self._model
        if not (model.limits.needs_battery or model.shape.joint) and (model.problem.falling or capacity == 0):
            values = np.zeros(len(self.relaxation.lp.cost))
            values[self.relaxation.capacity] = capacity
            self._offer(values)

    def _at_assumed_limit(self, values: FloatArray) -> bool:
        relaxation = self.relaxation
        at_limit = values[relaxation.assumed] > 0.99 * relaxation.lp.upper[relaxation.assumed]
        return bool(at_limit.any() or values[relaxation.capacity] > 0.99 * relaxation.largest)

    def shrunk(self, solution: Incumbent, ceiling: float) -> Incumbent:
        """The least capacity whose total, with the choices of this solution, is within the ceiling."""
        relaxation, capacity = self.relaxation, self.relaxation.capacity
        sides = relaxation.sides(solution.values, len(relaxation.pairs.gain))
        lp = relaxation.penalised(relaxation.within(0.0, solution.values[capacity]), sides, solution.values)
        scale, cost = 1 / np.abs(lp.cost).max(), np.zeros_like(lp.cost)
        cost[capacity] = 64.0 * self._model.site.steps / 24
        capped = lp._replace(
            cost=cost,
            matrix=sparse.vstack([lp.matrix, sparse.csc_matrix(lp.cost * scale)], format="csc"),
            row_lower=np.append(lp.row_lower, -math.inf),
            row_upper=np.append(lp.row_upper, (ceiling / self._model.unit_cost - lp.constant) * scale),
        )
        self.solves += 1
        if solved := relaxation.solve(capped, self._deadline_s):
            total, dispatch = relaxation.priced(solved[0])
            if total <= ceiling / self._model.unit_cost + self._exact:
                return Incumbent(total, solved[0], dispatch)
        return solution


def optimum(
    model: Formulation, capacity_kwh: float, capital_per_kwh: float, gap: float, deadline_s: float
) -> tuple[float, Values] | None:
    """A lower bound of the objective without the capacity's price, and the best solution that was found.

    An infinite capacity is chosen. None if no dispatch holds the limits.
    """
    search = BillSearch(MonthlySummary(Relaxation(model)), capital_per_kwh, gap, deadline_s)
    lower = search.run(capacity_kwh if capacity_kwh < math.inf else 0.0, capacity_kwh)
    if search.best is None:
        if lower < math.inf:
            raise TimeLimitError
        return None
    return lower - capital_per_kwh * search.capacity_kwh(search.best), search.relaxation.named(
        search.best.values
    )
