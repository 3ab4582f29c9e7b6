"""The one writer of a run's folder. The order of its writes keeps the folder sound whenever it dies."""

import errno
import shutil
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import polars as pl

from grids.errors import InputError, InputWarning
from grids.inputs import Inputs
from storage.bucket import Outage
from storage.checkpoints import CHECKPOINT_FOLDER, Checkpoints, blocks_of
from storage.folder import UNFINISHED_PREFIX, Folder, scratch_folder, temporary_folder_error, write_bytes
from storage.inputs import write_inputs
from storage.locks import LEASE, LOCK, locked
from storage.manifest import GRID_FOLDER, RESULTS, Manifest, grid_file, read_manifest, write_manifest
from storage.migrations import is_current, upgrade_rows
from storage.runs import OUTDATED, result_columns
from storage.schema import result_columns_of, stream_parquet

_DERIVED = (
    *("sensitivity.parquet", "recommendation.parquet", "portfolio.parquet"),
    *("report.html", "client-report.html"),
    *("results.csv", "results.xlsx", "results.duckdb"),
    *(f"results_{table}.csv" for table in ("monthly_bills", "cash_flow", "recommendation", "portfolio")),
)
"""What other commands make from the results, and what would mislead beside new ones."""

_PROVENANCE = ("started", "versions")
_NO_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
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
    """For a block in which an `OSError` can only come from the results folder."""
    try:
        yield
    except OSError as error:
        cure = (
            "Wait for the store" if isinstance(error, Outage) else "Free some space or allow writing there,"
        )
        raise InputError(
            f"{folder.location} cannot be written: {error.strerror or error}. {cure} and run the same "
            "command again, which resumes; or choose another --out."
        ) from None


@contextmanager
def claim(folder: Folder) -> Iterator["RunWriter"]:
    """Locks the folder for a run, and repairs what an earlier one left."""
    with scratch_folder() as scratch, ExitStack() as stack:
        with explained_errors(folder):
            check_usable(folder)
            stack.enter_context(locked(folder))
            writer = RunWriter(folder, scratch)
        try:
            yield writer
        except OSError as error:  # The writer explains its own, and all else that a run writes is temporary.
            if error.errno in _NO_SPACE:
                raise temporary_folder_error(error) from None
            raise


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
        self._results_are_older = False
        self._has_results = self._adopt_results() and self._manifest.get("state") == "complete"

    def begin(self, facts: Manifest, inputs: Inputs, *, work_left: bool) -> None:
        """Makes this grid the folder's current one. `facts` is what `run.json` is to say of it."""
        fingerprint = facts["fingerprint"]
        self._has_results &= not work_left and self._manifest.get("fingerprint") == fingerprint
        ids_name, inputs_name = grid_file(fingerprint, ".parquet"), grid_file(fingerprint, ".npz")
        with explained_errors(self._folder):
            with self._folder.writing(ids_name) as draft:
                shutil.copyfile(self.ids_path, draft)
            with self._folder.writing(inputs_name) as draft:
                write_inputs(inputs, draft)
            if self._has_results:  # Nothing is solved now, so when and with what it was solved still holds.
                columns = result_columns_of(self._manifest)
                self._manifest |= {name: value for name, value in facts.items() if name not in _PROVENANCE}
                self._results_are_older |= (
                    result_columns_of(self._manifest) != columns
                )  # As by a new currency.
                if (
                    self._results_are_older
                ):  # They are written anew from the checkpoints, which hold no metric.
                    self._manifest.pop("metrics", None)
            else:
                self._remove_derived(warn=False)
                self._manifest = facts | {"state": "running"}
            write_manifest(self._folder, self._manifest)
            for name in self._folder.names(GRID_FOLDER):
                if not name.startswith(fingerprint):
                    self._folder.remove(f"{GRID_FOLDER}/{name}")
            if not self._has_results and RESULTS in self._folder.names():
                with self._closed(RESULTS):
                    self._folder.remove(RESULTS)

    def save(self, rows: pl.DataFrame) -> None:
        with explained_errors(self._folder):
            self.checkpoints.append(rows)

    def compact(self) -> None:
        with explained_errors(self._folder):
            self.checkpoints.compact()

    def hurry(self) -> None:
        """The run is ending, so an outage is no longer waited out."""
        self._folder.hurry()

    def finish(self, facts: Manifest) -> None:
        """Writes the results from the checkpoints, and marks the run complete."""
        with explained_errors(self._folder):
            if not self._has_results or self._results_are_older:
                with self._closed(RESULTS), self._folder.writing(RESULTS) as draft:
                    stream_parquet(self._all_rows(), draft, result_columns_of(self._manifest).values())
            self._remove_derived(warn=True)  # Also any that were made from the unfinished run.
            if not self._has_results:
                write_manifest(self._folder, self._manifest | facts | {"state": "complete"})

    def set_metrics(self, values: pl.DataFrame, fingerprint: str) -> None:
        """Makes these the metric columns of the finished results, row for row."""
        if not self._has_results or self._manifest["fingerprint"] != fingerprint:
            raise InputError(
                f"Another run has changed {self._folder.location} meanwhile. Run this one again."
            )
        fixed = result_columns_of(self._manifest | {"metrics": ()})
        self._manifest["metrics"], self._has_results = values.columns, False
        with explained_errors(self._folder):
            self._remove_derived(warn=True)
            path = self._folder.fetch(RESULTS, self._scratch)
            assert path is not None
            blocks = (rows.hstack(values[rows["scenario_index"]]) for rows in blocks_of(path, list(fixed)))
            with self._closed(RESULTS), self._folder.writing(RESULTS) as draft:
                stream_parquet(blocks, draft, result_columns_of(self._manifest).values())
            write_manifest(self._folder, self._manifest)

    def _remove_derived(self, *, warn: bool) -> None:
        """Removes what was made from other results. What cannot be, as when Excel has it open, is marked."""
        present = self._folder.names()
        for name in _DERIVED:
            marked = name + OUTDATED in present
            if name in present and (marked or not self._has_results):
                try:
                    self._folder.remove(name)
                except Outage:
                    raise
                except OSError as error:
                    self._mark_outdated(name, error, warn=warn)
                    continue
            if marked:
                self._folder.remove(name + OUTDATED)

    def _mark_outdated(self, name: str, error: OSError, *, warn: bool) -> None:
        message = (
            f"{self._folder.location}/{name} shows EARLIER results, and could not be removed: "
            f"{error.strerror or error}. Close it if a program has it open, and make it again."
        )
        write_bytes(self._folder, name + OUTDATED, f"{message}\n".encode())
        if warn:
            warnings.warn(message, InputWarning, stacklevel=2)

    @contextmanager
    def _closed(self, name: str) -> Iterator[None]:
        """Windows refuses to remove or replace a file that a program has open."""
        try:
            yield
        except PermissionError as error:
            raise InputError(
                f"{self._folder.location}/{name} cannot be replaced: {error.strerror}. Close it if a program "
                "has it open, and run the same command again, which resumes."
            ) from None

    def _all_rows(self) -> Iterator[pl.DataFrame]:
        missing = self._manifest["grid"]["scenarios"]
        for rows in self.checkpoints.grid_rows(self.ids_path, result_columns_of(self._manifest)):
            missing -= rows.height
            yield rows
        if missing:
            raise RuntimeError(f"{missing} scenarios have no row, so {RESULTS} was not written.")

    def _adopt_results(self) -> bool:
        """Copies into the checkpoints any row that only the results still hold. True if those are sound."""
        path = self._folder.fetch(RESULTS, self._scratch)
        if path is None:
            return False
        if not (columns := result_columns(path)):
            self._set_aside(RESULTS)
            return False
        self._results_are_older = not is_current(columns, result_columns_of(self._manifest))
        lost = [~self.checkpoints.finished(block.to_series()) for block in blocks_of(path, ["scenario_id"])]
        if any(block.any() for block in lost):
            for rows, wanted in zip(blocks_of(path), lost, strict=True):
                if wanted.any():
                    self.checkpoints.append(upgrade_rows(rows.filter(wanted)))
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
                    with suppress(OSError):  # They do no harm.
                        self._folder.remove(within + name)
