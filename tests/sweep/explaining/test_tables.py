"""The cash flow and the energy of what is bought, on cases worked by hand; conftest.py has the first."""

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
