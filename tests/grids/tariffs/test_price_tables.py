from calendar import month_abbr, month_name

import numpy as np
import pytest

from grids.errors import InputError

WEEKDAY = np.add.outer(np.arange(1, 13) / 100, np.arange(24) / 10_000).round(4)
"""0.0618 is June at 18:00."""
WEEKEND = (WEEKDAY - 0.2).round(4)
HOURS, MONTHS = [f"{hour}:00" for hour in range(24)], month_abbr[1:]
TWELVE_HOUR = [f"{(hour - 1) % 12 + 1} {'AP'[hour // 12]}M" for hour in range(24)]


def wide(prices=WEEKDAY, across=HOURS, down=MONTHS, corner="Month"):
    return [[corner, *across], *([label, *row] for label, row in zip(down, prices.tolist(), strict=True))]


def long(prices, *labels):
    return [[month + 1, hour, *labels, price] for (month, hour), price in np.ndenumerate(prices)]


def text(rows, delimiter=","):
    return "\n".join(delimiter.join(map(str, row)) for row in rows)


@pytest.fixture
def sell(tariff, timeline, tmp_path):
    """The sell prices of the first Wednesday and the first Saturday of each month."""

    def read(content, keys="", encoding="utf-8"):
        (tmp_path / "exports.csv").write_text(content, encoding)
        opened = tariff(f'buy = 1\nsell = {{ table = "exports.csv"{keys} }}')
        assert opened.warnings == ()
        days = opened.rates(timeline("2024-01-01", 8784))[0].sell_per_kwh.reshape(366, 24)
        firsts = np.arange("2024-01", "2025-01", dtype="datetime64[M]").astype("datetime64[D]")
        chosen = [np.busday_offset(firsts, 0, "forward", weekmask=day) - firsts[0] for day in ("Wed", "Sat")]
        return days[np.array(chosen).astype(int)]

    return read


@pytest.mark.parametrize(
    "content",
    [
        text(wide()),
        text(wide(across=range(1, 25), down=range(1, 13))),
        text(wide(across=TWELVE_HOUR, down=month_name[1:])),
        text(wide(across=[f"{hour:02}:00-{hour + 1:02}:00" for hour in range(24)])),
        text(wide(across=[f"HE{hour}" for hour in range(1, 25)])),
        text(wide(WEEKDAY[::-1], down=MONTHS[::-1])),
        text(wide(WEEKDAY.T, MONTHS, HOURS, "Hour")),
        text(wide(WEEKDAY.T, range(1, 13), range(1, 25), "Hour")),
        text([["Export rates, May 2024"], [], *wide(), ["Source: the utility"]], ";").replace(".", ","),
        text(wide(), "\t").replace("\t0.", "\t$0."),
        text([["Prices in EUR/MWh"], *wide((WEEKDAY * 1000).round(1))]),
        text([["month", "hour", "price"], *long(WEEKDAY)]),
        text(WEEKDAY.tolist()),
        text(wide()).replace("Mar", "März").replace("Oct", "Oktober"),
        text([*row[:5], "", *row[5:]] for row in [*wide(), ["Mean", *WEEKDAY.mean(axis=0)]]),
    ],
    ids=range(15),
)
def test_one_table_holds_on_all_days(sell, content):
    assert sell(content) == pytest.approx(np.array([WEEKDAY, WEEKDAY]))


@pytest.mark.parametrize(
    "rows",
    [
        [["Weekends and holidays"], *wide(WEEKEND), [], ["Weekdays"], *wide()],
        [*wide(corner="Weekday"), *wide(WEEKEND, corner="Weekend")],
        [
            ["Days", "Month", *HOURS],
            *(["weekday", *row] for row in wide()[1:]),
            *(["weekend", *row] for row in wide(WEEKEND)[1:]),
        ],
        [
            ["", "Weekday", *[""] * 11, "Weekend"],
            *wide(np.vstack([WEEKDAY, WEEKEND]).T, MONTHS * 2, HOURS, "Hour"),
        ],
        [["Month", "Hour", "Day type", "Value"], *long(WEEKDAY, "Weekday"), *long(WEEKEND, "Weekend")],
    ],
)
def test_weekends_have_their_own_prices(sell, rows):
    assert sell(text(rows)) == pytest.approx(np.array([WEEKDAY, WEEKEND]))


def test_a_second_file_a_unit_and_another_encoding(sell, tmp_path):
    (tmp_path / "weekends.csv").write_text(text(wide(WEEKEND)))
    found = sell(text(wide()), ', weekend_table = "weekends.csv", unit = "cents/kWh"', "utf-16")
    assert found == pytest.approx(np.array([WEEKDAY, WEEKEND]) / 100)


def test_a_buy_table_takes_factors_adders_and_periods(tariff, timeline, tmp_path):
    (tmp_path / "buy.csv").write_text(text(wide()))
    keys = 'buy_factor = 2\nbuy_adder = 0.1\nperiods = [{ hours = "19-20", buy = 1 }]'
    read = tariff(f'buy = {{ table = "buy.csv" }}\n{keys}')
    rates, _ = read.rates(timeline("2024-06-03 18:00", 2))
    assert rates.buy_per_kwh.tolist() == rates.sell_per_kwh.tolist() == pytest.approx([0.2236, 2.1])
    assert read.files == (tmp_path / "buy.csv",)


def test_prices_that_look_like_another_unit_draw_a_warning(tariff, tmp_path):
    (tmp_path / "buy.csv").write_text(text(wide(WEEKDAY * 1000)))
    assert "/MWh" in tariff('buy = { table = "buy.csv" }').warnings[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "not a table of months by hours"),
        (text(wide()[:-1]), "no price for Dec at 00:00"),
        (text(wide()).replace("Feb", "Fbe"), 'line 3 starts with "fbe", which is not a month'),
        (text(wide() + wide()), "line 15 gives a second price for Jan"),
        (text([["Weekdays"], *wide()]), "no price for Jan at 00:00 on weekends"),
        (text(wide()).replace("0.0618", "n/a"), 'line 7 has "n/a"'),
        (text(wide()).replace("0.0618", ""), 'line 7 has ""'),
        (text(wide()).replace("0.0618", "0,0618"), "line 7 does not have one cell for each column"),
        (text(wide(across=[*HOURS[1:], "0:00"])), "not a table of months by hours"),
        (text([["month", "hour", "a", "b"], *long(WEEKDAY, 1)]), "several columns"),
    ],
    ids=range(10),
)
def test_a_broken_table_is_refused_with_its_place(sell, content, message):
    with pytest.raises(InputError, match=rf"^exports\.csv.*{message}"):
        sell(content)
