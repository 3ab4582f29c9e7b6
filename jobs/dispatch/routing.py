"""The one table of methods: which features each takes, and in what order they are tried.

A feature that a method does not list keeps it out. Importing this module loads no solver.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from grids.tariffs.billing import BillTerm
from jobs.dispatch.clock import clock_stopped
from jobs.dispatch.curve import CostCurve, SolverError, UncertifiedError, Workspace
from jobs.dispatch.features import Feature, Features, Goal, clause, features_of
from jobs.model.convexity import binary_steps
from jobs.model.problem import Problem
from jobs.model.site import YEAR_STEPS

KERNEL_REPAYS_STEPS = 8_000
"""In all, over the scenarios that the kernel takes: about what HiGHS solves while Numba loads."""
MANY_PROBLEMS = 2_000
"""From here on the kernel also takes short horizons with fade."""
WEEK_H = 168
"""Up to this horizon, HiGHS takes what needs more than one pass of the kernel, unless it has to branch."""
_FEW_BINARIES = 36
"""HiGHS branches on this many steps in no time. With more, it may never end."""
_BRIEF_NODES = 300
_EXACT_CURVE_STEPS = 200
"""Beyond this many steps, a loss curve is solved to within `max_gap`."""


class Task(NamedTuple):
    """One problem as it is put to the methods."""

    problem: Problem
    goal: Goal
    features: Features
    workspace: Workspace

    @classmethod
    def of(cls, problem: Problem, goal: Goal, workspace: Workspace) -> "Task":
        return cls(problem, goal, features_of(problem, goal), workspace)

    @property
    def branches(self) -> bool:
        """Whether HiGHS would have many binary variables to branch on."""
        each = len(curve[0]) - 1 if (curve := self.problem.connection.curve) else 1
        return Feature.BINARY_STEPS in self.features and each * binary_steps(self.problem) > _FEW_BINARIES


class Method(NamedTuple):
    name: str
    """As under `[search]`, for those that can be asked for there."""
    takes: Features
    curve: Callable[[Task, float], CostCurve]
    """The cost curve of a task that it takes, given the seconds that all its solves may use."""
    suits: Callable[[Task], bool] = lambda task: True
    """Whether `solver = "auto"` should try it on a task that it takes."""

    def refusal(self, task: Task) -> str | None:
        """Why it does not take this task, as a clause; None if it does."""
        others = task.features - self.takes
        first = (feature for feature in (*Feature, *BillTerm) if feature in others)
        return clause(next(first), task.problem) if others else None


def route(task: Task) -> list[Method]:
    """The methods that this task goes to, in order. Raises `SolverError` if there is none.

    A controller solves nothing, so `solver` has no say in it.
    """
    solver = "auto" if Feature.CONTROLLER in task.features else task.workspace.search.solver
    asked = [method for method in METHODS if solver in ("auto", method.name)]
    able = [method for method in asked if task.features <= method.takes]
    if suited := [method for method in able if solver != "auto" or method.suits(task)]:
        return suited
    if not able:
        nearest = min(reversed(asked), key=lambda method: len(task.features - method.takes))
        raise SolverError(f'solver = "{solver}" cannot take this scenario, because {nearest.refusal(task)}.')
    return able


def _controller_curve(task: Task, time_limit_s: float) -> CostCurve:
    with clock_stopped():
        from jobs.dispatch.controllers.curve import ControllerCurve

    return ControllerCurve(task.problem)


def _highs_curve(task: Task, time_limit_s: float, most_nodes: int | None = None) -> CostCurve:
    with clock_stopped():
        from jobs.dispatch.lp.curve import HighsCurve
        from jobs.dispatch.lp.formulation import Formulation

    return HighsCurve(Formulation(task.problem), task.workspace.live, time_limit_s, task.goal, most_nodes)


def _piqp_curve(task: Task, time_limit_s: float) -> CostCurve:
    with clock_stopped():
        from jobs.dispatch.lp.formulation import Formulation
        from jobs.dispatch.lp.piqp_curve import PiqpCurve

    return PiqpCurve(Formulation(task.problem), time_limit_s, task.goal)


def _monthly_curve(task: Task, time_limit_s: float) -> CostCurve:
    with clock_stopped():
        from jobs.dispatch.monthly.curve import MonthlyCurve

    return MonthlyCurve(task.problem, task.workspace.search.max_gap, time_limit_s)


def _kernel_curve(task: Task, time_limit_s: float) -> CostCurve:
    """The simplest of the kernel's solvers that covers the task. See docs/kernel.md."""
    with clock_stopped():
        from jobs.dispatch.kernel.bounded import BoundedCurve
        from jobs.dispatch.kernel.curve import KernelCurve
        from jobs.dispatch.kernel.fade import FadingCurve
        from jobs.dispatch.kernel.interior import InteriorCurve

    problem, search = task.problem, task.workspace.search
    if task.features & _FOR_INTERIOR:
        if Feature.BINARY_STEPS not in task.features:
            return InteriorCurve(problem, time_limit_s)
    elif (static := KernelCurve(problem)).convex:
        return FadingCurve(problem, time_limit_s, static) if Feature.FADE in task.features else static
    elif _takes_one_pass(task):
        return static
    if search.solver == "auto" and not (problem.site.is_long or task.branches):
        raise UncertifiedError("HiGHS solves a horizon this short exactly.")
    return BoundedCurve(problem, time_limit_s, search.max_gap, task.goal)


def _takes_one_pass(task: Task) -> bool:
    """Whether the kernel is exact even on steps that are not convex. Its economic search needs a limit."""
    endless = task.goal.name == "economic" and task.problem.limits.most_charge_kw.max() == math.inf
    intricate = Feature.LOSS_CURVE in task.features and task.problem.site.steps > _EXACT_CURVE_STEPS
    return not (endless or intricate or task.features & {Feature.FADE, *_FOR_INTERIOR})


def _suits_kernel(task: Task) -> bool:
    """Without a loss curve, `monthly` is the better at steps that are not convex under a bill's terms."""
    if Feature.BINARY_STEPS in task.features and task.features & _BILL_TERMS:
        return Feature.LOSS_CURVE in task.features
    iterative = task.features & {Feature.FADE, *_FOR_INTERIOR}
    if task.workspace.many_problems and iterative == {Feature.FADE}:
        iterative = frozenset()
    short = iterative and task.problem.stats.horizon_h <= WEEK_H
    return task.branches or (task.workspace.kernel_repays and not short)


def _suits_brief_highs(task: Task) -> bool:
    """Where the others give only a proved gap, a little branching may find the exact optimum first."""
    exact = task.features <= KERNEL.takes and _takes_one_pass(task)
    return task.branches and not (task.problem.site.is_long or exact or Feature.LOSS_CURVE in task.features)


def _suits_monthly(task: Task) -> bool:
    """It also takes over the steps of a convex bill, where HiGHS cannot branch on them."""
    site = task.problem.site
    beyond_highs = site.steps >= YEAR_STEPS or (site.prices.features and (site.is_long or task.branches))
    return Feature.NONCONVEX_BILL in task.features or bool(
        beyond_highs and Feature.BINARY_STEPS in task.features
    )


_BILL_TERMS: Features = frozenset(
    {
        BillTerm.NET_METERING, BillTerm.MINIMUM, BillTerm.BILLED_DEMAND, BillTerm.FALLING_DEMAND_TIERS,
        BillTerm.SELL_TIERS, BillTerm.ENERGY_TIERS, BillTerm.FALLING_ENERGY_TIERS, BillTerm.TIERS_PER_KW,
        BillTerm.TIERS_BY_PERIOD, BillTerm.BANKED_CREDITS, BillTerm.YEARLY_NETTING, BillTerm.UNEVEN_CAP,
    }
)  # fmt: skip
"""Those that `lp.billing` has rows for, and that the controllers are billed for."""
_FOR_INTERIOR = _BILL_TERMS | {Feature.MONTHLY_CHARGES, Feature.SELF_DISCHARGE, Feature.OTHER_FINAL_SOC}
_EVERY_METHOD: Features = _FOR_INTERIOR | {Feature.FADE, Feature.LIMITS_BY_STEP, Feature.SHARED_INVERTER}
_ANY_BATTERY: Features = _EVERY_METHOD | {Feature.FAST_FADE, Feature.CRITICAL_WITHOUT_REST}
_LINEAR: Features = _ANY_BATTERY | {Feature.FORESIGHT, Feature.CHOSEN_DESIGN}

_BRANCHING: Features = frozenset({Feature.BINARY_STEPS, Feature.BACKUP_FLOOR})

CONTROLLER = Method("controller", _ANY_BATTERY | {Feature.CONTROLLER, Feature.LOSS_CURVE}, _controller_curve)
HIGHS = Method("highs", _LINEAR | _BRANCHING | {Feature.LOSS_CURVE}, _highs_curve)
BRIEF_HIGHS = Method(
    "brief highs",
    HIGHS.takes - {Feature.CHOSEN_DESIGN},
    lambda task, time_limit_s: _highs_curve(task, time_limit_s, _BRIEF_NODES),
    _suits_brief_highs,
)
KERNEL = Method(
    "dp", _EVERY_METHOD | _BRANCHING | {Feature.FORESIGHT, Feature.LOSS_CURVE}, _kernel_curve, _suits_kernel
)
MONTHLY = Method("monthly", _LINEAR | _BRANCHING | {Feature.NONCONVEX_BILL}, _monthly_curve, _suits_monthly)
PIQP = Method("piqp", _LINEAR, _piqp_curve, lambda task: task.problem.site.is_long)
METHODS = (CONTROLLER, BRIEF_HIGHS, KERNEL, MONTHLY, PIQP, HIGHS)
"""In the order in which `solver = "auto"` tries them."""
