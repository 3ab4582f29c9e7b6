import numpy as np
import pytest

import sweep
from grids.config.gridfile import grid_from_tables
from grids.config.sources import load_inputs
from grids.config.unused import Ranges, unused_parameters

pytestmark = pytest.mark.filterwarnings("ignore::grids.errors.InputWarning")

BASE = {"start": "2024-07-01", "import_limit_kw": 20}
PRODUCT = {"fixed_capacity_kwh": 13.5}
YEARLY = {"lifetime_model": "yearly"}
CURVE = {"converter": "typical", "fixed_power_kw": 2}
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
        ("charge_time_h", [4, 8], PRODUCT | {"fixed_power_kw": 5}, {"fixed_power_kw": None}),
        ("inverter_kw", [1, 2], PRODUCT | {"fixed_power_kw": 1}, {"fixed_power_kw": 3}),
        ("fixed_power_kw", [1, 2], PRODUCT | {"inverter_kw": 1}, {"inverter_kw": 3}),
        ("import_limit_kw", [2.3, 9], PRODUCT | {"fixed_power_kw": 1}, {"fixed_power_kw": 5}),
        ("export_limit_kw", [2, 4], {"battery_export": False}, {"pv_kwp": 6}),
        ("pv_area_m2", [5, 20], {"pv_kwp": 3}, {"pv_kwp": None}),
        ("depreciation", ["none", "macrs5"], PRODUCT, {"tax_rate": 0.2}),
        ("replacement_share", [0.5, 1], PRODUCT, {"replacement_year": 10}),
        ("om_escalation", [0, 0.02], PRODUCT, {"om_per_kwh_year": 5}),
        ("calendar_fade_per_year", [0, 0.02], PRODUCT | {"K": 0}, {"K": 0.1}),
        ("calendar_fade_per_year", [0, 0.02], PRODUCT | {"K": 0, "lifetime_years": 2}, YEARLY),
        (
            "aging_coefficient",
            [0, 1e-3],
            PRODUCT | {"K": 0, "capacity_fade": False, "lifetime_years": 2},
            YEARLY,
        ),
        ("loan_rate", [0.02, 0.08], PRODUCT, {"loan_share": 0.5}),
        (
            "pv_converter_efficiency",
            [0.9, 1],
            PRODUCT | {"pv": "none"},
            {"coupling": "dc", "pv_inverter_kw": 5},
        ),
        ("pv_inverter_kw", [0.2, 5], PRODUCT | {"pv": "none"}, {"pv": "sample"}),
        ("charge_limit_kw", [1, 2], PRODUCT | {"fixed_power_kw": 1}, {"fixed_power_kw": 3}),
        ("battery_efficiency", [0.9, 1], PRODUCT | CURVE, {"converter": None}),
        ("fixed_power_kw", [2, 4], PRODUCT | {"inverter_kw": 1}, {"converter": "typical"}),
        ("sell_scale", [0.5, 1], PRODUCT | {"export_limit_kw": 0}, {"export_limit_kw": 5}),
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
        (PRODUCT | {"inverter_kw": 5, "Tc": 1, "capex_per_kw": 300}, ["capex_per_kw", "13.5 kW", "_kw = 5"]),
        ({"fixed_power_kw": 8, "inverter_kw": 5, "capex_per_kw": 300}, ["capex_per_kw", "= 8", "= 5"]),
        ({"pv_kwp": [2, 4]}, ["PV is free", "pv_kwp", "pv_capex_per_kwp"]),
        ({"pv_scale": [1, 2], "goal": "economic"}, ["PV is free", "pv_scale"]),
        ({"pv_kwp": 4, "optimize_pv": True, "goal": "economic"}, ["PV is free", "optimize_pv"]),
        ({"loan_share": 0.5}, ["no interest", "loan_rate"]),
        ({"backup_load_share": 0.5}, ["backup_load_share changes nothing", "outage_h"]),
        ({"demand_scale": 2}, ["demand_scale changes nothing", "no tariff has a demand charge"]),
        ({"pv_capex_per_kwp": 1.5}, ["per W", "1500"]),
        (PRODUCT | {"initial_soc": 0.5, "final_soc": 0.2}, ["final_soc", "counts as savings"]),
        ({"grid_charging": False, "pv": "none"}, ["never charge"]),
    ],
)
def test_the_warning_has_the_figures(parameters, facts):
    [text] = warned(parameters)
    assert [fact for fact in facts if fact not in text] == []


@pytest.mark.parametrize(
    "parameters",
    [
        {"pv_kwp": [2, 4], "pv_capex_per_kwp": 1200},
        {"pv_scale": [1, 2]},
        {"pv_scale": [0.9, 1.1], "pv_kwp": 4, "goal": "economic"},
        {"depreciation": "none"},
    ],
)
def test_a_priced_array_a_study_of_yield_and_a_stated_default_draw_no_warning(parameters):
    assert warned(parameters) == []


@pytest.mark.parametrize(
    ("terms", "matters"),
    [
        ({}, False),
        ({"periods": [{"hours": "11-14", "export_limit_kw": 0}]}, True),
        ({"metering": "yearly_netting", "export_fee_per_kwh": 0.1}, True),
    ],
)
def test_curtailment_matters_where_a_tariff_curbs_exports(terms, matters):
    tables = {
        "grid": BASE | {"tariff": "t", "curtailment": [True, False]},
        "tariff": {"t": {"buy": 0.3} | terms},
    }
    warnings = load_inputs(grid_from_tables(tables, "grid.toml", None)).warnings
    assert any("curtailment changes nothing" in text for text in warnings) != matters
