"""The cash flow and the energy of what is bought, on cases worked by hand; conftest.py has the first."""

import polars as pl
import pytest

import sweep

pytestmark = pytest.mark.filterwarnings("ignore::grids.errors.InputWarning")

YEARLY = 0.6625 * 8760 / 4


def test_the_cash_flow_year_by_year(run, said):
    money = {"capex_per_kwh": 800, "om_per_kwh_year": 20, "price_escalation": 0.1, "tax_credit": 0.3}
    shown = sweep.show(run(fixed_capacity_kwh=2.5, lifetime_years=2, discount_rate=0.25, **money), 0)
    net = [-2000, YEARLY - 50 + 600, 1.1 * YEARLY - 50]
    assert shown.cash_flow["net"].to_list() == pytest.approx(net)
    npv = net[0] + net[1] / 1.25 + net[2] / 1.25**2
    assert [shown.cash_flow["discounted"].sum(), shown.row["npv"]] == pytest.approx([npv, npv])
    assert "Year Purchase Savings O&M Tax credit Net Discounted Cumulative" in said(shown)
    assert "1 0 1,451 -50 600 2,001 1,601 1 " in said(shown)
    assert "All -2,000 3,047 -100 600 1,547 590" in said(shown)
    assert "saves 1,451 in the first year" in said(shown)


def test_no_battery_has_no_cash_flow(run):
    shown = sweep.show(run(battery_cost_per_kwh=5000), 0)
    assert shown.cash_flow.is_empty()
    assert "Cash flow" not in shown.text


def test_a_long_life_is_stored_whole_and_printed_short(run):
    shown = sweep.show(run(lifetime_years=100), 0)
    printed = [row[0] for row in shown.tables["Cash flow of the battery"]]
    assert (len(shown.cash_flow), printed[-4:]) == (101, ["38", "...", "100", "All"])


def test_a_product_with_standby(run, said):
    """0.5 kW for two hours moves 1 kWh to the dear ones. The standby costs a tenth of the bill."""
    shown = sweep.show(run(fixed_capacity_kwh=5, fixed_power_kw=0.5, standby_kw=0.1, battery_efficiency=1), 0)
    assert shown.row["cost"] == pytest.approx(1.2 + 0.12 - 0.4 + 0.01)
    assert shown.bill["with_battery"].sum() == pytest.approx(shown.row["cost"])
    steps = shown.dispatch
    drawn_kw = steps["load_kw"] + steps["standby_kw"] + steps["charge_kw"] - steps["discharge_kw"]
    assert drawn_kw.to_list() == pytest.approx([1.6, 1.6, 0.6, 0.6]) == steps["import_kw"].to_list()
    assert "5 kWh and 0.5 kW" in said(shown)
    assert "full power in 4 of 4 steps" in said(shown)
    assert "with the same power a smaller battery would do" in said(shown)
    assert "0.2 full cycles. Its standby draws 0.4 kWh" in said(shown)
    assert shown.cost_curve["cost"][0] == pytest.approx(1.2)


def test_a_chosen_power_and_array(run, series, said):
    """Each kWp gives 1 kWh in the second hour. One serves the load then; two more fill the dear hours."""
    pv = {"pv": {"site": series("pv", (0, 1, 0, 0)) | {"rated_kwp": 1}}}
    prices = {"capex_per_kwh": 100, "capex_per_kw": 10, "pv_capex_per_kwp": 50, "pv_kwp": 10}
    chosen = {"goal": "economic", "optimize_power": True, "optimize_pv": True, "grid_charging": False}
    money = {"discount_rate": 0, "lifetime_years": 1, "battery_efficiency": 1}
    shown = sweep.show(run(pv="site", tables=pv, **prices, **chosen, **money), 0)
    row = shown.row
    assert [row["capacity_kwh"], row["power_kw"], row["pv_size_kwp"]] == pytest.approx([2, 2, 3], abs=0.011)
    assert shown.dispatch["pv_kw"].to_list() == pytest.approx([0, row["pv_size_kwp"], 0, 0])
    assert shown.bill["with_battery"].sum() == pytest.approx(row["cost"])
    assert shown.cost_curve.filter("chosen")["total_cost"].item() == pytest.approx(row["total_cost"])
    npvs = dict(shown.cash_flow.group_by("scope").agg(pl.sum("discounted")).rows())
    assert npvs == pytest.approx({"battery": row["npv"], "system": row["system_npv"]})
    assert npvs["system"] == pytest.approx(1.08 * 2190 - 370, rel=0.01)
    assert "The array is chosen too: 3 kWp" in said(shown)
