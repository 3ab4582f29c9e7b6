"""Sizes one scenario after another: screens first, then a search on the scenario's cost curve."""

import math
import time
from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import cached_property, partial

from grids.columns import Answer, Status
from grids.parameters import Parameters
from grids.search import Search
from jobs.dispatch.chain import CapacitySearch, Chain
from jobs.dispatch.clock import solver_time_s
from jobs.dispatch.curve import CostCurve, Point, SolverError, UnboundedError, Workspace
from jobs.dispatch.features import ANY_SIZE, Goal
from jobs.dispatch.no_battery import dispatch_without_battery, gross_bill
from jobs.dispatch.routing import Task
from jobs.model.battery import Battery, Dispatch, wear_per_kwh
from jobs.model.design import is_linear_in_design, with_standby
from jobs.model.energy import flows
from jobs.model.finance import capital_cost, capital_per_kwh, lump_price, purchase_factor, rebated_kwh
from jobs.model.outage import idle_survival, survival
from jobs.model.problem import Problem
from jobs.model.site import Site, site_statistics
from jobs.sizing.answers import Outcome, answer, demand_savings
from jobs.sizing.lifetime import size_with_aging
from jobs.sizing.outer import size_by_trials
from jobs.sizing.screens import capacity_floor_kwh, screen
from jobs.sizing.searches import Lattice, cheapest, critical, first_index
from jobs.sizing.sharing import SimulatedOnce, SolvedProblem, SolvedProblems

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
    """Keep one for many scenarios: it holds what they share, and live HiGHS instances."""

    def __init__(self, search: Search, *, kernel_repays: bool = False, many_problems: bool = False) -> None:
        self._search, self._workspace = search, Workspace(search, kernel_repays, many_problems)
        self._last_slope_per_kwh, self._solved = math.nan, SolvedProblems()

    def forget(self) -> None:
        """The next scenario shares nothing with earlier ones."""
        self._solved = SolvedProblems()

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
        if chooses and not is_linear_in_design(site, params):
            return size_by_trials(site, params, self._search, self._size)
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
                if screening.backup and floor_kwh == screening.backup.capacity_kwh:
                    size = f"A battery of {params.fixed_capacity_kwh:g} kWh"
                    return Outcome(Status.INFEASIBLE, f"{size} is too small: {screening.backup.need}.")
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
        """The outcome of the goal on the problem's cost curve, from earlier scenarios where they tell it."""
        solved, question = self._solved.of(scenario.site, scenario.params), _question(scenario)
        solves = 0
        if (outcome := solved.outcomes.get(question)) is None:
            search = _SizeSearch(scenario, solved, self._workspace, self._last_slope_per_kwh)
            outcome, solves = search.outcome(), search.solves
            solved.outcomes[question] = outcome
            if (
                outcome.point
                and outcome.point.slope_per_kwh < -_FLAT * scenario.screening.stats.typical_per_kwh
            ):
                self._last_slope_per_kwh = outcome.point.slope_per_kwh
        if outcome.point is None:
            return outcome._replace(solves=solves)
        return outcome._replace(status=status, reason=reason, solves=solves)


def _question(scenario: _Scenario) -> Hashable:
    """All that a search reads of the goal and the money."""
    params, horizon_h = scenario.params, scenario.screening.stats.horizon_h
    if params.goal == "fixed":
        return params.fixed_capacity_kwh
    if params.goal == "critical":
        return params.goal, params.savings_share
    per_kwh = capital_per_kwh(params, horizon_h)
    if free_kwh := rebated_kwh(params):
        return per_kwh, capital_per_kwh(params, horizon_h, 0.0), free_kwh, lump_price(params)
    return params.goal, per_kwh


class _SizeSearch:
    """Solves what one scenario's goal still needs, within one time limit.

    An economic size has the figures of the scenario that is given that size. They come from a new cost curve
    wherever the search's own solves could have left a trace in them.
    """

    def __init__(
        self, scenario: _Scenario, solved: SolvedProblem, workspace: Workspace, slope_per_kwh: float
    ) -> None:
        self._scenario, self._solved, self._workspace = scenario, solved, workspace
        self._likely_slope_per_kwh, self._stats = slope_per_kwh, scenario.screening.stats
        self._deadline_s = solver_time_s() + workspace.search.time_limit_s
        self._chains: list[Chain] = []
        self._step_kwh = workspace.search.capacity_step_kwh
        if workspace.search.method == "exact":
            finest_kwh = 10.0 ** math.floor(math.log10(3 * self._stats.typical_kw * _EXACT_STEP_H))
            self._step_kwh = min(self._step_kwh, finest_kwh)

    @property
    def solves(self) -> int:
        return sum(chain.solves for chain in self._chains)

    def outcome(self) -> Outcome:
        params = self._scenario.params
        try:
            if params.goal == "fixed":
                return self._at(params.fixed_capacity_kwh)
            return (params.goal == "economic" and self._from_known_points()) or self._by_search()
        except SolverError as error:
            self._workspace.live.clear()
            return Outcome(
                Status.FAILED, str(error), solver=self._chains[-1].solver if self._chains else None
            )

    def _at(self, capacity_kwh: float) -> Outcome:
        """The outcome of a given size."""
        if (outcome := self._solved.outcomes.get(capacity_kwh)) is None or outcome.status == Status.FAILED:

            def given(curve: CostCurve) -> Point | None:
                return point if math.isfinite((point := curve.at(capacity_kwh)).cost) else None

            outcome = self._answer(self._chain(ANY_SIZE), given)
            # Why a size fails is said in the words of the goal, so another goal's reason is not kept.
            if outcome.point:
                self._solved.outcomes[capacity_kwh] = outcome
        return outcome

    def _point_at(self, capacity_kwh: float) -> Point:
        return self._at(capacity_kwh).point or Point(capacity_kwh, math.inf)

    def _from_known_points(self) -> Outcome | None:
        if not self._solved.has_points:
            return None
        scenario, stats, step_kwh = self._scenario, self._stats, self._step_kwh
        per_kwh, first = (
            capital_per_kwh(scenario.params, stats.horizon_h),
            first_index(scenario.floor_kwh, step_kwh),
        )
        capacity_kwh = None
        with suppress(SolverError):  # A search may do without the neighbour that failed.
            capacity_kwh = self._solved.cheapest_kwh(per_kwh, step_kwh, first, stats.typical_cost, self._at)
        if capacity_kwh is None or capacity_kwh < rebated_kwh(scenario.params):
            return None
        return None if self._only_draw_pays(self._point_at(capacity_kwh)) else self._at(capacity_kwh)

    def _by_search(self) -> Outcome:
        chain, solved = self._chain(Goal.of(self._scenario.params)), self._solved
        shares_points = self._scenario.params.goal == "economic" and chain.convex
        if chain.most_solves < math.inf:
            point = chain.run(lambda curve: self._meet_goal(SimulatedOnce(curve, solved.simulated)))
            return self._at(point.capacity_kwh)._replace(gap=point.gap) if point else self._infeasible(chain)
        # Of tied dispatches a new curve gives the one that HiGHS gives, which may solve a short horizon too.
        if chain.warm_starts and (shares_points or not self._scenario.site.is_long):
            point = chain.run(lambda curve: self._meet_goal(curve, self._point_at))
            outcome = self._at(point.capacity_kwh) if point else self._infeasible(chain)
        else:
            outcome = self._answer(chain, self._meet_goal)
            if shares_points and outcome.point and chain.handed_over:
                outcome = self._at(outcome.capacity_kwh)
        if shares_points and outcome.point:
            solved.outcomes.setdefault(outcome.capacity_kwh, outcome)
            solved.add_cheapest(round(outcome.capacity_kwh / self._step_kwh), outcome)
        return outcome

    def _chain(self, goal: Goal) -> Chain:
        task = Task.of(self._problem, goal, self._workspace)
        self._chains.append(Chain(task, self._deadline_s - solver_time_s()))
        return self._chains[-1]

    @cached_property
    def _problem(self) -> Problem:
        return Problem.of(self._scenario.site, self._scenario.params)

    def _answer(self, chain: Chain, search: CapacitySearch) -> Outcome:
        scenario, idle = self._scenario, None
        site, params = scenario.site, scenario.params
        if scenario.screening.idle_holds:
            idle = partial(dispatch_without_battery, with_standby(site, params.standby_kw), params)
        if (found := chain.answer(search, idle)) is None:
            return self._infeasible(chain)
        point, dispatch = found
        savings, metered = scenario.bare.cost_without_battery - point.cost, flows(dispatch, site)
        figures = point.capacity_kwh, savings, point.discharged_kwh, metered, point.gap
        return Outcome(
            Status.OPTIMAL,
            None,
            *figures,
            chain.solver,
            0,
            survival(site, params, dispatch),
            point,
            demand_savings(site, params, dispatch),
        )

    def _infeasible(self, chain: Chain) -> Outcome:
        return Outcome(Status.INFEASIBLE, _why_infeasible(self._scenario, chain), solver=chain.solver)

    def _only_draw_pays(self, point: Point) -> bool:
        """Whether the standby draw takes up a surplus or earns a negative price. Only a battery has it."""
        scenario = self._scenario
        if point.capacity_kwh or not scenario.params.standby_kw:
            return False
        return bool(scenario.bare.need) or point.cost < scenario.bare.cost_without_battery

    def _meet_goal(self, curve: CostCurve, afresh: Callable[[float], Point] | None = None) -> Point | None:
        """The point of the curve that answers the goal; None if the limits cannot be held."""
        scenario, stats, step_kwh = self._scenario, self._stats, self._step_kwh
        params, curve.afresh = scenario.params, afresh
        lattice = Lattice(curve, step_kwh, scenario.floor_kwh, stats.typical_cost, self._deadline_s)
        if params.goal == "economic":
            point = _cheapest_point(lattice, params, stats.horizon_h, stats.typical_kw * _TYPICAL_STORAGE_H)
        else:  # The last scenario's slope is a first guess: it saves solves and changes no answer.
            baseline, search = scenario.bare.cost_without_battery, self._workspace.search
            index = critical(lattice, params, search, baseline, self._likely_slope_per_kwh)
            point = None if index is None else lattice.at(index)
        curve.afresh = None  # That cycle would keep the solver's arrays until a full garbage collection.
        if not (point and self._only_draw_pays(point)):
            return point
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
