"""What `show` says of a battery that ages, is bought with a loan, or backs up the site."""

import pytest

import sweep

pytestmark = pytest.mark.filterwarnings("ignore::grids.errors.InputWarning")
AGING = {
    "lifetime_model": "yearly",
    "aging_coefficient": 0,
    "calendar_fade_per_year": 0.25,
    "lifetime_years": 3,
}


def test_the_lenders_table(run, said):
    """Each kWh saves 0.275 in 4 h, so 602.25 a year. The loan of 1,200 is repaid in three parts of 400."""
    terms = {"fixed_capacity_kwh": 2, "capex_per_kwh": 1000, "discount_rate": 0, "loan_share": 0.6}
    shown = sweep.show(run(**AGING, **terms), 0)
    assert shown.cash_flow["savings"].to_list() == pytest.approx([0, 1204.5, 903.375, 602.25])
    assert shown.cash_flow["discounted"].sum() == pytest.approx(shown.row["npv"]) == pytest.approx(710.125)
    assert "Year kWh Purchase Loan Savings Principal Net" in said(shown)
    assert "3 0.5 0 0 602 -400 202" in said(shown)
    assert "It ends its life with 25% of its capacity." in said(shown)
    assert "least debt coverage is 1.51." in said(shown)


def test_the_cost_curve_is_lowest_at_the_economic_size(run):
    """Up to 2.5 / 0.5 kWh, one more kWh saves 301 in the last year alone."""
    shown = sweep.show(run(**AGING, goal="economic", capex_per_kwh=280, discount_rate=0), 0)
    assert shown.row["capacity_kwh"] == pytest.approx(5, abs=0.02)
    assert shown.cost_curve["total_cost"].min() == pytest.approx(shown.row["total_cost"], abs=2e-4)


def test_backup(run, said):
    """Wear keeps the battery idle and full, with the load of one hour."""
    shown = sweep.show(run(fixed_capacity_kwh=1.25, initial_soc=1, battery_cost_per_kwh=1e5, outage_h=1), 0)
    assert "survives 100% of the outages of 1 h. It runs for 1 h from the median start" in said(shown)
