"""The special terms of a tariff, on bills that are worked out by hand."""

import json
from datetime import datetime, timedelta

import numpy as np
import pytest

from grids.config.gridfile import grid_from_tables
from grids.config.sources import load_inputs
from grids.errors import InputError
from jobs.model.bill import meter_bill, monthly_meter_bills
from jobs.model.site import Site

FREE = '{ hours = "11:00-14:00", buy = 0, up_to_kwh_per_day = 6 }'


@pytest.fixture
def site(tariff, timeline):
    def make(text, start, steps, minutes=60, timezone=None, record=None):
        rates, _ = tariff(text, record, timezone).rates(timeline(start, steps, minutes, timezone))
        return Site(np.zeros(steps), np.zeros(steps), rates.window(0, steps), minutes / 60)

    return make


def billed(site, grid_kw):
    grid_kw = np.zeros(site.steps) + grid_kw
    return meter_bill(site, np.maximum(grid_kw, 0), np.maximum(-grid_kw, 0))


def price_file(path, start, minutes, prices):
    first = datetime.fromisoformat(start)
    rows = (f"{first + timedelta(minutes=minutes * n)},{price}" for n, price in enumerate(prices))
    path.write_text("\n".join(["time,price (EUR/kWh)", *rows]))


def test_a_days_unused_allowance_is_lost(site):
    grid_kw = np.zeros(48)
    grid_kw[11:14], grid_kw[35:38] = 1, 5
    assert billed(site(f"buy = 0.3\nperiods = [{FREE}]", "2025-01-01", 48), grid_kw).total == pytest.approx(
        2.7
    )


@pytest.mark.parametrize("seed", range(6))
def test_a_cap_bills_as_a_meter_that_counts_in_order_of_time(site, seed):
    """Beyond the cap the price falls or rises at noon, to 0.3. On Sundays a later period wins."""
    rng = np.random.default_rng(seed)
    minutes, morning = int(rng.choice([15, 30, 60])), 0.2 if seed % 2 else 0.5
    text = f"""buy = 0.3
        periods = [
            {{ hours = "7-12", buy = {morning} }}, {FREE}, {{ days = "sun", hours = "11-13", buy = 0.1 }},
        ]"""
    import_kw, expected, used_kwh = rng.uniform(0, 9, 14 * 1440 // minutes), 0.0, {}
    for step, kwh in enumerate(import_kw * minutes / 60):
        time = datetime(2025, 1, 25) + timedelta(minutes=step * minutes)
        price = morning if 7 <= time.hour < 12 else 0.3
        if time.weekday() == 6 and 11 <= time.hour < 13:
            price = 0.1
        elif 11 <= time.hour < 14:
            free_kwh = min(kwh, 6 - used_kwh.get(time.date(), 0))
            used_kwh[time.date()] = used_kwh.get(time.date(), 0) + free_kwh
            kwh -= free_kwh
        expected += price * kwh
    capped = site(text, "2025-01-25", len(import_kw), minutes)
    assert billed(capped, import_kw).total == pytest.approx(expected)
    assert sum(each.total for each in monthly_meter_bills(capped, import_kw, 0 * import_kw)) == pytest.approx(
        expected
    )


def test_a_cap_is_whole_on_a_short_day_and_shared_where_the_horizon_cuts_it(site):
    night = 'buy = 1\nperiods = [{ hours = "00:00-06:00", buy = 0, up_to_kwh_per_day = 6 }]'
    (tier,) = site(night, "2025-03-30", 23, timezone="Europe/Berlin").prices.tiers
    assert (len(tier.steps), tier.above_kwh) == (5, 6)
    assert [tier.above_kwh for tier in site(night, "2025-01-01 04:00", 24).prices.tiers] == [2, 4]


def test_a_capped_discount_on_market_prices(site, tmp_path):
    price_file(tmp_path / "spot.csv", "2025-01-01", 60, np.arange(24) / 100)
    text = 'file = "spot.csv"\nsell = 0\nperiods = [{ buy_adder = -0.1, up_to_kwh_per_day = 10 }]'
    assert billed(site(text, "2025-01-01", 24), 1).total == pytest.approx(2.76 - 1)


def test_a_dated_period_holds_on_its_dates_unless_a_later_one_wins(site):
    text = """buy = 0.3
        sell = 0.05
        sell_factor = 2
        periods = [
            { dates = [2025-01-02, "01-04"], hours = "17:00-20:00", sell = 3 },
            { hours = "19:00-21:00", sell = 0.1 },
            { dates = 2025-01-03, buy_adder = 0.5 },
        ]"""
    prices = site(text, "2025-01-01", 96).prices
    usual, event = [0.1, 0.1, 0.1, 0.2, 0.2], [0.1, 6, 6, 0.2, 0.2]
    assert prices.sell_per_kwh.reshape(4, 24)[:, 16:21].tolist() == [usual, event, usual, event]
    assert prices.buy_per_kwh.tolist() == [0.3] * 48 + [0.8] * 24 + [0.3] * 24


def test_an_event_can_stand_beside_a_urdb_rate(site):
    text = 'sell = 0\nperiods = [{ dates = 2025-01-01, hours = "17:30-19:00", sell = 2 }]'
    prices = site(text, "2025-01-01", 48, record={"energyratestructure": [[{"rate": 0.1}]]}).prices
    assert {int(step): prices.sell_per_kwh[step] for step in prices.sell_per_kwh.nonzero()[0]} == {
        17: 1,
        18: 2,
    }


def test_events_of_another_year_draw_a_warning(tariff, timeline):
    read = tariff("buy = 1\nperiods = [{ dates = 2024-01-02, sell = 3 }]")
    assert "lists no date in 2025" in read.rates(timeline("2025-01-01", 48))[1][0]
    assert read.rates(timeline("2024-01-01", 48))[1] == ()


def test_exports_lose_their_pay_for_the_share_of_a_step_with_a_negative_price(site, tmp_path):
    price_file(
        tmp_path / "spot.csv", "2025-01-01", 15, [0.1] * 4 + [-0.1] * 4 + [-0.04, 0.2, 0.2, 0] + [0.1] * 84
    )
    feed_in = site(
        'buy = 0.3\nsell = 0.08\nsell_when_negative = { file = "spot.csv" }', "2025-01-01", 3
    ).prices
    assert feed_in.sell_per_kwh == pytest.approx([0.08, 0, 0.06])
    assert feed_in.buy_per_kwh.tolist() == [0.3] * 3
    floored = site('file = "spot.csv"\nsell = "file"\nsell_when_negative = { sell = 0.02 }', "2025-01-01", 3)
    assert floored.prices.sell_per_kwh == pytest.approx([0.1, 0.02, 0.105])


def test_peaks_tiers_and_fixed_charges_follow_the_billing_day(site):
    text = """buy = 0
        billing_day = 15
        fixed_per_month = 10
        tiers = [{ above_kwh = 6, buy_adder = 1 }]
        demand = [{ per_kw_month = 100, months = [2] }, { per_kw_month = 2 }]"""
    import_kw = np.zeros(59 * 24)
    import_kw[[0, 30 * 24 + 23, 31 * 24, 50 * 24]] = 3, 4, 2, 5
    bills = monthly_meter_bills(site(text, "2025-01-15", len(import_kw)), import_kw, 0 * import_kw)
    found = [(each.tiers, each.demand, each.fixed) for each in bills]
    assert np.array(found) == pytest.approx(np.array([(1, 8, 10), (1, 510, 10)]))


def test_a_billing_day_beyond_a_months_end_is_its_last(site):
    months = site("buy = 1\nbilling_day = 31", "2025-01-31", 90, 1440).prices.billing_months
    assert [month.end - month.first for month in months] == [28, 31, 30, 1]


def test_net_metering_keeps_each_dates_price_within_a_billing_month(site):
    record = {"energyratestructure": [[{"rate": 0.1}]], "fueladjustmentsmonthly": [0, 0.1] + [0] * 10}
    netted = site('metering = "net_metering"\nbilling_day = 15', "2025-01-15", 31 * 24, record=record)
    assert billed(netted, 1).total == pytest.approx(24 * (17 * 0.1 + 14 * 0.2))


@pytest.mark.parametrize(
    "terms",
    [
        "",
        "tiers = [{ above_kwh = 150, buy_adder = 0.1 }, { above_kwh = 1, buy_adder = 0.02 }]",
        "tiers = [{ above_kwh = 150, buy_adder = -0.1 }, { above_kwh = 90, sell_adder = -0.02 }]",
        'credits = "expire"\nsell_adder = 0.5\nminimum_per_month = 5',
        'metering = "net_metering"\nexport_fee_per_kwh = 0.1',
        'metering = "yearly_netting"\nimport_fee_per_kwh = 0.1',
        f"periods = [{FREE}]",
    ],
)
def test_a_meters_overlap_is_billed_as_its_two_registers_are(site, terms):
    rng = np.random.default_rng(1)
    import_kw, export_kw = rng.uniform(0, 3, (2, 240))
    overlap_kw = np.minimum(import_kw, export_kw)
    plain = site(f"buy = 0.3\nsell = 0.05\nfixed_per_day = 1\n{terms}", "2025-01-27", 240)
    netted = Site(plain.load_kw, plain.pv_kw, plain.prices.with_overlap(overlap_kw, 1.0), 1.0)
    found, registers = billed(netted, import_kw - export_kw), meter_bill(plain, import_kw, export_kw)
    assert (found.total, found.imports) == pytest.approx((registers.total, registers.imports))


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("periods = [{ sell = 0, up_to_kwh_per_day = 4 }]", "entry 1 has up_to_kwh_per_day.*sets none"),
        ("periods = [{ buy = 0, up_to_kwh_per_day = -4 }]", "at least 0"),
        ("periods = [{ buy = 2, up_to_kwh_per_day = 4 }]", "Only cheap hours can be capped"),
        (f"periods = [{FREE}, {FREE}]", "entry 2 shares hours"),
        (f"periods = [{FREE.replace('11:00', '11:30')}]", "inside the 60-minute step from 2025-01-01 11:00"),
        (f'metering = "net_metering"\nperiods = [{FREE}]', "up_to_kwh_per_day cannot be billed"),
        ("up_to_kwh_per_day = 4", "belongs in a period"),
        ("periods = [{ dates = [], sell = 1 }]", "matches nothing"),
        ('periods = [{ dates = ["24.1.2025"], sell = 1 }]', "not a date"),
        ("periods = [{ dates = 2025-01-01 }]", "sets no price"),
        ('metering = "net_metering"\nperiods = [{ dates = "01-01", sell = 1 }]', "on given dates"),
        ("sell_when_negative = { sell = 0 }", "needs the prices of the market"),
        ("sell_when_negative = 0", "must be a table"),
        ('metering = "yearly_netting"\ntiers = [{ above_kwh = 5, buy_adder = 1 }]', "Write tiers = "),
        ('metering = "yearly_netting"\nminimum_per_month = 5', "Set the minimum to 0"),
        ("export_fee_per_kwh = -0.1", "at least 0"),
        ("periods = [{ import_limit_kw = -1 }]", "at least 0"),
        ("export_limit_kw = 3", "belongs in a period"),
        ("billing_day = 0", "at least 1"),
        ("billing_day = 32", "at most 31"),
    ],
)
def test_a_term_that_cannot_be_billed_is_refused_with_its_place(site, text, complaint):
    with pytest.raises(InputError, match=rf"^grid\.toml: \[tariff\.t\].*{complaint}"):
        site(f"buy = 1\n{text}", "2025-01-01", 24)


@pytest.mark.parametrize(
    ("fields", "scale", "expected"),
    [
        (
            {"peakkwcapacitymin": 500, "peakkwcapacitymax": 2000},
            1,
            '500 to 2,000 kW, but load "s" peaks at 40.0',
        ),
        ({"demandMax": 50}, [1, 2], 'up to 50 kW, but load "s" peaks at 80.0 kW with load_scale = 2'),
        ({"peakkwhusagemin": 20000}, 1, '20,000 kWh a month or more, but load "s" averages 14,600.0'),
        ({"peakkwcapacitymin": 20, "peakkwcapacitymax": 40}, 1, None),
        ({"peakkwcapacitymin": "n/a", "peakkwcapacitymax": 0}, 1, None),
    ],
)
def test_a_rate_for_other_sites_draws_a_warning(tmp_path, fields, scale, expected):
    (tmp_path / "rate.json").write_text(json.dumps({"energyratestructure": [[{"rate": 0.1}]]} | fields))
    rows = (f"2025-01-01 {hour:02}:00,{40 if 8 <= hour < 16 else 10}" for hour in range(24))
    (tmp_path / "load.csv").write_text("\n".join(["time,kW", *rows]))
    tables = {
        "grid": {"load": "s", "pv": "none", "tariff": "t", "load_scale": scale},
        "load": {"s": {"file": "load.csv"}},
        "tariff": {"t": {"urdb": "rate.json", "sell": 0}},
    }
    warnings = load_inputs(grid_from_tables(tables, "grid.toml", tmp_path)).warnings
    found = [each for each in warnings if getattr(each, "code", "") == "wrong_rate"]
    assert [expected in each for each in found] == ([True] if expected else [])


DUTCH = 'buy = 0.32\nmetering = "yearly_netting"\ntrue_up = { per_kwh = 0.14 }\nexport_fee_per_kwh = 0.11'


def by_day(*kwh_by_day):
    """Each pair is a day of the year, and the net import of that day."""
    grid_kw = np.zeros(365)
    for day, kwh in kwh_by_day:
        grid_kw[day] = kwh / 24
    return grid_kw


def test_a_late_surplus_cancels_an_early_deficit(site):
    """The manual's example. Monthly roll-over would bill January's 3,000 kWh."""
    year, grid_kw = site(DUTCH, "2025-01-01", 365, 1440), by_day((5, 3000), (200, -3500))
    found = billed(year, grid_kw)
    assert (found.imports, found.exports, found.true_up, found.fees) == pytest.approx((960, -960, -70, 385))
    months = monthly_meter_bills(year, np.maximum(grid_kw, 0), np.maximum(-grid_kw, 0))
    assert [months[n].total for n in (0, 6, 11)] == pytest.approx([960, -735, 90])
    doubled = Site(year.load_kw, year.pv_kw, year.prices.scaled(2), 24)
    assert billed(doubled, grid_kw).total == pytest.approx(630)


def test_a_surplus_cancels_the_dearest_deficit_first(site):
    text = """buy = 0.1
        metering = "yearly_netting"
        periods = [{ months = [1], buy = 0.3 }, { months = [2], buy = 0.5 }]"""
    grid_kw = by_day((5, 100), (40, 130), (41, -30), (200, -150))
    assert billed(site(text, "2025-01-01", 365, 1440), grid_kw).total == pytest.approx(50 * 0.3)


@pytest.mark.parametrize(
    ("start", "more", "expected", "warns"),
    [
        ("2025-07-01", "", 32 - 14, True),
        ("2025-12-10", "", 0, False),
        ("2025-01-01", "billing_day = 15", 0, False),
    ],
)
def test_a_true_up_within_the_horizon_parts_two_years(site, tariff, timeline, start, more, expected, warns):
    text = f"{DUTCH.replace('0.11', '0')}\n{more}"
    assert billed(site(text, start, 365, 1440), by_day((2, 100), (300, -100))).total == pytest.approx(
        expected
    )
    assert len(tariff(text).horizon_warnings(timeline(start, 365, 1440))) == warns


@pytest.mark.parametrize("terms", ['metering = "net_metering"', 'sell = "buy"\ncredits = "expire"'])
def test_no_surplus_offsets_a_fee(site, terms):
    text = f"buy = 0.3\nimport_fee_per_kwh = 0.03\nexport_fee_per_kwh = 0.01\n{terms}"
    found = billed(site(text, "2025-01-01", 365, 1440), by_day((5, -500), (200, 100)))
    assert (found.fees, found.total) == pytest.approx((8, 8))


def test_a_step_keeps_to_the_lowest_limit_that_it_touches(site):
    text = """buy = 1
        periods = [
            { hours = "01:30-03:00", import_limit_kw = 4 }, { dates = 2025-01-02, export_limit_kw = 0 },
        ]"""
    prices = site(text, "2025-01-01", 4).prices
    assert (prices.import_limit_kw.tolist(), prices.export_limit_kw) == ([np.inf, 4, 4, np.inf], None)
    assert site(text, "2025-01-01 23:00", 2).prices.export_limit_kw.tolist() == [np.inf, 0]
