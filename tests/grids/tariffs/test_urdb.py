import gzip
import json

import pytest

from grids.errors import InputError
from grids.tariffs.urdb_ignore import IGNORABLE

FLAT = {"energyratestructure": [[{"rate": 0.1, "adj": 0.02, "unit": "kWh"}]]}
EVENINGS = [[0] * 17 + [1] * 4 + [0] * 3] * 12
NEVER = [[0] * 24] * 12
TWO_PERIODS = {"energyweekdayschedule": EVENINGS, "energyweekendschedule": NEVER}
RISING = [{"rate": 0.1, "max": 300}, {"rate": 0.15}]


def energy(*periods, **fields):
    return {"energyratestructure": list(periods), **(TWO_PERIODS if len(periods) > 1 else {}), **fields}


def flat_demand(*tiers, **fields):
    return {**FLAT, "flatdemandstructure": [list(tiers)], **fields}


@pytest.fixture
def june(timeline):
    """A tariff's prices for the 30 days of June 2024, which begin on a Saturday."""
    return lambda tariff: tariff.rates(timeline("2024-06-01", 720))[0].window(0, 720)


@pytest.mark.parametrize(
    "document", [FLAT, [FLAT], {"items": [FLAT]}, {"ElectricTariff": {"urdb_response": FLAT}}]
)
def test_a_rate_is_found_bare_or_wrapped(tariff, june, document):
    assert june(tariff(record=document)).buy_per_kwh == pytest.approx([0.12] * 720)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_other_encodings_and_quoted_numbers_read_alike(tariff, june, tmp_path, encoding):
    record = {"name": "Résidentiel", "energyRateStructure": [[{"rate": "0.12", "max": None}]]}
    (tmp_path / "saved.json").write_text(json.dumps(record, ensure_ascii=False), encoding)
    assert june(tariff('urdb = "saved.json"')).buy_per_kwh[0] == 0.12


def test_one_of_several_rates_is_chosen_by_label(tariff, june):
    document = {"items": [{**FLAT, "label": "a", "name": "Flat"}, energy([{"rate": 0.3}], label="b")]}
    with pytest.raises(InputError, match=r'holds 2 rates.*"a" \(Flat\)'):
        tariff(record=document)
    assert june(tariff('label = "b"', document)).buy_per_kwh[0] == 0.3


def test_holidays_take_the_weekend_schedule(tariff, june):
    prices = june(tariff("holidays = [2024-06-04]", energy([{"rate": 0.1}], [{"rate": 0.4}])))
    assert prices.buy_per_kwh[18::24][:5].tolist() == [0.1, 0.1, 0.4, 0.1, 0.4]


def test_the_months_fuel_adjustment_is_added(tariff, june):
    record = {**FLAT, "fueladjustmentsmonthly": [month / 100 for month in range(1, 13)]}
    assert june(tariff(record=record)).buy_per_kwh[0] == pytest.approx(0.18)


@pytest.mark.parametrize(
    ("fields", "cost"),
    [
        ({"fixedchargefirstmeter": 2, "fixedchargeunits": "$/day"}, 60),
        ({"fixedchargefirstmeter": 120, "fixedchargeunits": "$/year"}, 10),
        ({"fixedchargefirstmeter": 9, "fixedchargeunits": "$/month", "fixedchargeeaaddl": 4}, 9),
        ({"fixedmonthlycharge": 7}, 7),
    ],
)
def test_fixed_charges(tariff, june, fields, cost):
    assert june(tariff(record=FLAT | fields)).fixed_cost == pytest.approx(cost)


def test_daily_units_count_the_days_of_the_month(tariff, june):
    record = flat_demand({"rate": 0.5}, flatdemandunit="kW daily")
    record |= energy([{"rate": 0.1, "max": 10, "unit": "kWh daily"}, {"rate": 0.15}])
    prices = june(tariff(record=record))
    assert [charge.per_kw for charge in prices.demand] == pytest.approx([15])
    assert [tier.above_kwh for tier in prices.tiers] == pytest.approx([300])


def test_a_tiers_allowance_is_cut_to_the_horizon(tariff, timeline):
    (tier,) = tariff(record=energy(RISING)).rates(timeline("2024-06-01", 72))[0].window(0, 72).tiers
    assert (tier.extra_per_kwh, tier.above_kwh) == pytest.approx((0.05, 30))


@pytest.mark.parametrize(
    ("text", "tier", "rule", "sell", "warning"),
    [
        ("", {"sell": 0.04}, None, 0.04, None),
        ("", {"sell": 0}, "Net Billing Instantaneous", 0, None),
        ("sell_factor = 0.5", {"sell": 0.04}, None, 0.02, None),
        ("sell = 0.07", {"sell": 0.04}, None, 0.07, None),
        ("", {"sell": 0.04}, "Net Metering", 0.1, "net-metered"),
        ("", {}, None, 0.1, "does not say what exports earn"),
        ('sell = "buy"', {}, None, 0.1, None),
    ],
)
def test_what_exports_earn(tariff, june, text, tier, rule, sell, warning):
    read = tariff(text, energy([{"rate": 0.1, **tier}], dgrules=rule))
    assert june(read).sell_per_kwh[0] == sell
    assert [warning in each for each in read.warnings] == ([True] if warning else [])


def test_a_step_unlike_the_utilitys_demand_window_draws_a_warning(tariff, timeline):
    read = tariff(record=flat_demand({"rate": 5}, demandwindow=15))
    assert "step_minutes = 15" in read.rates(timeline("2024-06-01", 4))[1][0]
    assert read.rates(timeline("2024-06-01", 4, minutes=15))[1] == ()


MODELLED = [
    ("ratchet", flat_demand({"rate": 5}, lookbackPercent=0.8, lookbackRange=11), [5], 0),
    ("minimum_charge", FLAT | {"mincharge": 10, "minchargeunits": "$/month"}, [], 0),
    ("minimum_charge", FLAT | {"annualmincharge": "100"}, [], 0),
    ("falling_tiers", energy([RISING[0], {"rate": 0.2, "max": 500}, {"rate": 0.15}]), [], 1),
    ("falling_tiers", flat_demand({"rate": 5, "max": 10}, {"rate": 4}), [5], 0),
    ("tiers_by_period", energy(RISING, [{"rate": 0.3}]), [], 0),
    ("tiers_by_demand", energy([RISING[0] | {"unit": "kWh/kW"}, RISING[1]]), [], 0),
    ("sell_tiers", energy([RISING[0] | {"sell": 0.1}, RISING[1] | {"sell": 0.05}]), [], 1),
    ("net_metered_tiers", energy(RISING, usenetmetering=True), [], 1),
]
REFUSED = [
    ("ratchet", flat_demand({"rate": 5}, demandratchetpercentage=[0.5] * 12), [5], 0),
    ("ratchet", FLAT | {"demandratestructure": [[{"rate": 5}]], "lookbackpercent": 0.8}, [5], 0),
    ("coincident_demand", FLAT | {"coincidentratestructure": [[{"rate": 1}]]}, [], 0),
    ("buy_all_sell_all", energy([{"rate": 0.1, "sell": 0.1}], dgrules="Buy All Sell All"), [], 0),
    ("kva_demand", flat_demand({"rate": 5}, flatdemandunit="kVA"), [5], 0),
    ("kva_demand", flat_demand({"rate": 5}, flatDemandUnits="kVA"), [5], 0),
    ("demand_credit", flat_demand({"rate": 5, "sell": 2}), [5], 0),
    ("horsepower_demand", flat_demand({"rate": 5}, flatdemandunit="hp"), [], 0),
    ("demand_credit", flat_demand({"rate": 1, "adj": -2}), [], 0),
    ("horsepower_demand", energy([RISING[0] | {"unit": "kWh/hp"}, RISING[1]]), [], 0),
    ("stormsurcharge", FLAT | {"stormsurcharge": 0.01}, [], 0),
]


@pytest.mark.parametrize(("name", "record", "demand_per_kw", "tiers"), MODELLED + REFUSED)
def test_ignore_leaves_a_charge_out(tariff, june, name, record, demand_per_kw, tiers):
    read = tariff(f'ignore = ["{name}"]', record)
    assert "not exact" in read.warnings[0]
    assert [charge.per_kw for charge in june(read).demand] == pytest.approx(demand_per_kw)
    assert (len(june(read).tiers), june(read).months) == (tiers, ())


@pytest.mark.parametrize("record", [case[1] for case in MODELLED])
def test_without_ignore_it_is_a_feature_of_the_prices(tariff, june, record):
    assert june(tariff(record=record)).features


@pytest.mark.parametrize(("name", "record"), [case[:2] for case in REFUSED])
def test_what_is_not_modelled_is_refused_by_name(tariff, name, record):
    with pytest.raises(InputError, match=rf'ignore = \["{name}"\] in grid.toml'):
        tariff(record=record)


def test_tiers_in_kwh_before_one_in_kwh_per_kw_are_refused_and_the_cure_keeps_net_metering(tariff):
    tiers = [RISING[0] | {"unit": "kWh"}, {"rate": 0.08, "max": 200, "unit": "kWh/kW"}, {"rate": 0.04}]
    with pytest.raises(InputError, match=r'ignore = \["tier_order"\].*metering = "net_metering"'):
        tariff(record=energy(tiers, dgrules="Net Metering"))


@pytest.mark.parametrize(
    ("text", "rule", "netted", "credits"),
    [
        ("", "Net Metering", True, "paid"),
        ("true_up = { per_kwh = 0.03 }", "Net Metering", True, "paid"),
        ('metering = "net_billing"', "Net Metering", False, "paid"),
        ('credits = "expire"', "Net Metering", False, "expire"),
        ('sell = "buy"', "Net Metering", False, "paid"),
        ('ignore = ["ratchet"]', "Net Metering", False, "paid"),
        ("", "Net Billing Hourly", False, "carried"),
        ("", "Net Billing Instantaneous", False, "paid"),
        ("", None, False, "paid"),
        ('metering = "net_metering"', None, True, "paid"),
    ],
)
def test_dgrules_selects_the_metering_unless_the_table_does(tariff, june, text, rule, netted, credits):
    prices = june(tariff(text, energy([{"rate": 0.1, "sell": 0.04}], dgrules=rule)))
    assert ("net metering" in prices.features, prices.credits) == (netted, credits)


@pytest.mark.parametrize(
    ("fields", "warning"),
    [
        ({"demandreactivepowercharge": 0.5}, "reactive power"),
        ({"demandcomments": "Not less than 70% of the highest kW in the preceding 11 months."}, "ratchet"),
        ({"description": "A ratchet applies."}, "ratchet"),
        ({"description": "For demand above 50 kW in two of the preceding 12 months."}, None),
        ({"description": "A ratchet applies.", "lookbackpercent": 0.5, "lookbackrange": 11}, None),
        ({"lookbackpercent": 0.5}, "previous 11"),
        ({"energyratestructure": None, "label": "a", "utility": "b"}, "energy costs nothing"),
    ],
)
def test_what_the_fields_leave_open_draws_a_warning(tariff, fields, warning):
    found = tariff("sell = 0", flat_demand({"rate": 5}) | fields).warnings
    assert [warning in each for each in found] == ([True] if warning else [])


def test_a_demand_unit_that_only_eligibility_names_draws_a_warning(tariff):
    record = flat_demand({"rate": 5}, demandunits="kVA", demandMin=20)
    (warning,) = tariff("sell = 0", record).warnings
    assert 'no "flatdemandunit"' in warning
    assert tariff("sell = 0", record | {"flatdemandunit": "kW"}).warnings == ()


def test_a_tier_without_a_rate_draws_a_warning(tariff, june):
    read = tariff("sell = 0", energy([{"adj": 0.03}], flatdemandstructure=[[{"rate": None}]]))
    assert ['no "rate"' in warning for warning in read.warnings] == [True, True]
    assert (june(read).buy_per_kwh[0], june(read).demand) == (0.03, ())


def test_ignore_takes_a_fields_name_too_but_no_misspelling(tariff):
    record = FLAT | {"mincharge": 10}
    assert "minimum bill" in tariff('ignore = ["mincharge"]', record).warnings[0]
    with pytest.raises(InputError, match='Did you mean "minimum_charge"'):
        tariff('ignore = ["minimum"]', record)


def test_unmodelled_charges_of_zero_are_no_obstacle(tariff):
    zeros = {
        "mincharge": 0,
        "demandratchetpercentage": [0] * 12,
        "coincidentratestructure": [[{"rate": 0, "max": 5}]],
    }
    assert tariff("sell = 0", FLAT | zeros).warnings == ()


@pytest.mark.parametrize(
    ("record", "message"),
    [
        ({"items": []}, "holds no rate"),
        ({"error": {"code": "API_KEY_MISSING"}}, "API_KEY_MISSING"),
        ({"items": [{"label": "a", "utility": "b"}]}, "detail=full"),
        (energy([{"unit": "kWh"}]), r'energyratestructure\[0\]\[0\] has no "rate"'),
        (energy([{"rate": None, "adj": 0}]), 'has no "rate"'),
        (energy([{"rate": "0,12"}]), "not a number"),
        (energy([{"rate": float("nan")}]), "not a number"),
        (energy([{"rate": 0.1, "adjustment": 0.1}]), 'has "adjustment"'),
        (energy([{"rate": 0.1}, {"rate": 0.2}]), 'needs a "max"'),
        (energy([0.1]), "must be an object"),
        (FLAT | TWO_PERIODS, r"energyweekdayschedule\[0\]\[17\] points to period 1"),
        (FLAT | {"energyweekdayschedule": NEVER[:11]}, "list of 12 months"),
        (FLAT | {"energyweekdayschedule": [[0] * 48] * 12}, "list of 24 hours"),
        ({"energyratestructure": [[{"rate": 1}], [{"rate": 2}]]}, "no energyweekdayschedule"),
        (flat_demand({"rate": 5}, flatdemandmonths=[-1] * 12), "points to period -1"),
        (flat_demand({"rate": 5}, lookbackpercent=80), "share from 0 to 1"),
        (FLAT | {"dgrules": "Net Billing Hourly"}, "no sell price"),
        (FLAT | {"fixedchargefirstmeter": 1, "fixedchargeunits": "$/week"}, "not known"),
    ],
)
def test_a_broken_record_is_refused_with_its_place(tariff, record, message):
    with pytest.raises(InputError, match=rf"^rate\.json.*{message}"):
        tariff(record=record)


@pytest.mark.parametrize(
    ("text", "message"),
    [("", "not valid JSON"), ('{"energyratestructure": [[{"rate": 0.1, "rate": 0.2}]]}', '"rate" twice')],
)
def test_broken_json_is_refused(tariff, tmp_path, text, message):
    (tmp_path / "saved.json").write_text(text)
    with pytest.raises(InputError, match=message):
        tariff('urdb = "saved.json"')


@pytest.mark.parametrize(
    ("file", "message"),
    [
        ("dixie_missing_rate", 'has no "rate"'),
        ("seward_tiers_missing_schedule", "points to period 1"),
        ("peco_sell_coincident_in_reopt_post", r'ignore = \["coincident_demand"\]'),
        ("pge_e20_reopt_custom", r'ignore = \["ratchet"\]'),
    ],
)
def test_real_records_are_refused_by_name(tariff, samples, file, message):
    with pytest.raises(InputError, match=message):
        tariff(f"urdb = '{samples / 'tariff' / file}.json'")


def test_real_records_give_their_known_mean_price(tariff, timeline, samples):
    manifest = json.loads((samples / "manifest.json").read_text())
    known = [each for each in manifest if "URDB" in each["kind"] and each["mean_price_per_kwh"]]
    assert len(known) == 6
    for each in known:
        read = tariff(f"urdb = '{samples / each['path']}'\nignore = {list(IGNORABLE)}")
        rates, _ = read.rates(timeline("2023-01-01", 8760))
        assert rates.buy_per_kwh.mean() == pytest.approx(each["mean_price_per_kwh"], abs=1e-6), each["path"]


def test_exports_never_earn_the_first_of_falling_tiers_unasked(tariff):
    falling = energy([{"rate": 0.12, "max": 300}, {"rate": 0.05}])
    taken = tariff(record=falling)
    assert taken.net_periods is not None
    assert "taken as net-metered" in taken.warnings[0]
    assert tariff('sell = "buy"', falling).net_periods is None
    assert tariff(record=energy(RISING)).net_periods is None


API_RATE = energy(
    RISING,
    [{"rate": 0.3, "max": 300}, {"rate": 0.35}],
    flatdemandstructure=[[{"rate": 9}]],
    demandratestructure=[[{"rate": 0}], [{"rate": 14}]],
    demandweekdayschedule=EVENINGS,
    demandweekendschedule=NEVER,
    fixedchargefirstmeter=20,
    fixedchargeunits="$/month",
)
BULK_RATE = {
    "_id": {"$oid": "5cd2"},
    "rateName": "General",
    "utilityName": "Made-up Power",
    "eiaId": 1,
    "effectiveDate": {"$date": {"$numberLong": "1704067200000"}},
    "endDate": {"$date": "2030-01-01T00:00:00Z"},
    "enddate": 1893456000,
    "revisions": [{"date": {"$date": "2024-02-01T00:00:00Z"}, "userid": "7"}],
    "sourceReference": "12",
    "demandMax": 500,
    "demandHist": 12,
    "energyRateStrux": [{"energyRateTiers": tiers} for tiers in API_RATE["energyratestructure"]],
    "energyWeekdaySched": EVENINGS,
    "energyWeekendSched": NEVER,
    "flatDemandStrux": [{"flatDemandTiers": [{"rate": {"$numberInt": "9"}}]}],
    "flatDemandUnits": "kW",
    "demandRateStrux": [{"demandRateTiers": [{"rate": 0}]}, {"demandRateTiers": [{"rate": 14}]}],
    "demandWeekdaySched": EVENINGS,
    "demandWeekendSched": NEVER,
    "fixedChargeFirstMeter": 20,
    "fixedChargeUnits": "$/month",
}
OTHER_BULK_RATE = {"_id": {"$oid": "77aa"}, "rateName": "Lights", "utilityName": "Made-up Power"}


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("dump", [json.dumps, lambda rates: "\n".join(map(json.dumps, rates))])
def test_the_bulk_download_is_billed_like_the_api(tariff, june, tmp_path, dump, pack):
    (tmp_path / "usurdb.json").write_bytes(pack(dump([OTHER_BULK_RATE, BULK_RATE]).encode()))
    with pytest.raises(InputError, match=r'holds 2 rates.*"77aa" \(Lights\), "5cd2" \(General\)'):
        tariff('urdb = "usurdb.json"')
    bulk = tariff('urdb = "usurdb.json"\nlabel = "5cd2"\nsell = 0')
    assert (bulk.warnings, bulk.eligibility.peak_kw) == ((), (0, 500))
    for prices in (june(bulk), june(tariff("sell = 0", API_RATE))):
        assert prices.buy_per_kwh[[18, 66]].tolist() == [0.1, 0.3]
        assert [(len(each.steps), round(each.per_kw)) for each in prices.demand] == [(720, 9), (80, 14)]
        assert (prices.tiers[0].above_kwh, prices.fixed_cost) == pytest.approx((300, 20))


def test_the_bulk_downloads_other_charges_are_not_passed_over(tariff):
    coincident = {"coincidentRateStrux": [{"coincidentRateTiers": [{"rate": 5}]}], "coincidentSched": NEVER}
    with pytest.raises(InputError, match="coincident_demand"):
        tariff(record=BULK_RATE | coincident)
    assert "reactive power" in tariff("sell = 0", BULK_RATE | {"demandReactPwrCharge": 0.5}).warnings[0]


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        (json.dumps([FLAT])[:-1].encode(), "not valid JSON"),
        (json.dumps([FLAT]).encode() + b"x", "not valid JSON"),
        (b"", "not valid JSON"),
        (b"[ ]", "holds no rate"),
        (gzip.compress(json.dumps(FLAT).encode())[:-9], "damaged gzip"),
    ],
    ids=["cut", "trailing", "empty", "no entries", "cut gzip"],
)
def test_a_damaged_download_is_refused(tariff, tmp_path, content, complaint):
    (tmp_path / "usurdb.json").write_bytes(content)
    with pytest.raises(InputError, match=complaint):
        tariff('urdb = "usurdb.json"')
