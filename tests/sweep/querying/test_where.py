"""`case` is both a column of the results and a word of SQL."""

import polars as pl
import pytest

import sweep

pytestmark = pytest.mark.filterwarnings("ignore::grids.errors.InputWarning")


@pytest.fixture(scope="module")
def run(shop, tmp_path_factory):
    cases = {"a": {"load_scale": 0.5}, "é case = b": {"load_scale": 1}}
    tables = shop({"case": cases}, case=list(cases), fixed_capacity_kwh=[4, 8], capex_per_kwh=400)
    sweep.run(tables, out=(folder := tmp_path_factory.mktemp("cases")), workers=0)
    return folder


@pytest.mark.parametrize(
    "where",
    [
        "case = 'a'",
        "CASE in ('a')",
        "'a' = case",
        "\"case\" = 'a'",
        "'é case = b' <> case and case is not null",
        "case not like '%case = b'",
        "upper(case) = 'A'",
        "case when case = 'a' then true else false end",
        "case load_scale when 0.5 then true else false end",
    ],
)
def test_a_condition_may_name_the_column_case(run, where, tmp_path):
    rows = pl.read_csv(sweep.export(run, where=where, out=tmp_path / "rows.csv"))
    assert rows["case"].to_list() == ["a", "a"]


def test_every_command_takes_it(run):
    """At half the load, 4 kWh earn 2,920 and cost 1,600."""
    where = "case = 'a'"
    assert sweep.recommend(run, where=where).best.mean_npv == pytest.approx(1320)
    assert sweep.analyze(run, where=where, base=f"{where} and capacity_kwh = 4")["selection"][0] == where
    assert "1,320" in sweep.report(run, where=where, client=True).read_text("utf-8")
    counts = sweep.query(run, "select case, count(*) from results group by case order by case")
    assert counts.rows() == [("a", 2), ("é case = b", 2)]
