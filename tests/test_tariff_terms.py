"""Each special term of a tariff is optimised for: against a mixed-integer programme that shares no code.

A bill that bends is written as regions, in each of which it is linear. Its optimum is the best of theirs.
"""

import os
from itertools import product

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import sweep

pytestmark = pytest.mark.filterwarnings("ignore::grids.errors.InputWarning")

SEEDS = int(os.environ.get("SWEEP_SEEDS", 2))
STEPS, EFFICIENCY, POWER_KW = 48, 0.9, 2.0
HOUR, DAY = np.arange(STEPS) % 24, np.arange(STEPS) // 24
EVENING, NOON, NIGHT = (HOUR >= 17) & (HOUR < 21), (HOUR >= 11) & (HOUR < 14), HOUR < 5
_ROWS = np.eye(8 * STEPS + 3)
CHARGE, DISCHARGE, IMPORT, EXPORT, CURTAILED, STORED, CHARGES, IMPORTS = _ROWS[:-3].reshape(8, STEPS, -1)
BEYOND_CAP, CAPACITY = _ROWS[-3:-1], _ROWS[-1]
NET = IMPORT - EXPORT
BATTERY = {
    "start": "2025-01-14",
    "import_limit_kw": 20,
    "battery_efficiency": EFFICIENCY,
    "battery_cost_per_kwh": 0,
    "capacity_fade": False,
    "fixed_power_kw": POWER_KW,
    "charge_time_h": 0.01,
    "max_gap": 1e-6,
}


def optimum(load_kw, pv_kw, regions, capacity_kwh, per_kwh=0.0):
    """A region is a cost, and pairs of rows and what they must not exceed. `capacity_kwh` is a range."""
    before = np.vstack([0 * STORED[:1], STORED[:-1]])
    common = [
        (NET - CHARGE + DISCHARGE - CURTAILED, load_kw - pv_kw, load_kw - pv_kw),
        (STORED - before - EFFICIENCY * CHARGE + DISCHARGE / EFFICIENCY, 0, 0),
        (STORED - CAPACITY, -np.inf, 0),
        (CURTAILED, 0, pv_kw),
        (CHARGE - POWER_KW * CHARGES, -np.inf, 0),
        (DISCHARGE + POWER_KW * CHARGES, -np.inf, POWER_KW),
        (IMPORT - 20 * IMPORTS, -np.inf, 0),
        (EXPORT + 20 * IMPORTS, -np.inf, 20),
        (CAPACITY, *capacity_kwh),
    ]
    binary = (CHARGES + IMPORTS).sum(axis=0)
    solved = [
        milp(
            cost + per_kwh * CAPACITY,
            constraints=[LinearConstraint(*each) for each in (*common, *((a, -np.inf, b) for a, b in own))],
            integrality=binary,
            bounds=Bounds(0, np.where(binary, 1, np.inf)),
            options={"mip_rel_gap": 1e-9},
        )
        for cost, own in regions
    ]
    return min((each.fun for each in solved if each.success), default=None)


def daily_cap(rng):
    cap, sell = rng.uniform(1, 5), rng.choice([0, 0.05])
    periods = [{"hours": "11-14", "buy": 0, "up_to_kwh_per_day": cap}]
    cost = (0.3 * ~NOON) @ IMPORT + 0.3 * BEYOND_CAP.sum(axis=0) - sell * EXPORT.sum(axis=0)
    counted = [((NOON & (day == DAY)) @ IMPORT - BEYOND_CAP[day], cap) for day in range(2)]
    return {"buy": 0.3, "sell": float(sell), "periods": periods}, [(cost, counted)]


def daily_cap_before_a_peak(rng):
    """The cap is passed at 0.3 before 13:00 or at 0.5 after it. That makes two regions a day."""
    cap, early, late = rng.uniform(1, 5), NOON & (HOUR < 13), HOUR == 13
    periods = [{"hours": "13-21", "buy": 0.5}, {"hours": "11-14", "buy": 0, "up_to_kwh_per_day": cap}]
    cost = (np.where((HOUR >= 13) & (HOUR < 21), 0.5, 0.3) * ~NOON) @ IMPORT
    days = []
    for day in range(2):
        first, last, beyond = (early & (day == DAY)) @ IMPORT, (late & (day == DAY)) @ IMPORT, BEYOND_CAP[day]
        passed_early = 0.3 * beyond + 0.5 * last, [(first - beyond, cap), (-first, -cap)]
        days.append([passed_early, (0.5 * beyond, [(first + last - beyond, cap), (first, cap)])])
    regions = [(cost + one[0] + other[0], one[1] + other[1]) for one, other in product(*days)]
    return {"buy": 0.3, "sell": 0, "periods": periods}, regions


def event_and_fees(rng):
    fee_in, fee_out = rng.uniform(0, 0.1, 2)
    periods = [{"dates": "2025-01-15", "hours": "17-21", "sell": 3}]
    tariff = {"buy": 0.3, "sell": 0.05, "periods": periods}
    cost = (0.3 + fee_in) * IMPORT.sum(axis=0) - (np.where(EVENING & (DAY == 1), 3, 0.05) - fee_out) @ EXPORT
    return tariff | {"import_fee_per_kwh": fee_in, "export_fee_per_kwh": fee_out}, [(cost, [])]


def _with_fees(rng, tariff, regions):
    fee_in, fee_out = rng.uniform(0, 0.05), rng.uniform(0.02, 0.15)
    fees = fee_in * IMPORT.sum(axis=0) + fee_out * EXPORT.sum(axis=0)
    tariff |= {"import_fee_per_kwh": fee_in, "export_fee_per_kwh": fee_out}
    return tariff, [(cost + fees, rows) for cost, rows in regions]


def _flat_netting(rng, metering):
    surplus, net = float(rng.choice([0, 0.08, 0.2, 0.35])), NET.sum(axis=0)
    tariff = {"buy": 0.3, "metering": metering, "true_up": {"per_kwh": surplus}}
    return _with_fees(rng, tariff, [(0.3 * net, [(-net, 0)]), (surplus * net, [(net, 0)])])


def yearly_netting(rng):
    return _flat_netting(rng, "yearly_netting")


def net_metering(rng):
    return _flat_netting(rng, "net_metering")


def yearly_netting_across_periods(rng):
    surplus, peak, rest = rng.uniform(0, 0.15), EVENING @ NET, ~EVENING @ NET
    tariff = {"buy": 0.2, "periods": [{"hours": "17-21", "buy": 0.5}], "metering": "yearly_netting"}
    regions = [
        (0.5 * peak + 0.2 * rest, [(-peak, 0), (-rest, 0)]),
        (0.2 * (peak + rest), [(peak, 0), (-peak - rest, 0)]),
        (0.5 * (peak + rest), [(rest, 0), (-peak - rest, 0)]),
        (surplus * (peak + rest), [(peak + rest, 0)]),
    ]
    return _with_fees(rng, tariff | {"true_up": {"per_kwh": surplus}}, regions)


def credits_that_expire(rng):
    due = (0.3 * IMPORT - 0.25 * EXPORT).sum(axis=0)
    tariff = {"buy": 0.3, "sell": 0.25, "credits": "expire"}
    return _with_fees(rng, tariff, [(due, [(-due, 0)]), (0 * due, [(due, 0)])])


def limits_by_period(rng):
    most_in, most_out = rng.uniform(1.5, 2.5), rng.uniform(0, 1)
    periods = [
        {"hours": "0-5", "buy": 0.1, "import_limit_kw": most_in},
        {"hours": "11-14", "export_limit_kw": most_out},
    ]
    cost = np.where(NIGHT, 0.1, 0.3) @ IMPORT - 0.08 * EXPORT.sum(axis=0)
    limits = [(IMPORT[NIGHT], most_in), (EXPORT[NOON], most_out)]
    return {"buy": 0.3, "sell": 0.08, "periods": periods}, [(cost, limits)]


TERMS = [
    daily_cap,
    event_and_fees,
    yearly_netting,
    net_metering,
    yearly_netting_across_periods,
    credits_that_expire,
    limits_by_period,
    daily_cap_before_a_peak,
]


def drawn(term, seed):
    """Odd seeds have far more PV than load, and even ones far less."""
    rng = np.random.default_rng([TERMS.index(term), seed])
    sun = np.maximum(np.sin((HOUR - 6) * np.pi / 12), 0) * rng.uniform(0.5, 1, STEPS)
    return rng.uniform(0.2, 1.4, STEPS), sun * (6 if seed % 2 else 1.8), *term(rng)


@pytest.mark.parametrize("seed", range(SEEDS))
@pytest.mark.parametrize("term", TERMS)
def test_a_given_battery_is_run_at_the_least_cost(term, seed):
    load_kw, pv_kw, tariff, regions = drawn(term, seed)
    row = sweep.size(load_kw, pv_kw, tariff=tariff, fixed_capacity_kwh=6, **BATTERY).row(0, named=True)
    assert row["cost"] == pytest.approx(optimum(load_kw, pv_kw, regions, (6, 6)), abs=1e-4)
    assert row["cost_without_battery"] == pytest.approx(optimum(load_kw, pv_kw, regions, (0, 0)), abs=1e-4)


@pytest.mark.parametrize("seed", range(SEEDS // 2))
@pytest.mark.parametrize("term", TERMS)
def test_both_searches_find_their_size(term, seed):
    load_kw, pv_kw, tariff, regions = drawn(term, seed + TERMS.index(term))
    money = {"capex_per_kwh": 100, "discount_rate": 0, "lifetime_years": 10, "method": "exact"}
    rows = sweep.size(load_kw, pv_kw, tariff=tariff, goal=["economic", "critical"], **money, **BATTERY)
    best = optimum(load_kw, pv_kw, regions, (0, 200), per_kwh=10 * STEPS / 8760)
    assert rows["total_cost"][0] == pytest.approx(best, abs=2e-4)
    assert rows["cost"][1] == pytest.approx(optimum(load_kw, pv_kw, regions, (0, 200)), abs=3e-4)


def test_show_states_the_terms_and_bills_the_fees(tmp_path):
    """The built-in home uses 536.8 W on average."""
    tariff = {"buy": 0.3, "metering": "yearly_netting", "import_fee_per_kwh": 0.1, "billing_day": 15}
    grid = {"start": "2025-01-14", "horizon_h": 48, "pv": "none", "tariff": "t", "import_limit_kw": 5}
    grid |= {"fixed_capacity_kwh": 1, "price_scale": 2}
    sweep.run({"grid": grid, "tariff": {"t": tariff}}, out=tmp_path, workers=0)
    shown = sweep.show(tmp_path, 0)
    assert all(
        word in shown.paragraphs["Tariff"] for word in ("netted", "fee of 0.1", "day 15", "price_scale")
    )
    fees = shown.bill.filter(component="fees")["without_battery"].item()
    assert fees == pytest.approx(2 * 0.1 * 48 * 0.5368, rel=1e-3)
    assert shown.monthly_bills["hours"].to_list() == [24, 24]


def test_the_forecast_controller_charges_up_to_a_daily_cap_and_no_further():
    """Of each day's 4 free kWh the load takes 1.5. The other 2.5 come back at 81%, and spare 0.3 each."""
    tariff = {"buy": 0.3, "sell": 0, "periods": [{"hours": "0-3", "buy": 0, "up_to_kwh_per_day": 4}]}
    rows = sweep.size([0.5] * 240, 0, tariff=tariff, fixed_capacity_kwh=6, controller="forecast", **BATTERY)
    assert rows["savings"][0] == pytest.approx(10 * 2.5 * 0.81 * 0.3, rel=1e-3)


@pytest.mark.parametrize("controller", ["self_consumption", "forecast"])
def test_under_a_controller_too_a_surplus_is_curtailed_rather_than_exported_at_a_fee(controller):
    """Only the night's 12 kWh need exports to cancel them, and the battery covers 5.4 of those."""
    tariff = {"buy": 0.3, "metering": "yearly_netting", "export_fee_per_kwh": 0.1}
    pv_kw = [8] * 12 + [0] * 12
    rows = sweep.size(1, pv_kw, tariff=tariff, fixed_capacity_kwh=6, controller=controller, **BATTERY)
    assert rows.select("cost_without_battery", "cost").row(0) == pytest.approx((1.2, 0.66), abs=1e-3)
