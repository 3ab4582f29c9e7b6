"""A primal-dual interior-point method for any convex scenario, in time linear in the horizon.

It is Mehrotra's predictor-corrector method on the linear programme of `jobs.dispatch.lp.model`, which
`riccati` lays out. An answer is the bill of a dispatch that is checked against every limit, and counts only
if the Lagrangian bound meets it.
"""

import copy
import math
from typing import TYPE_CHECKING

import numpy as np

from grids.arrays import BoolArray, FloatArray
from jobs.dispatch.clock import solver_time_s
from jobs.dispatch.curve import Point, TimeLimitError, UnboundedError, UncertifiedError
from jobs.dispatch.kernel import riccati
from jobs.dispatch.kernel.border import Border
from jobs.dispatch.kernel.certified import AIMED_GAP, ALLOWED_GAP, TIE_BREAK, CertifiedCurve, Probe
from jobs.dispatch.kernel.facets import Facets, beyond_best_kw, facets_of
from jobs.dispatch.kernel.monthly_rows import NO_LIMIT, monthly_rows
from jobs.dispatch.kernel.riccati import CHARGE, CURTAILED, DISCHARGE, IMPORT, STORED, USABLE
from jobs.dispatch.kernel.step_costs import change_range_kwh
from jobs.dispatch.kernel.storage import Backup, Storage, cell_kw, dispatch_of, keep_to_limits
from jobs.model.battery import Dispatch
from jobs.model.convexity import paid_to_rectify
from jobs.model.operation import discharged_kwh, operating_cost, paying_curtailment_kw
from jobs.model.problem import Problem

if TYPE_CHECKING:
    from jobs.dispatch.lp.billing import MonthlyTerms

_TO_BOUNDARY = 0.8, 0.995
"""The share of the way to the nearest bound that a very short step goes, and that a full one does."""
MAX_ITERATIONS = 600
_WARM_ITERATIONS = 30
_REFINEMENTS = 2
_NEARLY_SOLVED = 1e-6
"""Of a typical bill."""
_TOLERANCE = 1e-9
"""Feasibility tolerance, as a share of the largest net energy of a step."""


class StagedProgramme:
    """The linear programme of one scenario, in typical energies of one step and typical prices.

    A step that sells above its buy price has one price for both directions: the buy price if it `imports`.
    `terms` stand in for the bill's own. A `limited` programme states the bounds of the meter and of
    curtailment even where a convex bill would not need them. With a loss curve, `facets` say which part of it
    each step runs on.
    """

    def __init__(
        self, problem: Problem, imports: BoolArray | bool = True, terms: "MonthlyTerms | None" = None,
        *, limited: bool = False, facets: Facets | None = None,
    ) -> None:  # fmt: skip
        site, stats, limits, connection = problem.site, problem.stats, problem.limits, problem.connection
        self._problem, prices = problem, site.prices
        self.steps, self.storage = site.steps, Storage.of(problem)
        self.unit_kwh, self.unit_per_kwh = stats.typical_kw * site.step_h, stats.typical_per_kwh
        self.battery = (
            *self.storage,
            1 / connection.charge_efficiency,
            float(connection.discharge_efficiency),
        )
        net_kw, zero_kw = limits.net_kw, np.zeros(site.steps)
        facets, self.backup = facets or facets_of(problem), Backup.of(problem)
        bounds_kw = [limits.least_charge_kw, limits.least_discharge_kw]
        bounds_kw += [-limits.most_charge_kw, -limits.most_discharge_kw, *[zero_kw] * 3]
        bounds_kw += [limits.least_import_kw, net_kw]
        exchange_kw, units = (
            (limits.import_limit_kw, limits.export_limit_kw),
            (stats.typical_kw, self.unit_per_kwh),
        )
        if prices.features and not terms:
            from jobs.dispatch.lp.billing import monthly_terms

            terms = monthly_terms(prices, site.step_h, bool(problem.most_exchange_kw()[1].any()), *units)
        if limited := limited or bool(terms and stats.sells_above_buy):
            exchange_kw = problem.most_exchange_kw()
        if limited or stats.lowest_per_kwh < 0 or limits.limits_exports or connection.curve or problem.backup:
            bounds_kw += [
                zero_kw,
                -facets.most_kw,
                -exchange_kw[0],
                -net_kw - exchange_kw[1],
                *facets.at_zero_kw,
            ]
        if problem.backup:
            bounds_kw.append(np.where(self.backup.kwh > 0, self.backup.kwh / site.step_h, -np.inf))
        self.months = months = monthly_rows(prices, terms, net_kw, site.step_h, *units)
        self.border, self.kinds = Border(months, site.steps), len(bounds_kw)
        self.bound = np.maximum(
            np.append(np.concatenate(bounds_kw) / stats.typical_kw, months.bound), -NO_LIMIT
        )
        self.unit_cost = self.unit_kwh * self.unit_per_kwh
        self.layout = (
            self.battery,
            self.kinds,
            (facets.slope, self.backup.share),
            months.columns,
            months.terms,
        )
        self._price_steps(imports)
        self.deadline_s = math.inf
        """After this, no iteration starts. One solve of a very long horizon can take minutes."""
        self.changes_kwh = change_range_kwh(problem)
        """The lowest and the highest of each step, whatever the capacity."""
        self.tolerance_kwh = _TOLERANCE * max(site.step_h * max(stats.peak_kw, stats.surplus_kw), 1.0)

    def _price_steps(self, imports: BoolArray | bool) -> None:
        problem = self._problem
        site, connection, stats = problem.site, problem.connection, problem.stats
        buy_per_kwh, sell_per_kwh = site.prices.buy_per_kwh, site.prices.sell_per_kwh
        if stats.sells_above_buy:
            import_kw, export_kw = problem.most_exchange_kw()
            one_per_kwh = np.where((export_kw == 0) | ((import_kw > 0) & imports), buy_per_kwh, sell_per_kwh)
            buy_per_kwh, sell_per_kwh = np.where(
                sell_per_kwh > buy_per_kwh, one_per_kwh, [buy_per_kwh, sell_per_kwh]
            )
        sell, self.cost = sell_per_kwh / self.unit_per_kwh, np.zeros((6, self.steps + 1))
        wear = problem.battery.wear_per_kwh / self.unit_per_kwh + TIE_BREAK
        self.cost[CHARGE, :-1] = sell / connection.charge_efficiency
        self.cost[DISCHARGE, :-1] = wear - sell * connection.discharge_efficiency
        self.cost[IMPORT, :-1] = buy_per_kwh / self.unit_per_kwh - sell
        self.cost[CURTAILED, :-1] = sell * (self.kinds > riccati.MIN_CURTAILED)
        self.fixed_cost = site.prices.fixed_cost / self.unit_cost + self.months.constant
        self.fixed_cost += float((sell * problem.limits.net_kw).sum()) / stats.typical_kw

    def dispatch(self, capacity_kwh: float, iterate: "Iterate") -> Dispatch | None:
        """What runs both ways is netted out. None if the rest cannot be kept to the limits."""
        problem, refill = self._problem, self.storage.refill
        flows_kwh = iterate.x[:STORED, :-1] * self.unit_kwh
        changes_kwh = flows_kwh[CHARGE] - refill * flows_kwh[DISCHARGE]
        violation_kwh = keep_to_limits(
            self.storage[:], *self.backup, capacity_kwh, *self.changes_kwh, changes_kwh
        )
        if not (violation_kwh <= self.tolerance_kwh and np.isfinite(changes_kwh).all()):
            return None
        wasted_kw = flows_kwh[CURTAILED] / problem.site.step_h
        if problem.connection.curve:  # That includes the converter's loss beyond its best efficiency.
            wasted_kw -= beyond_best_kw(problem.connection, cell_kw(problem, changes_kwh))
        curtailed_kw = paying_curtailment_kw(problem, wasted_kw)
        return dispatch_of(problem, capacity_kwh, changes_kwh, curtailed_kw)


class Iterate:
    """A point on the way to the optimum. Its capacity is free, at a price, or is steered to a given one.

    `level` holds the columns of the monthly rows. An equation has no slack, and a dual of either sign.
    """

    def __init__(self, programme: StagedProgramme, capacity: float) -> None:
        self._programme, self._work = programme, _Work(programme)
        steps, storage, months, rows = (
            programme.steps,
            programme.storage,
            programme.months,
            len(programme.bound),
        )
        self._inequalities = count = rows - months.equations
        self._own = slice(rows - (months.unknowns - months.columns), None)
        self.x = np.zeros((6, steps + 1))
        self.x[USABLE], kept = capacity, storage.retention ** np.arange(steps + 1)
        self.x[STORED] = capacity * (storage.start * kept + storage.floor * (1 - kept))
        self.x[IMPORT, :-1] = np.maximum(programme.bound[riccati.MIN_EXPORT * steps :][:steps], 0.0) + 1
        self.level = months.start(self.x[IMPORT])
        self.residual = np.empty(rows)
        riccati.row_values(*programme.layout, self.x, self.level, self.residual)
        self.residual -= programme.bound
        self.slack = np.maximum(np.abs(self.residual), 1.0)
        self.dual = np.maximum(1 / self.slack, np.pad(months.least_duals, (rows - months.unknowns, 0)))
        self.slack[count:] = self.dual[count:] = 0.0
        self.residual -= self.slack
        self._damping = riccati.DUAL_DAMPING
        self.complementarity = float((self.slack * self.dual).sum())

    @property
    def capacity(self) -> float:
        return float(self.x[USABLE, 0])

    @property
    def objective(self) -> float:
        programme = self._programme
        return programme.fixed_cost + np.vdot(programme.cost, self.x) + programme.months.cost @ self.level

    def copy(self) -> "Iterate":
        other = copy.copy(self)
        for name in ("x", "level", "slack", "dual", "residual"):
            setattr(other, name, getattr(self, name).copy())
        return other

    def advance(self, capacity: float, capital: float = 0.0) -> None:
        """One iteration. A capacity of NaN is the method's to choose, at a price of `capital`."""
        if solver_time_s() > self._programme.deadline_s:
            raise TimeLimitError
        programme, work, count, border = (
            self._programme,
            self._work,
            self._inequalities,
            self._programme.border,
        )
        point, change = (self.slack, self.dual, self.residual), capacity - self.capacity
        riccati.weigh(count, self._damping, *point, work.weight, work.target)
        curvature = riccati.factorise(
            *programme.layout, border.schedule[:], work.weight, *work.factors, work.blocks, work.front
        )
        border.factorise(curvature, work.factors[-1], work.blocks, fixed=not math.isnan(capacity))
        primal, dual, sums = self._direction(change, capital, final=False)
        predicted = self.complementarity + primal * sums[0] + dual * sums[1] + primal * dual * sums[2]
        centre = min(max(predicted / self.complementarity, 0.0), 1.0) ** 5 * self.complementarity / count
        riccati.correct(self.dual[:count], work.weight, work.slack, work.dual, centre, work.target)
        primal, dual, _ = self._direction(change, capital, final=True)
        self.complementarity, infeasibility = riccati.move(
            *point, work.slack, work.dual, primal, dual, self._damping
        )
        # Near a kink of the cost curve a dual has far to go, and damping would let the gap close before.
        if self.complementarity < min(infeasibility, _NEARLY_SOLVED * programme.steps):
            self._damping = max(self._damping / 10, riccati.DUAL_DAMPING / 1000)
        self.residual[self._own] += primal * work.error
        work.x *= primal
        self.x += work.x
        self.level += primal * work.level[: len(self.level)]

    def _direction(self, change: float, capital: float, *, final: bool) -> tuple[float, float, list[float]]:
        """Find the Newton direction. Returns the step lengths, and the sums that predict complementarity.

        For each of the bill's own rows the system gives the fall of its dual, and from that its `a . x`. A
        sum over many steps gathers their rounding: refinement removes most, and the residual keeps the rest.
        """
        programme, work, own, count = self._programme, self._work, self._own, self._inequalities
        rows, costs = (
            slice(programme.months.columns, programme.months.unknowns),
            (programme.cost, programme.months.cost),
        )
        riccati.gradient(*programme.layout, *costs, work.target, self.dual[own], work.x, work.level)
        work.level[rows] = pull = (self.dual[own] - work.target[own]) / work.weight[own]
        work.level[rows.stop :] = 0.0
        self._solve(work.x, work.level, change, capital)
        negligible = 1e-6 * self.complementarity + 100 * AIMED_GAP
        for refinements_left in range(_REFINEMENTS * final, -1, -1):
            riccati.row_values(*programme.layout, work.x, work.level, work.slack)
            work.error = work.slack[own] - (work.level[rows] / work.weight[own] - pull)
            if not (refinements_left and np.abs(work.error).max(initial=0.0) > negligible):
                break
            x, level = np.zeros_like(work.x), np.zeros_like(work.level)
            level[rows] = work.error
            self._solve(x, level, 0.0 * change, 0.0)
            work.x += x
            work.level += level
        work.slack[own] -= work.error
        work.slack[count:], work.dual[own] = 0.0, -work.level[rows]
        primal, dual, *sums = riccati.step_lengths(
            self._damping,
            self.slack[:count],
            self.dual,
            self.residual,
            work.weight,
            work.target,
            work.slack,
            work.dual,
        )
        short, full = _TO_BOUNDARY if final else (1.0, 1.0)
        damping = short + (full - short) / max(primal, dual, 1.0)
        return damping / max(primal, damping), damping / max(dual, damping), sums

    def _solve(self, x: FloatArray, level: FloatArray, change: float, capital: float) -> None:
        """Turn a gradient into the direction, in place. The capacity's `change` is NaN if it is free."""
        programme, work = self._programme, self._work
        system = (programme.battery, programme.border.schedule[:], *work.factors, x, level, work.live)
        slope = riccati.sweep_back(*system)
        riccati.sweep_forward(*system, programme.border.solve(level, slope + capital, change))

    def lower_bound(self) -> tuple[float, float]:
        """A line that the least cost stays above at every capacity, as its value at 0 and its slope.

        It is the Lagrangian at the present duals. What they leave of a variable's cost is charged in the
        worst case, at a bound that some optimum keeps to.
        """
        programme, (reduced, levels) = self._programme, self._reduced_costs()
        slope = riccati.eliminate_states(programme.battery, reduced)
        bound = programme.bound[: programme.kinds * programme.steps].reshape(programme.kinds, -1)
        curtailable = -bound[riccati.MAX_CURTAILED] if programme.kinds > riccati.MAX_CURTAILED else 0.0
        most_load = np.maximum(bound[riccati.MIN_EXPORT] + curtailable, 0.0)
        rate, draw = programme.storage.rate, programme.battery[-2]
        short, short_levels = np.minimum(reduced[:STORED, :-1], 0.0), float(levels @ programme.months.reach)
        value = programme.fixed_cost + float((programme.bound * self.dual).sum())
        value += short_levels * most_load.max() + levels @ np.abs(self.level)
        value += (short[IMPORT] * most_load + short[CURTAILED] * curtailable).sum()
        slope += rate * (short[:IMPORT].sum() + draw * (short[IMPORT].sum() + short_levels))
        return float(value), float(slope)

    def meter_prices(self) -> tuple[FloatArray, FloatArray, float]:
        """What the monthly rows add to the cost of each step's import and export, and a constant.

        Under these step prices no dispatch costs more than its bill, and an optimal one costs as much.
        """
        programme, months, steps = self._programme, self._programme.months, self._programme.steps
        dual, members = self.dual[programme.kinds * steps :], months.first[months.columns]
        fall = -dual[members + months.owner]
        per_import = np.append(dual[:members], (fall * months.per_import)[members:])
        on_import = np.bincount(months.step, per_import, steps)
        on_export = np.bincount(months.step, fall * months.per_export, steps)
        net = programme.bound[riccati.MIN_EXPORT * steps :][:steps]
        reach = months.reach * (np.abs(net).max() + self.capacity) + np.abs(self.level)
        constant = (
            months.constant + (months.bound * dual).sum() + on_export @ net + self._reduced_costs()[1] @ reach
        )
        return on_import.astype(float), on_export.astype(float), float(constant)

    def _reduced_costs(self) -> tuple[FloatArray, FloatArray]:
        """Of the steps' variables; and for each monthly column, by how much a move can lower the cost."""
        programme, months = self._programme, self._programme.months
        reduced, levels = self._work.x, self._work.level[: months.columns]
        duals = self.dual, self.dual[self._own]
        riccati.gradient(*programme.layout, programme.cost, months.cost, *duals, reduced, levels)
        return reduced, np.where(months.is_bounded, np.minimum(levels, 0.0), -np.abs(levels))


class _Work:
    """Arrays that an iterate and its copies share. `x`, `level`, `slack` and `dual` hold a direction."""

    def __init__(self, programme: StagedProgramme) -> None:
        steps, slots, schedule = programme.steps, programme.border.slots, programme.border.schedule
        self.weight, self.target, self.slack, self.dual = np.empty((4, len(programme.bound)))
        self.x, self.level, self.error = (
            np.empty((6, steps + 1)),
            np.empty(programme.border.size),
            np.empty(0),
        )
        pivots, diagonal = np.empty((len(schedule.local), slots + 2)), np.zeros(programme.months.unknowns + 1)
        self.factors = np.empty((steps, 12)), np.empty((steps, slots, 4)), pivots, diagonal
        self.blocks = np.zeros((*schedule.held.shape, schedule.held.shape[1] + 2))
        self.live, self.front = np.empty(slots), np.empty((slots, slots + 2))


def cheapest_capacity(
    programme: StagedProgramme, start_kwh: float, capital_per_kwh: float, step_kwh: float
) -> tuple[float, Iterate | None]:
    """Solve with the capacity as a variable, until that is known to a fraction of the step.

    Also gives an iterate from which capacities near that one take few iterations.
    """
    iterate = Iterate(programme, start_kwh / programme.unit_kwh)
    step, capital = step_kwh / programme.unit_kwh, capital_per_kwh / programme.unit_per_kwh
    finest = ALLOWED_GAP * programme.steps
    step_cost, warm = max(step * capital, 1e3 * finest), None
    for _ in range(MAX_ITERATIONS):
        before = iterate.capacity
        iterate.advance(math.nan, capital)
        if not math.isfinite(gap := iterate.complementarity):
            return 0.0, None
        if min(iterate.capacity, -iterate.objective - capital * iterate.capacity) > 1e-3 * NO_LIMIT:
            raise UnboundedError
        if 0.1 * step_cost < gap < 100 * step_cost or (gap < step_cost and not warm):
            warm = iterate.copy()
        if gap < finest or (gap < 0.02 * step_cost and abs(iterate.capacity - before) < step):
            return iterate.capacity * programme.unit_kwh, warm
    raise UncertifiedError("The interior-point method found no cheapest capacity.")


class InteriorCurve(CertifiedCurve):
    solver = "ipm"

    def __init__(self, problem: Problem, time_limit_s: float) -> None:
        self._programme = programme = StagedProgramme(problem)
        super().__init__(problem, time_limit_s, *programme.changes_kwh, programme.tolerance_kwh / 10)
        self._warm: Iterate | None = None

    def least(self) -> Point:
        """Solve ever larger batteries, until the tangent is flat."""
        if not self._storage.rests:
            raise UncertifiedError(
                "The kernel finds the best savings only of a battery that rests at final_soc."
            )
        if self.first_feasible(self._typical_kwh) is None:
            return Point(math.inf, math.inf)
        capacity_kwh = 10 * self._typical_kwh
        for _ in range(4):
            point = self.at(capacity_kwh := 20 * capacity_kwh)
            # A tangent's fall from 0 to here is itself known only to within the solve's gap.
            fall = 10 * (-capacity_kwh * point.slope_per_kwh - point.gap)
            if self._gap_share(point.objective + max(fall, 0.0), point.objective) <= ALLOWED_GAP:
                dispatch = self.dispatch(capacity_kwh)
                gain_kw = dispatch.charge_kw - self._storage.refill * dispatch.discharge_kw
                return self._least(point.cost, self._problem.site.step_h * gain_kw)
        raise UncertifiedError("The interior-point method found no capacity beyond which the cost stays.")

    def likely_cheapest_kwh(self, capital_per_kwh: float, step_kwh: float, least_kwh: float) -> float:
        self.solves += 1
        start_kwh = max(2 * self._typical_kwh, least_kwh)
        self._programme.deadline_s = deadline_s = solver_time_s() + self._left_s
        capacity_kwh, self._warm = cheapest_capacity(self._programme, start_kwh, capital_per_kwh, step_kwh)
        self._left_s = deadline_s - solver_time_s()
        return capacity_kwh

    def solve(self, capacity_kwh: float, cutoff: float) -> Probe:
        if len(paid_to_rectify(self._problem)):
            raise UncertifiedError(
                "The interior-point method leaves out what a shared inverter earns by its losses."
            )
        self._programme.deadline_s = solver_time_s() + self._left_s
        capacity, warm, probe = capacity_kwh / self._programme.unit_kwh, self._warm, None
        if warm and abs(capacity - warm.capacity) < 0.1 * capacity:
            probe = self._iterate(warm.copy(), capacity_kwh, cutoff, _WARM_ITERATIONS)
        probe = probe or self._iterate(
            Iterate(self._programme, capacity), capacity_kwh, cutoff, MAX_ITERATIONS
        )
        if not probe:
            raise UncertifiedError("The bounds of the interior-point method did not meet.")
        return probe

    def _iterate(self, iterate: Iterate, capacity_kwh: float, cutoff: float, iterations: int) -> Probe | None:
        programme, best, least_gap = self._programme, None, ALLOWED_GAP
        capacity = capacity_kwh / programme.unit_kwh
        for _ in range(iterations):
            iterate.advance(capacity)
            objective, duality_gap = (
                programme.unit_cost * iterate.objective,
                programme.unit_cost * iterate.complementarity,
            )
            share = self._gap_share(objective + duality_gap, objective)
            if share <= 10 * AIMED_GAP or duality_gap < 0.1 * (objective - cutoff):
                value, slope = iterate.lower_bound()
                probe = Probe(
                    programme.unit_cost * (value + slope * capacity), programme.unit_per_kwh * slope
                )
                if probe.lower >= cutoff:
                    return probe
                if share <= 10 * AIMED_GAP:
                    probe, gap = self._certify(capacity_kwh, iterate, probe)
                    best, least_gap = (probe, gap) if gap <= least_gap else (best, least_gap)
            if least_gap <= 10 * AIMED_GAP or not share > 1e-9 * AIMED_GAP:
                break
        return best

    def _certify(self, capacity_kwh: float, iterate: Iterate, bound: Probe) -> tuple[Probe, float]:
        """The point of this iterate, and its relative gap; that is infinite if it passes a limit."""
        if not (dispatch := self._programme.dispatch(capacity_kwh, iterate)):
            return bound, math.inf
        cost, discharged = operating_cost(self._problem, dispatch), discharged_kwh(self._problem, dispatch)
        gap = self._gap_share(cost + self._tie_per_kwh * discharged, bound.lower)
        return self._closed(capacity_kwh, cost, discharged, bound, lambda: dispatch), gap
