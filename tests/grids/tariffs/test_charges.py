"""From the keys of a tariff to its bill, against sums by hand."""

import numpy as np
import pytest

from grids.errors import InputError
from jobs.model.bill import meter_bill, monthly_meter_bills
from jobs.model.site import Site

DAYS = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
FIRST_HOURS = (DAYS.cumsum() - DAYS) * 24
NET_METERING = 'metering = "net_metering"\n'
FLAT = {"energyratestructure": [[{"rate": 0}]]}


def year(**kw_at_hour):
    """No flow but in these hours of each month: `h12=[5, -3]` is noon on 1 January and 1 February."""
    net_kw = np.zeros(8760)
    for hour, by_month in kw_at_hour.items():
        net_kw[FIRST_HOURS[: len(by_month)] + int(hour[1:])] = by_month
    return net_kw


@pytest.fixture
def bills(tariff, timeline):
    def monthly(text, net_kw, record=None, start="2018-01-01", minutes=60, timezone=None, scale=1):
        net_kw = np.array(net_kw, dtype=float)
        rates, _ = tariff(text, record).rates(timeline(start, len(net_kw), minutes, timezone))
        site = Site(net_kw, 0 * net_kw, rates.window(0, len(net_kw)).scaled(scale), minutes / 60)
        flows = net_kw.clip(0), (-net_kw).clip(0)
        found = monthly_meter_bills(site, *flows)
        assert np.sum(found, axis=0) == pytest.approx(meter_bill(site, *flows))
        return found

    return monthly


@pytest.fixture
def totals(bills):
    return lambda *given, **named: pytest.approx([each.total for each in bills(*given, **named)])


def test_a_surplus_rolls_over_within_its_period_and_the_true_up_ignores_periods(bills):
    text = 'buy = 0.1\nperiods = [{ hours = "16-21", buy = 0.4 }]\ntrue_up = { per_kwh = 0.03 }'
    found = bills(NET_METERING + text, year(h12=[-100, 30, 0], h18=[20, -5, 15]))
    assert [each.total for each in found] == pytest.approx([8, 0, 4, *[0] * 8, -1.2])
    assert (found[1].imports, found[1].exports, found[11].true_up) == pytest.approx((3, -3, -1.2))


def test_the_true_up_empties_the_bank_and_a_year_ends_without_another(totals):
    text = NET_METERING + "buy = 0.1\ntrue_up = { month = 2, per_kwh = 0.03 }"
    assert totals(text, year(h12=[-100, 40, 50, -70])) == [0, -1.8, 5, *[0] * 9]


def test_a_shorter_horizon_is_settled_at_its_end(totals):
    assert totals(NET_METERING + "buy = 0.1\ntrue_up = { per_kwh = 0.03 }", [-100, 40]) == [-1.8]
    assert totals('buy = 0.1\ncredits = "carried"', [-100, 40]) == [-6]


def test_each_of_two_years_has_its_true_up_and_its_minimum(totals):
    text = NET_METERING + "buy = 0.1\nminimum_per_year = 12"
    net_kw = np.concatenate([year(h12=[-100]), year(h12=[50])])
    assert totals(text, net_kw) == [*[0] * 11, 12, 5, *[0] * 10, 7]


@pytest.mark.parametrize(
    ("credits", "first_months", "december"),
    [("paid", [-2, 9, -3], 1), ("carried", [1, 6, 1], -3), ("expire", [1, 6, 1], 1)],
)
def test_banked_credits_offset_energy_charges_only(totals, credits, first_months, december):
    text = f'buy = 0.2\nsell = 0.05\nfixed_per_month = 1\ncredits = "{credits}"'
    assert totals(text, year(h12=[-100, 0, -80], h18=[10, 40])) == [*first_months, *[1] * 8, december]


@pytest.mark.parametrize(
    ("keys", "january"),
    [
        (
            "tiers = [{ above_kwh = 50, buy_adder = 0.1 }, { above_kwh = 90, buy_adder = -0.15 }]",
            20 + 5 - 1.5,
        ),
        ("tiers = [{ above_kwh_per_day = 2, buy_adder = -0.1 }]", 20 - 3.8),
        ("tiers = [{ above_kwh_per_kw = 1.5, buy_adder = -0.1 }]", 20 - 1),
        ('tiers = [{ above_kwh = 50, buy_adder = 0.1, hours = "0-12" }]', 20 + 1),
        ("tiers = [{ above_kwh = 10, sell_adder = 0.05 }]", 20 - 1),
        ("tiers = [{ above_kwh = 50, buy_adder = 0.1, months = [2] }]", 20),
        (NET_METERING + "tiers = [{ above_kwh = 50, buy_adder = 0.1 }]", 14 + 2),
    ],
)
def test_tiers(bills, keys, january):
    found = bills(f"buy = 0.2\nsell = 0\n{keys}", year(h8=[60], h12=[-30], h18=[40]))
    assert found[0].total == pytest.approx(january)


def test_under_net_metering_periods_share_a_tier_by_their_deficits(bills):
    text = """buy = 0.1
    periods = [{ hours = "16-21", buy = 0.3 }]
    tiers = [{ above_kwh = 50, buy_adder = 0.1, hours = "16-21" }]"""
    assert bills(NET_METERING + text, year(h8=[60], h18=[40]))[0].tiers == pytest.approx(0.1 * 50 * 0.4)


def test_a_minimum_tops_up_a_low_bill_and_keeps_a_credit(totals):
    text = "buy = 0.1\nfixed_per_month = 2\nminimum_per_month = 10"
    assert totals(text, year(h12=[30, 200, -50])) == [10, 22, 7, *[10] * 9]
    assert totals(text, [0] * 72, start="2018-06-01") == [1]


@pytest.mark.parametrize(
    ("keys", "billed_kw"),
    [
        ("minimum_kw = 25", [25, 25, 100, 25, 25, 25, 25, 25, 25, 25, 25, 60]),
        ("ratchet = { share = 0.5, previous_months = 2 }", [30, 30, 100, 50, 50, 0, 0, 0, 0, 0, 0, 60]),
        ("ratchet = { share = 0.5, months = [2, 12] }", [30, 30, 100, 30, 30, 30, 30, 30, 30, 30, 30, 60]),
        ("months = [6], ratchet = { share = 0.5, months = [3] }", [0, 0, 0, 0, 0, 50, 0, 0, 0, 0, 0, 0]),
        ('dates = ["02-01", 2018-03-02]', [0, 20, *[0] * 10]),
    ],
)
def test_billed_demand(totals, keys, billed_kw):
    net_kw = year(h12=[10, 20, 100, *[0] * 8, 60])
    assert totals(f"buy = 0\ndemand = [{{ per_kw_month = 1, {keys} }}]", net_kw) == billed_kw


def test_a_later_year_looks_back_to_the_real_months_before_it(totals):
    text = "buy = 0\ndemand = [{ per_kw_month = 1, ratchet = { share = 0.5, months = [2] } }]"
    net_kw = np.concatenate([year(h12=[0, 100]), year(h12=[0, 40])])
    assert totals(text, net_kw) == [50, 100, *[50] * 11, 40, *[20] * 10]


def test_a_yearly_charge_on_stated_hours_is_spread_over_the_months(totals):
    text = 'buy = 0\ndemand = [{ per_kw_year = 24, months = [2, 3], hours = "17-19" }]'
    assert totals(text, year(h12=[0, 90], h18=[70, 10, 30])) == [60] * 12


def test_the_mean_of_three_peaks_takes_one_from_each_day(bills):
    net_kw = year(h12=[9], h13=[8], h36=[5], h60=[4], h84=[1])
    assert bills("buy = 0\ndemand = [{ per_kw_month = 1, peaks = 3 }]", net_kw)[0].total == pytest.approx(6)


def test_a_window_averages_imports_between_quarters_of_the_clock(totals):
    text = "buy = 0\ndemand = [{ per_kw_month = 8640, window_minutes = 15 }]"
    net_kw = [0, 0, 70, 70, 10, -40, 0, 0, 0]
    assert totals(text, net_kw, start="2018-06-01", minutes=5) == [9 * 80 / 3]
    assert totals(text, [0, *net_kw], start="2018-06-01 00:10", minutes=5) == [10 * 80 / 3]


def test_the_repeated_hour_of_autumn_is_two_windows(totals):
    text = "buy = 0\ndemand = [{ per_kw_month = 721, window_minutes = 60 }]"
    net_kw = [0, 0, 10, 10, 0, 0]
    assert totals(text, net_kw, start="2018-11-04", minutes=30, timezone="America/Chicago") == [3 * 10]


@pytest.mark.parametrize("metering", [NET_METERING + "true_up = { per_kwh = 0.03 }", 'credits = "carried"'])
def test_scaling_prices_scales_every_component(bills, metering):
    text = """buy = 0.2
    fixed_per_day = 0.1
    minimum_per_month = 9
    minimum_per_year = 500
    tiers = [{ above_kwh_per_kw = 0.5, buy_adder = -0.1 }]
    demand = [{ per_kw_month = 0.1, minimum_kw = 5 }, { per_kw_month = 0.2 }]
    """
    net_kw = year(h12=[40, -900, 10])
    once = np.array(bills(text + metering, net_kw))
    assert np.count_nonzero(once.sum(axis=0)) == 7
    assert np.array(bills(text + metering, net_kw, scale=2.5)) == pytest.approx(2.5 * once)


@pytest.mark.parametrize(
    ("keys", "features"),
    [
        ("tiers = [{ above_kwh = 5, buy_adder = 0.1 }]", ()),
        ("demand = [{ per_kw_month = 1, window_minutes = 60 }]", ()),
        ('credits = "carried"', ()),
        ('credits = "carried"\nminimum_per_month = 1', ("a minimum charge", "banked export credits")),
        ('credits = "expire"', ("banked export credits",)),
        (NET_METERING, ("net metering",)),
        ("demand = [{ per_kw_month = 1, window_minutes = 120 }]", ("billed demand",)),
        ("tiers = [{ above_kwh = 5, buy_adder = -0.1 }]", ("energy tiers", "falling energy tiers")),
    ],
)
def test_prices_name_what_a_dispatcher_must_know(tariff, timeline, keys, features):
    rates, _ = tariff(f"buy = 1\n{keys}").rates(timeline("2018-01-01", 48))
    assert rates.window(0, 48).features == features


def blocks(*tiers):
    listed = [{"rate": rate, "max": end, "unit": unit} for rate, end, unit in tiers]
    return {"energyratestructure": [listed]}


@pytest.mark.parametrize(
    ("record", "ignore", "cost"),
    [
        (blocks((3, 2, "kWh/kW"), (2, 4, "kWh/kW"), (1, None, None)), [], 60 + 40 + 10),
        (blocks((3, 0.1, "kWh/kW daily"), (1, None, None)), [], 93 + 19),
        (blocks((9, 2, "kWh/kW"), (4, 5, "kWh"), (3, None, "kWh"), (1, None, "kWh/kW")), [], 20 + 45 + 30),
        (blocks((9, 2, "kWh/kW"), (4, 25, "kWh"), (3, None, "kWh"), (1, None, "kWh/kW")), [], 80 + 30),
        (blocks((4, 5, "kWh"), (3, 2, "kWh/kW"), (1, None, None)), ["tier_order"], 20 + 45 + 30),
        (blocks((4, 25, "kWh"), (3, 2, "kWh/kW"), (1, None, None)), ["tier_order"], 80 + 30),
        (blocks((4, 2, "kWh/kW"), (3, 25, "kWh"), (1, None, None)), [], 80 + 15 + 25),
    ],
)
def test_urdb_tiers_in_kwh_per_kw(bills, record, ignore, cost):
    """50 kWh at a peak of 10 kW."""
    net_kw = year(**{f"h{hour}": [10] for hour in range(5)})
    assert bills(f"ignore = {ignore}", net_kw, record)[0].total == pytest.approx(cost)


def test_urdb_coincident_demand_is_billed_in_the_hours_of_the_rate_or_the_table(bills):
    rate = FLAT | {"coincidentratestructure": [[{"rate": 0}], [{"rate": 2}]]}
    afternoons, always = [[0] * 15 + [1] * 4 + [0] * 5] * 12, [[1] * 24] * 12
    net_kw = year(h12=[50], h16=[30], h18=[10])
    assert bills("", net_kw, rate | {"coincidentschedule": afternoons})[0].demand == pytest.approx(60)
    stated = bills('coincident = { hours = "18-19" }', net_kw, rate | {"coincidentschedule": always})
    assert stated[0].demand == pytest.approx(20)


def test_keys_beside_urdb_overrule_the_rate(totals):
    rate = blocks((0.2, 10, "kWh"), (0.1, None, None)) | {"flatdemandstructure": [[{"rate": 1}]]}
    rate |= {"dgrules": "Net Metering", "minmonthlycharge": 3}
    net_kw = year(h12=[-20, 40])
    assert totals("", net_kw, rate) == [3, 43, *[3] * 10]
    assert totals("minimum_per_month = 0\ntiers = []\ndemand = []", net_kw, rate) == [0, 4, *[0] * 10]
    assert totals("sell = 0.05", net_kw, rate) == [2, 45, *[3] * 10]
    assert totals("ratchet = { share = 0.5, previous_months = 1 }", net_kw, rate) == [3, 43, 20, *[3] * 9]


@pytest.mark.parametrize(
    ("keys", "start", "hours", "warning"),
    [
        (NET_METERING, "2018-01-01", 744, "settled when it ends"),
        (NET_METERING, "2018-07-01", 8760, "start on the first of month 1"),
        ("minimum_per_year = 5", "2018-01-01", 744, "share of the yearly minimum"),
        ("demand = [{ per_kw_year = 5 }]", "2018-01-01", 744, "no yearly demand charge"),
        (NET_METERING, "2024-01-01", 8760, None),
        ('credits = "expire"\ntrue_up = { month = 6 }', "2018-07-01", 17520, None),
        ("minimum_per_month = 5", "2018-01-01", 24, None),
    ],
)
def test_a_horizon_unlike_the_billing_year_draws_a_warning(tariff, timeline, keys, start, hours, warning):
    found = tariff(f"buy = 1\n{keys}").horizon_warnings(timeline(start, hours))
    assert [warning in each for each in found] == ([True] if warning else [])


@pytest.mark.parametrize(
    ("keys", "minutes", "warning"),
    [
        ("demand = [{ per_kw_month = 1 }]", 5, "window_minutes = 15"),
        ("demand = [{ per_kw_month = 1, window_minutes = 15 }]", 10, "step_minutes = 15"),
        (NET_METERING + "sell = 0.05", 60, "does not use"),
        (NET_METERING + 'periods = [{ hours = "19-22", buy = 2 }]', 60, "does not roll over"),
    ],
)
def test_what_may_not_be_meant_draws_a_warning(tariff, timeline, keys, minutes, warning):
    read = tariff(f"buy = 1\n{keys}")
    (found,) = *read.warnings, *read.rates(timeline("2018-01-01", 24, minutes))[1]
    assert warning in found


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('metering = "net metering"', 'Did you mean "net_metering"'),
        (NET_METERING + 'credits = "expire"', "kWh, not money"),
        ("true_up = { month = 3 }", "nothing to settle"),
        ("true_up = {}", "nothing to settle"),
        ('credits = "expire"\ntrue_up = { per_kwh = 0.03 }', "no kWh are banked"),
        (NET_METERING + "true_up = { month = 0 }", "at least 1"),
        (NET_METERING + "tiers = [{ above_kwh = 1, sell_adder = 1 }]", "no sell price"),
        (NET_METERING + 'tiers = [{ above_kwh = 1, buy_adder = 1, hours = "1-2" }]', "cut through a period"),
        ("tiers = [{ buy_adder = 1 }]", "exactly one of above_kwh"),
        ("tiers = [{ above_kwh = 1 }]", "needs buy_adder"),
        ("minimum_per_month = -1", "at least 0"),
        ("demand = [{ per_kw_month = 1, ratchet = { share = 80, months = [1] } }]", "at most 1"),
        ("demand = [{ per_kw_month = 1, ratchet = { share = 0.8 } }]", "either months or previous_months"),
        ("demand = [{ per_kw_month = 1, per_kw_year = 1 }]", "both per_kw_year and per_kw_month"),
        ("demand = [{ per_kw_month = 1, window_minutes = 7 }]", "divide a day"),
        ("demand = [{ per_kw_month = 1, peaks = 0 }]", "at least 1"),
        ("ratchet = { share = 0.8, months = [1] }", "in an entry of demand"),
        ('holidays = "XX"', "ISO 3166"),
        ('holidays = { country = "US", region = "Cal" }', "not known in US"),
    ],
)
def test_a_bad_key_is_refused_with_its_place(tariff, keys, message):
    with pytest.raises(InputError, match=rf"^grid\.toml: \[tariff\.t\].*{message}"):
        tariff(f"buy = 1\n{keys}")
