"""A grid of scenarios, expanded lazily: any run of rows is computed from its indices alone."""

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from grids.arrays import FloatArray, IntArray
from grids.clock import instant_s, wall_datetime
from grids.converters import LossCurve
from grids.dotted import KINDS, bearing_on, source_label
from grids.parameters import KEEP_BACKUP, PARAMETERS, Parameter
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
    """What the values of the axis `site`, `battery` or `case` set."""

    axis: str
    codes: Mapping[str, FloatArray]
    """For each parameter that it sets, a code for each of the axis's values; NaN leaves it to `[grid]`."""
    labels: Labels
    only_here: frozenset[str]
    """Those of the parameters that `[grid]` does not give."""
    places: tuple[str, ...]
    """For each of the axis's values, how messages name its table or row."""


@dataclass(frozen=True, eq=False)
class DottedKey:
    """A number of the load, PV or tariff tables that the grid varies. See `grids.dotted`."""

    key: str
    own_values: Mapping[str, float]
    """What each table itself says, by name. It holds where a site or a case leaves the key open."""


@dataclass(frozen=True)
class SitesFile:
    path: Path
    sha256: str
    where: str
    """How messages name the table `[sites]`."""
    skips_bad_rows: bool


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
    converters: Mapping[str, LossCurve] = field(default_factory=dict)
    """The loss curves that `converter` names."""
    dotted: Mapping[str, DottedKey] = field(default_factory=dict)
    """By column. Axes, factors and links hold their values as they do a parameter's."""
    sites_file: SitesFile | None = None
    spare: frozenset[str] = frozenset()
    """Tables that need not be used: a fleet's, and those of sites or from which theirs start."""
    notices: tuple[str, ...] = ()
    """Those that came of reading the grid."""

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

    @cached_property
    def names(self) -> Labels:
        """As the grid file gives them: what the codes of axes and links stand for."""
        own = {name: axis.labels for name, axis in self.axes.items() if axis.labels}
        return own | {name: labels for link in self.links for name, labels in link.labels.items()}

    @cached_property
    def labels(self) -> Labels:
        """What the codes of `expand` stand for. A source has a label for each set of dotted values."""
        if not self.dotted:
            return self.names
        return {**self.names, **{kind: tuple(dict.fromkeys(self._sources(kind))) for kind in KINDS}}

    def source_count(self, kind: str, most: int) -> int:
        """How many labels this kind has, counted no further than just past `most`."""
        found: set[str] = set()
        for label in self._sources(kind):
            found.add(label)
            if len(found) > most:
                break
        return len(found)

    def _sources(self, kind: str) -> Iterator[str]:
        """The labels of a kind, some of them many times."""
        if not (columns := bearing_on(kind, self.dotted)):
            yield from self.names[kind]
        elif self.links:
            for variant in self.variants(about=(kind, *columns)):
                yield from variant._sources(kind)
        else:
            drawn = [column for column in columns if column in self.factors]
            listed = [column for column in columns if column not in drawn]
            places = [self.factors.index(column) for column in drawn]
            draws: Any = np.unique(self._design[:, places], axis=0) if drawn else [()]
            for name in self.names[kind]:
                axes: list[Any] = [*map(self.values, listed), draws]
                for *codes, draw in product(*axes):
                    yield self._label(name, zip((*listed, *drawn), (*codes, *draw), strict=True))

    def _label(self, name: str, codes: Iterable[tuple[str, float]]) -> str:
        values: dict[str, Any] = {}
        for column, code in codes:
            if math.isnan(code):
                values[column] = self.dotted[column].own_values.get(name)
            else:
                values[column] = self.names[column][int(code)] if column in self.names else code
        return source_label(name, values)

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
        if name == "initial_soc" and any(self.values(each).any() for each in KEEP_BACKUP):
            always = any(self.values(each).all() for each in KEEP_BACKUP)
            return np.union1d(self.values("max_soc"), [] if always else self.values("min_soc"))
        leader = PARAMETERS[name].follows
        return self.values(leader) if leader else np.array([PARAMETERS[name].absent])

    def variants(self, about: Collection[str] | None = None) -> Iterator["Grid"]:
        """A grid without links for each site, battery and case, in which all values of the axes combine.

        With `about`, a link that neither is nor sets one of those parameters keeps to its first value.
        """
        counts = (
            self.axes[link.axis].count if about is None or {link.axis, *link.codes} & set(about) else 1
            for link in self.links
        )
        for places in product(*map(range, counts)):
            axes, given, tables = dict(self.axes), set(self.given), []
            for link, place in zip(self.links, places, strict=True):
                codes = {name: each[place] for name, each in link.codes.items() if not np.isnan(each[place])}
                axes |= {name: self._fixed(name, code) for name, code in (codes | {link.axis: place}).items()}
                given -= link.only_here - codes.keys()
                tables.append(link.places[place])
            where = f"{self.where}, with {' and '.join(tables)}" if tables else self.where
            yield replace(self, where=where, axes=axes, given=frozenset(given), links=()) if tables else self

    def _fixed(self, name: str, code: float) -> Axis:
        labels = (self.names[name][int(code)],) if PARAMETERS[name].kind == "name" else ()
        return Axis(PARAMETERS[name], name, 1, lambda: np.array([0.0 if labels else code]), labels)

    def without(self, name: str, dropped: Collection[str]) -> "Grid":
        """The grid without these values of an axis of names, such as sites that are left out."""
        axis = self.axes[name]
        places = [place for place, label in enumerate(axis.labels) if label not in dropped]
        kept = tuple(axis.labels[place] for place in places)
        axis = Axis(axis.parameter, axis.key, len(kept), lambda: np.arange(len(kept), dtype=float), kept)
        links = tuple(_at_places(link, places) if link.axis == name else link for link in self.links)
        return replace(self, axes={**self.axes, name: axis}, links=links)

    def start_instants_s(self) -> IntArray:
        return np.array([instant_s(wall_datetime(start), self.timezone) for start in self.values("start")])

    def blocks(self) -> Iterator[IntArray]:
        """The scenario indices, in runs small enough to expand."""
        for first in range(0, self.scenarios, BLOCK_ROWS):
            yield np.arange(first, min(first + BLOCK_ROWS, self.scenarios))

    def expand(self, indices: IntArray) -> FloatArray:
        """The coded parameters of these scenarios, one row each."""
        column = COLUMN | {name: len(COLUMN) + place for place, name in enumerate(self.dotted)}
        matrix = np.empty((len(indices), len(column)))
        matrix[:] = [
            self.axes[name].values[0] if name in self.axes else PARAMETERS[name].absent for name in column
        ]
        if self.sample:
            indices, rows = np.divmod(indices, self.sample.rows)
            matrix[:, [column[name] for name in self.factors]] = self._design[rows]
        for axis in reversed(self.varied):
            indices, places = np.divmod(indices, axis.count)
            matrix[:, column[axis.parameter.name]] = axis.values[places]
        for link in self.links:
            places = matrix[:, column[link.axis]].astype(int)
            for name, codes in link.codes.items():
                np.copyto(matrix[:, column[name]], codes[places], where=~np.isnan(codes[places]))
        if self.dotted:
            for kind in KINDS:
                chosen = [column[name] for name in (kind, *bearing_on(kind, self.dotted))]
                matrix[:, column[kind]] = self._source_codes(kind, matrix[:, chosen])
            matrix = matrix[:, : len(COLUMN)].copy()
        keeps_backup = matrix[:, [COLUMN[name] for name in KEEP_BACKUP]].any(axis=1)
        full = np.where(keeps_backup, matrix[:, COLUMN["max_soc"]], np.nan)
        _fill_absent(matrix[:, COLUMN["initial_soc"]], full)
        for name, parameter in PARAMETERS.items():
            if parameter.follows:
                _fill_absent(matrix[:, COLUMN[name]], matrix[:, COLUMN[parameter.follows]])
        if self.first_midnights:
            starts = np.array([self.first_midnights.get(load, math.nan) for load in self.labels["load"]])
            _fill_absent(matrix[:, COLUMN["start"]], starts[matrix[:, COLUMN["load"]].astype(int)])
        return matrix

    def _source_codes(self, kind: str, codes: FloatArray) -> FloatArray:
        """For rows of a name's code and its dotted values, the code of the source's label."""
        columns, code_of = bearing_on(kind, self.dotted), self._code_of[kind]
        rows = np.ascontiguousarray(codes).view(f"V{codes.shape[1] * 8}").ravel()
        _, examples, places = np.unique(rows, return_index=True, return_inverse=True)
        labels = (
            self._label(self.names[kind][int(name)], zip(columns, values, strict=True))
            for name, *values in codes[examples].tolist()
        )
        return np.array([code_of[label] for label in labels], dtype=float)[places]

    @cached_property
    def _code_of(self) -> dict[str, dict[str, int]]:
        return {kind: {label: code for code, label in enumerate(self.labels[kind])} for kind in KINDS}

    @cached_property
    def _design(self) -> FloatArray:
        assert self.sample is not None
        return self.sample.matrix()


def _at_places(link: Link, places: list[int]) -> Link:
    codes, labels = {name: each[places] for name, each in link.codes.items()}, {}
    for name, names in link.labels.items():
        used = np.unique(np.nan_to_num(codes[name]))  # What a row leaves open has the code 0.
        labels[name] = tuple(names[int(code)] for code in used)
        codes[name] = np.where(np.isnan(codes[name]), np.nan, np.searchsorted(used, codes[name]))
    return replace(link, codes=codes, labels=labels, places=tuple(link.places[place] for place in places))


def _fill_absent(column: FloatArray, defaults: FloatArray) -> None:
    np.copyto(column, defaults, where=np.isnan(column))
