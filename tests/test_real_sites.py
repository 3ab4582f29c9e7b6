"""Grids on third-party data whose answers are known from SAM, REopt or a separate linear programme."""

import tomllib

import pytest

import sweep

pytestmark = pytest.mark.filterwarnings("ignore::grids.errors.InputWarning")

NETTED = {"metering": "net_metering", "true_up": {"per_kwh": 0.02789}}


@pytest.fixture
def answer(case_file, monkeypatch):
    """The rows of a grid without its `ignore` line, and with these keys."""

    def run(name, tariff=(), rated_kwp=None, **grid):
        monkeypatch.chdir((path := case_file(f"grids/{name}.toml")).parent)
        tables = tomllib.loads(path.read_text())
        tables["tariff"]["t"].pop("ignore", None)
        tables["tariff"]["t"].update(tariff)
        tables["grid"].update(grid)
        if rated_kwp:
            tables["pv"]["p"]["rated_kwp"] = rated_kwp
        return sweep.run(tables, workers=0).to_dicts()

    return run


def test_a_demand_window(answer):
    rows = answer("demand_window", {"demand": [{"per_kw_month": 10, "window_minutes": 15}]})
    assert [row["cost"] for row in rows] == pytest.approx([300, 300])


def test_ratchets(answer):
    assert answer("ratchet_published")[0]["cost"] == pytest.approx(74_500)
    (row,) = answer("ratchet_office")
    assert (row["capacity_kwh"], row["npv"]) == pytest.approx((164.8, 13_372), rel=1e-3)


def test_falling_tiers(answer):
    """SAM bills 42,740, and finds 16,979 saved by the dispatch that ignores the tiers."""
    ignoring = answer("falling_tiers_office", {"ignore": ["falling_tiers"]})[0]["capacity_kwh"]
    (row,) = answer("falling_tiers_office", goal="fixed", fixed_capacity_kwh=ignoring)
    assert row["cost_without_battery"] == pytest.approx(42_740, abs=1)
    assert row["savings"] >= 16_978.5


def test_tiers_in_kwh_per_kw(answer):
    assert answer("kwh_per_kw_office", goal="fixed", fixed_capacity_kwh=200)[0][
        "cost_without_battery"
    ] == pytest.approx(64_169, abs=1)


def test_net_metering(answer):
    """SAM finds 51.94 saved by a dispatch that expects every export to be paid."""
    assert 51.94 <= answer("net_metering_rollover", NETTED)[0]["savings"] < 351.76 / 2
    (row,) = answer("net_metering_economic", NETTED)
    assert row["cost_without_battery"] == pytest.approx(-12, abs=1)
    assert row["capacity_kwh"] < 5


def test_standby(answer):
    chosen = answer("standby")[0]["capacity_kwh"]
    (row,) = answer("standby", standby_kw=0.05, goal="fixed", fixed_capacity_kwh=chosen)
    assert (row["savings"], row["npv"]) == pytest.approx((573.08, 1687), rel=2e-3)


def test_panels_that_cost_money(answer):
    totals = [row["total_cost"] for row in answer("pv_cost_missing", rated_kwp=1, pv_om_per_kwp_year=75)]
    assert (min(totals), totals[-1]) == pytest.approx((413.6, 440.8), rel=5e-3)


def test_an_office_year_that_stalls_an_interior_point(answer):
    assert answer("solver_stall")[0]["cost"] == pytest.approx(60_797.72, abs=0.01)
