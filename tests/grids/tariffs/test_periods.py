import random
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from grids.clock import Timeline
from grids.errors import InputError
from grids.tariffs.loading import builtin_tariff

LOS_ANGELES = "America/Los_Angeles"


def test_the_built_in_tariff_is_the_papers(timeline):
    rates, warnings = builtin_tariff("sdge-summer").rates(timeline("2010-07-11", 24))
    expected = [0.061] * 6 + [0.078] * 5 + [0.165] * 7 + [0.078] * 4 + [0.061] * 2
    assert rates.buy_per_kwh.tolist() == rates.sell_per_kwh.tolist() == expected
    assert warnings == ()


def test_a_range_past_midnight_judges_each_hour_by_its_own_day(tariff, timeline):
    night = tariff('buy = 1\nperiods = [{ hours = "22:00-02:00", days = "weekdays", buy = 2 }]')
    friday, _ = night.rates(timeline("2024-06-07 21:00", 4))
    sunday, _ = night.rates(timeline("2024-06-09 23:00", 4))
    assert friday.buy_per_kwh.tolist() == [1, 2, 2, 1]
    assert sunday.buy_per_kwh.tolist() == [1, 2, 2, 1]


@pytest.mark.parametrize(
    ("days", "expected"),
    [
        ('"weekdays"', [2, 2, 1, 1, 2, 1, 1]),
        ('"weekends"', [1, 1, 2, 2, 1, 2, 2]),
        ('"holidays"', [1, 1, 2, 2, 1, 1, 1]),
        ('["Mon", "wednesday", "sat"]', [2, 1, 1, 1, 1, 2, 1]),
        ('"sun"', [1, 1, 2, 2, 1, 1, 2]),
    ],
)
def test_a_holiday_counts_as_a_sunday(tariff, timeline, days, expected):
    text = f'buy = 1\nholidays = ["12-25", 2024-12-26]\nperiods = [{{ days = {days}, buy = 2 }}]'
    rates, _ = tariff(text).rates(timeline("2024-12-23", 7, minutes=1440))
    assert rates.buy_per_kwh.tolist() == expected


def test_holidays_of_another_year_draw_a_warning(tariff, timeline):
    _, warnings = tariff("buy = 1\nholidays = [2024-12-25]").rates(timeline("2024-12-31", 48))
    assert "no date in 2025" in warnings[0]


@pytest.mark.parametrize(("day", "first_dear_step"), [("2024-03-10", 15), ("2024-11-03", 17)])
def test_periods_follow_the_wall_clock_when_it_changes(tariff, timeline, day, first_dear_step):
    peak = tariff('buy = 1\nperiods = [{ hours = "16:00-17:00", buy = 2 }]')
    rates, _ = peak.rates(timeline(day, 24, timezone=LOS_ANGELES))
    assert np.flatnonzero(rates.buy_per_kwh == 2).tolist() == [first_dear_step]


def test_an_edge_inside_a_step_is_weighted_and_reported(tariff, timeline):
    text = """buy = 0.1
    periods = [{ hours = "08:20-09:00", buy = 0.4 }]
    demand = [{ per_kw_month = 5, hours = "07:45-08:10", window_minutes = 5 }]"""
    rates, warnings = tariff(text).rates(timeline("2024-06-03 06:00", 4))
    assert rates.buy_per_kwh == pytest.approx([0.1, 0.1, 0.3, 0.1])
    assert rates.demand[0].active.tolist() == [False, True, True, False]
    assert "60-minute step from 2024-06-03 07:00" in warnings[0]
    assert tariff(text).rates(timeline("2024-06-03 06:00", 48, minutes=5))[1] == ()


def test_a_step_across_the_turn_of_the_month_brings_no_charge_into_the_old_month(tariff, timeline):
    june = tariff("buy = 1\ndemand = [{ per_kw_month = 720, months = [6] }]")
    rates, warnings = june.rates(timeline("2024-05-31 22:30", 4))
    (charge,) = rates.window(0, 4).demand
    assert (charge.steps.tolist(), charge.per_kw) == ([2, 3], pytest.approx(2))
    assert any("a month ends inside" in warning for warning in warnings)


def test_monthly_amounts_are_cut_to_the_horizons_share_of_each_month(tariff, timeline):
    text = "buy = 1\nfixed_per_month = 29\nfixed_per_day = 2\ndemand = [{ per_kw_month = 8.99 }]"
    rates, _ = tariff(text).rates(timeline("2024-02-27", 24 * 5))
    prices = rates.window(24, 72)
    assert [charge.steps.tolist() for charge in prices.demand] == [list(range(48)), list(range(48, 72))]
    assert [charge.per_kw for charge in prices.demand] == pytest.approx([0.62, 0.29])
    assert prices.fixed_cost == pytest.approx(2 + 29 / 31 + 6)
    assert prices.scaled(2).demand[0].per_kw == pytest.approx(1.24)


def test_a_month_in_which_the_clocks_change_is_still_one_month(tariff, timeline):
    text = "buy = 1\nfixed_per_month = 100\nfixed_per_day = 1\ndemand = [{ per_kw_month = 7 }]"
    rates, _ = tariff(text).rates(timeline("2024-03-01", 743, timezone=LOS_ANGELES))
    prices = rates.window(0, 743)
    assert [*(charge.per_kw for charge in prices.demand), prices.fixed_cost] == pytest.approx([7, 131])


def _minute_by_minute(periods, line):
    def price(instant):
        moment = (datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=instant)).astimezone(
            ZoneInfo(line.timezone)
        )
        minute, found = moment.hour * 60 + moment.minute, 0.1
        for first, end, weekend, month, buy in periods:
            within = (minute - first) % 1440 < (end - first) % 1440
            if within and (moment.weekday() > 4) == weekend and moment.month != month:
                found = buy
        return found

    return np.reshape([price(s) for s in range(line.start_s, line.end_s, 60)], (line.steps, -1)).mean(axis=1)


@pytest.mark.parametrize("seed", range(12))
def test_random_periods_agree_with_a_walk_along_the_clock(tariff, timeline, seed):
    draw = random.Random(seed)
    zone, day = [
        (LOS_ANGELES, "2024-11-02"),
        ("Australia/Lord_Howe", "2024-10-05"),
        ("Europe/Berlin", "2024-03-30"),
        ("Asia/Kathmandu", "2024-05-31"),
    ][seed % 4]
    periods = [
        (*draw.sample(range(0, 1440, 10), 2), draw.random() < 0.6, draw.choice([3, 4, 6]), draw.random())
        for _ in range(4)
    ]
    entries = [
        f'{{ hours = "{first // 60}:{first % 60:02}-{end // 60}:{end % 60:02}", buy = {buy}, '
        f'days = "{"weekends" if weekend else "weekdays"}", '
        f"months = {[m for m in range(1, 13) if m != month]} }}"
        for first, end, weekend, month, buy in periods
    ]
    drawn = tariff(f"buy = 0.1\nfixed_per_day = 1\nperiods = [{', '.join(entries)}]")
    minutes = draw.choice([15, 45, 60, 120])
    line = timeline(f"{day} 07:{draw.choice(['00', '25'])}", 3600 // minutes, minutes, zone)
    rates, _ = drawn.rates(line)
    assert rates.buy_per_kwh == pytest.approx(_minute_by_minute(periods, line), abs=1e-12)
    part, _ = drawn.rates(Timeline(line.start_s + 7 * line.step_s, line.step_s, 9, zone))
    for name in ("buy_per_kwh", "sell_per_kwh", "fixed_cost", "month", "month_share"):
        assert getattr(part, name).tolist() == getattr(rates, name)[7:16].tolist()


def test_a_period_that_later_ones_hide_draws_a_warning(tariff):
    peak, day = '{ hours = "16-21", buy = 3 }', '{ hours = "6-22", buy = 2 }'
    assert "entry 1 has a buy that never applies" in tariff(f"buy = 1\nperiods = [{peak}, {day}]").warnings[0]
    assert tariff(f"buy = 1\nperiods = [{day}, {peak}]").warnings == ()


def test_periods_that_cover_all_times_need_no_base_price(tariff, timeline):
    both = tariff('periods = [{ hours = "7-23", buy = 2 }, { hours = "23-7", buy = 1 }]')
    assert both.rates(timeline("2024-01-01 06:00", 2))[0].buy_per_kwh.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no price outside its periods"),
        ('periods = [{ hours = "7-23", buy = 2 }]', "no price outside its periods"),
        ('buy = "0.3"', "without quotes"),
        ("buy = nan", "finite"),
        ("buy = 1\nperiod = []", 'Did you mean "periods"'),
        ('buy = 1\nsell = "0.05"', "bare number"),
        ('buy = 1\nsell = "file"', "but no file"),
        ('buy = 1\nunit = "/MWh"', "needs file"),
        ('buy = 1\nignore = ["ratchet"]', "needs urdb"),
        ('buy = 1\nurdb = "rate.json"', "both urdb and buy"),
        ("buy = 1\ndemand = 7", "list of tables"),
        ("buy = 1\ndemand = [{ per_kw_month = -7 }]", "at least 0"),
        ('buy = 1\ndemand = [{ hours = "1-2" }]', "needs per_kw_month"),
        ('buy = 1\nholidays = ["25-12"]', "not a date"),
        ('buy = 1\nperiods = [{ hours = "1-2" }]', "entry 1 sets no price"),
        ('buy = 1\nperiods = [{ hours = "4pm-9pm", buy = 2 }]', "24-hour clock"),
        ('buy = 1\nperiods = [{ hours = "16:00-25:00", buy = 2 }]', "ends at 24:00"),
        ('buy = 1\nperiods = [{ hours = "16:00-16:00", buy = 2 }]', "ends as it starts"),
        ('buy = 1\nperiods = [{ hours = "16:00-20:59", buy = 2 }]', 'Write "16:00-21:00"'),
        ('buy = 1\nperiods = [{ days = "weekday", buy = 2 }]', 'Did you mean "weekdays"'),
        ('buy = 1\nperiods = [{ days = "holidays", buy = 2 }]', "lists none"),
        ("buy = 1\nperiods = [{ months = [0], buy = 2 }]", "from 1 to 12"),
        ("buy = 1\nperiods = [{ months = [], buy = 2 }]", "matches nothing"),
    ],
)
def test_a_bad_table_is_refused_with_its_place(tariff, text, message):
    with pytest.raises(InputError, match=message) as caught:
        tariff(text)
    assert str(caught.value).startswith("grid.toml: [tariff.t]")


@pytest.mark.parametrize(
    ("written", "january_days"),
    [
        ('"DE"', [1]),
        ('"DE-BY"', [1, 6]),
        ('{ country = "us", region = "California" }', [1, 20]),
        ('["DE", "01-02", 2025-01-03]', [1, 2, 3]),
    ],
)
def test_public_holidays_come_by_country_and_region(tariff, timeline, written, january_days):
    read = tariff(f'buy = 0\nholidays = {written}\nperiods = [{{ days = "holidays", buy = 1 }}]')
    rates, _ = read.rates(timeline("2025-01-01", 31, minutes=1440))
    assert (np.flatnonzero(rates.buy_per_kwh) + 1).tolist() == january_days


@pytest.mark.parametrize(
    ("name", "year", "expected"),
    [
        ("NERC", 2021, "01-01 05-31 07-04 07-05 09-06 11-25 12-25"),
        ("US-CA-utilities", 2023, "01-01 01-02 02-20 05-29 07-04 09-04 11-11 11-23 12-25"),
    ],
)
def test_a_utilitys_holiday_on_a_sunday_adds_the_monday(tariff, timeline, name, year, expected):
    read = tariff(f'buy = 0\nholidays = "{name}"\nperiods = [{{ days = "holidays", buy = 1 }}]')
    rates, _ = read.rates(timeline(f"{year}-01-01", 365, minutes=1440))
    days = np.datetime64(f"{year}-01-01") + np.flatnonzero(rates.buy_per_kwh)
    assert (" ".join(str(day)[5:] for day in days), read.warnings) == (expected, ())


def test_public_holidays_draw_a_warning_in_the_united_states_alone(tariff):
    (warning,) = tariff('holidays = "US-CA"\nsell = 0', {"energyratestructure": [[{"rate": 0.1}]]}).warnings
    assert all(word in warning for word in ('"US-CA"', "public holidays", '"NERC"', '"US-CA-utilities"'))
    assert tariff('buy = 1\nholidays = "DE-BY"').warnings == ()
