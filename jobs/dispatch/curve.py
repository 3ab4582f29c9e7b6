"""The cost curve J, from capacity to operating cost, that every method gives."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from grids.search import Search
from jobs.model.battery import Dispatch


class SolverError(Exception):
    """A solve ended without a proved answer. The message becomes the reason of a `failed` row."""


class UncertifiedError(SolverError):
    """This method cannot prove an answer, but the next one may."""


class TimeLimitError(UncertifiedError):
    def __init__(self) -> None:
        super().__init__(
            "The solves did not finish within the time limit. Raise time_limit_s under [search]."
        )


class UnboundedError(SolverError):
    def __init__(self) -> None:
        super().__init__(
            "Every larger battery earns more, because nothing limits its trade with the grid. "
            "Set import_limit_kw and export_limit_kw, or inverter_kw, or battery_export = false."
        )


class Point(NamedTuple):
    """J at one capacity."""

    capacity_kwh: float
    cost: float
    """The bill, fixed charges included, plus wear. Infinite where this capacity cannot hold the limits."""
    discharged_kwh: float = math.nan
    """At the cells; the least among tied optima."""
    slope_per_kwh: float = math.nan
    """A subgradient of `objective`, where J is convex and the solver knows one."""
    tie_break: float = 0.0
    """Tie-breaking penalty included in the solver's objective, in currency."""
    gap: float = 0.0
    """Proved bound on how far `cost` lies above the optimum, in currency; 0 when exact."""
    tangent_slack: float = 0.0
    """J may lie this far below the line with `slope_per_kwh`."""
    final: bool = False
    """Whether its curve is known only to within a gap, so that no search can improve on it."""

    @property
    def objective(self) -> float:
        """What the solver minimised, which is what searches compare."""
        return self.cost + self.tie_break


class CostCurve(ABC):
    """J for one scenario. Searches assume only what `convex` and `falling` declare."""

    solver: str
    solves = 0
    falling = False
    """Whether J is proved never to rise with capacity."""
    convex = False
    """Whether J is proved convex. Tangents need this, and bisection this or `falling`."""
    most_solves = math.inf
    """About how many capacities a search may try, on a curve with no shape and no bound to rule any out."""

    warm_starts = False
    """Whether the last digits of a point depend on what this curve has solved before."""
    afresh: Callable[[float], Point] | None = None
    """Gives the point of a new curve. With warm starts, `cheapest` asks it for the likely answer."""

    @abstractmethod
    def at(self, capacity_kwh: float) -> Point: ...

    @abstractmethod
    def least(self) -> Point:
        """A point beyond which no capacity costs less. Where J is falling or convex, its cost is J*."""

    @abstractmethod
    def dispatch(self, capacity_kwh: float) -> Dispatch:
        """The dispatch whose cost `at` gives, at a feasible capacity."""

    def cheapest(self, capital_per_kwh: float, step_kwh: float) -> Point | None:
        """A point next to the multiple of `step_kwh` with the least cost plus capital.

        None if the solver cannot choose the capacity, which leaves that to the search. The search checks
        the point against its neighbours, unless it is `final`.
        """
        return None

    def smallest_within(self, ceiling: float, step_kwh: float) -> Point | None:
        """As `cheapest`, for the least capacity whose objective is below the ceiling."""
        return None

    def lower_bound(self, low_kwh: float, high_kwh: float) -> float:
        """A cost that J stays above on this range. It spares solves where J is not falling."""
        return -math.inf

    def breach(self, capacity_kwh: float) -> str | None:
        """When and by how much this capacity first fails a limit, as a clause; None if that is not known."""
        return None


@dataclass
class Workspace:
    """What the methods of one worker share from scenario to scenario."""

    search: Search
    kernel_repays: bool = False
    """Whether there is enough work to repay loading the compiled kernel."""
    many_problems: bool = False
    """Whether it repays that even on short horizons with fade, where it gains only a millisecond on each."""
    live: dict[Hashable, Any] = field(default_factory=dict)
    """Solver instances by the shape of their model, least recently used first."""


def lattice_kwh(index: int, step_kwh: float) -> float:
    """A multiple of the step, without the stray digit of a binary product: 0.07, not 0.07000000000000001."""
    return float(f"{index * step_kwh:.15g}")
