"""The folders of this process's runs, so that a frame that `sweep.run` returned can be traced to its own."""

import atexit
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

from storage.folder import temporary_errors
from storage.runs import StoredRun

_MOST_TEMPORARY = 20
recent: list[str] = []
"""The latest last."""


@cache
def _temporary_root() -> Path:
    root, owner = Path(tempfile.mkdtemp(prefix="sweep-")).absolute(), os.getpid()
    atexit.register(lambda: shutil.rmtree(root, ignore_errors=True) if os.getpid() == owner else None)
    return root


@contextmanager
def remembered(out: str | os.PathLike[str] | None) -> Iterator[str]:
    """The folder for a run. Without `out`, a temporary one that lasts while it is among the latest few."""
    if out is None:
        with temporary_errors():
            _temporary_root().mkdir(exist_ok=True)
            out = tempfile.mkdtemp(prefix="run-", dir=_temporary_root())
    text = os.fspath(out)
    folder = text if "://" in text else str(Path(text).expanduser().absolute())
    try:
        yield text
    finally:
        recent[:] = [*(each for each in recent if each != folder), folder]
        for old in [each for each in recent if _is_temporary(each)][:-_MOST_TEMPORARY]:
            recent.remove(old)
            shutil.rmtree(old, ignore_errors=True)


def _is_temporary(folder: str) -> bool:
    return _temporary_root.cache_info().currsize > 0 and Path(folder).parent == _temporary_root()


def is_temporary(run: StoredRun) -> bool:
    """Whether the run was given no folder, so that what is written into its own is lost at exit."""
    return _is_temporary(run.location)
