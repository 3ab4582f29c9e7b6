"""What owning a battery costs, and whether its savings repay that."""

import math
from typing import NamedTuple

from grids.parameters import Parameters

YEAR_H = 8760


class CashFlow(NamedTuple):
    """The money of one battery, in currency, as if the horizon repeated for its lifetime."""

    purchase_cost: float = 0.0
    savings_per_year: float = 0.0
    om_per_year: float = 0.0
    capital_cost: float = 0.0
    """The horizon's share of the yearly cost of buying and keeping the battery."""
    npv: float = 0.0
    payback_years: float = math.nan
    """NaN if it never pays back."""


_NO_PURCHASE = CashFlow()


def capital_recovery_factor(discount_rate: float, lifetime_years: float) -> float:
    """The yearly payment that repays a loan of one."""
    if discount_rate == 0:
        return 1 / lifetime_years
    return discount_rate / -math.expm1(-lifetime_years * math.log1p(discount_rate))


def purchase_per_kwh(params: Parameters) -> float:
    return params.capex_per_kwh + params.capex_per_kw / params.charge_time_h


def capital_per_kwh(params: Parameters, horizon_h: float) -> float:
    """The horizon's share of the yearly cost of buying and keeping one kWh of capacity."""
    recovery = capital_recovery_factor(params.discount_rate, params.lifetime_years)
    return (purchase_per_kwh(params) * recovery + params.om_per_kwh_year) * horizon_h / YEAR_H


def cash_flow(params: Parameters, horizon_h: float, capacity_kwh: float, savings: float) -> CashFlow:
    """Of a battery of this capacity that saves this much over the horizon."""
    if capacity_kwh == 0:
        return _NO_PURCHASE
    purchase, om = capacity_kwh * purchase_per_kwh(params), capacity_kwh * params.om_per_kwh_year
    yearly = savings * YEAR_H / horizon_h
    return CashFlow(
        purchase_cost=purchase,
        savings_per_year=yearly,
        om_per_year=om,
        capital_cost=capacity_kwh * capital_per_kwh(params, horizon_h),
        npv=(yearly - om) / capital_recovery_factor(params.discount_rate, params.lifetime_years) - purchase,
        payback_years=purchase / (yearly - om) if yearly > om else math.nan,
    )
