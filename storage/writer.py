"""The one writer of a run's folder. The order of its writes keeps the folder sound whenever it dies."""

import shutil
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import polars as pl

from grids.columns import COLUMNS
from grids.errors import InputError, InputWarning
from grids.inputs import Inputs
from storage.checkpoints import CHECKPOINT_FOLDER, Checkpoints, blocks_of
from storage.folder import UNFINISHED_PREFIX, Folder
from storage.inputs import write_inputs
from storage.locks import LEASE, LOCK, locked
from storage.manifest import GRID_FOLDER, RESULTS, Manifest, grid_file, read_manifest, write_manifest
from storage.runs import is_readable
from storage.schema import stream_parquet

_DERIVED = ("sensitivity.parquet", "report.html", "results.csv", "results.xlsx", "results.duckdb")
"""What other commands make from the results, and what would mislead beside new ones."""

_HARMLESS = {LOCK, LEASE, ".DS_Store", ".gitkeep", "Thumbs.db", "desktop.ini", "lost+found"}


def check_usable(folder: Folder) -> Manifest | None:
    """Refuses a folder that holds someone else's files or a newer format; gives its manifest, if any."""
    manifest, names = read_manifest(folder), folder.names()
    foreign = [name for name in names if name not in _HARMLESS and not name.startswith(UNFINISHED_PREFIX)]
    if manifest is None and foreign and GRID_FOLDER not in names:
        raise InputError(
            f"{folder.location} holds files that sweep did not write, such as {foreign[0]}. "
            "Choose a new or empty folder with --out."
        )
    return manifest


@contextmanager
def explained_errors(folder: Folder) -> Iterator[None]:
    try:
        yield
    except (ConnectionError, TimeoutError):  # Ray's, not the folder's.
        raise
    except OSError as error:
        raise InputError(
            f"{folder.location} cannot be written: {error.strerror or error}. Free some space or allow "
            "writing there and run the same command again, which resumes; or choose another --out."
        ) from None


@contextmanager
def claim(folder: Folder) -> Iterator["RunWriter"]:
    with explained_errors(folder):
        check_usable(folder)
        with locked(folder), tempfile.TemporaryDirectory(prefix="sweep-") as scratch:
            yield RunWriter(folder, Path(scratch))


class RunWriter:
    def __init__(self, folder: Folder, scratch: Path) -> None:
        self._folder, self._scratch = folder, scratch
        self.ids_path = scratch / "ids.parquet"
        """Where the caller lists the grid's ids, in order, before `begin`."""
        self._manifest = check_usable(folder) or {}
        self._remove_unfinished_files()
        self.checkpoints = Checkpoints(folder)
        for name in self.checkpoints.damaged:
            self._set_aside(f"{CHECKPOINT_FOLDER}/{name}")
        self._has_results = self._adopt_results() and self._manifest.get("state") == "complete"

    def begin(self, facts: Manifest, inputs: Inputs, *, work_left: bool) -> None:
        """Makes this grid the folder's current one."""
        fingerprint = facts["fingerprint"]
        self._has_results &= not work_left and self._manifest.get("fingerprint") == fingerprint
        ids_name, inputs_name = grid_file(fingerprint, ".parquet"), grid_file(fingerprint, ".npz")
        with self._folder.writing(ids_name) as draft:
            shutil.copyfile(self.ids_path, draft)
        with self._folder.writing(inputs_name) as draft:
            write_inputs(inputs, draft)
        if self._has_results:  # Nothing is solved now, so when and with what it was solved still holds.
            self._manifest |= {name: facts[name] for name in ("grid", "search", "inputs", "warnings")}
        else:
            self._manifest = facts | {"state": "running"}
        write_manifest(self._folder, self._manifest)
        stale = {f"{GRID_FOLDER}/{name}" for name in self._folder.names(GRID_FOLDER)} - {
            ids_name,
            inputs_name,
        }
        for name in stale:
            self._folder.remove(name)
        if not self._has_results:
            self._remove(RESULTS, *_DERIVED)

    def finish(self, facts: Manifest) -> None:
        if not self._has_results:
            with self._folder.writing(RESULTS) as draft:
                stream_parquet(self._all_rows(), draft, COLUMNS.values())
            self._remove(*_DERIVED)  # Any that were made from the unfinished run.
            write_manifest(self._folder, self._manifest | facts | {"state": "complete"})

    def _remove(self, *names: str) -> None:
        for name in set(names).intersection(self._folder.names()):
            self._folder.remove(name)

    def _all_rows(self) -> Iterator[pl.DataFrame]:
        missing = self._manifest["grid"]["scenarios"]
        for rows in self.checkpoints.grid_rows(self.ids_path):
            missing -= rows.height
            yield rows
        if missing:
            raise RuntimeError(f"{missing} scenarios have no row, so {RESULTS} was not written.")

    def _adopt_results(self) -> bool:
        """Copies into the checkpoints any row that only the results still hold. True if those are sound."""
        path = self._folder.fetch(RESULTS, self._scratch)
        if path is None:
            return False
        if not is_readable(path):
            self._set_aside(RESULTS)
            return False
        lost = [~self.checkpoints.finished(block.to_series()) for block in blocks_of(path, ["scenario_id"])]
        if any(block.any() for block in lost):
            for rows, wanted in zip(blocks_of(path, list(COLUMNS)), lost, strict=True):
                if wanted.any():
                    self.checkpoints.append(rows.filter(wanted))
        return sum(map(len, lost)) == self._manifest.get("grid", {}).get("scenarios")

    def _set_aside(self, name: str) -> None:
        target = self.checkpoints.set_aside(name)
        message = (
            f"{self._folder.location}/{name} is damaged. It was moved to {target}; its rows are made anew."
        )
        warnings.warn(message, InputWarning, stacklevel=2)

    def _remove_unfinished_files(self) -> None:
        for within in ("", f"{GRID_FOLDER}/", f"{CHECKPOINT_FOLDER}/"):
            for name in self._folder.names(within):
                if name.startswith(UNFINISHED_PREFIX):
                    self._folder.remove(within + name)
