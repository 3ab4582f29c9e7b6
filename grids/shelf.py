"""Series that are kept out of memory until they are asked for, where a grid has too many to hold."""

import pickle
import tempfile
import threading
import zlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import fields, is_dataclass
from functools import lru_cache, partial
from hashlib import blake2b
from typing import IO, Any, TypeVar

import numpy as np

from grids.errors import InputError

MOST_HELD_BYTES = 32 * 2**20
"""Inputs up to this size stay in memory, and go to every worker whole."""
_AT_HAND = 16
"""How many series stay in memory after their last use."""

T = TypeVar("T")


class Shelf:
    """Gives out series by number. A pickled copy is empty, and has only what is put into `received`."""

    def __init__(self) -> None:
        self.received: dict[int, Any] = {}
        self._loaders: list[Callable[[], Any]] = []
        self._load = lru_cache(maxsize=_AT_HAND)(lambda number: self._loaders[number]())
        self._numbers: dict[bytes, int] = {}
        self._file: IO[bytes] | None = None
        self._lock = threading.Lock()

    def __getitem__(self, number: int) -> Any:
        return self.received[number] if number in self.received else self._load(number)

    def __reduce__(self) -> tuple[Any, ...]:
        return Shelf, ()

    def __del__(self) -> None:
        if self._file:
            self._file.close()

    def add(self, loader: Callable[[], Any]) -> int:
        self._loaders.append(loader)
        return len(self._loaders) - 1

    def put(self, series: Any) -> int:
        """Writes an array or a tariff's rates to a temporary file. Equal ones share a number."""
        content = pickle.dumps(series, pickle.HIGHEST_PROTOCOL)
        if (digest := blake2b(content, digest_size=16).digest()) not in self._numbers:
            is_packed = not isinstance(series, np.ndarray)  # Rates repeat themselves; measurements do not.
            content = zlib.compress(content, 1) if is_packed else content
            try:
                with self._lock:
                    self._file = self._file or tempfile.TemporaryFile(prefix="sweep-")  # noqa: SIM115
                    first = self._file.seek(0, 2)
                    self._file.write(content)
                    self._file.flush()
            except OSError as error:
                raise InputError(
                    f"The temporary folder cannot hold this grid's series: {error.strerror or error}. Free "
                    "some space there, or name another with the environment variable TMPDIR."
                ) from None
            self._numbers[digest] = self.add(partial(self._read, first, len(content), is_packed))
        return self._numbers[digest]

    def _read(self, first: int, size: int, is_packed: bool) -> Any:
        assert self._file is not None
        with self._lock:
            self._file.seek(first)
            content = self._file.read(size)
        return pickle.loads(zlib.decompress(content) if is_packed else content)


class Shelved(Mapping[str, T]):
    """Series by label, each fetched from a shelf when it is looked up."""

    def __init__(self, shelf: Shelf, numbers: Mapping[str, int]) -> None:
        self.shelf, self.numbers = shelf, numbers

    def __getitem__(self, label: str) -> T:
        return self.shelf[self.numbers[label]]

    def __contains__(self, label: object) -> bool:
        return label in self.numbers

    def __iter__(self) -> Iterator[str]:
        return iter(self.numbers)

    def __len__(self) -> int:
        return len(self.numbers)


def size_bytes(series: Any) -> int:
    """Of all the arrays in a series."""
    if isinstance(series, np.ndarray):
        return series.nbytes
    if is_dataclass(series):
        return sum(size_bytes(getattr(series, each.name)) for each in fields(series))
    return sum(map(size_bytes, series)) if isinstance(series, tuple) else 0
