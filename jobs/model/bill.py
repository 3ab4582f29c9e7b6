"""The exact bill of any dispatch, by component and by month. docs/tariffs.md states the rules."""

from typing import NamedTuple

import numpy as np

from grids.arrays import FloatArray, IntArray
from grids.parameters import Parameters
from grids.tariffs.billing import BilledDemand, Month, Peak, Tier, UnevenCap
from grids.tariffs.prices import DemandCharge, EnergyTier, Prices
from jobs.model.battery import Dispatch, wear_per_kwh
from jobs.model.site import Site


class Bill(NamedTuple):
    """The components of the cost of a horizon or a month. They add up to `total`."""

    imports: float
    """Imported energy at the buy price, without the fee."""
    exports: float
    """Negative where exports earn: what is paid, or what netting and banked credits take off the bill."""
    tiers: float
    """What energy tiers add to the buy price. Negative where they fall."""
    demand: float
    fixed: float
    wear: float
    minimum: float = 0.0
    """What is added to reach a minimum charge."""
    true_up: float = 0.0
    """Negative: the payment for banked energy or credits."""
    fees: float = 0.0
    """On every kWh that crosses the meter."""

    @property
    def total(self) -> float:
        return sum(self)


def bill(site: Site, params: Parameters, dispatch: Dispatch) -> Bill:
    """The utility's bill over the horizon, and the battery's wear."""
    wear = wear_per_kwh(params) * site.step_h * float(dispatch.discharge_kw.sum())
    return meter_bill(site, dispatch.import_kw, dispatch.export_kw)._replace(wear=wear)


def monthly_bills(site: Site, params: Parameters, dispatch: Dispatch) -> list[Bill]:
    """`bill` for each of `site.prices.billing_months`."""
    per_kw = wear_per_kwh(params) * site.step_h
    bills = monthly_meter_bills(site, dispatch.import_kw, dispatch.export_kw)
    return [
        each._replace(wear=per_kw * float(dispatch.discharge_kw[month.first : month.end].sum()))
        for month, each in zip(site.prices.billing_months, bills, strict=True)
    ]


def meter_bill(site: Site, import_kw: FloatArray, export_kw: FloatArray) -> Bill:
    """The utility's bill over the horizon for these flows at the meter."""
    prices, step_h = site.prices, site.step_h
    if prices.months or prices.overlap_kwh is not None:
        return Bill(*map(sum, zip(*monthly_meter_bills(site, import_kw, export_kw), strict=True)))
    buy_per_kwh, sell_per_kwh = prices.before_fees
    has_fees = prices.import_fee_per_kwh or prices.export_fee_per_kwh
    return Bill(
        imports=step_h * float((buy_per_kwh * import_kw).sum()),
        exports=0.0 - step_h * float((sell_per_kwh * export_kw).sum()),
        tiers=float(sum(_surcharge(tier, import_kw, step_h) for tier in prices.tiers)),
        demand=float(sum(_demand_charge(charge, import_kw) for charge in prices.demand)),
        fixed=prices.fixed_cost,
        wear=0.0,
        fees=step_h * float(_fees(prices, import_kw, export_kw).sum()) if has_fees else 0.0,
    )


def monthly_meter_bills(site: Site, import_kw: FloatArray, export_kw: FloatArray) -> list[Bill]:
    """`meter_bill` for each of `site.prices.billing_months`."""
    prices, step_h, months = site.prices, site.step_h, site.prices.billing_months
    import_kwh, export_kwh = import_kw * step_h, export_kw * step_h
    firsts = np.array([month.first for month in months])
    imports, earned, fees = _at_step_prices(prices, import_kwh, export_kwh, firsts)
    fixed = np.array([month.fixed_cost for month in months])
    if prices.overlap_kwh is not None:  # Solvers have its cost among the fixed ones, but the bill does not.
        both = _at_step_prices(prices, prices.overlap_kwh, prices.overlap_kwh, firsts)
        imports, earned, fees = imports + both[0], earned + both[1], fees + both[2]
        fixed = (fixed - both[0] + both[1] - both[2]).round(10)
    tiers, demand = [0.0] * len(months), [0.0] * len(months)
    for tier in prices.tiers:
        tiers[firsts.searchsorted(tier.steps[0], "right") - 1] += _surcharge(tier, import_kw, step_h)
    for charge in prices.demand:
        demand[firsts.searchsorted(charge.steps[0], "right") - 1] += _demand_charge(charge, import_kw)
    peaks_kw = [peak_kw(peak, import_kw) for peak in prices.peaks]
    account, bills = _Account(prices), []
    for n, month in enumerate(months):
        demand[n] += sum(demand_cost(each, billed_kw(each, peaks_kw)) for each in month.demand)
        sizing_kw = billed_kw(month.tier_demand, peaks_kw) if month.tier_demand else 0.0
        if month.periods:
            deficits_kwh = account.net(month, import_kwh, export_kwh)
            due = sum(period.per_kwh * kwh for period, kwh in zip(month.periods, deficits_kwh, strict=True))
            tiers[n] += sum(_netted_tier(tier, deficits_kwh, sizing_kw) for tier in month.tiers)
            credit = imports[n] - due
        else:
            for term in month.tiers:
                extra = _running_tier(term, month, export_kwh if term.exports else import_kwh, sizing_kw)
                (earned if term.exports else tiers)[n] += extra
            tiers[n] += sum(_beyond_cap(cap, import_kwh) for cap in month.caps)
            credit = account.spend_credits(earned[n], imports[n] + tiers[n])
        if month.settles:
            credit += account.settle(month, import_kwh - export_kwh)
        amounts = imports[n], 0.0 - credit, tiers[n], demand[n], fixed[n], 0.0, 0.0, 0.0, fees[n]
        charges = Bill(*map(float, amounts))
        minimum = account.top_up(month, charges.total)
        bills.append(charges._replace(minimum=minimum, true_up=0.0 - float(account.true_up(month))))
    return bills


def _at_step_prices(
    prices: Prices, import_kwh: FloatArray, export_kwh: FloatArray, firsts: IntArray
) -> list[FloatArray]:
    """For the months that start at these steps: what imports cost, what exports earn, and the fees."""
    buy_per_kwh, sell_per_kwh = prices.before_fees
    amounts = buy_per_kwh * import_kwh, sell_per_kwh * export_kwh, _fees(prices, import_kwh, export_kwh)
    return [np.add.reduceat(each, firsts) for each in amounts]


def _fees(prices: Prices, imported: FloatArray, exported: FloatArray) -> FloatArray:
    return prices.import_fee_per_kwh * imported + prices.export_fee_per_kwh * exported


def peak_kw(peak: Peak, import_kw: FloatArray) -> float:
    """The measured demand: window means, then each day's highest, then the mean of the highest days."""
    values_kw = import_kw[peak.steps]
    if peak.windows is not None:
        values_kw = np.add.reduceat(values_kw, peak.windows) / np.diff(peak.windows, append=len(values_kw))
    if peak.days is None:
        return float(values_kw.max())
    return float(np.sort(np.maximum.reduceat(values_kw, peak.days))[-peak.count :].mean())


def billed_kw(demand: BilledDemand, peaks_kw: list[float]) -> float:
    """The demand that is billed, given the value of each of `Prices.peaks`."""
    return max([demand.minimum_kw, *(share * peaks_kw[peak] for peak, share in demand.shares)])


def demand_cost(demand: BilledDemand, kw: float) -> float:
    return sum(extra_per_kw * max(kw - above_kw, 0.0) for above_kw, extra_per_kw in demand.blocks)


class _Account:
    """What the utility carries from one month's bill to the next. It starts empty."""

    def __init__(self, prices: Prices) -> None:
        self._prices = prices
        self._rolled_kwh: dict[int, float] = {}
        self._bank_kwh = self._credits = self._year_cost = 0.0

    def net(self, month: Month, import_kwh: FloatArray, export_kwh: FloatArray) -> list[float]:
        """Each period's deficit in kWh. Surpluses roll over, and a second bank ignores the periods."""
        rolled_kwh, self._rolled_kwh = self._rolled_kwh, {}
        deficits_kwh = []
        for place, period in enumerate(month.periods):
            net_kwh = float(import_kwh[period.steps].sum() - export_kwh[period.steps].sum())
            self._bank_kwh -= net_kwh
            net_kwh -= rolled_kwh.get(place, 0.0)
            deficits_kwh.append(max(net_kwh, 0.0))
            if net_kwh < 0 and period.rolls_to is not None:
                self._rolled_kwh[period.rolls_to] = self._rolled_kwh.get(period.rolls_to, 0.0) - net_kwh
        self._bank_kwh = max(self._bank_kwh, 0.0)
        return deficits_kwh

    def settle(self, month: Month, net_kwh: FloatArray) -> float:
        """What a year's netting credits beyond the step prices, at which its months were billed.

        Surpluses offset the dearest deficits first, and what is left of them goes to the bank.
        """
        nets_kwh = [float(net_kwh[period.steps].sum()) for period in month.settles]
        self._bank_kwh, credit = sum(max(-kwh, 0.0) for kwh in nets_kwh), 0.0
        for period, kwh in zip(month.settles, nets_kwh, strict=True):
            offset_kwh = min(kwh, self._bank_kwh)
            self._bank_kwh -= max(offset_kwh, 0.0)
            credit += period.per_kwh * offset_kwh
        return credit

    def spend_credits(self, earned: float, energy_cost: float) -> float:
        """The export credit on this month's bill. Banked credits offset energy charges only."""
        if self._prices.credits == "paid":
            return earned
        spent = min(self._credits + earned, energy_cost)
        self._credits += earned - spent
        return spent

    def top_up(self, month: Month, cost: float) -> float:
        """What the minimum charges add. A negative bill counts as 0, so its credit is kept."""
        cost = max(cost, 0.0)
        self._year_cost += cost
        added = max(month.minimum_cost - cost, 0.0)
        if month.yearly_minimum_cost > 0:
            added += max(month.yearly_minimum_cost - self._year_cost, 0.0)
            self._year_cost = 0.0
        return added

    def true_up(self, month: Month) -> float:
        """What the utility pays for the banks at this month's end."""
        if not month.true_up:
            return 0.0
        credits = self._credits if self._prices.credits == "carried" else 0.0
        paid = credits + self._bank_kwh * self._prices.true_up_per_kwh
        self._bank_kwh = self._credits = 0.0
        return paid


def _surcharge(tier: EnergyTier, import_kw: FloatArray, step_h: float) -> float:
    return tier.extra_per_kwh * max(step_h * float(import_kw[tier.steps].sum()) - tier.above_kwh, 0.0)


def _beyond_cap(cap: UnevenCap, import_kwh: FloatArray) -> float:
    beyond_kwh = np.maximum(import_kwh[cap.steps].cumsum() - cap.above_kwh, 0.0)
    return float(cap.extra_per_kwh @ np.diff(beyond_kwh, prepend=0.0))


def _demand_charge(charge: DemandCharge, import_kw: FloatArray) -> float:
    return charge.per_kw * max(float(import_kw[charge.steps].max()) - charge.above_kw, 0.0)


def _netted_tier(tier: Tier, deficits_kwh: list[float], demand_kw: float) -> float:
    """The periods share the energy beyond the bound in proportion to their deficits."""
    total_kwh = sum(deficits_kwh)
    beyond_kwh = max(total_kwh - tier.bound_kwh(demand_kw), 0.0)
    if tier.periods is not None and beyond_kwh:
        beyond_kwh *= sum(deficits_kwh[place] for place in tier.periods) / total_kwh
    return tier.extra_per_kwh * beyond_kwh


def _running_tier(tier: Tier, month: Month, energy_kwh: FloatArray, demand_kw: float) -> float:
    """The month's running total says when the bound is passed, and the step whether the tier applies."""
    energy_kwh, bound_kwh = energy_kwh[month.first : month.end], tier.bound_kwh(demand_kw)
    if tier.steps is None:
        return tier.extra_per_kwh * max(float(energy_kwh.sum()) - bound_kwh, 0.0)
    beyond_kwh = np.diff(np.maximum(energy_kwh.cumsum() - bound_kwh, 0.0), prepend=0.0)
    return tier.extra_per_kwh * float(beyond_kwh[tier.steps - month.first].sum())
