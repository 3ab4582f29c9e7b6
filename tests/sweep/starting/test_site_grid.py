"""`sweep init --load`: what it reads from the files, what it asks for, and that its grid runs."""

import json
import tomllib
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
import pytest

import sweep
from grids.config.gridfile import read_grid
from grids.config.sources import load_inputs
from sweep.running.preparation import prepare
from sweep.starting.request import Request
from sweep.starting.site_grid import write_site_grid

GREENSBORO = str(Path(pvlib.__file__).parent / "data" / "723170TYA.CSV")
PRICES = {"buy": 0.3, "sell": 0.05}

pytestmark = pytest.mark.filterwarnings("ignore::grids.errors.InputWarning")


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def download(
    name, first, end, header="Consumption (kW)", step="h", zone=None, values=None, stamps="%Y-%m-%d %H:%M"
):
    times = pd.date_range(first, end, freq=step, tz=zone, inclusive="left")
    sun = np.sin((times.hour.to_numpy() - 5.5) * np.pi / 12).clip(0)
    numbers = 1 + 0.1 * np.sin(np.arange(len(times))) if values is None else values(sun)
    frame = pd.DataFrame({"time": times.strftime(stamps), header: np.round(numbers, 3)})
    frame.to_csv(name, index=False)
    return [name]


def init(load, prompt=None, **options):
    path, findings = write_site_grid(Path("site"), Request(load, **options), prompt)
    prepared = prepare(read_grid(path))
    assert prepared.defaults_note is None
    return tomllib.loads(path.read_text("utf-8")), "\n".join(findings)


@pytest.mark.parametrize(
    ("first", "end", "start", "hours"),
    [
        ("2022-01-01", "2023-01-01", date(2022, 1, 1), 8760),
        ("2021-11-20", "2023-06-15 13:00", date(2022, 6, 1), 8760),
        ("2023-12-19 05:00", "2024-12-21", date(2023, 12, 21), 8784),
        ("2025-03-01 12:00", "2025-03-12", date(2025, 3, 2), 240),
    ],
)
def test_the_horizon_is_the_last_whole_year(first, end, start, hours):
    tables, said = init(download("meter.csv", first, end), buy=0.3)
    assert (tables["grid"]["start"], tables["grid"]["horizon_h"]) == (start, hours)
    assert ("less than a year" in said) == (hours < 8760)
    assert tables["load"]["meter"]["file"] == "../meter.csv"


@pytest.mark.parametrize(
    ("zone", "stamps", "pv", "found"),
    [
        ("Europe/Vienna", "%Y-%m-%d %H:%M", [], "Europe/Berlin"),
        ("Europe/Lisbon", "%Y-%m-%d %H:%M", [], "Europe/London"),
        ("America/Chicago", "%Y-%m-%dT%H:%M%z", [], "America/Chicago"),
        ("America/New_York", "%Y-%m-%d %H:%M", [GREENSBORO], "America/New_York"),
        ("America/New_York", "%Y-%m-%d %H:%M", [], None),
    ],
)
def test_the_zone_comes_from_the_clock_and_the_weather(zone, stamps, pv, found):
    load = download("meter.csv", "2023-01-01", "2024-01-01", zone=zone, stamps=stamps)
    tables, _ = init(load, pv=pv, kwp=5 if pv else None, **PRICES)
    assert tables["site"].get("timezone") == found
    assert (tables["grid"]["start"], tables["grid"]["horizon_h"]) == (date(2023, 1, 1), 8760)
    if pv:
        assert tables["pv"]["roof"] == {
            "file": Path(GREENSBORO).as_posix(),
            "kwp": 5,
            "tilt": 30,
            "azimuth": 180,
        }


def test_all_that_is_missing_is_asked_for_at_once_and_nothing_is_written():
    load = download("meter.csv", "2023-01-01", "2023-01-09", zone="UTC", stamps="%Y-%m-%dT%H:%MZ")
    pv = download("sun.csv", "2023-01-01", "2023-01-09", "GHI (W/m2)", values=lambda sun: 800 * sun)
    with pytest.raises(sweep.InputError, match=r"(?s)--timezone.*--buy.*--sell.*--kwp"):
        init(load, pv=pv)
    assert not Path("site").exists()


def test_a_terminal_is_asked_instead():
    load = download("meter.csv", "2023-01-01", "2023-01-09", "value", step="15min")
    answers = iter(['unit = "kWh"', "dear", "0,31"])
    tables, _ = init(load, lambda question: next(answers))
    assert (tables["load"]["meter"]["unit"], tables["tariff"]["mine"]["buy"]) == ("kWh", 0.31)
    assert tables["grid"]["step_minutes"] == 15


def test_pv_of_another_year_is_typical_and_gaps_are_filled():
    load = download("meter.csv", "2023-01-01", "2024-01-01")
    lines = Path("meter.csv").read_text().splitlines()
    Path("meter.csv").write_text("\n".join(lines[:1000] + lines[1048:]))
    pv = download("roof.csv", "2021-01-01", "2022-01-01", "PV (kW)", values=lambda sun: 4 * sun)
    tables, said = init(load, pv=pv, kwp=5, **PRICES)
    assert tables["pv"]["roof"] == {"file": "../roof.csv", "typical_year": True, "rated_kwp": 5}
    assert tables["load"]["meter"]["fill"] == "repeat"
    assert "48 hours without data" in said


def test_pv_is_not_counted_twice_behind_a_two_way_meter():
    load = download("meter.csv", "2023-01-01", "2023-02-01", "Net (kW)", values=lambda sun: 1 - 3 * sun)
    tables, said = init(load, pv=[GREENSBORO], kwp=4, **PRICES)
    assert (tables["grid"]["pv"], "pv" in tables) == ("none", False)
    assert "--pv is left out" in said


def test_a_rate_that_is_silent_on_exports_is_net_metered_to_the_end_of_the_data():
    Path("rate.json").write_text(json.dumps({"name": "Flat", "energyratestructure": [[{"rate": 0.2}]]}))
    tables, said = init(
        download("meter.csv", "2022-07-01", "2023-07-01"), pv=["sample"], kwp=4, urdb="rate.json"
    )
    assert tables["tariff"]["mine"] == {
        "urdb": "../rate.json",
        "metering": "net_metering",
        "true_up": {"month": 6},
    }
    assert "Net metering is assumed" in said


def test_quotes_run_with_their_own_names_sizes_and_prices():
    load = download("meter.csv", "2023-01-01", "2023-01-03")
    name = 'Łódź "5" # [x]'
    init(load, buy=0.3, quotes=[f"{name}, 5, 2.5, 3000", "b, 10, 5, 5500"], name="a\nb")
    rows = sweep.run(Path("site/grid.toml"), workers=0).unique("battery").sort("capacity_kwh")
    bought = rows.select("battery", "capacity_kwh", "power_kw", "purchase_cost").rows()
    assert bought == [(name, 5, 2.5, 3000), ("b", 10, 5, 5500)]


def test_the_system_ages_unless_the_user_says_otherwise():
    load = download("meter.csv", "2023-01-01", "2023-01-03")
    grid = init(load, pv=["sample"], kwp=4, **PRICES)[0]["grid"]
    assert grid["lifetime_model"] == "yearly"
    assert all(grid[name] > 0 for name in ("calendar_fade_per_year", "pv_fade_per_year", "standby_kw"))
    Path("site/grid.toml").unlink()
    grid = init(load, pv=["sample"], kwp=4, settings=['grid.lifetime_model = "repeated"'], **PRICES)[0][
        "grid"
    ]
    assert (grid["lifetime_model"], "pv_fade_per_year" in grid) == ("repeated", False)


def test_a_quote_has_a_loss_curve_where_the_tariff_allows_one():
    load, quotes = download("meter.csv", "2023-01-01", "2023-01-03"), ["Q, 10, 5, 5000"]
    assert init(load, buy=0.3, quotes=quotes)[0]["grid"]["converter"] == "typical"
    Path("site/grid.toml").unlink()
    falling = "tariff.tiers = [{ above_kwh = 10, buy_adder = -0.1 }]"
    tables, said = init(load, buy=0.3, quotes=quotes, settings=[falling])
    assert ("converter" in tables["grid"], tables["grid"]["battery_efficiency"]) == (False, 0.95)
    assert "constant efficiency" in said


@pytest.mark.parametrize("quotes", [[], ["Q, 10, 5, 5000"]])
def test_backup_hours(quotes):
    """The load is about 1 kW, and nothing else makes a battery pay."""
    once = ["grid.price_scale = 1", 'grid.lifetime_model = "repeated"']
    init(
        download("meter.csv", "2023-01-01", "2023-01-03"),
        buy=0.3,
        quotes=quotes,
        backup_hours=4,
        settings=once,
    )
    rows = sweep.run(Path("site/grid.toml"), workers=0)
    assert set(rows["outage_h"]) == {4}
    assert rows["outage_survival"].min() >= 0.95
    assert quotes or rows["capacity_kwh"].is_between(4.4, 4.9).all()


def test_a_quote_is_within_a_tenth_of_sams_npv(case_file):
    """PySAM 7.1 gives 2,798 for this home, battery and money."""
    for name, header in (("load", "Consumption (kW)"), ("pv", "PV (kW)")):
        kw = np.loadtxt(case_file(f"data/sam_{name}.csv"))
        download(f"{name}.csv", "2018-01-01", "2019-01-01", header, values=lambda _, kw=kw: kw)
    terms = {
        "lifetime_years": 20,
        "discount_rate": 0.06,
        "price_escalation": 0,
        "price_scale": 1,
        "load_scale": 1,
    }
    settings = [f"grid.{name} = {value}" for name, value in terms.items()] + [
        'grid.controller = "self_consumption"'
    ]
    init(["load.csv"], pv=["pv.csv"], buy=0.32, sell=0.05, quotes=["Q, 10, 5, 5000"], settings=settings)
    assert sweep.run(Path("site/grid.toml"), workers=0)["npv"].item() == pytest.approx(2798, rel=0.1)


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"buy": 30}, "--capex"),
        ({"buy": 0.3, "sell": 8}, "looks like cents"),
        ({"buy": 0.3, "backup_hours": 0}, "--backup-hours 0"),
        ({"buy": 0.3, "kwp": 5}, "add --pv"),
        ({"buy": 0.3, "urdb": "rate.json"}, "cannot go with --buy"),
        ({"buy": 0.3, "quotes": ["Large, 13,5, 5, 9000"]}, "three commas"),
        ({"buy": 0.3, "settings": ["unit = 1"]}, "a dot and a line"),
        ({"buy": 0.3, "settings": ["grid.lifetime = 1"]}, "lifetime_years"),
        ({"pv": ["roof.csv"], "kwp": 20, **PRICES}, "pv.rated_kwp"),
        ({"pv": ["old.csv"], **PRICES}, "share no whole day"),
    ],
)
def test_slips_are_refused(options, complaint):
    download("roof.csv", "2023-01-01", "2023-01-03", "PV (kW)", values=lambda sun: 4 * sun)
    download("old.csv", "2020-01-01", "2020-01-03", "PV (kW)", values=lambda sun: 4 * sun)
    with pytest.raises(sweep.InputError, match=complaint):
        init(download("meter.csv", "2023-01-01", "2023-01-03"), **options)


def test_options_without_a_load_are_refused(cli):
    finished = cli("init", "--buy", "0.3")
    assert (finished.returncode, "--load" in finished.stderr, Path("grid.toml").exists()) == (2, True, False)


@pytest.mark.parametrize(
    ("options", "table"),
    [
        ({"annual_kwh": 4000}, {"profile": "bdew-h25", "annual_kwh": 4000}),
        ({"monthly_kwh": [5000] * 12}, {"profile": "bdew-g25", "monthly_kwh": [5000] * 12}),
        (
            {"annual_kwh": 9000, "settings": ['load.profile = "bdew-l1"']},
            {"profile": "bdew-l1", "annual_kwh": 9000},
        ),
    ],
)
def test_bills_stand_in_for_the_meter_file(options, table):
    with pytest.warns(sweep.InputWarning, match="smooth profile hides peaks"):
        path = sweep.init("site", buy=0.3, **options)
    assert tomllib.loads(path.read_text("utf-8"))["load"] == {"bills": table}
    [load_kw] = load_inputs(read_grid(path)).inputs.of("load", ["bills"])
    assert load_kw.sum() == pytest.approx(options.get("annual_kwh", 60_000))


def test_without_a_meter_the_zone_is_that_of_the_weather():
    tables, said = init((), annual_kwh=4000, pv=[GREENSBORO], kwp=5, **PRICES)
    assert tables["site"]["timezone"] == "America/New_York"
    assert "German standard profile of a home" in said


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"annual_kwh": 4000, "load": "meter.csv"}, "Keep one"),
        ({"annual_kwh": 0}, "--annual-kwh 0 must be a number above 0"),
        ({"monthly_kwh": [300] * 11}, "but has 11 numbers"),
    ],
)
def test_wrong_bills_are_refused(options, message):
    with pytest.raises(sweep.InputError, match=message):
        sweep.init("site", buy=0.3, **options)
