"""Each step's cost as a piecewise-linear function of its change in stored energy, at any capacity.

The pieces follow the cheapest curtailment of `jobs.model.operation`. The slopes are sorted once for a
scenario, so that the passes over the steps compare ranks and not prices.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from grids.arrays import FloatArray, IntArray
from jobs.dispatch.kernel.compiling import compiled, helper
from jobs.model.limits import Connection
from jobs.model.operation import meter_kw
from jobs.model.problem import Problem

_ZONES = 5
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
    rank_of: IntArray
    """By kind of segment (see `Segments`) and level."""
    zero_rank: int
    """The slopes below this rank are negative."""
    tie_per_kwh: float


class Segments(NamedTuple):
    """A step's change in stored energy against the battery's AC power, from discharging to charging.

    Each segment is a kind of slope. Those that charge come again as further kinds, for power that a shared
    inverter draws from the grid.
    """

    end_kw: FloatArray
    """Where each ends, as is `end_kwh`. The last never does."""
    end_kwh: FloatArray
    at_zero_kwh: FloatArray
    kwh_per_kw: FloatArray

    @classmethod
    def of(cls, problem: Problem) -> "Segments":
        return cls._of(problem.connection, problem.site.step_h, problem.battery.refill_ratio)

    @classmethod
    @lru_cache(maxsize=16)
    def _of(cls, connection: Connection, step_h: float, refill_ratio: float) -> "Segments":
        plain = (-1.0, 0.0, 1.0), (-1 / connection.discharge_efficiency, 0.0, connection.charge_efficiency)
        ac_kw, cell_kw = np.array(connection.curve or plain)
        change_kwh = cell_kw * np.where(cell_kw > 0, step_h, step_h * refill_ratio)
        kwh_per_kw = np.diff(change_kwh) / np.diff(ac_kw)
        at_zero_kwh = np.where(ac_kw[:-1] * ac_kw[1:] > 0, change_kwh[1:] - kwh_per_kw * ac_kw[1:], 0.0)
        return cls(
            np.append(ac_kw[1:-1], np.inf), np.append(change_kwh[1:-1], np.inf), at_zero_kwh, kwh_per_kw
        )


def rank_slopes(problem: Problem) -> Slopes:
    prices, segments, loss = problem.site.prices, Segments.of(problem), problem.connection.rectifier_loss
    level, distinct = _price_levels(np.concatenate((prices.buy_per_kwh, prices.sell_per_kwh, (0.0,))))
    wear = float(problem.battery.wear_per_kwh / problem.battery.refill_ratio)
    tie = TIE_SHARE * (max(-distinct[0], distinct[-1], wear) or 1.0)
    ac_per_kwh, half = problem.site.step_h / segments.kwh_per_kw, len(segments.end_kw) // 2
    per_kwh = np.outer(
        np.append(ac_per_kwh, (1 + loss) * ac_per_kwh[half:]) if loss else ac_per_kwh, distinct
    )
    per_kwh[:half] -= wear
    keys = per_kwh.copy()
    keys[:half] -= tie
    order, rank_of = np.argsort(keys, axis=None, kind="stable"), np.empty(keys.shape, dtype=np.int64)
    rank_of.ravel()[order] = np.arange(keys.size)  # Each row is in order already, so the sort only merges.
    direction = np.where(order < half * len(distinct), -1.0, 1.0)
    return Slopes(per_kwh.ravel()[order], direction, level, rank_of, int(rank_of[half, level[-1]]), tie)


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
    lowest_kw, highest_kw = problem.limits.cell_range_kw
    return _change_kwh(problem, lowest_kw), _change_kwh(problem, highest_kw)


def _change_kwh(problem: Problem, cell_kw: FloatArray) -> FloatArray:
    step_h = problem.site.step_h
    return cell_kw * np.where(cell_kw > 0, step_h, step_h * problem.battery.refill_ratio)


def step_costs(problem: Problem, slopes: Slopes) -> StepCosts:
    site, limits, stats, connection = problem.site, problem.limits, problem.stats, problem.connection
    step_h, refill, segments = site.step_h, problem.battery.refill_ratio, Segments.of(problem)
    size = (_ZONES + len(segments.end_kw) + 1) * site.steps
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
    meter = limits.net_kw, limits.most_curtailed_kw, buy, sell, limits.lowest_grid_kw, limits.import_limit_kw
    ranks, loss = (slopes.level, slopes.rank_of), float(connection.rectifier_loss)
    convex = _fill_pieces(*meter, loss, *segments, tolerance_kwh / 1e4, *ranks, *pieces)
    pieces = Pieces(*pieces[:3], *(each[: first[-1]] for each in pieces[3:]))  # type: ignore[arg-type]
    max_charge_kwh = float(np.maximum(highest_kwh, 0.0).sum())
    return StepCosts(
        pieces, idle_cost, forced_discharge_kwh, forced_kwh, max_charge_kwh, tolerance_kwh, convex
    )


@helper
def _power_for(grid: float, unloaded: float, free: float, loss: float) -> float:
    """The battery's AC power at which the net import is `grid`, if beyond `free` it costs `loss` more."""
    power = grid - unloaded
    return power if power <= free else free + (power - free) / (1 + loss)


@helper
def _breakpoints(
    net: float, spare: float, buy: float, sell: float, lowest: float, highest: float, loss: float
) -> tuple[float, float, float, float]:
    """The battery's AC powers between which the step's least bill has the slopes 0, sell, 0, buy and 0.

    At a price of 0 or more no PV is curtailed that need not be, and at a negative price all that may be.
    """
    zero, full = max(lowest, 0.0), net + spare
    exports, imports = _power_for(lowest, net, spare, loss), _power_for(zero, net, spare, loss)
    if buy >= 0:
        return (
            (exports, imports, imports, np.inf)
            if sell >= 0
            else (-np.inf, _power_for(zero, full, 0.0, loss), imports, np.inf)
        )
    turn, limit = _power_for(0.0, full, 0.0, loss), _power_for(highest, full, 0.0, loss)
    if sell <= 0 or lowest >= 0:
        return -np.inf, turn, turn, limit
    # Both directions earn: export all up to the power at which curtailing all and importing earns as much.
    beyond = imports
    for _ in range(64):
        power = (turn + beyond) / 2
        exported = -max(net + power + loss * max(power - spare, 0.0), lowest)
        imported = min(full + power + loss * max(power, 0.0), highest)
        turn, beyond = (power, beyond) if sell * exported > -buy * imported else (turn, power)
    return min(exports, turn), turn, turn, max(turn, limit)


@helper
def _change_at(power: float, end_kw: FloatArray, at_zero: FloatArray, kwh_per_kw: FloatArray) -> float:
    segment = 0
    while power > end_kw[segment]:
        segment += 1
    return at_zero[segment] + kwh_per_kw[segment] * power


@compiled
def _fill_pieces(
    net: FloatArray, spare: FloatArray, buy: FloatArray, sell: FloatArray, lowest_grid: FloatArray,
    highest_grid: FloatArray, loss: float,
    end_kw: FloatArray, end_kwh: FloatArray, at_zero: FloatArray, kwh_per_kw: FloatArray,
    sliver: float, level: IntArray, rank_of: IntArray,
    lowest: FloatArray, highest: FloatArray, first: IntArray, start: FloatArray, end: FloatArray,
    rank: IntArray,
) -> bool:  # fmt: skip
    """Returns whether every step is convex. A zone of one price shorter than `sliver` joins its neighbour."""
    steps, count, convex, half = len(net), 0, True, len(end_kw) // 2
    for k in range(steps):
        powers = (
            *_breakpoints(net[k], spare[k], buy[k], sell[k], lowest_grid[k], highest_grid[k], loss),
            np.inf,
        )
        levels = (level[-1], level[steps + k], level[-1], level[k], level[-1])
        prices = (0.0, sell[k], 0.0, buy[k], 0.0)
        first[k], previous, low, segment = count, -1, lowest[k], 0
        for zone in range(_ZONES):
            until = _change_at(powers[zone], end_kw, at_zero, kwh_per_kw)
            until = highest[k] if until >= highest[k] - sliver else until if until > low + sliver else low
            free = np.inf  # Up to this change, nothing is rectified.
            if loss and prices[zone]:
                free = _change_at(spare[k], end_kw, at_zero, kwh_per_kw) if prices[zone] > 0 else 0.0
                free = (
                    until
                    if free > until - sliver
                    else free
                    if free > low + sliver
                    else min(max(low, 0.0), free)
                )
            while low < until:
                while low >= end_kwh[segment]:
                    segment += 1
                stop = min(until, end_kwh[segment], free if low < free else np.inf)
                slope = rank_of[segment + half * int(low >= free and segment >= half), levels[zone]]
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
