"""A grid of scenarios, expanded lazily: any run of rows is computed from its indices alone."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property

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
    """The tables under `load`, `pv` and `tariff`, by name."""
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
        return {name: axis.labels for name, axis in self.axes.items() if axis.labels}

    def values(self, name: str) -> FloatArray:
        """All that a parameter takes, on an axis or in the sample."""
        if name in self.factors:
            return self._design[:, self.factors.index(name)]
        if name in self.axes:
            return self.axes[name].values
        leader = PARAMETERS[name].follows
        return self.values(leader) if leader else np.array([PARAMETERS[name].absent])

    def start_instants_s(self) -> IntArray:
        return np.array([instant_s(wall_datetime(start), self.timezone) for start in self.values("start")])

    def blocks(self) -> Iterator[IntArray]:
        """The scenario indices, in runs small enough to expand."""
        for first in range(0, self.scenarios, BLOCK_ROWS):
            yield np.arange(first, min(first + BLOCK_ROWS, self.scenarios))

    def expand(self, indices: IntArray) -> FloatArray:
        """The coded parameters of these scenarios, one row each."""
        matrix = np.empty((len(indices), len(COLUMN)))
        matrix[:] = [self.values(name)[0] for name in COLUMN]
        if self.sample:
            indices, rows = np.divmod(indices, self.sample.rows)
            matrix[:, [COLUMN[name] for name in self.factors]] = self._design[rows]
        for axis in reversed(self.varied):
            indices, places = np.divmod(indices, axis.count)
            matrix[:, COLUMN[axis.parameter.name]] = axis.values[places]
        for name, parameter in PARAMETERS.items():
            if parameter.follows and name not in self.given:
                matrix[:, COLUMN[name]] = matrix[:, COLUMN[parameter.follows]]
        return matrix

    @cached_property
    def _design(self) -> FloatArray:
        assert self.sample is not None
        return self.sample.matrix()
