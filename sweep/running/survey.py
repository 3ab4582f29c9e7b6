"""One pass over a grid that names every scenario and finds those that a folder does not hold yet."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from hashlib import blake2b
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from grids.arrays import FloatArray, IntArray
from grids.grid import BLOCK_ROWS, Grid
from grids.identity import MODEL_VERSION, Identifier
from jobs.schedule import Batch, neighbours_first
from storage.checkpoints import Checkpoints, blocks_of
from storage.folder import temporary_errors
from sweep.running.preparation import PreparedGrid


@dataclass(frozen=True, eq=False)
class Work:
    """The scenarios of a grid that are still to be solved."""

    grid: Grid
    counts: Sequence[int]
    """In each block of the grid."""
    bits: Sequence[bytes] | None = None
    """For each block, one bit a scenario; None if all are to be solved."""

    @classmethod
    def whole(cls, grid: Grid) -> "Work":
        firsts = range(0, grid.scenarios, BLOCK_ROWS)
        return cls(grid, [min(BLOCK_ROWS, grid.scenarios - first) for first in firsts])

    @property
    def scenarios(self) -> int:
        return sum(self.counts)

    def block(self, number: int) -> tuple[IntArray, FloatArray]:
        """The indices and the parameters of a block's scenarios, in the order in which they are solved."""
        if self.bits is None:
            places = np.arange(self.counts[number])
        else:
            places = np.flatnonzero(np.unpackbits(np.frombuffer(self.bits[number], dtype=np.uint8)))
        indices = places + number * BLOCK_ROWS
        scenarios = self.grid.expand(indices)
        order = neighbours_first(scenarios, self.grid.factors)
        return indices[order], scenarios[order]

    def batches(self, ids_path: Path) -> Iterator[Batch]:
        for number, ids in enumerate(blocks_of(ids_path)):
            if self.counts[number]:
                indices, scenarios = self.block(number)
                yield Batch(indices, ids.to_series().gather(indices % BLOCK_ROWS).to_list(), scenarios)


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
    fingerprint, done, counts, bits = blake2b(digest_size=8), 0, [], []
    schema = pa.schema([("scenario_id", pa.large_string())])
    with (
        temporary_errors(),
        pq.ParquetWriter(ids_path, schema, use_dictionary=False, write_statistics=False) as listing,
    ):
        for indices in grid.blocks():
            texts = identifier.ids(grid.expand(indices))
            fingerprint.update("".join(texts).encode())
            ids = pl.Series("scenario_id", texts)
            listing.write_table(ids.to_frame().to_arrow())
            finished = checkpoints.finished(ids, failures_too=not retry_failed)
            wanted = ~finished & ids.is_first_distinct().to_numpy()
            done += int(finished.sum())
            counts.append(int(wanted.sum()))
            bits.append(np.packbits(wanted).tobytes())
    return Survey(fingerprint.hexdigest(), done, Work(grid, counts, bits))
