"""The terms of one month's bill: billed demand, energy tiers, net metering and minimum charges.

They are plain data for one horizon, with steps counted from its start. `jobs.model.bill` prices them. Amounts
that the tariff states by the month are already cut to the horizon's share of that month.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import StrEnum

from grids.arrays import FloatArray, IntArray


class BillTerm(StrEnum):
    """A kind of term that makes a bill more than step prices, plain demand charges and rising tiers.

    Code tests for the member. The value is the text for messages, as in "the tariff has net metering".
    """

    NET_METERING = "net metering"
    YEARLY_NETTING = "yearly netting"
    MINIMUM = "a minimum charge"
    BILLED_DEMAND = "billed demand"
    FALLING_DEMAND_TIERS = "falling demand tiers"
    SELL_TIERS = "sell tiers"
    ENERGY_TIERS = "energy tiers"
    FALLING_ENERGY_TIERS = "falling energy tiers"
    TIERS_PER_KW = "tiers in kWh/kW"
    TIERS_BY_PERIOD = "tiers by period"
    UNEVEN_CAP = "a daily cap beyond which the price rises within the day"
    BANKED_CREDITS = "banked export credits"


@dataclass(frozen=True, eq=False)
class Peak:
    """A month's measured demand in kW: the mean of the `count` highest daily maxima of the import."""

    steps: IntArray
    """Rising, and never empty."""
    windows: IntArray | None = None
    """The places in `steps` at which each averaging window starts. None where each step is a window."""
    days: IntArray | None = None
    """The places among the windows at which each day starts. None where `count` is 1."""
    count: int = 1


@dataclass(frozen=True, eq=False)
class BilledDemand:
    """The largest of `minimum_kw` and each share of a peak, in kW, and what it costs."""

    shares: tuple[tuple[int, float], ...]
    """Pairs of a place in `Prices.peaks` and a share: 1 for the month's own peak, less under a ratchet."""
    blocks: tuple[tuple[float, float], ...] = ()
    """Pairs of `above_kw`, rising, and `extra_per_kw`: each costs `extra_per_kw x max(kW - above_kw, 0)`.

    An extra is negative where the price falls, but their running sum never is.
    """
    minimum_kw: float = 0.0


@dataclass(frozen=True, eq=False)
class Tier:
    """Adds `extra_per_kwh`, of either sign, to the price of a month's energy beyond a bound.

    The energy is the month's imports, its exports, or under net metering the sum of its periods' deficits.
    """

    extra_per_kwh: float
    above_kwh: float = 0.0
    above_kwh_per_kw: float = 0.0
    at_most_kwh_per_kw: float = math.inf
    exports: bool = False
    """Whether it counts exports and adds to the sell price."""
    steps: IntArray | None = None
    """Net billing: only the energy of these steps bears it, once the month's running total is beyond."""
    periods: tuple[int, ...] | None = None
    """Net metering: only these places in `Month.periods` bear it, by their share of the month's deficit."""

    @property
    def follows_demand(self) -> bool:
        return self.above_kwh_per_kw > 0 or self.at_most_kwh_per_kw < math.inf

    def bound_kwh(self, demand_kw: float) -> float:
        bound_kwh = max(self.above_kwh, self.above_kwh_per_kw * demand_kw)
        capped = self.at_most_kwh_per_kw < math.inf
        return min(bound_kwh, self.at_most_kwh_per_kw * demand_kw) if capped else bound_kwh


@dataclass(frozen=True, eq=False)
class UnevenCap:
    """One day of a capped period that plain tiers cannot state, because the price beyond the cap rises.

    Once the running import of `steps` is beyond `above_kwh`, each step adds its own `extra_per_kwh`.
    """

    steps: IntArray
    extra_per_kwh: FloatArray
    above_kwh: float


@dataclass(frozen=True, eq=False)
class NetPeriod:
    """Steps whose imports and exports are netted. A deficit costs `per_kwh`, which is without fees."""

    steps: IntArray
    per_kwh: float
    rolls_to: int | None = None
    """The place in the next month's `periods` that takes a surplus. None where it is not carried."""


@dataclass(frozen=True, eq=False)
class Month:
    """A billing month, or the part of one that a horizon covers."""

    first: int
    end: int
    """The step after its last."""
    fixed_cost: float = 0.0
    demand: tuple[BilledDemand, ...] = ()
    tiers: tuple[Tier, ...] = ()
    tier_demand: BilledDemand | None = None
    """The demand that sizes tiers in kWh/kW. It costs nothing itself."""
    periods: tuple[NetPeriod, ...] = ()
    """Under net metering they share out all the month's steps. Empty under net billing."""
    minimum_cost: float = 0.0
    yearly_minimum_cost: float = 0.0
    """Where positive, the month closes a year: the minimum for the months since the last one closed."""
    true_up: bool = False
    """Whether banked energy and credits are settled at its end."""
    settles: tuple[NetPeriod, ...] = ()
    """Under yearly netting, the periods of the year that it closes, the dearest first.

    They share out all that year's steps. Empty in every other month.
    """
    caps: tuple[UnevenCap, ...] = ()

    def scaled(self, factor: float) -> "Month":
        """Every charge and credit times `factor`."""
        return replace(
            self.with_scales(1.0, factor),
            fixed_cost=self.fixed_cost * factor,
            tiers=tuple(replace(tier, extra_per_kwh=tier.extra_per_kwh * factor) for tier in self.tiers),
            periods=tuple(replace(period, per_kwh=period.per_kwh * factor) for period in self.periods),
            settles=tuple(replace(period, per_kwh=period.per_kwh * factor) for period in self.settles),
            caps=tuple(replace(cap, extra_per_kwh=cap.extra_per_kwh * factor) for cap in self.caps),
            minimum_cost=self.minimum_cost * factor,
            yearly_minimum_cost=self.yearly_minimum_cost * factor,
        )

    def with_scales(self, sell_scale: float, demand_scale: float) -> "Month":
        """With its tiers on exports and its demand charges, each times its factor."""
        return replace(
            self,
            demand=tuple(
                replace(
                    each, blocks=tuple((above_kw, extra * demand_scale) for above_kw, extra in each.blocks)
                )
                for each in self.demand
            ),
            tiers=tuple(
                replace(tier, extra_per_kwh=tier.extra_per_kwh * sell_scale) if tier.exports else tier
                for tier in self.tiers
            ),
        )

    def features(self) -> Iterator[BillTerm]:
        """The kinds of term that it holds. A kind may come more than once."""
        if self.periods:
            yield BillTerm.NET_METERING
        if self.caps:
            yield BillTerm.UNEVEN_CAP
        if self.settles:
            yield BillTerm.YEARLY_NETTING
        if self.minimum_cost or self.yearly_minimum_cost:
            yield BillTerm.MINIMUM
        for demand in self.demand:
            yield BillTerm.BILLED_DEMAND
            if any(extra < 0 for _, extra in demand.blocks):
                yield BillTerm.FALLING_DEMAND_TIERS
        for tier in self.tiers:
            yield BillTerm.SELL_TIERS if tier.exports else BillTerm.ENERGY_TIERS
            if tier.extra_per_kwh < 0 and not tier.exports:
                yield BillTerm.FALLING_ENERGY_TIERS
            if tier.follows_demand:
                yield BillTerm.TIERS_PER_KW
            if tier.steps is not None or tier.periods is not None:
                yield BillTerm.TIERS_BY_PERIOD
