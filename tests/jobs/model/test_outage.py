"""Outages, against a plain loop over every start and against SAM."""

import math
from dataclasses import replace

import numpy as np
import pytest
from PySAM import Battery, BatteryTools

import sweep
from grids.parameters import with_defaults
from grids.search import Search
from jobs.model.battery import Dispatch
from jobs.model.outage import backup_hours, outage_floor, survival
from jobs.sizing.sizer import Sizer


def holding(stored_kwh, usable_kwh):
    """A dispatch of which only the state counts."""
    return Dispatch(*[None] * 5, *np.broadcast_arrays(np.append(stored_kwh, 0.0), usable_kwh), None, None)


def steps_served(site, params, start, stored_kwh, usable_kwh, most):
    floor_kwh, rating_kw = params.min_soc * usable_kwh, params.fixed_power_kw
    cell_limit_kw = usable_kwh / params.charge_time_h if math.isinf(rating_kw) else math.inf
    kept = (1 - params.self_discharge_per_day) ** (site.step_h / 24)
    for count in range(most):
        step = (start + count) % site.steps
        short_kw = params.backup_load_share * site.load_kw[step] + params.standby_kw - site.pv_kw[step]
        stored_kwh = floor_kwh + kept * (stored_kwh - floor_kwh)
        if short_kw < 0:
            stored_kwh += site.step_h * min(
                min(-short_kw, rating_kw) * params.battery_efficiency, cell_limit_kw
            )
            stored_kwh = min(stored_kwh, params.max_soc * usable_kwh)
            continue
        cell_kw = short_kw / params.discharge_efficiency
        stored_kwh -= site.step_h * cell_kw
        if short_kw > rating_kw or cell_kw > cell_limit_kw or stored_kwh < floor_kwh - 1e-9:
            return count
    return most


def random_site(case, seed, **given):
    draw = np.random.default_rng(seed)
    steps = draw.integers(5, 40)
    options = {
        "step_h": draw.choice([1.0, 3.0]),
        "outage_h": draw.choice([3.0, 12.0, 48.0]),
        "backup_load_share": draw.choice([1.0, 0.5]),
        "fixed_power_kw": draw.choice([math.inf, math.inf, 1.2, 5.0]),
        "charge_time_h": draw.choice([1.0, 6.0]),
        "discharge_efficiency": 0.95,
        "min_soc": draw.choice([0.0, 0.1]),
        "max_soc": draw.choice([1.0, 0.9]),
        "standby_kw": draw.choice([0.0, 0.05]),
        "self_discharge_per_day": draw.choice([0.0, 0.1]),
        "capacity_fade": False,
    }
    pv = np.maximum(draw.uniform(-3, 4, steps), 0)
    return case(draw.uniform(0, 1.5, steps), draw.uniform(0.1, 0.4, steps), pv=pv, **options | given)


@pytest.mark.parametrize("seed", range(40))
def test_every_start_lasts_as_long_as_in_a_plain_loop(case, seed):
    site, params = random_site(case, seed)
    stored_kwh = 8 * np.random.default_rng(seed).uniform(params.min_soc, params.max_soc, site.steps)
    most = round(336 / site.step_h)
    hours = [site.step_h * steps_served(site, params, *each, 8.0, most) for each in enumerate(stored_kwh)]
    dispatch = holding(stored_kwh, 8.0)
    assert backup_hours(site, params, dispatch).tolist() == hours
    share = np.mean(np.array(hours) >= params.outage_h)
    assert survival(site, params, dispatch) == (share, np.median(hours), min(hours))


def test_a_faded_battery_takes_in_less(ideal_case):
    """The sun fills it, and the next ten steps take 1 kWh each."""
    site, params = ideal_case(np.tile([0] + [1] * 10, 2), 0.1, pv=np.tile([20] + [0] * 10, 2), outage_h=1.0)
    hours = backup_hours(site, params, holding(np.zeros(22), np.repeat([8.0, 6.0], [11, 12])))
    assert hours[[0, 1, 11]].tolist() == [9, 0, 7]


def test_a_row_has_the_columns_only_with_outage_h(ideal_case):
    """The sun of step 0 stores 2 kWh, and steps 1 and 2 take them. So the starts last 3, 2, 1 and 0 h."""
    given = {"goal": "fixed", "fixed_capacity_kwh": 2.0, "controller": "self_consumption"}
    site, params = ideal_case([1, 1, 1, 1], 0.2, pv=[4, 0, 0, 0], **given)
    assert math.isnan(Sizer(Search()).size(site, params).backup_worst_h)
    for changes, expected in (
        ({}, (0.5, 1.5, 0)),
        ({"fixed_capacity_kwh": 0.0}, (0, 0, 0)),
        ({"controller": "optimal", "initial_soc": 1.0, "final_soc": 1.0}, (1, 3.5, 2)),  # 3, 2, 5 and 4 h
    ):
        row = Sizer(Search()).size(site, params._replace(outage_h=2.0, **changes))
        assert (row.outage_survival, row.backup_median_h, row.backup_worst_h) == expected


@pytest.mark.parametrize("seed", range(40))
def test_the_floors_are_the_least_that_meet_the_target(case, seed):
    site, params = random_site(case, seed, survival_target=[1.0, 0.9, 0.5][seed % 3])
    floor, steps = outage_floor(site, params), round(params.outage_h / site.step_h)

    def survived(kwh, above_min_kwh):
        stored_kwh = np.broadcast_to(above_min_kwh, site.steps) + params.min_soc * kwh
        return np.array(
            [steps_served(site, params, *each, kwh, steps) == steps for each in enumerate(stored_kwh)]
        )

    window, kwh = params.max_soc - params.min_soc, floor.capacity_kwh * (1 + 1e-9)
    if math.isinf(kwh):
        assert survived(1e6, window * 1e6).mean() < params.survival_target
        assert "more power" in floor.need
        return
    stored_kwh = floor.stored_kwh[:-1]
    assert stored_kwh.max() <= window * kwh
    assert survived(kwh, stored_kwh).mean() >= params.survival_target
    assert not survived(kwh, 0.999 * stored_kwh)[stored_kwh > 0].any()
    assert not kwh or survived(0.999 * kwh, 0.999 * window * kwh).mean() < params.survival_target


def test_the_reason_names_the_outage_and_what_is_short(ideal_case):
    terms = {"outage_h": 2.0, "survival_target": 1.0, "goal": "fixed", "initial_soc": 1.0}
    site, params = ideal_case([1, 1, 3, 2], 0.2, fixed_capacity_kwh=4.0, fixed_power_kw=3.0, **terms)
    for changes, words in (
        ({}, "every outage of 2 h takes 5 kWh, for the energy that the one from step 2 needs"),
        ({"fixed_power_kw": 2.5}, "more power than the battery's 2.5 kW: the one from step 2 needs 3 kW"),
        ({"fixed_power_kw": math.inf, "charge_time_h": 2.0}, "6 kWh, for the power at this charge_time_h"),
    ):
        row = Sizer(Search()).size(site, params._replace(**changes))
        assert row.status == "infeasible"
        assert words in row.reason


@pytest.mark.parametrize("seed", range(12))
def test_a_sized_battery_meets_its_target(case, seed):
    given = {"goal": ["economic", "critical"][seed % 2], "capacity_fade": seed % 3 == 0, "max_soc": 1.0}
    given |= {"fixed_power_kw": [5.0, math.inf][seed % 4 == 0], "self_discharge_per_day": 0.0}
    site, params = random_site(
        case, seed, survival_target=0.8, initial_soc=1.0, capex_per_kwh=3000.0, **given
    )
    row = Sizer(Search()).size(site, params)
    assert row.outage_survival >= 0.8


def test_power_and_array_are_chosen_with_a_target(ideal_case):
    """A day's outage takes 24 kWh without PV. With 1 kWp for the day, it takes the 12 kWh of the night."""
    prices = {"capex_per_kwh": 500.0, "capex_per_kw": 100.0, "pv_capex_per_kwp": 1000.0, "goal": "economic"}
    terms = {"outage_h": 24.0, "survival_target": 1.0, "initial_soc": 1.0, "step_h": 12.0}
    site, params = ideal_case([1, 1], 0.001, pv=[5, 0], sell=0.0, **prices, **terms)
    chosen = params._replace(optimize_power=True, optimize_pv=True)
    row = Sizer(Search()).size(replace(site, pv_kwp=5.0), chosen)
    assert (row.capacity_kwh, row.power_kw, row.pv_size_kwp) == pytest.approx((12, 1, 1), rel=0.02)
    assert row.outage_survival == 1


@pytest.mark.filterwarnings("ignore::grids.errors.InputWarning")
def test_a_reserve_or_a_target_starts_the_battery_full():
    axes = {
        "reserve_soc": [0, 0.2],
        "survival_target": [0, 0.5],
        "outage_h": 1,
        "min_soc": 0.1,
        "max_soc": 0.9,
    }
    rows = sweep.size([1, 1], 0, 0.3, fixed_capacity_kwh=30, **axes)
    assert rows["initial_soc"].to_list() == rows["final_soc"].to_list() == [0.1, 0.9, 0.9, 0.9]
    assert set(sweep.size([1, 1], 0, 0.3, fixed_capacity_kwh=30, initial_soc=0.5, **axes)["initial_soc"]) == {
        0.5
    }
    assert with_defaults(reserve_soc=0.2, max_soc=0.9).final_soc == 0.9


def test_an_axis_that_moves_only_the_survival_is_not_said_to_change_nothing(recwarn):
    given = {"fixed_capacity_kwh": 4, "charge_time_h": 1, "initial_soc": 1}
    assert sweep.size([1, 1], 0, 0.3, outage_h=[2, 8], **given)["outage_survival"].to_list() == [1, 0]
    assert [each for each in recwarn if each.message.subject == "outage_h"] == []


def test_survival_is_near_sams(case):
    """From SAM's own states of charge. Its cells are given a flat voltage and no fade, as ours have."""
    draw, hour = np.random.default_rng(0), np.arange(8760) % 24
    load = draw.uniform(0.5, 1.5, 8760) + 0.8 * (hour > 16)
    pv = np.maximum(np.sin((hour - 6) * np.pi / 12), 0) * np.repeat(draw.uniform(0.5, 4, 365), 24)
    sam = Battery.default("CustomGenerationBatteryResidential")
    BatteryTools.battery_model_sizing(sam, 5, 10, 50)
    values = {"analysis_period": 1, "system_use_lifetime_output": 0, "batt_replacement_option": 0}
    values |= {"gen": pv, "load": load, "crit_load": 0.8 * load, "run_resiliency_calcs": 1}
    values |= {"batt_minimum_SOC": 30, "batt_minimum_outage_SOC": 10, "batt_dispatch_choice": 5}
    values |= {
        "batt_calendar_choice": 0,
        "batt_lifetime_matrix": [[d, n, 100] for d in (20, 80) for n in (0, 1e4)],
    }
    volts = sam.value("batt_Vnom_default")
    values |= {
        "batt_voltage_choice": 1,
        "batt_voltage_matrix": [[0, volts + 1e-3], [50, volts], [100, volts - 1e-3]],
    }
    values |= {"batt_resistance": 1e-6}
    for name, value in values.items():
        sam.value(name, value)
    sam.execute()
    kwh, soc = sam.value("batt_computed_bank_capacity"), np.array([50, *sam.Outputs.batt_SOC[:-1]]) / 100
    limits = {"min_soc": 0.1, "max_soc": 0.95, "fixed_power_kw": 5.0, "battery_efficiency": 0.96}
    site, params = case(load, 0.3, pv=pv, outage_h=12.0, backup_load_share=0.8, **limits)
    ours, sams = backup_hours(site, params, holding(soc * kwh, kwh)), np.array(sam.Outputs.resilience_hrs)
    assert np.mean(np.abs(ours - sams) <= 1) > 0.95
    for hours in (2, 4, 8, 12, 24):
        assert np.mean(ours >= hours) == pytest.approx(np.mean(sams >= hours), abs=0.02)
