"""One pass over a grid that names every scenario and finds those that a folder does not hold yet."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from hashlib import blake2b
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from grids.grid import BLOCK_ROWS, Grid
from grids.identity import MODEL_VERSION, Identifier
from jobs.ordering import Traversal
from jobs.schedule import Batch
from storage.checkpoints import Checkpoints
from storage.folder import temporary_errors
from sweep.running.preparation import PreparedGrid


@dataclass(frozen=True, eq=False)
class Work:
    """The scenarios of a grid that are still to be solved."""

    grid: Grid
    counts: Sequence[int]
    """In each block along the grid's `Traversal`."""
    bits: NDArray[np.uint8] | None = None
    """One for each scenario, in grid order; None if all are to be solved."""

    @classmethod
    def whole(cls, grid: Grid) -> "Work":
        firsts = range(0, grid.scenarios, BLOCK_ROWS)
        return cls(grid, [min(BLOCK_ROWS, grid.scenarios - first) for first in firsts])

    @property
    def scenarios(self) -> int:
        return sum(self.counts)

    def block(self, number: int, ids_path: Path | None = None) -> Batch:
        """A block's scenarios in the order in which they are solved. Without `ids_path`, ids are empty."""
        grid, first = self.grid, number * BLOCK_ROWS
        indices = Traversal(grid).indices(np.arange(first, min(first + BLOCK_ROWS, grid.scenarios)))
        if self.bits is not None:
            indices = indices[(self.bits[indices >> 3] >> (indices & 7)) & 1 == 1]
        ids = [""] * len(indices)
        if ids_path:
            length = _plain(ids_path).stat().st_size // grid.scenarios
            ids = np.memmap(_plain(ids_path), f"S{length}", "r")[indices].astype(str).tolist()
        return Batch.ordered(indices, ids, grid.expand(indices), grid.labels, grid.factors)

    def batches(self, ids_path: Path) -> Iterator[Batch]:
        return (self.block(number, ids_path) for number, count in enumerate(self.counts) if count)


def _plain(ids_path: Path) -> Path:
    """The ids once more, end to end, so that any can be read by its index."""
    return ids_path.with_suffix(".txt")


@dataclass(frozen=True, eq=False)
class Survey:
    fingerprint: str
    """A hash of all the ids, in order."""
    done: int
    work: Work
    """A scenario that a sample design repeats is in it once."""


def take_survey(
    prepared: PreparedGrid, checkpoints: Checkpoints, ids_path: Path, *, retry_failed: bool
) -> Survey:
    """Finds the scenarios left to solve, and lists all ids in `ids_path`, a temporary Parquet file."""
    grid = prepared.grid
    identifier = Identifier(grid, prepared.setup.inputs, MODEL_VERSION)
    fingerprint, done, bits, traversal = blake2b(digest_size=8), 0, [], Traversal(grid)
    counts = np.zeros(math.ceil(grid.scenarios / BLOCK_ROWS), dtype=np.int64)
    schema = pa.schema([("scenario_id", pa.large_string())])
    with (
        temporary_errors(),
        pq.ParquetWriter(ids_path, schema, use_dictionary=False, write_statistics=False) as listing,
        _plain(ids_path).open("wb") as plain,
    ):
        for indices in grid.blocks():
            texts = identifier.ids(grid.expand(indices))
            fingerprint.update(joined := "".join(texts).encode())
            plain.write(joined)
            ids = pl.Series("scenario_id", texts)
            listing.write_table(ids.to_frame().to_arrow())
            finished = checkpoints.finished(ids, failures_too=not retry_failed)
            wanted = ~finished & ids.is_first_distinct().to_numpy()
            done += int(finished.sum())
            counts += np.bincount(traversal.positions(indices[wanted]) // BLOCK_ROWS, minlength=len(counts))
            bits.append(np.packbits(wanted, bitorder="little"))
    return Survey(fingerprint.hexdigest(), done, Work(grid, counts.tolist(), np.concatenate(bits)))
