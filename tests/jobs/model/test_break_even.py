"""The price at which a battery just repays itself."""

import math
import random

import pytest

from grids.parameters import with_defaults
from jobs.model.finance import cash_flow, yearly_cash_flow


def test_it_is_the_present_value_of_the_savings_plus_the_rebate():
    params = with_defaults(capex_per_kwh=400, rebate=500, discount_rate=0.06, lifetime_years=15)
    annuity = 9.712249  # 15 years at 6%
    assert cash_flow(params, 8760, 10, 300).break_even_price == pytest.approx(300 * annuity + 500)


def test_there_is_none_without_a_battery_or_when_a_free_one_loses():
    params = with_defaults(om_per_kwh_year=40, pv_capex_per_kwp=1000)
    assert math.isnan(cash_flow(params, 8760, 10, 300).break_even_price)
    assert math.isnan(cash_flow(params, 8760, 0, 3000, 5).break_even_price)


@pytest.mark.parametrize("seed", range(40))
def test_the_yearly_cash_flow_at_that_price_is_worth_nothing(seed):
    draw = random.Random(seed)
    terms = {
        "rebate": draw.choice([0, 500, 50_000]),
        "om_per_kwh_year": draw.uniform(0, 5),
        "discount_rate": draw.choice([0, 0.07]),
        "lifetime_years": draw.choice([10, 12.5, 20]),
        "price_escalation": draw.uniform(-0.02, 0.04),
        "tax_rate": draw.choice([0, 0.21]),
        "tax_credit": draw.choice([0, 0.3]),
        "depreciation": draw.choice(["none", "straight_line", "macrs5"]),
        "replacement_year": draw.choice([math.inf, 8]),
        "calendar_fade_per_year": draw.choice([0, 0.01]),
    }
    savings = draw.uniform(200, 2000)
    quoted = with_defaults(**terms, capex_per_kwh=draw.uniform(0, 900), capex_per_kw=100)
    price = cash_flow(quoted, 8760, 10, savings).break_even_price
    flow = yearly_cash_flow(with_defaults(**terms, capex_per_kwh=0, capex_fixed=price), 8760, 10, savings)
    assert flow.discounted.sum() == pytest.approx(0, abs=1e-6)
