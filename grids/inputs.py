"""A grid's input series, laid on the timelines that its horizons need. Plain arrays, ready to ship."""

from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from grids.arrays import FloatArray
from grids.clock import Timeline, instant_s, wall_datetime
from grids.tariffs.prices import Rates


@dataclass(frozen=True, eq=False)
class Stretch:
    """Every load, PV source and tariff of a grid, by name, on one timeline."""

    timeline: Timeline
    load_kw: Mapping[str, FloatArray]
    pv: Mapping[str, FloatArray]
    """In kW, or in kW/m2 where the source is irradiance."""
    rates: Mapping[str, Rates]


@dataclass(frozen=True, eq=False)
class Inputs:
    stretches: tuple[Stretch, ...]
    pv_sides: Mapping[str, str]
    """For each PV source: ac, dc or irradiance."""
    timezone: str | None

    def locate(self, start_wall_s: float, horizon_h: float, step_minutes: float) -> tuple[Stretch, slice]:
        """The stretch that holds a horizon, and the horizon's steps in it."""
        start_s, step_s = instant_s(wall_datetime(start_wall_s), self.timezone), round(step_minutes * 60)
        aligned = self._by_alignment[step_s, start_s % step_s]
        stretch = aligned[bisect_right(aligned, start_s, key=lambda each: each.timeline.start_s) - 1]
        first = (start_s - stretch.timeline.start_s) // step_s
        return stretch, slice(first, first + round(horizon_h * 60 / step_minutes))

    @cached_property
    def _by_alignment(self) -> dict[tuple[int, int], list[Stretch]]:
        aligned: dict[tuple[int, int], list[Stretch]] = {}
        for stretch in sorted(self.stretches, key=lambda each: each.timeline.start_s):
            step_s = stretch.timeline.step_s
            aligned.setdefault((step_s, stretch.timeline.start_s % step_s), []).append(stretch)
        return aligned
