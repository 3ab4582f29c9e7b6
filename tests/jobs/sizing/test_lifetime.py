"""Yearly aging, against a plain loop that solves every year."""

import math
from dataclasses import replace

import numpy as np
import pytest

from grids.search import Search
from jobs.model.aging import from_text
from jobs.model.finance import yearly_cash_flow
from jobs.sizing.sizer import Sizer

SEARCH = Search(capacity_step_kwh=0.25)
YEARLY = {"lifetime_model": "yearly", "capacity_fade": False, "import_limit_kw": math.inf}


def size(site, params):
    return Sizer(SEARCH).size(site, params)


def plain_loop(case, series, given, capacity_kwh):
    """The NPV of the battery, that of the system, and the last capacity. There is no tax, loan or upkeep."""
    load, buy, pv = series
    sizer, params = Sizer(SEARCH), case(load, buy, **given)[1]
    price, years, to_a_year = (
        params.capex_per_kwh * capacity_kwh,
        int(params.lifetime_years),
        8760 / 6 / len(load),
    )
    npv, pv_npv, kwh = -price, 0.0, capacity_kwh
    for year in range(1, years + 1):
        fixed = given | {"lifetime_model": "repeated", "goal": "fixed", "fixed_capacity_kwh": kwh}
        row = sizer.size(*case(load, buy, pv=pv * (1 - params.pv_fade_per_year) ** (year - 1), **fixed))
        bill = row.cost - params.battery_cost_per_kwh * row.capacity_loss_kwh
        npv += (row.cost_without_battery - bill) * to_a_year / 1.06**year
        pv_npv += (row.cost_without_system - row.cost_without_battery) * to_a_year / 1.06**year
        kwh = max(kwh - row.capacity_loss_kwh * to_a_year - params.calendar_fade_per_year * capacity_kwh, 0)
        worn = kwh + 1e-8 < params.replacement_threshold * capacity_kwh < math.inf and year < years
        if worn or year == params.replacement_year:
            npv -= params.replacement_share * price / 1.06**year
            kwh = capacity_kwh
    return npv, npv + pv_npv, kwh


def random_home(seed):
    """Six weeks: long enough for the years to be interpolated."""
    draw, hour = np.random.default_rng(seed), np.arange(3, 24 * 42, 6) % 24
    load = draw.uniform(0.1, 0.9, len(hour)) + 0.6 * (hour > 17)
    pv = np.maximum(np.sin((hour - 6) * np.pi / 12), 0) * np.repeat(draw.uniform(0.8, 4, 42), 4)
    given = YEARLY | {
        "sell": 0.05,
        "step_h": 6.0,
        "controller": "self_consumption" if seed % 4 else "optimal",
        "capex_per_kwh": 400.0,
        "battery_cost_per_kwh": draw.choice([0.0, 200.0]),
        "aging_coefficient": draw.choice([0, 4e-5, 1e-4]),
        "calendar_fade_per_year": draw.choice([0.005, 0.02]),
        "pv_fade_per_year": draw.choice([0, 0.005, 0.02]),
        "lifetime_years": draw.choice([2.0, 12.0, 20.0]),
        "replacement_year": draw.choice([math.inf, math.inf, 7.0]),
        "replacement_threshold": draw.choice([math.inf, 0.7]),
        "replacement_share": 0.5,
        **[{"fixed_power_kw": 1.0}, {"charge_time_h": 7.0}][draw.integers(2)],
    }
    return (load, np.where(hour > 16, 0.4, 0.25), pv), given


def test_three_years_worked_by_hand(ideal_case):
    """A full cycle a day earns 0.2 a kWh, and wears away 365 x 0.0004 = 14.6% a year. Age takes 0.5 kWh."""
    terms = {"aging_coefficient": 4e-4, "calendar_fade_per_year": 0.05, "lifetime_years": 3.0}
    given = {"goal": "fixed", "fixed_capacity_kwh": 10.0, "capex_per_kwh": 100.0, "discount_rate": 0.0}
    site, params = ideal_case([0, 0], [0.1, 0.3], step_h=12.0, **YEARLY, **terms, **given)
    row = size(site, params)
    assert from_text(row.by_year)[0].capacity_kwh == pytest.approx([8.04, 6.36616, 4.93670064])
    assert row.final_capacity_kwh == pytest.approx(4.93670064)
    assert row.npv == pytest.approx(73 * (10 + 8.04 + 6.36616) - 1000)
    assert row.savings == pytest.approx(10 * (0.2 - 150 * 4e-4))
    assert row.cost_without_system - row.total_cost == pytest.approx(row.npv / 3 / 365)

    row = size(site, params._replace(replacement_threshold=0.7, replacement_share=0.3))
    assert row.final_capacity_kwh == pytest.approx(8.04)
    table = yearly_cash_flow(params._replace(replacement_share=0.3), 24.0, 10.0, from_text(row.by_year)[0])
    assert table.net == pytest.approx([-1000, 730, 73 * 8.04 - 300, 730])
    assert row.npv == pytest.approx(table.net.sum())


@pytest.mark.parametrize("seed", range(16))
def test_interpolating_stays_within_a_five_hundredth_of_the_price(case, seed):
    (load, buy, pv), given = series, _ = random_home(seed)
    row = size(*case(load, buy, pv=pv, goal="fixed", fixed_capacity_kwh=8.0, **given))
    npv, system_npv, final_kwh = plain_loop(case, series, given, 8.0)
    assert row.npv == pytest.approx(npv, abs=0.002 * 3200)
    assert row.system_npv == pytest.approx(system_npv, abs=0.004 * 3200)
    assert row.final_capacity_kwh == pytest.approx(final_kwh, abs=0.02)


@pytest.mark.parametrize("seed", range(3))
def test_no_size_has_a_higher_npv_than_the_economic_one(case, seed):
    (load, buy, pv), given = random_home(seed + 20)
    given["replacement_threshold"] = 0.8 if seed == 1 else math.inf
    site, params = case(load, buy, pv=pv, **given | {"lifetime_years": 15.0, "capex_per_kwh": 250.0})
    best, sizer = size(site, params._replace(goal="economic")), Sizer(SEARCH)
    sizes = {*np.arange(0, 16, 3.0), best.capacity_kwh, best.capacity_kwh - 0.25, best.capacity_kwh + 0.25}
    npv = {kwh: sizer.size(site, params._replace(goal="fixed", fixed_capacity_kwh=kwh)).npv for kwh in sizes}
    assert best.npv == npv[best.capacity_kwh] > 0
    assert best.npv >= max(npv.values()) - 0.5


@pytest.mark.parametrize("goal", ["critical", "economic"])
def test_a_size_holds_the_limits_in_its_last_year(ideal_case, goal):
    """The peak takes 2 kWh, and year 6 starts with half of the new capacity."""
    terms = {"import_limit_kw": 3.0, "calendar_fade_per_year": 0.1, "lifetime_years": 6.0, "goal": goal}
    site, params = ideal_case([0, 5], 0.2, **YEARLY | terms)
    assert size(site, params).capacity_kwh == 4
    small = size(site, params._replace(goal="fixed", fixed_capacity_kwh=3.5))
    assert small.status == "infeasible"
    assert small.reason.startswith("By year 6, 3.5 kWh fade to 1.75 kWh.")
    assert math.isnan(small.npv)


def test_a_survival_target_holds_in_the_last_year(ideal_case):
    """An outage takes 2 kWh, and year 3 starts with half of the new capacity."""
    terms = {"outage_h": 2.0, "survival_target": 1.0, "calendar_fade_per_year": 0.25, "lifetime_years": 3.0}
    row = size(*ideal_case([1, 1], 0.2, goal="economic", **YEARLY, **terms))
    assert (row.capacity_kwh, row.outage_survival, row.backup_worst_h) == (4, 1, 4)


def test_power_and_array_are_chosen_for_the_aging_system(ideal_case):
    """The array must cover 1 kW by day and 12 kWh for the night. Exports earn nothing."""
    prices = {"capex_per_kwh": 50.0, "capex_per_kw": 100.0, "pv_capex_per_kwp": 300.0, "discount_rate": 0.0}
    terms = {
        "lifetime_years": 2.0,
        "pv_fade_per_year": 0.2,
        "calendar_fade_per_year": 0.25,
        "goal": "economic",
    }
    site, params = ideal_case([1, 1], 0.3, pv=[5, 0], sell=0.0, step_h=12.0, **YEARLY, **prices, **terms)
    row = size(replace(site, pv_kwp=5.0), params._replace(optimize_power=True, optimize_pv=True))
    assert (row.capacity_kwh, row.power_kw, row.pv_size_kwp) == pytest.approx((16, 1, 2.5), rel=0.02)
    assert row.system_npv == pytest.approx(2 * 8760 * 0.3 - 800 - 100 - 750, rel=0.002)
