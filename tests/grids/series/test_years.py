"""Weather years: a file's edges, a named year, resampled years, and years that `typical_year` makes alike."""

from datetime import date, datetime, timedelta

import numpy as np
import pytest

from grids.config.gridfile import grid_from_tables
from grids.config.sources import load_inputs
from grids.errors import InputError
from grids.notices import Code, as_notice

FIRST, NOON = datetime(2018, 1, 1), 12


def three_years(days=1096):
    """In UTC. Each day has sun at noon alone: 1 kW, and a thousandth more for each day since the first."""
    times = (FIRST + timedelta(hours=hour) for hour in range(24 * days))
    rows = (f"{t:%Y-%m-%dT%H:%M}Z,{(t.hour == NOON) * (1000 + (t - FIRST).days) / 1000}" for t in times)
    return ["time,PV (kW)", *rows]


YEARS = three_years()


def days_of(source, means, start="2025-01-01", site="UTC"):
    """For each day of a year, the day of the file that it came from."""
    totals = np.reshape(means(source, start, 8760, site=site), (365, 24)).sum(axis=1)
    return np.round(1000 * totals - 1000).astype(int)


def test_an_hour_that_is_missing_at_an_edge_is_filled_and_named(opened, timeline, means):
    source = opened(YEARS, "pv", "Europe/Paris")
    assert days_of(source, means, "2018-01-01", "Europe/Paris").tolist() == list(range(365))
    (warning,) = source.sample(timeline("2018-01-01", 24, site="Europe/Paris")).warnings
    assert "filled a gap from 2018-01-01 00:00 to 2018-01-01 01:00" in warning


def test_more_hours_at_an_edge_need_fill_and_the_error_says_so(opened, means):
    with pytest.raises(InputError, match='add fill = "repeat"') as refusal:
        means(opened(YEARS, "pv", "UTC-14"), "2020-12-31", 24, site="UTC-14")
    assert "typical_year" not in str(refusal.value)
    last_day = means(opened(YEARS, "pv", "UTC-14", fill="repeat"), "2020-12-31", 24, site="UTC-14")
    assert last_day == [0] * 22 + [2.095, 0]


def test_the_advice_for_other_dates_names_one_year(opened, means):
    with pytest.raises(InputError, match=r"typical_year = 2020 .* that one year for all dates"):
        means(opened(YEARS, "pv", "UTC"), "2025-01-01", 24, site="UTC")


@pytest.mark.parametrize(("year", "first"), [(2018, 0), (2019.0, 365)])
def test_a_named_year_serves_any_dates(opened, means, year, first):
    source = opened(YEARS, "pv", "UTC+10", typical_year=year)
    assert days_of(source, means, site="UTC+10").tolist() == list(range(first, first + 365))


def test_a_resampled_year_keeps_seasons_and_spells_and_follows_its_seed(opened, means):
    drawn = [days_of(opened(YEARS, "pv", "UTC", resample=seed), means) for seed in (0, 0, 1)]
    assert drawn[0].tolist() == drawn[1].tolist() != drawn[2].tolist()
    for days in drawn[1:]:
        assert (np.diff(days.reshape(73, 5)) == 1).all()
        assert abs((days - np.arange(365) + 182) % 365 - 182).max() <= 8  # A week, and the leap day.
        assert np.bincount(np.minimum(days // 365, 2)).min() > 60


def test_resampling_skips_gaps_and_warns_of_a_single_year(opened, means):
    lines = three_years(365)
    source = opened(lines[: 1 + 24 * 100] + lines[1 + 24 * 103 :], "pv", "UTC", resample=3)
    assert not {100, 101, 102} & set(days_of(source, means))
    assert any("less than two years" in warning for warning in source.warnings)


@pytest.mark.parametrize(
    ("days", "settings", "cure"),
    [
        (731, {"typical_year": 2020}, "Choose from: 2018, 2019"),
        (2, {"typical_year": "2019"}, "true, false or a year"),
        (2, {"typical_year": 2019, "resample": 1}, "Remove one of them"),
        (2, {"resample": 1.5}, "whole number"),
        (200, {"resample": 1}, "around 25 July"),
    ],
)
def test_mistakes_name_their_cure(opened, days, settings, cure):
    with pytest.raises(InputError, match=cure):
        opened(YEARS[: 1 + 24 * days], "pv", "UTC", **settings)


@pytest.mark.parametrize(
    ("typical", "last_start", "said"),
    [
        (True, date(2019, 7, 1), "every value of the axis start gets only the last"),
        (2019, date(2019, 7, 1), "differs only in its weekday"),
        (True, date(2018, 12, 1), None),
        (False, date(2019, 7, 1), None),
    ],
)
def test_years_that_typical_year_makes_alike_draw_a_warning(tmp_path, typical, last_start, said):
    (tmp_path / "roof.csv").write_text("\n".join(YEARS))
    tables = {
        "site": {"timezone": "UTC"},
        "grid": {"start": [date(2018, 7, 1), last_start], "pv": "roof"},
        "pv": {"roof": {"file": "roof.csv", "typical_year": typical}},
    }
    warnings = load_inputs(grid_from_tables(tables, "grid.toml", tmp_path)).warnings
    found = [warning for warning in warnings if as_notice(warning).code == Code.ONE_YEAR]
    assert [said in each and "typical_year" in each and "roof.csv" in each for each in found] == [
        True
    ] * bool(said)
