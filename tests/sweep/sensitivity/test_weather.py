"""Percentiles over weather years."""

import polars as pl
import pytest

import sweep

pytestmark = pytest.mark.filterwarnings("ignore::sweep.InputWarning")


def analysed(folder):
    return sweep.analyze(pl.read_parquet(folder / "results.parquet"))


def by_year(rows):
    year = rows["start"].astype("datetime64[Y]").astype(int) + 1970
    return {"capacity_kwh": year - 2000.0, "savings": (year - 2000.0) * 100 * rows["price_scale"]}


def test_percentiles_are_over_the_years_alone_and_say_which_way_they_point(made_run):
    years = ", ".join(f"{year}-01-01" for year in range(2010, 2021))
    found = analysed(made_run(f"[grid]\nstart = [{years}]\nprice_scale = [1, 3]", by_year))
    table = found.filter(output="savings", cell="price_scale = 3")
    assert dict(table.select("measure", "value").rows()) == pytest.approx(
        {"weather_p10": 3300, "weather_p50": 4500, "weather_p90": 5700}
    )
    said = " ".join(found["note"].drop_nulls())
    assert "saves 1,500 (P50). Nine years in ten save at least 1,100 (P10 here, and a lender's P90)" in said
    assert "15 kWh (P50), and nine in ten for at most 19 kWh (P90)" in said


def test_days_of_one_year_are_no_weather_years(made_run):
    assert (
        "weather_p50"
        not in analysed(made_run("[grid]\nstart = [2010-01-01, 2010-07-01]", by_year))["measure"]
    )
