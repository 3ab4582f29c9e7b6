"""Monthly bills against NREL's Utilityrate5, fed by NREL's own URDB converter."""

import contextlib
import gzip
import json
import os
from collections import Counter, defaultdict
from functools import cache

import numpy as np
import pytest
from PySAM import Utilityrate5
from PySAM.UtilityRateTools import URDBv8_to_ElectricityRates

import sweep
from grids.errors import InputError
from grids.parameters import with_defaults
from grids.search import Search
from jobs.model.bill import monthly_meter_bills
from jobs.model.site import Site
from jobs.sizing.sizer import Sizer

YEAR = "2018-01-01"
"""SAM's year has 365 days and begins on a Monday."""
FIRST_DAYS = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30])
NET_BILLING = "Net Billing Instantaneous"

NEVER = [[0] * 24] * 12
SEASONS = [[0] * 16 + [2 if month in (5, 6, 7, 8) else 1] * 5 + [0] * 3 for month in range(12)]
TIME_OF_USE = {
    "energyratestructure": [
        [{"rate": 0.10, "adj": 0.02, "sell": 0.03}],
        [{"rate": 0.20, "adj": 0.02, "sell": 0.05}],
        [{"rate": 0.45, "adj": -0.01, "sell": 0.21}],
    ],
    "energyweekdayschedule": SEASONS,
    "energyweekendschedule": NEVER,
    "dgrules": NET_BILLING,
}
DEMAND = TIME_OF_USE | {
    "flatdemandstructure": [[{"rate": 6, "adj": 1}], [{"rate": 9, "max": 150}, {"rate": 13}]],
    "flatdemandmonths": [0] * 5 + [1] * 4 + [0] * 3,
    "demandratestructure": [
        [{"rate": low, "max": 100}, {"rate": high}] for low, high in ((0, 0), (4, 4), (11, 18))
    ],
    "demandweekdayschedule": SEASONS,
    "demandweekendschedule": NEVER,
    "fixedchargefirstmeter": 85,
    "fixedchargeunits": "$/month",
}


def tiered(prices, unit="kWh", ends=(10_000, 30_000), sell=0.0):
    """Three tiers in each period. Exports earn the share `sell` of each tier's price."""
    bounds = [{"max": ends[0]}, {"max": ends[1]}, {}]
    periods = [
        [
            {"rate": rate, "sell": sell * rate, "unit": unit} | end
            for rate, end in zip(each, bounds, strict=True)
        ]
        for each in prices
    ]
    return TIME_OF_USE | {"energyratestructure": periods}


@cache
def site(per_hour, peak_pv_kw):
    """Load and PV. 650 kW make a surplus in each summer month."""
    random = np.random.default_rng(4)
    hour = np.arange(8760 * per_hour) / per_hour
    load_kw = (90 + 40 * np.sin(hour / 1400)) * random.uniform(0.5, 1.6, len(hour))
    sun = np.sin((hour % 24 - 6) * np.pi / 12).clip(0) * (1 - 0.5 * np.cos(hour * np.pi / 4380))
    return load_kw, peak_pv_kw * sun * random.random(len(hour))


def sam(record, net_kw, **inputs):
    """Utilityrate5's outputs. The converter's ratchet is mended to REopt's, with year zero like year one."""
    if "flatdemandstructure" in record:  # Without the months, the converter drops the charge.
        record = {"flatdemandmonths": [0] * 12} | record
    with contextlib.redirect_stdout(None):
        rates = URDBv8_to_ElectricityRates(json.loads(json.dumps(record)))
    if share := record.get("lookbackpercent"):
        flags = record["lookbackmonths"] if any(record.get("lookbackmonths", [])) else [True] * 12
        rates |= {
            "ur_billing_demand_lookback_percentages": [[100 * share * flag, 1] for flag in flags],
            "ur_billing_demand_lookback_period": 11,
            "ur_yearzero_usage_peaks": np.maximum.reduceat(net_kw, FIRST_DAYS * len(net_kw) // 365)
            .clip(0)
            .tolist(),
        }
    model = Utilityrate5.new()
    model.ElectricityRates.assign(rates | {"rate_escalation": [0]} | inputs)
    model.Lifetime.assign({"analysis_period": 1, "inflation_rate": 0, "system_use_lifetime_output": 0})
    model.SystemOutput.assign({"gen": (-net_kw).clip(0).tolist(), "degradation": [0]})
    model.Load.load = net_kw.clip(0).tolist()
    model.execute()
    return model.Outputs.export()


def sam_bills(record, net_kw, **inputs):
    """SAM cannot ratchet the flat charge and spare the periods, so it bills those in a second run."""
    if "lookbackpercent" in record and "demandratestructure" in record:
        flat = {
            key: value for key, value in record.items() if not key.startswith(("demandrate", "demandweek"))
        }
        timed = sam({key: value for key, value in record.items() if "lookback" not in key}, net_kw, **inputs)
        return sam_bills(flat, net_kw, **inputs) + timed["year1_monthly_dc_tou_with_system"]
    return np.array(sam(record, net_kw, **inputs)["year1_monthly_utility_bill_w_sys"])


@pytest.fixture
def our_bills(timeline):
    def bills(tariff, net_kw):
        per_hour = len(net_kw) // 8760
        rates, _ = tariff.rates(timeline(YEAR, len(net_kw), 60 // per_hour))
        site = Site(net_kw, 0 * net_kw, rates.window(0, len(net_kw)), 1 / per_hour)
        return np.array([each.total for each in monthly_meter_bills(site, net_kw.clip(0), (-net_kw).clip(0))])

    return bills


NETTED = {"dgrules": "Net Metering"}
BANKED = {"ur_metering_option": 3, "ur_nb_apply_credit_current_month": 1}
FALLING = [[0.2, 0.17, 0.12]] * 3
BY_PERIOD = [[0.1, 0.12, 0.15], [0.2, 0.15, 0.1], [0.4, 0.5, 0.7]]
RATCHET = {
    "flatdemandstructure": [[{"rate": 14, "max": 150}, {"rate": 9}]],
    "flatdemandmonths": [0] * 12,
    "lookbackpercent": 0.8,
    "lookbackmonths": [month in (2, 3) for month in range(12)],
}
STEPS_IN_A_BLOCK = [
    {"rate": 0, "max": 100, "unit": "kWh/kW"},
    {"rate": 0.2, "max": 15_000, "unit": "kWh"},
    {"rate": 0.15, "unit": "kWh"},
    {"rate": 0.1, "max": 200, "unit": "kWh/kW"},
    {"rate": 0.05, "unit": "kWh/kW"},
]
KINDS = {
    "net billing": (TIME_OF_USE, "", {}),
    "demand tiers": (DEMAND, "", {}),
    "roll-over": (TIME_OF_USE | NETTED, "true_up = { per_kwh = 0.03 }", {"ur_nm_yearend_sell_rate": 0.03}),
    "true-up in September": (
        TIME_OF_USE | NETTED,
        "true_up = { month = 9, per_kwh = 0.03 }",
        {"ur_nm_yearend_sell_rate": 0.03, "ur_nm_credit_month": 8},
    ),
    "carried credits": (DEMAND, 'credits = "carried"\nsell_factor = 5', BANKED),
    "expiring credits": (DEMAND, 'credits = "expire"\nsell_factor = 5', BANKED | {"ur_nb_credit_expire": 1}),
    "rising tiers": (tiered([[0.1, 0.14, 0.21]] * 3), "", {}),
    "net-metered daily tiers": (tiered([[0.1, 0.14, 0.21]] * 3, "kWh daily", (300, 900)) | NETTED, "", {}),
    "falling tiers and sell tiers": (tiered(FALLING, sell=0.3), "", {}),
    "tiers by period": (tiered(BY_PERIOD, sell=0.3), "", {}),
    "tiers by day": (
        tiered(BY_PERIOD, ends=(500, 1500)) | {"energyweekdayschedule": [[1] * 24] * 12},
        "",
        {},
    ),
    "net-metered tiers by period": (tiered(BY_PERIOD) | NETTED, "", {}),
    "kWh/kW under a ratchet": (tiered(FALLING, "kWh/kW", (100, 200)) | RATCHET, "", {}),
    "steps in a block": (TIME_OF_USE | {"energyratestructure": [STEPS_IN_A_BLOCK] * 3} | NETTED, "", {}),
    "monthly minimum": (TIME_OF_USE | {"mincharge": 4000, "minchargeunits": "$/month"}, "", {}),
    "yearly minimum": (TIME_OF_USE | NETTED | {"mincharge": 90_000, "minchargeunits": "$/year"}, "", {}),
}
"""For each kind of charge: a rate, the keys beside it, and what SAM must be told."""


def sam_bills_of_kind(kind, net_kw):
    record, keys, inputs = KINDS[kind]
    if "sell_factor = 5" in keys:
        periods = [
            [tier | {"sell": 5 * tier["sell"]} for tier in each] for each in record["energyratestructure"]
        ]
        record = record | {"energyratestructure": periods}
    return sam_bills(record, net_kw, **inputs)


@pytest.mark.parametrize("peak_pv_kw", [0, 650])
@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_charge_month_by_month(tariff, our_bills, kind, peak_pv_kw):
    record, keys, _ = KINDS[kind]
    net_kw = np.subtract(*site(1, peak_pv_kw))
    assert our_bills(tariff(keys, record), net_kw) == pytest.approx(sam_bills_of_kind(kind, net_kw), abs=1e-5)


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "tiers by period"])
def test_each_kind_of_charge_on_our_own_dispatch(tariff, timeline, kind):
    """Tiers by day stand for those that change twice a day, which take a minute."""
    record, keys, _ = KINDS[kind]
    rates, _ = tariff(keys, record).rates(timeline(YEAR, 8760))
    office = Site(*site(1, 650), rates.window(0, 8760), 1.0)
    params = with_defaults(
        goal="fixed", fixed_capacity_kwh=200.0, charge_time_h=2.0, battery_cost_per_kwh=10.0
    )
    curve = Sizer(Search(max_gap=0.05, time_limit_s=90), kernel_repays=True).curve(office, params)
    cost, dispatch = curve.at(200.0).cost, curve.dispatch(200.0)
    theirs = sam_bills_of_kind(kind, dispatch.import_kw - dispatch.export_kw).sum()
    assert cost == pytest.approx(theirs + 10 * 3e-4 * dispatch.discharge_kw.sum(), rel=1e-7)
    assert cost <= sam_bills_of_kind(kind, office.load_kw - office.pv_kw).sum() + 1e-3


def test_a_tariff_written_in_the_grid_file_in_quarter_hours(tariff, our_bills):
    written = tariff("""
        buy = 0.12
        metering = "net_metering"
        fixed_per_month = 85
        periods = [
            { hours = "16:00-21:00", days = "weekdays", buy = 0.22 },
            { hours = "16:00-21:00", days = "weekdays", months = [6, 7, 8, 9], buy = 0.44 },
        ]
        demand = [
            { per_kw_month = 7 },
            { per_kw_month = 11, hours = "16:00-21:00", days = "weekdays", months = [6, 7, 8, 9] },
        ]""")
    record = DEMAND | {
        "flatdemandstructure": [[{"rate": 7}]] * 2,
        "demandratestructure": [[{"rate": 0}], [{"rate": 0}], [{"rate": 11}]],
    }
    net_kw = np.subtract(*site(4, 650))
    assert our_bills(written, net_kw) == pytest.approx(sam_bills(record | NETTED, net_kw), rel=1e-9)


def why_sam_differs(record):
    """The differences that docs/tariffs.md explains."""
    periods = record["energyratestructure"]
    demand = [*record.get("flatdemandstructure", []), *record.get("demandratestructure", [])]
    reasons = {
        "a last tier with a max": any("max" in tiers[-1] for tiers in periods + demand),
        "a last tier in kWh after kWh/kW": any(
            tiers[0].get("unit") == "kWh/kW" and tiers[-1].get("unit") != "kWh/kW" for tiers in periods
        ),
        "fuel adjustments": "fueladjustmentsmonthly" in record,
    }
    return next((reason for reason, holds in reasons.items() if holds), "unexplained")


def test_real_rates(tariff, our_bills, samples):
    """Every 40th rate, or with SWEEP_ALL_RATES=1 all of them. With -s it prints the counts."""
    everything = bool(os.environ.get("SWEEP_ALL_RATES"))
    with gzip.open(samples / "tariff" / "urdb.jsonl.gz") as lines:
        records = [json.loads(line) for line in list(lines)[:: 1 if everything else 40]]
    counts = defaultdict(Counter)
    for record in records:
        try:
            as_it_is = tariff(record=record)
        except InputError:
            continue
        counts["rates"]["taken"] += 1
        # SAM takes a rate without dgrules as net-metered, and a missing sell price as 0.
        sell = "" if '"sell"' in json.dumps(record) else "sell = 0"
        cases = {
            "no PV": (as_it_is, 0, {}),
            "net metering": (tariff('metering = "net_metering"', record), 650, {"ur_metering_option": 0}),
            "net billing": (
                tariff(f'metering = "net_billing"\n{sell}', record),
                650,
                {"ur_metering_option": 2},
            ),
        }
        scale = 0.012 if record["sector"] == "Residential" else 1
        for case, (read, peak_pv_kw, inputs) in cases.items():
            net_kw = scale * np.subtract(*site(1, peak_pv_kw))
            try:
                theirs = sam_bills(record, net_kw, **inputs).sum()
            except Exception:  # PySAM raises nothing narrower.
                counts[case]["SAM cannot bill it"] += 1
                continue
            agrees = our_bills(read, net_kw).sum() == pytest.approx(theirs, rel=1e-4, abs=1e-6)
            counts[case]["agrees" if agrees else why_sam_differs(record)] += 1
    print(f"of {len(records)} rates:", json.dumps(counts, indent=1))
    assert counts.pop("rates")["taken"] >= (0.96 if everything else 0.8) * len(records)
    for found in counts.values():
        assert found["unexplained"] == 0
        assert found["agrees"] >= (0.99 if everything else 0.9) * (
            found.total() - found["SAM cannot bill it"]
        )


def test_a_whole_year_from_files_to_results(tmp_path):
    load_kw, pv_kw = site(1, 300)
    times = np.datetime64(YEAR, "m") + np.arange(8760) * 60
    rows = [f"{time},{load},{pv}" for time, load, pv in zip(times, load_kw, pv_kw, strict=True)]
    (tmp_path / "site.csv").write_text("\n".join(["time,load,pv", *rows]))
    (tmp_path / "rate.json").write_text(json.dumps({"items": [DEMAND]}))
    (tmp_path / "grid.toml").write_text(f"""
        load.site = {{ file = "site.csv", column = "load", unit = "kW" }}
        pv.site = {{ file = "site.csv", column = "pv", unit = "kW" }}
        tariff.utility.urdb = "rate.json"
        [grid]
        start = {YEAR}
        horizon_h = 8760
        import_limit_kw = 0  # Nothing needs solving, and the bill without a battery lifts this limit.
        load = "site"
        pv = "site"
        tariff = "utility"
        """)
    (row,) = sweep.run(tmp_path / "grid.toml", out=tmp_path / "out", workers=0).to_dicts()
    theirs = sam(DEMAND, load_kw - pv_kw)
    assert row["cost_without_battery"] == pytest.approx(theirs["utility_bill_w_sys_year1"], rel=1e-9)
    ours = dict(sweep.show(tmp_path / "out", 0).bill.select("component", "without_battery").rows())
    components = [ours["imports"] + ours["exports"], ours["demand"], ours["fixed"]]
    energy, flat, timed, fixed = (
        theirs[f"charge_w_sys_{name}"][1] for name in ("ec", "dc_fixed", "dc_tou", "fixed")
    )
    assert components == pytest.approx([energy, flat + timed, fixed], rel=1e-9)
