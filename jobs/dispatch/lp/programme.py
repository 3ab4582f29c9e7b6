"""The compiled model repeated along one shape: the arrays that HiGHS takes."""

from collections.abc import Set
from itertools import accumulate, pairwise

import numpy as np

from grids.arrays import FloatArray, IntArray
from jobs.dispatch.lp.shape import NO_STEPS, Shape
from jobs.dispatch.lp.template import SINGLE, Data, Formula, Term, template

Members = dict[str, IntArray]
"""For each member of an index set, its position in that set and in every set that it points into."""


class Vector:
    """An array made of blocks, each the value of one formula."""

    def __init__(self, sizes: list[int], formulas: list[Formula]) -> None:
        self.values: FloatArray = np.zeros(sum(sizes))
        blocks = zip(_spans(sizes), formulas, strict=True)
        self._blocks = [(self.values[span], formula) for span, formula in blocks if span.stop > span.start]
        self._reads = frozenset().union(*(formula.reads for _, formula in self._blocks))

    def update(self, data: Data, changed: Set[str] | None) -> bool:
        """Evaluate the blocks that read a changed parameter (None: every block); say if there were any."""
        if changed is not None and self._reads.isdisjoint(changed):
            return False
        for block, (evaluate, reads) in self._blocks:
            if changed is None or not reads.isdisjoint(changed):
                block[:] = evaluate(data)
        return True


class Programme:
    def __init__(self, shape: Shape) -> None:
        variables, constraints, self.constant_cost = template(shape.metered)
        self._steps, self._sets = shape.steps, _index_sets(shape)
        self._over = {variable.name: variable.over for variable in variables}

        widths = [self._size(variable.over) for variable in variables]
        self.columns = dict(zip(self._over, _spans(widths), strict=True))
        self.cost = Vector(widths, [variable.cost for variable in variables])
        self.lower = Vector(widths, [variable.lower for variable in variables])
        self.upper = Vector(widths, [variable.upper for variable in variables])
        self.binaries = np.flatnonzero(np.repeat([v.binary for v in variables], widths)).astype(np.int32)

        heights = [self._size(constraint.over) for constraint in constraints]
        self.row_lower = Vector(heights, [constraint.lower for constraint in constraints])
        self.row_upper = Vector(heights, [constraint.upper for constraint in constraints])

        rows, columns, coefficients = [], [], []
        for constraint, span in zip(constraints, _spans(heights), strict=True):
            for term in constraint.terms:
                row, column = self._entries(constraint.over, term)
                rows.append(span.start + row)
                columns.append(self.columns[term.variable].start + column)
                coefficients.append(term.coefficient)
        self.entries = Vector([len(row) for row in rows], coefficients)
        self._by_column = np.argsort(column := np.concatenate(columns), kind="stable")
        self.entry_rows = np.concatenate(rows)[self._by_column].astype(np.int32)
        self.column_starts = np.searchsorted(column[self._by_column], np.arange(sum(widths))).astype(np.int32)

    @property
    def entry_values(self) -> FloatArray:
        return self.entries.values[self._by_column]

    def _size(self, index_set: str) -> int:
        return len(self._sets[index_set][index_set])

    def _entries(self, over: str, term: Term) -> tuple[IntArray, IntArray]:
        """Where one term of a constraint falls, counted within the constraint's rows and its variable."""
        members, variable_over = self._sets[over], self._over[term.variable]
        if variable_over == "edges":
            ends = members["steps"] + term.edge if "steps" in members else np.array([term.edge * self._steps])
            return members[over], ends
        if variable_over == SINGLE:
            return members[over], np.zeros_like(members[over])
        if variable_over not in members:  # The term is a sum, over the set that pairs the two.
            (members,) = (pairs for pairs in self._sets.values() if {over, variable_over} <= pairs.keys())
        return members[over], members[variable_over]


def _index_sets(shape: Shape) -> dict[str, Members]:
    sizes = {
        SINGLE: 1,
        "steps": shape.steps,
        "edges": shape.steps + 1,
        "demands": len(shape.demand_steps),
        "tiers": len(shape.tier_steps),
    }
    pointing = {
        "demand_steps": _pairs("demands", shape.demand_steps),
        "tier_steps": _pairs("tiers", shape.tier_steps),
        "battery_switches": {"steps": shape.battery_switches},
        "meter_switches": {"steps": shape.meter_switches},
    }
    sizes |= {name: len(members["steps"]) for name, members in pointing.items()}
    return {name: {name: np.arange(size), **pointing.get(name, {})} for name, size in sizes.items()}


def _pairs(owners: str, groups: tuple[IntArray, ...]) -> Members:
    sizes = np.array([len(steps) for steps in groups], dtype=np.int64)
    return {owners: np.repeat(np.arange(len(groups)), sizes), "steps": np.concatenate([NO_STEPS, *groups])}


def _spans(sizes: list[int]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]
