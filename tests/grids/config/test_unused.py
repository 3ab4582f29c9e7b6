import numpy as np
import pytest

import sweep
from grids.config.gridfile import grid_from_tables
from grids.config.sources import load_inputs
from grids.config.unused import Ranges, unused_parameters

pytestmark = pytest.mark.filterwarnings("ignore::grids.errors.InputWarning")

BASE = {"start": "2024-07-01", "import_limit_kw": 20}
PRODUCT = {"fixed_capacity_kwh": 13.5}
NO_WEAR = {"aging_coefficient": 0}


def read(parameters):
    return grid_from_tables({"grid": BASE | parameters}, "grid.toml", None)


def warned(parameters):
    return [text for text in load_inputs(read(parameters)).warnings if "extrapolate" not in text]


@pytest.mark.parametrize(
    ("name", "values", "hiding", "revealing"),
    [
        ("inverter_kw", [1.3, 5, 10], PRODUCT, {"charge_time_h": 1}),
        ("charge_time_h", [1, 8], PRODUCT | NO_WEAR | {"inverter_kw": 1.5}, {"inverter_kw": 30}),
        ("import_limit_kw", [2.3, 9], PRODUCT, {"charge_time_h": 1}),
        ("export_limit_kw", [2, 4], {"battery_export": False}, {"battery_export": True}),
        ("battery_export", [True, False], {"export_limit_kw": 0}, {"export_limit_kw": 5}),
        ("curtailment", [True, False], PRODUCT, {"export_limit_kw": 0}),
        ("pv_scale", [1, 2], {"pv": "none"}, {"pv": "sample"}),
        ("pv_area_m2", [5, 20], {"pv_scale": 0}, {"pv_scale": 1}),
        ("savings_share", [0.8, 1], PRODUCT, {"fixed_capacity_kwh": None}),
        ("capacity_fade", [True, False], NO_WEAR, {"aging_coefficient": 3e-4}),
        ("battery_cost_per_kwh", [1, 9], NO_WEAR | {"capex_per_kwh": 50}, {"capex_per_kwh": None}),
        ("aging_coefficient", [0, 0.1], {"K": 0, "capacity_fade": False}, {"capacity_fade": True}),
    ],
)
def test_an_axis_is_warned_of_only_where_solving_shows_no_change(name, values, hiding, revealing):
    for others, is_idle in ((hiding, True), (hiding | revealing, False)):
        parameters = {key: value for key, value in (others | {name: values}).items() if value is not None}
        assert any(f"{name} changes nothing" in text for text in warned(parameters)) == is_idle
        rows = sweep.run({"grid": BASE | parameters}, workers=0).select("capacity_kwh", "cost", "npv")
        assert np.allclose(rows.to_numpy(), rows.to_numpy()[0], rtol=1e-7, atol=0) == is_idle


def test_a_limit_that_only_describes_the_site_draws_no_warning():
    grid = read(PRODUCT | {"export_limit_kw": 50, "curtailment": False})
    unused = unused_parameters(Ranges(grid.values, grid.labels, load_inputs(grid).inputs))
    assert {"import_limit_kw", "export_limit_kw", "curtailment"} <= unused.keys()
    assert load_inputs(grid).warnings == ()


@pytest.mark.parametrize(
    ("parameters", "facts"),
    [
        (PRODUCT | {"inverter_kw": 5}, ["inverter_kw", "charge_time_h = 12", "1.125 kW"]),
        (PRODUCT | {"inverter_kw": [1, 5, 10]}, ["inverter_kw", "from 5 kW"]),
        (PRODUCT | {"inverter_kw": 5, "Tc": 1, "capex_per_kw": 300}, ["capex_per_kw", "13.5 kW", "= 2.7"]),
        ({"grid_charging": False, "pv": "none"}, ["never charge"]),
    ],
)
def test_the_warning_has_the_figures(parameters, facts):
    [text] = warned(parameters)
    assert [fact for fact in facts if fact not in text] == []
