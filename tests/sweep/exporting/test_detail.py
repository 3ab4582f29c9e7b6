"""`export --detail`, and what an export says of defaults, currencies and buying nothing."""

import duckdb
import openpyxl
import polars as pl
import pyarrow.parquet as pq
import pytest
from polars.testing import assert_frame_equal

import sweep

pytestmark = pytest.mark.filterwarnings("ignore::sweep.InputWarning")
TABLES = {
    "site": {"currency": "CHF"},
    "grid": {"start": "2024-06-29", "horizon_h": 96, "battery": ["rated", "timed", "tiny"], "tariff": "own"}
    | {"import_limit_kw": 0.8, "loan_share": [0, 0.5], "pv_kwp": 1, "pv_capex_per_kwp": 900},
    "battery": {
        "rated": {"fixed_capacity_kwh": 6, "fixed_power_kw": 2, "capex_fixed": 900},
        "timed": {"fixed_capacity_kwh": 20, "capex_fixed": 2000},
        "tiny": {"fixed_capacity_kwh": 0.01, "capex_fixed": 10},
    },
    "tariff": {"own": {"buy": 0.2, "sell": 0.05, "demand": [{"per_kw_month": 9}]}},
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("detail")
    sweep.run(TABLES, out=out, workers=0)
    sweep.recommend(out, workers=0, controller="optimal")
    return out


@pytest.fixture(scope="module")
def tables(folder):
    path = sweep.export(folder, format="duckdb", detail=True, workers=0)
    with duckdb.connect(path, read_only=True) as database:
        return {name: database.table(name).pl() for (name,) in database.sql("SHOW TABLES").fetchall()}


def test_bills_and_cash_flows_add_up_to_their_rows(tables):
    rows = tables["results"].drop_nulls("npv").sort("scenario_id")
    assert len(rows) == 4
    months = (
        tables["monthly_bills"]
        .group_by("scenario_id")
        .agg(pl.len(), pl.col("^bill_.*$").sum())
        .sort("scenario_id")
    )
    assert months.select("scenario_id", "len").rows() == [(each, 2) for each in rows["scenario_id"]]
    wear = rows["capacity_loss_kwh"] * rows["battery_cost_per_kwh"]
    assert list(months["bill_with_battery"] + wear) == pytest.approx(list(rows["cost"]))
    assert list(months["bill_without_battery"]) == pytest.approx(list(rows["cost_without_battery"]))
    for scope, column in (("battery", "npv"), ("system", "system_npv")):
        flows = tables["cash_flow"].filter(scope=scope).group_by("scenario_id").agg(pl.sum("discounted"))
        assert list(flows.sort("scenario_id")["discounted"]) == pytest.approx(list(rows[column]))


def test_they_are_the_tables_that_show_writes(folder, tables):
    shown = sweep.show(folder, 0, workers=0)
    for name in ("monthly_bills", "cash_flow"):
        assert_frame_equal(tables[name].filter(scenario_id=shown.row["scenario_id"]), getattr(shown, name))


def test_buying_nothing_is_called_that_and_units_name_the_currency(folder, tables):
    assert set(tables["recommendation"]["battery"]) == {"nothing", "rated", "timed", "tiny"}
    assert sweep.query(folder, "FROM recommendation").equals(tables["recommendation"])
    assert set(tables["columns"]["source"]) == tables.keys() - {"columns"}
    assert not tables["columns"]["unit"].str.contains("currency").any()
    assert pq.read_schema(folder / "results.parquet").field("capex_per_kwh").metadata[b"unit"] == b"CHF/kWh"


def test_a_default_that_does_not_apply_is_left_empty(tables):
    figures = tables["results"].select("battery", "loan_share", "charge_time_h", "loan_years", "pv_area_m2")
    assert {("rated", 0, None, None, None), ("timed", 0.5, 12, 15, None)} <= set(figures.rows())


def test_csv_gets_a_file_for_each_table_of_the_rows_selected(folder, tmp_path):
    sweep.export(folder, out=tmp_path / "few.csv", detail=True, where="battery = 'tiny'", workers=0)
    sizes = {path.name: len(pl.read_csv(path)) for path in tmp_path.iterdir()}
    assert sizes == {
        "few.csv": 2,
        "few_monthly_bills.csv": 0,
        "few_cash_flow.csv": 0,
        "few_recommendation.csv": 7,
    }


def test_a_workbook_with_a_loan_has_the_cash_flow_unasked(folder):
    assert openpyxl.load_workbook(sweep.export(folder, format="xlsx")).sheetnames == [
        "results",
        "cash_flow",
        "columns",
    ]


def test_a_new_currency_reaches_the_stored_units(tmp_path):
    for currency in ("CHF", "EUR"):
        sweep.run(
            {"site": {"currency": currency}, "grid": {"start": "2024-06-29", "pv": "none"}},
            out=tmp_path,
            workers=0,
        )
    assert pq.read_schema(tmp_path / "results.parquet").field("npv").metadata[b"unit"] == b"EUR"
