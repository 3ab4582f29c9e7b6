"""Every slope that a scenario's step costs can have, in order, so that later passes need not compare them."""

from typing import NamedTuple

import numpy as np

from grids.arrays import FloatArray, IntArray
from grids.parameters import Parameters
from grids.tariffs.prices import Prices
from jobs.dispatch.kernel.compiling import compiled

TIE_SHARE = 1e-9
"""Discharging is ranked as if it cost this share of the largest price more, so a tie discharges least."""

_last_order = np.empty(0, dtype=np.int64)
"""What sorted the previous scenario's prices. Mostly it sorts the next one's too, and that is checked."""


class Slopes(NamedTuple):
    """A slope is the cost of ending a step with one more kWh stored. Its rank is its place among them."""

    per_kwh: FloatArray
    """By rank, as is `direction`."""
    direction: FloatArray
    """1 where the kWh is charged, -1 where it is kept from being discharged."""
    level: IntArray
    """Which distinct price each step buys at, then which each sells at, then which is zero."""
    rank_of_level: IntArray
    """At twice a level, the rank of discharging at that price; one further, of charging."""
    tie_per_kwh: float

    @property
    def zero_rank(self) -> int:
        """The slopes below this rank are negative."""
        return int(self.rank_of_level[2 * self.level[-1] + 1])


def rank_slopes(prices: Prices, params: Parameters) -> Slopes:
    level, distinct = _price_levels(np.concatenate((prices.buy_per_kwh, prices.sell_per_kwh, (0.0,))))
    wear = float(params.battery_cost_per_kwh * params.aging_coefficient)
    tie = TIE_SHARE * (max(-distinct[0], distinct[-1], wear) or 1.0)
    count = 2 * len(distinct)
    slopes = Slopes(np.empty(count), np.empty(count), level, np.empty(count, dtype=np.int64), tie)
    efficiencies = float(params.battery_efficiency), float(params.discharge_efficiency)
    _merge(distinct, *efficiencies, wear, tie, slopes.per_kwh, slopes.direction, slopes.rank_of_level)
    return slopes


def _price_levels(prices: FloatArray) -> tuple[IntArray, FloatArray]:
    """For each price its place among the distinct ones, and those in rising order."""
    global _last_order
    order, level, distinct = _last_order, np.empty(len(prices), dtype=np.int64), np.empty(len(prices))
    count = _number_levels(prices, order, level, distinct) if len(order) == len(prices) else 0
    if not count:
        _last_order = order = np.argsort(prices)
        count = _number_levels(prices, order, level, distinct)
    return level, distinct[:count]


@compiled
def _number_levels(prices: FloatArray, order: IntArray, level: IntArray, distinct: FloatArray) -> int:
    """How many distinct prices there are; 0 if `order` does not sort them."""
    count, previous = 0, -np.inf
    for place in order:
        price = prices[place]
        if price < previous:
            return 0
        count += price > previous
        distinct[count - 1] = previous = price
        level[place] = count - 1
    return count


@compiled
def _merge(
    distinct: FloatArray,
    charge_efficiency: float,
    discharge_efficiency: float,
    wear_per_kwh: float,
    tie_per_kwh: float,
    per_kwh: FloatArray,
    direction: FloatArray,
    rank_of_level: IntArray,
) -> None:
    """Both kinds of slope rise with the price, so merging them sorts them."""
    count, into, out_of = len(distinct), 0, 0
    for rank in range(2 * count):
        charging = distinct[into] / charge_efficiency if into < count else np.inf
        keeping = distinct[out_of] * discharge_efficiency - wear_per_kwh if out_of < count else np.inf
        if into == count or keeping - tie_per_kwh < charging:
            per_kwh[rank], direction[rank], rank_of_level[2 * out_of] = keeping, -1.0, rank
            out_of += 1
        else:
            per_kwh[rank], direction[rank], rank_of_level[2 * into + 1] = charging, 1.0, rank
            into += 1
