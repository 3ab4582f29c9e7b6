"""Each step's cost as a piecewise-linear function of its change in stored energy, at any capacity.

The pieces follow the cheapest curtailment of `jobs.model.operation`. The slopes are sorted once for a
scenario, so that the passes over the steps compare ranks and not prices.
"""

from typing import NamedTuple

import numpy as np

from grids.arrays import FloatArray, IntArray
from jobs.dispatch.kernel.compiling import compiled, helper
from jobs.model.operation import meter_kw
from jobs.model.problem import Problem

_MAX_PIECES = 5
_TOLERANCE = 1e-10
TIE_SHARE = 1e-9
"""Discharging is ranked as if it cost this share of the largest price more, so a tie discharges least."""

_last_order = np.empty(0, dtype=np.int64)
"""The previous scenario's sort order of prices. It is reused if it sorts the next one's too."""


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


def rank_slopes(problem: Problem) -> Slopes:
    prices, connection, refill = problem.site.prices, problem.connection, problem.battery.refill_ratio
    level, distinct = _price_levels(np.concatenate((prices.buy_per_kwh, prices.sell_per_kwh, (0.0,))))
    wear = float(problem.battery.wear_per_kwh / refill)
    tie = TIE_SHARE * (max(-distinct[0], distinct[-1], wear) or 1.0)
    count = 2 * len(distinct)
    slopes = Slopes(np.empty(count), np.empty(count), level, np.empty(count, dtype=np.int64), tie)
    efficiencies = float(connection.charge_efficiency), float(connection.discharge_efficiency / refill)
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
    distinct: FloatArray, charge_efficiency: float, discharge_efficiency: float, wear: float,
    tie_per_kwh: float, per_kwh: FloatArray, direction: FloatArray, rank_of_level: IntArray,
) -> None:  # fmt: skip
    """Both kinds of slope rise with the price, so merging them sorts them."""
    count, into, out_of = len(distinct), 0, 0
    for rank in range(2 * count):
        charging = distinct[into] / charge_efficiency if into < count else np.inf
        keeping = distinct[out_of] * discharge_efficiency - wear if out_of < count else np.inf
        if into == count or keeping - tie_per_kwh < charging:
            per_kwh[rank], direction[rank], rank_of_level[2 * out_of] = keeping, -1.0, rank
            out_of += 1
        else:
            per_kwh[rank], direction[rank], rank_of_level[2 * into + 1] = charging, 1.0, rank
            into += 1


class Pieces(NamedTuple):
    """The linear pieces of all steps, each step's from left to right. None reaches across zero."""

    lowest_kwh: FloatArray
    """For each step, as is `highest_kwh`: the changes that keep to every limit but the battery's size."""
    highest_kwh: FloatArray
    first: IntArray
    """Step k has the pieces from first[k] up to first[k + 1]."""
    start_kwh: FloatArray
    end_kwh: FloatArray
    rank: IntArray

    def changes_kwh(self, moves_kwh: FloatArray) -> FloatArray:
        """Each step's change, given what each piece adds to the smallest one."""
        changes_kwh = np.empty_like(self.lowest_kwh)
        _add_moves(self.lowest_kwh, self.highest_kwh, self.first, moves_kwh, changes_kwh)
        return changes_kwh

    def cost(self, changes_kwh: FloatArray, per_kwh: FloatArray) -> float:
        """What these changes cost beyond the smallest ones."""
        return _price(self.first, self.start_kwh, self.end_kwh, self.rank, per_kwh, changes_kwh)


class StepCosts(NamedTuple):
    pieces: Pieces
    idle_cost: float
    """The bill and wear when each step changes the store as little as its limits allow."""
    forced_discharge_kwh: float
    """What is discharged even then."""
    forced_kwh: float
    """The largest of those changes, either way; infinite if some step's limits allow none at all."""
    max_charge_kwh: float
    """Over the whole horizon."""
    tolerance_kwh: float
    """Feasibility tolerance."""
    convex: bool


def change_range_kwh(problem: Problem) -> tuple[FloatArray, FloatArray]:
    """The lowest and the highest change of each step, whatever the capacity."""
    step_h, refill = problem.site.step_h, problem.battery.refill_ratio
    lowest_kwh, highest_kwh = (
        kw * np.where(kw > 0, step_h, step_h * refill) for kw in problem.limits.cell_range_kw
    )
    return lowest_kwh, highest_kwh


def step_costs(problem: Problem, slopes: Slopes) -> StepCosts:
    site, limits, stats, connection = problem.site, problem.limits, problem.stats, problem.connection
    step_h, refill, size = site.step_h, problem.battery.refill_ratio, _MAX_PIECES * site.steps
    tolerance_kwh = _TOLERANCE * max(step_h * max(stats.peak_kw, stats.surplus_kw), 1.0)
    lowest_kwh, highest_kwh = change_range_kwh(problem)
    idle_kw, forced_kwh, forced_discharge_kwh = np.zeros(site.steps), 0.0, 0.0
    if limits.needs_battery:
        crossed = (lowest_kwh - highest_kwh).max() > tolerance_kwh
        highest_kwh, idle_kw = np.maximum(lowest_kwh, highest_kwh), np.clip(0.0, *limits.cell_range_kw)
        forced_kwh = np.inf if crossed else float(max(lowest_kwh.max(), -highest_kwh.min()))
        forced_discharge_kwh = float(np.maximum(-highest_kwh, 0.0).sum())
    # Copies, since read-only or strided arrays would each make Numba compile again.
    buy, sell = np.array([site.prices.buy_per_kwh, site.prices.sell_per_kwh], dtype=float)
    grid_kw = meter_kw(problem, idle_kw)[0]
    idle_cost = step_h * float((grid_kw * np.where(grid_kw > 0, buy, sell)).sum()) + site.prices.fixed_cost
    idle_cost += problem.battery.wear_per_kwh * forced_discharge_kwh / refill

    first, rank = np.empty(site.steps + 1, dtype=np.int64), np.empty(size, dtype=np.int64)
    pieces = Pieces(lowest_kwh, highest_kwh, first, np.empty(size), np.empty(size), rank)
    meter = stats.net_kw, limits.most_curtailed_kw, buy, sell, limits.import_limit_kw, limits.export_limit_kw
    kwh_per_ac_kw = (
        float(step_h * refill / connection.discharge_efficiency),
        float(step_h * connection.charge_efficiency),
    )
    convex = _fill_pieces(
        *meter, kwh_per_ac_kw, tolerance_kwh / 1e4, slopes.level, slopes.rank_of_level, *pieces
    )
    pieces = Pieces(*pieces[:3], *(each[: first[-1]] for each in pieces[3:]))  # type: ignore[arg-type]
    max_charge_kwh = float(np.maximum(highest_kwh, 0.0).sum())
    return StepCosts(
        pieces, idle_cost, forced_discharge_kwh, forced_kwh, max_charge_kwh, tolerance_kwh, convex
    )


@helper
def _breakpoints(
    spare: float, buy: float, sell: float, max_import: float, max_export: float
) -> tuple[float, float, float, float]:
    """Net loads at the breakpoints of the bill after the cheapest curtailment.

    Its slopes are 0, sell, 0, buy and 0.
    """
    if buy >= 0 and sell >= 0:
        return -max_export, 0.0, 0.0, np.inf
    if sell <= 0:
        return (-np.inf, -spare, 0.0, np.inf) if buy >= 0 else (-np.inf, -spare, -spare, max_import - spare)
    # Both directions earn: export all up to the need where curtailing all and importing earns as much.
    turn = buy * spare / (sell - buy)
    if sell * max_export <= -buy * max_import and turn < -max_export:
        turn = sell * max_export / -buy - spare
    elif sell * max_export > -buy * max_import and turn > max_import - spare:
        turn = buy * max_import / sell
    return min(-max_export, turn), turn, turn, max(turn, max_import - spare)


@compiled
def _fill_pieces(
    net: FloatArray, spare: FloatArray, buy: FloatArray, sell: FloatArray, max_import: FloatArray,
    max_export: FloatArray, kwh_per_ac_kw: tuple[float, float], sliver: float, level: IntArray,
    rank_of_level: IntArray, lowest: FloatArray, highest: FloatArray, first: IntArray,
    start: FloatArray, end: FloatArray, rank: IntArray,
) -> bool:  # fmt: skip
    """Returns whether every step is convex. A piece shorter than `sliver` joins its neighbour."""
    steps, count, convex = len(net), 0, True
    for k in range(steps):
        breakpoints = (*_breakpoints(spare[k], buy[k], sell[k], max_import[k], max_export[k]), np.inf)
        levels = (level[-1], level[steps + k], level[-1], level[k], level[-1])
        first[k], previous, low = count, -1, lowest[k]
        for part in range(5):
            until = (breakpoints[part] - net[k]) * kwh_per_ac_kw[int(breakpoints[part] > net[k])]
            until = highest[k] if until >= highest[k] - sliver else until if until > low + sliver else low
            while low < until:
                charging = int(low >= 0)
                stop = until if charging else min(until, 0.0)
                slope = rank_of_level[2 * levels[part] + charging]
                if slope != previous:
                    start[count], rank[count] = low, slope
                    count += 1
                end[count - 1] = stop
                convex &= slope >= previous
                low, previous = stop, slope
    first[steps] = count
    return convex


@compiled
def _add_moves(
    lowest: FloatArray, highest: FloatArray, first: IntArray, moves: FloatArray, changes: FloatArray
) -> None:
    for k in range(len(changes)):
        changes[k] = min(max(lowest[k], 0.0), highest[k])
        for piece in range(first[k], first[k + 1]):
            changes[k] += moves[piece]


@compiled
def _price(
    first: IntArray, start: FloatArray, end: FloatArray, rank: IntArray, per_kwh: FloatArray,
    changes: FloatArray
) -> float:  # fmt: skip
    cost = 0.0
    for k in range(len(changes)):
        for piece in range(first[k], first[k + 1]):
            idle = min(max(0.0, start[piece]), end[piece])
            cost += per_kwh[rank[piece]] * (min(max(changes[k], start[piece]), end[piece]) - idle)
    return cost
