"""Rows of different lengths in one file are never added up, or put into one step."""

from datetime import datetime, timedelta

import numpy as np
import pytest

from grids.errors import InputError

FIRST = datetime(2024, 5, 14)
KWH = np.random.default_rng(3).integers(100, 400, (4, 96)) / 1000


def stamp(day, quarter=0):
    return f"{FIRST + timedelta(days=day, minutes=15 * quarter):%Y-%m-%d %H:%M}"


def quarters(day, end=0):
    return [f"{stamp(day, at + end)},{kwh}" for at, kwh in enumerate(KWH[day])]


@pytest.mark.parametrize("end", [0, 1], ids=["starts", "ends"])
@pytest.mark.parametrize("blanks", [True, False], ids=["among blanks", "alone"])
@pytest.mark.parametrize("coarse", [(0, 1), (2,), (2, 3)], ids=str)
def test_a_days_total_covers_its_day(opened, means, end, blanks, coarse):
    lines, expected = ["time,use (kWh)"], KWH * 4
    for day in range(4):
        if day in coarse:
            empty = [f"{stamp(day, at)}," for at in range(1, 96)] * blanks
            total = [f"{stamp(day + end)},{KWH[day].sum():.3f}"]
            lines += empty + total if end else total + empty
            expected[day] = KWH[day].sum() / 24
        else:
            lines += quarters(day, end)
    source = opened(lines)
    assert means(source, "2024-05-14", 384, 15) == pytest.approx(expected.ravel())
    assert f"only totals for {24 * len(coarse)} of its hours" in source.warnings[0]


def test_a_usual_value_beside_a_missing_day_is_no_total(opened, means):
    source = opened(["time,use (kWh)", *quarters(0), quarters(1)[0], *quarters(2)])
    with pytest.raises(InputError, match="gap from 2024-05-15 00:15 to 2024-05-16 00:00"):
        means(source, "2024-05-14", 288, 15)


def test_hours_among_blank_quarters_before_true_quarters(opened, means):
    hours = KWH[0].reshape(24, 4).sum(axis=1)
    lines = [f"{stamp(0, at + 1)},{f'{hours[at // 4]:.3f}' * (at % 4 == 3)}" for at in range(96)]
    source = opened(["time,use (kWh)", *lines, *quarters(1, 1), *quarters(2, 1)])
    assert means(source, "2024-05-14", 192, 15) == pytest.approx([*hours.repeat(4), *KWH[1] * 4])


@pytest.mark.parametrize("clock", ["", " 00:00", " 23:59"])
def test_a_row_with_its_days_sum_is_left_out(opened, means, clock):
    lines = ["time,use (kWh)"]
    for day in range(4):
        lines += [*quarters(day), f"{stamp(day)[:10]}{clock},{KWH[day].sum():.3f}"]
    source = opened(lines)
    assert means(source, "2024-05-14", 384, 15) == pytest.approx(KWH.ravel() * 4)
    assert "totals of longer periods in 4 of its rows, first on line 98" in source.warnings[0]


def test_a_stated_total_counts_only_where_no_shorter_rows_do(opened, means):
    lines = [f"{stamp(2, at)},{stamp(2, at + 1)},{kwh}" for at, kwh in enumerate(KWH[2])]
    source = opened(["from,to,kWh", f"{stamp(0)},{stamp(2)},96", f"{stamp(2)},{stamp(3)},25", *lines])
    assert means(source, "2024-05-14", 288, 15) == pytest.approx([2] * 192 + list(KWH[2] * 4))


def green_button(*meters):
    entries = []
    for behaviour, flow, uom, minutes, values in meters:
        kind = f"<accumulationBehaviour>{behaviour}</accumulationBehaviour><uom>{uom}</uom>"
        readings = "".join(
            f"<IntervalReading><duration>{60 * minutes}</duration>"
            f"<start>{1715644800 + 60 * minutes * at}</start><value>{value:.0f}</value></IntervalReading>"
            for at, value in enumerate(values)
        )
        entries += [
            "<MeterReading/>",
            f"<ReadingType>{kind}<flowDirection>{flow}</flowDirection></ReadingType>",
            readings,
        ]
    return "<feed>" + "".join(f"<entry>{entry}</entry>" for entry in entries) + "</feed>"


WH = KWH[0] * 1000


@pytest.mark.parametrize(
    "beside",
    [
        (1, 1, 72, 15, 9e6 + WH.cumsum()),
        (9, 1, 72, 1440, [9e6]),
        (4, 1, 72, 60, WH.reshape(-1, 4).sum(axis=1)),
        (4, 1, 72, 1440, [WH.sum()]),
        (12, 1, 38, 15, WH * 5),
    ],
    ids=["register", "one reading", "hours", "day", "demand"],
)
def test_green_button_gives_each_flow_once(opened, means, beside):
    source = opened(green_button(beside, (4, 1, 72, 15, WH)))
    assert means(source, "2024-05-14", 96, 15) == pytest.approx(KWH[0] * 4)


def test_green_button_exports_may_be_a_register_and_energies_be_marked_as_one(opened, means):
    source = opened(green_button((1, 1, 72, 15, WH), (1, 19, 72, 15, 5000 + 10 * np.arange(96))))
    assert means(source, "2024-05-14 00:15", 95, 15) == pytest.approx(KWH[0, 1:] * 4 - 0.04)
