"""What a capacity allows the store to do, and whether that is enough to keep to the site's limits."""

from typing import NamedTuple

import numpy as np

from grids.arrays import FloatArray
from grids.parameters import Parameters
from jobs.dispatch.kernel.compiling import compiled
from jobs.dispatch.kernel.steps import Steps


class Room(NamedTuple):
    """Stored energy is counted from its level at the start, which is also the least at the end."""

    floor_kwh: float
    ceiling_kwh: float
    step_kwh: float
    """The largest change in one step, either way."""

    @classmethod
    def per_kwh(cls, params: Parameters, step_h: float) -> "Room":
        """The room of each kWh of capacity."""
        floor, ceiling = (
            float(params.min_soc - params.initial_soc),
            float(params.max_soc - params.initial_soc),
        )
        return cls(floor, ceiling, min(step_h / params.charge_time_h, ceiling - floor))

    def times(self, capacity_kwh: float, reach_kwh: float) -> "Room":
        """The room of a capacity, with no limit further out than `reach_kwh`."""
        floor, ceiling, step = (share and share * capacity_kwh for share in self)
        return Room(max(floor, -reach_kwh), min(ceiling, reach_kwh), min(step, reach_kwh))

    @classmethod
    def used_by(cls, changes_kwh: FloatArray) -> "Room":
        stored_kwh = np.cumsum(changes_kwh)
        floor, ceiling = float(stored_kwh.min(initial=0)), float(stored_kwh.max(initial=0))
        return cls(floor, ceiling, float(np.abs(changes_kwh).max()))


def feasible(steps: Steps, room: Room) -> bool:
    if steps.forced_kwh > room.step_kwh + steps.slack_kwh or steps.forced_kwh == np.inf:
        return False
    lowest_kwh, highest_kwh = steps.pieces[:2]
    return not steps.forced_kwh or _stays_inside(lowest_kwh, highest_kwh, *room, steps.slack_kwh)


@compiled
def _stays_inside(
    lowest: FloatArray, highest: FloatArray, floor: float, ceiling: float, most: float, slack: float
) -> bool:
    """Follow the emptiest and the fullest that the store can be."""
    bottom = top = 0.0
    for k in range(len(lowest)):
        bottom = max(bottom + max(lowest[k], -most), floor)
        top = min(top + min(highest[k], most), ceiling)
        if top < floor - slack or bottom > ceiling + slack:
            return False
    return top >= -slack
