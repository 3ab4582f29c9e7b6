"""Outages, against a plain loop over every start and against SAM."""

import math

import numpy as np
import pytest
from PySAM import Battery, BatteryTools

from grids.search import Search
from jobs.model.battery import Dispatch
from jobs.model.outage import backup_hours, survival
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
