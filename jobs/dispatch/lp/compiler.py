"""Compiles the Pyomo model into the arrays that a solver takes.

The model of one step becomes a template of formulas on whole arrays. A `Programme` repeats it along a
horizon in milliseconds, where Pyomo would take seconds to build a year.
"""

import math
import operator
from collections.abc import Callable, Mapping, Set
from functools import cache, reduce
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core import expr as nodes
from pyomo.repn import generate_standard_repn

from grids.arrays import FloatArray, IntArray
from jobs.dispatch.lp.model import CompiledRows, Shape, build_model
from jobs.model.convexity import NO_STEPS

Data = Mapping[str, Any]
"""The model's parameters by name: a number, or an array along the parameter's index set."""

SINGLE = "single"
"""Stands for the index set of a component that has none."""

_OPERATIONS: dict[type, Callable[[Any, Any], Any]] = {
    nodes.SumExpression: operator.add,
    nodes.ProductExpression: operator.mul,
    nodes.DivisionExpression: operator.truediv,
}

Members = dict[str, IntArray]
"""For each member of an index set, its position in that set and in every set that it points into."""


class Formula(NamedTuple):
    evaluate: Callable[[Data], Any]
    reads: frozenset[str]


_ZERO = Formula(lambda _: 0.0, frozenset())


class VariableFamily(NamedTuple):
    name: str
    over: str
    lower: Formula
    upper: Formula
    cost: Formula
    binary: bool


class Term(NamedTuple):
    variable: str
    edge: int
    """For a state: 0 at the start of the step or horizon, 1 at its end."""
    coefficient: Formula


class ConstraintFamily(NamedTuple):
    name: str
    over: str
    terms: tuple[Term, ...]
    lower: Formula
    upper: Formula


class Template(NamedTuple):
    variables: tuple[VariableFamily, ...]
    constraints: tuple[ConstraintFamily, ...]
    constant_cost: Formula


@cache
def template(parts: tuple[bool, ...]) -> Template:
    model = build_model(Shape.miniature(*parts))
    objective = _linear(model.cost.expr)
    costs = dict(zip(map(_name, objective.linear_vars), objective.linear_coefs, strict=True))
    return Template(
        tuple(_variable(family, costs.get(family.name, 0.0)) for family in model.component_objects(pyo.Var)),
        tuple(map(_constraint, model.component_objects(pyo.Constraint))),
        _formula(objective.constant),
    )


def _variable(family: Any, cost: Any) -> VariableFamily:
    member = next(iter(family.values()))
    lower = _formula(-math.inf if member.lower is None else member.lower)
    upper = _formula(math.inf if member.upper is None else member.upper)
    return VariableFamily(family.name, _over(family), lower, upper, _formula(cost), member.is_binary())


def _constraint(family: Any) -> ConstraintFamily:
    (member,) = family.values()
    smaller, larger = member.expr.args
    row = _linear(smaller - larger)
    terms = tuple(
        Term(_name(variable), variable.index() or 0, _formula(coefficient))
        for variable, coefficient in zip(row.linear_vars, row.linear_coefs, strict=True)
    )
    upper = _formula(-row.constant)
    lower = upper if member.equality else _formula(-math.inf)
    return ConstraintFamily(family.name, _over(family), terms, lower, upper)


def _linear(expression: Any) -> Any:
    form = generate_standard_repn(expression, compute_values=False, quadratic=False)
    if not form.is_linear():
        raise TypeError(f"not linear: {expression}")
    return form


def _name(member: Any) -> str:
    return member.parent_component().name


def _over(family: Any) -> str:
    return family.index_set().name if family.is_indexed() else SINGLE


def _formula(expression: Any) -> Formula:
    if isinstance(expression, int | float):
        return Formula(lambda _: expression, frozenset()) if expression else _ZERO
    if not expression.is_expression_type():
        return Formula(operator.itemgetter(_name(expression)), frozenset([_name(expression)]))
    parts = [_formula(argument) for argument in expression.args]
    if isinstance(expression, nodes.NegationExpression):
        return _combined(operator.mul, _formula(-1.0), *parts)
    (operation,) = (operation for kind, operation in _OPERATIONS.items() if isinstance(expression, kind))
    return reduce(lambda left, right: _combined(operation, left, right), parts)


def _constant(values: FloatArray) -> Formula:
    return Formula(lambda _: values, frozenset())


def _combined(operation: Callable[[Any, Any], Any], left: Formula, right: Formula) -> Formula:
    if left is _ZERO or right is _ZERO:
        return (right if left is _ZERO else left) if operation is operator.add else _ZERO
    first, second = left.evaluate, right.evaluate
    return Formula(lambda data: operation(first(data), second(data)), left.reads | right.reads)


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


def compile_rows(model: Any, unit_kw: float, unit_per_kwh: float) -> CompiledRows:
    """A small Pyomo model in kW, kWh and currency as numbers in the solver's units.

    Variables named as in the steps' model are that model's. The others become the columns "monthly".
    """
    total = model.total = pyo.Var()  # The objective as a row, so that shared variables keep their costs.
    model.totalling = pyo.Constraint(expr=total == model.cost.expr)
    shared = {variable.name for variable in template((True, True, False, False)).variables}
    own = [v for v in model.component_data_objects(pyo.Var) if _name(v) not in shared]
    places = {id(variable): place for place, variable in enumerate(own)}
    entries: dict[str, list[tuple[int, int, float]]] = {}
    sides = []
    for row, constraint in enumerate(model.component_data_objects(pyo.Constraint)):
        smaller, larger = constraint.expr.args
        form = generate_standard_repn(smaller - larger, quadratic=False)
        sides.append((-form.constant if constraint.equality else -math.inf, -form.constant))
        for v, value in zip(form.linear_vars, form.linear_coefs, strict=True):
            name, member = ("monthly", places[id(v)]) if id(v) in places else (_name(v), v.index())
            entries.setdefault(name, []).append((row, member, value / unit_kw if v.is_binary() else value))
    binary = np.array([variable.is_binary() for variable in own])
    bounds = np.array([variable.bounds for variable in own], dtype=float).T / np.where(binary, 1, unit_kw)
    row_lower, row_upper = np.array(sides).T / unit_kw
    columns = {name: [np.array(part) for part in zip(*found, strict=True)] for name, found in entries.items()}
    return CompiledRows(
        cost=np.array([variable is total for variable in own]) / unit_per_kwh,
        lower=np.where(np.isnan(bounds[0]), -math.inf, bounds[0]),
        upper=np.where(np.isnan(bounds[1]), math.inf, bounds[1]),
        binary=binary,
        row_lower=row_lower,
        row_upper=row_upper,
        entries={name: (rows, members, values) for name, (rows, members, values) in columns.items()},
    )


class Programme:
    """The template repeated along one shape, with the shape's monthly rows after it."""

    def __init__(self, shape: Shape) -> None:
        variables, constraints, self.constant_cost = template(shape.parts)
        self._steps, self._sets = shape.steps, _index_sets(shape)
        binary = [np.full(self._size(variable.over), variable.binary) for variable in variables]
        heights = [self._size(constraint.over) for constraint in constraints]
        if monthly := shape.monthly and shape.monthly.rows:
            lower, upper, cost = map(_constant, (monthly.lower, monthly.upper, monthly.cost))
            variables += (VariableFamily("monthly", "", lower, upper, cost, False),)
            sides = map(_constant, (monthly.row_lower, monthly.row_upper))
            constraints += (ConstraintFamily("monthly", "", (), *sides),)
            binary.append(monthly.binary)
            heights.append(len(monthly.row_lower))
        self._over = {variable.name: variable.over for variable in variables}

        widths = [len(block) for block in binary]
        self.columns = dict(zip(self._over, _spans(widths), strict=True))
        self.cost = Vector(widths, [variable.cost for variable in variables])
        self.lower = Vector(widths, [variable.lower for variable in variables])
        self.upper = Vector(widths, [variable.upper for variable in variables])
        self.binaries = np.flatnonzero(np.concatenate(binary)).astype(np.int32)

        self.rows = {each.name: span for each, span in zip(constraints, _spans(heights), strict=True)}
        self.row_lower = Vector(heights, [constraint.lower for constraint in constraints])
        self.row_upper = Vector(heights, [constraint.upper for constraint in constraints])

        blocks = [
            (constraint.name, term.variable, *self._entries(constraint.over, term), term.coefficient)
            for constraint in constraints
            for term in constraint.terms
        ]
        for name, (row, member, values) in monthly.entries.items() if monthly else ():
            blocks.append(("monthly", name, row, member, _constant(values)))
        rows = np.concatenate([self.rows[name].start + row for name, _, row, _, _ in blocks])
        columns = np.concatenate([self.columns[name].start + member for _, name, _, member, _ in blocks])
        self.entries = Vector([len(block[2]) for block in blocks], [block[4] for block in blocks])
        self._by_column = np.argsort(columns, kind="stable")
        self.entry_rows = rows[self._by_column].astype(np.int32)
        self.column_starts = np.searchsorted(columns[self._by_column], np.arange(sum(widths))).astype(
            np.int32
        )

    @property
    def entry_values(self) -> FloatArray:
        return self.entries.values[self._by_column]

    def fill(self, data: Data) -> None:
        """Evaluate every array."""
        for vector in (self.cost, self.lower, self.upper, self.row_lower, self.row_upper, self.entries):
            vector.update(data, None)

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
        "battery_binaries": {"steps": shape.battery_binaries},
        "meter_binaries": {"steps": shape.meter_binaries},
    }
    if monthly := shape.monthly:
        levels = monthly.window_levels
        sizes |= {"readings": len(monthly.reading_steps), "levels": int(levels.max(initial=-1)) + 1}
        windows = np.repeat(np.arange(len(levels)), monthly.window_sizes)
        pointing |= {
            "reading_steps": _pairs("readings", monthly.reading_steps),
            "windows": {"levels": levels},
            "window_steps": {"windows": windows, "steps": monthly.window_steps},
        }
    if shape.segments:
        pointing["segments"] = {"steps": np.repeat(np.arange(shape.steps), shape.segments)}
    if shape.joint:
        pointing |= {name: {"steps": steps} for name, steps in shape.joint._asdict().items()}
    sizes |= {name: len(next(iter(members.values()))) for name, members in pointing.items()}
    return {name: {name: np.arange(size), **pointing.get(name, {})} for name, size in sizes.items()}


def _pairs(owners: str, groups: tuple[IntArray, ...]) -> Members:
    sizes = np.array([len(steps) for steps in groups], dtype=np.int64)
    return {owners: np.repeat(np.arange(len(groups)), sizes), "steps": np.concatenate([NO_STEPS, *groups])}


def _spans(sizes: list[int]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]
