"""Each step's cost as a piecewise-linear function of its change in stored energy, at any capacity.

This is the bill, the flow limits and the curtailment of `jobs.model`, fused into one compiled loop. The
slopes are sorted once for a scenario, so that the passes over the steps compare ranks and not prices.
"""

from typing import NamedTuple

import numpy as np

from grids.arrays import FloatArray, IntArray
from grids.parameters import Parameters
from grids.tariffs.prices import Prices
from jobs.dispatch.kernel.compiling import compiled, helper
from jobs.model.battery import wear_per_kwh
from jobs.model.site import Site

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


def rank_slopes(prices: Prices, params: Parameters) -> Slopes:
    level, distinct = _price_levels(np.concatenate((prices.buy_per_kwh, prices.sell_per_kwh, (0.0,))))
    wear = float(wear_per_kwh(params))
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
    """The bill when each step changes the store as little as its limits allow. It leaves out wear."""
    forced_discharge_kwh: float
    """What is discharged even then."""
    forced_kwh: float
    """The largest of those changes, either way; infinite if some step's limits allow none at all."""
    max_charge_kwh: float
    """Over the whole horizon."""
    tolerance_kwh: float
    """Feasibility tolerance."""
    convex: bool


def step_costs(site: Site, params: Parameters, slopes: Slopes) -> StepCosts:
    count, size = site.steps, _MAX_PIECES * site.steps
    first, rank = np.empty(count + 1, dtype=np.int64), np.empty(size, dtype=np.int64)
    pieces = Pieces(np.empty(count), np.empty(count), first, np.empty(size), np.empty(size), rank)
    efficiencies = float(params.battery_efficiency), float(params.discharge_efficiency)
    battery = *efficiencies, float(params.inverter_kw * site.step_h)
    switches = bool(params.grid_charging), bool(params.battery_export)
    totals = _fill_pieces(
        *_grid_side(site, params), *battery, *switches, slopes.level, slopes.rank_of_level, *pieces
    )
    kept = slice(first[-1])
    return StepCosts(Pieces(*pieces[:3], pieces.start_kwh[kept], pieces.end_kwh[kept], rank[kept]), *totals)


def curtailed_kwh(site: Site, params: Parameters, changes_kwh: FloatArray) -> FloatArray:
    """The cheapest curtailment of each step, given its change in stored energy."""
    out = changes_kwh * np.where(changes_kwh > 0, 1 / params.battery_efficiency, params.discharge_efficiency)
    _curtail(*_grid_side(site, params), out)
    return out


def _grid_side(
    site: Site, params: Parameters
) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray, float, float]:
    """Fresh arrays, since read-only or strided ones would each make Numba compile again."""
    step_h = float(site.step_h)
    return (
        (site.load_kw - site.pv_kw) * step_h,
        site.pv_kw * (step_h if params.curtailment else 0.0),
        np.array(site.prices.buy_per_kwh, dtype=float),
        np.array(site.prices.sell_per_kwh, dtype=float),
        float(params.import_limit_kw * step_h),
        float(params.export_limit_kw * step_h),
    )


@helper
def _bill(grid: float, buy: float, sell: float) -> float:
    return grid * (buy if grid > 0 else sell)


@helper
def _exchange(
    need: float, spare: float, buy: float, sell: float, max_import: float, max_export: float
) -> float:
    """The cheapest net import that meets `need` if up to `spare` is curtailed; on a tie, the lowest."""
    best, top = max(need, -max_export), min(need + spare, max_import)
    middle = min(max(best, 0.0), top)
    best = middle if _bill(middle, buy, sell) < _bill(best, buy, sell) else best
    return top if _bill(top, buy, sell) < _bill(best, buy, sell) else best


@helper
def _breakpoints(
    spare: float, buy: float, sell: float, max_import: float, max_export: float
) -> tuple[float, float, float, float]:
    """Net loads at the breakpoints of the bill of `_exchange`. Its slopes are 0, sell, 0, buy and 0."""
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
    net: FloatArray, curtailable: FloatArray, buy: FloatArray, sell: FloatArray,
    max_import: float, max_export: float, charge_efficiency: float, discharge_efficiency: float,
    inverter: float, grid_charging: bool, battery_export: bool, level: IntArray, rank_of_level: IntArray,
    lowest: FloatArray, highest: FloatArray, first: IntArray,
    start: FloatArray, end: FloatArray, rank: IntArray,
) -> tuple[float, float, float, float, float, bool]:  # fmt: skip
    """Fill in the pieces; returns the other fields of `StepCosts`. Energies are in kWh for one step."""
    steps, count, convex = len(net), 0, True
    idle_cost = forced_discharge = forced = max_charge = conflict = largest = 0.0
    stored_per_ac = (1 / discharge_efficiency, charge_efficiency)
    for k in range(steps):
        spare = max(curtailable[k], 0.0)
        low = max(-max_export - spare - net[k], -inverter, -np.inf if battery_export else min(-net[k], 0.0))
        high = min(max_import - net[k], inverter, np.inf if grid_charging else max(-net[k], 0.0))
        conflict, largest = max(conflict, low - high), max(largest, abs(net[k]))
        high = max(low, high)
        lowest[k], highest[k] = low * stored_per_ac[int(low > 0)], high * stored_per_ac[int(high > 0)]
        idle = min(max(low, 0.0), high)
        grid = _exchange(net[k] + idle, spare, buy[k], sell[k], max_import, max_export)
        idle_cost += _bill(grid, buy[k], sell[k])
        forced = max(forced, lowest[k], -highest[k])
        forced_discharge += max(-highest[k], 0.0)
        max_charge += max(highest[k], 0.0)

        breakpoints = (*_breakpoints(spare, buy[k], sell[k], max_import, max_export), np.inf)
        levels = (level[-1], level[steps + k], level[-1], level[k], level[-1])
        first[k], previous = count, -1
        for part in range(5):
            until = min(breakpoints[part] - net[k], high)
            while low < until:
                charging = int(low >= 0)
                stop = until if charging else min(until, 0.0)
                slope = rank_of_level[2 * levels[part] + charging]
                if slope != previous:
                    start[count], rank[count] = low * stored_per_ac[charging], slope
                    count += 1
                end[count - 1] = stop * stored_per_ac[charging]
                convex &= slope >= previous
                low, previous = stop, slope
    first[steps] = count
    tolerance = _TOLERANCE * max(largest, 1.0)
    return (
        idle_cost,
        forced_discharge,
        forced if conflict <= tolerance else np.inf,
        max_charge,
        tolerance,
        convex,
    )


@compiled
def _curtail(
    net: FloatArray, curtailable: FloatArray, buy: FloatArray, sell: FloatArray,
    max_import: float, max_export: float, out: FloatArray,
) -> None:  # fmt: skip
    """`out` comes in as the AC energy into the battery."""
    for k in range(len(net)):
        need, spare = net[k] + out[k], max(curtailable[k], 0.0)
        out[k] = min(max(_exchange(need, spare, buy[k], sell[k], max_import, max_export) - need, 0.0), spare)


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
