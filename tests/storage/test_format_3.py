"""`format_3/run` was written by the third release. It never changes, and every later one must open it."""

import shutil
from pathlib import Path

import polars as pl
import pytest

import sweep

STORED = Path(__file__).with_name("format_3")

pytestmark = pytest.mark.filterwarnings("ignore::grids.errors.InputWarning")


@pytest.fixture
def run(tmp_path):
    return shutil.copytree(STORED / "run", tmp_path / "run")


@pytest.fixture(scope="module")
def stored():
    return pl.read_parquet(STORED / "run" / "results.parquet")


def test_every_stored_value_is_read(run, stored):
    """Among them a table of sites, a dotted key, the years of an aging battery and a metric."""
    assert sweep.query(run, "from results").select(stored.columns).equals(stored)
    assert stored["tariff_buy"].to_list() == [0.3, 0.4] * 4
    assert stored["night_import_kwh"][2] == pytest.approx(4.34)
    assert stored["by_year"].null_count() == 0


@pytest.mark.parametrize(
    ("scenario", "cost"), [(0, 9.810074), (3, 15.288347), (4, -0.429077), (6, -0.501018)]
)
def test_its_copy_of_the_inputs_gives_the_stored_bill(run, scenario, cost):
    """Between them they have a hybrid inverter, a loss curve, a timer, a daily cap and yearly netting."""
    bill = sweep.show(run, scenario, workers=0).bill
    assert bill.filter(pl.col("component") != "total")["with_battery"].sum() == pytest.approx(cost, abs=1e-5)


def test_the_other_commands_open_it(run):
    assert sweep.analyze(run).filter(measure="total").height > 0
    sweep.portfolio(run, budget=2000, workers=0)
    assert pl.read_parquet(run / "portfolio.parquet")["purchase_cost"].sum() == 1500
    for client in (False, True):
        assert "Two sites" in sweep.report(run, client=client, workers=0).read_text("utf-8")
    assert pl.read_csv(sweep.export(run)).height == 8


def test_its_grid_file_keeps_its_ids_and_the_checkpoints_alone_suffice(run, stored):
    (run / "results.parquet").unlink()
    rows = sweep.run(STORED / "grid.toml", out=run, workers=0)
    kept = [name for name in stored.columns if name != "night_import_kwh"]
    assert rows.select(kept).equals(stored.select(kept))
    assert rows["scenario_id"].gather([0, 6]).to_list() == ["s2257fe60db549f915e28", "s73dea921259c04b1b0a0"]
