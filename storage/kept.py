"""What commands have solved since the run, kept in its folder so that nothing is solved twice.

Nothing depends on these files. One that is missing or damaged is solved again, and a folder that cannot be
written to keeps nothing. They carry the grid's fingerprint, so a run of another grid removes them.
"""

import io
import secrets
import zipfile
import zlib
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import polars as pl

from grids.columns import ANSWER_COLUMNS
from grids.identity import MODEL_VERSION
from storage.checkpoints import UNREADABLE
from storage.folder import Folder, write_bytes
from storage.manifest import GRID_FOLDER, grid_file
from storage.schema import polars_schema

KEY = "question"
"""The column by which kept answers are found."""
_SCHEMA = pl.Schema({KEY: pl.UInt128(), **polars_schema(ANSWER_COLUMNS)})


def row_keys(parameters: pl.DataFrame) -> pl.Series:
    """A hash of each row. It holds within one version of Polars, which the files' names therefore state."""
    high, low = (parameters.hash_rows(seed).cast(pl.UInt128) for seed in (1, 2))
    return (high * pl.Series([2**64], dtype=pl.UInt128) + low).alias(KEY)


class Kept:
    def __init__(self, folder: Folder, fingerprint: str) -> None:
        self._folder, self._prefix = folder, grid_file(fingerprint, f"-model{MODEL_VERSION}-")
        self._answers: pl.DataFrame | None = None
        self._files_read: list[str] = []
        self._unsaved = False
        self._arrays: dict[str, bytes] = {}
        """Those that the folder would not take."""

    def answers(self) -> pl.DataFrame:
        """`KEY` and the answer's columns, for every row that is kept."""
        if self._answers is None:
            frames = [pl.DataFrame(schema=_SCHEMA)]
            for name in self._answer_files():
                with suppress(OSError, *UNREADABLE):
                    self._files_read.append(name)
                    frame = pl.read_parquet(self._folder.read(name))
                    frames += [frame] if frame.schema == _SCHEMA else []
            self._answers = pl.concat(frames).unique(KEY)
        return self._answers

    def add_answers(self, answers: pl.DataFrame) -> None:
        self._answers = pl.concat([self.answers(), answers.select(_SCHEMA.names())])
        self._unsaved = self._unsaved or not answers.is_empty()

    def save(self) -> None:
        """Writes all answers as one new file. Another command's file, written meanwhile, stays beside it."""
        if self._unsaved:
            with suppress(OSError):
                with self._folder.writing(f"{self._answer_prefix}{secrets.token_hex(4)}.parquet") as draft:
                    self.answers().write_parquet(content := io.BytesIO())
                    draft.write_bytes(content.getvalue())
                for name in self._files_read:
                    self._folder.remove(name)
            self._unsaved = False

    def arrays(self, key: str) -> dict[str, Any] | None:
        """What `add_arrays` was given under this key, with single values as Python's; None if nothing."""
        with suppress(OSError, ValueError, EOFError, zipfile.BadZipFile, zlib.error):
            content = self._arrays.get(key) or self._folder.read(f"{self._prefix}{key}.npz")
            with np.load(io.BytesIO(content), allow_pickle=False) as stored:
                return {name: each if each.ndim else each.item() for name, each in stored.items()}
        return None

    def add_arrays(self, key: str, arrays: Mapping[str, Any]) -> None:
        np.savez_compressed(content := io.BytesIO(), **arrays)
        try:
            write_bytes(self._folder, f"{self._prefix}{key}.npz", content.getvalue())
        except OSError:
            self._arrays[key] = content.getvalue()

    @property
    def _answer_prefix(self) -> str:
        return f"{self._prefix}polars{pl.__version__}-"

    def _answer_files(self) -> list[str]:
        with suppress(OSError):
            names = (f"{GRID_FOLDER}/{name}" for name in self._folder.names(GRID_FOLDER))
            return [name for name in names if name.startswith(self._answer_prefix)]
        return []
