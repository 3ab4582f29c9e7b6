from itertools import combinations

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sweep.sensitivity.indices import decompose

GRID = """
[grid]
load = ["residential", "commercial"]
battery_cost_per_kwh = [100, 200, 300]
discount_rate = [0.02, 0.08]
"""
CAPACITY = np.array([[1.0, 2.0, 3.0], [3.0, 4.0, 11.0]])


def by_hand(rows):
    return {"capacity_kwh": np.repeat(CAPACITY.ravel(), 2)}


def test_a_small_grid_worked_by_hand(made_run, findings):
    # Around the mean of 4 the squares are 9 + 4 + 1 + 1 + 0 + 49 = 64. The loads' means 2 and 6 account for
    # 3 x (4 + 4) = 24, the costs' means 2, 3 and 7 for 2 x (4 + 1 + 9) = 28, and the pair for the other 12.
    (found,) = findings(made_run(GRID, by_hand)).outputs
    assert {
        (i.parameter, i.other_parameter, i.measure): i.value * 64 for i in found.indices
    } == pytest.approx(
        {
            ("battery_cost_per_kwh", None, "first_order"): 28,
            ("battery_cost_per_kwh", None, "total"): 40,
            ("load", None, "first_order"): 24,
            ("load", None, "total"): 36,
            ("discount_rate", None, "first_order"): 0,
            ("discount_rate", None, "total"): 0,
            ("load", "battery_cost_per_kwh", "second_order"): 12,
            ("load", "discount_rate", "second_order"): 0,
            ("battery_cost_per_kwh", "discount_rate", "second_order"): 0,
        }
    )
    ranked = [index.parameter for index in found.indices if index.measure == "total"]
    assert ranked == ["battery_cost_per_kwh", "load", "discount_rate"]
    assert found.idle == ("discount_rate",)
    assert "discount_rate changed nothing." in found.sentences


@given(st.lists(st.integers(2, 4), min_size=1, max_size=4), st.integers(0, 999))
def test_indices_are_those_of_the_textbook_definition(shape, seed):
    values = 1e6 + np.random.default_rng(seed).normal(size=shape)
    dimensions = set(range(len(shape)))

    def explained(*kept):
        return values.mean(axis=tuple(dimensions - set(kept))).var() / values.var()

    expected = {(str(d), None, "first_order"): explained(d) for d in dimensions}
    expected |= {(str(d), None, "total"): 1 - explained(*dimensions - {d}) for d in dimensions}
    for a, b in combinations(sorted(dimensions), 2):
        expected[str(a), str(b), "second_order"] = explained(a, b) - explained(a) - explained(b)
    indices = decompose(values, [str(d) for d in sorted(dimensions)])
    assert {(i.parameter, i.other_parameter, i.measure): i.value for i in indices} == pytest.approx(
        expected, abs=1e-7
    )


def test_the_order_of_the_file_does_not_matter(made_run, findings):
    folder = made_run(GRID, by_hand)
    before = findings(folder).outputs
    path = folder / "results.parquet"
    pl.read_parquet(path.read_bytes()).sample(fraction=1, shuffle=True, seed=1).write_parquet(path)
    assert findings(folder).outputs == before


def test_where_gives_the_indices_of_the_part(made_run, findings):
    # Of 1, 2, 3 and 4 the loads explain 4 of the 5 squares, and the costs the other.
    (found,) = findings(made_run(GRID, by_hand), where="battery_cost_per_kwh < 300").outputs
    totals = {index.parameter: index.value for index in found.indices if index.measure == "total"}
    assert totals == pytest.approx({"load": 0.8, "battery_cost_per_kwh": 0.2, "discount_rate": 0})
