"""The analyst's report on three quotes, over the end of January and the start of February."""

from datetime import date

import polars as pl
import pytest

import sweep

pytestmark = pytest.mark.filterwarnings("ignore::sweep.InputWarning")
QUOTES = {"Dear": (4, 9000), "Small": (2, 500), "Large": (6, 4000)}
ANNUITY = 9.712249  # 15 years at 6%
DAYS, SUNNY = 20, 10


def saved(kwh):
    """In a year. On sunny days the battery fills once from the sun, and spares imports at 0.30."""
    return 0.30 * kwh * SUNNY / DAYS * 365


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("quotes")
    times = pl.datetime_range(date(2025, 1, 22), date(2025, 2, 11), "1h", closed="left", eager=True)
    sun = ((times.dt.month() == 2) & times.dt.hour().is_between(10, 13)) * 5.0
    pl.DataFrame({"time": times, "load": 1.0, "sun": sun}).write_csv(folder / "site.csv")
    source = {"file": str(folder / "site.csv"), "unit": "kW"}
    grid = {"battery": list(QUOTES), "discount_rate": [0.05, 0.06, 0.07], "horizon_h": 24 * DAYS}
    grid |= {"load": "own", "pv": "own", "tariff": "own", "controller": "self_consumption"}
    tables = {
        "site": {"currency": "EUR"},
        "grid": grid | {"battery_efficiency": 1, "aging_coefficient": 0},
        "load": {"own": source | {"column": "load"}},
        "pv": {"own": source | {"column": "sun"}},
        "tariff": {"own": {"buy": 0.30, "sell": 0}},
        "battery": {
            name: {"fixed_capacity_kwh": kwh, "fixed_power_kw": 5, "capex_fixed": price}
            for name, (kwh, price) in QUOTES.items()
        },
    }
    sweep.run(tables, out=folder / "run", workers=0)
    return folder / "run"


@pytest.fixture(scope="module")
def page(opened, folder):
    with opened(sweep.report(folder, workers=0)) as page:
        yield page


def traces(page, chart):
    found = page.locator(f"[data-chart={chart}]:visible").first.evaluate("chart => chart.data")
    return {trace.get("name"): trace for trace in found}


def test_axes_name_the_currency(page):
    titles = page.locator(".xtitle, .ytitle, .cbtitle").all_text_contents()
    assert {"NPV (EUR)", "Mean NPV (EUR)", "Cost (EUR per horizon)"} <= set(titles)
    assert "currency" not in page.locator("main").inner_text()


def test_the_tornado_is_round_the_advised_product(page):
    assert "Recommended: Small" in page.locator(".headline").text_content()
    assert "the advised option" in page.locator("#tornado .lead").text_content()
    base = page.evaluate("data.tornadoes.npv.base")
    assert base == pytest.approx(saved(2) * ANNUITY - 500)


def test_a_quote_prices_no_other_size(page, folder):
    lines = traces(page, "costCurve")
    assert "With capital cost" not in lines
    marks = lines["With capital cost, at its own price"]
    assert marks["text"][marks["y"].index(min(marks["y"]))] == "Small"
    curve = sweep.show(folder, 0).cost_curve
    assert curve.drop_nulls("total_cost")["capacity_kwh"].to_list() == [0, 4]


def test_the_break_even_curve_is_the_present_value_of_each_sizes_savings(page):
    lines = traces(page, "breakEven")
    curve = lines["Break-even price"]
    assert curve["y"][1:] == pytest.approx([saved(kwh) * ANNUITY for kwh in curve["x"][1:]], rel=1e-5)
    assert list(zip(lines["Its price"]["x"], lines["Its price"]["y"], strict=True)) == list(QUOTES.values())
    assert f"{saved(2) * ANNUITY:,.0f} for 2 kWh" in page.locator("#findings").text_content()


def test_the_options_that_no_other_beats_follow_the_menus(page):
    assert page.locator("#pareto .xtitle").text_content().startswith("Self-sufficiency")
    assert traces(page, "pareto")["No other beats it"]["text"] == ["Small", "Large"]
    assert traces(page, "pareto")["Beaten"]["text"] == ["Dear"]
    page.select_option("#pareto-x", label="Purchase cost")
    assert traces(page, "pareto")["No other beats it"]["text"] == ["Small"]


def test_the_dispatch_opens_where_the_battery_works_and_charges_below_zero(page):
    chart = page.locator("[data-chart=dispatch]:visible")
    assert chart.evaluate("chart => chart.layout.xaxis.range[0]").startswith("2025-02")
    battery = traces(page, "dispatch")["Battery (below 0: charging)"]
    assert battery["y"][battery["x"].index("2025-02-03T10:00")] == -2
    page.locator(".dispatch select:visible").select_option(label="January 2025")
    assert chart.evaluate("chart => chart.layout.xaxis.range[1]").startswith("2025-01")


def test_rows_without_their_folder_give_a_report_on_an_added_column(opened, folder, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    name = "<b>CO2</b> kg"
    rows = pl.read_parquet(folder / "results.parquet").with_columns(
        (0.4 * pl.col("import_kwh")).alias(name), scenario_id=pl.lit("of another session")
    )
    with opened(sweep.report(rows, [name, "npv / capacity_kwh as total"])) as page:
        assert name in page.locator(".xtitle, .ytitle").all_text_contents()
        assert page.locator("#scenario, b:text-is('CO2')").count() == 0
        imported_kwh = 24 * DAYS - SUNNY * (4 + 2)
        assert page.evaluate("data.outputs[0].max") == pytest.approx(0.4 * imported_kwh)
