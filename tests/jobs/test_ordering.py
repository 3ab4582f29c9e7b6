from itertools import pairwise

import numpy as np
import pytest

from grids.config.gridfile import grid_from_program
from grids.grid import COLUMN
from jobs.ordering import PROBLEM_NAMES, Shared, Traversal, by_problem, distinct_problems

PRICES, SCALES = {"capex_per_kwh": [900, 300, 600]}, {"load_scale": [1, 2]}
FACTORS = {name: {"min": 0.1, "max": 0.2} for name in ("pv_scale", "discount_rate", "tax_rate")}
PRODUCTS = {
    "a": {"fixed_capacity_kwh": 5, "fixed_power_kw": 2, "capex_fixed": 1},
    "b": {"fixed_capacity_kwh": 9, "fixed_power_kw": 2, "capex_fixed": 2},
    "c": {"fixed_capacity_kwh": 9, "fixed_power_kw": 4, "capex_fixed": 3},
}
GRIDS = {
    "money slowest": ({"grid": PRICES | SCALES | {"goal": "economic", "pv_scale": [1, 2]}}, 4),
    "products": (
        {"grid": {"discount_rate": [0.1, 0.2], "battery": [*PRODUCTS]} | SCALES, "battery": PRODUCTS},
        4,
    ),
    "wear": ({"grid": {"lifetime_years": [5, 9], "K": [0.1, 0.2, 0.3]}}, 3),
    "sobol": ({"grid": PRICES, "sample": {"design": "sobol", "n": 8, "factors": FACTORS}}, 16),
    "latin": ({"grid": PRICES | SCALES, "sample": {"design": "lhs", "n": 8, "factors": FACTORS}}, 16),
}


def grid_of(tables):
    return grid_from_program(tables | {"grid": tables["grid"] | {"start": "2024-07-01"}})


def problems(scenarios):
    return [row.tobytes() for row in scenarios[:, [COLUMN[name] for name in PROBLEM_NAMES]]]


def stretches(keys):
    return 1 + sum(one != other for one, other in pairwise(keys))


@pytest.mark.parametrize(("tables", "count"), GRIDS.values(), ids=GRIDS)
def test_the_rows_of_a_problem_come_together(tables, count):
    grid = grid_of(tables)
    scenarios = grid.expand(np.arange(grid.scenarios))
    assert distinct_problems(grid) == len(set(problems(scenarios))) == count
    order, shared = by_problem(scenarios, grid.labels, grid.factors)
    keys = problems(scenarios[order])
    assert stretches(keys) == count
    assert all(keys[row] == keys[row + 1] for row in np.flatnonzero(shared))


def test_rows_on_one_curve_go_by_rising_price():
    grid = grid_of(GRIDS["money slowest"][0])
    scenarios = grid.expand(np.arange(grid.scenarios))
    order, shared = by_problem(scenarios, grid.labels)
    assert scenarios[order, COLUMN["capex_per_kwh"]].tolist() == [300, 600, 900] * 4
    assert shared.tolist() == [Shared.CURVE, Shared.CURVE, Shared.NOTHING] * 4


@pytest.mark.parametrize("name", ["money slowest", "wear", "latin"])
def test_a_traversal_visits_every_row_once_and_a_problem_at_a_time(name):
    grid, count = grid_of(GRIDS[name][0]), GRIDS[name][1]
    positions = np.arange(grid.scenarios)
    indices = Traversal(grid).indices(positions)
    assert Traversal(grid).positions(indices).tolist() == sorted(indices) == positions.tolist()
    assert stretches(problems(grid.expand(indices))) == count
