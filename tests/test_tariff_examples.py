"""The examples about tariffs run as they are, and show what their comments say."""

import re
import tomllib
from pathlib import Path

import polars as pl
import pytest

import sweep
from grids.sections import Section
from grids.tariffs.loading import open_tariff
from grids.tariffs.urdb_ignore import IGNORABLE

ROOT = Path(__file__).parent.parent

pytestmark = pytest.mark.filterwarnings("error::grids.errors.InputWarning")


def run(name, out):
    rows = sweep.run(ROOT / "examples" / f"{name}.toml", out=out, workers=0)
    assert set(rows["status"]) == {"optimal"}
    return rows


def test_net_billing_pays_for_a_larger_battery_than_net_metering(tmp_path):
    rows = run("home-net-billing", tmp_path)
    billed, metered = (part["capacity_kwh"] for part in rows.partition_by("tariff"))
    assert (billed.diff() < 0).all()
    assert (billed[:4] > metered[:4]).all()
    assert billed[-1] == 0
    assert (rows.filter(pl.col("capacity_kwh") > 0)["npv"] > 0).all()


def test_the_last_savings_on_spot_prices_take_most_of_the_battery(tmp_path):
    with pytest.warns(sweep.InputWarning) as caught:
        rows = run("home-spot-prices", tmp_path)
    short, trading = (str(each.message) for each in caught if each.category is sweep.InputWarning)
    assert "extrapolate a year from 672 h" in short
    assert re.search("scenario 5.*lives on exports", trading)
    with pytest.warns(sweep.InputWarning, match="this run drew"):
        shown = sweep.show(tmp_path, 2)
    assert f"far above the {rows['capacity_kwh'][1]} kWh" in shown.notes[0]
    assert rows["capacity_kwh"][2] > 2 * rows["capacity_kwh"][1]
    assert shown.dispatch.filter(pl.col("sell_per_kwh") < 0)["export_kw"].max() == pytest.approx(0)


def test_hourly_steps_hide_most_of_what_a_battery_saves_on_demand(tmp_path):
    with pytest.warns(sweep.InputWarning, match="extrapolate a year from 744 h|understates demand charges"):
        rows = run("business-demand-charges", tmp_path)
    quarter_hours, hours = (part["savings"] for part in rows.partition_by("step_minutes"))
    assert quarter_hours[0] > 3 * hours[0] > 0
    assert rows["npv"].arg_max() == 0


def test_the_manuals_tariffs_can_be_read(tmp_path):
    manual = (ROOT / "docs" / "tariffs.md").read_text(encoding="utf-8")
    (tmp_path / "day-ahead.csv").write_bytes((ROOT / "examples/data/synthetic-spot.csv").read_bytes())
    (tmp_path / "rate.json").write_text('{"energyratestructure": [[{"rate": 0.1}]]}')
    tables = tomllib.loads("".join(re.findall(r"```toml\n(.*?)```", manual, re.DOTALL)))["tariff"]
    assert len(tables) == 7
    for name, table in tables.items():
        assert open_tariff(name, Section(table, name, tmp_path), None).warnings == ()
    assert [name for name in IGNORABLE if f"`{name}`" not in manual] == []
