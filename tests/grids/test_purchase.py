import warnings
from pathlib import Path

import pytest

import sweep
from grids.config.gridfile import grid_from_tables
from grids.purchase import grid_is_purchase, is_part_year, is_purchase


@pytest.mark.parametrize(
    ("hours", "part"), [(24, True), (8000, True), (8736, False), (8784, False), (13140, True), (87672, False)]
)
def test_only_whole_years_weigh_the_seasons_evenly(hours, part):
    assert is_part_year(hours) is part


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, False),
        ({"K": [0.1, 0.2]}, False),
        ({"fixed_capacity_kwh": 3}, False),
        ({"goal": "economic"}, True),
        ({"capex_per_kwh": 600}, True),
        ({"fixed_capacity_kwh": 3, "discount_rate": [0.02, 0.03]}, True),
        ({"replacement_year": 5}, True),
    ],
)
def test_a_grid_and_its_rows_agree_on_whether_it_is_a_purchase(keys, expected):
    tables = {"grid": {"start": "2024-07-01"} | keys}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        rows = sweep.run(tables, workers=0)
    assert grid_is_purchase(grid_from_tables(tables, "grid", Path())) is expected
    assert is_purchase(lambda name: rows[name].to_list()) is expected
