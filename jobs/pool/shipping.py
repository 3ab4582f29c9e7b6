"""Sends a worker little: the columns that vary in a batch, and only the series that its batches need."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from grids.arrays import FloatArray
from grids.dotted import KINDS, backup_label
from grids.grid import COLUMN, Labels
from grids.shelf import Shelved, size_bytes
from jobs.scenarios import Setup

_MOST_HELD_BYTES = 128 * 2**20
"""A worker that would hold more first drops what it has."""
_WINDOW = ("start", "horizon_h", "step_minutes")


class Compact:
    """A matrix that travels without its constant columns, and arrives whole.

    Ray passes an argument above 100 kB through its object store, which costs the driver several times more.
    """

    def __init__(self, matrix: FloatArray) -> None:
        self._matrix = matrix

    def __reduce__(self) -> tuple[Any, ...]:
        words = self._matrix.view(np.uint64)  # So that NaN equals itself.
        varies = np.flatnonzero((words != words[0]).any(axis=0))
        return _whole, (
            self._matrix[0].tobytes(),
            varies.tolist(),
            self._matrix[:, varies].tobytes(),
            len(words),
        )


def _whole(first: bytes, varies: list[int], values: bytes, rows: int) -> FloatArray:
    matrix = np.tile(np.frombuffer(first), (rows, 1))
    matrix[:, varies] = np.frombuffer(values).reshape(rows, len(varies))
    return matrix


class Parcel(NamedTuple):
    series: dict[int, Any]
    """By their numbers on the shelf."""
    replaces_all: bool

    def unpack(self, setup: Setup) -> None:
        """In the worker, before the batch that it came with."""
        assert setup.inputs.shelf is not None
        if self.replaces_all:
            setup.inputs.shelf.received.clear()
        setup.inputs.shelf.received.update(self.series)


@dataclass
class Deliveries:
    """What one worker has been sent. It runs its calls in order, so this is also what it holds."""

    setup: Setup
    _sizes: dict[int, int] = field(default_factory=dict)

    def parcel_for(self, scenarios: FloatArray) -> Parcel | None:
        """None where the worker got all the inputs at its start."""
        if (shelf := self.setup.inputs.shelf) is None:
            return None
        needed = _needed(self.setup, scenarios)
        if is_full := sum(self._sizes.values()) > _MOST_HELD_BYTES and not needed <= self._sizes.keys():
            self._sizes.clear()
        series = {number: shelf[number] for number in needed - self._sizes.keys()}
        self._sizes |= {number: size_bytes(each) for number, each in series.items()}
        return Parcel(series, is_full)


def _needed(setup: Setup, scenarios: FloatArray) -> set[int]:
    numbers = set()
    for kind, label, window in _sources(setup.labels, scenarios):
        stretch, _ = setup.inputs.locate(kind, label, *window)
        beside = {"load": stretch.overlap_kw, "pv": stretch.clipped_kw}.get(kind)
        for sources in (stretch.sources(kind), beside):
            if isinstance(sources, Shelved) and label in sources:
                numbers.add(sources.numbers[label])
    return numbers


def _sources(labels: Labels, scenarios: FloatArray) -> Iterator[tuple[str, str, list[float]]]:
    """The kind, the label and the horizon of each series that these scenarios use."""

    def distinct(*names: str) -> list[list[float]]:
        return np.unique(scenarios[:, [COLUMN[name] for name in (*names, *_WINDOW)]], axis=0).tolist()

    for kind in KINDS:
        yield from ((kind, labels[kind][int(code)], window) for code, *window in distinct(kind))
    for backup, load, *window in distinct("backup_load", "load"):
        if label := backup_label(labels["backup_load"][int(backup)], labels["load"][int(load)]):
            yield "load", label, window
