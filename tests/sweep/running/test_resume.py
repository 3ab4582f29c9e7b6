import json
from datetime import datetime, timedelta

import polars as pl
import pytest

import sweep
from storage.runs import open_run
from sweep.running.replay import find_row
from sweep.running.solver import RunSolver

TABLE = {"import_limit_kw": 0.8, "start": "2010-07-08"}


def kept(earlier, later):
    """For each later row, whether it is the earlier one itself: no second solve takes the very same time."""
    return later["solve_seconds"].is_in(earlier["solve_seconds"].implode()).to_list()


def test_a_widened_grid_solves_only_what_is_new_and_a_narrowed_one_discards_nothing(tmp_path):
    def run(costs):
        return sweep.run({"grid": TABLE | {"battery_cost_per_kwh": costs}}, out=tmp_path, workers=0)

    first, wide, narrow = run([100, 200]), run([50, 100, 150, 200]), run([150])
    assert kept(first, wide) == [False, True, False, True]
    assert wide["battery_cost_per_kwh"].to_list() == [50, 100, 150, 200]
    assert wide["scenario_index"].to_list() == [0, 1, 2, 3]
    assert narrow.select("scenario_index", "battery_cost_per_kwh").rows() == [(0, 150)]
    assert run([50, 100, 150, 200]).equals(wide)


def test_a_changed_file_solves_again_the_horizons_that_it_touches(tmp_path):
    def run(evening_kw):
        times = [datetime(2024, 7, 1) + timedelta(hours=hour) for hour in range(96)]
        values = [evening_kw if hour == 48 + 19 else 0.5 for hour in range(96)]
        pl.DataFrame({"time": times, "load_kw": values}).write_csv(tmp_path / "meter.csv")
        table = {"D": 800, "start": {"from": "2024-07-01", "to": "2024-07-03"}, "T": [24, 48]}
        source = {"home": {"file": tmp_path / "meter.csv", "unit": "kW"}}
        return sweep.run(
            {"grid": table | {"load": "home", "pv": "none"}, "load": source}, out=tmp_path / "out"
        )

    assert kept(run(0.5), run(1.0)) == [True, True, True, False, False, False]


def test_what_was_made_from_earlier_results_goes_with_them(tmp_path):
    sweep.run({"grid": TABLE}, out=tmp_path)
    for name in ("report.html", "my notes.txt"):
        (tmp_path / name).write_text("text")
    sweep.run({"grid": TABLE}, out=tmp_path)
    assert (tmp_path / "report.html").exists()
    sweep.run({"grid": TABLE | {"K": 0.2}}, out=tmp_path)
    assert not (tmp_path / "report.html").exists()
    assert (tmp_path / "my notes.txt").exists()


def test_rows_do_not_depend_on_their_neighbours(undisturbed, answers):
    names = ["battery_cost_per_kwh", "import_limit_kw", "horizon_h", "start"]
    reversed_axes = {name: undisturbed[name].unique().sort(descending=True)[::2] for name in reversed(names)}
    rows = answers(sweep.run({"grid": reversed_axes}, workers=0)).drop("scenario_index").sort("scenario_id")
    same = undisturbed.drop("scenario_index").join(rows, on="scenario_id", how="semi").sort("scenario_id")
    assert rows.height == 20
    assert rows.equals(same)


def test_a_grid_of_several_blocks_has_each_row_once_and_in_order(tmp_path):
    table = TABLE | {
        "import_limit_kw": [5, 6],
        "battery_cost_per_kwh": {"from": 1000, "to": 34_999, "step": 1},
    }
    rows = sweep.run({"grid": table}, out=tmp_path, workers=0)
    assert rows["scenario_index"].to_list() == list(range(68_000))
    assert rows["battery_cost_per_kwh"].to_list() == list(range(1000, 35_000)) * 2
    assert rows["scenario_id"].n_unique() == 68_000
    assert sweep.run({"grid": table}, out=tmp_path).equals(rows)


def test_run_json_holds_the_provenance(grid, undisturbed):
    manifest = json.loads((grid.parent / "undisturbed" / "run.json").read_text())
    assert (manifest["format_version"], manifest["state"]) == (3, "complete")
    assert manifest["grid"]["text"] == grid.read_text()
    assert [axis["count"] for axis in manifest["grid"]["axes"]] == [10, 3, 2, 4]
    assert manifest["versions"].keys() >= {"sweep", "highspy", "pyomo", "ray", "polars"}


def test_a_stored_scenario_is_found_by_index_id_or_prefix(grid, undisturbed):
    wanted = undisturbed["scenario_id"][45]
    with open_run(grid.parent / "undisturbed") as run:
        for key in (45, "45", wanted, wanted[:9].upper()):
            scenario = RunSolver(run).scenario(find_row(run, key))
            assert scenario.row["scenario_id"] == wanted
        assert (scenario.params.battery_cost_per_kwh, scenario.params.import_limit_kw) == (125, 2)
        assert (scenario.site.steps, scenario.site.step_label(0)) == (48, "2010-07-09 00:00")
        for key, complaint in ((240, "from 0 to 239"), ("s", "starts 240 of the ids")):
            with pytest.raises(sweep.InputError, match=complaint):
                find_row(run, key)
