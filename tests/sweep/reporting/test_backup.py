"""The report's section on backup, for a flat 1 kW and a lossless battery that has no reason to run."""

import pytest

import sweep

pytestmark = pytest.mark.filterwarnings("ignore::sweep.InputWarning")
SUNNY_HOURS = range(8, 16)


@pytest.fixture(scope="module")
def page(opened, tmp_path_factory):
    """The sun serves the load from 8 to 16 h, so an outage needs a kWh for each of its other hours."""
    folder = tmp_path_factory.mktemp("backup")
    days = ("2025-01-31", "2025-02-01")
    rows = "".join(f"{day} {hour:02}:00,1,{int(hour in SUNNY_HOURS)}\n" for day in days for hour in range(24))
    (folder / "site.csv").write_text(f"time,load,sun\n{rows}")
    source = {"file": str(folder / "site.csv"), "unit": "kW"}
    grid = {"outage_h": [4, 6], "survival_target": [0.25, 1], "horizon_h": 48, "goal": "economic"}
    grid |= {
        "capex_per_kwh": 100,
        "initial_soc": 1,
        "fixed_power_kw": 2,
        "battery_efficiency": 1,
        "capacity_fade": False,
    }
    tables = {
        "grid": grid | {"load": "own", "pv": "own", "tariff": "own"},
        "load": {"own": source | {"column": "load"}},
        "pv": {"own": source | {"column": "sun"}},
        "tariff": {"own": {"buy": 0.3}},
    }
    sweep.run(tables, out=folder / "run", workers=0)
    with opened(sweep.report(folder / "run", scenario=1, workers=0)) as page:
        yield page


def traces(page, chart):
    return {
        trace.get("name"): trace for trace in page.locator(f"[data-chart={chart}]").evaluate("c => c.data")
    }


def test_the_npv_falls_by_the_price_of_the_energy_that_the_target_needs(page):
    lines = traces(page, "backupPrice")
    assert lines["Outage of 4 h"]["x"] == [0.25, 1]
    assert lines["Outage of 4 h"]["y"] == pytest.approx([-100, -400], abs=1.1)
    assert lines["Outage of 6 h"]["y"][1] == pytest.approx(-600, abs=1.1)


def test_survival_falls_with_the_length_of_the_outage(page):
    for kwh, line in zip((1, 4), traces(page, "survival").values(), strict=True):
        dark = [
            [sum((start + h) % 24 not in SUNNY_HOURS for h in range(n)) for start in range(24)]
            for n in line["x"]
        ]
        assert line["y"] == pytest.approx([sum(hours <= kwh for hours in starts) / 24 for starts in dark])


def test_the_map_shows_the_hours_from_which_an_outage_is_survived(page):
    assert traces(page, "survivalMap")[None]["z"] == [[1] * 24] * 2
    page.select_option("#backup-choice", index=0)
    assert traces(page, "survivalMap")[None]["z"] == [[int(7 <= hour <= 13) for hour in range(24)]] * 2
    assert page.locator("[data-chart=survivalMap] .ytick").all_text_contents() == ["Jan", "Feb"]
