"""Every row that a folder's runs have finished, in append-only Parquet parts, found again by id."""

import io
import re
import secrets
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from grids.arrays import BoolArray
from grids.columns import COLUMNS, Column, Status
from grids.errors import InputError
from grids.grid import BLOCK_ROWS
from storage.folder import Folder, scratch_folder, temporary_errors, write_bytes
from storage.migrations import upgrade_rows
from storage.schema import polars_schema

CHECKPOINT_FOLDER = "_checkpoints"
SCHEMA = polars_schema(COLUMNS.values())
UNREADABLE = (pl.exceptions.PolarsError, pl.exceptions.PanicException)

_PART = re.compile(r"part-(\d+)-\w+\.parquet")
_SMALL_PART_ROWS = BLOCK_ROWS // 8
_MOST_SMALL_PARTS = 64
_MOST_READS, _PIECE_ROWS = 2, 1024
_KEYS = (pl.col("scenario_id"), pl.col("status").eq(Status.FAILED).alias("failed"))


class Checkpoints:
    """Holds only the ids in memory. Of two rows with one id, an answer beats a failure, else the later."""

    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._keys: dict[str, pl.DataFrame] = {}
        self._index: pl.DataFrame | None = None
        self._last_number = 0
        self.damaged: list[str] = []
        for name in folder.names(CHECKPOINT_FOLDER):
            if part := _PART.fullmatch(name):
                self._last_number = int(part[1])
                try:
                    self._keys[name] = self._read(name, ["scenario_id", "status"]).select(_KEYS)
                except UNREADABLE:
                    self.damaged.append(name)

    @property
    def empty(self) -> bool:
        return not self._keys

    def finished(self, ids: pl.Series, *, failures_too: bool = True) -> BoolArray:
        """For each id, whether its row is here."""
        places = self._places(ids)
        places = places if failures_too else places.filter(~pl.col("failed"))
        found = np.zeros(len(ids), dtype=bool)
        found[places["position"].to_numpy()] = True
        return found

    def append(self, rows: pl.DataFrame) -> None:
        content = io.BytesIO()
        rows.write_parquet(content, compression="snappy", statistics=False)
        self._last_number += 1
        name = f"part-{self._last_number:09d}-{secrets.token_hex(3)}.parquet"
        write_bytes(self._folder, f"{CHECKPOINT_FOLDER}/{name}", content.getvalue())
        self._keys[name], self._index = rows.select(_KEYS), None

    def compact(self) -> None:
        """Merges small parts once there are many. They are removed only after their rows are stored anew."""
        small = [name for name, keys in self._keys.items() if keys.height < _SMALL_PART_ROWS]
        if len(small) >= _MOST_SMALL_PARTS:
            parts = pl.concat((self._read_whole(name) for name in small), how="diagonal")
            for rows in parts.iter_slices(BLOCK_ROWS):
                self.append(rows)
            for name in small:
                del self._keys[name]
                self._folder.remove(f"{CHECKPOINT_FOLDER}/{name}")

    def set_aside(self, name: str) -> str:
        """Moves a file out of the way, and says where to."""
        target = f"{CHECKPOINT_FOLDER}/damaged/{secrets.token_hex(3)}-{name.rpartition('/')[2]}"
        write_bytes(self._folder, target, self._folder.read(name))
        self._folder.remove(name)
        return target

    def grid_rows(self, ids_path: Path, columns: Mapping[str, Column] = COLUMNS) -> Iterator[pl.DataFrame]:
        """The finished rows of the grid whose ids are in this file, in its order, a block at a time."""
        with scratch_folder() as scratch:
            first, parts = 0, _Parts(lambda name: self._read_whole(name, columns), scratch)
            for block in blocks_of(ids_path):
                places = self._places(block["scenario_id"])
                pieces = [
                    parts.rows(name, group["row"]).with_columns(scenario_index=group["position"] + first)
                    for (name,), group in places.group_by("part")
                ]
                empty = polars_schema(columns.values()).to_frame()
                yield pl.concat(pieces).sort("scenario_index") if pieces else empty
                first += block.height

    def _places(self, ids: pl.Series) -> pl.DataFrame:
        """Part and row of each id that is here, with its position among `ids`."""
        index = self._sorted_index()
        if index.is_empty():
            return index.with_columns(position=pl.lit(0, pl.Int64))
        nearest = index[index["scenario_id"].search_sorted(ids).clip(0, index.height - 1)]
        return nearest.with_columns(position=pl.int_range(len(ids))).filter(nearest["scenario_id"] == ids)

    def _sorted_index(self) -> pl.DataFrame:
        if self._index is None:
            keys_by_name = self._keys or {"": SCHEMA.to_frame().select(_KEYS)}
            names = pl.Enum(list(keys_by_name))
            parts = [
                keys.with_columns(part=pl.lit(name, names), row=pl.int_range(keys.height))
                for name, keys in keys_by_name.items()
            ]
            self._index = pl.concat(parts).sort(
                "scenario_id", "failed", "part", descending=[False, False, True]
            )
            self._index = self._index.rechunk()
        return self._index

    def _read(self, name: str, columns: list[str] | None = None) -> pl.DataFrame:
        return pl.read_parquet(self._folder.read(f"{CHECKPOINT_FOLDER}/{name}"), columns=columns)

    def _read_whole(self, name: str, columns: Mapping[str, Column] | None = None) -> pl.DataFrame:
        try:
            return upgrade_rows(self._read(name), columns)
        except UNREADABLE:
            raise InputError(
                f"{self._folder.location}/{CHECKPOINT_FOLDER}/{name} is damaged. "
                "Delete it and run the grid again to solve its scenarios anew."
            ) from None


class _Parts:
    """Picks rows out of parts, without reading a whole part again for every block of the grid.

    Rows are solved by problem, so one part may hold a few of every block. A part that is wanted again and
    again is copied to the temporary folder, in grid order and in pieces that can be read alone.
    """

    def __init__(self, read: Callable[[str], pl.DataFrame], scratch: Path) -> None:
        self._read, self._scratch = read, scratch
        self._reads: Counter[str] = Counter()
        self._places: dict[str, pl.Series] = {}
        """For each row of a part that was copied, its place in the copy."""

    def rows(self, name: str, wanted: pl.Series) -> pl.DataFrame:
        if name in self._places:
            places = self._places[name][wanted].to_numpy().astype(np.int64)
            pieces, among = np.unique(places // _PIECE_ROWS, return_inverse=True)
            with pa.OSFile(str(self._scratch / name)) as file:
                table = pa.Table.from_batches(map(pa.ipc.open_file(file).get_batch, pieces.tolist()))
            return pl.DataFrame(table)[among * _PIECE_ROWS + places % _PIECE_ROWS]
        part = self._read(name)
        self._reads[name] += 1
        if self._reads[name] > _MOST_READS:
            order = part["scenario_index"].arg_sort()
            table, options = part[order].rechunk().to_arrow(), pa.ipc.IpcWriteOptions(compression="lz4")
            with (
                temporary_errors(),
                pa.ipc.new_file(self._scratch / name, table.schema, options=options) as copy,
            ):
                copy.write_table(table, _PIECE_ROWS)
            self._places[name] = order.arg_sort()
        return part[wanted]


def blocks_of(path: Path, columns: list[str] | None = None) -> Iterator[pl.DataFrame]:
    """A Parquet file's rows, `BLOCK_ROWS` at a time."""
    with pq.ParquetFile(path) as file:
        for batch in file.iter_batches(BLOCK_ROWS, columns=columns):
            yield pl.DataFrame(batch)
