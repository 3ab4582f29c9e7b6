import math
from dataclasses import replace

import numpy as np
import pytest

import sweep
from benchmarks import sites
from grids.search import Search
from grids.tariffs.prices import DemandCharge, Prices
from jobs.dispatch.controllers.curve import ControllerCurve
from jobs.model.finance import capital_cost
from jobs.model.problem import Problem
from jobs.model.site import Site
from jobs.sizing.sizer import Sizer

CONTROLLERS = ["self_consumption", "forecast"]


def fixed(site, params, capacity_kwh, **given):
    return Sizer(Search()).size(site, params._replace(goal="fixed", fixed_capacity_kwh=capacity_kwh, **given))


def days(seed, count, demand=False):
    generator, hour = np.random.default_rng(seed), np.arange(24 * count) % 24
    prices = Prices(
        np.select([(hour >= 16) & (hour < 21), hour < 5], [0.42, 0.12], 0.2), np.full(len(hour), 0.05)
    )
    if demand:
        prices = replace(prices, demand=(DemandCharge(np.arange(len(hour)), 9.0),))
    return Site(sites.home_kw(generator, count), 5 * sites.pv_kw_per_kwp(generator, count), prices, 1.0)


def test_self_consumption_by_hand(ideal_case):
    """It stores 2 of a 3 kWh surplus, at 80%, and spends that at once, though the last hour is dearer."""
    site, params = ideal_case(
        [0, 1, 1], [0.1, 0.1, 0.9], pv=[3, 0, 0], sell=0.05, controller="self_consumption",
        battery_efficiency=0.8, discharge_efficiency=1.0, inverter_kw=2.0,
    )  # fmt: skip
    dispatch = Sizer(Search()).dispatch(site, params, 5.0)
    assert dispatch.stored_kwh == pytest.approx([0, 1.6, 0.6, 0])
    assert fixed(site, params, 5.0).cost == pytest.approx(-0.05 + 0.4 * 0.9)


def test_a_limit_that_is_passed_is_named_with_its_time_and_size(ideal_case):
    site, params = ideal_case(
        [0, 3, 2.5], 0.1, pv=[1, 0, 0], controller="self_consumption", import_limit_kw=1.5
    )
    row = fixed(site, params, 5.0)
    assert row.status == "infeasible"
    assert "step 1 it passes the import limit by 0.5 kW" in row.reason
    assert "2 steps in all by up to 1 kW" in row.reason
    assert "even with" in Sizer(Search()).size(site, params).reason


@pytest.mark.parametrize("controller", [*CONTROLLERS, "timer"])
def test_no_controller_beats_the_optimum_or_breaks_a_limit(random_case, textbook_cost, controller):
    held = 0
    for seed in range(150):
        site, params = random_case(seed, controller=controller, self_discharge_per_day=(0.0, 0.2)[seed % 2])
        capacity_kwh, h, tiny = (0.5, 2.0, 9.0)[seed % 3], site.step_h, 1e-8
        curve = ControllerCurve(Problem.of(site, params))
        run, cost = curve.dispatch(capacity_kwh), curve.at(capacity_kwh).cost
        ac_in, ac_out = (
            run.charge_kw / params.battery_efficiency,
            run.discharge_kw * params.discharge_efficiency,
        )
        net_kw, before, usable = site.load_kw - site.pv_kw, run.stored_kwh[:-1], run.usable_kwh
        assert run.import_kw - run.export_kw == pytest.approx(net_kw + run.curtailed_kw + ac_in - ac_out), (
            seed
        )
        leaked = (1 - (1 - params.self_discharge_per_day) ** (h / 24)) * (
            before - params.min_soc * usable[:-1]
        )
        assert np.diff(run.stored_kwh) == pytest.approx(h * (run.charge_kw - run.discharge_kw) - leaked), seed
        fade = params.aging_coefficient * params.capacity_fade
        assert np.diff(usable) == pytest.approx(-h * fade * run.discharge_kw), seed
        for low, value, high in (
            (params.min_soc * usable, run.stored_kwh, params.max_soc * usable),
            (0, run.charge_kw + run.discharge_kw, usable[:-1] / params.charge_time_h),
            (0, ac_in + ac_out, params.inverter_kw),
            (0, run.curtailed_kw, np.maximum(site.pv_kw, 0) * params.curtailment),
            (0, ac_in, math.inf if params.grid_charging else np.maximum(-net_kw, 0)),
            (0, ac_out, math.inf if params.battery_export else np.maximum(net_kw, 0)),
        ):
            assert ((low - tiny <= value) & (value <= high + tiny)).all(), seed
        if cost < math.inf:
            held += 1
            assert run.import_kw.max() <= params.import_limit_kw + tiny, seed
            assert run.export_kw.max() <= params.export_limit_kw + tiny, seed
            assert cost >= textbook_cost(site, params, capacity_kwh) - 1e-7, seed
    assert held > 60


@pytest.mark.parametrize("controller", CONTROLLERS)
@pytest.mark.parametrize("demand", [False, True])
def test_changing_the_future_never_changes_the_past(case, controller, demand):
    """Load and PV change from one step on, and prices from 24 h after it."""
    params = case([1], 1, controller=controller, charge_time_h=2.0, import_limit_kw=4.0)[1]
    site, other = days(1, 30, demand), days(2, 30)
    first = ControllerCurve(Problem.of(site, params)).dispatch(8.0)
    for now in (1, 7, 8, 24, 25, 200, 413, 600):
        later = np.arange(site.steps) >= now
        dearer = site.prices.buy_per_kwh * np.where(np.arange(site.steps) >= now + 24, 3, 1)
        load_kw, pv_kw = (
            np.where(later, 2 * other.load_kw, site.load_kw),
            np.where(later, other.pv_kw, site.pv_kw),
        )
        changed = Site(load_kw, pv_kw, replace(site.prices, buy_per_kwh=dearer), 1.0)
        second = ControllerCurve(Problem.of(changed, params)).dispatch(8.0)
        assert (first.stored_kwh[: now + 1] == second.stored_kwh[: now + 1]).all(), now
        assert (first.stored_kwh != second.stored_kwh).any()


def test_forecast_keeps_most_of_a_homes_savings(case):
    site, params = (
        days(3, 365),
        case([1], 1, charge_time_h=2.0, battery_efficiency=0.95, aging_coefficient=4e-5)[1],
    )
    best, planned, plain = (
        fixed(site, params, 10.0, controller=c).savings for c in ("optimal", *CONTROLLERS[::-1])
    )
    assert plain < planned < best
    assert planned > 0.85 * best


@pytest.mark.parametrize("controller", [*CONTROLLERS, "timer"])
def test_the_search_finds_the_best_of_all_sizes(case, controller):
    site, search = days(4, 20, demand=True), Search(capacity_step_kwh=0.1)
    params = case([1], 1, controller=controller, charge_time_h=2.0, goal="economic", capex_per_kwh=200.0)[1]
    curve = Sizer(search).curve(site, params)
    totals = [curve.at(n / 10).cost + capital_cost(params, site.steps, n / 10) for n in range(400)]
    assert 0 < np.argmin(totals) < 399
    assert Sizer(search).size(site, params).total_cost == pytest.approx(min(totals))


@pytest.mark.filterwarnings("ignore::grids.errors.InputWarning")
def test_forecast_does_not_export_what_net_metering_will_not_pay_for():
    site = days(5, 120)
    tariff = {"buy": 0.3, "metering": "net_metering", "periods": [{"hours": "16:00-21:00", "buy": 0.5}]}
    battery = {"fixed_capacity_kwh": 12, "charge_time_h": 2, "aging_coefficient": 4e-5}
    rows = sweep.size(
        site.load_kw,
        site.pv_kw / 2,
        tariff=tariff,
        start="2023-01-01",
        controller=["optimal", "forecast"],
        **battery,
    )
    assert 0 < rows["savings"][1] < rows["savings"][0]
