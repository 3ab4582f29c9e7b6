"""`Prices`: everything on the bill of one scenario's horizon, as arrays and plain terms."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import TypeVar

import numpy as np

from grids.arrays import FloatArray, IntArray
from grids.tariffs.billing import BillTerm, Month, Peak, Tier


@dataclass(frozen=True, eq=False)
class DemandCharge:
    """Costs `per_kw` (>= 0) for each kW by which the highest import in `steps` exceeds `above_kw`."""

    steps: IntArray
    per_kw: float
    above_kw: float = 0.0


@dataclass(frozen=True, eq=False)
class EnergyTier:
    """Costs `extra_per_kwh` (>= 0) on top of the buy price for imports in `steps` beyond `above_kwh`."""

    steps: IntArray
    extra_per_kwh: float
    above_kwh: float
    daily: bool = False
    """Whether it is a period's cap for one day. Tiers of the same cap and day start at the same step."""


_AnyTier = TypeVar("_AnyTier", EnergyTier, Tier)


@dataclass(frozen=True, eq=False)
class Prices:
    """Everything on the bill of one horizon. Monthly amounts are already cut to its share of the month."""

    buy_per_kwh: FloatArray
    """With the fee on imports."""
    sell_per_kwh: FloatArray
    """Less the fee on exports."""
    demand: tuple[DemandCharge, ...] = ()
    tiers: tuple[EnergyTier, ...] = ()
    fixed_cost: float = 0.0
    months: tuple[Month, ...] = ()
    """Empty where the fields above are the whole bill. Otherwise they cover the horizon, in order."""
    peaks: tuple[Peak, ...] = ()
    credits: str = "paid"
    """What becomes of export credits under net billing: paid, carried or expire."""
    true_up_per_kwh: float = 0.0
    """What a banked kWh earns at a true-up, under net metering or yearly netting."""
    import_fee_per_kwh: float = 0.0
    """The part of the buy price that is never netted, and that no credit offsets."""
    export_fee_per_kwh: float = 0.0
    overlap_kwh: FloatArray | None = None
    """What a two-way meter counts as both import and export in each step. See `with_overlap`."""
    import_limit_kw: FloatArray | None = None
    """The tariff's own limit in each step: infinite where it sets none, and None if it never does.

    The parameter of the same name holds as well. The same goes for `export_limit_kw`.
    """
    export_limit_kw: FloatArray | None = None
    step_month: IntArray | None = field(default=None, compare=False)
    """`Rates.month`. Like `step_fixed_cost` it only lays the bill out by month, so ids leave it out."""
    step_fixed_cost: FloatArray | None = field(default=None, compare=False)
    terms: tuple[str, ...] = field(default=(), compare=False)
    """Sentences on the tariff's special terms, with its numbers as written."""

    @cached_property
    def features(self) -> tuple[BillTerm, ...]:
        """What the total depends on besides step prices, `demand`, `tiers` and `fixed_cost`.

        A screen or dispatcher that knows only those must not take a scenario that has any.
        """
        found = [feature for month in self.months for feature in month.features()]
        only_delayed = self.credits == "carried" and self.months[-1].true_up
        if self.credits != "paid" and (not only_delayed or BillTerm.MINIMUM in found):
            found.append(BillTerm.BANKED_CREDITS)
        return tuple(dict.fromkeys(found))

    @property
    def is_netted(self) -> bool:
        """Whether exports offset imports kWh for kWh, by the month or by the year."""
        return BillTerm.NET_METERING in self.features or BillTerm.YEARLY_NETTING in self.features

    @cached_property
    def before_fees(self) -> tuple[FloatArray, FloatArray]:
        """The buy and the sell price of the energy alone."""
        if not (self.import_fee_per_kwh or self.export_fee_per_kwh):
            return self.buy_per_kwh, self.sell_per_kwh
        return self.buy_per_kwh - self.import_fee_per_kwh, self.sell_per_kwh + self.export_fee_per_kwh

    @cached_property
    def least_per_kwh(self) -> FloatArray:
        """The least that one more kWh of load can cost in each step. Below 0, it can pay to curtail.

        That is the lower of the two prices, unless `exports_can_be_wasted`.
        """
        least = np.minimum(self.buy_per_kwh, self.sell_per_kwh)
        return np.minimum(least, self._surplus_per_kwh) if self.exports_can_be_wasted else least

    @property
    def exports_can_be_wasted(self) -> bool:
        """Whether an export can lose so much of its credit, in a year of surplus, that its fee is greater."""
        return self._surplus_per_kwh < 0

    @cached_property
    def _surplus_per_kwh(self) -> float:
        """The least that a netted or banked export earns after its fee. Infinite where there is none."""
        if self.export_fee_per_kwh and BillTerm.YEARLY_NETTING in self.features:
            return min(self.true_up_per_kwh, float(self.before_fees[0].min())) - self.export_fee_per_kwh
        if self.export_fee_per_kwh and {BillTerm.NET_METERING, BillTerm.BANKED_CREDITS} & set(self.features):
            return -self.export_fee_per_kwh
        return math.inf

    @cached_property
    def billing_months(self) -> tuple[Month, ...]:
        """`months`, or where that is empty the billing months with their fixed charges."""
        if self.months or self.step_month is None or self.step_fixed_cost is None:
            return self.months or (Month(0, len(self.buy_per_kwh), self.fixed_cost),)
        spans = runs(self.step_month)
        return tuple(Month(span.start, span.stop, float(self.step_fixed_cost[span].sum())) for span in spans)

    def scaled(self, factor: float) -> "Prices":
        """Every charge and credit times `factor`."""
        if factor == 1:
            return self
        return replace(
            self,
            buy_per_kwh=self.buy_per_kwh * factor,
            sell_per_kwh=self.sell_per_kwh * factor,
            demand=tuple(replace(charge, per_kw=charge.per_kw * factor) for charge in self.demand),
            tiers=tuple(replace(tier, extra_per_kwh=tier.extra_per_kwh * factor) for tier in self.tiers),
            fixed_cost=self.fixed_cost * factor,
            months=tuple(month.scaled(factor) for month in self.months),
            true_up_per_kwh=self.true_up_per_kwh * factor,
            import_fee_per_kwh=self.import_fee_per_kwh * factor,
            export_fee_per_kwh=self.export_fee_per_kwh * factor,
            step_fixed_cost=None if self.step_fixed_cost is None else self.step_fixed_cost * factor,
        )

    def with_scales(self, sell_scale: float, demand_scale: float) -> "Prices":
        """With what exports earn before their fee, and the demand charges, each times its factor.

        A netted kWh offsets an imported one whatever the factor; only its price at the true-up changes.
        """
        if sell_scale == demand_scale == 1:
            return self
        sell_per_kwh = self.sell_per_kwh
        if sell_scale != 1 and not self.is_netted:
            sell_per_kwh = self.before_fees[1] * sell_scale - self.export_fee_per_kwh
        return replace(
            self,
            sell_per_kwh=sell_per_kwh,
            true_up_per_kwh=self.true_up_per_kwh * sell_scale,
            demand=tuple(replace(charge, per_kw=charge.per_kw * demand_scale) for charge in self.demand),
            months=tuple(month.with_scales(sell_scale, demand_scale) for month in self.months),
        )

    def bills_overlap(self, overlap_kw: FloatArray) -> bool:
        """Whether `with_overlap` can change any bill: it cannot where exports cancel imports in full."""
        gross = (tier for month in self.months if not month.periods for tier in month.tiers)
        has_tiers = bool(self.tiers) or any(tier.steps is None and not tier.follows_demand for tier in gross)
        return bool((overlap_kw * (has_tiers or self.buy_per_kwh != self.sell_per_kwh)).any())

    def with_overlap(self, overlap_kw: FloatArray, step_h: float) -> "Prices":
        """For a meter that counts this much as both import and export, on top of each step's net flow.

        No dispatch changes what that costs, so it joins the fixed costs, and it uses up part of each tier's
        allowance. Peaks, and tiers by period or in kWh/kW, do not count it. Apply it last, after any scaling.
        """
        overlap_kwh = overlap_kw * step_h
        costs = overlap_kwh * (self.buy_per_kwh - self.sell_per_kwh)

        def shifted(tier: _AnyTier, steps: IntArray, sign: float = 1.0) -> _AnyTier:
            left_kwh = tier.above_kwh - float(overlap_kwh[steps].sum())
            costs[steps[0]] += sign * tier.extra_per_kwh * max(-left_kwh, 0.0)
            return replace(tier, above_kwh=max(left_kwh, 0.0))

        def with_share(month: Month) -> Month:
            steps, gross = np.arange(month.first, month.end), not month.periods
            tiers = tuple(
                shifted(tier, steps, -1.0 if tier.exports else 1.0)
                if gross and tier.steps is None and not tier.follows_demand
                else tier
                for tier in month.tiers
            )
            return replace(month, tiers=tiers, fixed_cost=month.fixed_cost + float(costs[steps].sum()))

        tiers = tuple(shifted(tier, tier.steps) for tier in self.tiers)
        months = tuple(map(with_share, self.months))
        return replace(
            self,
            tiers=tiers,
            months=months,
            fixed_cost=self.fixed_cost + float(costs.sum()),
            overlap_kwh=overlap_kwh,
            step_fixed_cost=None if self.step_fixed_cost is None else self.step_fixed_cost + costs,
        )


def run_starts(values: IntArray) -> IntArray:
    """Where each run of equal values starts."""
    return np.concatenate([[0], np.flatnonzero(np.diff(values)) + 1])


def runs(values: IntArray, offset: int = 0) -> list[slice]:
    """The runs of equal values, shifted by `offset`."""
    edges = [*run_starts(values).tolist(), len(values)]
    return [slice(low + offset, high + offset) for low, high in pairwise(edges)]
