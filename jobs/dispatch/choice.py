"""Which dispatchers a scenario gets, and the chain by which one hands over to the next."""

import time
from collections.abc import Callable, Sequence
from typing import TypeVar

from grids.parameters import Parameters
from jobs.dispatch import kernel, monthly
from jobs.dispatch.controllers import CONTROLLER
from jobs.dispatch.curve import CostCurve, Dispatcher, Point, SolverError, UncertifiedError, Workspace
from jobs.dispatch.lp.convexity import highs_refusal, is_long, piqp_refusal
from jobs.model.battery import Dispatch
from jobs.model.site import Site

KERNEL_REPAYS_STEPS = 8_000
"""In all, over the scenarios that the kernel takes: about what HiGHS solves while Numba loads."""

_Result = TypeVar("_Result")


def _highs_curve(site: Site, params: Parameters, workspace: Workspace, time_limit_s: float) -> CostCurve:
    from jobs.dispatch.lp.curve import HighsCurve
    from jobs.dispatch.lp.problem import Problem

    return HighsCurve(Problem(site, params), workspace.live, time_limit_s)


def _piqp_curve(site: Site, params: Parameters, workspace: Workspace, time_limit_s: float) -> CostCurve:
    from jobs.dispatch.lp.piqp_curve import PiqpCurve
    from jobs.dispatch.lp.problem import Problem

    return PiqpCurve(Problem(site, params), time_limit_s)


KERNEL = Dispatcher("dp", kernel.refusal, kernel.cost_curve, kernel.suits)
PIQP = Dispatcher("piqp", piqp_refusal, _piqp_curve, lambda site, _, __: is_long(site))
HIGHS = Dispatcher("highs", highs_refusal, _highs_curve)
MONTHLY = Dispatcher("monthly", monthly.refusal, monthly.cost_curve)
DISPATCHERS = (KERNEL, MONTHLY, PIQP, HIGHS)
"""In the order in which `solver = "auto"` tries them."""


def dispatchers_for(site: Site, params: Parameters, workspace: Workspace) -> list[Dispatcher]:
    """Those that this scenario goes to, in order. Raises `SolverError` if there is none."""
    if params.controller != "optimal":
        return [CONTROLLER]
    solver = workspace.search.solver
    wanted = [
        d for d in DISPATCHERS if d.name == solver or (solver == "auto" and d.suits(site, params, workspace))
    ]
    if willing := [d for d in wanted if not d.refusal(site, params)]:
        return willing
    reason = wanted[-1].refusal(site, params)
    raise SolverError(f'solver = "{solver}" cannot take this scenario, because {reason}.')


class Chain(CostCurve):
    """The curve of the first dispatcher that can certify its answers.

    Each but the last gets half of the time that is left. One with a convex curve that raises
    `UncertifiedError` is dropped for good; any other is asked again at the next capacity.
    """

    def __init__(
        self, dispatchers: Sequence[Dispatcher], site: Site, params: Parameters, workspace: Workspace
    ) -> None:
        self._dispatchers, self._problem = dispatchers, (site, params, workspace)
        self._left_s = workspace.search.time_limit_s
        self._curves: dict[int, CostCurve] = {}
        self._first, self.solver = 0, dispatchers[0].name
        self.convex, self.falling = self._ask(lambda curve: (curve.convex, curve.falling))

    def run(self, search: Callable[[CostCurve], _Result]) -> _Result:
        """A whole search. Tangents of two solvers do not mix, so on a convex curve it starts afresh."""
        return self._ask(search) if self.convex or len(self._dispatchers) == 1 else search(self)

    def at(self, capacity_kwh: float) -> Point:
        return self._comparable(self._ask(lambda curve: curve.at(capacity_kwh)))

    def least(self) -> Point:
        return self._comparable(self._ask(lambda curve: curve.least()))

    def dispatch(self, capacity_kwh: float) -> Dispatch:
        return self._ask(lambda curve: curve.dispatch(capacity_kwh))

    def cheapest(self, capital_per_kwh: float, step_kwh: float) -> Point | None:
        point = self._ask(lambda curve: curve.cheapest(capital_per_kwh, step_kwh))
        return point and self._comparable(point)

    def smallest_within(self, ceiling: float, step_kwh: float) -> Point | None:
        point = self._ask(lambda curve: curve.smallest_within(ceiling, step_kwh))
        return point and self._comparable(point)

    def lower_bound(self, low_kwh: float, high_kwh: float) -> float:
        return self._ask(lambda curve: curve.lower_bound(low_kwh, high_kwh))

    def breach(self, capacity_kwh: float) -> str | None:
        return self._ask(lambda curve: curve.breach(capacity_kwh))

    def _comparable(self, point: Point) -> Point:
        """Solvers break ties by different penalties, so points that may come from several carry none."""
        return point._replace(tie_break=0.0) if len(self._dispatchers) > 1 else point

    def _ask(self, question: Callable[[CostCurve], _Result]) -> _Result:
        link, last = self._first, len(self._dispatchers) - 1
        while True:
            began_s, curve = time.perf_counter(), self._curves.get(link)
            try:
                if curve is None:
                    share = 1.0 if link == last else 0.5
                    curve = self._dispatchers[link].curve(*self._problem, share * self._left_s)
                    self._curves[link] = curve
                return question(curve)
            except UncertifiedError:
                if link == last:
                    raise
                link += 1
                if curve is None or curve.convex:
                    self._first = link
            finally:
                self._left_s -= time.perf_counter() - began_s
                self.solves = sum(curve.solves for curve in self._curves.values())
                if self._curves:
                    self.solver = self._curves[max(self._curves)].solver
