"""The cost curve where step costs are not convex and the stored energy is not the only state.

`patterns` finds dispatches and `relaxation` bounds them, until the two are within `max_gap`.
"""

import heapq
import math
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise

import numpy as np

from grids.arrays import FloatArray
from jobs.dispatch.clock import solver_time_s
from jobs.dispatch.curve import CostCurve, Point, SolverError, TimeLimitError, UncertifiedError, lattice_kwh
from jobs.dispatch.features import ANY_SIZE, Goal
from jobs.dispatch.kernel.certified import ALLOWED_GAP, TIE_BREAK
from jobs.dispatch.kernel.curve import KernelCurve
from jobs.dispatch.kernel.facets import beyond_best_kw
from jobs.dispatch.kernel.interior import InteriorCurve, cheapest_capacity
from jobs.dispatch.kernel.patterns import Pattern, PatternOptimum
from jobs.dispatch.kernel.relaxation import Lagrangian, Region, ShadowPrices
from jobs.dispatch.kernel.storage import Storage, cell_kw, dispatch_of
from jobs.dispatch.no_battery import cost_without_battery, dispatch_without_battery, gross_bill
from jobs.model.battery import Dispatch
from jobs.model.convexity import binary_steps
from jobs.model.limits import flow_limits
from jobs.model.operation import meter_kw
from jobs.model.problem import Problem
from jobs.model.site import YEAR_STEPS

_MAX_ROUNDS = 8
_MAX_PROBES = 100
_TYPICAL_H = 6
_NEAR = 0.05
"""The first range of capacities around the best one, as a share of it. The next ones double."""
_DEPTH = 16
"""On a loss curve, bumps are cut off that are lower than this many times the allowed gap of one step."""
_MOST_CURVE_STEPS = 48
"""As `_MOST_BINARIES`, on a loss curve."""
_MOST_BINARIES = 200
"""With monthly charges and more steps than this that need a binary variable, HiGHS does no better.

Nor does it at the very large capacities that the critical goal asks about in a year.
"""


class BoundedCurve(CostCurve):
    """Every cost is the bill of a dispatch that holds the limits, and carries its proved `gap`.

    A gap above `max_gap` is handed on, unless no other solver could close it. Then it stands.
    """

    solver = "dp+ipm"

    def __init__(self, problem: Problem, time_limit_s: float, max_gap: float, goal: Goal = ANY_SIZE) -> None:
        self._problem, self._stats, site = problem, problem.stats, problem.site
        self._interior = InteriorCurve(problem, time_limit_s)
        self.falling, self._deadline_s = self._interior.falling, solver_time_s() + time_limit_s
        self._rounding = ALLOWED_GAP * self._stats.typical_cost
        self._allowed = max(
            max_gap * gross_bill(site, problem.connection), 4 * TIE_BREAK * self._stats.typical_cost
        )
        self._depth = _DEPTH * self._allowed / site.steps if problem.connection.curve else 0.0
        self._unpriced = Lagrangian(problem, ShadowPrices.none(site.steps), self._depth)
        self._plans: dict[float, tuple[PatternOptimum, Lagrangian]] = {}
        self._steadier: dict[float, Lagrangian] = {}
        """At the prices of constant efficiencies, which bound a loss curve better than its own plans' do."""
        self._gaps: dict[float, float] = {}
        self._endless: tuple[Point, Pattern] | None = None
        self._endless_flows: tuple[Point, FloatArray] | None = None
        self._last_pattern: Pattern | None = None
        self._daily_caps = [tier for tier in site.prices.tiers if tier.daily]
        self._many_binaries = binary_steps(problem) > (_MOST_CURVE_STEPS if self._depth else _MOST_BINARIES)
        critical_year = goal.name == "critical" and site.steps >= YEAR_STEPS
        self._settles = critical_year or (
            self._many_binaries and bool(self._depth or not self._stats.stepwise)
        )

    def at(self, capacity_kwh: float) -> Point:
        if not self._interior.may_hold(capacity_kwh := float(capacity_kwh)):
            return Point(capacity_kwh, math.inf)
        if capacity_kwh not in self._gaps:
            lower = self._endless[0].cost - self._endless[0].gap if self._endless else -math.inf
            if capacity_kwh not in self._plans:
                self._plan(capacity_kwh, final=False)
                if not (
                    self._depth and self._stats.stepwise
                ):  # There the first plan is nearly always enough.
                    self._plan(capacity_kwh)
            region = self._unpriced.everything(capacity_kwh, capacity_kwh)
            for _ in range(_MAX_ROUNDS):
                if (cost := self._cost(capacity_kwh)) - lower <= self._allowed:
                    break
                before, (lower, region) = lower, self._bound(region, 0.0, cost, lower)
                if cost - lower > max(self._allowed, (cost - before) / 2):
                    self._plan(capacity_kwh)
                    if self._cost(capacity_kwh) - lower > 0.9 * (cost - before):
                        break
            self._gaps[capacity_kwh] = self._checked(self._cost(capacity_kwh) - lower)
        return self._plans[capacity_kwh][0].point._replace(
            slope_per_kwh=math.nan, gap=self._gaps[capacity_kwh], final=True
        )

    def dispatch(self, capacity_kwh: float) -> Dispatch:
        if math.isinf(self.at(capacity_kwh).cost):
            raise SolverError(f"No dispatch of {capacity_kwh:g} kWh keeps to the limits.")
        return self._plans[capacity_kwh][0].dispatch

    def least(self) -> Point:
        """An endless battery has nothing to lose by fade, so only monthly charges leave a gap."""
        if (storage := Storage.of(self._problem)).start or storage.retention < 1:
            raise UncertifiedError(
                "With these prices, the kernel finds no best savings for a battery that self-discharges."
            )
        if self._interior.first_feasible(self._stats.typical_kw) is None:
            return Point(math.inf, math.inf)
        prices, best, lower = self._unpriced.prices, None, -math.inf
        slack = self._allowed / 4 if self._depth else 0.0
        for _ in range(_MAX_ROUNDS):
            self._spend()
            static = KernelCurve(prices.stepwise(self._problem))
            if (changes_kwh := static.endless_changes_kwh(slack)) is None:
                return Point(math.inf, math.inf)
            point = static.point(storage.needed_kwh(changes_kwh, self._problem), changes_kwh)
            lower, pattern = max(lower, point.cost - slack), self._pattern_of(static, changes_kwh)
            if self._stats.stepwise:
                self._endless_flows = point, changes_kwh
            else:
                ample_kwh = 2 * point.capacity_kwh + self._stats.typical_kw
                if start := self._at_constant_efficiencies(ample_kwh) if self._depth else None:
                    pattern = self._pattern_along(start.dispatch.charge_kw - start.dispatch.discharge_kw)
                if not (plan := pattern.plan(ample_kwh, self._rounding)):
                    break
                point, prices = plan.point, (start or plan).prices
            best = best if best and best[0].cost <= point.cost else (point, pattern)
            if best[0].cost - lower <= self._allowed:
                break
        if not best:
            raise UncertifiedError("The kernel found no dispatch that holds the limits.")
        self._endless = (
            best[0]._replace(slope_per_kwh=math.nan, gap=self._checked(best[0].cost - lower), final=True),
            best[1],
        )
        return self._endless[0]

    def smallest_within(self, ceiling: float, step_kwh: float) -> Point:
        """Newton's method on the plans. No smaller capacity is below the ceiling by more than the gap."""
        least = self._endless[0] if self._endless else self.least()
        if (first := self._interior.first_feasible(step_kwh)) is None or not self._endless:
            return Point(math.inf, math.inf)
        if self._depth:  # Its plans are solved only to a hundredth of the gap.
            ceiling = max(ceiling, least.cost + self._allowed / 20)
        pattern = self._endless[1] if ceiling - least.cost <= self._allowed else None
        low, high = first, max(math.ceil(least.capacity_kwh / step_kwh), first)
        index = min(max(round(_TYPICAL_H * self._stats.typical_kw / step_kwh), 2 * low), high)
        for probes in range(_MAX_PROBES):
            self._plan(capacity_kwh := lattice_kwh(index, step_kwh), pattern)
            excess, guess = self._cost(capacity_kwh) - ceiling, math.nan
            trusted = probes < _MAX_ROUNDS or not self._depth  # On a loss curve, a plan's slope is too steep.
            if (
                trusted
                and excess < math.inf
                and (slope := self._plans[capacity_kwh][0].point.slope_per_kwh) < 0
            ):
                guess = math.floor(index + excess / (-slope * step_kwh)) + 1
            if excess >= 0 and index == high:  # Plans may cost more than the optimum, so this one may fail.
                high, pattern = 2 * high + 1, self._endless[1]
            low, high = (low, index) if excess < 0 else (index + 1, high)
            if excess < 0 and (index <= low or guess >= index):
                point = self.at(capacity_kwh)
                if index == first or point.cost - point.gap >= ceiling - self._allowed:
                    return point
                if self.at(lattice_kwh(index - 1, step_kwh)).cost >= ceiling:
                    return point
                low, high, guess = first, index - 1, index - 1
            index = (
                int(min(max(guess, low), high - 1 if low < high else high))
                if guess <= high
                else (low + high) // 2
            )
        raise UncertifiedError("The kernel's search for the critical capacity did not end.")

    def cheapest(self, capital_per_kwh: float, step_kwh: float) -> Point:
        """Branch and bound over ranges of the lattice, from a local optimum outwards."""
        if (first := self._interior.first_feasible(step_kwh)) is None:
            return Point(math.inf, math.inf)
        capacity_kwh = max(_TYPICAL_H * self._stats.typical_kw, 2 * first * step_kwh)
        for _ in range(2):
            programme = self._pattern(capacity_kwh).programme
            capacity_kwh = cheapest_capacity(programme, capacity_kwh, capital_per_kwh, step_kwh)[0]
            centre = max(round(capacity_kwh / step_kwh), first)
            if (capacity_kwh := lattice_kwh(centre, step_kwh)) in self._plans:
                break
            self._plan(capacity_kwh, final=False)
        if self._settles:  # No range of capacities is bounded more closely than one is.
            self.at(capacity_kwh)
        width = max(round(_NEAR * max(centre, _TYPICAL_H * self._stats.typical_kw / step_kwh)), 1)
        top = centre + width // 2 + 1
        edges = sorted({first, top, *(max(top - (width << power), first) for power in range(5))})
        lower = self._search([(low, end - 1) for low, end in pairwise(edges)], capital_per_kwh, step_kwh)
        for _ in range(_MAX_PROBES):
            beyond = self._beyond(top * step_kwh, capital_per_kwh) if top > 3 * centre else -math.inf
            if beyond >= self._best(capital_per_kwh)[0] - self._allowed:
                self._plan(self._best(capital_per_kwh)[1])
                total, capacity_kwh = self._best(capital_per_kwh)
                self._gaps[capacity_kwh] = self._checked(total - min(lower, beyond))
                return self.at(capacity_kwh)
            lower = min(lower, self._search([(top, top + width - 1)], capital_per_kwh, step_kwh))
            top, width = top + width, 3 * width
        raise UncertifiedError("The kernel found no capacity beyond which the total cost rises.")

    def _best(self, capital_per_kwh: float) -> tuple[float, float]:
        """The least total so far, and its capacity."""
        return min((self._cost(size) + capital_per_kwh * size, size) for size in self._plans)

    def _search(self, ranges: list[tuple[int, int]], capital_per_kwh: float, step_kwh: float) -> float:
        """PatternOptimum within these ranges of the lattice until none can be much better. Returns their
        bound.
        """
        everything, lower = self._unpriced.everything, math.inf
        queue = [(-math.inf, -high, low, everything(low * step_kwh, high * step_kwh)) for low, high in ranges]
        heapq.heapify(queue)
        while queue:
            bound, high, low, region = heapq.heappop(queue)
            high, middle = -high, (low - high) // 2
            nearest = self._nearest(middle * step_kwh) / step_kwh
            planned = low - 0.5 < nearest < high + 0.5 or abs(nearest - middle) < _NEAR * middle / 2
            for _ in range(_MAX_ROUNDS):
                total = self._best(capital_per_kwh)[0]
                before, (bound, region) = bound, self._bound(region, capital_per_kwh, total, bound, planned)
                if (short := total - self._allowed - bound) <= 0 or (planned and bound - before < short / 2):
                    break
                if not planned or low == high:
                    self._plan(lattice_kwh(middle, step_kwh), final=False)
                    planned = True
            if low == high or bound >= self._best(capital_per_kwh)[0] - self._allowed:
                self._checked(self._best(capital_per_kwh)[0] - bound)
                lower = min(lower, bound)
                continue
            for start, stop in (low, middle), (middle + 1, high):
                part = region._replace(low_kwh=start * step_kwh, high_kwh=stop * step_kwh)
                heapq.heappush(queue, (bound, -stop, start, part))
        return lower

    def _beyond(self, capacity_kwh: float, capital_per_kwh: float) -> float:
        """A bound of the total from this capacity on.

        At step prices, with constant efficiencies, and with limits wide enough to do without a battery, any
        dispatch can be scaled down towards the idle one. Its cost then follows the chord, but for the bend of
        a step that sells above its buy price. So past a capacity that totals more than idling and all bends,
        totals rise. A loss curve only adds to that cost, except where a negative price pays for its losses.
        """
        self._spend()
        problem, stats = (
            self._plans[self._nearest(capacity_kwh)][0].prices.stepwise(self._problem),
            self._stats,
        )
        site, prices, earned = problem.site, problem.site.prices, 0.0
        if curve := problem.connection.curve:
            most_kw = (1 + problem.connection.rectifier_loss) * beyond_best_kw(
                problem.connection, np.array(curve[1])
            ).max()
            earned = -site.step_h * float(most_kw * np.minimum(prices.least_per_kwh, 0.0).sum())
        wide = problem.connection._replace(
            import_limit_kw=max(problem.connection.import_limit_kw, stats.peak_kw)
        )
        if not wide.curtailment or (-site.load_kw).max() > wide.export_limit_kw:
            wide = wide._replace(export_limit_kw=max(wide.export_limit_kw, stats.surplus_kw))
        idle = dispatch_without_battery(site, wide)
        dearer = np.maximum(prices.sell_per_kwh - prices.buy_per_kwh, 0)
        bends = site.step_h * float(dearer @ (idle.import_kw + idle.export_kw))
        widened = replace(
            problem, connection=wide._replace(curve=None), limits=flow_limits(site, wide), backup=None
        )
        relaxation = Lagrangian(widened, self._unpriced.prices)
        lower = relaxation.bound(relaxation.everything(capacity_kwh, capacity_kwh), capital_per_kwh)[0]
        return lower - earned if lower >= cost_without_battery(site, wide) + bends else -math.inf

    def _bound(
        self, region: Region, capital_per_kwh: float, best: float, known: float, narrow: bool = True
    ) -> tuple[float, Region]:
        """At the prices of the nearest plan. What is cut off the region totals more than `best`."""
        self._spend()
        plan, relaxation = self._plans[self._nearest((region.low_kwh + region.high_kwh) / 2)]
        enough = best - self._allowed if narrow else -math.inf
        try:
            lower, region = relaxation.bound(region, capital_per_kwh, enough, best, plan.point.discharged_kwh)
        except UncertifiedError:
            if known == -math.inf or not (self._many_binaries or self._settles):
                raise
            self._settles, lower = True, known
        if (
            self._daily_caps and lower < enough
        ):  # One plan's prices for hundreds of caps can be worse than none.
            with suppress(UncertifiedError):
                lower = max(lower, self._unpriced.bound(region, capital_per_kwh)[0])
        return max(min(lower, best), known), region

    def _nearest(self, capacity_kwh: float) -> float:
        """The capacity of a plan. That of 0 kWh comes last, as its prices can be any."""
        return min(self._plans, key=lambda size: (not size and bool(capacity_kwh), abs(size - capacity_kwh)))

    def _pattern(self, capacity_kwh: float) -> Pattern:
        """Of the best dispatch at the prices of the nearest plan, if the battery faded as in that."""
        self._spend()
        if self._depth and not self._stats.stepwise:
            return self._pattern_near_plan(capacity_kwh)
        relaxation, usable_kwh = self._unpriced, np.full(self._problem.site.steps + 1, capacity_kwh)
        if self._plans and (near_kwh := self._nearest(capacity_kwh)):
            plan, relaxation = self._plans[near_kwh]
            usable_kwh = plan.dispatch.usable_kwh * (capacity_kwh / near_kwh)
        try:
            changes_kwh = relaxation.changes_kwh(usable_kwh)
        except UncertifiedError:  # Too many dispatches to hold. Any pattern gives a true bill.
            if self._last_pattern is None:
                raise
            return self._last_pattern
        self._last_pattern = self._pattern_of(relaxation.static, changes_kwh)
        return self._last_pattern

    def _pattern_near_plan(self, capacity_kwh: float) -> Pattern:
        """On a loss curve under monthly terms, at whose prices many steps could as well run as rest.

        So a plan keeps its own pattern. The first of a capacity starts from the optimum at constant
        efficiencies, and takes from the dynamic programme only the steps that those terms leave alone.
        """
        if capacity_kwh in self._plans:
            dispatch = self._plans[capacity_kwh][0].dispatch
            return self._pattern_along(dispatch.charge_kw - dispatch.discharge_kw)
        problem, start = self._problem, self._at_constant_efficiencies(capacity_kwh)
        relaxation = self._steadier[capacity_kwh] = Lagrangian(problem, start.prices, self._depth)
        power_kw = cell_kw(relaxation.static.problem, relaxation.changes_kwh(start.dispatch.usable_kwh))
        priced = start.prices.import_per_kwh > 1e-3 * self._stats.typical_per_kwh
        power_kw = np.where(priced, start.dispatch.charge_kw - start.dispatch.discharge_kw, power_kw)
        return self._pattern_along(power_kw)

    def _at_constant_efficiencies(self, capacity_kwh: float) -> PatternOptimum:
        constant = replace(self._problem, connection=self._problem.connection._replace(curve=None))
        idle = Pattern(constant, np.zeros(constant.site.steps), constant.limits.net_kw > 0)
        if (found := idle.plan(capacity_kwh, self._allowed / 100)) is None:
            raise UncertifiedError("The kernel found no dispatch that holds the limits.")
        return found

    def _pattern_along(self, power_kw: FloatArray, priced: Problem | None = None) -> Pattern:
        """Of this power at the cells, with the curtailment that is cheapest at the prices of `priced`."""
        pattern = Pattern(self._problem, power_kw, meter_kw(priced or self._problem, power_kw)[0] > 0)
        pattern.programme.deadline_s = self._deadline_s
        return pattern

    def _pattern_of(self, static: KernelCurve, changes_kwh: FloatArray) -> Pattern:
        return self._pattern_along(cell_kw(static.problem, changes_kwh), static.problem)

    def _plan(self, capacity_kwh: float, pattern: Pattern | None = None, *, final: bool = True) -> None:
        """Keep a new plan of this capacity if it is the best."""
        self._spend()
        tolerance = max(0.0 if final and not self._depth else self._allowed / 100, self._rounding / 20)
        plan = (pattern or self._pattern(capacity_kwh)).plan(capacity_kwh, tolerance)
        if not plan and self._endless_flows and capacity_kwh >= self._endless_flows[0].capacity_kwh:
            point, changes_kwh = self._endless_flows
            dispatch = dispatch_of(self._problem, capacity_kwh, changes_kwh)
            point = point._replace(capacity_kwh=capacity_kwh, slope_per_kwh=0.0, tie_break=0.0)
            plan = PatternOptimum(point, dispatch, self._unpriced.prices)
        if plan and plan.point.cost < self._cost(capacity_kwh) + tolerance * final:
            relaxation = self._steadier.get(capacity_kwh) or Lagrangian(
                self._problem, plan.prices, self._depth
            )
            self._plans[capacity_kwh] = plan, relaxation
        if not self._plans:
            raise UncertifiedError("The kernel found no dispatch that holds the limits.")

    def _cost(self, capacity_kwh: float) -> float:
        return self._plans[capacity_kwh][0].point.cost if capacity_kwh in self._plans else math.inf

    def _checked(self, gap: float) -> float:
        if self._settles and self._allowed + self._rounding < gap < math.inf:
            self._allowed = 1.5 * gap
        if not gap <= self._allowed + self._rounding:
            raise UncertifiedError(
                f"The kernel proved a cost only to within {gap:.3g} of the optimum, where max_gap allows "
                f"{self._allowed:.3g}. Raise max_gap under [search]."
            )
        return max(gap, 0.0)

    def _spend(self) -> None:
        self.solves += 1
        if solver_time_s() > self._deadline_s:
            raise TimeLimitError
