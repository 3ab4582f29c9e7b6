"""Each step's cost as a piecewise-linear function of its change in stored energy, at any capacity."""

from typing import NamedTuple

import numpy as np

from grids.arrays import FloatArray, IntArray
from grids.parameters import Parameters
from jobs.dispatch.kernel.compiling import compiled, helper
from jobs.dispatch.kernel.slopes import Slopes
from jobs.model.site import Site

_MOST_PIECES = 5
_SLACK_SHARE = 1e-10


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


class Steps(NamedTuple):
    pieces: Pieces
    idle_cost: float
    """The bill when each step changes the store as little as its limits allow. It leaves out wear."""
    forced_discharge_kwh: float
    """What is discharged even then."""
    forced_kwh: float
    """The largest of those changes, either way; infinite if some step's limits allow none at all."""
    most_charge_kwh: float
    """Over the whole horizon."""
    slack_kwh: float
    """By how much rounding may seem to break a limit."""
    convex: bool


def build_steps(site: Site, params: Parameters, slopes: Slopes) -> Steps:
    count, room = site.steps, _MOST_PIECES * site.steps
    first, rank = np.empty(count + 1, dtype=np.int64), np.empty(room, dtype=np.int64)
    pieces = Pieces(np.empty(count), np.empty(count), first, np.empty(room), np.empty(room), rank)
    efficiencies = float(params.battery_efficiency), float(params.discharge_efficiency)
    battery = *efficiencies, float(params.inverter_kw * site.step_h)
    switches = bool(params.grid_charging), bool(params.battery_export)
    totals = _cut(*_grid_side(site, params), *battery, *switches, slopes.level, slopes.rank_of_level, *pieces)
    kept = slice(first[-1])
    return Steps(Pieces(*pieces[:3], pieces.start_kwh[kept], pieces.end_kwh[kept], rank[kept]), *totals)


def grid_flows_kwh(site: Site, params: Parameters, battery_kwh: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The cheapest net import and curtailment of each step, given the AC energy into the battery."""
    grid_kwh, curtailed_kwh = np.empty(site.steps), np.empty(site.steps)
    _flows(*_grid_side(site, params), battery_kwh, grid_kwh, curtailed_kwh)
    return grid_kwh, curtailed_kwh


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
def _exchange(need: float, spare: float, buy: float, sell: float, most_in: float, most_out: float) -> float:
    """The cheapest net import that meets `need` if up to `spare` is curtailed; on a tie, the lowest."""
    best, top = max(need, -most_out), min(need + spare, most_in)
    middle = min(max(best, 0.0), top)
    best = middle if _bill(middle, buy, sell) < _bill(best, buy, sell) else best
    return top if _bill(top, buy, sell) < _bill(best, buy, sell) else best


@helper
def _bends(
    spare: float, buy: float, sell: float, most_in: float, most_out: float
) -> tuple[float, float, float, float]:
    """The needs at which the bill of `_exchange` bends. Its slopes around them are 0, sell, 0, buy and 0."""
    if buy >= 0 and sell >= 0:
        return -most_out, 0.0, 0.0, np.inf
    if sell <= 0:
        return (-np.inf, -spare, 0.0, np.inf) if buy >= 0 else (-np.inf, -spare, -spare, most_in - spare)
    # Both directions earn: export all up to the need where curtailing all and importing earns as much.
    turn = buy * spare / (sell - buy)
    if sell * most_out <= -buy * most_in and turn < -most_out:
        turn = sell * most_out / -buy - spare
    elif sell * most_out > -buy * most_in and turn > most_in - spare:
        turn = buy * most_in / sell
    return min(-most_out, turn), turn, turn, max(turn, most_in - spare)


@compiled
def _cut(
    net: FloatArray, curtailable: FloatArray, buy: FloatArray, sell: FloatArray,
    most_in: float, most_out: float, charge_efficiency: float, discharge_efficiency: float, inverter: float,
    grid_charging: bool, battery_export: bool, level: IntArray, rank_of_level: IntArray,
    lowest: FloatArray, highest: FloatArray, first: IntArray,
    start: FloatArray, end: FloatArray, rank: IntArray,
) -> tuple[float, float, float, float, float, bool]:  # fmt: skip
    """Fill in the pieces; returns the other fields of `Steps`. Energies are in kWh for one step."""
    steps, count, convex = len(net), 0, True
    idle_cost = forced_discharge = forced = most_charge = clash = largest = 0.0
    stored_per_ac = (1 / discharge_efficiency, charge_efficiency)
    for k in range(steps):
        spare = max(curtailable[k], 0.0)
        low = max(-most_out - spare - net[k], -inverter, -np.inf if battery_export else min(-net[k], 0.0))
        high = min(most_in - net[k], inverter, np.inf if grid_charging else max(-net[k], 0.0))
        clash, largest = max(clash, low - high), max(largest, abs(net[k]))
        high = max(low, high)
        lowest[k], highest[k] = low * stored_per_ac[int(low > 0)], high * stored_per_ac[int(high > 0)]
        idle = min(max(low, 0.0), high)
        grid = _exchange(net[k] + idle, spare, buy[k], sell[k], most_in, most_out)
        idle_cost += _bill(grid, buy[k], sell[k])
        forced = max(forced, lowest[k], -highest[k])
        forced_discharge += max(-highest[k], 0.0)
        most_charge += max(highest[k], 0.0)

        bends = (*_bends(spare, buy[k], sell[k], most_in, most_out), np.inf)
        levels = (level[-1], level[steps + k], level[-1], level[k], level[-1])
        first[k], previous = count, -1
        for part in range(5):
            until = min(bends[part] - net[k], high)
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
    slack = _SLACK_SHARE * max(largest, 1.0)
    return idle_cost, forced_discharge, forced if clash <= slack else np.inf, most_charge, slack, convex


@compiled
def _flows(
    net: FloatArray, curtailable: FloatArray, buy: FloatArray, sell: FloatArray,
    most_in: float, most_out: float, battery: FloatArray, grid: FloatArray, curtailed: FloatArray,
) -> None:  # fmt: skip
    for k in range(len(net)):
        need, spare = net[k] + battery[k], max(curtailable[k], 0.0)
        grid[k] = _exchange(need, spare, buy[k], sell[k], most_in, most_out)
        curtailed[k] = min(max(grid[k] - need, 0.0), spare)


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
    first: IntArray,
    start: FloatArray,
    end: FloatArray,
    rank: IntArray,
    per_kwh: FloatArray,
    changes: FloatArray,
) -> float:
    cost = 0.0
    for k in range(len(changes)):
        for piece in range(first[k], first[k + 1]):
            idle = min(max(0.0, start[piece]), end[piece])
            cost += per_kwh[rank[piece]] * (min(max(changes[k], start[piece]), end[piece]) - idle)
    return cost
