"""A tariff as arrays: `Rates` along a whole timeline, `Prices` for one scenario's horizon."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from grids.arrays import BoolArray, FloatArray, IntArray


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


@dataclass(frozen=True, eq=False)
class Prices:
    """Everything on the bill of one horizon. Monthly amounts are already cut to its share of the month."""

    buy_per_kwh: FloatArray
    sell_per_kwh: FloatArray
    demand: tuple[DemandCharge, ...] = ()
    tiers: tuple[EnergyTier, ...] = ()
    fixed_cost: float = 0.0

    def scaled(self, factor: float) -> "Prices":
        """Every charge and credit times `factor`."""
        if factor == 1:
            return self
        return Prices(
            self.buy_per_kwh * factor,
            self.sell_per_kwh * factor,
            tuple(replace(charge, per_kw=charge.per_kw * factor) for charge in self.demand),
            tuple(replace(tier, extra_per_kwh=tier.extra_per_kwh * factor) for tier in self.tiers),
            self.fixed_cost * factor,
        )


@dataclass(frozen=True, eq=False)
class DemandRule:
    """A monthly charge on the highest import in the active steps. A rising tier is one more rule."""

    active: BoolArray
    per_kw_month: float
    above_kw: float = 0.0


@dataclass(frozen=True, eq=False)
class TierRule:
    """A surcharge on a month's imports in the active steps, beyond an allowance."""

    active: BoolArray
    extra_per_kwh: float
    allowance_kwh: FloatArray
    """What each step, active or not, adds to its month's allowance."""


@dataclass(frozen=True, eq=False)
class Rates:
    """A tariff laid on a timeline. Every array has one value for each step."""

    buy_per_kwh: FloatArray
    sell_per_kwh: FloatArray
    fixed_cost: FloatArray
    month: IntArray
    """The calendar month on the site's clock in which the step starts, counted from January 1970."""
    month_share: FloatArray
    """The step's share of that month's hours."""
    demand: tuple[DemandRule, ...] = ()
    tiers: tuple[TierRule, ...] = ()

    def window(self, first: int, steps: int) -> Prices:
        """The prices of the horizon that covers `steps` steps from step `first`."""
        span = slice(first, first + steps)
        demand, tiers = [], []
        for month in self._months(span) if self.demand or self.tiers else ():
            offset = month.start - first
            share = float(self.month_share[month].sum())
            for rule in self.demand:
                if len(active := np.flatnonzero(rule.active[month])):
                    demand.append(DemandCharge(active + offset, rule.per_kw_month * share, rule.above_kw))
            for tier in self.tiers:
                if len(active := np.flatnonzero(tier.active[month])):
                    allowance_kwh = float(tier.allowance_kwh[month].sum())
                    tiers.append(EnergyTier(active + offset, tier.extra_per_kwh, allowance_kwh))
        fixed_cost = float(self.fixed_cost[span].sum())
        return Prices(
            self.buy_per_kwh[span], self.sell_per_kwh[span], tuple(demand), tuple(tiers), fixed_cost
        )

    def _months(self, span: slice) -> list[slice]:
        changes = np.flatnonzero(np.diff(self.month[span])) + 1 + span.start
        return [slice(low, high) for low, high in pairwise([span.start, *changes.tolist(), span.stop])]
