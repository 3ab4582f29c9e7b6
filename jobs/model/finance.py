"""What owning a battery costs, and whether its savings repay that."""

import math

from grids.parameters import Parameters

YEAR_H = 8760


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


def appraisal(
    params: Parameters, horizon_h: float, capacity_kwh: float, savings: float
) -> tuple[float, float, float]:
    """Capital cost, net present value and years to pay back (NaN if never), as if the horizon repeated."""
    if capacity_kwh == 0:
        return 0.0, 0.0, math.nan
    purchase = capacity_kwh * purchase_per_kwh(params)
    yearly_gain = savings * YEAR_H / horizon_h - capacity_kwh * params.om_per_kwh_year
    return (
        capacity_kwh * capital_per_kwh(params, horizon_h),
        yearly_gain / capital_recovery_factor(params.discount_rate, params.lifetime_years) - purchase,
        purchase / yearly_gain if yearly_gain > 0 else math.nan,
    )
