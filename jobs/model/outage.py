"""Outages: how long a battery carries the site from each step, and what surviving a share of them takes.

An outage may start at any step, and wraps round the horizon's end. PV serves the backup load first, a surplus
charges the battery, and the battery covers the rest. Energies here are those above `min_soc`. No solve is
needed. docs/backup.md states the rules.
"""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from grids.arrays import BoolArray, FloatArray, IntArray
from grids.hashing import digest_of
from grids.parameters import Parameters
from jobs.model.battery import Battery, Dispatch
from jobs.model.limits import Connection
from jobs.model.site import CACHED_SITES, Site

COUNTED_H = 336
"""Backup is counted up to two weeks, or up to `outage_h` if that is longer."""
_SLACK = 1e-5
"""A shortfall below this share of the capacity is a solver's rounding."""
_FADE_BAND, _MOST_BANDS = 0.002, 16
"""Starts whose usable capacities differ by less than this share are all given the least of them."""
_POWER_BISECTIONS = 16


class Survival(NamedTuple):
    """The columns of a row."""

    outage_survival: float = math.nan
    backup_median_h: float = math.nan
    backup_worst_h: float = math.nan


_NOT_ASKED = Survival()


def outage_steps(outage_h: float, step_h: float) -> int:
    """A part of a step counts as a whole one."""
    return math.ceil(outage_h / step_h - 1e-9)


def survival(site: Site, params: Parameters, dispatch: Dispatch) -> Survival:
    """`site` is without the standby draw. Nothing is worked out without `outage_h`."""
    if params.outage_h == math.inf:
        return _NOT_ASKED
    return _figures(backup_hours(site, params, dispatch), params)


def idle_survival(site: Site, params: Parameters, capacity_kwh: float) -> Survival:
    """Of a battery that stays at `initial_soc`, or of none."""
    if params.outage_h == math.inf:
        return _NOT_ASKED
    usable_kwh = np.full(site.steps, capacity_kwh)
    return _figures(_hours(site, params, params.initial_soc * usable_kwh, usable_kwh), params)


def _figures(hours: FloatArray, params: Parameters) -> Survival:
    survived = hours >= params.outage_h - 1e-9
    return Survival(float(survived.mean()), float(np.median(hours)), float(hours.min()))


def backup_hours(site: Site, params: Parameters, dispatch: Dispatch) -> FloatArray:
    """For an outage from each step, the hours until the first step that is not served in full."""
    return _hours(site, params, dispatch.stored_kwh[:-1], dispatch.usable_kwh[:-1])


def _hours(site: Site, params: Parameters, stored_kwh: FloatArray, usable_kwh: FloatArray) -> FloatArray:
    island, step_h = _Island.of(site, params, has_battery=usable_kwh[0] > 0), site.step_h
    most = outage_steps(params.outage_h if COUNTED_H < params.outage_h < math.inf else COUNTED_H, step_h)
    slack_kwh = _SLACK * usable_kwh[0]
    start_kwh = np.maximum(stored_kwh - params.min_soc * usable_kwh, 0.0) + slack_kwh
    steps = np.empty(site.steps)
    for first, end in pairwise(_bands(usable_kwh)):
        capacity_kwh = float(usable_kwh[end - 1]) * (1 + _SLACK)
        added_kwh = island.added_kwh(capacity_kwh).take(np.arange(first, end + 2 * most), mode="wrap")
        full_kwh = island.window * capacity_kwh
        steps[first:end] = _steps_served(start_kwh[first:end], added_kwh, full_kwh, island.retention, most)
    return steps * step_h


def _bands(usable_kwh: FloatArray) -> list[int]:
    """The edges of the runs of steps in which the usable capacity is nearly constant."""
    if (faded_kwh := usable_kwh[0] - usable_kwh[-1]) <= _FADE_BAND * usable_kwh[0]:
        return [0, len(usable_kwh)]
    count = min(math.ceil(faded_kwh / (_FADE_BAND * usable_kwh[0])), _MOST_BANDS)
    inner = np.searchsorted(usable_kwh[0] - usable_kwh, faded_kwh * np.arange(1, count) / count)
    return sorted({0, *inner.tolist(), len(usable_kwh)})


def _steps_served(
    start_kwh: FloatArray, added_kwh: FloatArray, full_kwh: float, retention: float, most: int
) -> IntArray:
    """From each start, how many steps pass before the battery falls short, up to `most`.

    A run of steps is survived by any energy from `need` up, and turns it into min(kept * energy + gain, cap).
    Two runs join into one of the same form, so runs of 1, 2, 4 ... steps are tabulated, and each start takes
    the longest that it survives in turn.
    """
    need = np.maximum(-added_kwh, 0.0) / retention
    gain = np.where(np.isinf(added_kwh), 0.0, added_kwh)
    runs = [(1, need, gain, np.where(gain > 0, full_kwh, math.inf))]
    while 2 * (length := runs[-1][0]) <= most:
        _, need, gain, cap = runs[-1]
        early, late, kept = slice(-length), slice(length, None), retention**length
        joint_need = np.maximum(need[early], (need[late] - gain[early]) / kept)
        joint_need[cap[early] < need[late]] = math.inf
        joint_cap = np.minimum(kept * cap[early] + gain[late], cap[late])
        runs.append((2 * length, joint_need, kept * gain[early] + gain[late], joint_cap))
    starts = np.arange(len(start_kwh))
    step, energy_kwh = starts.copy(), start_kwh
    for length, need, gain, cap in reversed(runs):
        lasts = energy_kwh >= need[step]
        after_kwh = np.minimum(retention**length * energy_kwh + gain[step], cap[step])
        energy_kwh = np.where(lasts, after_kwh, energy_kwh)
        step += length * lasts
    return np.minimum(step - starts, most)


class _Island(NamedTuple):
    """The site without its grid."""

    site: Site
    connection: Connection
    load_share: float
    standby_kw: float
    charge_time_h: float
    window: float
    """The share of the capacity between `min_soc` and `max_soc`."""
    retention: float

    @classmethod
    def of(cls, site: Site, params: Parameters, *, has_battery: bool = True) -> "_Island":
        battery, standby_kw = Battery.of(params, site.step_h), params.standby_kw if has_battery else 0.0
        window, retention = params.max_soc - params.min_soc, max(battery.retention, 1e-9)
        share, connection = params.backup_load_share, Connection.of(site, params)
        return cls(site, connection, share, standby_kw, battery.charge_time_h, window, retention)

    def added_kwh(self, capacity_kwh: float) -> FloatArray:
        """What each step adds to the cells, or takes. Minus infinity where it needs more than their power."""
        cell_kw, most_kw = _cell_kw(self), capacity_kwh / self.charge_time_h
        return np.where(cell_kw < -most_kw, -math.inf, np.minimum(cell_kw, most_kw) * self.site.step_h)

    @property
    def shortfall_kw(self) -> FloatArray:
        """The backup load that PV leaves to the battery. A surplus is negative."""
        site = self.site
        load_kw = site.load_kw if site.backup_kw is None else site.backup_kw
        load_kw = self.load_share * load_kw + self.standby_kw
        if not self.connection.shares_inverter:
            return load_kw - site.pv_kw
        return np.where(load_kw > site.inverter_kw, load_kw, load_kw - site.unclipped_kw)

    @property
    def most_output_kw(self) -> float:
        connection = self.connection
        return min(
            connection.discharge_limit_kw, self.site.inverter_kw if connection.shares_inverter else math.inf
        )


@lru_cache(maxsize=CACHED_SITES)
def _cell_kw(island: _Island) -> FloatArray:
    """The power into cells of any capacity. Minus infinity where the converter cannot serve the load."""
    connection, shortfall_kw = island.connection, island.shortfall_kw
    cell_kw = connection.cell_kw(
        np.clip(-shortfall_kw, -connection.discharge_limit_kw, connection.charge_limit_kw)
    )
    return np.where(shortfall_kw > island.most_output_kw * (1 + 1e-9), -math.inf, cell_kw)


@dataclass(frozen=True, eq=False)
class OutageFloor:
    """What a `survival_target` asks of the battery and of its dispatch."""

    stored_kwh: FloatArray
    """At each of the `steps + 1` step edges, the least energy above `min_soc`."""
    capacity_kwh: float
    """The least usable capacity. Infinite if no battery meets the target."""
    need: str
    """A clause that names the hardest outage, and says whether it asks for power or for energy."""
    min_soc: float
    """The parameter: an outage may use the reserve."""

    @cached_property
    def key(self) -> Hashable:
        return digest_of(self.stored_kwh), self.capacity_kwh, self.min_soc


def outage_floor(site: Site, params: Parameters) -> OutageFloor | None:
    """None without a target. Scenarios with the same site, battery and target share one instance."""
    if not params.survival_target > 0:
        return None
    fades = bool(params.capacity_fade and params.aging_coefficient)
    return _outage_floor(
        _Island.of(site, params), params.outage_h, params.survival_target, fades, params.min_soc
    )


@lru_cache(maxsize=CACHED_SITES)
def _outage_floor(
    island: _Island, outage_h: float, target: float, fades: bool, min_soc: float
) -> OutageFloor:
    """It covers the starts that need the least capacity, with all that tie."""
    site = island.site
    steps, rank = outage_steps(outage_h, site.step_h), math.ceil(target * site.steps - 1e-9) - 1
    cell_kw = _cell_kw(island)
    for_power_kwh = island.charge_time_h * _highest_ahead(-cell_kw, steps)

    def needs(charging_kwh: float) -> tuple[FloatArray, FloatArray, float]:
        """With the charging power of this capacity: each start's energy and capacity, and the target's."""
        added_kwh = np.minimum(cell_kw, charging_kwh / island.charge_time_h) * site.step_h
        start_kwh, most_kwh = _walk_back(added_kwh, steps, island.retention)
        sizes_kwh = np.maximum(most_kwh / island.window, for_power_kwh)
        return start_kwh, sizes_kwh, float(np.partition(sizes_kwh, rank)[rank])

    start_kwh, sizes_kwh, low_kwh = needs(math.inf)
    outage = f"{'every outage' if target == 1 else f'{100 * target:.6g}% of outages'} of {outage_h:g} h"
    if math.isinf(capacity_kwh := low_kwh):
        return OutageFloor(
            np.zeros(site.steps + 1), math.inf, _lacks_power(island, outage, steps, rank), min_soc
        )
    if cell_kw.max() > low_kwh / island.charge_time_h:  # That capacity cannot take in all the PV.
        start_kwh, sizes_kwh, capacity_kwh = needs(low_kwh)
        for _ in range(_POWER_BISECTIONS if capacity_kwh > low_kwh else 0):
            if (found := needs(middle_kwh := (low_kwh + capacity_kwh) / 2))[2] <= middle_kwh:
                start_kwh, sizes_kwh, capacity_kwh = *found[:2], middle_kwh
            else:
                low_kwh = middle_kwh
    covered: BoolArray = sizes_kwh <= capacity_kwh * (1 + 1e-9)
    # Usable capacity only falls, so holding this much at the end keeps enough of it in every step.
    stored_kwh = np.append(np.where(covered, start_kwh, 0.0), island.window * capacity_kwh * fades)
    hardest = int(np.argmax(np.where(covered, sizes_kwh, -1.0)))
    lacking = "power at this charge_time_h" if for_power_kwh[hardest] >= sizes_kwh[hardest] else "energy"
    need = (
        f"surviving {outage} takes {capacity_kwh:.4g} kWh, for the {lacking} that the one from "
        f"{site.step_label(hardest)} needs"
    )
    return OutageFloor(stored_kwh, capacity_kwh, need, min_soc)


def _walk_back(added_kwh: FloatArray, steps: int, retention: float) -> tuple[FloatArray, FloatArray]:
    """From each outage's end to its start: the energy that it needs at the start, and the most on the way."""
    count = len(added_kwh)
    wrapped_kwh, need_kwh, most_kwh = np.resize(added_kwh, count + steps), np.zeros(count), np.zeros(count)
    for step in reversed(range(steps)):
        need_kwh -= wrapped_kwh[step : step + count]
        np.maximum(need_kwh, 0.0, out=need_kwh)
        need_kwh /= retention
        np.maximum(most_kwh, need_kwh, out=most_kwh)
    return need_kwh, most_kwh


def _highest_ahead(values: FloatArray, steps: int) -> FloatArray:
    """For each step, the highest of this many values from there on, wrapping round the end."""
    length = 1
    while length < steps:
        values = np.maximum(values, np.roll(values, -(shift := min(length, steps - length))))
        length += shift
    return values


def _lacks_power(island: _Island, outage: str, steps: int, rank: int) -> str:
    shortfall_kw = island.shortfall_kw
    peaks_kw = _highest_ahead(np.where(np.isinf(_cell_kw(island)), shortfall_kw, 0.0), steps)
    start = int(np.argsort(peaks_kw, kind="stable")[rank])
    return (
        f"surviving {outage} takes more power than the battery's {island.most_output_kw:g} "
        f"kW: the one from {island.site.step_label(start)} needs {peaks_kw[start]:.4g} kW"
    )
