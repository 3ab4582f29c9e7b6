"""Reads a run's folder, finished or not, on disk or in an object store."""

import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path

import polars as pl

from grids.columns import Column
from grids.errors import InputError
from grids.inputs import Inputs
from storage.checkpoints import UNREADABLE, Checkpoints, blocks_of
from storage.folder import Folder, open_folder, scratch_folder, temporary_errors
from storage.inputs import read_inputs
from storage.kept import Kept
from storage.manifest import MANIFEST, RESULTS, Manifest, grid_file, read_manifest
from storage.migrations import holds_results, is_current, upgrade_rows
from storage.schema import in_currency, result_columns_of, stream_parquet, write_parquet

OUTDATED = ".OUTDATED.txt"
"""Ends the name of a note beside a file that was made from earlier results and could not be removed."""

_SNAPSHOT_TRIES = 3


class _CheckpointsMerged(Exception):
    """A live run merged a checkpoint away between listing and reading it."""


class StoredRun:
    def __init__(self, folder: Folder, manifest: Manifest, scratch: Path) -> None:
        self.folder, self.manifest, self.location = folder, manifest, folder.location
        self.complete: bool = manifest["state"] == "complete"
        self.columns = result_columns_of(manifest)
        """Those of its results, by name and in order."""
        self.dotted: tuple[str, ...] = tuple(manifest.get("grid", {}).get("dotted", ()))
        """The names of the columns that its dotted keys add, such as `tariff_sell`."""
        self.metrics: tuple[str, ...] = tuple(manifest.get("metrics", ()))
        """The names of the columns that the user's functions added."""
        self._scratch = scratch
        self.kept = Kept(folder, manifest.get("fingerprint", ""))

    @cached_property
    def results_path(self) -> Path:
        """A local Parquet file with today's columns: the results, or the rows so far of an unfinished run."""
        if not self.complete:
            return self._snapshot()
        path = self._required(RESULTS)
        if not (columns := result_columns(path)):
            raise self._lost(RESULTS)
        if is_current(columns, self.columns):
            return path
        upgraded = self._scratch / "upgraded.parquet"
        with temporary_errors():
            blocks = (upgrade_rows(rows, self.columns) for rows in blocks_of(path))
            stream_parquet(blocks, upgraded, self.columns.values())
        return upgraded

    def scan(self) -> pl.LazyFrame:
        return pl.scan_parquet(self.results_path, glob=False)

    def inputs(self) -> Inputs:
        return read_inputs(self._required(grid_file(self.manifest["fingerprint"], ".npz")))

    def fetch(self, name: str) -> Path | None:
        """A local file with the content of one in the folder; None if it is absent or outdated."""
        with _read_errors(self.folder):
            if self.folder.fetch(name + OUTDATED, self._scratch):
                return None
            return self.folder.fetch(name, self._scratch)

    def put(self, name: str, local_file: Path) -> str:
        """Copies a file into the folder, and says where it now is."""
        try:
            with self.folder.writing(name) as draft:
                shutil.copyfile(local_file, draft)
            if name + OUTDATED in self.folder.names():
                self.folder.remove(name + OUTDATED)
        except OSError as error:
            raise InputError(
                f"{self.location}/{name} cannot be written: {error.strerror or error}. "
                "Close it if a program has it open, free some space or allow writing there; "
                "or copy the folder elsewhere."
            ) from None
        return f"{self.location}/{name}"

    def put_table(self, name: str, frame: pl.DataFrame, columns: Iterable[Column]) -> str:
        """Writes a table into the folder as Parquet, and says where it now is."""
        with temporary_errors():
            write_parquet(
                frame, draft := self._scratch / "table.parquet", in_currency(columns, self.manifest)
            )
        return self.put(name, draft)

    def _snapshot(self) -> Path:
        ids_path = self._required(grid_file(self.manifest["fingerprint"], ".parquet"))
        path = self._scratch / "snapshot.parquet"

        def rows() -> Iterator[pl.DataFrame]:
            with _read_errors(self.folder):
                try:
                    yield from Checkpoints(self.folder).grid_rows(ids_path, self.columns)
                except FileNotFoundError:
                    raise _CheckpointsMerged from None

        for _ in range(_SNAPSHOT_TRIES):
            with suppress(_CheckpointsMerged), temporary_errors():
                stream_parquet(rows(), path, self.columns.values())
                return path
        raise InputError(f"{self.location} keeps changing while it is read. Try again.")

    def _required(self, name: str) -> Path:
        if path := self.fetch(name):
            return path
        raise self._lost(name)

    def _lost(self, name: str) -> InputError:
        return InputError(f"{self.location}/{name} is missing or damaged. Run the grid again to restore it.")


def result_columns(path: Path) -> list[str]:
    """The columns of a results file of any format; none if it is damaged or holds something else."""
    try:
        columns = pl.scan_parquet(path, glob=False).collect_schema().names()
    except (*UNREADABLE, OSError):
        return []
    return columns if holds_results(columns) else []


@contextmanager
def open_run(location: str | os.PathLike[str]) -> Iterator[StoredRun]:
    folder, manifest = open_folder(location, patient=False), None
    with _read_errors(folder), suppress(NotADirectoryError):
        manifest = read_manifest(folder)
    if manifest is None:
        raise InputError(
            f"{folder.location} is not a run's folder: it has no {MANIFEST}. "
            "Give the folder that `sweep run` named, by default results/<grid name>."
        )
    with scratch_folder() as scratch:
        run = StoredRun(folder, manifest, scratch)
        try:
            yield run
        finally:
            run.kept.save()


@contextmanager
def _read_errors(folder: Folder) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{folder.location} cannot be read: {error.strerror or error}.") from None
