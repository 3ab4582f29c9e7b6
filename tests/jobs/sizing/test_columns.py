"""The columns that split a row's savings and its price."""

import pytest

import sweep

pytestmark = pytest.mark.filterwarnings("ignore::sweep.InputWarning")


@pytest.mark.parametrize("lifetime_model", ["repeated", "yearly"])
def test_a_shaved_peak_and_the_batterys_own_price(lifetime_model):
    """A month of 1 kW with one hour of 5 kW. A lossless battery of 2 kW takes 2 kW off it, at 10 a kW."""
    load_kw = [1.0] * 744
    load_kw[300] = 5.0
    battery = {
        "fixed_capacity_kwh": [0, 4],
        "fixed_power_kw": 2,
        "battery_efficiency": 1,
        "aging_coefficient": 0,
    }
    money = {"capex_per_kwh": 100, "capex_fixed": 50, "rebate": 30, "lifetime_model": lifetime_model}
    tariff = {"buy": 0.1, "demand": [{"per_kw_month": 10}]}
    rows = sweep.size(load_kw, 0.0, tariff=tariff, start="2025-01-01", **battery, **money)
    assert rows["demand_savings"].to_list() == pytest.approx([0, 20], abs=1e-3)
    assert rows["peak_without_battery_kw"].to_list() == [5, 5]
    assert rows["battery_purchase_cost"].to_list() == [0, 420]


def test_the_array_is_no_part_of_the_batterys_price_and_an_infeasible_row_saves_nothing():
    grid = {"start": "2024-07-08", "pv_kwp": 2, "pv_capex_per_kwp": 1000, "capex_per_kwh": 100}
    rows = sweep.run({"grid": grid | {"fixed_capacity_kwh": 3, "import_limit_kw": [9, 0.01]}}, workers=0)
    figures = rows.select("purchase_cost", "battery_purchase_cost", "demand_savings")
    assert figures.rows() == [(2300, 300, 0), (None, None, None)]
