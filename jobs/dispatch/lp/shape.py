"""Which variables and constraints a scenario's model has, as opposed to the numbers in them."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from grids.arrays import IntArray

NO_STEPS: IntArray = np.empty(0, dtype=np.int64)


@dataclass(frozen=True, eq=False)
class Shape:
    steps: int
    metered: bool
    """Whether imports, exports and curtailment are variables. The paper's problem needs none of them."""
    demand_steps: tuple[IntArray, ...]
    """The steps of each demand charge."""
    tier_steps: tuple[IntArray, ...]
    battery_switches: IntArray
    """The steps with a binary variable for the battery's direction."""
    meter_switches: IntArray

    @property
    def switched(self) -> bool:
        return len(self.battery_switches) + len(self.meter_switches) > 0

    @property
    def key(self) -> Hashable:
        groups = (*self.demand_steps, *self.tier_steps, self.battery_switches, self.meter_switches)
        return (self.steps, self.metered, len(self.demand_steps), *[steps.tobytes() for steps in groups])

    @classmethod
    def miniature(cls, metered: bool) -> "Shape":
        """One step, which is in one of everything."""
        first = np.zeros(1, dtype=np.int64)
        return cls(1, metered, (first,), (first,), first, first)
