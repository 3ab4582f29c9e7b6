"""The Ray actor around a worker.

This module travels to the workers by value and uses only the standard library, so it runs on a node that has
never seen sweep. It loads our packages by path, which also keeps a user's own `jobs.py` from hiding them.
"""

import io
import os
import pickle
import sys
import tempfile
import zipfile
from hashlib import sha256
from importlib import import_module, metadata, util
from pathlib import Path
from typing import Any

PACKAGES = ("grids", "jobs")


class Actor:
    def start(
        self, code: str | bytes, versions: dict[str, str], make_worker: bytes, stuck_after_s: float
    ) -> str | None:
        """Builds the worker from a folder or a zip of our packages. Returns why it cannot, or None."""
        if complaint := _check_versions(versions):
            return complaint
        self._stuck_after_s = stuck_after_s
        _load_packages(Path(code) if isinstance(code, str) else _unpack(code))
        try:
            for name in versions:  # A broken library shows here, before any scenario.
                import_module(name)
            worker_class, self._setup = pickle.loads(make_worker)
            self._worker = worker_class(self._setup)
        except Exception as error:
            return f"a library does not load there ({type(error).__name__}: {error})"
        return None

    def solve(self, scenarios: Any, budget_s: float, parcel: Any) -> Any:
        """The worker's answers, or None if it is stuck. `parcel` has the series that it still lacks."""
        if parcel:
            parcel.unpack(self._setup)
        call = import_module("jobs.watchdog").WatchedCall(
            lambda: self._worker.solve(scenarios, budget_s), budget_s + self._stuck_after_s
        )
        for _ in call.ticks():
            pass
        return call.result()


def _check_versions(versions: dict[str, str]) -> str | None:
    for name, wanted in versions.items():
        try:
            found = metadata.version(name)
        except metadata.PackageNotFoundError:
            return f"{name} is not installed there"
        if not f"{found}.".startswith(f"{wanted}."):
            return f"it has {name} {found}, and this machine has {wanted}.x"
    return None


def _unpack(archive: bytes) -> Path:
    """Unzips into a cache folder named after the content, where Numba's cache serves later runs too."""
    with zipfile.ZipFile(io.BytesIO(archive)) as files:
        try:
            cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "sweep", "code")
            root = cache / sha256(archive).hexdigest()[:16]
            for name in files.namelist():
                _restore(root / name, files.read(name))
        except (OSError, RuntimeError):  # No home folder, or one that cannot be written to.
            root = Path(tempfile.mkdtemp(prefix="sweep-code-"))
            files.extractall(root)
    return root


def _restore(path: Path, content: bytes) -> None:
    """Writes a file that is missing or damaged, atomically, since a node's workers all do this at once."""
    if not path.is_file() or path.read_bytes() != content:
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as draft:
            draft.write(content)
        os.replace(draft.name, path)


def _load_packages(root: Path) -> None:
    for name in [name for name in sys.modules if name.partition(".")[0] in PACKAGES]:
        del sys.modules[name]
    for name in PACKAGES:
        spec = util.spec_from_file_location(name, root / name / "__init__.py")
        assert spec is not None
        sys.modules[name] = util.module_from_spec(spec)
