"""From a goal and a method to the point of the cost curve that answers it."""

import math

from grids.parameters import Parameters
from grids.search import Search
from jobs.dispatch.curve import CostCurve, Point
from jobs.model.finance import capital_per_kwh
from jobs.sizing import critical, economic
from jobs.sizing.lattice import Lattice
from jobs.sizing.rounding import decade
from jobs.sizing.screens import Screening, capacity_floor_kwh

_TYPICAL_STORAGE_H = 6
_EXACT_STEP_H = 1e-6
"""`exact` resolves the capacity to this many hours of the site's typical power, to a power of ten."""


def meet_goal(
    curve: CostCurve,
    params: Parameters,
    search: Search,
    screening: Screening,
    likely_slope_per_kwh: float = math.nan,
) -> Point | None:
    """None if the limits cannot be held.

    `likely_slope_per_kwh`, J's slope at a neighbouring scenario's answer, saves solves and changes nothing.
    """
    if params.goal == "fixed":
        point = curve.at(params.fixed_capacity_kwh)
        return point if math.isfinite(point.cost) else None
    stats, step_kwh = screening.stats, search.capacity_step_kwh
    if search.method == "exact":
        step_kwh = min(step_kwh, decade(3 * stats.typical_kw * _EXACT_STEP_H))
    floor_kwh = capacity_floor_kwh(screening, params)
    lattice = Lattice(curve, step_kwh, floor_kwh, stats.typical_cost, search.time_limit_s)
    if params.goal == "economic":
        typical_kwh = stats.typical_kw * _TYPICAL_STORAGE_H
        index = economic.cheapest(lattice, capital_per_kwh(params, stats.horizon_h), typical_kwh)
    else:
        index = _critical(lattice, params, search, screening.cost_without_battery, likely_slope_per_kwh)
    return None if index is None else lattice.at(index)


def _critical(
    lattice: Lattice, params: Parameters, search: Search, cost_without_battery: float, slope_per_kwh: float
) -> int | None:
    least = lattice.least()
    if math.isinf(least.cost):
        return None
    given_up = (1 - params.savings_share) * (cost_without_battery - least.cost)
    # Round inputs can put a cost exactly on the ceiling, where rounding noise must not decide.
    margin, tolerance = 10 * lattice.noise(least.cost), search.cost_tolerance
    if given_up > tolerance:
        ceiling, likely_kwh = least.cost + given_up + margin, least.capacity_kwh / 3
    else:
        ceiling = least.cost + max(tolerance - margin, margin)
        likely_kwh = least.capacity_kwh + (tolerance / slope_per_kwh if slope_per_kwh < 0 else 0.0)
    passing = lattice.index_from(least.capacity_kwh)
    if search.method == "scan":
        index = critical.scan(lattice, ceiling + least.tie_break, passing)
    else:
        stride = max(passing - lattice.index_from(max(likely_kwh, 0.0)), 1)
        index = critical.bisect(lattice, ceiling + least.tie_break, passing, stride)
    while index < passing and (point := lattice.at(index)).cost >= ceiling:
        # It passed only by having a smaller tie-break than the least cost has.
        nearby = critical.bisect(lattice, ceiling + point.tie_break, passing, passing - index - 1)
        index = max(nearby, index + 1)
    return index
