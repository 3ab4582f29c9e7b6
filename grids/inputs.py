"""A grid's input series, laid on the timelines that its horizons need. Plain arrays, ready to ship."""

from bisect import bisect_right
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from grids.arrays import FloatArray
from grids.clock import Timeline, instant_s, wall_datetime
from grids.converters import LossCurve
from grids.dotted import KINDS
from grids.shelf import Shelf, Shelved
from grids.tariffs.rates import Rates


@dataclass(frozen=True, eq=False)
class Stretch:
    """Loads, PV sources and tariffs, by label, on one timeline."""

    timeline: Timeline
    load_kw: Mapping[str, FloatArray]
    pv: Mapping[str, FloatArray]
    """In kW, or in kW/m2 where the source is irradiance."""
    rates: Mapping[str, Rates]
    overlap_kw: Mapping[str, FloatArray] = field(default_factory=dict)
    """For the loads of two-way meters: what is counted as both import and export within each step."""
    clipped_kw: Mapping[str, FloatArray] = field(default_factory=dict)
    """For PV that is modelled from weather: what its assumed inverter takes off."""

    def sources(self, kind: str) -> Mapping[str, Any]:
        """Those of the kind load, pv or tariff."""
        return self.load_kw if kind == "load" else self.pv if kind == "pv" else self.rates


@dataclass(frozen=True)
class _LookUps(Sequence[Any]):
    """Series that are looked up as they are needed, since they may be on a shelf."""

    places: list[tuple[Mapping[str, Any], str]]

    def __len__(self) -> int:
        return len(self.places)

    def __getitem__(self, place: Any) -> Any:
        sources, name = self.places[place]
        return sources[name]


@dataclass(frozen=True, eq=False)
class Inputs:
    stretches: tuple[Stretch, ...]
    pv_sides: Mapping[str, str]
    """For each PV source: ac, dc or irradiance."""
    timezone: str | None
    """The grid's. A site with another has that on its timelines."""
    pv_rated_kwp: Mapping[str, float] = field(default_factory=dict)
    """The size of each PV source's own array, where it is known."""
    converters: Mapping[str, LossCurve] = field(default_factory=dict)

    def of(self, kind: str, names: Iterable[str]) -> Sequence[Any]:
        """The arrays or rates of these loads, PV sources or tariffs, from every stretch that has them."""
        return _LookUps(
            [(each.sources(kind), name) for name in names for each in self._holding.get((kind, name), ())]
        )

    def locate(
        self, kind: str, name: str, start_wall_s: float, horizon_h: float, step_minutes: float
    ) -> tuple[Stretch, slice]:
        """A stretch that holds this source for a horizon, and the horizon's steps in it."""
        timezone = self._holding[kind, name][0].timeline.timezone
        start_s, step_s = instant_s(wall_datetime(start_wall_s), timezone), round(step_minutes * 60)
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
    def shelf(self) -> Shelf | None:
        """Where the series are, if they are too many to hold."""
        mappings = (stretch.sources(kind) for stretch in self.stretches[:1] for kind in KINDS)
        return next((each.shelf for each in mappings if isinstance(each, Shelved)), None)

    @cached_property
    def _holding(self) -> dict[tuple[str, str], list[Stretch]]:
        holding: dict[tuple[str, str], list[Stretch]] = {}
        for stretch in self.stretches:
            for kind in KINDS:
                for name in stretch.sources(kind):
                    holding.setdefault((kind, name), []).append(stretch)
        return holding

    @cached_property
    def _aligned(self) -> dict[tuple[str, str, int, int], list[Stretch]]:
        """By source, step and phase, in order of time."""
        aligned: dict[tuple[str, str, int, int], list[Stretch]] = {}
        for stretch in sorted(self.stretches, key=lambda each: each.timeline.start_s):
            step_s = stretch.timeline.step_s
            for kind in KINDS:
                for name in stretch.sources(kind):
                    aligned.setdefault((kind, name, step_s, stretch.timeline.start_s % step_s), []).append(
                        stretch
                    )
        return aligned
