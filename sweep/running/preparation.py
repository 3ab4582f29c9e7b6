"""Reads and checks the inputs of a grid, which is the first step of a plan or a run."""

import platform
import sys
import time
import warnings
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any

from grids.config.sources import load_inputs
from grids.config.warnings import grid_warnings
from grids.errors import InputWarning
from grids.grid import Grid
from grids.identity import MODEL_VERSION
from grids.notices import as_notice
from jobs.scenarios import Setup, setup_for
from sweep.package import VERSION

_SILENCE_S = 4.0
_LIBRARIES = (
    "numpy",
    "scipy",
    "pyomo",
    "highspy",
    "piqp",
    "numba",
    "ray",
    "polars",
    "pyarrow",
    "pvlib",
    "SALib",
)


@dataclass(frozen=True, eq=False)
class PreparedGrid:
    """A grid, the data that its workers need, and the files and warnings that came with it."""

    grid: Grid
    setup: Setup
    sha256: Mapping[Path, str]
    """For each input file, the hash of the bytes that were read."""
    warnings: tuple[str, ...]
    defaults_note: str | None

    @property
    def messages(self) -> list[str]:
        """All that the user is told before the first solve."""
        return [*self.warnings, *filter(None, [self.defaults_note])]

    def manifest(self, fingerprint: str) -> dict[str, Any]:
        """The entries of `run.json` that describe the grid. `fingerprint` is the hash of its ids."""
        grid = self.grid
        return {
            "fingerprint": fingerprint,
            "started": now(),
            "grid": {
                "name": Path(grid.where).name,
                "scenarios": grid.scenarios,
                "axes": [{"name": axis.parameter.name, "count": axis.count} for axis in grid.varied],
                "links": {link.axis: list(link.codes) for link in grid.links},
                "dotted": {column: each.key for column, each in grid.dotted.items()},
                "sample": grid.sample.describe() if grid.sample else None,
                "text": grid.text,
            },
            "search": asdict(grid.search),
            "site": dict(grid.site),
            "timezone": grid.timezone,
            "inputs": [{"file": str(path), "sha256": sha256} for path, sha256 in self.sha256.items()],
            "warnings": self.messages,
            "notices": [as_notice(each).as_dict() for each in self.messages],
            "model_version": MODEL_VERSION,
            "versions": _versions(),
        }


def prepare(grid: Grid, *, progress: bool = False) -> PreparedGrid:
    """Reads the inputs, raises `InputError` for what is wrong, and warns of what is doubtful.

    With `progress`, a line goes to standard error every few seconds while that takes long.
    """
    due_s = time.monotonic() + _SILENCE_S

    def report(done: int, total: int) -> None:
        nonlocal due_s
        if progress and time.monotonic() >= due_s:
            due_s = time.monotonic() + _SILENCE_S
            print(
                f"Preparing the data: {done:,} of {total:,} loads, PV and tariffs.",
                file=sys.stderr,
                flush=True,
            )

    loaded = load_inputs(grid, report)
    grid = loaded.grid
    warned = (*grid_warnings(grid), *loaded.warnings)
    prepared = PreparedGrid(grid, setup_for(grid, loaded.inputs), loaded.sha256, warned, loaded.defaults_note)
    for message in prepared.messages:
        warnings.warn(message, InputWarning, stacklevel=3)
    return prepared


def default_folder(grid_file: Path) -> Path:
    return Path("results", grid_file.stem)


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


def _versions() -> dict[str, str]:
    own = {"sweep": VERSION, "python": platform.python_version()}
    return own | {name: metadata.version(name) for name in _LIBRARIES}
