"""`format_2/run` was written by the second release. It never changes, and every later one must open it."""

import shutil
from pathlib import Path

import polars as pl
import pytest

import sweep

STORED = Path(__file__).with_name("format_2")

pytestmark = pytest.mark.filterwarnings("ignore::grids.errors.InputWarning")


@pytest.fixture
def run(tmp_path):
    return shutil.copytree(STORED / "run", tmp_path / "run")


@pytest.fixture(scope="module")
def stored():
    return pl.read_parquet(STORED / "run" / "results.parquet")


def test_every_stored_value_is_read(run, stored):
    assert sweep.query(run, "from results").select(stored.columns).equals(stored)
    assert stored["capacity_kwh"].to_list() == [5] * 4 + [8] * 4 + [16.05, 16.05, 16.01, 16.02]


@pytest.mark.parametrize(("scenario", "cost"), [(0, 13.879244), (8, 13.488551)])
def test_its_copy_of_the_inputs_gives_the_stored_bill(run, scenario, cost):
    """Between them they have net metering, tiers of both kinds, a minimum, credits and a ratchet."""
    bill = sweep.show(run, scenario).bill
    assert bill.filter(pl.col("component") != "total")["with_battery"].sum() == pytest.approx(cost)


def test_the_other_commands_open_it(run, cli):
    assert "complete, 12 of 12" in cli("status", run).stdout
    assert sweep.analyze(run).filter(measure="total").height > 0
    planned = "controller = 'forecast'"
    assert sweep.recommend(run, where=planned).best.capacity_kwh == 8
    for client in (False, True):
        assert "Łódź shop" in sweep.report(run, where=planned, client=client).read_text("utf-8")
    assert pl.read_csv(sweep.export(run)).height == 12


def test_its_grid_file_keeps_its_ids_and_the_checkpoints_alone_suffice(run, stored):
    (run / "results.parquet").unlink()
    rows = sweep.run(STORED / "grid.toml", out=run, workers=0)
    assert rows.select(stored.columns).equals(stored)
    assert rows["scenario_id"].gather([0, 8]).to_list() == ["sc563febb695e5f12b857", "sdbd9e396dad58625676b"]
