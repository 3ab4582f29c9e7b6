import itertools
import tomllib
from datetime import date

import numpy as np
import polars as pl
import pytest

from grids.columns import COLUMNS
from grids.config.gridfile import grid_from_tables
from grids.parameters import PARAMETERS, names_with
from storage.folder import open_folder
from storage.manifest import write_manifest
from storage.runs import open_run
from storage.schema import write_parquet
from sweep.sensitivity.analysis import examine
from sweep.sensitivity.findings import Question


@pytest.fixture
def made_run(tmp_path):
    """A run's folder for a grid file's text, in which `answer(rows)` takes the place of the solver.

    `rows` maps each parameter to an array. A row without a capacity is infeasible unless a status is given.
    """
    numbers = itertools.count()

    def make(text, answer):
        tables = tomllib.loads(text)
        required = {"start": date(2024, 7, 1), "import_limit_kw": 5}
        factors = tables.get("sample", {}).get("factors", {})
        given = tables.setdefault("grid", {})
        given |= {name: value for name, value in required.items() if name not in (*given, *factors)}
        grid = grid_from_tables(tables, "grid.toml", tmp_path)
        rows = _parameters(grid)
        columns = (
            dict.fromkeys(COLUMNS.keys() - {"scenario_index"}) | {"scenario_id": "same"} | rows | answer(rows)
        )
        if columns["status"] is None:
            sizes = np.broadcast_to(columns["capacity_kwh"], grid.scenarios)
            columns["status"] = np.where(np.isnan(sizes), "infeasible", "optimal")
        frame = pl.DataFrame({"scenario_index": np.arange(grid.scenarios)}).with_columns(
            pl.Series(name, value) if isinstance(value, np.ndarray) else pl.lit(value).alias(name)
            for name, value in columns.items()
        )
        folder = tmp_path / f"run{next(numbers)}"
        write_parquet(frame, folder / "results.parquet", COLUMNS.values())
        described = {
            "scenarios": grid.scenarios,
            "axes": [{"name": axis.parameter.name, "count": axis.count} for axis in grid.varied],
            "sample": grid.sample and grid.sample.describe(),
        }
        search = {"cost_tolerance": 1e-4, "capacity_step_kwh": 0.01}
        write_manifest(open_folder(folder), {"state": "complete", "grid": described, "search": search})
        return folder

    return make


@pytest.fixture
def findings():
    """What the analysis finds in a folder; for capacity_kwh alone, unless outputs are given."""

    def find(folder, **asked):
        with open_run(folder) as run:
            return examine(run, Question(**{"outputs": ("capacity_kwh",)} | asked))

    return find


def _parameters(grid):
    coded = grid.expand(np.arange(grid.scenarios))
    rows = dict(zip(PARAMETERS, coded.T, strict=True))
    rows |= {name: np.array(labels)[rows[name].astype(int)] for name, labels in grid.labels.items()}
    rows |= {name: None for name in names_with("link") if not any(grid.labels.get(name, ()))}
    return rows | {"start": (rows["start"] * 1e6).astype("datetime64[us]")}
