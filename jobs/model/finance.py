"""The yearly cash flow of a battery and its PV, and the figures that come from it.

docs/economics.md states the rules. The horizon repeats all year and in every year, and each year's money
moves at its end.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import accumulate
from operator import attrgetter, mul
from typing import Any, NamedTuple

import numpy as np

from grids.arrays import FloatArray
from grids.parameters import Parameters

YEAR_H = 8760
_MACRS = {
    "macrs5": (0.2, 0.32, 0.192, 0.1152, 0.1152, 0.0576),
    "macrs7": (0.1429, 0.2449, 0.1749, 0.1249, 0.0893, 0.0892, 0.0893, 0.0446),
}
"""The share that is written off in each year, by the half-year convention."""
_LOWEST_IRR = -0.999


class _Terms(NamedTuple):
    """The parameters that say when money moves, and what it is worth today."""

    discount_rate: float
    lifetime_years: float
    price_escalation: float
    om_escalation: float
    tax_rate: float
    tax_credit: float
    depreciation: str
    replacement_year: float
    replacement_share: float


class _Amounts(NamedTuple):
    """What a design costs, before tax and escalation."""

    battery_price: float
    """Before the rebate."""
    purchase_cost: float
    """Of the battery and the PV, after the rebate."""
    om_per_year: float
    calendar_fade_per_year: float


class _Schedule(NamedTuple):
    """For each year from 1, the multiple of an amount that falls into it, before tax."""

    savings: list[float]
    om: list[float]
    depreciation: list[float]
    """Of the purchase, as is `credit`."""
    credit: list[float]
    replacement: list[float]
    """Of the battery's price."""
    in_service: list[float]
    """1, but less for the part of a year with which a lifetime may end."""
    discount: list[float]


class _Worth(NamedTuple):
    """What one unit of each amount is worth, after tax."""

    recovery: float
    """The savings in year 1 whose present value over the lifetime is one."""
    om: float
    """In savings of year 1."""
    purchase: float
    """Today, as is `replacement`."""
    replacement: float


_terms_of = attrgetter(*_Terms._fields)


def capital_recovery_factor(discount_rate: float, lifetime_years: float) -> float:
    """The yearly payment that repays a loan of one."""
    if discount_rate == 0:
        return 1 / lifetime_years
    return discount_rate / -math.expm1(-lifetime_years * math.log1p(discount_rate))


@lru_cache(maxsize=256)
def _schedule(values: tuple[Any, ...]) -> tuple[_Schedule, _Worth]:
    terms = _Terms._make(values)
    rate, lifetime_years, kept = terms.discount_rate, terms.lifetime_years, 1 - terms.tax_rate
    years = range(math.ceil(lifetime_years))
    part = lifetime_years - years[-1]
    # A last part of a year counts as it does in the annuity formula.
    last = 1.0 if part == 1 else (1 + rate) / capital_recovery_factor(rate, part)
    written_off = _MACRS.get(terms.depreciation, ())
    if terms.depreciation == "straight_line":
        written_off = tuple(min(lifetime_years - year, 1) / lifetime_years for year in years)
    basis = 1 - terms.tax_credit / 2
    replaced = math.ceil(terms.replacement_year) - 1 if terms.replacement_year <= lifetime_years else None
    schedule = _Schedule(
        savings=[(1 + terms.price_escalation) ** year for year in years],
        om=[(1 + terms.om_escalation) ** year for year in years],
        depreciation=[basis * written_off[year] if year < len(written_off) else 0.0 for year in years],
        credit=[terms.tax_credit * (year == 0) for year in years],
        replacement=[terms.replacement_share * (year == replaced) for year in years],
        in_service=[1.0] * years[-1] + [last],
        discount=[(1 + rate) ** -(year + 1) for year in years],
    )
    running = list(map(mul, schedule.in_service, schedule.discount))
    escalated = _dot(schedule.savings, running)
    returned = terms.tax_rate * _dot(schedule.depreciation, schedule.discount) + terms.tax_credit / (1 + rate)
    return schedule, _Worth(
        recovery=capital_recovery_factor(rate, lifetime_years) * (math.fsum(running) / escalated) / kept,
        om=_dot(schedule.om, running) / escalated,
        purchase=1 - returned,
        replacement=kept * _dot(schedule.replacement, schedule.discount),
    )


def _dot(one: Sequence[float], other: Sequence[float]) -> float:
    return math.fsum(map(mul, one, other))


def _price_per_kwh(params: Parameters) -> float:
    """With the power that goes with a kWh, unless that is fixed or chosen."""
    if params.optimize_power or params.fixed_power_kw < math.inf:
        return params.capex_per_kwh
    return params.capex_per_kwh + params.capex_per_kw / params.charge_time_h


def lump_price(params: Parameters) -> float:
    """The part of a battery's price that does not grow with its capacity."""
    if params.fixed_power_kw < math.inf:
        return params.capex_fixed + params.capex_per_kw * params.fixed_power_kw
    return params.capex_fixed


def battery_price(params: Parameters, capacity_kwh: float) -> float:
    """Before the rebate."""
    return capacity_kwh * _price_per_kwh(params) + lump_price(params) if capacity_kwh else 0.0


def rebated_kwh(params: Parameters) -> float:
    """The largest battery that the rebate pays for in full."""
    if (left := params.rebate - lump_price(params)) <= 0:
        return 0.0
    return left / per_kwh if (per_kwh := _price_per_kwh(params)) else math.inf


def _amounts(params: Parameters, capacity_kwh: float, pv_kwp: float) -> _Amounts:
    price = battery_price(params, capacity_kwh)
    return _Amounts(
        price,
        price - min(params.rebate, price) + params.pv_capex_per_kwp * pv_kwp,
        params.om_per_kwh_year * capacity_kwh + params.pv_om_per_kwp_year * pv_kwp,
        params.calendar_fade_per_year * params.battery_cost_per_kwh * capacity_kwh,
    )


def _levelised(worth: _Worth, horizon_h: float, price: float, paid: float, om: float, fade: float) -> float:
    """The savings over the horizon, at the prices of year 1, that would just repay these `_Amounts`."""
    present = paid * worth.purchase + price * worth.replacement
    return (present * worth.recovery + om * worth.om + fade) * horizon_h / YEAR_H


def _npv(worth: _Worth, savings_per_year: float, price: float, paid: float, om: float, fade: float) -> float:
    gain_per_year = savings_per_year - fade - om * worth.om
    return gain_per_year / worth.recovery - paid * worth.purchase - price * worth.replacement


class CapitalRates(NamedTuple):
    """How `capital_cost` grows with each size."""

    per_kwh: float
    """With the power that goes with a kWh, unless that is fixed or chosen."""
    per_kw: float
    per_kwp: float


def capital_rates(params: Parameters, horizon_h: float, paid_share: float = 1.0) -> CapitalRates:
    """`paid_share` is how much of a rise in the battery's price is paid: 0 while a rebate covers it."""
    worth, per_kw = _schedule(_terms_of(params))[1], params.capex_per_kw
    return CapitalRates(
        capital_per_kwh(params, horizon_h, paid_share),
        _levelised(worth, horizon_h, per_kw, paid_share * per_kw, 0.0, 0.0),
        _levelised(worth, horizon_h, 0.0, params.pv_capex_per_kwp, params.pv_om_per_kwp_year, 0.0),
    )


def capital_per_kwh(params: Parameters, horizon_h: float, paid_share: float = 1.0) -> float:
    worth = _schedule(_terms_of(params))[1]
    price, fade = _price_per_kwh(params), params.calendar_fade_per_year * params.battery_cost_per_kwh
    return _levelised(worth, horizon_h, price, paid_share * price, params.om_per_kwh_year, fade)


def capital_cost(params: Parameters, horizon_h: float, capacity_kwh: float, pv_kwp: float = 0.0) -> float:
    """The horizon's share of the levelised cost of buying and keeping this battery and this array."""
    return system_figures(params, horizon_h, capacity_kwh, 0.0, pv_kwp)[1]


def system_figures(
    params: Parameters, horizon_h: float, capacity_kwh: float, savings: float, pv_kwp: float
) -> tuple[float, float, float]:
    """The purchase cost, capital cost and NPV of `cash_flow`, without the work of its other figures.

    An array whose size is NaN has no price.
    """
    amounts = _amounts(params, capacity_kwh, 0.0 if math.isnan(pv_kwp) else pv_kwp)
    worth, per_kwh = _schedule(_terms_of(params))[1], _price_per_kwh(params)
    price = capacity_kwh * per_kwh
    if not any(amounts):
        capital = 0.0
    elif amounts[:3] == (price, price, capacity_kwh * params.om_per_kwh_year):
        capital = capacity_kwh * capital_per_kwh(params, horizon_h)  # The same, but for rounding.
    else:
        capital = _levelised(worth, horizon_h, *amounts)
    return amounts.purchase_cost, capital, _npv(worth, savings * YEAR_H / horizon_h, *amounts)


def present_value(params: Parameters, horizon_h: float, savings: float) -> float:
    """Of this much saved in each horizon of the lifetime, after escalation and tax."""
    return savings * YEAR_H / horizon_h / _schedule(_terms_of(params))[1].recovery


class YearlyCashFlow(NamedTuple):
    """Money by year, from year 0: positive when received. `purchase` to `tax_credit` add up to `net`."""

    year: FloatArray
    purchase: FloatArray
    rebate: FloatArray
    savings: FloatArray
    """On the bill, less wear."""
    calendar_fade: FloatArray
    om: FloatArray
    replacement: FloatArray
    tax: FloatArray
    """On the savings less the expenses and the depreciation."""
    tax_credit: FloatArray
    net: FloatArray
    discounted: FloatArray
    """These add up to the NPV."""
    cumulative: FloatArray
    """The running sum of `net`."""


def yearly_cash_flow(
    params: Parameters, horizon_h: float, capacity_kwh: float, savings: float, pv_kwp: float = 0.0
) -> YearlyCashFlow:
    """Of buying this battery and this array, which together save this much over the horizon."""
    amounts = _amounts(params, capacity_kwh, pv_kwp)
    by_year = _Schedule(*(np.array([0.0, *each]) for each in _schedule(_terms_of(params))[0]))  # type: ignore[arg-type]
    year = np.arange(len(by_year.savings), dtype=float)
    rebate, escalated = (
        min(params.rebate, amounts.battery_price),
        np.multiply(by_year.savings, by_year.in_service),
    )
    taxed = [
        escalated * savings * YEAR_H / horizon_h,
        escalated * -amounts.calendar_fade_per_year,
        np.multiply(by_year.om, by_year.in_service) * -amounts.om_per_year,
        np.multiply(by_year.replacement, -amounts.battery_price),
    ]
    parts = [
        (year == 0) * -(amounts.purchase_cost + rebate),
        (year == 0) * float(rebate),
        *taxed,
        params.tax_rate * (np.multiply(by_year.depreciation, amounts.purchase_cost) - sum(taxed)),
        np.multiply(by_year.credit, amounts.purchase_cost),
    ]
    net = np.sum(parts, axis=0)
    columns = year, *parts, net, net * (1 + params.discount_rate) ** -year, np.cumsum(net)
    return YearlyCashFlow(*(column + 0.0 for column in columns))


class CashFlow(NamedTuple):
    """What `yearly_cash_flow` comes to, in currency."""

    purchase_cost: float = 0.0
    savings_per_year: float = 0.0
    """In year 1, before tax, as is `om_per_year`."""
    om_per_year: float = 0.0
    capital_cost: float = 0.0
    npv: float = 0.0
    payback_years: float = math.nan
    """NaN if it never pays back."""
    irr: float = math.nan


_NO_PURCHASE = CashFlow()


def cash_flow(
    params: Parameters, horizon_h: float, capacity_kwh: float, savings: float, pv_kwp: float = 0.0
) -> CashFlow:
    """The figures of `yearly_cash_flow`, which takes the same arguments."""
    if capacity_kwh == 0 == pv_kwp:
        return _NO_PURCHASE
    amounts, by_year = _amounts(params, capacity_kwh, pv_kwp), _schedule(_terms_of(params))[0]
    price, purchase, om, fade = amounts
    tax_rate, kept, yearly = params.tax_rate, 1 - params.tax_rate, savings * YEAR_H / horizon_h
    _, capital, npv = system_figures(params, horizon_h, capacity_kwh, savings, pv_kwp)
    running = [kept * ((yearly - fade) * up - om * om_up) for up, om_up in zip(*by_year[:2], strict=True)]
    others = [
        purchase * (tax_rate * written_off + credit) - kept * price * replaced
        for written_off, credit, replaced in zip(*by_year[2:5], strict=True)
    ]
    net = [each + other for each, other in zip(running, others, strict=True)]
    payback = payback_years(purchase, net, running[-1])
    net[-1] = running[-1] * by_year.in_service[-1] + others[-1]
    return CashFlow(purchase, yearly, om, capital, npv, payback, irr(purchase, net, params.discount_rate))


def payback_years(purchase: float, net: Sequence[float], later_per_year: float) -> float:
    """The time from which the running sum stays at or above the purchase; NaN if it never does.

    Each year's money comes in evenly. After the last year it goes on at `later_per_year`.
    """
    if net.count(later_per_year) == len(net):
        return purchase / later_per_year if later_per_year > 0 else math.nan
    owed = [purchase - received for received in accumulate(net, initial=0.0)]
    if not owed[-1] <= 0:
        return len(net) + owed[-1] / later_per_year if later_per_year > 0 else math.nan
    for year in reversed(range(len(net))):
        if owed[year] > 0:
            return year + owed[year] / net[year]
    return 0.0 if owed[-1] < 0 else math.nan


def irr(purchase: float, net: Sequence[float], discount_rate: float) -> float:
    """The rate at which the NPV is 0; NaN if there is none, or nothing is invested.

    A replacement can give several. This one lies on the side of the discount rate that the NPV's sign says.
    """
    if not (purchase > 0 and max(net) > 0):
        return math.nan

    def npv(factor: float) -> tuple[float, float]:
        """The NPV at the discount factor 1 / (1 + rate), and its slope, by Horner's rule."""
        value = slope = 0.0
        for amount in reversed(net):
            slope, value = slope * factor + value, value * factor + amount
        return value * factor - purchase, slope * factor + value

    low, factor = 0.0, 1 / (1 + discount_rate)
    while (found := npv(factor))[0] < 0:
        if factor > 1 / (1 + _LOWEST_IRR):
            return math.nan
        low, factor = factor, factor * (1.1 if factor < 1.5 else 2)
    high = factor
    while high - low > 1e-13 * high and found[0]:
        value, slope = found
        low, high = (factor, high) if value < 0 else (low, factor)
        guess = factor - value / slope if slope > 0 else math.nan
        if abs(guess - factor) < 1e-9 * factor:
            return 1 / guess - 1
        factor = guess if low < guess < high else (low + high) / 2
        found = npv(factor)
    return 1 / factor - 1
