"""A grid's input series, laid on the timelines that its horizons need. Plain arrays, ready to ship."""

from bisect import bisect_right
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from grids.arrays import FloatArray
from grids.clock import Timeline, instant_s, wall_datetime
from grids.tariffs.prices import Rates


@dataclass(frozen=True, eq=False)
class Stretch:
    """Loads, PV sources and tariffs, by name, on one timeline."""

    timeline: Timeline
    load_kw: Mapping[str, FloatArray]
    pv: Mapping[str, FloatArray]
    """In kW, or in kW/m2 where the source is irradiance."""
    rates: Mapping[str, Rates]

    def sources(self, kind: str) -> Mapping[str, Any]:
        """Those of the kind load, pv or tariff."""
        return self.load_kw if kind == "load" else self.pv if kind == "pv" else self.rates


@dataclass(frozen=True, eq=False)
class Inputs:
    stretches: tuple[Stretch, ...]
    pv_sides: Mapping[str, str]
    """For each PV source: ac, dc or irradiance."""
    timezone: str | None
    pv_rated_kwp: Mapping[str, float] = field(default_factory=dict)
    """The size of each PV source's own array, where it is known."""

    def of(self, kind: str, names: Iterable[str]) -> list[Any]:
        """The arrays or rates of these loads, PV sources or tariffs, from every stretch that has them."""
        wanted = set(names)
        return [
            data for each in self.stretches for name, data in each.sources(kind).items() if name in wanted
        ]

    def locate(
        self, kind: str, name: str, start_wall_s: float, horizon_h: float, step_minutes: float
    ) -> tuple[Stretch, slice]:
        """A stretch that holds this source for a horizon, and the horizon's steps in it."""
        start_s, step_s = instant_s(wall_datetime(start_wall_s), self.timezone), round(step_minutes * 60)
        steps, aligned = (
            round(horizon_h * 60 / step_minutes),
            self._aligned[kind, name, step_s, start_s % step_s],
        )
        place = bisect_right(aligned, start_s, key=lambda each: each.timeline.start_s) - 1
        while aligned[place].timeline.end_s < start_s + steps * step_s:  # Those of two cases can overlap.
            place -= 1
        first = (start_s - aligned[place].timeline.start_s) // step_s
        return aligned[place], slice(first, first + steps)

    @cached_property
    def _aligned(self) -> dict[tuple[str, str, int, int], list[Stretch]]:
        """By source, step and phase, in order of time."""
        aligned: dict[tuple[str, str, int, int], list[Stretch]] = {}
        for stretch in sorted(self.stretches, key=lambda each: each.timeline.start_s):
            step_s = stretch.timeline.step_s
            for kind in ("load", "pv", "tariff"):
                for name in stretch.sources(kind):
                    aligned.setdefault((kind, name, step_s, stretch.timeline.start_s % step_s), []).append(
                        stretch
                    )
        return aligned
