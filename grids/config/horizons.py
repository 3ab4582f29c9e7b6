"""Lays one load, PV source or tariff on the horizons that use it, so bad data shows before any solve."""

from bisect import bisect_left
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Generic, TypeVar

import numpy as np

from grids.arrays import BoolArray, IntArray
from grids.clock import HOUR_S, Timeline, instant_s, instant_text, wall_datetime
from grids.errors import InputError
from grids.grid import Grid

_FEW_STRETCHES = 200
_MOST_JOINED, _LONGEST_BRIDGE_STEPS, _MOST_BRIDGE_STEPS = 1_000, 2_000, 11_000_000
"""Where horizons lie apart: how many are joined at most, and the unused steps in one gap and in all."""

T = TypeVar("T")


@dataclass(frozen=True)
class Horizons:
    """Every combination of some starts, step lengths and lengths, on one site's clock."""

    starts_wall_s: bytes
    """As bytes, which can be hashed; none where the load's first midnight is the start."""
    steps_s: tuple[int, ...]
    shortest_s: int
    longest_s: int
    timezone: str | None

    @classmethod
    def of(cls, variant: Grid, timezone: str | None) -> "Horizons":
        hours = variant.values("horizon_h")
        return cls(
            variant.values("start").tobytes() if "start" in variant.axes else b"",
            tuple(round(minutes * 60) for minutes in variant.values("step_minutes")),
            round(hours.min() * HOUR_S),
            round(hours.max() * HOUR_S),
            timezone,
        )

    def starting(self, midnight_wall_s: float | None) -> "Horizons":
        """With this start, if the grid gives none."""
        if self.starts_wall_s:
            return self
        return replace(self, starts_wall_s=np.array([midnight_wall_s], dtype=float).tobytes())

    def billed(self) -> Iterator[Timeline]:
        """The shortest and the longest horizon from the first start in each month."""
        starts = np.frombuffer(self.starts_wall_s).astype(np.int64).astype("datetime64[s]")
        firsts = np.unique(starts.astype("datetime64[M]").astype(int) % 12, return_index=True)[1]
        step_s = min(self.steps_s)
        for start, length_s in product(starts[firsts].tolist(), sorted({self.shortest_s, self.longest_s})):
            yield Timeline(instant_s(start, self.timezone), step_s, round(length_s / step_s), self.timezone)

    @cached_property
    def batches(self) -> list[tuple[list[IntArray], int]]:
        """Groups of starts to lay on one timeline, with its step. The horizons within a group touch.

        A timeline costs as much as some thousand steps, so among many groups, near ones share a timeline.
        A step's values do not depend on the steps around it, so this changes no answer and no id.
        """
        starts = np.frombuffer(self.starts_wall_s).tolist()
        starts_s = np.unique([instant_s(wall_datetime(start), self.timezone) for start in starts])
        batches, spare_steps = [], _MOST_BRIDGE_STEPS
        for step_s in self.steps_s:
            for phase_s in np.unique(starts_s % step_s):
                aligned = starts_s[starts_s % step_s == phase_s]
                first, *others = np.split(aligned, np.flatnonzero(np.diff(aligned) > self.longest_s) + 1)
                batch = [first]
                for group in others:
                    bridge = (int(group[0] - batch[-1][-1]) - self.longest_s) // step_s
                    near = bridge <= min(_LONGEST_BRIDGE_STEPS, spare_steps)
                    if near and len(others) >= _FEW_STRETCHES and len(batch) < _MOST_JOINED:
                        batch.append(group)
                        spare_steps -= bridge
                    else:
                        batches.append((batch, step_s))
                        batch = [group]
                batches.append((batch, step_s))
        return batches


@dataclass(frozen=True, eq=False)
class Piece(Generic[T]):
    """What a source gives on one timeline."""

    timeline: Timeline
    sampled: T
    starts_s: IntArray
    longest_s: int

    @property
    def used(self) -> BoolArray:
        """Which steps lie in some horizon."""
        steps_s = self.timeline.edges_s()[:-1]
        return steps_s - self.starts_s[np.searchsorted(self.starts_s, steps_s, "right") - 1] < self.longest_s


def lay_out(sample: Callable[[Timeline, str], T], horizons: Horizons) -> Iterator[Piece[T]]:
    """`sample` takes a timeline and what needs it. Raises `InputError` where the data falls short."""
    for groups, step_s in horizons.batches:
        yield from _Sampler(sample, horizons, step_s).pieces(groups)


@dataclass(frozen=True)
class _Sampler(Generic[T]):
    sample: Callable[[Timeline, str], T]
    horizons: Horizons
    step_s: int

    def pieces(self, groups: list[IntArray]) -> list[Piece[T]]:
        """One piece for all these groups of starts, or several where data is missing between them."""
        if len(groups) == 1:
            return [self._whole(groups[0])]
        with suppress(InputError):
            return [self._piece(np.concatenate(groups))]
        half = len(groups) // 2
        return self.pieces(groups[:half]) + self.pieces(groups[half:])

    def _whole(self, starts_s: IntArray) -> Piece[T]:
        """One piece for all these starts. If the data falls short, the error names the first that fails."""
        try:
            return self._piece(starts_s)
        except InputError:
            first = bisect_left(
                range(len(starts_s) - 1), True, key=lambda at: self._fails(starts_s[: at + 1])
            )
            self._piece(starts_s[first : first + 1])
            raise

    def _fails(self, starts_s: IntArray) -> bool:
        try:
            self._piece(starts_s)
        except InputError:
            return True
        return False

    def _piece(self, starts_s: IntArray) -> Piece[T]:
        first_s, last_s = int(starts_s[0]), int(starts_s[-1])
        longest_s, zone = self.horizons.longest_s, self.horizons.timezone
        timeline = Timeline(first_s, self.step_s, (last_s + longest_s - first_s) // self.step_s, zone)
        start = instant_text(last_s, zone).removesuffix(" 00:00")
        needed_by = f"start = {start} with horizon_h = {longest_s / HOUR_S:g}"
        return Piece(timeline, self.sample(timeline, needed_by), starts_s, longest_s)
