"""The user's own functions of the dispatch."""

import os
import threading

import numpy as np
import polars as pl
import pytest

import sweep
from sweep.explaining.tables import DISPATCH_COLUMNS

pytestmark = pytest.mark.filterwarnings("ignore::sweep.InputWarning")
GRID = {"start": "2024-07-08", "import_limit_kw": [0.01, 2], "fixed_capacity_kwh": [0, 4], "step_minutes": 30}


def run(out, workers=0, **metrics):
    return sweep.run({"grid": GRID}, out=out, workers=workers, metrics=metrics)


def imported_kwh(dispatch, row):
    return dispatch["import_kw"].sum() * row["step_minutes"] / 60


def test_a_metric_sees_the_rows_own_dispatch_and_becomes_a_column(tmp_path):
    seen = []

    def spoil(dispatch, row):
        seen.append((dict(dispatch), row))
        dispatch["import_kw"] *= 0

    rows = run(tmp_path, nothing=spoil, bought=imported_kwh)
    assert rows["bought"].to_list() == pytest.approx(rows["import_kwh"].to_list())
    assert (rows["bought"].null_count(), rows["nothing"].count()) == (2, 0)
    dispatch, row = max(seen, key=lambda each: each[1]["capacity_kwh"])
    assert row == rows.drop("nothing", "bought").row(row["scenario_index"], named=True)
    assert list(dispatch) == [column.name for column in DISPATCH_COLUMNS]
    shown = sweep.show(tmp_path, row["scenario_id"]).dispatch
    assert np.array_equal(dispatch["time"], shown["time"])
    assert np.allclose(dispatch["charge_kw"], shown["charge_kw"])
    assert pl.read_parquet(tmp_path / "results.parquet").equals(rows)
    assert (
        sweep.analyze(rows, "bought", where="import_limit_kw = 2").filter(measure="total")["value"].item()
        == 1
    )


def test_only_a_changed_function_runs_again(tmp_path):
    log = tmp_path / "calls.txt"

    def scaled(factor):
        def metric(dispatch, row):
            with log.open("a") as file:
                file.write(".")
            return factor * row["capacity_kwh"]

        return metric

    first = run(tmp_path / "run", own=scaled(1))
    sweep.analyze(tmp_path / "run", "own")
    assert run(tmp_path / "run", own=scaled(1)).equals(first)
    assert run(tmp_path / "run").equals(first)
    assert (log.read_text(), (tmp_path / "run" / "sensitivity.parquet").exists()) == ("..", True)
    changed = run(tmp_path / "run", own=scaled(3))
    assert changed["own"].max() == 12
    assert changed.drop("own").equals(first.drop("own"))
    assert not (tmp_path / "run" / "sensitivity.parquet").exists()
    assert (
        "own"
        not in sweep.run({"grid": GRID | {"load_scale": [1, 2]}}, out=tmp_path / "run", workers=0).columns
    )


@pytest.mark.parametrize(
    ("function", "said"),
    [
        (lambda dispatch, row: dispatch["imports"], "KeyError: 'imports'"),
        (lambda dispatch, row: "1", "not str"),
    ],
)
def test_a_metric_that_fails_stops_the_run_and_loses_no_row(tmp_path, function, said):
    with pytest.raises(sweep.InputError, match=rf'(?s)metric "mine" failed on scenario \d.*{said}.*is kept'):
        run(tmp_path, mine=function)
    stored = pl.read_parquet(tmp_path / "results.parquet")
    assert len(stored) == 4
    assert run(tmp_path, mine=imported_kwh).drop("mine").equals(stored)


@pytest.mark.parametrize(
    ("metrics", "cure"),
    [
        ({"NPV": imported_kwh}, "is taken"),
        ({"a b": imported_kwh}, "letters, digits"),
        ({"mine": "import_kw.sum()"}, "must be a function"),
        ({"mine": threading.Lock().acquire}, "workers=0"),
    ],
)
def test_mistakes_show_before_any_solve(tmp_path, metrics, cure):
    with pytest.raises(sweep.InputError, match=cure):
        run(tmp_path / "run", workers=1, **metrics)
    assert not (tmp_path / "run").exists()


def test_functions_of_a_module_that_workers_cannot_import_run_on_ray(tmp_path):
    run(tmp_path)
    rows = run(tmp_path, workers=1, bought=imported_kwh, process=lambda dispatch, row: os.getpid())
    assert rows["bought"].to_list() == pytest.approx(rows["import_kwh"].to_list())
    assert rows["process"].count() == 2
    assert os.getpid() not in rows["process"].to_list()
