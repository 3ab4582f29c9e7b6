"""Which solver gives a scenario its cost curve."""

from collections.abc import Callable
from functools import cache, partial
from typing import TypeVar

from grids.parameters import Parameters
from grids.search import Search
from jobs.dispatch.curve import CostCurve, Point, SolverError
from jobs.dispatch.kernel.scope import TooIntricateError, refusal
from jobs.dispatch.lp.curve import HighsCurve
from jobs.dispatch.lp.instances import Instances
from jobs.model.battery import Dispatch
from jobs.model.site import Site

_Result = TypeVar("_Result")


def choose_curve(
    site: Site, params: Parameters, search: Search, instances: Instances, *, kernel_repays: bool
) -> CostCurve:
    highs = partial(HighsCurve, site, params, instances, search.time_limit_s)
    if search.solver == "highs" or (search.solver == "auto" and not kernel_repays):
        return highs()
    if reason := refusal(site, params):
        if search.solver == "dp":
            raise SolverError(f'solver = "dp" cannot take this scenario, because {reason}.')
        return highs()
    from jobs.dispatch.kernel.curve import KernelCurve

    kernel = KernelCurve(site, params)
    return kernel if kernel.convex or search.solver == "dp" else _KernelFirst(kernel, highs)


class _KernelFirst:
    """A curve that is not convex, from the kernel, but from HiGHS at capacities too intricate for it."""

    convex = False

    def __init__(self, kernel: CostCurve, highs: Callable[[], CostCurve]) -> None:
        self._kernel, self._highs = kernel, cache(highs)
        self.solver, self.solves = kernel.solver, 0

    def at(self, capacity_kwh: float) -> Point:
        return self._point(lambda curve: curve.at(capacity_kwh))

    def least(self) -> Point:
        return self._point(lambda curve: curve.least())

    def dispatch(self, capacity_kwh: float) -> Dispatch:
        return self._ask(lambda curve: curve.dispatch(capacity_kwh))

    def _point(self, question: Callable[[CostCurve], Point]) -> Point:
        """Without a tie break, which would set one solver's points apart from the other's."""
        self.solves += 1
        return self._ask(question)._replace(tie_break=0.0)

    def _ask(self, question: Callable[[CostCurve], _Result]) -> _Result:
        try:
            return question(self._kernel)
        except TooIntricateError:
            self.solver = HighsCurve.solver
        return question(self._highs())
