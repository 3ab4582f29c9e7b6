"""docs/sql-and-bi.md, run against a grid whose answers an independent solver gave."""

import json
import re
from datetime import datetime
from pathlib import Path

import duckdb
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import sweep

ROOT = Path(__file__).parents[3]
PAGE = (ROOT / "docs" / "sql-and-bi.md").read_text("utf-8")
QUERIES = dict(re.findall(r"\n(\S[^\n]*):\n\n```sql\n(.*?)```", PAGE, re.DOTALL))
EXPECTED = pl.read_csv(ROOT / "tests" / "reference" / "paper_axes.expected.csv")
K = "battery_cost_per_kwh"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("bi") / "results" / "grid"
    with pytest.warns(sweep.InputWarning, match="averages"):
        sweep.run(ROOT / "tests" / "reference" / "paper_axes.toml", out=out, workers=0)
    sweep.analyze(out, where="import_limit_kw > 1")
    return out


@pytest.fixture
def ask(folder):
    def answer(start):
        (sql,) = (sql for caption, sql in QUERIES.items() if caption.startswith(start))
        return sweep.query(folder, sql)

    return answer


def test_every_query_of_the_page_gives_rows(folder):
    assert len(QUERIES) == PAGE.count("```sql")
    assert [caption for caption, sql in QUERIES.items() if sweep.query(folder, sql).is_empty()] == []


def test_the_outcomes_count_the_infeasible(ask):
    counts = dict(ask("How the scenarios ended").select("status", "scenarios").rows())
    assert counts["infeasible"] == (~EXPECTED["feasible"]).sum()


def test_size_against_cost(ask):
    size = pl.col("capacity_kwh")
    expected = EXPECTED.group_by(K).agg(
        mean_kwh=size.mean(), most_kwh=size.max(), without_size=size.null_count()
    )
    assert_frame_equal(ask("Size against"), expected.sort(K), check_dtypes=False, abs_tol=0.011)


def test_the_largest_size_is_null_beside_an_infeasible_scenario(ask):
    largest = pl.when(pl.col("feasible").all()).then(pl.col("capacity_kwh").max())
    expected = EXPECTED.group_by(K, "import_limit_kw").agg(site=largest).sort(K, "import_limit_kw")
    assert_frame_equal(ask("The largest size"), expected, check_dtypes=False, abs_tol=0.011)


def test_the_lowest_limit(ask):
    served = EXPECTED.group_by("import_limit_kw").agg(pl.col("feasible").all()).filter("feasible")
    assert ask("The lowest import limit").rows() == [("site", served["import_limit_kw"].min())]


def test_the_gap_between_the_two_thresholds(ask):
    # 0.104 x 0.9 / 3e-4 for the paper's; (0.9 x 0.165 - 0.061 / 0.9) / 3e-4 for the break-even.
    assert ask("Where the paper's").rows() == [pytest.approx((290, 269.074, 312), abs=1e-3)]


def test_polars_pandas_pyarrow_and_duckdb_read_the_same(folder, monkeypatch):
    monkeypatch.chdir(folder.parent.parent)
    names = {}
    for code in re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL):
        exec(code, names)
    rows = names["polars_frame"]
    assert rows["capacity_kwh"].is_null().to_list() == (~EXPECTED["feasible"]).to_list()
    assert rows["start"][0] == datetime(2023, 6, 2)
    assert_frame_equal(pl.DataFrame(names["arrow_table"]), rows, check_exact=True)
    assert_frame_equal(names["duckdb_rows"].pl(), rows, check_exact=True)
    assert_frame_equal(pl.from_pandas(names["pandas_frame"]), rows, check_exact=True)
    assert names["unit"] == b"kWh"


@pytest.mark.parametrize("name", ["results", "sensitivity"])
def test_duckdb_finds_every_columns_meaning_in_the_file(folder, name):
    path = str(folder / f"{name}.parquet")
    sql = "SELECT decode(value) FROM parquet_kv_metadata(?) WHERE decode(key) = 'sweep.columns'"
    described = json.loads(duckdb.execute(sql, [path]).fetchone()[0])
    assert list(described) == duckdb.read_parquet(path).columns
    assert all(column["meaning"] for column in described.values())
