"""Compiles the Pyomo model of one step into formulas that work on whole arrays.

Every step has the same constraints, so `programme` can repeat them along a horizon of any length in
milliseconds, where Pyomo would take seconds to build a year.
"""

import math
import operator
from collections.abc import Callable, Mapping
from functools import cache, reduce
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.core import expr as nodes
from pyomo.repn import generate_standard_repn

from jobs.dispatch.lp.model import build_model
from jobs.dispatch.lp.shape import Shape

Data = Mapping[str, Any]
"""The model's parameters by name: a number, or an array along the parameter's index set."""

SINGLE = "single"
"""Stands for the index set of a component that has none."""

_OPERATIONS: dict[type, Callable[[Any, Any], Any]] = {
    nodes.SumExpression: operator.add,
    nodes.ProductExpression: operator.mul,
    nodes.DivisionExpression: operator.truediv,
}


class Formula(NamedTuple):
    evaluate: Callable[[Data], Any]
    reads: frozenset[str]


_ZERO = Formula(lambda _: 0.0, frozenset())


class Variable(NamedTuple):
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


class Constraint(NamedTuple):
    over: str
    terms: tuple[Term, ...]
    lower: Formula
    upper: Formula


class Template(NamedTuple):
    variables: tuple[Variable, ...]
    constraints: tuple[Constraint, ...]
    constant_cost: Formula


@cache
def template(metered: bool) -> Template:
    model = build_model(Shape.miniature(metered))
    objective = _linear(model.cost.expr)
    costs = dict(zip(map(_name, objective.linear_vars), objective.linear_coefs, strict=True))
    return Template(
        tuple(_variable(family, costs.get(family.name, 0.0)) for family in model.component_objects(pyo.Var)),
        tuple(map(_constraint, model.component_objects(pyo.Constraint))),
        _formula(objective.constant),
    )


def _variable(family: Any, cost: Any) -> Variable:
    member = next(iter(family.values()))
    lower = _formula(-math.inf if member.lower is None else member.lower)
    upper = _formula(math.inf if member.upper is None else member.upper)
    return Variable(family.name, _over(family), lower, upper, _formula(cost), member.is_binary())


def _constraint(family: Any) -> Constraint:
    (member,) = family.values()
    smaller, larger = member.expr.args
    row = _linear(smaller - larger)
    terms = tuple(
        Term(_name(variable), variable.index() or 0, _formula(coefficient))
        for variable, coefficient in zip(row.linear_vars, row.linear_coefs, strict=True)
    )
    upper = _formula(-row.constant)
    return Constraint(_over(family), terms, upper if member.equality else _formula(-math.inf), upper)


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


def _combined(operation: Callable[[Any, Any], Any], left: Formula, right: Formula) -> Formula:
    if left is _ZERO or right is _ZERO:
        return (right if left is _ZERO else left) if operation is operator.add else _ZERO
    first, second = left.evaluate, right.evaluate
    return Formula(lambda data: operation(first(data), second(data)), left.reads | right.reads)
