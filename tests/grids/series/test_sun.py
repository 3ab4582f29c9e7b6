"""The check of a series' clock against the sun, on light that pvlib's full solar position gives."""

import re
import tomllib
from functools import cache

import numpy as np
import pandas as pd
import pytest
from pvlib import irradiance
from pvlib.location import Location

import sweep

PLACES = {
    "Oslo": (59.9, 10.7, "Europe/Oslo", "+01:00"),
    "Singapore": (1.3, 103.8, "Asia/Singapore", "+08:00"),
    "Adelaide": (-34.9, 138.6, "Australia/Adelaide", "+09:30"),
    "Denver": (39.7, -105.0, "America/Denver", "-07:00"),
}


@cache
def light(place, azimuth=None):
    """Means of 10 minutes in W/m2, on the horizontal or a steep roof, for 12 days of January and of July."""
    days = [pd.date_range(f"2023-{month}-10 00:05", periods=12 * 144, freq="10min") for month in (1, 7)]
    times = days[0].append(days[1]).tz_localize(PLACES[place][3])
    site = Location(*PLACES[place][:2], altitude=0)
    sun = site.get_solarposition(times)
    sky = site.get_clearsky(times, "simplified_solis", solar_position=sun)
    clouds = np.repeat(np.random.default_rng(3).uniform(0.3, 1, len(times) // 12), 12)
    watts = sky["ghi"]
    if azimuth is not None:
        plane = irradiance.get_total_irradiance(45, azimuth, sun["apparent_zenith"], sun["azimuth"], **sky)
        watts = (plane["poa_global"] - 8).clip(0)  # an inverter needs some light to start
    return (watts * clouds).shift(-5, "min").tz_convert("UTC")


def remarks(opened, place, roof=None, minutes=60, late=0, clock=None, **settings):
    """The warnings about the sun, for stamps that are `late` minutes off and written on `clock`."""
    latitude, longitude, zone, _ = PLACES[place]
    watts = light(place, roof).shift(late, "min").tz_convert(clock or zone).tz_localize(None)
    watts = watts.resample(f"{minutes}min").mean().dropna().round(1)["2023-01-11":"2023-07-20"]
    text = watts.rename("GHI (W/m2)" if roof is None else "PV (W)").to_csv(index_label="time")
    source = opened(text, "pv", zone, latitude=latitude, longitude=longitude, **settings)
    return [warning for warning in source.warnings if "than the sun" in warning]


def cures(warning):
    return [tomllib.loads(line) for line in re.findall(r'\w+ = "[^"]*"', warning)]


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize("azimuth", [None, 90, 270])
def test_a_right_clock_passes_and_an_hour_off_is_told_on_any_roof(opened, place, azimuth):
    for minutes in (60, 10):
        assert remarks(opened, place, azimuth, minutes) == []
    assert "later" in remarks(opened, place, azimuth, late=60)[0]
    assert "earlier" in remarks(opened, place, azimuth, late=-60)[0]


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize(("late", "words"), [(30, "half an hour later"), (-30, "half an hour earlier")])
def test_half_an_hour_shows_in_hourly_means(opened, place, late, words):
    assert words in remarks(opened, place, late=late)[0]
    assert remarks(opened, place, late=late // 3) == []


@pytest.mark.parametrize(
    ("place", "fault", "cure"),
    [
        ("Denver", {"late": 60}, {"stamps": "end"}),
        ("Oslo", {"late": 30}, {"stamps": "middle"}),
        ("Denver", {"clock": "UTC"}, {"timezone": "UTC"}),
        ("Singapore", {"clock": "UTC"}, {"timezone": "UTC"}),
        ("Oslo", {"clock": "Etc/GMT-1"}, {"timezone": "UTC+1"}),
        ("Denver", {"clock": "Etc/GMT+7", "kwp": 5, "tilt": 30, "azimuth": 270}, {"timezone": "UTC-7"}),
    ],
)
def test_each_line_that_the_warning_offers_ends_it(opened, place, fault, cure):
    [warning] = remarks(opened, place, **fault)
    assert cures(warning)[0] == cure
    for line in cures(warning):
        assert remarks(opened, place, **fault, **line) == []


def test_a_clock_with_daylight_saving_that_is_read_without(opened):
    [warning] = remarks(opened, "Oslo", timezone="UTC+1")
    assert "1 h later" in warning
    assert "from April to October. Its clock seems to follow daylight saving" in warning


def test_a_run_warns_as_inspect_does(tmp_path):
    watts = light("Denver").shift(60, "min").resample("h").mean().dropna().rename("GHI (W/m2)")
    (tmp_path / "sky.csv").write_text("Latitude,39.7\nLongitude,-105\n" + watts.to_csv(index_label="time"))
    [told] = [
        each for each in sweep.inspect(tmp_path / "sky.csv", "pv")["warnings"] if "than the sun" in each
    ]
    grid = {"grid": {"pv": "sky", "start": "2023-07-12"}, "pv": {"sky": {"file": str(tmp_path / "sky.csv")}}}
    with pytest.warns(sweep.InputWarning) as caught:
        sweep.run(grid, workers=0)
    assert any(str(each.message).startswith(told.partition(". If")[0]) for each in caught)


def test_no_real_sample_is_off_but_each_would_be_told(samples):
    for path in sorted((samples / "pv").iterdir()):
        zone = {"timezone": "UTC-7"} if "denver" in path.name else {}
        facts = sweep.inspect(path, "pv", **zone)
        assert not any("than the sun" in each for each in facts["warnings"]), path
        if facts["latitude"] is not None:
            moved = sweep.inspect(path, "pv", longitude=facts["longitude"] + 15, **zone)
            assert any("1 h later than the sun" in each for each in moved["warnings"]), path


def test_the_epw_of_pvgis_yields_what_its_csv_does(samples):
    """Its header says UTC+1, but its rows are in UTC. On a roof that faces west, that is 8%."""
    files = samples / "pv/pvgis_tmy_45n_8e.csv", samples.parent / "cases/data/pvgis_tmy_45n_8e.epw"
    if not files[1].exists():
        pytest.skip("The EPW download of PVGIS is not among the samples.")
    totals = [sweep.inspect(file, "pv", kwp=5, tilt=35, azimuth=270)["total_kwh"] for file in files]
    assert totals == pytest.approx([5201, 5201], abs=1)
