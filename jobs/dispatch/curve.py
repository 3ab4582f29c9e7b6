"""All that a search sees of a scenario: the function J from capacity to least operating cost."""

import math
from typing import NamedTuple, Protocol

from jobs.model.battery import Dispatch


class SolverError(Exception):
    """A solve ended without a proven answer. The message becomes the reason of a `failed` row."""


class TimeLimitError(SolverError):
    def __init__(self) -> None:
        super().__init__(
            "The solves did not finish within the time limit. Raise time_limit_s under [search]."
        )


class Point(NamedTuple):
    """J at one capacity."""

    capacity_kwh: float
    cost: float
    """The bill, fixed charges included, plus wear. Infinite where this capacity cannot hold the limits."""
    discharged_kwh: float = math.nan
    """On the battery's side; the least among tied optima."""
    slope_per_kwh: float = math.nan
    """A subgradient of J, where J is convex and the solver knows one."""
    tie_break: float = 0.0
    """The trifle that the solver added to the cost to choose among tied optima."""

    @property
    def level(self) -> float:
        """What the solver minimised, and so what the slope belongs to. Searches compare this."""
        return self.cost + self.tie_break


class CostCurve(Protocol):
    """J for one scenario. It never rises with capacity."""

    solver: str
    solves: int
    convex: bool
    """Whether J is proved convex, which tangents and unimodal searches need."""

    def at(self, capacity_kwh: float) -> Point: ...

    def least(self) -> Point:
        """J*, with some finite capacity that reaches it; an infinite cost if no capacity is feasible."""

    def dispatch(self, capacity_kwh: float) -> Dispatch:
        """An optimal dispatch at a feasible capacity."""


class PricedCurve(CostCurve, Protocol):
    """A curve whose solver can choose the capacity too. The economic search uses that where it is offered."""

    def cheapest(self, capital_per_kwh: float, step_kwh: float) -> Point:
        """A point of low cost plus capital, next to the multiple of `step_kwh` with the lowest."""
