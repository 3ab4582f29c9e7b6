"""A grid of scenarios, expanded lazily: any run of rows is computed from its indices alone."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product

import numpy as np

from grids.arrays import FloatArray, IntArray
from grids.clock import instant_s, wall_datetime
from grids.parameters import PARAMETERS, Parameter
from grids.sampling import Sample
from grids.search import Search
from grids.sections import Section

MAX_SCENARIOS = 100_000_000
BLOCK_ROWS = 65_536
COLUMN = {name: place for place, name in enumerate(PARAMETERS)}
"""Scenarios travel as a matrix of coded values (see `grids.config.axes`), one column a parameter."""

Labels = Mapping[str, tuple[str, ...]]
"""For each parameter that is a name, the names that its codes stand for."""


@dataclass(frozen=True, eq=False)
class Axis:
    parameter: Parameter
    key: str
    """As the user wrote it: the long name or the paper's symbol."""
    count: int
    make_values: Callable[[], FloatArray]
    """Put off, so that an oversized grid is refused before any range is laid out."""
    labels: tuple[str, ...] = ()

    @cached_property
    def values(self) -> FloatArray:
        return self.make_values() + 0.0  # Turns -0.0 into 0.0, which would hash differently.


@dataclass(frozen=True, eq=False)
class Link:
    """What the values of the axis `battery` or `case` set."""

    axis: str
    codes: Mapping[str, FloatArray]
    """For each parameter that it sets, a code for each of the axis's values; NaN leaves it to `[grid]`."""
    labels: Labels
    only_here: frozenset[str]
    """Those of the parameters that `[grid]` does not give."""


@dataclass(frozen=True, eq=False)
class Grid:
    where: str
    """How messages name the grid's source."""
    axes: Mapping[str, Axis]
    """The given parameters in file order, slowest first, then those left at a default."""
    given: frozenset[str]
    search: Search
    sample: Sample | None = None
    timezone: str | None = None
    sections: Mapping[str, Mapping[str, Section]] = field(default_factory=dict)
    """The tables under `load`, `pv`, `tariff`, `battery` and `case`, by name."""
    links: tuple[Link, ...] = ()
    first_midnights: Mapping[str, float] = field(default_factory=dict)
    """For each load, the start of scenarios that are given none. Known once the loads are read."""
    site: Mapping[str, str] = field(default_factory=dict)
    """The site's `name` and `currency`, where given."""
    text: str = ""

    @property
    def factors(self) -> tuple[str, ...]:
        return self.sample.factors if self.sample else ()

    @property
    def scenarios(self) -> int:
        return math.prod(axis.count for axis in self.axes.values()) * (self.sample.rows if self.sample else 1)

    @property
    def varied(self) -> list[Axis]:
        return [axis for axis in self.axes.values() if axis.count > 1]

    @property
    def keys(self) -> dict[str, str]:
        """For each given parameter, how the grid spells it."""
        factors = {factor.name: factor.key for factor in self.sample.distributions} if self.sample else {}
        return {name: axis.key for name, axis in self.axes.items() if name in self.given} | factors

    @property
    def labels(self) -> Labels:
        own = {name: axis.labels for name, axis in self.axes.items() if axis.labels}
        return own | {name: labels for link in self.links for name, labels in link.labels.items()}

    def values(self, name: str) -> FloatArray:
        """All that a parameter takes: on an axis, in the sample, or from a linked axis."""
        for link in self.links:
            if (codes := link.codes.get(name)) is not None:
                unset = np.isnan(codes)
                return np.unique(np.append(codes[~unset], self._unlinked(name) if unset.any() else []))
        return self._unlinked(name)

    def _unlinked(self, name: str) -> FloatArray:
        if name in self.factors:
            return self._design[:, self.factors.index(name)]
        if name in self.axes:
            return self.axes[name].values
        if name == "start" and self.first_midnights:
            return np.unique(list(self.first_midnights.values()))
        leader = PARAMETERS[name].follows
        return self.values(leader) if leader else np.array([PARAMETERS[name].absent])

    def variants(self) -> Iterator["Grid"]:
        """A grid without links for each battery and case, in which all values of the axes do combine."""
        for places in product(*(range(self.axes[link.axis].count) for link in self.links)):
            axes, given, tables = dict(self.axes), set(self.given), []
            for link, place in zip(self.links, places, strict=True):
                codes = {name: each[place] for name, each in link.codes.items() if not np.isnan(each[place])}
                axes |= {name: self._fixed(name, code) for name, code in (codes | {link.axis: place}).items()}
                given -= link.only_here - codes.keys()
                tables.append(f"[{link.axis}.{self.labels[link.axis][place]}]")
            where = f"{self.where}, with {' and '.join(tables)}" if tables else self.where
            yield replace(self, where=where, axes=axes, given=frozenset(given), links=()) if tables else self

    def _fixed(self, name: str, code: float) -> Axis:
        labels = self.labels[name][int(code) :][:1] if PARAMETERS[name].kind == "name" else ()
        return Axis(PARAMETERS[name], name, 1, lambda: np.array([0.0 if labels else code]), labels)

    def start_instants_s(self) -> IntArray:
        return np.array([instant_s(wall_datetime(start), self.timezone) for start in self.values("start")])

    def blocks(self) -> Iterator[IntArray]:
        """The scenario indices, in runs small enough to expand."""
        for first in range(0, self.scenarios, BLOCK_ROWS):
            yield np.arange(first, min(first + BLOCK_ROWS, self.scenarios))

    def expand(self, indices: IntArray) -> FloatArray:
        """The coded parameters of these scenarios, one row each."""
        matrix = np.empty((len(indices), len(COLUMN)))
        matrix[:] = [
            self.axes[name].values[0] if name in self.axes else PARAMETERS[name].absent for name in COLUMN
        ]
        if self.sample:
            indices, rows = np.divmod(indices, self.sample.rows)
            matrix[:, [COLUMN[name] for name in self.factors]] = self._design[rows]
        for axis in reversed(self.varied):
            indices, places = np.divmod(indices, axis.count)
            matrix[:, COLUMN[axis.parameter.name]] = axis.values[places]
        for link in self.links:
            places = matrix[:, COLUMN[link.axis]].astype(int)
            for name, codes in link.codes.items():
                np.copyto(matrix[:, COLUMN[name]], codes[places], where=~np.isnan(codes[places]))
        for name, parameter in PARAMETERS.items():
            if parameter.follows:
                _fill_absent(matrix[:, COLUMN[name]], matrix[:, COLUMN[parameter.follows]])
        if self.first_midnights:
            starts = np.array([self.first_midnights.get(load, math.nan) for load in self.labels["load"]])
            _fill_absent(matrix[:, COLUMN["start"]], starts[matrix[:, COLUMN["load"]].astype(int)])
        return matrix

    @cached_property
    def _design(self) -> FloatArray:
        assert self.sample is not None
        return self.sample.matrix()


def _fill_absent(column: FloatArray, defaults: FloatArray) -> None:
    np.copyto(column, defaults, where=np.isnan(column))
