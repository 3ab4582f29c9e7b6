"""What `sweep.show` says and returns, on cases worked by hand; conftest.py has the first."""

import json
import re
from datetime import datetime

import numpy as np
import polars as pl
import pytest

import sweep

pytestmark = pytest.mark.filterwarnings("ignore::grids.errors.InputWarning")


def amounts(explanation, column):
    return {name: value for name, value in explanation.bill.select("component", column).rows() if value}


def test_the_dispatch_bill_and_curve(run):
    shown = sweep.show(run(), 0)
    steps, curve = shown.dispatch, shown.cost_curve
    assert steps["discharge_kw"].to_list() == pytest.approx([0, 0, 1, 1])
    assert steps["charge_kw"].sum() == pytest.approx(3.125)
    assert steps["stored_kwh"][1:].to_list() == pytest.approx([2.5, 1.25, 0])
    assert steps["time"].to_list() == [datetime(2024, 6, 3, hour) for hour in range(4)]
    assert amounts(shown, "without_battery") == pytest.approx({"imports": 1.2})
    assert amounts(shown, "with_battery") == pytest.approx({"imports": 0.5125, "wear": 0.025})
    capacity_kwh = curve["capacity_kwh"].to_numpy()
    assert capacity_kwh[0] == 0
    assert capacity_kwh[-1] >= 3.75
    assert curve["savings"].to_numpy() == pytest.approx(0.265 * np.minimum(capacity_kwh, 2.5))
    # 100 a kWh, paid off over 15 years at 6%, for 4 hours.
    assert curve["capital_cost"].to_numpy() == pytest.approx(capacity_kwh * 10.296276 * 4 / 8760)
    assert curve.filter("chosen")["capacity_kwh"].to_list() == [2.5]


def test_the_sentences(run, said):
    text = said(sweep.show(run(), 0))
    for fact in (
        r"2\.5 kWh[^.]* 2\.5 kW\b",
        "critical size",
        r"2\.38 kWh[^.]* 95%",
        r"below 2,750\D*100",  # (0.8 x 0.5 - 0.1 / 0.8) / 1e-4
        r"costs 250\D*1,451 a year",  # 0.6625 x 8760 / 4
        r"0\.2 years",
        r"Cost 1\.200 0\.53",
        r"extrapolate\D*4 h",
    ):
        assert re.search(fact, text), fact
    assert "far above" not in text
    assert "Bounds" not in text


@pytest.mark.parametrize(
    ("parameters", "expected"),
    [
        ({"charge_time_h": 0.5}, "Energy binds, not power"),
        ({"charge_time_h": 4}, "between 0% and 50% charged. Power binds, not energy"),
        ({"inverter_kw": 1}, "The inverter limit of 1 kW is reached"),
        ({"import_limit_kw": 2}, "limit of 2 kW is reached in 2 of 4 steps, first at 2024-06-03 00:00"),
        ({"pv_kw": (0, 9, 0, 0), "export_limit_kw": 0}, "export limit of 0 kW is reached in 1 of 4 steps"),
        ({"fixed_capacity_kwh": 5, "battery_cost_per_kwh": 3000}, "The battery stays idle"),
        ({"savings_share": 0.5}, "1.25 kWh and 1.25 kW. It is the smallest that keeps 50%"),
    ],
)
def test_what_sets_the_size(run, said, parameters, expected):
    assert expected in said(sweep.show(run(**parameters), 0))


def test_a_size_far_above_most_of_its_savings(run, said):
    """The first 1.25 kWh earn 3.865 each in the spike. The next 10 earn 0.001 each, so 1.19 kWh keep 95%."""
    periods = [{"hours": "2-3", "buy": 5}, {"hours": "3-4", "buy": 0.17}]
    shown = sweep.show(run((1, 1, 1, 8), tariff={"buy": 0.1, "sell": 0, "periods": periods}), 0)
    assert shown.row["capacity_kwh"] == pytest.approx(11.25, abs=0.1)
    assert "far above the 1.19 kWh that gives 95% of the savings" in shown.notes[0]
    assert shown.notes[0] in said(shown)
    assert shown.cost_curve.filter(pl.col("capacity_kwh") < 1.19).height > 10


def test_the_papers_bounds_and_where_the_upper_one_fails(run, said):
    one_dear_hour = {"buy": 0.1, "periods": [{"hours": "23-24", "buy": 1}]}
    text = said(sweep.show(run([1] * 24, tariff=one_dear_hour, import_limit_kw=2, charge_time_h=12), 0))
    assert "220.8 kWh" in text  # 23 h x 1 kW x 0.8, given back in one hour
    assert "between 0 and 19.2 kWh. Its upper bound is too low here" in text
    assert "looser threshold is 7,200" in text


def test_demand_charges_and_tiers_on_the_bill(run, said, tmp_path):
    """Four hours are 1/180 of June. A lossless 1 kWh cuts the peak from 3 to 2 kW."""
    rate = {
        "energyratestructure": [[{"rate": 0.1, "max": 900}, {"rate": 0.3}]],
        "flatdemandstructure": [[{"rate": 90}]],
        "fixedmonthlycharge": 18,
    }
    (tmp_path / "rate.json").write_text(json.dumps(rate))
    tariff = {"urdb": str(tmp_path / "rate.json"), "sell": 0}
    shown = sweep.show(run((1, 1, 3, 1), tariff=tariff, battery_efficiency=1, fixed_capacity_kwh=1), 0)
    without = {"imports": 0.6, "tiers": 0.2, "demand": 1.5, "fixed": 0.1}
    assert amounts(shown, "without_battery") == pytest.approx(without)
    assert amounts(shown, "with_battery") == pytest.approx(without | {"demand": 1.0, "wear": 0.01})
    assert "Demand charges 1.500 1.000 -0.500" in said(shown)


def test_an_economic_answer_of_no_battery_says_by_how_much(run, said):
    shown = sweep.show(run(goal="economic", capex_per_kwh=10_000, discount_rate=0, lifetime_years=10), 0)
    assert "No battery repays its price" in said(shown)
    assert "0.2 kWh would save 116.1 a year, and cost 200 a year to own" in said(shown)
    assert shown.notes[0].startswith("The size and the yearly figures extrapolate")


def test_a_whole_year_draws_no_note(run):
    tariff = {"buy": 0.1, "sell": 0, "periods": [{"days": "weekends", "buy": 0.5}]}
    shown = sweep.show(
        run([1] * 8760, tariff=tariff, step_minutes=1440, goal="economic", capex_per_kwh=50), 0
    )
    assert (shown.row["capacity_kwh"], shown.notes) == (60, ())  # 48 h x 1 kW / 0.8


def test_the_repeated_hour_is_told_apart_in_utc(run):
    tables = {"site": {"timezone": "Europe/Berlin"}, "load": {}}
    folder = run(tables=tables, load="residential", start=datetime(2024, 10, 27, 1))
    steps = sweep.show(folder, 0).dispatch
    assert steps["time"].dt.hour().to_list() == [1, 2, 2, 3]
    assert steps["time_utc"].dt.hour().to_list() == [23, 0, 1, 2]


@pytest.mark.parametrize("seed", range(10))
def test_a_random_dispatch_is_physical_and_costs_what_the_results_say(run, series, seed):
    random = np.random.default_rng(seed)

    def pick(*options):
        return options[random.integers(len(options))]

    tariff = series("price", random.uniform(pick(-0.2, 0), 0.6, 12).round(3), "/kWh")
    params = {
        "goal": pick("critical", "economic"),
        "import_limit_kw": 2.5,
        "export_limit_kw": pick(0, 1, 5),
        "battery_export": pick(True, False),
        "capacity_fade": pick(True, False),
        "discharge_efficiency": 0.9,
        "min_soc": 0.1,
        "initial_soc": pick(0.1, 0.5),
        "charge_time_h": pick(1, 4),
    }
    load_kw, pv_kw = random.uniform(0.2, 2, 12).round(2), list(random.uniform(0, 3, 12).round(2))
    load_kw[9], pv_kw[9] = pick(1, 3), 0
    shown = sweep.show(run(load_kw, pv_kw, tariff | {"sell": pick("buy", 0.1)}, **params), 0)
    flow = {column.name: column.to_numpy() for column in shown.dispatch}
    supply_kw = flow["pv_kw"] - flow["curtailed_kw"] + flow["discharge_kw"] + flow["import_kw"]
    assert supply_kw == pytest.approx(load_kw + flow["charge_kw"] + flow["export_kw"])
    assert not (flow["charge_kw"] * flow["discharge_kw"] + flow["import_kw"] * flow["export_kw"]).any()
    assert flow["import_kw"].max() < 2.5 + 1e-6
    assert flow["export_kw"].max() < params["export_limit_kw"] + 1e-6
    gained_kwh = np.cumsum(0.8 * flow["charge_kw"] - flow["discharge_kw"] / 0.9)
    first_kwh = params["initial_soc"] * shown.row["capacity_kwh"]
    assert flow["stored_kwh"] == pytest.approx(first_kwh + gained_kwh, abs=1e-6)
    paid = flow["import_kw"] @ flow["buy_per_kwh"] - flow["export_kw"] @ flow["sell_per_kwh"]
    assert paid + 0.01 * flow["discharge_kw"].sum() / 0.9 == pytest.approx(shown.row["cost"], abs=1e-6)
    curve = shown.cost_curve.filter("feasible")
    assert (np.diff(curve["cost"]) < 1e-6).all()
    column = "cost" if params["goal"] == "critical" else "total_cost"
    assert curve.filter("chosen")[column].item() == pytest.approx(curve[column].min(), abs=1.01e-4)


def test_monthly_bills_leave_out_wear_and_have_each_months_own_peak(run, said):
    """June has 28 days left and July 31. A lossless 24 kWh takes 1 kW off each month's one day of 3 kW."""
    load_kw = np.ones((59, 24))
    load_kw[[10, 40]] = [[3], [5]]
    tariff = {"buy": 0.1, "sell": 0, "demand": [{"per_kw_month": 30}]}
    folder = run(
        load_kw.ravel(), tariff=tariff, step_minutes=1440, battery_efficiency=1, fixed_capacity_kwh=24
    )
    shown = sweep.show(folder, 0)
    months = shown.monthly_bills
    assert months["hours"].to_list() == [28 * 24, 31 * 24]
    assert months["peak_without_battery_kw"].to_list() == [3, 5]
    assert months["peak_with_battery_kw"].to_list() == pytest.approx([2, 4])
    assert months["bill_without_battery"].to_list() == pytest.approx([72 + 28 * 3, 84 + 30 * 5])
    assert months["demand_charge_with_battery"].to_list() == pytest.approx([28 * 2, 30 * 4])
    assert "All 390.00 332.00 -58.00" in said(shown)  # Energy may move between the months at no cost.


def test_self_sufficiency_and_self_consumption(run, said):
    """Of 4 kWh of PV, 1 is used at once. Another 1.25 are charged, and 0.8 of them come back."""
    text = said(sweep.show(run(pv_kw=(0, 4, 0, 0), fixed_capacity_kwh=1), 0))
    assert "Self-sufficiency % 25.00 45.00" in text
    assert "Self-consumption % 25.00 56.25" in text
