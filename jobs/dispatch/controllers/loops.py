"""The controllers' loops over the steps, and the plan that `forecast` follows.

They share the battery's limits, and so one file: see `kernel.compiling`. Power at the battery is what it adds
at the meter, so positive when charging. Stored energy is counted from `min_soc`.
"""

import math
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from grids.arrays import BoolArray, FloatArray, IntArray
from grids.converters import MOST_POINTS
from jobs.dispatch.kernel.compiling import compiled, helper

Values = NDArray[np.float32]

BATTERY = np.dtype(
    [
        *(
            (name, float)
            for name in ("stored_kwh", "usable_kwh", "highest_net_kw", "drawn_kwh", "deepest_kwh")
        ),
        *((name, float) for name in ("import_limit_kw", "export_limit_kw", "bus_pv_kw")),
        *((name, float) for name in ("rectifier_loss", "shared_kw")),
        ("curve", float, (2, 2 * MOST_POINTS + 1)),
        *((name, float) for name in ("step_h", "eta_in", "eta_out", "rate_per_h", "retention")),
        *((name, float) for name in ("min_soc", "window", "final", "timer", "fade", "wear_per_kwh")),
        *((name, float) for name in ("charge_limit_kw", "discharge_limit_kw")),
        *((name, np.int64) for name in ("middle", "steps", "closing", "day", "plan_every")),
        *((name, bool) for name in ("grid_charging", "battery_export", "curtailment")),
    ],
    align=True,
)
"""The state, which the loops change, and then the settings.

`window`, `final` and `timer` are shares of the usable capacity above `min_soc`. `closing` is the step
from which `final_soc` is kept in view, and `day` the number of steps in 24 h.
`curve` is `Connection.curve`, whose point at 0 kW is `middle`; that is 0 without one.
A negative `export_limit_kw` is a least import.
`shared_kw` is the rating of an inverter that the battery shares with the PV.
"""
NET, SPARE, BUY_AT, SELL_AT, MOST_IMPORT, MOST_EXPORT, KNOWN_IMPORT, KNOWN_EXPORT = range(8)
"""The rows of `series`: load less PV, curtailable PV, the prices, and the limits at the meter.

The last two are the limits as they are known ahead, without those that a shared inverter sets.
"""
CELLS_KW, METER_KW = range(2)
"""The rows of `flows`, which the loops fill."""
PEAK = np.dtype([(name, float) for name in ("per_kw", "free_kw", "highest_kw", "window_kw", "window_steps")])
"""A month's demand charge. Demand up to `free_kw` is billed anyway. The last two sum the open window."""
CAP, PENALTY, BUY, SELL, RISING, AHEAD, OUTLET, LIMIT = range(8)
"""The rows of `window`, which hold the next 24 h.

`AHEAD` is the expected net load. `OUTLET` and `LIMIT` are the limits on exports and on imports.
"""

CELLS = 32
"""The plan values stored energy in this many equal slices."""

_BEYOND = 1e30
_TIE = 1e-4
"""Of equally good steps, the one that trades least with the grid is taken."""
_MIXING_PER_H = 0.25
"""How far, in an hour, the value of stored energy under each forecast moves towards the mean of all."""
_PEAK_H = 4.0
"""The plan spreads a demand charge over this many hours above the peak."""
_PEAK_DAYS = 10
"""A cap on demand is no lower than what the battery could have held over this many past days."""
_ERROR_H = 3.0
"""How long a forecast's present error is expected to last."""
_NEAR_LIMIT, _RESERVE = 0.75, 1.5
"""`forecast` reserves `_RESERVE` times the most that it has yet taken to hold this share of the limit."""


def plan_arrays(day: int, paths: int) -> tuple[FloatArray, Values, Values, Values]:
    """What `follow_plans` works in. The duals are padded: endless below empty, and the reverse above full."""
    padded = np.full((paths, 3 * CELLS + 2), -_BEYOND, np.float32)
    padded[:, :CELLS] = _BEYOND
    fresh, duals = (np.zeros((rows, CELLS), np.float32) for rows in (paths, day))
    return np.zeros((LIMIT + 1, day)), padded, fresh, duals


@helper
def _clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@helper
def _along(battery: Any, given: int, power_kw: float) -> float:
    """From one row of the loss curve to the other."""
    way, near, curve = 1 if power_kw > 0 else -1, battery.middle, battery.curve
    while (
        abs(near + way - battery.middle) < battery.middle and way * power_kw > way * curve[given, near + way]
    ):
        near += way
    slope = (curve[1 - given, near + way] - curve[1 - given, near]) / (
        curve[given, near + way] - curve[given, near]
    )
    return curve[1 - given, near] + slope * (power_kw - curve[given, near])


@helper
def _rectified_kw(battery: Any, ac_kw: float) -> float:
    """With the loss of what a shared inverter draws from the grid."""
    if battery.rectifier_loss and ac_kw > battery.bus_pv_kw:
        return ac_kw + battery.rectifier_loss * (ac_kw - battery.bus_pv_kw)
    return ac_kw


@helper
def _cell_kw(battery: Any, power_kw: float) -> float:
    if battery.rectifier_loss and power_kw > battery.bus_pv_kw:
        power_kw = battery.bus_pv_kw + (power_kw - battery.bus_pv_kw) / (1 + battery.rectifier_loss)
    if battery.middle:
        return _along(battery, 0, power_kw)
    return power_kw * (battery.eta_in if power_kw > 0 else 1 / battery.eta_out)


@helper
def _drawn_kw(battery: Any, cell_kw: float) -> float:
    """The inverse of `_cell_kw`."""
    if battery.middle:
        return _rectified_kw(battery, _along(battery, 1, cell_kw))
    return _rectified_kw(battery, cell_kw * (1 / battery.eta_in if cell_kw > 0 else battery.eta_out))


@helper
def _stored_change_kwh(battery: Any, power_kw: float) -> float:
    kept = 1.0 if power_kw > 0 else 1 - battery.min_soc * battery.fade
    return battery.step_h * kept * _cell_kw(battery, power_kw)


@helper
def _power_kw(battery: Any, change_kwh: float) -> float:
    kept = 1.0 if change_kwh > 0 else 1 - battery.min_soc * battery.fade
    return _drawn_kw(battery, change_kwh * (1 / (battery.step_h * kept)))


@helper
def _at_step(battery: Any, series: FloatArray, step: int) -> None:
    """Take up the limits at the meter that hold in this step."""
    battery.import_limit_kw, battery.export_limit_kw = series[MOST_IMPORT, step], series[MOST_EXPORT, step]
    battery.bus_pv_kw = series[SPARE, step]


@helper
def _rated_kw(battery: Any, net_kw: float, spare_kw: float) -> tuple[float, float]:
    """The least and the most power that the ratings and the grid connection allow, whatever is stored."""
    rate_kw = battery.rate_per_h * battery.usable_kwh
    intake_kw = (
        battery.import_limit_kw if battery.grid_charging else max(-battery.export_limit_kw, 0.0)
    ) - net_kw
    output_kw = (battery.export_limit_kw + spare_kw if battery.battery_export else 0.0) + net_kw
    return (
        -_clip(output_kw, 0.0, min(battery.discharge_limit_kw, -_drawn_kw(battery, -rate_kw))),
        _clip(
            intake_kw, 0.0, min(_rectified_kw(battery, battery.charge_limit_kw), _drawn_kw(battery, rate_kw))
        ),
    )


@helper
def _due_kwh(battery: Any, step: int) -> float:
    """What must be stored after a closing step for `final_soc` to stay within reach at half power."""
    left = battery.steps - 1 - step
    rate_kw = min(battery.charge_limit_kw, battery.import_limit_kw - battery.highest_net_kw) * battery.eta_in
    rate_kw = _clip(rate_kw, 0.0, battery.rate_per_h * battery.usable_kwh) if battery.grid_charging else 0.0
    kept = battery.retention ** float(min(left, battery.day))
    return battery.final * battery.usable_kwh / kept - 0.5 * rate_kw * left * battery.step_h


@helper
def _open_step(
    battery: Any, step: int, net_kw: float, spare_kw: float, due_kwh: float
) -> tuple[float, float]:
    """The least and the most power of this step. The grid's limits come before `due_kwh` and `final_soc`."""
    stored_kwh = battery.stored_kwh = battery.retention * battery.stored_kwh
    battery.highest_net_kw = max(battery.highest_net_kw, net_kw)
    low_kw, high_kw = _rated_kw(battery, net_kw, spare_kw)
    low_kw = max(low_kw, _power_kw(battery, -stored_kwh))
    high_kw = min(high_kw, _power_kw(battery, max(battery.window * battery.usable_kwh - stored_kwh, 0.0)))
    high_kw = _clip(battery.import_limit_kw - net_kw, low_kw, high_kw)
    if step >= battery.closing:
        due_kwh = max(due_kwh, _due_kwh(battery, step))
    needed_kw = -(battery.export_limit_kw + net_kw + spare_kw)
    if due_kwh > 0:
        needed_kw = max(needed_kw, _power_kw(battery, due_kwh - stored_kwh))
    return _clip(needed_kw, low_kw, high_kw), high_kw


@helper
def _meter_kw(battery: Any, full_kw: float, spare_kw: float, cap_kw: float, buy: float, sell: float) -> float:
    """The flow at the meter after the cheapest curtailment, given the flow `full_kw` with none."""
    best_kw = _clip(-battery.export_limit_kw, full_kw, full_kw + spare_kw)
    if buy < 0 or sell < 0:
        most_kw = _clip(cap_kw, best_kw, full_kw + spare_kw)
        if sell < 0:
            best_kw = _clip(0.0, best_kw, most_kw)
        if most_kw * (buy if most_kw > 0 else sell) < best_kw * (buy if best_kw > 0 else sell):
            best_kw = most_kw
    return best_kw


@helper
def _close_step(battery: Any, step: int, power_kw: float, meter_kw: float, flows: Any) -> None:
    cell_kw = _cell_kw(battery, power_kw)
    faded_kwh = battery.step_h * battery.fade * max(-cell_kw, 0.0)
    battery.stored_kwh = max(battery.stored_kwh + battery.step_h * cell_kw + battery.min_soc * faded_kwh, 0.0)
    battery.usable_kwh = max(battery.usable_kwh - faded_kwh, 0.0)
    flows[CELLS_KW, step], flows[METER_KW, step] = cell_kw, meter_kw


@compiled
def self_consume(batteries: Any, series: FloatArray, timed: BoolArray, flows: FloatArray) -> None:
    """Store the surplus and cover the deficit. It never curtails so as to charge from the grid.

    In the `timed` steps it does not discharge, and charges up to `timer` from the grid too.
    """
    battery = batteries[0]
    for step in range(battery.steps):
        _at_step(battery, series, step)
        net, spare, due_kwh = series[NET, step], series[SPARE, step], 0.0
        if step >= battery.closing:
            due_kwh = min(battery.final * battery.usable_kwh, battery.retention * battery.stored_kwh)
        low_kw, high_kw = _open_step(battery, step, net, spare, due_kwh)
        wanted_kw = max(-battery.export_limit_kw, 0.0) - net
        if timed[step]:
            lacking_kwh = battery.timer * battery.usable_kwh - battery.stored_kwh
            wanted_kw = max(wanted_kw, _power_kw(battery, max(lacking_kwh, 0.0)))
        power_kw = _clip(wanted_kw, low_kw, high_kw)
        most_kw = 0.0 if power_kw > 0 else battery.import_limit_kw
        meter_kw = _meter_kw(
            battery, net + power_kw, spare, most_kw, series[BUY_AT, step], series[SELL_AT, step]
        )
        _close_step(battery, step, power_kw, meter_kw, flows)


@compiled
def _least_rise_kw(
    battery: Any,
    net_kw: FloatArray,
    span: tuple[int, int, int],
    window: FloatArray,
    held: int,
    stored_kwh: float,
) -> float:
    """How far the `RISING` caps must rise for the battery to hold them and row `held` through these loads.

    The caps repeat each day. `span` is the first step, the end, and where among the caps the first falls.
    """
    (first, end, place), low_kw, high_kw, full_kwh = span, 0.0, 0.0, battery.window * battery.usable_kwh
    for attempt in range(10):
        rise_kw, level_kwh, at, holds = (low_kw + high_kw) / 2, stored_kwh, place, True
        for step in range(first, end):
            net, rising_kw = net_kw[step], window[RISING, at] + rise_kw
            least_kw, most_kw = _rated_kw(battery, net, 0.0)
            change_kwh = _stored_change_kwh(
                battery, _clip(min(window[held, at], rising_kw) - net, least_kw, most_kw)
            )
            level_kwh = min(level_kwh + change_kwh, full_kwh)
            if rising_kw < net and (level_kwh < 0 or rising_kw - net < least_kw):
                holds = False
                if attempt:
                    break
            if not attempt:
                high_kw = max(high_kw, net - rising_kw)
            level_kwh, at = max(level_kwh, 0.0), at + 1 if at + 1 < battery.day else 0
        if holds and not attempt:
            return 0.0
        low_kw, high_kw = (low_kw, rise_kw) if holds else (rise_kw, high_kw)
    return high_kw


@helper
def _look_ahead(
    battery: Any, step: int, series: FloatArray, peak_of: IntArray, peaks: Any, aims: FloatArray, window: Any
) -> None:
    """Fill in the import that each coming step should stay under, and what a kWh above that costs.

    A demand charge's cap is its peak so far, or the least that could have been held on recent days.
    """
    count, day, net_kw = min(battery.day, battery.steps - step), battery.day, series[NET]
    for at in range(day):
        window[CAP, at] = window[LIMIT, at] = series[KNOWN_IMPORT, step + min(at, count - 1)]
        window[PENALTY, at], window[OUTLET, at] = 0.0, series[KNOWN_EXPORT, step + min(at, count - 1)]
    for layer in range(len(peak_of)):
        active = 0.0
        for at in range(day):
            measured = at < count and peak_of[layer, step + at] >= 0
            window[RISING, at] = 0.0 if measured else math.inf
            active += measured
        if step % day < battery.plan_every or active > aims[1, layer]:
            first = max(step + 1 - _PEAK_DAYS * day, 0)
            full_kwh = battery.window * battery.usable_kwh
            aims[0, layer] = _least_rise_kw(
                battery, net_kw, (first, step + 1, (first - step) % day), window, CAP, full_kwh
            )
        aims[1, layer] = active
        for at in range(count):
            if peak_of[layer, step + at] >= 0:
                peak = peaks[peak_of[layer, step + at]]
                window[CAP, at] = min(window[CAP, at], max(aims[0, layer], peak.free_kw, peak.highest_kw))
                window[PENALTY, at] += peak.per_kw / max(_PEAK_H, 2 * battery.step_h)


@helper
def _step_back(
    battery: Any, net_kw: float, window: FloatArray, at: int, cell_kwh: float, after: Values, before: Values
) -> None:
    """The value of a stored kWh before a step, from its value after it.

    The step's cost is convex and piecewise linear in the battery's power. The battery stops at a bend when
    the value lies between the slopes on either side. So each bend adds the later value, shifted by the energy
    that it moves and clipped to those slopes.
    """
    low_kw, power_kw = _rated_kw(battery, net_kw, 0.0)
    low_kw, power_kw = max(low_kw, -battery.shared_kw), min(power_kw, battery.shared_kw + battery.bus_pv_kw)
    buy, sell, over_kw = window[BUY, at], window[SELL, at], window[CAP, at] - net_kw
    if sell > buy and net_kw + low_kw < 0 < net_kw + power_kw:  # Not convex: take the chord.
        buy = sell = buy + (buy - sell) * (net_kw + low_kw) / (power_kw - low_kw)
    spill = min(buy, 0.0) if battery.curtailment else -window[PENALTY, at]
    sell = max(sell, spill) if buy >= 0 or not battery.curtailment else buy
    upper, counted = _BEYOND, 0.0
    for cell in range(CELLS):
        before[cell] = 0.0
    while True:
        if power_kw > over_kw:
            price, next_kw = buy + window[PENALTY, at], over_kw
        elif power_kw > -net_kw:
            price, next_kw = buy, -net_kw
        elif power_kw > -net_kw - battery.export_limit_kw:
            price, next_kw = sell, -net_kw - battery.export_limit_kw
        else:
            price, next_kw = spill, low_kw
        slope = (
            price * (1 / battery.eta_in) if power_kw > 0 else price * battery.eta_out - battery.wear_per_kwh
        )
        if power_kw > battery.bus_pv_kw:
            slope *= 1 + battery.rectifier_loss
        lower = min(slope, upper) if power_kw > low_kw else -_BEYOND
        shift = CELLS + _clip(_stored_change_kwh(battery, power_kw) * (1 / cell_kwh), -CELLS, CELLS)
        whole = np.uint64(shift)
        share, least, most, offset = (
            np.float32(shift - whole),
            np.float32(lower),
            np.float32(upper),
            np.float32(counted),
        )
        for place in range(np.uint64(CELLS)):
            left = min(max(after[whole + place], least), most)
            right = min(max(after[whole + place + np.uint64(1)], least), most)
            before[place] += left + share * (right - left) - offset
        if power_kw <= low_kw:
            return
        upper, counted, power_kw = lower, lower, max(next_kw, 0.0 if power_kw > 0 else low_kw)


@helper
def _plan(
    battery: Any,
    step: int,
    forecasts_kw: Values,
    window: FloatArray,
    reserve_kwh: float,
    cell_kwh: float,
    paths: Values,
    fresh: Values,
    duals: Values,
) -> None:
    """Fill `duals` with the value of a kWh in each cell after each coming step: its mean over the forecasts.

    What is left after 24 h is valued as the last plan valued it for this time of day.
    """
    count, typical = min(battery.day, battery.steps - step), 0.0
    for at in range(count):
        typical += (abs(window[BUY, at]) + abs(window[SELL, at])) / count
    for at in range(count):
        if window[PENALTY, at] == 0:  # Only a limit is at stake.
            window[PENALTY, at] = 10 * typical + battery.wear_per_kwh + 1e-9
    owed_cells = (battery.final * battery.usable_kwh - reserve_kwh) / cell_kwh
    for cell in range(CELLS):
        last = duals[battery.plan_every - 1, cell] if step else 0.0
        if step + count == battery.steps:
            last = 10 * typical * _clip(owed_cells - cell, 0.0, 1.0)
        duals[count - 1, cell] = last
        for path in range(len(paths)):
            paths[path, CELLS + cell] = last
    mixing = np.float32(min(_MIXING_PER_H * battery.step_h, 1.0))
    kept, weight = (
        np.float32(battery.retention) * (np.float32(1) - mixing),
        np.float32(battery.retention / len(paths)),
    )
    for at in range(count - 1, 0, -1):
        mean, battery.import_limit_kw, battery.export_limit_kw = (
            duals[at - 1],
            window[LIMIT, at],
            window[OUTLET, at],
        )
        for cell in range(CELLS):
            mean[cell] = 0.0
        for path in range(len(paths)):
            before, battery.bus_pv_kw = fresh[path], max(-float(forecasts_kw[path, at]), 0.0)
            _step_back(battery, float(forecasts_kw[path, at]), window, at, cell_kwh, paths[path], before)
            for cell in range(CELLS):
                mean[cell] += weight * before[cell]
        for path in range(len(paths)):
            for cell in range(CELLS):
                paths[path, CELLS + cell] = kept * fresh[path, cell] + mixing * mean[cell]


@helper
def _best_power_kw(
    battery: Any,
    step: tuple[float, float, float, float],
    range_kw: tuple[float, float],
    cap: tuple[float, float],
    duals: Values,
    reserve_kwh: float,
    cell_kwh: float,
) -> float:
    """The power with the least cost now less the value of what is stored. It tries every bend of both."""
    (net_kw, spare_kw, buy, sell), (power_kw, high_kw), (cap_kw, per_kw) = step, range_kw, cap
    level_kwh = battery.stored_kwh + _stored_change_kwh(battery, power_kw)
    cell = int(_clip((level_kwh - reserve_kwh) / cell_kwh, 0.0, CELLS - 1))
    tie = _TIE * (abs(buy) + abs(sell) + abs(duals[cell])) + 1e-12
    best_kw, least, gained = power_kw, math.inf, 0.0
    while True:
        full_kw = net_kw + power_kw
        meter_kw = _meter_kw(battery, full_kw, spare_kw, cap_kw, buy, sell)
        cost = meter_kw * (buy if meter_kw > 0 else sell) + tie * abs(full_kw)
        cost += max(-power_kw, 0.0) * (battery.wear_per_kwh / battery.eta_out)
        cost = cost * battery.step_h + per_kw * max(meter_kw - cap_kw, 0.0) - gained
        if cost < least:
            best_kw, least = power_kw, cost
        if power_kw >= high_kw:
            return best_kw
        edge_kw = _power_kw(battery, reserve_kwh + (cell + 1) * cell_kwh - battery.stored_kwh)
        next_kw = _clip(edge_kw, power_kw, high_kw) if cell < CELLS - 1 else high_kw
        for bend_kw in (0.0, -net_kw, cap_kw - net_kw, -net_kw - battery.export_limit_kw):
            if power_kw < bend_kw < next_kw:
                next_kw = bend_kw
        gained += duals[cell] * (_stored_change_kwh(battery, next_kw) - _stored_change_kwh(battery, power_kw))
        power_kw, cell = next_kw, min(cell + (next_kw >= edge_kw), CELLS - 1)


@helper
def _yielded_kw(
    battery: Any, step: int, net_kw: float, cap_kw: float, forecasts_kw: Values, window: FloatArray
) -> float:
    """How far to raise a cap that cannot be held through the day. That is best done early."""
    at, error_kw = step % battery.plan_every, 0.0
    count, lasting = min(battery.day, battery.steps - step + at), max(1 - battery.step_h / _ERROR_H, 0.0)
    for ahead in range(at, count):
        mean_kw = 0.0
        for path in range(len(forecasts_kw)):
            mean_kw += forecasts_kw[path, ahead] / len(forecasts_kw)
        error_kw = net_kw - mean_kw if ahead == at else error_kw * lasting
        window[AHEAD, ahead] = mean_kw + error_kw
        same = window[CAP, ahead] == window[CAP, at]
        window[RISING, ahead] = cap_kw if same else max(window[CAP, ahead], cap_kw)
    return _least_rise_kw(battery, window[AHEAD], (at, count, at), window, LIMIT, battery.stored_kwh)


@partial(compiled, fastmath={"nnan", "nsz", "arcp", "contract"})
def follow_plans(
    batteries: Any,
    series: FloatArray,
    forecasts_kw: Values,
    demand: tuple[IntArray, BoolArray, Any, FloatArray],
    netting: tuple[IntArray, BoolArray, FloatArray, float, float],
    allowances: tuple[IntArray, FloatArray, FloatArray, FloatArray],
    scratch: tuple[FloatArray, Values, Values, Values],
    flows: FloatArray,
) -> None:
    """Plan at intervals, and in each step weigh its real cost against the planned value of stored energy."""
    battery, net_kw, spare_kw, buy, sell = (
        batteries[0],
        series[NET],
        series[SPARE],
        series[BUY_AT],
        series[SELL_AT],
    )
    (peak_of, closes, peaks, aims), (window, paths, fresh, duals) = demand, scratch
    (account_of, opens, owed_kwh, surplus_buy, surplus_sell), reserve_kwh, cell_kwh = netting, 0.0, 1.0
    allowance_of, beyond_per_kwh, left_kwh, left_h = allowances
    for step in range(battery.steps):
        net, plan, at = net_kw[step], step // battery.plan_every, step % battery.plan_every
        _at_step(battery, series, step)
        near_kw = net - _NEAR_LIMIT * battery.import_limit_kw
        battery.drawn_kwh = max(battery.drawn_kwh - _stored_change_kwh(battery, -near_kw), 0.0)
        battery.deepest_kwh = max(battery.deepest_kwh, battery.drawn_kwh)
        full_kwh = battery.window * battery.usable_kwh
        due_kwh = min(_RESERVE * battery.deepest_kwh, full_kwh)
        if opens[step]:  # Deficits are paid for, and surpluses roll over.
            for account in range(len(owed_kwh)):
                owed_kwh[account] = min(owed_kwh[account], 0.0)
        if at == 0:
            reserve_kwh = due_kwh
            if step >= battery.closing and not battery.grid_charging:
                reserve_kwh = max(reserve_kwh, battery.final * battery.usable_kwh)
            cell_kwh = max(full_kwh - reserve_kwh, 1e-12) / CELLS
            for ahead in range(min(battery.day, battery.steps - step)):
                window[BUY, ahead], window[SELL, ahead] = buy[step + ahead], sell[step + ahead]
                if account_of[step + ahead] >= 0 and owed_kwh[account_of[step + ahead]] < 0:
                    window[BUY, ahead], window[SELL, ahead] = surplus_buy, surplus_sell
            _look_ahead(battery, step, series, peak_of, peaks, aims, window)
            for ahead in range(min(battery.day, battery.steps - step)):
                later = allowance_of[step + ahead]
                if later >= 0:  # What is left of it is spread over its hours.
                    window[CAP, ahead] = min(window[CAP, ahead], left_kwh[later] / left_h[later])
                    window[PENALTY, ahead] += beyond_per_kwh[step + ahead]
            _plan(battery, step, forecasts_kw[plan], window, reserve_kwh, cell_kwh, paths, fresh, duals)
            _at_step(battery, series, step)
        range_kw = _open_step(
            battery, step, net, spare_kw[step], due_kwh if step + 1 < battery.steps else 0.0
        )
        cap_kw, per_kw = battery.import_limit_kw, 0.0
        for layer in range(len(peak_of)):
            if peak_of[layer, step] >= 0:
                peak = peaks[peak_of[layer, step]]
                level_kw = max(aims[0, layer], peak.free_kw, peak.highest_kw)
                cap_kw = min(cap_kw, max(level_kw * (peak.window_steps + 1) - peak.window_kw, 0.0))
                per_kw += peak.per_kw
        if per_kw > 0 and net > cap_kw:
            cap_kw += _yielded_kw(battery, step, net, cap_kw, forecasts_kw[plan], window)
        own = allowance_of[step]
        if own >= 0:
            cap_kw = min(cap_kw, left_kwh[own] / left_h[own])
            per_kw += beyond_per_kwh[step] * battery.step_h
        now = net, spare_kw[step], window[BUY, at], window[SELL, at]
        cap_kw = min(cap_kw, battery.import_limit_kw)
        power_kw = _best_power_kw(battery, now, range_kw, (cap_kw, per_kw), duals[at], reserve_kwh, cell_kwh)
        meter_kw = _meter_kw(battery, net + power_kw, spare_kw[step], cap_kw, buy[step], sell[step])
        _close_step(battery, step, power_kw, meter_kw, flows)
        if own >= 0:
            left_kwh[own] = max(left_kwh[own] - max(meter_kw, 0.0) * battery.step_h, 0.0)
            left_h[own] -= battery.step_h
        if account_of[step] >= 0:
            owed_kwh[account_of[step]] += meter_kw * battery.step_h
        for layer in range(len(peak_of)):
            if peak_of[layer, step] >= 0:
                peak = peaks[peak_of[layer, step]]
                peak.window_kw, peak.window_steps = peak.window_kw + max(meter_kw, 0.0), peak.window_steps + 1
                if closes[layer, step]:
                    peak.highest_kw = max(peak.highest_kw, peak.window_kw / peak.window_steps)
                    peak.window_kw = peak.window_steps = 0.0
