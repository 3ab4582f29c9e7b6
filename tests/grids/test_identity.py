from dataclasses import replace

import numpy as np
import pytest

from grids.config.gridfile import grid_from_tables
from grids.config.sources import load_inputs
from grids.grid import COLUMN, Axis
from grids.identity import Identifier
from grids.parameters import PARAMETERS, names_with


def ids(search=None, model_version=1, **parameters):
    table = {"start": "2010-07-08", "import_limit_kw": 0.8, **parameters}
    grid = grid_from_tables({"grid": table, "search": search or {}}, "grid", None)
    return Identifier(grid, load_inputs(grid).inputs, model_version).ids(
        grid.expand(np.arange(grid.scenarios))
    )


def test_a_scenario_keeps_its_id_in_any_grid():
    wide = ids(
        load=["commercial", "residential"],
        start=["2010-07-07", "2010-07-08"],
        horizon_h=[48, 24],
        goal=["economic", "critical"],
        K=[0.1, 0.15],
    )
    assert len(set(wide)) == 32
    assert wide[-1:] == ids()


@pytest.mark.parametrize(
    "other",
    [{"start": "2010-07-09"}, {"load": "commercial"}, {"pv": "none"}, {"T": 12}, {"step_minutes": 30}],
)
def test_the_data_is_part_of_the_id(other):
    assert ids(**other) != ids()


@pytest.mark.parametrize(
    "name", sorted(PARAMETERS.keys() - {*names_with("horizon"), "load", "pv", "tariff", "backup_load"})
)
def test_every_other_parameter_is_part_of_the_id(name):
    grid = grid_from_tables({"grid": {"start": "2010-07-08"}}, "grid", None)
    inputs, rows = load_inputs(grid).inputs, grid.expand(np.zeros(2, dtype=int))
    if PARAMETERS[name].kind == "name":
        labels = (*grid.labels.get(name, ["one"]), "other")
        grid = replace(grid, axes={**grid.axes, name: Axis(PARAMETERS[name], name, 2, None, labels)})
    rows[1, COLUMN[name]] = 1 if PARAMETERS[name].kind == "name" else 0.123
    assert len(set(Identifier(grid, inputs, 1).ids(rows))) == 2


def test_the_search_and_the_model_are_part_of_the_id_but_the_time_limit_is_not():
    assert ids({"cost_tolerance": 1e-5}) != ids() != ids(model_version=2)
    assert ids({"time_limit_s": 5}) == ids()


@pytest.mark.parametrize(
    ("settings", "released_id"),
    [
        ({}, "sfcabc070f321f35d5aca"),
        ({"goal": "economic", "capex_per_kwh": 400, "step_minutes": 30}, "sf2dd5e27ec279a252989"),
        (
            {"fixed_capacity_kwh": 5, "inverter_kw": 2, "load": "commercial", "pv": "none"},
            "sa4f996813a4d61a6a5fe",
        ),
        (
            {"search": {"method": "exact", "solver": "highs"}, "initial_soc": 0.5, "curtailment": False},
            "sce4d960f0d29f4926522",
        ),
    ],
)
def test_ids_are_those_that_the_first_release_gave(settings, released_id):
    assert ids(**settings) == [released_id]
