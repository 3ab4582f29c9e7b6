import math

import numpy as np
import pytest
from PySAM import Cashloan, Utilityrate5

from grids.parameters import with_defaults
from jobs.model.finance import (
    Aging,
    capital_cost,
    capital_per_kwh,
    cash_flow,
    present_value,
    yearly_cash_flow,
)

YEAR_H = 8760


def random_purchase(seed):
    generator = np.random.default_rng(seed)

    def pick(*options):
        return options[generator.integers(len(options))]

    return with_defaults(
        capex_per_kwh=pick(0.0, 400.0),
        capex_fixed=pick(500.0, 3000.0),
        capex_per_kw=pick(0.0, 200.0),
        fixed_power_kw=pick(math.inf, 5.0),
        rebate=pick(0.0, 400.0, 9000.0),
        om_per_kwh_year=pick(0.0, 8.0),
        pv_capex_per_kwp=pick(0.0, 1100.0),
        pv_om_per_kwp_year=pick(0.0, 15.0),
        discount_rate=pick(0.0, 0.03, 0.1),
        lifetime_years=pick(0.5, 4.0, 12.5, 25.0),
        price_escalation=pick(0.0, -0.02, 0.04),
        om_escalation=pick(0.0, 0.025),
        tax_rate=pick(0.0, 0.26),
        tax_credit=pick(0.0, 0.3),
        depreciation=pick("none", "straight_line", "macrs5", "macrs7", "bonus"),
        capex_scale=pick(1.0, 0.7),
        loan_share=pick(0.0, 0.0, 0.6),
        loan_rate=pick(0.0, 0.07),
        loan_years=pick(2.5, 10.0),
        replacement_year=pick(math.inf, 3.0, 10.0),
        replacement_share=pick(1.0, 0.4),
        calendar_fade_per_year=pick(0.0, 0.02),
    )


def test_a_table_worked_by_hand():
    """1,000 + 10 kWh x 200 + 5 kW x 100 = 3,500, less 500. The credit is 600, and 2,700 is written off."""
    params = with_defaults(
        capex_fixed=1000.0,
        capex_per_kwh=200.0,
        capex_per_kw=100.0,
        fixed_power_kw=5.0,
        rebate=500.0,
        om_per_kwh_year=10.0,
        om_escalation=0.5,
        price_escalation=0.1,
        calendar_fade_per_year=0.02,
        battery_cost_per_kwh=500.0,
        tax_rate=0.25,
        tax_credit=0.2,
        depreciation="straight_line",
        replacement_year=2.0,
        replacement_share=0.4,
        lifetime_years=3.0,
        discount_rate=0.1,
    )
    expected = {
        "purchase": [-3500, 0, 0, 0],
        "rebate": [500, 0, 0, 0],
        "savings": [0, 2000, 2200, 2420],
        "calendar_fade": [0, -100, -110, -121],
        "om": [0, -100, -150, -225],
        "replacement": [0, 0, -1400, 0],
        "tax": [0, -225, 90, -293.5],
        "tax_credit": [0, 600, 0, 0],
        "net": [-3000, 2175, 630, 1780.5],
        "cumulative": [-3000, -825, -195, 1585.5],
    }
    table, figures = (each(params, YEAR_H / 2, 10.0, 1000.0) for each in (yearly_cash_flow, cash_flow))
    for name, values in expected.items():
        assert getattr(table, name) == pytest.approx(values), name
    assert figures.npv == pytest.approx(-3000 + 2175 / 1.1 + 630 / 1.21 + 1780.5 / 1.331)
    assert figures.payback_years == pytest.approx(2 + 195 / 1780.5)
    assert figures.irr == pytest.approx(np.roots([-3000, 2175, 630, 1780.5]).real.max() - 1)
    assert figures.purchase_cost == 3000


@pytest.mark.parametrize(
    ("tax_rate", "tax_credit", "depreciation", "price_escalation", "om_escalation", "om_per_year"),
    [
        (0.21, 0.3, "bonus", 0.0, 0.0, 0.0),
        (0.0, 0.0, "none", 0.0, 0.0, 0.0),
        (0.0, 0.3, "none", 0.03, 0.01, 60.0),
        (0.21, 0.3, "macrs5", 0.0, 0.0, 0.0),
        (0.26, 0.3, "macrs5", 0.025, 0.04, 80.0),
        (0.35, 0.1, "none", -0.01, 0.02, 400.0),
    ],
)
@pytest.mark.parametrize("debt", [(0.0, 0.0, 15.0), (0.5, 0.07, 10.0), (0.3, 0.0, 15.0)])
def test_npv_and_irr_equal_sams(
    tax_rate, tax_credit, depreciation, price_escalation, om_escalation, om_per_year, debt
):
    """5,000 buy what saves 750 in the first year."""
    loan_share, loan_rate, loan_years = debt
    rate, zero = Utilityrate5.default("PVWattsCommercial"), (0.0,)
    loan = Cashloan.from_existing(rate, "PVWattsCommercial")
    rate.ElectricityRates.assign(
        {
            "rate_escalation": (100 * price_escalation,),
            "ur_dc_enable": 0,
            "ur_ec_tou_mat": [[1, 1, 1e38, 0, 750 / YEAR_H, 0]],
            "ur_ec_sched_weekday": [[1] * 24] * 12,
            "ur_ec_sched_weekend": [[1] * 24] * 12,
        }
    )
    rate.Load.load = [2.0] * YEAR_H
    values = {
        "analysis_period": 15,
        "debt_fraction": 100 * loan_share,
        "loan_rate": 100 * loan_rate,
        "loan_term": loan_years,
        "federal_tax_rate": (100 * tax_rate,),
        "state_tax_rate": zero,
        "inflation_rate": 0,
        "real_discount_rate": 6,
        "insurance_rate": 0,
        "property_tax_rate": 0,
        "salvage_percentage": 0,
        "system_capacity": 1,
        "total_installed_cost": 5000,
        "om_capacity": zero,
        "om_fixed": (om_per_year,),
        "om_fixed_escal": 100 * om_escalation,
        "itc_fed_percent": (100 * tax_credit,),
        "itc_fed_percent_deprbas_fed": 1,
        "ptc_fed_amount": zero,
        "depr_fed_type": {"none": 0, "macrs5": 1, "bonus": 3}[depreciation],
        "depr_fed_custom": (100.0,),
        "depr_sta_type": 0,
        "gen": [1.0] * YEAR_H,
        "degradation": zero,
        "system_use_lifetime_output": 0,
    }
    for name, value in values.items():
        loan.value(name, value)
    rate.execute()
    loan.execute()
    params = with_defaults(
        capex_per_kwh=500.0,
        om_per_kwh_year=om_per_year / 10,
        tax_rate=tax_rate,
        tax_credit=tax_credit,
        depreciation=depreciation,
        price_escalation=price_escalation,
        om_escalation=om_escalation,
        loan_share=loan_share,
        loan_rate=loan_rate,
        loan_years=loan_years,
    )
    figures = cash_flow(params, YEAR_H, 10.0, 750.0)
    assert figures.npv == pytest.approx(loan.Outputs.npv, abs=1e-6)
    if math.isnan(loan.Outputs.irr):  # SAM's search gives up on a deep loss.
        assert figures.irr < -0.15
    else:
        assert 100 * figures.irr == pytest.approx(loan.Outputs.irr, abs=1e-3)
    table = yearly_cash_flow(params, YEAR_H, 10.0, 750.0)
    assert table.net == pytest.approx(loan.Outputs.cf_after_tax_cash_flow)
    assert -table.interest == pytest.approx(loan.Outputs.cf_debt_payment_interest)
    assert -table.principal == pytest.approx(loan.Outputs.cf_debt_payment_principal)


LOAN = {"loan_share": 0.7, "loan_rate": 0.07, "loan_years": 10.0}
TAXED = {"tax_rate": 0.21, "tax_credit": 0.3}


@pytest.mark.parametrize(
    ("terms", "npv"),
    [
        (LOAN, 32_617.73),
        (LOAN | TAXED | {"depreciation": "macrs5"}, 52_514.97),
        (TAXED | {"depreciation": "bonus"}, 52_558.98),
    ],
)
def test_figures_that_cashloan_gave(terms, npv):
    params = with_defaults(capex_per_kwh=1000.0, **terms)
    assert cash_flow(params, YEAR_H, 100.0, 14_000.0).npv == pytest.approx(npv, abs=0.005)


def test_debt_coverage_is_that_of_the_worst_year_of_the_loan():
    """1,000 at 10% for two years take 576.19 a year. The second year leaves 900 - 100; later ones less."""
    terms = {"loan_share": 0.5, "loan_rate": 0.1, "loan_years": 2.0, "tax_rate": 0.3}
    params = with_defaults(capex_per_kwh=200.0, om_per_kwh_year=10.0, price_escalation=-0.1, **terms)
    assert cash_flow(params, YEAR_H, 10.0, 1000.0).min_debt_coverage == pytest.approx(800 / 576.1905)
    assert math.isnan(cash_flow(params._replace(loan_share=0.0), YEAR_H, 10.0, 1000.0).min_debt_coverage)


def test_a_loan_that_outlasts_the_battery_is_repaid_at_its_end():
    params = with_defaults(capex_per_kwh=100.0, loan_share=1.0, loan_years=10.0, lifetime_years=3.0)
    assert yearly_cash_flow(params, YEAR_H, 10.0, 0.0).principal == pytest.approx([0, -100, -100, -800])


def test_at_the_break_even_price_the_npv_is_zero():
    checked = 0
    for seed in range(200):
        params, savings = random_purchase(seed), (5.0, 30.0, 300.0)[seed % 3]
        if (price := cash_flow(params, 730.0, 10.0, savings).break_even_price) >= 0:
            checked += 1
            quoted = params._replace(capex_fixed=price, capex_per_kwh=0.0, capex_per_kw=0.0, capex_scale=1.0)
            assert cash_flow(quoted, 730.0, 10.0, savings).npv == pytest.approx(0, abs=1e-7)
    assert checked > 150


def test_the_price_of_capacity_is_the_slope_of_the_tables_npv():
    for seed in range(100):
        params = random_purchase(seed)._replace(rebate=0.0)
        small, large = (yearly_cash_flow(params, 730.0, kwh, 0.0).discounted.sum() for kwh in (10.0, 11.0))
        assert present_value(params, 730.0, capital_per_kwh(params, 730.0)) == pytest.approx(small - large)


def test_an_aging_battery_has_each_years_savings_and_pays_for_no_fade():
    terms = {"lifetime_years": 3.0, "discount_rate": 0.1, "price_escalation": 0.1, "replacement_share": 0.5}
    params = with_defaults(capex_per_kwh=100.0, calendar_fade_per_year=0.1, **terms)
    aging = Aging((600.0, 500.0, 600.0), (9.0, 8.0, 9.0), (False, True, False))
    table = yearly_cash_flow(params, 24.0, 10.0, aging)
    assert table.net == pytest.approx([-1000, 600, 550 - 500, 726])
    assert table.capacity_kwh.tolist() == [10, 9, 8, 9]
    assert cash_flow(params, 24.0, 10.0, aging).npv == pytest.approx(
        -1000 + 600 / 1.1 + 50 / 1.21 + 726 / 1.331
    )


def test_macrs7_writes_off_the_published_shares():
    params = with_defaults(capex_per_kwh=10_000.0, tax_rate=0.5, depreciation="macrs7")
    written_off = 2 * yearly_cash_flow(params, YEAR_H, 1.0, 0.0).tax[1:10]
    assert written_off == pytest.approx([1429, 2449, 1749, 1249, 893, 892, 893, 446, 0])


@pytest.mark.parametrize("lifetime_years", [0.4, 12.5, 15.0])
def test_without_the_new_terms_it_is_the_annuity_formula(lifetime_years):
    params = with_defaults(capex_per_kwh=500.0, om_per_kwh_year=5.0, lifetime_years=lifetime_years)
    figures = cash_flow(params, YEAR_H, 10.0, 750.0)
    assert figures.npv == pytest.approx(700 * (1 - 1.06**-lifetime_years) / 0.06 - 5000, rel=1e-13)
    assert figures.payback_years == 5000 / 700


def test_the_figures_agree_with_the_table():
    rates = 0
    for seed in range(400):
        params, savings = random_purchase(seed), (-20.0, 30.0, 300.0)[seed % 3]
        purchase = params, 730.0, 10.0, savings, 4.0 * (seed % 2)
        table, figures = yearly_cash_flow(*purchase), cash_flow(*purchase)
        assert np.sum(table[2:13], axis=0) == pytest.approx(table.net)
        assert table.discounted.sum() == pytest.approx(figures.npv)
        capital = capital_cost(params, 730.0, 10.0, purchase[-1])
        assert present_value(params, 730.0, savings - capital) == pytest.approx(figures.npv)
        if not math.isnan(figures.irr):
            rates += 1
            discounted = table.net * (1 + figures.irr) ** -table.year
            assert abs(discounted.sum()) < 1e-9 * np.abs(discounted).sum()
            assert (figures.irr > params.discount_rate) == (figures.npv > 0)
    assert rates > 150


def test_payback_waits_for_a_replacement_that_undoes_it():
    """The running sum is -1,000, -400, 200, -200 and 400."""
    params = with_defaults(capex_per_kwh=100.0, replacement_year=3.0)
    assert cash_flow(params, YEAR_H, 10.0, 600.0).payback_years == pytest.approx(3 + 200 / 600)


def test_there_is_no_return_without_a_purchase_or_a_gain():
    assert math.isnan(cash_flow(with_defaults(capex_per_kwh=0.0), YEAR_H, 10.0, 600.0).irr)
    losing = cash_flow(with_defaults(), YEAR_H, 10.0, -1.0)
    assert math.isnan(losing.irr)
    assert math.isnan(losing.payback_years)
