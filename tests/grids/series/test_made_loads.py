"""Loads from periods and from bills."""

import warnings
from datetime import date

import numpy as np
import pandas as pd
import pytest

from grids.errors import InputError
from grids.notices import Code
from grids.sections import Section
from grids.series.sources import open_source

MONTHS = [910, 850, 820, 760, 740, 790, 880, 900, 780, 770, 830, 0]


@pytest.fixture
def load(tmp_path):
    return lambda site=None, **table: open_source("load", "x", Section(table, "[load.x]", tmp_path), site)


def test_periods_add_up_and_follow_the_sites_clock(load, means):
    periods = [{"hours": "18:00-19:40", "days": "weekdays", "kw": 6}, {"hours": "19:00-01:00", "kw": 1}]
    car = load("Europe/Berlin", periods=periods, holidays=[date(2024, 4, 1)])
    friday = [1] + [0] * 17 + [6, 5, 1, 1, 1, 1]
    assert means(car, "2024-03-29", 24, site="Europe/Berlin") == pytest.approx(friday)
    assert means(car, "2024-04-01 18:00", 2, site="Europe/Berlin") == [0, 1]
    assert means(car, "2024-04-02", 24, site="Europe/Berlin") == pytest.approx(friday)


def test_a_period_may_hold_on_some_dates_only(load, means):
    kiln = load(periods=[{"dates": [date(2024, 1, 2)], "kw": 3}])
    assert means(kiln, "2024-01-01", 3, 1440) == [0, 3, 0]


@pytest.mark.parametrize("zone", [None, "Australia/Sydney", "America/Los_Angeles"])
def test_each_month_has_the_kwh_of_its_bill(load, means, zone):
    shop = load(zone, profile="bdew-g0", monthly_kwh=MONTHS)
    hours = pd.date_range("2023-07-01", "2024-07-01", freq="h", tz=zone, inclusive="left")
    kwh = pd.Series(means(shop, "2023-07-01", len(hours), site=zone)).groupby(hours.month).sum()
    assert kwh.tolist() == pytest.approx(MONTHS)
    assert [each.code for each in shop.warnings] == [Code.SMOOTH_PROFILE]
    assert "hides peaks and overstates self-consumption" in shop.warnings[0]


@pytest.mark.filterwarnings("ignore")
def test_the_standard_profiles_are_those_of_demandlib(load, means, monkeypatch):
    from demandlib import bdew

    quarters, holiday = pd.date_range("2023-01-01", periods=35_040, freq="15min"), date(2023, 5, 1)
    with monkeypatch.context() as patch:  # it would make an error of each warning of pandas
        patch.setattr(warnings, "simplefilter", lambda *_, **__: None)
        old = bdew.ElecSlp(2023, holidays={holiday: ""}).get_profiles()
    new = {"h25": bdew.H25, "g25": bdew.G25}
    expected = {code: make(quarters, holidays=[holiday]) for code, make in new.items()}
    for code, shape in (expected | {"h0": old["h0_dyn"], "g4": old["g4"], "l1": old["l1"]}).items():
        ours = means(
            load(profile=f"bdew-{code}", annual_kwh=1000, holidays=[holiday]), "2023-01-01", 35_040, 15
        )
        # For H0, demandlib counts the day of the year in fractions, and BDEW in whole days.
        np.testing.assert_allclose(ours, shape * 4000 / shape.sum(), rtol=0.01 if code == "h0" else 1e-9)


def test_any_file_can_be_the_profile_and_needs_no_unit(load, means, tmp_path):
    (tmp_path / "shape.csv").write_text("1\n3\n" * 4380)
    office = load(profile="shape.csv", annual_kwh=87_600)
    assert means(office, "2031-05-05", 2) == pytest.approx([5, 15])
    assert office.files == (tmp_path / "shape.csv",)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"profile": "bdew-h0"}, "needs either annual_kwh"),
        ({"profile": "bdew-h0", "annual_kwh": 1, "monthly_kwh": MONTHS}, "needs either annual_kwh"),
        ({"profile": "bdew-h0", "monthly_kwh": MONTHS[1:]}, "list of 12 numbers"),
        (
            {"profile": "bdew-h0", "monthly_kwh": [1, -1] * 6},
            "in February: monthly_kwh = -1 must be at least 0",
        ),
        ({"profile": "bdew-h26", "annual_kwh": 1}, 'Did you mean "bdew-h25"'),
        ({"annual_kwh": 4000}, 'Add profile = "bdew-h25"'),
        ({"annual_kwh": 4000, "file": "a.csv"}, "Write profile in place of file"),
        ({"periods": [{"hours": "18:00-20:00"}]}, "period 1 needs its power"),
        ({"periods": [{"kw": 1}], "file": "a.csv"}, 'has no key "file"'),
        ({"periods": 7}, "periods must be a list"),
    ],
)
def test_what_is_wrong_is_named(load, table, message):
    with pytest.raises(InputError, match=message):
        load(**table)
