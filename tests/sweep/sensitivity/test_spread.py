import numpy as np
import pytest

from grids.errors import InputError
from sweep.sensitivity.findings import Bar

GRID = """
[grid]
battery_cost_per_kwh = [150, 100, 300, 200]
import_limit_kw = [1, 2, 3]
load = ["shop", "barn"]
"""


def answer(rows):
    """Largest at the middle import limit, so that a tornado of the two ends alone would miss it."""
    bump = 3.0 * (rows["import_limit_kw"] == 2)
    return {"capacity_kwh": 600 / rows["battery_cost_per_kwh"] + bump + (rows["load"] == "barn")}


def test_the_base_is_the_default_or_middle_value_and_the_bars_span_every_value(made_run, findings):
    found = findings(made_run(GRID, answer))
    assert found.base_index == 2
    assert found.base_text == "battery_cost_per_kwh = 150, import_limit_kw = 2, load = shop"
    assert found.outputs[0].tornado.base_value == 7
    assert found.outputs[0].tornado.bars == (
        Bar("battery_cost_per_kwh", 5, 9, "300", "100"),
        Bar("import_limit_kw", 4, 7, "1", "2"),
        Bar("load", 7, 8, "shop", "barn"),
    )


@pytest.mark.parametrize("base", [15, "15", "battery_cost_per_kwh = 300 and load = 'barn'"])
def test_a_base_is_given_by_index_or_condition(made_run, findings, base):
    found = findings(made_run(GRID, answer), base=base)
    assert (found.base_index, found.outputs[0].tornado.base_value) == (15, 6)


def test_an_infeasible_value_is_neither_the_base_nor_hidden(made_run, findings):
    def with_gap(rows):
        return {"capacity_kwh": np.where(rows["import_limit_kw"] < 3, np.nan, answer(rows)["capacity_kwh"])}

    folder = made_run(GRID, with_gap)
    found = findings(folder)
    assert "import_limit_kw = 3" in found.base_text
    assert found.outputs[0].tornado.bars[-1] == Bar("import_limit_kw", 4, 4, "3", "3", ("1", "2"))
    assert "The base case, scenario 0, has no value" in findings(folder, base=0).all_warnings[0]


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"base": 24}, 'no scenario "24"'),
        ({"base": "load = 'mill'"}, "--base load = 'mill' matches no scenario"),
        ({"base": 0, "where": "load = 'barn'"}, "left out by --where"),
    ],
)
def test_a_base_outside_the_analysis_is_refused(made_run, findings, asked, message):
    with pytest.raises(InputError, match=message):
        findings(made_run(GRID, answer), **asked)
