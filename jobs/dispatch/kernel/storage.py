"""The battery's two states: their equations, their limits, and the dispatch that a series of changes is."""

from typing import NamedTuple

import numpy as np

from grids.arrays import FloatArray
from jobs.dispatch.kernel.compiling import compiled
from jobs.model.battery import Dispatch
from jobs.model.operation import operate
from jobs.model.problem import Problem

MARGIN = 1e-9
"""The share by which a size that a dispatch used is widened, to cover its rounding."""


class Backup(NamedTuple):
    """What outages ask of the states of `Storage`: after step k, s >= kwh[k] + share U. Empty if nothing."""

    kwh: FloatArray
    share: float

    @classmethod
    def of(cls, problem: Problem) -> "Backup":
        if (floor := problem.backup) is None:
            return cls(np.empty(0), 0.0)
        return cls(floor.stored_kwh[1:].copy(), float(floor.min_soc - problem.battery.final_soc))


class Storage(NamedTuple):
    """The state equations, in the usable capacity U and the stored energy s = E - `final_soc` U.

        s' = retention s + (1 - retention) floor U + change      change = charge - refill discharge
        U' = U - fade discharge

    Counted so, the end condition is s >= 0 and every other limit widens with U. Compiled functions take it
    as a plain tuple, `storage[:]`.
    """

    floor: float
    """The least s, as a share of U. `ceiling`, `rate` and `start` are such shares too."""
    ceiling: float
    rate: float
    """The most that one step charges or discharges."""
    start: float
    final_soc: float
    retention: float
    fade: float
    refill: float

    @classmethod
    def of(cls, problem: Problem) -> "Storage":
        battery, final = problem.battery, problem.battery.final_soc
        rate = min(problem.site.step_h / battery.charge_time_h, 1.0)
        shares = battery.min_soc - final, battery.max_soc - final, rate, battery.initial_soc - final
        return cls._make(
            map(float, (*shares, final, battery.retention, battery.fade_rate, battery.refill_ratio))
        )

    @property
    def rests(self) -> bool:
        """Whether an idle battery stays at `final_soc` throughout, so that spare capacity changes nothing."""
        return not self.start and (self.retention == 1 or not self.floor)

    def states_kwh(self, capacity_kwh: float, changes_kwh: FloatArray) -> tuple[FloatArray, FloatArray]:
        """s and U at each step edge."""
        stored_kwh, usable_kwh = np.empty((2, len(changes_kwh) + 1))
        _follow(self[:], float(capacity_kwh), changes_kwh, stored_kwh, usable_kwh)
        return stored_kwh, usable_kwh

    def discharged_kwh(self, changes_kwh: FloatArray) -> float:
        return float(np.maximum(-changes_kwh, 0).sum()) / self.refill

    def needed_kwh(self, changes_kwh: FloatArray, problem: Problem) -> float:
        """The least capacity with room for these changes, if the battery `rests`."""
        stored_kwh, usable_kwh = self.states_kwh(0.0, changes_kwh)
        needed_kwh = np.maximum(changes_kwh, changes_kwh / -self.refill) / self.rate - usable_kwh[:-1]
        walls_kwh = [(stored_kwh / share - usable_kwh).max() for share in (self.floor, self.ceiling) if share]
        if (backup := Backup.of(problem)).share:
            walls_kwh.append(((stored_kwh[1:] - backup.kwh) / backup.share - usable_kwh[1:]).max())
        return float(max(problem.least_capacity_kwh, needed_kwh.max(), *walls_kwh)) * (1 + MARGIN)


def cell_kw(problem: Problem, changes_kwh: FloatArray) -> FloatArray:
    """The power into the cells that makes these changes."""
    step_h = problem.site.step_h
    return changes_kwh / np.where(changes_kwh > 0, step_h, step_h * problem.battery.refill_ratio)


def dispatch_of(
    problem: Problem, capacity_kwh: float, changes_kwh: FloatArray, curtailed_kw: FloatArray | None = None
) -> Dispatch:
    return operate(problem, capacity_kwh, cell_kw(problem, changes_kwh), curtailed_kw)


@compiled
def _follow(
    storage: tuple[float, ...], capacity: float, changes: FloatArray, stored: FloatArray, usable: FloatArray
) -> None:
    floor, _, _, start, _, retention, fade, refill = storage
    s, u = stored[0], usable[0] = start * capacity, capacity
    for k in range(len(changes)):
        stored[k + 1] = s = retention * s + (changes[k] + (1 - retention) * floor * u)
        usable[k + 1] = u = u + fade / refill * min(changes[k], 0.0)


@compiled
def keep_to_limits(
    storage: tuple[float, ...],
    backup: FloatArray,
    share: float,
    capacity: float,
    lowest: FloatArray,
    highest: FloatArray,
    changes: FloatArray,
) -> float:
    """Cut the changes back to the battery's limits, as far as `lowest` and `highest` allow.

    Returns the most by which they still pass one.
    """
    floor, ceiling, rate, start, _, retention, fade, refill = storage
    stored, usable, loss, violation = start * capacity, capacity, fade / refill, 0.0
    for k in range(len(changes)):
        stored, least = retention * stored + (1 - retention) * floor * usable, floor * (k < len(changes) - 1)
        low, high = least * usable - stored, ceiling * usable - stored
        low = max(low / (1 - least * loss) if low < 0 else low, -refill * rate * usable)
        if len(backup):
            owed = backup[k] + share * usable - stored
            low = max(low, owed / (1 - share * loss) if owed < 0 else owed)
        high = min(high / (1 - ceiling * loss) if high < 0 else high, rate * usable)
        changes[k] = change = min(max(min(max(changes[k], low), high), lowest[k]), highest[k])
        violation = max(violation, low - change, change - high)
        stored, usable = stored + change, usable + loss * min(change, 0.0)
    return violation


@compiled
def may_hold_limits(
    storage: tuple[float, ...],
    backup: FloatArray,
    share: float,
    capacity: float,
    lowest: FloatArray,
    highest: FloatArray,
    tolerance: float,
) -> bool:
    """Whether changes between `lowest` and `highest` can keep within the battery's limits.

    It follows the interval of reachable energies, with only the fade that the limits force. So False is a
    proof, and True is one unless the battery both fades and has to take in surplus.
    """
    floor, ceiling, rate, start, _, retention, fade, refill = storage
    usable, bottom, top = capacity, start * capacity, start * capacity
    for k in range(len(lowest)):
        low, high = max(lowest[k], -refill * rate * usable), min(highest[k], rate * usable)
        leak = (retention - 1) * floor * usable
        usable += fade / refill * min(high, 0.0)
        least = max(floor * usable, backup[k] + share * usable) if len(backup) else floor * usable
        bottom = max(retention * bottom + (low - leak), least)
        top = min(retention * top + (high - leak), ceiling * usable)
        if max(low - high, least - top, bottom - ceiling * usable) > tolerance:
            return False
    return top >= -tolerance
