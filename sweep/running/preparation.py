"""Reads and checks the inputs of a grid, which is the first step of a plan or a run."""

import hashlib
import platform
import warnings
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any

import sweep
from grids.config.sources import load_inputs
from grids.config.warnings import grid_warnings
from grids.errors import InputWarning
from grids.grid import Grid
from grids.identity import MODEL_VERSION
from jobs.scenarios import Setup, setup_for

_LIBRARIES = ("numpy", "scipy", "pyomo", "highspy", "numba", "ray", "polars", "pyarrow", "pvlib", "SALib")


@dataclass(frozen=True, eq=False)
class PreparedGrid:
    """A grid, the data that its workers need, and the files and warnings that came with it."""

    grid: Grid
    setup: Setup
    files: tuple[Path, ...]
    warnings: tuple[str, ...]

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
                "sample": grid.sample.describe() if grid.sample else None,
                "text": grid.text,
            },
            "search": asdict(grid.search),
            "timezone": grid.timezone,
            "inputs": [{"file": str(path), "sha256": _sha256(path)} for path in self.files],
            "warnings": list(self.warnings),
            "model_version": MODEL_VERSION,
            "versions": _versions(),
        }

    facts = manifest


def prepare(grid: Grid) -> PreparedGrid:
    """Reads the inputs, raises on what is wrong, and warns of what is doubtful."""
    gathered = load_inputs(grid)
    prepared = PreparedGrid(
        grid, setup_for(grid, gathered.inputs), gathered.files, (*grid_warnings(grid), *gathered.warnings)
    )
    for message in prepared.warnings:
        warnings.warn(message, InputWarning, stacklevel=3)
    return prepared


def default_folder(grid_file: Path) -> Path:
    return Path("results", grid_file.stem)


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _versions() -> dict[str, str]:
    own = {"sweep": sweep.__version__, "python": platform.python_version()}
    return own | {name: metadata.version(name) for name in _LIBRARIES}
