"""Commands solve as the run did, and what they solve is kept."""

import errno

import numpy as np
import polars as pl
import pytest

import sweep
from jobs.sizing.sizer import Sizer
from storage.folder import LocalFolder
from storage.runs import open_run
from sweep.running.solver import RunSolver

pytestmark = pytest.mark.filterwarnings("ignore::grids.errors.InputWarning")


@pytest.fixture
def folder(shop, tmp_path):
    sweep.run(shop(load_scale=[1, 2], goal="economic", capex_per_kwh=500), out=tmp_path, workers=0)
    return tmp_path


def forbid_solving(monkeypatch):
    def refuse(*_):
        raise AssertionError("solved again")

    for method in ("size", "curve", "dispatch"):
        monkeypatch.setattr(Sizer, method, refuse)


def savings(folder, *sizes_kwh):
    with open_run(folder) as run, RunSolver(run) as solver:
        rows = run.scan().collect().with_columns(goal=pl.lit("fixed"))
        problems = pl.concat(rows.with_columns(fixed_capacity_kwh=float(size)) for size in sizes_kwh)
        return solver.solve(problems)["savings"].to_list()


def test_rows_come_back_in_order_and_are_not_solved_twice(folder, monkeypatch):
    assert savings(folder, 20, 5, 20) == pytest.approx([2.4, 4, 1, 1, 2.4, 4])
    assert savings(folder, 7) == pytest.approx([1.4, 1.4])
    forbid_solving(monkeypatch)
    assert savings(folder, 5, 7, 20) == pytest.approx([1, 1, 1.4, 1.4, 2.4, 4])
    assert len(list(folder.glob("_grid/*polars*.parquet"))) == 1


def test_a_second_show_solves_nothing_even_after_a_resume(folder, shop, monkeypatch):
    first = sweep.show(folder, 1)
    sweep.run(shop(load_scale=[1, 2], goal="economic", capex_per_kwh=500), out=folder, workers=0)
    forbid_solving(monkeypatch)
    again = sweep.show(folder, 1)
    assert again.text == first.text
    assert again.dispatch.equals(first.dispatch)
    assert again.cost_curve.equals(first.cost_curve)


def test_another_grid_in_the_folder_gets_none_of_the_old_answers(folder, shop):
    savings(folder, 5)
    tables = shop(load_scale=[1, 2], goal="economic", capex_per_kwh=500)
    tables["tariff"] = {"two": {"buy": 0.1, "sell": 0, "periods": [{"hours": "12:00-24:00", "buy": 0.5}]}}
    sweep.run(tables, out=folder, workers=0)
    assert not list(folder.glob("_grid/*-model*"))
    assert savings(folder, 5) == pytest.approx([2, 2])


def test_damaged_files_are_solved_again(folder):
    first = sweep.show(folder, 0)
    for number, path in enumerate(sorted(folder.glob("_grid/*-model*"))):
        path.write_bytes(path.read_bytes()[: 40 * number])
    assert sweep.show(folder, 0).text == first.text


def test_a_folder_that_cannot_be_written_keeps_nothing_and_still_answers(folder, monkeypatch):
    def refuse(*_):
        raise OSError(errno.EROFS, "Read-only file system")

    monkeypatch.setattr(LocalFolder, "writing", refuse)
    assert sweep.show(folder, 0).dispatch["discharge_kw"].sum() == pytest.approx(12)
    assert not list(folder.glob("_grid/*-model*"))


def test_a_row_of_the_interior_method_is_not_solved_again_in_highs(tmp_path):
    """Each horizon is too short to repay loading the kernel, but the grid as a whole did."""
    grid = {"start": "2024-06-01", "horizon_h": 2400, "tariff": "t", "fixed_capacity_kwh": [2, 3, 4, 5]}
    tariff = {"buy": 0.2, "sell": 0.05, "demand": [{"per_kw_month": 20}]}
    rows = sweep.run({"grid": grid, "tariff": {"t": tariff}}, out=tmp_path, workers=0)
    assert set(rows["solver"]) == {"ipm"}
    with open_run(tmp_path) as run:
        [again] = RunSolver(run).scenario(rows.row(0, named=True)).answers({})
    assert (again.solver, again.cost) == ("ipm", rows["cost"][0])


def test_the_check_behind_a_warning_uses_the_runs_settings(shop, tmp_path, monkeypatch):
    """With a demand charge, only the dispatch tells how much of the savings rest on exports."""
    tables = shop({"search": {"solver": "highs", "time_limit_s": 77}}, fixed_capacity_kwh=100, pv="sample")
    tables["grid"] |= {"pv_scale": 3, "inverter_kw": 1}
    periods = [{"hours": "12:00-24:00", "buy": 0.3}]
    tables["tariff"] = {"two": {"buy": 0.1, "periods": periods, "demand": [{"per_kw_month": 270}]}}
    searches, build = [], Sizer.__init__
    monkeypatch.setattr(
        Sizer, "__init__", lambda s, search, **k: searches.append(search) or build(s, search, **k)
    )
    sweep.run(tables, out=tmp_path, workers=0)
    assert [(each.solver, each.time_limit_s) for each in searches] == [("highs", 77)] * 2


def test_a_chosen_array_is_put_in_where_pv_scale_sets_its_size(shop, tmp_path):
    hours = "".join(f"2024-07-01 {hour:02}:00,{int(8 <= hour < 16)}\n" for hour in range(24))
    (tmp_path / "pv.csv").write_text(f"time,pv (kW)\n{hours}")
    roof = {"pv": {"roof": {"file": str(tmp_path / "pv.csv"), "rated_kwp": 2}}}
    grid = {"pv": "roof", "pv_scale": 9, "optimize_pv": True, "pv_capex_per_kwp": 1500, "goal": "economic"}
    [row] = sweep.run(shop(roof, **grid, capex_per_kwh=300), out=tmp_path / "run", workers=0).to_dicts()
    with open_run(tmp_path / "run") as run:
        scenario = RunSolver(run).scenario(row)
        assert 0 < row["pv_size_kwp"] < 0.9 * scenario.site.pv_kwp
        chosen = scenario.with_sizes(row["power_kw"], row["pv_size_kwp"])
        [again] = chosen.answers({"goal": "fixed", "fixed_capacity_kwh": row["capacity_kwh"]})
    np.testing.assert_allclose([again.pv_kwh, again.cost], [row["pv_kwh"], row["cost"]], atol=1e-7)
