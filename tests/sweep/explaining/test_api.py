"""`sweep show` and the run's folder."""

import shutil
import time
from dataclasses import replace
from xml.etree import ElementTree

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import sweep
from storage.runs import open_run
from sweep.explaining import terminal
from sweep.explaining.api import explain
from sweep.running.solver import RunSolver


def test_the_command_needs_only_the_folder(run, series, cli, tmp_path):
    tariff = series("price", [100, 100, 500, 500], "/MWh") | {"sell": 0}
    moved = run(tariff=tariff, load_scale=[1, 2]).rename(tmp_path / "moved")
    shutil.rmtree(tmp_path / "inputs")
    scenario_id = pl.read_parquet(moved / "results.parquet")["scenario_id"][1]
    finished = cli("show", moved, scenario_id[:9])
    assert (finished.returncode, finished.stderr) == (0, "")
    assert finished.stdout.startswith(f"Scenario 1, id {scenario_id}: optimal")
    assert "5 kWh and 5 kW" in finished.stdout
    path = moved / "scenarios" / scenario_id / "dispatch.parquet"
    assert f"Wrote {path}" in finished.stdout
    assert pl.read_parquet(path)["discharge_kw"].to_list() == pytest.approx([0, 0, 2, 2])


def test_the_files_hold_the_frames(run):
    shown = sweep.show(run(), 0)
    frames = shown.dispatch, shown.cost_curve, shown.monthly_bills, shown.cash_flow
    for file, frame in zip(shown.files, frames, strict=True):
        assert_frame_equal(pl.read_parquet(file), frame)
    assert str(shown) == shown.text


def test_a_grid_can_grow_after_a_scenario_was_shown(run):
    first = sweep.show(run(), 0)
    again = sweep.show(run(load_scale=[3, 1]), first.row["scenario_id"])
    assert (again.row["scenario_index"], again.files) == (1, first.files)


def test_explain_writes_only_what_it_keeps_for_itself(run):
    folder = run()
    before = sorted(folder.iterdir())
    with open_run(folder) as stored:
        assert explain(RunSolver(stored), 0).row["capacity_kwh"] == 2.5
    assert sorted(folder.iterdir()) == before


def test_a_folder_that_cannot_be_written_is_still_explained(run):
    folder = run()
    (folder / "scenarios").write_text("in the way")
    with pytest.warns(sweep.InputWarning, match="cannot be written"):
        shown = sweep.show(folder, 0)
    assert (len(shown.dispatch), shown.files) == (4, ())


def test_the_runs_warnings_are_recalled(run):
    with pytest.warns(sweep.InputWarning, match="a period starts or ends inside"):
        folder = run(tariff={"buy": 0.1, "periods": [{"hours": "02:30-04:00", "buy": 0.5}]})
    with pytest.warns(sweep.InputWarning, match="drew warnings; see: sweep status"):
        sweep.show(folder, 0)


def test_an_unknown_scenario_is_bad_input(run, cli):
    finished = cli("show", run(), 7)
    assert finished.returncode == 2
    assert 'no scenario "7"' in finished.stderr
    assert "Traceback" not in finished.stderr


def test_a_notebook_draws_the_scenario_and_keeps_text_as_text(run):
    shown = replace(sweep.show(run(), 0), notes=("<b>a & b</b>",))
    view = ElementTree.fromstring(shown._repr_html_())
    assert len(view.findall(".//svg[@role='img']")) == 2
    assert "<b>a & b</b>" in "".join(view.itertext())
    assert ["Cost", "1.200"] in [[cell.text for cell in row][:2] for row in view.iter("tr")]


def test_a_slow_solve_says_what_it_is_at(monkeypatch, capsys):
    monkeypatch.setattr(terminal, "_FIRST_LINE_S", 0.01)
    monkeypatch.setattr(terminal, "_NEXT_LINE_S", 0.01)
    with terminal.progress(visible=True) as announce:
        announce("cost curve")
        assert any(time.sleep(0.02) or "cost curve" in capsys.readouterr().err for _ in range(1000))
