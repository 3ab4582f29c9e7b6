"""Monthly bills without a battery against NREL's Utilityrate5, fed by NREL's own URDB converter."""

import json
from itertools import pairwise

import numpy as np
import pytest
from PySAM import Utilityrate5
from PySAM.UtilityRateTools import URDBv8_to_ElectricityRates

import sweep
from grids.parameters import Parameters
from jobs.dispatch.no_battery import dispatch_without_battery
from jobs.model.bill import bill
from jobs.model.site import Site

YEAR = "2018-01-01"
"""SAM's year has 365 days and begins on a Monday."""
MONTH_DAYS = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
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


def tiered(unit, first, second):
    tiers = [{"rate": 0, "max": first}, {"rate": 0.04, "max": second}, {"rate": 0.11}]
    periods = [[tier | {"adj": adj, "unit": unit} for tier in tiers] for adj in (0.1, 0.2, 0.4)]
    return TIME_OF_USE | {"energyratestructure": periods, "dgrules": "Net Metering"}


def site(per_hour, peak_pv_kw):
    random = np.random.default_rng(4)
    hour = np.arange(8760 * per_hour) / per_hour
    load_kw = (90 + 40 * np.sin(hour / 1400)) * random.uniform(0.5, 1.6, len(hour))
    return load_kw, peak_pv_kw * np.sin((hour % 24 - 6) * np.pi / 12).clip(0) * random.random(len(hour))


def sam_bills(record, load_kw, pv_kw):
    """The energy, demand and fixed charges of each month."""
    model = Utilityrate5.new()
    model.ElectricityRates.assign(URDBv8_to_ElectricityRates(json.loads(json.dumps(record))))
    model.ElectricityRates.rate_escalation = [0]
    model.Lifetime.assign({"analysis_period": 1, "inflation_rate": 0, "system_use_lifetime_output": 0})
    model.SystemOutput.assign({"gen": pv_kw.tolist(), "degradation": [0]})
    model.Load.load = load_kw.tolist()
    model.execute()
    out = model.Outputs
    demand = np.add(out.year1_monthly_dc_fixed_with_system, out.year1_monthly_dc_tou_with_system)
    fixed = np.array(out.year1_monthly_fixed_with_system)
    return np.array([np.array(out.year1_monthly_utility_bill_w_sys) - demand - fixed, demand, fixed])


@pytest.fixture
def our_bills(timeline):
    params = Parameters._make([0.0] * len(Parameters._fields))._replace(export_limit_kw=np.inf)

    def bills(tariff, load_kw, pv_kw):
        per_hour = len(load_kw) // 8760
        rates, _ = tariff.rates(timeline(YEAR, len(load_kw), 60 // per_hour))
        months = []
        for first, end in pairwise([0, *(MONTH_DAYS.cumsum() * 24 * per_hour)]):
            month = Site(load_kw[first:end], pv_kw[first:end], rates.window(first, end - first), 1 / per_hour)
            ours = bill(month, params, dispatch_without_battery(month, params))
            months.append([ours.imports + ours.exports + ours.tiers, ours.demand, ours.fixed])
        return np.transpose(months)

    return bills


@pytest.mark.parametrize(
    ("record", "per_hour", "peak_pv_kw"),
    [
        pytest.param(TIME_OF_USE, 1, 300, id="net billing"),
        pytest.param(DEMAND, 1, 300, id="demand tiers"),
        pytest.param(DEMAND, 4, 300, id="demand tiers at 15 minutes"),
        pytest.param(tiered("kWh", 30_000, 70_000), 1, 0, id="monthly tiers"),
        pytest.param(tiered("kWh daily", 1000, 2300), 1, 0, id="daily tiers"),
        pytest.param(TIME_OF_USE | {"dgrules": "Net Metering"}, 1, 160, id="net metering with no surplus"),
    ],
)
def test_our_own_records(tariff, our_bills, record, per_hour, peak_pv_kw):
    load_kw, pv_kw = site(per_hour, peak_pv_kw)
    ours = our_bills(tariff('ignore = ["net_metered_tiers"]', record), load_kw, pv_kw)
    assert ours == pytest.approx(sam_bills(record, load_kw, pv_kw), rel=1e-9)


def test_a_tariff_written_in_the_grid_file(tariff, our_bills):
    written = tariff("""
        buy = 0.12
        sell = 0.03
        fixed_per_month = 85
        periods = [
            { hours = "16:00-21:00", days = "weekdays", buy = 0.22, sell = 0.05 },
            { hours = "16:00-21:00", days = "weekdays", months = [6, 7, 8, 9], buy = 0.44, sell = 0.21 },
        ]
        demand = [
            { per_kw_month = 7 },
            { per_kw_month = 11, hours = "16:00-21:00", days = "weekdays", months = [6, 7, 8, 9] },
        ]""")
    record = DEMAND | {
        "flatdemandstructure": [[{"rate": 7}]] * 2,
        "demandratestructure": [[{"rate": 0}], [{"rate": 0}], [{"rate": 11}]],
    }
    assert our_bills(written, *site(1, 300)) == pytest.approx(sam_bills(record, *site(1, 300)), rel=1e-9)


@pytest.mark.parametrize(
    ("file", "ignore"),
    [
        ("fpl_gsldt1", []),
        ("pge_bev2", ["reactive_power"]),
        ("sce_tou8_option_d", ["reactive_power"]),
        ("pge_e20_reopt_custom", ["ratchet"]),
        ("peco_sell_coincident_in_reopt_post", ["coincident_demand"]),
        ("reopt_multi_tier", ["falling_tiers"]),
    ],
)
def test_real_records(tariff, our_bills, samples, file, ignore):
    path = samples / "tariff" / f"{file}.json"
    record = json.loads(path.read_text())
    record = record["items"][0] if "items" in record else record
    if "Scenario" in record:
        record = record["Scenario"]["Site"]["ElectricTariff"]["urdb_response"]
        # SAM's converter needs the fixed charge's new name, and to be told to use the sell rate.
        record |= {
            "fixedchargefirstmeter": record["fixedmonthlycharge"],
            "fixedchargeunits": "$/month",
            "dgrules": NET_BILLING,
        }
    load_kw, pv_kw = site(1, 300 if record.get("dgrules") == NET_BILLING else 0)
    if "falling_tiers" in ignore:
        # A site too small to reach them. SAM wants the free period to have the same tiers as the other.
        load_kw = load_kw / 10
        record["demandratestructure"][0] = [{"rate": 0, "max": 100}, {"rate": 0}]
    ours = our_bills(tariff(f"urdb = '{path}'\nignore = {ignore}"), load_kw, pv_kw)
    theirs = sam_bills(record, load_kw, pv_kw)
    assert ours[:2] == pytest.approx(theirs[:2], rel=1e-9)
    # SAM spreads a daily charge evenly over the months.
    assert ours[2].sum() == pytest.approx(theirs[2].sum(), rel=1e-9)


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
    theirs = sam_bills(DEMAND, load_kw, pv_kw).sum(axis=1)
    assert row["cost_without_battery"] == pytest.approx(theirs.sum(), rel=1e-9)
    ours = dict(sweep.show(tmp_path / "out", 0).bill.select("component", "without_battery").rows())
    components = [ours["imports"] + ours["exports"], ours["demand"], ours["fixed"]]
    assert components == pytest.approx(theirs, rel=1e-9)
