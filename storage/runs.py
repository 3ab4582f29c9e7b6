"""Reads a run's folder, finished or not, local or in S3."""

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path

import polars as pl

from grids.columns import COLUMNS, Column
from grids.errors import InputError
from grids.inputs import Inputs
from storage.checkpoints import UNREADABLE, Checkpoints
from storage.folder import Folder, open_folder
from storage.inputs import read_inputs
from storage.manifest import MANIFEST, RESULTS, Manifest, grid_file, read_manifest
from storage.schema import stream_parquet, write_parquet

_SNAPSHOT_TRIES = 3


class StoredRun:
    def __init__(self, folder: Folder, manifest: Manifest, scratch: Path) -> None:
        self.folder, self.manifest, self.location = folder, manifest, folder.location
        self.complete: bool = manifest["state"] == "complete"
        self._scratch = scratch

    @cached_property
    def results_path(self) -> Path:
        """A local Parquet file: the results, or the rows finished so far if the run is not complete."""
        if not self.complete:
            return self._snapshot()
        path = self._required(RESULTS)
        if not is_readable(path):
            raise self._lost(RESULTS)
        return path

    def scan(self) -> pl.LazyFrame:
        return pl.scan_parquet(self.results_path, glob=False)

    def inputs(self) -> Inputs:
        return read_inputs(self._required(grid_file(self.manifest["fingerprint"], ".npz")))

    def fetch(self, name: str) -> Path | None:
        """A local file with the content of one in the folder; None if it is absent."""
        return self.folder.fetch(name, self._scratch)

    def put(self, name: str, local_file: Path) -> str:
        """Copies a file into the folder, and says where it now is."""
        try:
            with self.folder.writing(name) as draft:
                shutil.copyfile(local_file, draft)
        except OSError as error:
            raise InputError(
                f"{self.location}/{name} cannot be written: {error.strerror or error}. "
                "Free some space or allow writing there, or copy the folder elsewhere."
            ) from None
        return f"{self.location}/{name}"

    def put_table(self, name: str, frame: pl.DataFrame, columns: Iterable[Column]) -> str:
        """Writes a table into the folder as Parquet, and says where it now is."""
        write_parquet(frame, draft := self._scratch / "table.parquet", columns)
        return self.put(name, draft)

    def _snapshot(self, tries: int = _SNAPSHOT_TRIES) -> Path:
        ids_path = self._required(grid_file(self.manifest["fingerprint"], ".parquet"))
        path = self._scratch / "snapshot.parquet"
        try:
            stream_parquet(Checkpoints(self.folder).grid_rows(ids_path), path, COLUMNS.values())
        except FileNotFoundError:  # The run merged its checkpoints meanwhile.
            if tries == 1:
                raise
            return self._snapshot(tries - 1)
        return path

    def _required(self, name: str) -> Path:
        if path := self.fetch(name):
            return path
        raise self._lost(name)

    def _lost(self, name: str) -> InputError:
        return InputError(f"{self.location}/{name} is missing or damaged. Run the grid again to restore it.")


def is_readable(path: Path) -> bool:
    """Whether this is a Parquet file with the result columns."""
    try:
        return pl.scan_parquet(path, glob=False).collect_schema().keys() >= COLUMNS.keys()
    except (*UNREADABLE, OSError):
        return False


@contextmanager
def open_run(location: str | os.PathLike[str]) -> Iterator[StoredRun]:
    folder = open_folder(location)
    try:
        manifest = read_manifest(folder)
    except NotADirectoryError:
        manifest = None
    except OSError as error:
        raise InputError(f"{folder.location} cannot be read: {error.strerror or error}.") from None
    if manifest is None:
        raise InputError(
            f"{folder.location} is not a run's folder: it has no {MANIFEST}. "
            "Give the folder that `sweep run` named, by default results/<grid name>."
        )
    with tempfile.TemporaryDirectory(prefix="sweep-") as scratch:
        yield StoredRun(folder, manifest, Path(scratch))
