"""Repeating the one-step model must give what Pyomo builds at full length."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.repn import generate_standard_repn

from jobs.dispatch.lp.compiler import Programme
from jobs.dispatch.lp.highs import instance_for
from jobs.dispatch.lp.model import Shape, build_model
from jobs.model.convexity import NO_STEPS

GROUPS = (np.array([0, 2, 3]), np.array([3, 4]))
SHAPES = [
    Shape(1, False, (), (), NO_STEPS, NO_STEPS),
    Shape(5, False, (), (), np.array([1, 4]), NO_STEPS),
    Shape(5, True, (), (), NO_STEPS, NO_STEPS),
    Shape(5, True, GROUPS, GROUPS[::-1], np.array([1, 4]), np.array([0, 2, 3])),
]


def model_with_random_data(shape):
    model, generator, data = build_model(shape), np.random.default_rng(0), {}
    for parameter in model.component_objects(pyo.Param):
        values = generator.uniform(0.1, 1, len(parameter))
        for member, value in zip(parameter.values(), values, strict=True):
            member.set_value(value)
        data[parameter.name] = values if parameter.is_indexed() else values[0]
    return model, data


@pytest.mark.parametrize("shape", SHAPES)
def test_the_compiled_arrays_are_the_full_pyomo_model(shape):
    (model, data), programme = model_with_random_data(shape), Programme(shape)
    for vector in ("cost", "lower", "upper", "row_lower", "row_upper", "entries"):
        getattr(programme, vector).update(data, None)
    variables = list(model.component_data_objects(pyo.Var))
    constraints = list(model.component_data_objects(pyo.Constraint))

    def dense(expression):
        form = generate_standard_repn(expression)
        coefficients = dict(zip(map(id, form.linear_vars), form.linear_coefs, strict=True))
        return [coefficients.get(id(variable), 0.0) for variable in variables] + [form.constant]

    rows = np.array([dense(constraint.expr.args[0] - constraint.expr.args[1]) for constraint in constraints])
    matrix = np.zeros((len(constraints), len(variables)))
    heights = np.diff([*programme.column_starts, len(programme.entry_rows)])
    matrix[programme.entry_rows, np.repeat(np.arange(len(variables)), heights)] = programme.entry_values
    assert matrix == pytest.approx(rows[:, :-1])
    assert programme.row_upper.values == pytest.approx(-rows[:, -1])
    equal = [constraint.equality for constraint in constraints]
    assert programme.row_lower.values == pytest.approx(np.where(equal, -rows[:, -1], -np.inf))
    assert [*programme.cost.values, programme.constant_cost.evaluate(data)] == pytest.approx(
        dense(model.cost.expr)
    )
    assert programme.lower.values == pytest.approx([variable.lb for variable in variables])
    assert programme.upper.values == pytest.approx([np.inf if v.ub is None else v.ub for v in variables])
    assert programme.binaries.tolist() == [index for index, v in enumerate(variables) if v.is_binary()]


def test_an_instance_is_kept_for_its_shape_until_long_horizons_crowd_it_out():
    live = {}

    def holding(steps):
        return instance_for(Shape(steps, False, (), (), NO_STEPS, NO_STEPS), live)

    day = holding(24)
    holding(48)
    assert holding(24) is day
    holding(35_040)
    assert holding(24) is not day
