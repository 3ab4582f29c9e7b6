"""Capacity fade by a fixed point that carries its own lower and upper bound.

Fade ties the steps together only through the usable capacity U. Each pass holds U fixed, and charges every
kWh discharged a fade price, for the capacity that it takes from all later steps. What is left is a dynamic
programme over the stored energy alone. Following its policy within the truly faded limits gives the next U
and an upper bound; its duals give the next fade price and a lower bound.
"""

import math
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from grids.arrays import FloatArray, IntArray
from jobs.dispatch.curve import Point, lattice_kwh
from jobs.dispatch.kernel.certified import AIMED_GAP, ALLOWED_GAP, CertifiedCurve, Probe
from jobs.dispatch.kernel.compiling import compiled, helper
from jobs.dispatch.kernel.curve import KernelCurve
from jobs.dispatch.kernel.interior import InteriorCurve
from jobs.dispatch.kernel.storage import Backup, Storage, dispatch_of
from jobs.model.problem import Problem

_MAX_PASSES = 40
_STALLED_PASSES = 6
_PASSES_A_GUESS = 3
_MAX_GUESSES = 40
_MAX_SECANTS = 4
_WORN = 0.75
"""Fade counts as heavy where it leaves less than this share of the capacity."""


class Pass(NamedTuple):
    objective: float
    """Of a feasible dispatch; infinite if the policy missed a limit."""
    discharged_kwh: float
    lower: float
    slope_per_kwh: float
    short_kwh: float = 0.0
    """The capacity that is lacking, after fade, for the energy that outages need."""


class FixedPoint:
    """The usable capacity and the fade prices. Each pass starts from the last, at any capacity."""

    def __init__(self, static: KernelCurve, storage: Storage, tie_per_kwh: float) -> None:
        pieces, slopes = static.steps.pieces, static.slopes
        steps, count = len(pieces.lowest_kwh), len(pieces.rank)
        self._static, self._storage, self._backup = static, storage, Backup.of(static.problem)
        tie_per_kwh /= storage.refill
        self.pieces = (*pieces[:5], (slopes.per_kwh - tie_per_kwh * (slopes.direction < 0))[pieces.rank])
        self.usable_kwh, self.fade_price_per_kwh = np.ones(steps + 1), np.zeros(steps)
        self.changes_kwh, self.dual_per_kwh = np.empty((2, steps))
        self._hulls = np.empty(steps + 1, dtype=np.int64), *np.empty((3, count))
        self._limits, self._stack = np.empty((steps + 1, 2)), np.empty((2 * count + 3, 2))
        self._idle_objective = static.steps.idle_cost + tie_per_kwh * static.steps.forced_discharge_kwh

    def run(self, capacity_kwh: float, end_price: float = 0.0) -> Pass:
        """`end_price` is the dual of the usable capacity that outages need in the last step."""
        storage, usable_kwh = self._storage[:], self.usable_kwh
        if usable_kwh[0] != capacity_kwh:
            usable_kwh[:] = usable_kwh * (capacity_kwh / usable_kwh[0]) if usable_kwh[0] else capacity_kwh
        usable_kwh[0] = capacity_kwh
        _freeze(storage, *self.pieces[2:], usable_kwh, self.fade_price_per_kwh, *self._hulls)
        _plan(storage, *self._backup, *self.pieces[:2], *self._hulls, usable_kwh, self._limits, self._stack)
        cost, discharged_kwh, violation_kwh = _follow(
            storage,
            *self._backup,
            *self.pieces,
            *self._hulls,
            self._limits,
            usable_kwh,
            self.changes_kwh,
            self.dual_per_kwh,
        )
        duals = self.dual_per_kwh, self.fade_price_per_kwh
        value, slope = _bound(storage, *self._backup, end_price, *self.pieces, usable_kwh, *duals)
        short_kwh = 0.0
        if len(self._backup.kwh):
            last_kwh = self._backup.kwh[-1] / (self._storage.ceiling - self._backup.share)
            value, short_kwh = value + end_price * last_kwh, float(last_kwh - usable_kwh[-1])
        objective = (
            self._idle_objective + cost if violation_kwh <= self._static.steps.tolerance_kwh else math.inf
        )
        return Pass(
            objective, discharged_kwh, self._idle_objective + value + slope * capacity_kwh, slope, short_kwh
        )


class FadingCurve(CertifiedCurve):
    """J for convex step costs. Where the bounds stall, the interior-point method solves that capacity."""

    solver = "dp"

    def __init__(self, problem: Problem, time_limit_s: float, static: KernelCurve) -> None:
        super().__init__(problem, time_limit_s, *static.steps.pieces[:2], static.steps.tolerance_kwh)
        self._static, self._fixed_point = static, FixedPoint(static, self._storage, self._tie_per_kwh)
        self._interior = cache(partial(InteriorCurve, problem, time_limit_s))

    def least(self) -> Point:
        """An endless battery has nothing to lose by fade."""
        self.solves += 1
        if (changes_kwh := self._static.endless_changes_kwh()) is None:
            return Point(math.inf, math.inf)
        return self._least(self._static.point(0.0, changes_kwh).cost, changes_kwh)

    def solve(self, capacity_kwh: float, cutoff: float) -> Probe:
        if probe := self._converge(capacity_kwh, cutoff):
            return probe
        self.solver = InteriorCurve.solver
        return self._interior().solve(capacity_kwh, cutoff)

    def may_hold(self, capacity_kwh: float) -> bool:
        return math.isfinite(self._static.steps.forced_kwh) and super().may_hold(capacity_kwh)

    def _converge(self, capacity_kwh: float, cutoff: float) -> Probe | None:
        fixed_point, stalled, gap = self._fixed_point, 0, math.inf
        primal = dual = Pass(math.inf, math.nan, -math.inf, math.nan)
        end_price = 0.0
        for _ in range(_MAX_PASSES):
            latest = fixed_point.run(capacity_kwh, end_price)
            if latest.lower >= cutoff:
                return Probe(latest.lower, latest.slope_per_kwh)
            if latest.short_kwh > 0 and cutoff < math.inf:  # Aim the bound past the cutoff.
                end_price += 2 * (cutoff - latest.lower) / latest.short_kwh
            if latest.objective < primal.objective:
                primal, changes_kwh = latest, fixed_point.changes_kwh.copy()
            dual = latest if latest.lower > dual.lower else dual
            before, gap = gap, self._gap_share(primal.objective, dual.lower)
            stalled = stalled + 1 if 0.7 * before < gap < math.inf or latest.short_kwh > 0 else 0
            if gap <= AIMED_GAP or stalled == _STALLED_PASSES:
                break
        if not gap <= ALLOWED_GAP:
            return None
        cost, bound = primal.objective - self._tie_per_kwh * primal.discharged_kwh, Probe(*dual[2:4])
        dispatch = partial(dispatch_of, self._problem, capacity_kwh, changes_kwh)
        return self._closed(capacity_kwh, cost, primal.discharged_kwh, bound, dispatch)

    def likely_cheapest_kwh(self, capital_per_kwh: float, step_kwh: float, least_kwh: float) -> float:
        capacity_kwh = self._where_slope_meets(capital_per_kwh, step_kwh, least_kwh)
        if self._fixed_point.usable_kwh[-1] < _WORN * self._fixed_point.usable_kwh[0]:
            capacity_kwh = self._polished(capacity_kwh, capital_per_kwh, step_kwh, least_kwh)
        capacity_kwh = lattice_kwh(round(capacity_kwh / step_kwh), step_kwh)
        # Add what fades from what outages need.
        for _ in range(_PASSES_A_GUESS if self._problem.backup else 0):
            if (short_kwh := self._fixed_point.run(capacity_kwh).short_kwh) > 0:
                capacity_kwh = lattice_kwh(math.ceil((capacity_kwh + short_kwh) / step_kwh), step_kwh)
        self.solves += 1
        if self.afresh and not self._problem.backup:  # The search solves it from nothing in any case.
            return capacity_kwh
        if probe := self._converge(capacity_kwh, math.inf):
            self._keep(probe)
            return capacity_kwh
        return self._interior().likely_cheapest_kwh(capital_per_kwh, step_kwh, least_kwh)

    def _polished(
        self, capacity_kwh: float, capital_per_kwh: float, step_kwh: float, least_kwh: float
    ) -> float:
        """The secant method, on slopes that have settled. Under heavy fade, that of one pass is far off."""
        curvature, last = 3 * capital_per_kwh / capacity_kwh, None
        for _ in range(_MAX_SECANTS if curvature > 0 else 0):
            excess = math.inf
            for _ in range(_STALLED_PASSES):
                before, excess = excess, self._fixed_point.run(capacity_kwh).slope_per_kwh + capital_per_kwh
                if abs(excess - before) < 0.3 * max(abs(excess), curvature * step_kwh):
                    break
            if last and (excess - last[1]) * (capacity_kwh - last[0]) > 0:
                curvature = (excess - last[1]) / (capacity_kwh - last[0])
            move_kwh = min(max(-excess / curvature, -0.1 * capacity_kwh), 0.1 * capacity_kwh)
            last, capacity_kwh = (capacity_kwh, excess), max(capacity_kwh + move_kwh, least_kwh)
            if abs(capacity_kwh - last[0]) < 2 * step_kwh:
                break
        return capacity_kwh

    def _where_slope_meets(self, capital_per_kwh: float, step_kwh: float, least_kwh: float) -> float:
        """Regula falsi, with mostly one pass a guess. Fade prices are scaled to those of the optimum."""
        fixed_point, last_side, shrink = self._fixed_point, 0, 1.0
        ends = [(least_kwh, math.nan), (math.inf, math.nan)]
        capacity_kwh = max(2 * self._typical_kwh, least_kwh)
        for _ in range(_MAX_GUESSES):
            for _ in range(_PASSES_A_GUESS):
                latest = fixed_point.run(capacity_kwh)
                value_per_kwh = -latest.slope_per_kwh
                if latest.objective - latest.lower < abs(value_per_kwh - capital_per_kwh) * capacity_kwh / 4:
                    break
            fixed_point.fade_price_per_kwh *= capital_per_kwh / value_per_kwh if value_per_kwh > 0 else 0.0
            side = int(value_per_kwh <= capital_per_kwh)
            shrink = shrink / 2 if side == last_side else 1.0
            ends[side], last_side = (capacity_kwh, abs(value_per_kwh - capital_per_kwh)), side
            (low_kwh, fall), (high_kwh, rise) = ends
            if math.isinf(high_kwh):
                capacity_kwh = 2 * low_kwh
            elif math.isnan(fall):
                capacity_kwh = low_kwh + (high_kwh - low_kwh) * shrink / 2
            else:
                fall, rise = (fall * shrink, rise) if side else (fall, rise * shrink)
                capacity_kwh = low_kwh + (high_kwh - low_kwh) * min(max(fall / (fall + rise), 0.05), 0.95)
            if (
                min(capacity_kwh - low_kwh, high_kwh - capacity_kwh) < step_kwh / 2
                and high_kwh - low_kwh < 8 * step_kwh
            ) or (
                fixed_point.usable_kwh[-1] < _WORN * fixed_point.usable_kwh[0] and high_kwh < 1.15 * low_kwh
            ):
                break
        return capacity_kwh


Shares = tuple[float, ...]


@compiled
def _freeze(
    storage: Shares, first: IntArray, start: FloatArray, end: FloatArray, slope: FloatArray,
    usable: FloatArray, fade_price: FloatArray,
    hull_first: IntArray, hull_start: FloatArray, hull_end: FloatArray, hull_slope: FloatArray,
) -> None:  # fmt: skip
    """The convex hull of each step's cost, with the fade price and within the rate limit."""
    _, _, rate, _, _, _, _, refill = storage
    count = hull_first[0] = 0
    for k in range(len(fade_price)):
        most, begin = rate * usable[k], count
        for piece in range(np.uint64(first[k]), np.uint64(first[k + 1])):
            left, right = max(start[piece], -refill * most), min(end[piece], most)
            price = slope[piece] - (fade_price[k] if start[piece] < 0 else 0.0)
            while count > begin and left < right and hull_slope[np.uint64(count - 1)] > price:
                count -= 1
                share = (left - hull_start[count]) / (right - hull_start[count])
                left, price = hull_start[count], price + share * (hull_slope[count] - price)
            place = np.uint64(count)
            hull_start[place], hull_end[place], hull_slope[place] = left, right, price
            count += left < right
        hull_first[k + 1] = count


@helper
def _cut(stack: FloatArray, near: int, far: int, side: int, excess: float) -> int:
    """Take `excess` kWh off one end of the stack. Returns the row at which that ends."""
    while near != far and stack[np.uint64(near), 1] < excess:
        near, excess = near + side, excess - stack[np.uint64(near), 1]
    stack[np.uint64(near), 1] = max(stack[np.uint64(near), 1] - excess, 0.0)
    return near


@compiled
def _plan(
    storage: Shares, backup: FloatArray, lowered: float,
    lowest: FloatArray, highest: FloatArray, first: IntArray, start: FloatArray,
    end: FloatArray, slope: FloatArray, usable: FloatArray, limits: FloatArray, stack: FloatArray,
) -> None:  # fmt: skip
    """Carry the cost to go backwards, as a stack of (marginal value, kWh) from empty to full.

    Each piece's slope is replaced by its threshold, the stored energy up to which it pays. `limits` gets the
    range to which the bounds before each step confine the dual of stored energy.
    """
    floor, ceiling, rate, begin, _, _, _, refill = storage
    low = high = len(stack) // 2
    bottom, top = 0.0, ceiling * usable[-1]
    if len(backup):
        bottom = min(max(backup[-1] + lowered * usable[-1], 0.0), top)
    stack[low, 0], stack[low, 1] = 0.0, top - bottom
    for k in range(len(lowest) - 1, -1, -1):
        added = 0.0
        for piece in range(np.uint64(first[k]), np.uint64(first[k + 1])):
            marginal, length, passed = slope[piece], end[piece] - start[piece], 0.0
            if marginal > stack[np.uint64((low + high) >> 1), 0]:
                row, side = low, 1
                while stack[np.uint64(row), 0] > marginal:
                    row, passed = row + 1, passed + stack[np.uint64(row), 1]
                slope[piece] = bottom + passed
            else:
                row, side = high, -1
                while stack[np.uint64(row), 0] < marginal:
                    row, passed = row - 1, passed + stack[np.uint64(row), 1]
                passed += stack[np.uint64(row), 1] if stack[np.uint64(row), 0] == marginal else 0.0
                slope[piece] = top + added - passed
            added += length
            if stack[np.uint64(row), 0] == marginal:
                stack[np.uint64(row), 1] += length
                continue
            for moved in range(low if side > 0 else high, row, side):
                old, new = np.uint64(moved), np.uint64(moved - side)
                stack[new, 0], stack[new, 1] = stack[old, 0], stack[old, 1]
            stack[np.uint64(row - side), 0], stack[np.uint64(row - side), 1] = marginal, length
            low, high = low - (side > 0), high + (side < 0)
        most = rate * usable[k]
        bottom, top = bottom - min(highest[k], most), top - max(lowest[k], -refill * most)
        least, full = (floor if k else begin) * usable[k], (ceiling if k else begin) * usable[k]
        if k and len(backup):
            least = min(max(least, backup[k - 1] + lowered * usable[k]), full)
        limits[k, 0], limits[k, 1] = -np.inf, np.inf
        if bottom < least:
            low, bottom = _cut(stack, low, high, 1, least - bottom), least
            limits[k, 1] = stack[np.uint64(low), 0]
        if top > full:
            high, top = _cut(stack, high, low, -1, top - full), full
            limits[k, 0] = stack[np.uint64(high), 0]
    limits[-1, 0] = stack[low, 0]


@compiled
def _follow(
    storage: Shares, backup: FloatArray, lowered: float,
    lowest: FloatArray, highest: FloatArray, first: IntArray, start: FloatArray,
    end: FloatArray, slope: FloatArray, hull_first: IntArray, hull_start: FloatArray, hull_end: FloatArray,
    threshold: FloatArray, limits: FloatArray, usable: FloatArray, changes: FloatArray, dual: FloatArray,
) -> tuple[float, float, float]:  # fmt: skip
    """Follow the thresholds as the battery truly fades. Returns cost, discharge and the worst violation."""
    floor, ceiling, rate, begin, _, _, fade, refill = storage
    capacity, loss, last = usable[0], fade / refill, len(changes) - 1
    stored, marginal, stretch = begin * capacity, limits[-1, 0], 1 / (1 - floor * loss)
    cost = discharged = violation = 0.0
    for k in range(len(changes)):
        dual[k] = marginal = min(max(marginal, limits[k, 0]), limits[k, 1])
        change = -np.inf
        for piece in range(np.uint64(hull_first[k]), np.uint64(hull_first[k + 1])):
            wanted = threshold[piece] - stored
            change = min(wanted, hull_end[piece]) if wanted > hull_start[piece] else change
        low = max((floor * capacity - stored) * stretch if k < last else -stored, -refill * rate * capacity)
        if len(backup):
            owed = backup[k] + lowered * capacity - stored
            low = max(low, owed / (1 - lowered * loss) if owed < 0 else owed)
        high = min(ceiling * capacity - stored, rate * capacity)
        changes[k] = change = min(max(min(max(change, low), high), lowest[k]), highest[k])
        violation = max(violation, low - change, change - high)
        for piece in range(np.uint64(first[k]), np.uint64(first[k + 1])):
            idle = min(max(0.0, start[piece]), end[piece])
            cost += slope[piece] * (min(max(change, start[piece]), end[piece]) - idle)
        stored, discharged = stored + change, discharged - min(change, 0.0)
        usable[k + 1] = capacity = max(usable[0] - loss * discharged, 0.0)
    return cost, discharged / refill, violation


@compiled
def _bound(
    storage: Shares, backup: FloatArray, lowered: float, end_price: float,
    lowest: FloatArray, highest: FloatArray, first: IntArray, start: FloatArray,
    end: FloatArray, slope: FloatArray, usable: FloatArray, dual: FloatArray, fade_price: FloatArray,
) -> tuple[float, float]:  # fmt: skip
    """The Lagrangian at these duals of stored energy: a line below J, as its value at 0 and its slope.

    `price` is the value of one more kWh of usable capacity from a step to the end. A higher fade price
    thins the margins that it is made of, by the share of the capacity that each step uses up; `eased` allows
    for that.
    """
    floor, ceiling, rate, begin, _, _, fade, refill = storage
    value = later = eased = 0.0
    price = end_price
    for k in range(len(fade_price) - 1, -1, -1):
        marginal, most = dual[k], rate * usable[k]
        wall = ceiling if later > marginal else floor if k < len(fade_price) - 1 else 0.0
        if len(backup) and later <= marginal and backup[k] > (wall - lowered) * usable[k + 1]:
            wall, value = lowered, value + (marginal - later) * backup[k]
        price += (later - marginal) * wall
        due = fade / refill * price
        rise = due - fade_price[k] - eased
        fade_price[k], eased = (
            fade_price[k] + rise,
            eased + (rise * (1 - usable[k + 1] / usable[k]) if usable[k] else 0.0),
        )
        idle, later, kept = min(max(lowest[k], 0.0), highest[k]), marginal, marginal + due
        value -= idle * (marginal if idle > 0 else kept)
        for piece in range(np.uint64(first[k]), np.uint64(first[k + 1])):
            if start[piece] < 0:
                gain, near, far, share = slope[piece] - kept, -end[piece], -start[piece], refill
            else:
                gain, near, far, share = marginal - slope[piece], start[piece], end[piece], 1.0
            if gain > 0 and (near <= share * most or near == abs(idle)):
                value -= gain * ((far if far <= share * most else 0.0) - near)
                price += 0.0 if far <= share * most else gain * share * rate
    return value, -price - later * begin
