"""Sizes one scenario after another: screens first, then a search on the scenario's cost curve."""

import math
import time
from contextlib import suppress
from functools import cached_property

from grids.columns import Answer, Status
from grids.parameters import Parameters
from grids.search import Search
from jobs.dispatch.chain import Chain
from jobs.dispatch.clock import solver_time_s
from jobs.dispatch.curve import CostCurve, Point, SolverError, UnboundedError, Workspace
from jobs.dispatch.features import Goal
from jobs.dispatch.no_battery import dispatch_without_battery, gross_bill
from jobs.dispatch.routing import Task
from jobs.model.battery import Battery, Dispatch, wear_per_kwh
from jobs.model.design import with_standby
from jobs.model.energy import flows
from jobs.model.finance import capital_cost, capital_per_kwh, lump_price, purchase_factor, rebated_kwh
from jobs.model.outage import idle_survival, survival
from jobs.model.problem import Problem
from jobs.model.site import Site, site_statistics
from jobs.sizing.answers import Outcome, answer
from jobs.sizing.lifetime import size_with_aging
from jobs.sizing.outer import size_by_trials
from jobs.sizing.screens import capacity_floor_kwh, screen
from jobs.sizing.searches import Lattice, cheapest, critical

_FLAT = 1e-4
"""A slope below this share of a typical price tells nothing about the next scenario."""
_TYPICAL_STORAGE_H = 6
_EXACT_STEP_H = 1e-6
"""`exact` resolves the capacity to this many hours of the site's typical power, to a power of ten."""
_TIE = 1e-9
"""A battery that gains less than this share of a typical bill is not bought."""
_ROUNDING_GAP = 1e-4
"""Of a typical bill."""
_WIDE_GAP = (
    "The cost is the true bill of a real dispatch, but is proved only to within {:,.2f} of the best, "
    "where max_gap allows {:,.2f}."
)
_PAID_TO_BUY = (
    "The loan, the tax credit and depreciation together return more than the purchase costs, so no size is "
    "the best. Lower one of them, or give fixed_capacity_kwh."
)
_NO_TRADE = "No trade pays for its losses and wear"


class _Scenario:
    """A scenario as given, and what the screens say of it with a battery's standby draw and without."""

    def __init__(self, site: Site, params: Parameters) -> None:
        if params.standby_kw and params.goal == "fixed" and params.fixed_capacity_kwh == 0:
            params = params._replace(standby_kw=0.0)
        self.site, self.params, self.screening = site, params, screen(site, params)
        self.bare = screen(site, params._replace(standby_kw=0.0)) if params.standby_kw else self.screening

    @cached_property
    def floor_kwh(self) -> float:
        return capacity_floor_kwh(self.screening, Battery.of(self.params, self.site.step_h))

    def idle(self, status: Status, reason: str | None, capacity_kwh: float) -> Outcome:
        """The outcome of a scenario whose battery stays idle, or is absent."""
        screening = self.screening if capacity_kwh else self.bare
        savings = self.bare.cost_without_battery - screening.cost_without_battery
        lasts = idle_survival(self.site, self.params, capacity_kwh)
        return Outcome(status, reason, capacity_kwh, savings, 0.0, screening.idle, 0.0, survival=lasts)

    def nothing(self) -> Outcome | None:
        """The outcome without a battery, if the site then holds the limits without a solve."""
        return self.idle(Status.OPTIMAL, None, 0.0) if self.bare.idle_holds else None


class Sizer:
    """Keep one for many scenarios: it holds the compiled model and live HiGHS instances."""

    def __init__(self, search: Search, *, kernel_repays: bool = False) -> None:
        self._search, self._workspace = search, Workspace(search, kernel_repays)
        self._last_slope_per_kwh = math.nan

    def curve(self, site: Site, params: Parameters) -> Chain:
        """J for this scenario, with the standby draw even at 0 kWh.

        Its solves share one `time_limit_s`, and raise `SolverError` on failure.
        """
        return Chain(Task.of(Problem.of(site, params), Goal.of(params), self._workspace))

    def dispatch(self, site: Site, params: Parameters, capacity_kwh: float) -> Dispatch:
        """How a battery of this capacity runs. At 0 kWh there is no standby draw."""
        if capacity_kwh == 0:
            params = params._replace(standby_kw=0.0)
            if screen(site, params).idle_holds:
                return dispatch_without_battery(site, params)
        return self.curve(site, params).dispatch(capacity_kwh)

    def size(self, site: Site, params: Parameters) -> Answer:
        found = self._size(site, params)
        if found.optimality_gap > 0 and not found.reason:
            allowed = self._search.max_gap * gross_bill(site, params)
            if found.optimality_gap > 1.05 * allowed + _ROUNDING_GAP * site_statistics(site).typical_cost:
                return found._replace(reason=_WIDE_GAP.format(found.optimality_gap, allowed))
        return found

    def _size(self, site: Site, params: Parameters) -> Answer:
        if params.loan_share and params.goal == "economic" and purchase_factor(params) < 0:
            return Answer(Status.FAILED, _PAID_TO_BUY)
        chooses = params.optimize_power or params.optimize_pv
        if params.lifetime_model == "yearly":
            return (size_by_trials if chooses else size_with_aging)(site, params, self._search, self._size)
        if chooses:
            from jobs.sizing.joint import size_jointly

            return size_jointly(site, params, self._workspace, self._size)
        began_s = time.perf_counter()
        try:
            scenario = _Scenario(site, params)
        except SolverError as error:
            return Answer(
                status=Status.FAILED, reason=str(error), solve_seconds=time.perf_counter() - began_s
            )
        outcome = self._outcome(scenario)
        if params.standby_kw or (params.goal == "economic" and lump_price(params) > 0):
            outcome = self._or_nothing(outcome, scenario)
        return answer(outcome, site, params, scenario.bare, began_s)

    def _outcome(self, scenario: _Scenario) -> Outcome:
        params, screening = scenario.params, scenario.screening
        if screening.impossible:
            return Outcome(Status.INFEASIBLE, screening.impossible)
        # An unproved margin is NaN, which compares as false.
        no_trade = screening.best_margin_per_kwh <= wear_per_kwh(params) * (1 + 1e-12)
        if params.goal == "fixed":
            if no_trade and not screening.need:
                return scenario.idle(Status.OPTIMAL, None, params.fixed_capacity_kwh)
            floor_kwh = scenario.floor_kwh
            # A controller's own run says when it fails.
            if params.fixed_capacity_kwh < floor_kwh * (1 - 1e-9) and params.controller == "optimal":
                return Outcome(
                    Status.INFEASIBLE, f"{_too_small(params)}: that takes at least {floor_kwh:.4g} kWh."
                )
        elif no_trade:
            if not scenario.bare.need:
                reason = f"{_NO_TRADE}, and the limits hold without a battery."
                return scenario.idle(Status.UNECONOMIC, reason, 0.0)
            reason = f"{_NO_TRADE}, but {scenario.bare.need}"
            if self._search.above_threshold == "skip":
                return Outcome(Status.SKIPPED, f'{reason}; above_threshold = "skip" leaves it unsolved.')
            return self._searched(scenario, Status.PEAK_ONLY, f"{reason}.")
        return self._searched(scenario, Status.OPTIMAL, None)

    def _or_nothing(self, outcome: Outcome, scenario: _Scenario) -> Outcome:
        """The better of this battery and none, where any battery costs something however small it is."""
        params, stats = scenario.params, scenario.bare.stats
        settled = outcome.status in (Status.UNECONOMIC, Status.FAILED)
        if params.goal == "fixed" or scenario.bare.need or settled:
            return outcome
        nothing = scenario.nothing() or self._outcome(
            _Scenario(scenario.site, params._replace(goal="fixed", fixed_capacity_kwh=0.0))
        )
        gain = outcome.savings - nothing.savings
        if params.goal == "economic":
            gain -= capital_cost(params, stats.horizon_h, outcome.capacity_kwh)
        if outcome.capacity_kwh > 0 and gain > _TIE * stats.typical_cost:
            return outcome
        gap = gain + outcome.gap
        return nothing._replace(
            gap=max(gap, nothing.gap) if gap > 0 and outcome.gap else nothing.gap,
            solver=outcome.solver or nothing.solver,
            solves=outcome.solves + nothing.solves,
        )

    def _searched(self, scenario: _Scenario, status: Status, reason: str | None) -> Outcome:
        site, params, curve, stats = scenario.site, scenario.params, None, scenario.screening.stats
        idle = (
            dispatch_without_battery(with_standby(site, params.standby_kw), params)
            if scenario.screening.idle_holds
            else None
        )
        deadline_s = solver_time_s() + self._search.time_limit_s
        try:
            curve = self.curve(site, params)
            found = curve.answer(lambda link: self._meet_goal(link, scenario, deadline_s), idle)
        except SolverError as error:
            self._workspace.live.clear()
            failure = Outcome(Status.FAILED, str(error))
            return failure._replace(solver=curve.solver, solves=curve.solves) if curve else failure
        solver, solves = curve.solver, curve.solves
        if found is None:
            return Outcome(Status.INFEASIBLE, _why_infeasible(scenario, curve), solver=solver, solves=solves)
        point, dispatch = found
        if point.slope_per_kwh < -_FLAT * stats.typical_per_kwh:
            self._last_slope_per_kwh = point.slope_per_kwh
        savings, metered = scenario.bare.cost_without_battery - point.cost, flows(dispatch, site.step_h)
        figures = point.capacity_kwh, savings, point.discharged_kwh, metered, point.gap
        return Outcome(status, reason, *figures, solver, solves, survival(site, params, dispatch))

    def _meet_goal(self, curve: CostCurve, scenario: _Scenario, deadline_s: float) -> Point | None:
        """The point of the curve that answers the goal; None if the limits cannot be held."""
        params, screening = scenario.params, scenario.screening
        if params.goal == "fixed":
            fixed = curve.at(params.fixed_capacity_kwh)
            return fixed if math.isfinite(fixed.cost) else None
        search, stats, step_kwh = self._search, screening.stats, self._search.capacity_step_kwh
        if search.method == "exact":
            step_kwh = min(step_kwh, 10.0 ** math.floor(math.log10(3 * stats.typical_kw * _EXACT_STEP_H)))
        lattice = Lattice(curve, step_kwh, scenario.floor_kwh, stats.typical_cost, deadline_s)
        if params.goal == "economic":
            point = _cheapest_point(lattice, params, stats.horizon_h, stats.typical_kw * _TYPICAL_STORAGE_H)
        else:  # The last scenario's slope is a first guess: it saves solves and changes no answer.
            baseline = scenario.bare.cost_without_battery
            index = critical(lattice, params, search, baseline, self._last_slope_per_kwh)
            point = None if index is None else lattice.at(index)
        if not (point and point.capacity_kwh == 0 and params.standby_kw):
            return point
        if not scenario.bare.need and point.cost >= scenario.bare.cost_without_battery:
            return point
        # The draw alone takes up a surplus or earns a negative price, but only a battery has it.
        smallest, per_kwh = (
            lattice.at(1),
            capital_per_kwh(params, stats.horizon_h) * (params.goal == "economic"),
        )
        excess = 0.0 if curve.convex else smallest.cost + per_kwh * step_kwh - point.cost + point.gap
        return smallest._replace(gap=max(smallest.gap, excess)) if math.isfinite(smallest.cost) else point


def _cheapest_point(
    lattice: Lattice, params: Parameters, horizon_h: float, typical_kwh: float
) -> Point | None:
    """Of least total cost, leaving out what any battery costs however small it is.

    Capital is the higher of two lines, which meet where the price uses up the rebate. The best point under
    either line is the answer if that line is the higher there. Otherwise a convex total is least where they
    meet, and for any other the two lines bound the gap.
    """

    def total(point: Point) -> float:
        return point.objective + capital_cost(params, horizon_h, point.capacity_kwh)

    def best(paid_share: float) -> Point | None:
        index = cheapest(lattice, capital_per_kwh(params, horizon_h, paid_share), typical_kwh)
        return None if index is None else lattice.at(index)

    if (free_kwh := rebated_kwh(params)) == math.inf:
        return best(0.0)
    if (paid := best(1.0)) is None or paid.capacity_kwh >= free_kwh:
        return paid
    above = lattice.index_from(free_kwh)
    points = [paid, lattice.at(max(above - 1, lattice.first)), lattice.at(above)]
    with suppress(UnboundedError):
        if (free := best(0.0)) and free.capacity_kwh <= free_kwh:
            return free
        points += [free] if free else []
    point = min(points, key=lambda each: (total(each), each.capacity_kwh))
    if lattice.curve.convex:
        return point
    per_kwh = capital_per_kwh(params, horizon_h)
    at_kink = capital_cost(params, horizon_h, free_kwh)
    bound = paid.objective - paid.gap + at_kink - per_kwh * (free_kwh - paid.capacity_kwh)
    return point._replace(gap=max(total(point) - bound, point.gap))


def _why_infeasible(scenario: _Scenario, curve: CostCurve) -> str:
    params, screening = scenario.params, scenario.screening
    fixed = params.goal == "fixed"
    reason = _too_small(params) if fixed else "No battery can hold the limits"
    if params.controller != "optimal":
        reason += f' with controller = "{params.controller}"'
        capacity_kwh = params.fixed_capacity_kwh if fixed else curve.least().capacity_kwh
        if breach := curve.breach(capacity_kwh):
            return f"{reason}: {'' if fixed else f'even with {capacity_kwh:,.0f} kWh, '}{breach}."
    if screening.need:
        return f"{reason}: {screening.need}."
    if params.final_soc > params.min_soc:
        return f"{reason} and end at final_soc = {params.final_soc:g}."
    return f"{reason}."


def _too_small(params: Parameters) -> str:
    return f"A battery of {params.fixed_capacity_kwh:g} kWh cannot hold the limits"
