"""`format_1/run` was written by the first release. It never changes, and every later release must open it."""

import shutil
from pathlib import Path

import polars as pl
import pytest

import sweep
from sweep.running.replay import cash_flow_table

STORED = Path(__file__).with_name("format_1")
SIZES_KWH = [None, None, 14.8, 2.67, 29.81, 0, None, None, 40.46, 13.27, 96.3, 13.47]

pytestmark = pytest.mark.filterwarnings("ignore::grids.errors.InputWarning")


@pytest.fixture
def run(tmp_path):
    return shutil.copytree(STORED / "run", tmp_path / "run")


def test_every_stored_value_is_read(run):
    stored, read = pl.read_parquet(STORED / "run" / "results.parquet"), sweep.query(run, "from results")
    assert stored.shape == (12, 58)
    assert read.select(stored.columns).equals(stored)
    assert read["capacity_kwh"].to_list() == SIZES_KWH


def test_later_columns_hold_their_default_or_null(run):
    row = sweep.query(run, "from results where scenario_index = 8").row(0, named=True)
    assert (row["controller"], row["standby_kw"], row["final_soc"]) == ("optimal", 0, row["initial_soc"])
    assert {row[name] for name in ("fixed_power_kw", "irr", "system_npv", "self_sufficiency")} == {None}
    assert cash_flow_table(row)["discounted"].sum() == pytest.approx(row["npv"])


def test_its_copy_of_the_inputs_gives_the_stored_bill(run):
    """Scenario 8 has energy tiers, demand charges and a fixed charge."""
    explanation = sweep.show(run, 8)
    assert explanation.dispatch.height == 24
    assert "Cost 1.379 0.212" in " ".join(explanation.text.split())


def test_the_other_commands_open_it(run, cli):
    assert "complete, 12 of 12" in cli("status", run).stdout
    assert sweep.analyze(run, where="import_limit_kw > 0.5").filter(measure="total").height > 0
    assert sweep.report(run).stat().st_size > 0
    assert pl.read_csv(sweep.export(run))["capacity_kwh"].to_list() == SIZES_KWH


def test_its_grid_file_still_runs_into_it_and_the_checkpoints_alone_suffice(run):
    (run / "results.parquet").unlink()
    rows = sweep.run(STORED / "grid.toml", out=run, workers=0)
    stored = pl.read_parquet(STORED / "run" / "results.parquet")
    assert rows.select(stored.columns).equals(stored)
    assert rows["import_kwh"].is_null().all()


def test_a_new_run_of_its_grid_file_gives_the_same_ids(tmp_path):
    """Scenario 8 has energy tiers, demand charges and a fixed charge, which are all hashed."""
    ids = sweep.run(STORED / "grid.toml", out=tmp_path, workers=0)["scenario_id"]
    assert (ids[0], ids[8]) == ("sf21c3b19f9b67fcd7327", "s217794df6e8b09e56eda")
    assert ids.equals(pl.read_parquet(STORED / "run" / "results.parquet")["scenario_id"])
