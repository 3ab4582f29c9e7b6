import numpy as np
import pytest

import sweep
from grids.errors import InputError
from grids.parameters import CHOICES, PARAMETERS, names_with

pytestmark = pytest.mark.filterwarnings("ignore::grids.errors.InputWarning")

ECONOMIC = {"goal": "economic"}
BOUGHT = {
    "start": "2024-07-01",
    "fixed_capacity_kwh": 5,
    "fixed_power_kw": 1,
    "pv_kwp": 3,
    "initial_soc": 0.2,
    "om_per_kwh_year": 4,
    "tax_rate": 0.2,
    "replacement_year": 10,
    "loan_share": 0.5,
}
RANGES = {
    "fixed_power_kw": (0.2, 0.5),
    "pv_kwp": (1, 4),
    "standby_kw": (0, 0.05),
    "self_discharge_per_day": (0, 0.2),
    "final_soc": (0.2, 0.8),
    "capex_fixed": (0, 900),
    "rebate": (0, 400),
    "pv_capex_per_kwp": (800, 1500),
    "pv_om_per_kwp_year": (0, 20),
    "price_escalation": (-0.02, 0.05),
    "om_escalation": (0, 0.05),
    "tax_rate": (0, 0.4),
    "tax_credit": (0, 0.3),
    "replacement_year": (5, 12),
    "replacement_share": (0.3, 1),
    "calendar_fade_per_year": (0, 0.03),
    "capex_scale": (0.8, 1.2),
    "loan_share": (0.2, 0.7),
    "loan_rate": (0.02, 0.08),
    "loan_years": (5, 12),
}


def run(grid, **tables):
    return sweep.run({"grid": grid, **tables}, workers=0)


@pytest.mark.parametrize(
    ("parameters", "facts"),
    [
        ({"tax_credit": 30}, ["tax_credit", "not a percentage"]),
        ({"tax_rate": 21}, ["tax_rate", "not a percentage"]),
        ({"price_escalation": 3}, ["price_escalation", "not a percentage"]),
        ({"price_escalation": [0.02, 1]}, ["price_escalation", "0.01"]),
        ({"calendar_fade_per_year": 0.5}, ["calendar_fade_per_year", "0.005"]),
        ({"self_discharge_per_day": 1}, ["self_discharge_per_day", "0.01"]),
        ({"rebate": 0.3}, ["rebate", "tax_credit"]),
        ({"standby_kw": 50}, ["standby_kw", "0.05"]),
        ({"fixed_capacity_kwh": 13.5, "fixed_power_kw": 5000}, ["fixed_power_kw", "write 5."]),
        ({"replacement_year": 20}, ["replacement_year", "lifetime_years = 15"]),
        ({"loan_share": 0.5, "loan_years": 20}, ["loan_years", "lifetime_years = 15"]),
        ({"loan_share": 0.5, "loan_rate": 1}, ["loan_rate", "0.01"]),
        ({"pv_fade_per_year": 0.005}, ["pv_fade_per_year", '"yearly"']),
        ({"replacement_threshold": 0.7}, ["replacement_threshold", '"yearly"']),
        ({"lifetime_model": "yearly", "pv_fade_per_year": 0.5}, ["pv_fade_per_year", "0.005"]),
        ({"lifetime_model": "yearly", "horizon_h": 17520}, ["lifetime_model", "capacity_fade = false"]),
        ({"lifetime_model": "annual"}, ["lifetime_model", "yearly"]),
        ({"final_soc": 0.9, "max_soc": 0.8}, ["final_soc", "max_soc"]),
        ({"depreciation": "macrs"}, ["depreciation", "macrs"]),
        ({"controller": "self-consumption"}, ["controller", "self_consumption"]),
        ({"tax_credit": 0.9, "tax_rate": 0.4, "depreciation": "macrs5"}, ["more than the purchase"]),
        ({"optimize_power": True}, ["optimize_power", '"economic"']),
        ({"optimize_power": True, "fixed_power_kw": 5} | ECONOMIC, ["optimize_power", "fixed_power_kw"]),
        ({"optimize_pv": True, "controller": "forecast"} | ECONOMIC, ["optimize_pv", "pv_kwp an axis"]),
        ({"optimize_pv": True} | ECONOMIC, ["optimize_pv", "pv_kwp = 10"]),
        ({"optimize_pv": True, "pv": "none"} | ECONOMIC, ["optimize_pv", "rated array"]),
    ],
)
def test_a_slip_or_a_contradiction_is_named_with_its_cure(parameters, facts):
    with pytest.raises(InputError) as caught:
        run({"start": "2024-07-01"} | parameters)
    assert [fact for fact in facts if fact not in str(caught.value)] == []


@pytest.mark.parametrize("key", [{"pv_kwp": 5}, {"pv_capex_per_kwp": 900}, {"optimize_pv": True} | ECONOMIC])
def test_measured_pv_needs_its_rating_to_be_resized_or_priced(key):
    with pytest.raises(InputError, match="rated_kwp"):
        sweep.size([1, 1], [2, 0], 0.3, **key)


def test_a_slip_inside_a_product_names_the_product():
    with pytest.raises(InputError, match=r"\[battery\.large\].*standby_kw"):
        run(
            {"battery": "large", "start": "2024-07-01"},
            battery={"large": {"fixed_power_kw": 5, "standby_kw": 50}},
        )


def test_every_parameter_of_a_purchase_is_tried_below():
    names = list(PARAMETERS)
    later = set(names[names.index("fixed_power_kw") :])
    others = {"depreciation", "lifetime_model", "pv_fade_per_year", "replacement_threshold"}
    assert later.intersection(names_with("money")) - others <= RANGES.keys()


@pytest.mark.parametrize(
    ("name", "values"), [*RANGES.items(), *((name, CHOICES[name]) for name in ("depreciation",))]
)
def test_each_can_be_an_axis_that_changes_the_answer(name, values):
    rows = run(BOUGHT | {name: list(values)})
    assert rows[name].to_list() == list(values)
    assert rows["scenario_id"].n_unique() == rows["total_cost"].drop_nulls().n_unique() == len(values)


@pytest.mark.parametrize(
    ("axis", "column"),
    [
        ({"lifetime_model": ["repeated", "yearly"]}, "npv"),
        ({"pv_fade_per_year": [0, 0.02]}, "system_npv"),
        ({"replacement_threshold": ["none", 0.7]}, "npv"),
        ({"outage_h": [2, 12]}, "outage_survival"),
        ({"backup_load_share": [0.2, 1]}, "outage_survival"),
    ],
)
def test_so_can_aging_and_outages(axis, column):
    rows = run(BOUGHT | {"lifetime_model": "yearly", "lifetime_years": 10, "outage_h": 6} | axis)
    assert rows["scenario_id"].n_unique() == rows[column].drop_nulls().n_unique() == 2


@pytest.mark.parametrize("name", ["optimize_power", "optimize_pv"])
def test_so_can_what_is_chosen(name):
    prices = {"capex_per_kwh": 50, "capex_per_kw": 20, "pv_capex_per_kwp": 9000}
    rows = run(
        {"start": "2024-07-01", "import_limit_kw": 2, "pv_kwp": 2, name: [False, True]} | prices | ECONOMIC
    )
    assert rows["total_cost"][1] < rows["total_cost"][0]


@pytest.mark.parametrize("design", ["sobol", "morris"])
def test_each_number_can_be_a_factor(design):
    factors = {name: {"min": low, "max": high} for name, (low, high) in RANGES.items()}
    fixed = {name: value for name, value in BOUGHT.items() if name not in factors}
    rows = run(fixed, sample={"design": design, "n": 4, "factors": factors})
    assert set(rows["status"]) == {"optimal"}
    for name, (low, high) in RANGES.items():
        assert low <= rows[name].min() < rows[name].max() <= high + 1e-12
    gain = (rows["cost_without_system"] - rows["total_cost"]).to_numpy()
    assert (np.sign(gain) == np.sign(rows["system_npv"].to_numpy())).all()
