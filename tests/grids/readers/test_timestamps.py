from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from grids.errors import InputError

BERLIN = "Europe/Berlin"
SPRING, AUTUMN = "2024-03-31", "2024-10-27"
VALUES = [(at * 7) % 11 + 1 for at in range(200)]


def local_times(day, count, minutes, zone=BERLIN):
    first = datetime.fromisoformat(day).replace(tzinfo=ZoneInfo(zone)).astimezone(UTC)
    return [(first + timedelta(minutes=minutes * at)).astimezone(ZoneInfo(zone)) for at in range(count + 1)]


def lines(times, form="%d.%m.%Y %H:%M", header="time,kW"):
    return [header, *(f"{time:{form}},{value}" for time, value in zip(times, VALUES, strict=False))]


@pytest.mark.parametrize(("day", "hours"), [(SPRING, 23), (AUTUMN, 25)])
@pytest.mark.parametrize("minutes", [60, 15])
@pytest.mark.parametrize(
    "style", ["start", "end", "end by the old clock", "reversed", "interleaved", "offsets"]
)
def test_days_on_which_the_clocks_change(opened, means, day, hours, minutes, style):
    count = hours * 60 // minutes
    times = local_times(day, count, minutes)
    header, *body = {
        "end": lines(times[1:]),
        "end by the old clock": lines([time + timedelta(minutes=minutes) for time in times[:-1]]),
        "offsets": lines(times[:-1], "%Y-%m-%dT%H:%M%z"),
    }.get(style, lines(times[:-1]))
    if style == "interleaved":
        body.sort(key=lambda line: line.partition(",")[0])
    source = opened([header, *(body[::-1] if style == "reversed" else body)], site=BERLIN)
    assert means(source, day, count, minutes, site=BERLIN) == VALUES[:count]
    assert not source.warnings


@pytest.mark.parametrize(("day", "hours"), [(SPRING, 23), (AUTUMN, 25)])
def test_markets_count_the_hours_of_such_a_day_straight_through(opened, means, day, hours):
    text = [f"{day},{hour + 1},{VALUES[hour]}" for hour in range(hours)]
    text += [f"2024-11-01,{hour},1" for hour in range(1, 25)]
    source = opened(["Fecha,Hora,Precio (EUR/kWh)", *text], "price", BERLIN)
    assert means(source, day, hours, site=BERLIN) == VALUES[:hours]


def test_others_repeat_the_number_of_the_hour(opened, means):
    hours = [1, 2, 2, *range(3, 25)]
    text = [f"11/03/2024,{hour:02d}:00,{value}" for hour, value in zip(hours, VALUES, strict=False)]
    source = opened(["Date,Hour Ending,Price ($/kWh)", *text], "price", "America/Chicago", date_order="mdy")
    assert means(source, "2024-11-03", 25, site="America/Chicago") == VALUES[:25]


def test_a_site_without_a_zone_keeps_the_files_wall_clock(opened, means):
    source = opened(lines(local_times(AUTUMN, 48, 60)))
    assert means(source, AUTUMN, 24) == VALUES[:3] + VALUES[4:25]
    assert "the hour from 2024-10-27 02:00 comes twice" in source.warnings[0]


def test_a_repeated_hour_that_the_zone_does_not_have_is_refused(opened):
    with pytest.raises(
        InputError, match=r"two different values for 2024-10-27 02:00, on lines 4 and 5.*timezone"
    ):
        opened(lines(local_times(AUTUMN, 48, 60)), site="America/New_York")


def test_a_file_on_standard_time_all_year_is_pointed_out_and_can_say_so(opened, means, rows):
    text = rows(VALUES[:48], SPRING)
    assert 'timezone = "UTC+1"' in opened(text, site=BERLIN).warnings[0]
    source = opened(text, site=BERLIN, timezone="UTC+1")
    assert means(source, "2024-04-01 01:00", 3, site=BERLIN) == VALUES[24:27]
    assert not source.warnings


def test_an_empty_row_for_the_skipped_hour_is_no_gap(opened, timeline, rows):
    sampled = opened(rows([1, 2, "", 3, 4], SPRING), site=BERLIN).sample(timeline(SPRING, 4, site=BERLIN))
    assert (sampled.values.tolist(), sampled.warnings) == ([1, 2, 3, 4], ())


def test_each_source_has_its_own_zone(opened, means, rows):
    source = opened(rows(VALUES[:24]), site="Asia/Kolkata", timezone="UTC")
    assert means(source, "2024-06-13 05:30", 2, site="Asia/Kolkata") == VALUES[:2]
    assert means(source, "2024-06-13 06:00", 1, site="Asia/Kolkata") == [(VALUES[0] + VALUES[1]) / 2]


def test_utc_stamps_on_a_site_without_a_zone_draw_a_warning(opened):
    assert (
        "is in UTC" in opened(lines(local_times("2024-06-13", 23, 60, "UTC"), "%Y-%m-%dT%H:%MZ")).warnings[0]
    )


def test_local_offsets_on_a_site_without_a_zone_give_the_local_clock(opened, means):
    source = opened(lines(local_times("2024-06-13", 23, 60, "America/Denver"), "%Y-%m-%d %H:%M:%S %z"))
    assert (means(source, "2024-06-13", 24), source.warnings) == (VALUES[:24], ())


@pytest.mark.parametrize(("stamps", "start"), [("start", "06:00"), ("middle", "05:30"), ("end", "05:00")])
def test_stamps_can_be_told(opened, means, rows, stamps, start):
    assert means(opened(rows([3, 1, 2], "2024-06-13 06:00"), stamps=stamps), f"2024-06-13 {start}", 3) == [
        3,
        1,
        2,
    ]


def test_stamps_that_might_be_ends_draw_a_warning(opened, rows):
    assert 'stamps = "end"' in opened(rows(VALUES[:30], "2024-06-13 00:15", 15)).warnings[0]


def test_the_order_of_day_and_month_comes_from_the_whole_file(opened, means):
    times = [datetime(2024, 3, 1) + timedelta(hours=hour) for hour in range(13 * 24)]
    for form in ("%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M"):
        source = opened(["time,kW", *(f"{time:{form}},{time.day}" for time in times)])
        assert (means(source, "2024-03-02", 1), source.warnings) == ([2], ())


def test_a_run_of_days_settles_the_order_with_a_warning(opened, means):
    source = opened(lines(local_times("2024-02-01", 71, 60), "%m/%d/%Y %H:%M"))
    assert means(source, "2024-02-01", 72) == VALUES[:72]
    assert "run of days from 1 February" in source.warnings[0]


def test_one_day_does_not_settle_the_order(opened, means):
    text = lines(local_times("2024-02-01", 23, 60), "%d/%m/%Y %H:%M")
    with pytest.raises(InputError, match='date_order = "dmy"\n    date_order = "mdy"'):
        opened(text)
    assert means(opened(text, date_order="mdy"), "2024-01-02", 24) == VALUES[:24]
    assert means(opened(["time (dd/mm/yyyy),kW", *text[1:]]), "2024-02-01", 24) == VALUES[:24]


@pytest.mark.parametrize("line", [2, 30])
@pytest.mark.parametrize("stamp", ["2024-06-31 04:00", "2024-06-14 04:61", "2024-06-14 27:00"])
def test_an_impossible_time_is_named(opened, rows, stamp, line):
    text = rows(VALUES[:48])
    text[line - 1] = f"{stamp},1"
    with pytest.raises(InputError, match=f'"{stamp}" on line {line}'):
        opened(text)


def test_a_row_without_a_time_is_pointed_out(opened, rows):
    text = rows(VALUES[:48])
    text[20] = "########,5"
    assert "the first is line 21" in opened(text).warnings[0]


def test_energy_follows_a_change_of_step(opened, means, rows):
    text = rows([2, 1] * 12, header="time,kWh") + rows([2, 1] * 48, "2024-06-14", 15)[1:]
    assert means(opened(text), "2024-06-13 23:00", 6, 15) == [1, 1, 1, 1, 8, 4]


def test_a_missing_row_does_not_stretch_the_energy_before_it(opened, means, rows):
    text = rows([1, 2, 9, 4, 1, 2, 1], minutes=15, header="time,kWh")
    assert means(opened(text[:3] + text[4:]), "2024-06-13", 4, 15) == [4, 8, 12, 16]


def test_stamps_a_few_seconds_off_are_the_step_that_they_mean(opened, means):
    times = [datetime(2024, 6, 13) + timedelta(seconds=900 * at + at * 5 % 7 - 2) for at in range(96)]
    assert means(opened(lines(times, "%F %T", "time,kWh")), "2024-06-13", 96, 15) == [
        4 * v for v in VALUES[:96]
    ]


def test_a_log_of_changes_holds_each_state_until_the_next(opened, means):
    states = [
        ("00:00:00", 6),
        ("00:10:07", 0),
        ("00:40:07", 12),
        ("00:47:30", 12),
        ("01:00:00", 1),
        ("01:03:11", 1),
    ]
    source = opened(["time,kW", *(f"2024-06-13 {clock},{kw}" for clock, kw in states)])
    assert means(source, "2024-06-13", 1) == pytest.approx([(607 * 6 + 1193 * 12) / 3600])


def test_prices_for_periods_of_any_length(opened, means):
    text = ["from,to,p/kWh", "2024-06-13 00:30,2024-06-13 04:30,9", "2024-06-13 04:30,2024-06-14 00:30,30"]
    assert means(opened(text, "price"), "2024-06-13 03:00", 21) == pytest.approx([0.09, 0.195] + [0.3] * 19)


def test_prices_for_periods_of_several_days(opened, means):
    text = ["from,to,p/kWh", "2024-01-01 00:00,2024-04-01 00:00,9", "2024-04-01 00:00,2024-07-01 00:00,30"]
    text += ["2024-07-01 00:00,2024-10-01 00:00,20"]
    assert means(opened(text, "price"), "2024-03-31 23:00", 2) == pytest.approx([0.09, 0.3])


def test_daily_totals_are_refused(opened):
    with pytest.raises(InputError, match="at most one value a day"):
        opened(["date,kWh", *(f"2024-06-{day},{day % 3}" for day in range(10, 20))])


def test_time_column_picks_among_several(opened, means):
    text = [
        "logged,valid,kW",
        *(f"2024-06-13 {hour:02d}:00,2024-06-20 {hour:02d}:00,{hour}" for hour in range(24)),
    ]
    assert means(opened(text, time_column="valid"), "2024-06-20", 3) == [0, 1, 2]


def test_a_zone_that_overrules_the_files_own_draws_a_warning(opened, rows):
    text = rows(VALUES[:24], header="time (UTC),kW")
    assert "in UTC by its own account" in opened(text, site=BERLIN, timezone=BERLIN).warnings[0]
    assert not opened(text, site=BERLIN, timezone="Etc/UTC").warnings


def test_ends_are_found_in_a_download_that_stops_within_a_day(opened, rows, means):
    source = opened(rows(range(1, 131), start="2024-06-13 00:15", minutes=15))
    assert means(source, "2024-06-13", 2, 15) == [1, 2]
    assert 'taken as the end of its interval. If it is the start, add stamps = "start"' in source.warnings[0]


@pytest.mark.parametrize(("origin", "expected"), [("NSRDB", [0.5, 1.5, 23]), ("TMY3", [0, 1, 23])])
def test_instants_are_the_middle_of_their_interval_and_fill_their_day(opened, means, origin, expected):
    head = f"Source,Latitude,Longitude,Time Zone\n{origin},52.5,13.4,0\nYear,Month,Day,Hour,Minute,GHI"
    source = opened([head, *(f"2023,6,14,{hour},0,{hour}" for hour in range(24))], "pv")
    assert [1000 * means(source, "2023-06-14", 24)[hour] for hour in (0, 1, 23)] == pytest.approx(expected)


def test_an_hour_is_not_taken_for_a_missing_day(opened):
    with pytest.raises(InputError, match="has no dates"):
        opened(["Year,Month,Hour,Minute,kW", *(f"2023,6,{hour},0,1.5" for hour in range(24))])
