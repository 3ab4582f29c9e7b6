import math

import numpy as np
import pytest
from PySAM import Cashloan, Utilityrate5

from grids.parameters import with_defaults
from jobs.model.finance import capital_cost, cash_flow, present_value, yearly_cash_flow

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
        depreciation=pick("none", "straight_line", "macrs5", "macrs7"),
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
        (0.0, 0.0, "none", 0.0, 0.0, 0.0),
        (0.0, 0.3, "none", 0.03, 0.01, 60.0),
        (0.21, 0.3, "macrs5", 0.0, 0.0, 0.0),
        (0.26, 0.3, "macrs5", 0.025, 0.04, 80.0),
        (0.35, 0.1, "none", -0.01, 0.02, 400.0),
    ],
)
def test_npv_and_irr_equal_sams(
    tax_rate, tax_credit, depreciation, price_escalation, om_escalation, om_per_year
):
    """5,000 buy what saves 750 in the first year."""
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
        "debt_fraction": 0,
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
        "depr_fed_type": int(depreciation == "macrs5"),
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
    )
    figures = cash_flow(params, YEAR_H, 10.0, 750.0)
    assert figures.npv == pytest.approx(loan.Outputs.npv, abs=1e-6)
    assert 100 * figures.irr == pytest.approx(loan.Outputs.irr, abs=1e-3)
    assert yearly_cash_flow(params, YEAR_H, 10.0, 750.0).net == pytest.approx(
        loan.Outputs.cf_after_tax_cash_flow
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
        assert np.sum(table[1:9], axis=0) == pytest.approx(table.net)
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
