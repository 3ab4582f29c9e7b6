"""From the power at a battery's cells to every other flow, and the check of a dispatch against its problem.

Every solver and controller only decides the power at the cells, and at times how much PV to curtail.
`operate` derives the rest, so the meter's balance and the state equations hold by construction.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from grids.arrays import FloatArray
from grids.tariffs.prices import Prices
from jobs.model.battery import Dispatch
from jobs.model.bill import meter_bill
from jobs.model.curtailing import without_wasted_exports
from jobs.model.problem import Problem

_TOLERANCE = 1e-6
"""A limit counts as kept within this share of the capacity plus the site's typical energy in an hour."""


def operate(
    problem: Problem, capacity_kwh: float, cell_kw: FloatArray, curtailed_kw: FloatArray | None = None
) -> Dispatch:
    """The dispatch in which this power flows into the cells. `meter_kw` explains `curtailed_kw`."""
    battery, step_h = problem.battery, problem.site.step_h
    charge_kw = np.maximum(cell_kw, 0.0)
    discharge_kw = charge_kw - cell_kw
    grid_kw, wasted_kw, battery_kw = meter_kw(problem, cell_kw, curtailed_kw)
    pv_kw, limits = problem.site.pv_kw, problem.limits
    if problem.connection.shares_inverter:  # What is wasted is rectified, clipped or else curtailed.
        loss, bus_pv_kw = problem.connection.rectifier_loss, limits.most_curtailed_kw
        rectified_kw = loss / (1 + loss) * np.maximum(battery_kw + wasted_kw - bus_pv_kw, 0.0)
        clipped_kw = np.maximum(bus_pv_kw - battery_kw - problem.site.inverter_kw, 0.0)
        wasted_kw = np.maximum(wasted_kw - rectified_kw - clipped_kw, 0.0)
        pv_kw, battery_kw = problem.site.unclipped_kw - clipped_kw, battery_kw + rectified_kw
    import_kw = np.maximum(grid_kw, 0.0)
    if battery.fade_rate:
        usable_kwh = _running_total(capacity_kwh, -battery.fade_rate * step_h * discharge_kw)
        cell_kw = cell_kw + battery.min_soc * battery.fade_rate * discharge_kw  # Fade lowers the floor.
    else:
        usable_kwh = np.full(len(cell_kw) + 1, float(capacity_kwh))
    start_kwh = (battery.initial_soc - battery.min_soc) * capacity_kwh
    stored_kwh = _running_total(start_kwh, step_h * cell_kw, battery.retention) + battery.min_soc * usable_kwh
    return Dispatch(
        charge_kw,
        discharge_kw,
        wasted_kw,
        import_kw,
        import_kw - grid_kw,
        stored_kwh,
        usable_kwh,
        battery_kw,
        pv_kw,
    )


def meter_kw(
    problem: Problem, cell_kw: FloatArray, curtailed_kw: FloatArray | None = None
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The meter's balance: each step's net import, the power that it wastes, and the battery's AC power.

    What is wasted is curtailed PV and, with a shared inverter, also what that clips or loses in rectifying.
    It curtails as near to `curtailed_kw` as the limits allow. Without that, it curtails what is cheapest at
    each step's own prices. Either way it also curtails exports that would only add to a surplus at a fee.
    """
    limits, stats, battery_kw = problem.limits, problem.stats, problem.connection.ac_kw(cell_kw)
    full_kw, spare_kw = limits.net_kw + battery_kw, limits.most_curtailed_kw
    if curtailed_kw is None and stats.lowest_per_kwh >= 0 and not limits.limits_exports:
        return full_kw, np.zeros(len(full_kw)), battery_kw
    ends_kw = full_kw, full_kw + spare_kw
    if loss := problem.connection.rectifier_loss:
        ends_kw = (
            full_kw + loss * np.maximum(battery_kw - spare_kw, 0.0),
            ends_kw[1] + loss * np.maximum(battery_kw, 0.0),
        )
    lowest_kw, highest_kw = grid_range_kw(*ends_kw, limits.lowest_grid_kw, limits.import_limit_kw)
    if curtailed_kw is not None:
        grid_kw = np.minimum(np.maximum(full_kw + curtailed_kw, lowest_kw), highest_kw)
    elif stats.lowest_per_kwh >= 0:
        grid_kw = lowest_kw
    else:
        grid_kw = cheapest_grid_kw(problem.site.prices, lowest_kw, highest_kw)
    grid_kw = without_wasted_exports(problem.site, grid_kw, highest_kw)
    return grid_kw, grid_kw - full_kw, battery_kw


def grid_range_kw(
    least_kw: FloatArray, most_kw: FloatArray, floor_kw: FloatArray, ceiling_kw: FloatArray | float
) -> tuple[FloatArray, FloatArray]:
    """Of the net imports that curtailing allows, those within the meter's limits, or else the nearest."""
    lowest_kw = np.maximum(least_kw, np.minimum(most_kw, floor_kw))
    return lowest_kw, np.maximum(lowest_kw, np.minimum(most_kw, ceiling_kw))


def cheapest_grid_kw(prices: Prices, lowest_kw: FloatArray, highest_kw: FloatArray) -> FloatArray:
    """A step's cost bends only at zero, so its least is there or at an end. Ties curtail least."""
    options_kw = np.array([lowest_kw, np.clip(0.0, lowest_kw, highest_kw), highest_kw])
    costs = options_kw * np.where(options_kw > 0, prices.buy_per_kwh, prices.sell_per_kwh)
    cheaper_kw = np.where(costs[1] < costs[0], options_kw[1], lowest_kw)
    return np.where(costs[2] < np.minimum(costs[0], costs[1]), highest_kw, cheaper_kw)


def paying_curtailment_kw(problem: Problem, curtailed_kw: FloatArray) -> FloatArray | None:
    """A linear programme's curtailment in the steps where a price is negative. Elsewhere it is only a tie."""
    if problem.stats.lowest_per_kwh >= 0:
        return None
    return np.where(problem.site.prices.least_per_kwh < 0, curtailed_kw, 0.0)


def discharged_kwh(problem: Problem, dispatch: Dispatch) -> float:
    return problem.site.step_h * float(dispatch.discharge_kw.sum())


def operating_cost(problem: Problem, dispatch: Dispatch) -> float:
    """The bill of a dispatch, plus its wear."""
    wear = problem.battery.wear_per_kwh * discharged_kwh(problem, dispatch)
    return meter_bill(problem.site, dispatch.import_kw, dispatch.export_kw).total + wear


class Violation(NamedTuple):
    """The first step in which a dispatch passes one limit."""

    limit: str
    step: int
    excess: float
    unit: str


def violations(problem: Problem, dispatch: Dispatch) -> Iterator[Violation]:
    """Every limit of the problem that a dispatch from `operate` passes by more than rounding."""
    battery, limits, last = problem.battery, problem.limits, problem.site.steps - 1
    stored_kwh, usable_kwh = dispatch.stored_kwh[1:], dispatch.usable_kwh[1:]
    tolerance = _TOLERANCE * (float(dispatch.usable_kwh[0]) + problem.stats.typical_kw)
    cell_kw, (lowest_kw, highest_kw) = dispatch.charge_kw - dispatch.discharge_kw, limits.cell_range_kw
    checks = [
        ("the import limit", dispatch.import_kw - limits.import_limit_kw, "kW"),
        ("the export limit", dispatch.export_kw - limits.export_limit_kw, "kW"),
        ("the limit on charging", cell_kw - highest_kw, "kW"),
        ("the limit on discharging", lowest_kw - cell_kw, "kW"),
        ("charge_time_h", battery.charge_time_h * np.abs(cell_kw) - dispatch.usable_kwh[:-1], "kWh"),
        ("min_soc", battery.min_soc * usable_kwh - stored_kwh, "kWh"),
        ("max_soc", stored_kwh - battery.max_soc * usable_kwh, "kWh"),
    ]
    if backup := problem.backup:
        owed_kwh = backup.stored_kwh[1:] + backup.min_soc * usable_kwh
        checks.append(("the energy for outages", owed_kwh - stored_kwh, "kWh"))
        checks.append(("the size for outages", problem.least_capacity_kwh - dispatch.usable_kwh[:1], "kWh"))
    for limit, excess, unit in checks:
        if not excess.max() <= tolerance:  # So NaN fails too.
            step = int(np.argmin(excess <= tolerance))
            yield Violation(limit, step, float(excess[step]), unit)
    if not (short_kwh := float(battery.final_soc * usable_kwh[last] - stored_kwh[last])) <= tolerance:
        yield Violation("final_soc", last, short_kwh, "kWh")


def _running_total(start: float, added: FloatArray, kept: float = 1.0) -> FloatArray:
    """At each step edge, a total of which each step keeps this share before it adds its own."""
    total = np.empty(len(added) + 1)
    total[0], total[1:] = start, added
    if kept == 1:
        return total.cumsum()
    # Over one block, `kept` shrinks a value at most a hundredfold, so dividing by it loses few digits.
    block = min(max(int(-4.6 / math.log(kept)), 1) if kept else 1, len(added))
    powers = kept ** np.arange(block)
    for first in range(1, len(total), block):
        part = total[first : first + block]
        part[0] += kept * total[first - 1]
        part[:] = (part / powers[: len(part)]).cumsum() * powers[: len(part)]
    return total
