"""The yearly cash flow of a battery and its PV, and the figures that come from it.

docs/economics.md states the rules. The horizon repeats all year, and each year's money moves at its end.
Every year saves the same, unless the savings are given as an `Aging`.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import accumulate
from operator import add, attrgetter, mul
from typing import Any, NamedTuple

import numpy as np

from grids.arrays import FloatArray
from grids.parameters import Parameters

YEAR_H = 8760
_WRITTEN_OFF = {
    "bonus": (1.0,),
    "macrs5": (0.2, 0.32, 0.192, 0.1152, 0.1152, 0.0576),
    "macrs7": (0.1429, 0.2449, 0.1749, 0.1249, 0.0893, 0.0892, 0.0893, 0.0446),
}
"""The share that is written off in each year. MACRS follows the half-year convention."""
_LOWEST_IRR = -0.999


class Aging(NamedTuple):
    """The years of a system that ages, from year 1. Nothing is paid for wear or calendar fade."""

    savings: tuple[float, ...]
    """On the bill of a whole year, at the prices of year 1."""
    capacity_kwh: tuple[float, ...]
    """At the end of the year, before any replacement."""
    replaced: tuple[bool, ...]
    """Whether the battery is replaced at the end of the year."""


class _Terms(NamedTuple):
    """The parameters that say when money moves, and how it is discounted."""

    discount_rate: float
    lifetime_years: float
    price_escalation: float
    om_escalation: float
    tax_rate: float
    tax_credit: float
    depreciation: str
    replacement_year: float
    replacement_share: float
    loan_share: float
    loan_rate: float
    loan_years: float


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

    savings: Sequence[float]
    om: Sequence[float]
    depreciation: Sequence[float]
    """Of the purchase, as are `credit`, `interest` and `principal`."""
    credit: Sequence[float]
    interest: Sequence[float]
    principal: Sequence[float]
    replacement: Sequence[float]
    """Of the battery's price."""
    in_service: Sequence[float]
    """1, but less for the part of a year with which a lifetime may end."""
    discount: Sequence[float]


class _Factors(NamedTuple):
    """Present-value factors: what one unit of each amount comes to, after tax."""

    recovery: float
    """The savings in year 1 whose present value over the lifetime is one."""
    om: float
    """In savings of year 1."""
    purchase: float
    """In money today, net of the loan, the tax credit and depreciation."""
    replacement: float
    """In money today, for each unit of the battery's price."""


_terms_of = attrgetter(*_Terms._fields)


def capital_recovery_factor(discount_rate: float, lifetime_years: float) -> float:
    """The yearly payment that repays a loan of one."""
    if discount_rate == 0:
        return 1 / lifetime_years
    return discount_rate / -math.expm1(-lifetime_years * math.log1p(discount_rate))


@lru_cache(maxsize=256)
def _schedule(values: tuple[Any, ...]) -> tuple[_Schedule, _Factors]:
    terms = _Terms._make(values)
    rate, lifetime_years, kept = terms.discount_rate, terms.lifetime_years, 1 - terms.tax_rate
    years = math.ceil(lifetime_years)
    part = lifetime_years - (years - 1)
    # A last part of a year counts as it does in the annuity formula.
    last = 1.0 if part == 1 else (1 + rate) / capital_recovery_factor(rate, part)
    written_off = _WRITTEN_OFF.get(terms.depreciation, ())
    if terms.depreciation == "straight_line":
        written_off = tuple(min(lifetime_years - year, 1) / lifetime_years for year in range(years))
    basis, replacement = 1 - terms.tax_credit / 2, [0.0] * years
    if terms.replacement_year <= lifetime_years:
        replacement[math.ceil(terms.replacement_year) - 1] = terms.replacement_share
    interest, principal = _loan(terms.loan_share, terms.loan_rate, terms.loan_years, years)
    schedule = _Schedule(
        _growth(terms.price_escalation, years),
        _growth(terms.om_escalation, years),
        _padded([basis * share for share in written_off], years),
        _padded([terms.tax_credit], years),
        interest,
        principal,
        replacement,
        [1.0] * (years - 1) + [last],
        [(1 + rate) ** -year for year in range(1, years + 1)],
    )
    running = list(map(mul, schedule.in_service, schedule.discount))
    escalated = _dot(schedule.savings, running)
    returned = terms.tax_rate * _dot(schedule.depreciation, schedule.discount) + terms.tax_credit / (1 + rate)
    if terms.loan_share:
        repaid = kept * _dot(interest, schedule.discount) + _dot(principal, schedule.discount)
        returned += terms.loan_share - repaid
    return schedule, _Factors(
        capital_recovery_factor(rate, lifetime_years) * (math.fsum(running) / escalated) / kept,
        _dot(schedule.om, running) / escalated,
        1 - returned,
        kept * _dot(replacement, schedule.discount),
    )


@lru_cache(maxsize=256)
def _growth(rate: float, years: int) -> tuple[float, ...]:
    return tuple((1 + rate) ** year for year in range(years))


def _padded(first: list[float], years: int) -> list[float]:
    return first[:years] + [0.0] * (years - len(first))


def _loan(borrowed: float, rate: float, loan_years: float, years: int) -> tuple[list[float], list[float]]:
    """Each year's interest and principal. What is still owed when the lifetime ends is repaid then."""
    interest, principal, owed = [0.0] * years, [0.0] * years, borrowed
    if borrowed:
        payment, last = (
            borrowed * capital_recovery_factor(rate, loan_years),
            min(math.ceil(loan_years), years),
        )
        for year in range(last):
            interest[year] = rate * owed
            principal[year] = owed if year == last - 1 else payment - interest[year]
            owed -= principal[year]
    return interest, principal


def _dot(one: Sequence[float], other: Sequence[float]) -> float:
    return math.fsum(map(mul, one, other))


def _price_per_kwh(params: Parameters) -> float:
    """With the power that goes with a kWh, unless that is fixed or chosen."""
    if params.optimize_power or params.fixed_power_kw < math.inf:
        return params.capex_scale * params.capex_per_kwh
    return params.capex_scale * (params.capex_per_kwh + params.capex_per_kw / params.charge_time_h)


def lump_price(params: Parameters) -> float:
    """The part of a battery's price that does not grow with its capacity."""
    if params.fixed_power_kw < math.inf:
        return params.capex_scale * (params.capex_fixed + params.capex_per_kw * params.fixed_power_kw)
    return params.capex_scale * params.capex_fixed


def battery_price(params: Parameters, capacity_kwh: float) -> float:
    """Before the rebate."""
    return capacity_kwh * _price_per_kwh(params) + lump_price(params) if capacity_kwh else 0.0


def rebated_kwh(params: Parameters) -> float:
    """The largest battery that the rebate pays for in full."""
    if (left := params.rebate - lump_price(params)) <= 0:
        return 0.0
    return left / per_kwh if (per_kwh := _price_per_kwh(params)) else math.inf


def purchase_factor(params: Parameters) -> float:
    """What one unit of the purchase costs its owner today, net of the loan, the credit and depreciation."""
    return _schedule(_terms_of(params))[1].purchase


def _amounts(params: Parameters, capacity_kwh: float, pv_kwp: float) -> _Amounts:
    price = battery_price(params, capacity_kwh)
    return _Amounts(
        price,
        price - min(params.rebate, price) + params.pv_capex_per_kwp * pv_kwp,
        params.om_per_kwh_year * capacity_kwh + params.pv_om_per_kwp_year * pv_kwp,
        params.calendar_fade_per_year * params.battery_cost_per_kwh * capacity_kwh,
    )


def _levelised(
    factors: _Factors, horizon_h: float, price: float, paid: float, om: float, fade: float
) -> float:
    """The savings over the horizon, at the prices of year 1, that would just repay these `_Amounts`."""
    present = paid * factors.purchase + price * factors.replacement
    return (present * factors.recovery + om * factors.om + fade) * horizon_h / YEAR_H


def _npv(
    factors: _Factors, savings_per_year: float, price: float, paid: float, om: float, fade: float
) -> float:
    gain_per_year = savings_per_year - fade - om * factors.om
    return gain_per_year / factors.recovery - paid * factors.purchase - price * factors.replacement


def capital_per_kwh(params: Parameters, horizon_h: float, paid_share: float = 1.0) -> float:
    """How `capital_cost` grows with capacity.

    `paid_share` is how much of a rise in the battery's price is paid: 0 while a rebate covers it.
    """
    factors = _schedule(_terms_of(params))[1]
    price, fade = _price_per_kwh(params), params.calendar_fade_per_year * params.battery_cost_per_kwh
    return _levelised(factors, horizon_h, price, paid_share * price, params.om_per_kwh_year, fade)


def capital_cost(params: Parameters, horizon_h: float, capacity_kwh: float, pv_kwp: float = 0.0) -> float:
    """The horizon's share of the levelised cost of buying and keeping this battery and this array."""
    return _capital(params, horizon_h, capacity_kwh, _Purchase(params, horizon_h, capacity_kwh, 0.0, pv_kwp))


def present_value(params: Parameters, horizon_h: float, savings: float) -> float:
    """Of this much saved in each horizon of the lifetime, after escalation and tax."""
    return savings * YEAR_H / horizon_h / _schedule(_terms_of(params))[1].recovery


def savings_weights(params: Parameters) -> list[float]:
    """For each year, the present value before tax of saving one at the prices of year 1."""
    schedule = _schedule(_terms_of(params))[0]
    return list(map(mul, map(mul, schedule.savings, schedule.in_service), schedule.discount))


class _Purchase:
    """A design's costs and savings, laid on its schedule. An array whose size is NaN has no price."""

    __slots__ = ("amounts", "factors", "levelised_savings", "savings", "schedule")

    def __init__(
        self, params: Parameters, horizon_h: float, capacity_kwh: float, savings: float | Aging, pv_kwp: float
    ) -> None:
        self.amounts = _amounts(params, capacity_kwh, 0.0 if math.isnan(pv_kwp) else pv_kwp)
        self.schedule, self.factors = schedule, factors = _schedule(_terms_of(params))
        if not isinstance(savings, Aging):
            self.levelised_savings = savings * YEAR_H / horizon_h
            self.savings: Sequence[float] = [self.levelised_savings] * len(schedule.savings)
            return
        kept, replacement = (
            1 - params.tax_rate,
            [params.replacement_share * each for each in savings.replaced],
        )
        weights = savings_weights(params)
        self.savings, self.levelised_savings = savings.savings, _dot(savings.savings, weights) / sum(weights)
        self.amounts = self.amounts._replace(calendar_fade_per_year=0.0)
        self.schedule = schedule._replace(replacement=replacement)
        self.factors = factors._replace(replacement=kept * _dot(replacement, schedule.discount))

    @property
    def npv(self) -> float:
        return _npv(self.factors, self.levelised_savings, *self.amounts)


def _capital(params: Parameters, horizon_h: float, capacity_kwh: float, purchase: _Purchase) -> float:
    amounts, per_kwh = purchase.amounts, _price_per_kwh(params)
    if not any(amounts):
        return 0.0
    price, om = capacity_kwh * per_kwh, params.om_per_kwh_year
    if amounts[:3] == (price, price, capacity_kwh * om):  # The same as below, but for rounding.
        fade = params.calendar_fade_per_year * params.battery_cost_per_kwh if amounts[3] else 0.0
        return capacity_kwh * _levelised(purchase.factors, horizon_h, per_kwh, per_kwh, om, fade)
    return _levelised(purchase.factors, horizon_h, *amounts)


def system_figures(
    params: Parameters, horizon_h: float, capacity_kwh: float, savings: float | Aging, pv_kwp: float
) -> tuple[float, float, float]:
    """The purchase cost, capital cost and NPV of `cash_flow`, without the work of its other figures."""
    purchase = _Purchase(params, horizon_h, capacity_kwh, savings, pv_kwp)
    return purchase.amounts.purchase_cost, _capital(params, horizon_h, capacity_kwh, purchase), purchase.npv


class YearlyCashFlow(NamedTuple):
    """Money by year, from year 0: positive when received. `purchase` to `tax_credit` add up to `net`."""

    year: FloatArray
    capacity_kwh: FloatArray
    """At the end of the year, before any replacement."""
    purchase: FloatArray
    rebate: FloatArray
    loan: FloatArray
    savings: FloatArray
    """On the bill, less the wear that is paid for."""
    calendar_fade: FloatArray
    om: FloatArray
    replacement: FloatArray
    interest: FloatArray
    principal: FloatArray
    tax: FloatArray
    """On the savings less the expenses, the interest and the depreciation."""
    tax_credit: FloatArray
    net: FloatArray
    discounted: FloatArray
    """These add up to the NPV."""
    cumulative: FloatArray
    """The running sum of `net`."""


def yearly_cash_flow(
    params: Parameters, horizon_h: float, capacity_kwh: float, savings: float | Aging, pv_kwp: float = 0.0
) -> YearlyCashFlow:
    """Of buying this battery and this array, which together save this much over the horizon or by year."""
    purchase = _Purchase(params, horizon_h, capacity_kwh, savings, pv_kwp)
    price, paid, om, fade = purchase.amounts
    by_year = _Schedule(*([0.0, *each] for each in purchase.schedule))
    year = np.arange(len(by_year.savings), dtype=float)
    rebate, escalated = min(params.rebate, price), np.multiply(by_year.savings, by_year.in_service)
    left_kwh = savings.capacity_kwh if isinstance(savings, Aging) else [capacity_kwh] * (len(year) - 1)
    taxed = [
        escalated * [0.0, *purchase.savings],
        escalated * -fade,
        np.multiply(by_year.om, by_year.in_service) * -om,
        np.multiply(by_year.replacement, -price),
        np.multiply(by_year.interest, -paid),
    ]
    parts = [
        (year == 0) * -(paid + rebate),
        (year == 0) * float(rebate),
        (year == 0) * (params.loan_share * paid),
        *taxed,
        np.multiply(by_year.principal, -paid),
        params.tax_rate * (np.multiply(by_year.depreciation, paid) - sum(taxed)),
        np.multiply(by_year.credit, paid),
    ]
    net = np.sum(parts, axis=0)
    discounted = net * (1 + params.discount_rate) ** -year
    columns = year, np.array([capacity_kwh, *left_kwh]), *parts, net, discounted, np.cumsum(net)
    return YearlyCashFlow(*(column + 0.0 for column in columns))


class CashFlow(NamedTuple):
    """What `yearly_cash_flow` comes to, in currency. With a loan, NPV, payback and IRR are the owner's."""

    purchase_cost: float = 0.0
    savings_per_year: float = 0.0
    """In year 1, before tax, as is `om_per_year`."""
    om_per_year: float = 0.0
    capital_cost: float = 0.0
    npv: float = 0.0
    payback_years: float = math.nan
    """NaN if it never pays back."""
    irr: float = math.nan
    min_debt_coverage: float = math.nan
    """The least of a year's savings less upkeep, over the loan's yearly payment. NaN without a loan."""
    break_even_price: float = math.nan
    """The battery's price, before the rebate, at which the NPV is 0. NaN if even a free one loses."""


_NO_PURCHASE = CashFlow()


def cash_flow(
    params: Parameters, horizon_h: float, capacity_kwh: float, savings: float | Aging, pv_kwp: float = 0.0
) -> CashFlow:
    """The figures of `yearly_cash_flow`, which takes the same arguments."""
    if capacity_kwh == 0 == pv_kwp:
        return _NO_PURCHASE
    purchase = _Purchase(params, horizon_h, capacity_kwh, savings, pv_kwp)
    (price, paid, om, fade), by_year, npv = purchase.amounts, purchase.schedule, purchase.npv
    tax_rate, kept, equity = params.tax_rate, 1 - params.tax_rate, paid * (1 - params.loan_share)
    running = [
        kept * ((saved - fade) * up - om * om_up)
        for saved, up, om_up in zip(purchase.savings, by_year.savings, by_year.om, strict=True)
    ]
    others = [
        paid * (tax_rate * written_off + credit - kept * interest - principal) - kept * price * replaced
        for written_off, credit, interest, principal, replaced in zip(*by_year[2:7], strict=True)
    ]
    net = list(map(add, running, others))
    payback = payback_years(equity, net, running[-1])
    net[-1] = running[-1] * by_year.in_service[-1] + others[-1]
    coverage = math.nan
    if borrowed := params.loan_share * paid:
        payment = borrowed * capital_recovery_factor(params.loan_rate, params.loan_years)
        coverage = min(running[: math.ceil(params.loan_years)]) / kept / payment
    return CashFlow(
        paid,
        purchase.savings[0],
        om,
        _capital(params, horizon_h, capacity_kwh, purchase),
        npv,
        payback,
        irr(equity, net, params.discount_rate),
        coverage,
        _break_even_price(purchase.factors, npv, price, params.rebate) if capacity_kwh else math.nan,
    )


def _break_even_price(factors: _Factors, npv: float, price: float, rebate: float) -> float:
    """Up to the rebate, a higher price costs only its replacement. Beyond, it costs the purchase too."""
    if (per_price := factors.purchase + factors.replacement) <= 0:
        return math.nan
    if_free = npv + max(price - rebate, 0.0) * factors.purchase + price * factors.replacement
    if if_free < 0:
        return math.nan
    if if_free < rebate * factors.replacement:
        return if_free / factors.replacement
    return (if_free + rebate * factors.purchase) / per_price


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
