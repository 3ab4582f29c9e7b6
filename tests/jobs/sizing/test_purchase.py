"""Fixed prices, rebates, power ratings and the standby draw, and the energy columns."""

import math
import os
from dataclasses import replace

import numpy as np
import pytest

from grids.search import Search
from jobs.model.finance import capital_cost
from jobs.sizing.sizer import Sizer

ONE_YEAR = {"lifetime_years": 1.0, "discount_rate": 0.0}
HORIZONS = 8760 / 2
"""In a year, for a case of two hours."""


def size(problem, **search):
    return Sizer(Search(**search)).size(*problem)


@pytest.fixture
def shifting(ideal_case):
    """Each kWh up to 2 saves 0.2 a horizon. Prices are given for the horizon."""

    def build(prices=None, **params):
        yearly = {
            name: price * HORIZONS for name, price in ({"capex_per_kwh": 0.05} | (prices or {})).items()
        }
        return ideal_case([0, 2], [0.1, 0.3], sell=0, **ONE_YEAR | yearly | {"goal": "economic"} | params)

    return build


@pytest.mark.parametrize(
    ("prices", "params", "capacity_kwh", "total_cost"),
    [
        ({}, {}, 2, 0.3),
        ({"capex_fixed": 0.29}, {}, 2, 0.59),
        ({"capex_fixed": 0.31}, {}, 0, 0.6),
        ({"capex_fixed": 0.31, "rebate": 0.02}, {}, 2, 0.59),
        ({"capex_per_kw": 0.1}, {"fixed_power_kw": 1.5}, 1.5, 0.525),
        ({"capex_per_kw": 0.1}, {"fixed_power_kw": 4.0}, 0, 0.6),
        # The rebate pays for 1.2 kWh, and no further one repays its price.
        ({"capex_per_kwh": 0.5, "rebate": 0.6}, {}, 1.2, 0.36),
        ({"capex_per_kwh": 0.5, "rebate": 5.0}, {}, 2, 0.2),
        # The draw costs 0.1 a kW in each hour, once the battery covers the second.
        ({}, {"standby_kw": 0.5}, 2.5, 0.425),
        ({}, {"standby_kw": 1.3}, 0, 0.6),
        ({}, {"standby_kw": 1.3, "goal": "critical"}, 3.3, 0.625),
        ({}, {"standby_kw": 2.1, "goal": "critical"}, 0, 0.6),
        ({}, {"standby_kw": 0.5, "goal": "fixed", "fixed_capacity_kwh": 0.0}, 0, 0.6),
        ({}, {"calendar_fade_per_year": 0.1, "battery_cost_per_kwh": 1.4 * HORIZONS}, 2, 0.58),
        ({}, {"calendar_fade_per_year": 0.1, "battery_cost_per_kwh": 1.6 * HORIZONS}, 0, 0.6),
    ],
)
def test_sizes_worked_by_hand(prices, params, capacity_kwh, total_cost, shifting):
    answer = size(shifting(prices, **params))
    assert (answer.status, answer.optimality_gap) == ("optimal", 0)
    assert (answer.capacity_kwh, answer.total_cost) == pytest.approx((capacity_kwh, total_cost))
    assert answer.npv == pytest.approx((0.6 - total_cost) * HORIZONS)
    assert answer.cost_without_battery == pytest.approx(0.6)


def test_a_rating_replaces_the_charge_time_and_is_what_is_priced(ideal_case):
    given = {"fixed_capacity_kwh": 13.5, "fixed_power_kw": 5.0, "charge_time_h": 12.0, "capex_per_kw": 300.0}
    answer = size(ideal_case([0, 9], [0.1, 0.3], battery_efficiency=0.9, capex_per_kwh=400.0, **given))
    assert (answer.power_kw, answer.purchase_cost) == (5, 13.5 * 400 + 5 * 300)
    assert answer.savings == pytest.approx(5 * 0.81 * 0.3 - 5 * 0.1)


def test_an_idle_battery_still_draws_its_standby_power(ideal_case):
    answer = size(ideal_case([1, 1], 0.3, fixed_capacity_kwh=5.0, standby_kw=0.05))
    assert (answer.solves, answer.load_kwh, answer.cycles) == (0, 2, 0)
    assert (answer.savings, answer.import_kwh, answer.self_sufficiency) == pytest.approx((-0.03, 2.1, -0.05))


def test_a_standby_draw_that_breaks_the_limit_leaves_buying_nothing(ideal_case):
    problem = {"import_limit_kw": 1.0, "standby_kw": 0.05}
    assert size(ideal_case([1, 1], [0.1, 0.3], **problem))[:3] == ("optimal", None, 0)
    assert size(ideal_case([1, 1], [0.1, 0.3], fixed_capacity_kwh=1.0, **problem)).status == "infeasible"


def test_a_battery_that_the_limit_needs_is_bought_at_any_fixed_price(shifting):
    answer = size(shifting({"capex_fixed": 9.0}, import_limit_kw=1.5))
    assert answer.capacity_kwh == 1.5
    assert answer.npv < 0


def test_energy_and_the_system_worked_by_hand(ideal_case):
    """Of 5 kWh of PV the load takes 1, the battery 2 and the grid 1.5, and 0.5 are curtailed."""
    given = {"fixed_capacity_kwh": 2.0, "export_limit_kw": 1.5, "capex_per_kwh": 100.0, **ONE_YEAR}
    site, params = ideal_case([1, 3], 0.3, pv=[5, 0], sell=0.1, pv_capex_per_kwp=200.0, **given)
    row = size((replace(site, pv_kwp=6.0), params))._asdict()
    expected = {
        "load_kwh": 4,
        "pv_kwh": 5,
        "import_kwh": 1,
        "export_kwh": 1.5,
        "peak_import_kw": 1,
        "self_sufficiency": 0.75,
        "self_consumption": 0.6,
        "cycles": 1,
        "pv_size_kwp": 6,
        "purchase_cost": 1400,
        "cost_without_system": 1.2,
        "total_cost": 0.15 + 1400 / HORIZONS,
        "npv": 0.6 * HORIZONS - 200,
        "system_npv": 1.05 * HORIZONS - 1400,
    }
    assert {name: row[name] for name in expected} == pytest.approx(expected)


@pytest.mark.parametrize("solver", ["highs", "dp"])
def test_of_tied_dispatches_the_one_that_holds_least_is_reported(solver, ideal_case):
    """It could charge from PV in hour 0 or from the grid in hour 1, and discharge in hour 2 or 3."""
    problem = ideal_case([0, 1, 0, 1], [0.1, 0.1, 0.3, 0.3], pv=[1, 0, 0, 0], fixed_capacity_kwh=1.0)
    answer = size(problem, solver=solver)
    assert (answer.import_kwh, answer.export_kwh, answer.peak_import_kw) == (3, 2, 2)


def purchase(seed):
    generator = np.random.default_rng([seed, 1])
    options = {
        "standby_kw": (0.0, 0.02, 0.2),
        "fixed_power_kw": (math.inf, 0.4, 1.5),
        "capex_fixed": (0.0, 100.0, 1000.0),
        "capex_per_kwh": (100.0, 1000.0),
        "rebate": (0.0, 0.0, 700.0),
    }
    return {name: values[generator.integers(len(values))] for name, values in options.items()}


def test_the_economic_size_is_the_best_of_an_independent_model(random_case, textbook_cost):
    sizer, bought = Sizer(Search(capacity_step_kwh=0.5)), 0
    for seed in range(int(os.environ.get("SWEEP_SEEDS", 30))):
        site, params = random_case(seed, goal="economic", **purchase(seed))
        loaded, rated = replace(site, load_kw=site.load_kw + params.standby_kw), params
        if params.fixed_power_kw < math.inf:
            rated = params._replace(
                inverter_kw=min(params.inverter_kw, params.fixed_power_kw), charge_time_h=0.0
            )
        answer = sizer.size(site, params)
        sizes_kwh = {0.0, 0.5, 1.0, 2.0, 7.0}
        if answer.capacity_kwh > 0:
            sizes_kwh |= {answer.capacity_kwh + step_kwh for step_kwh in (-0.5, 0.0, 0.5)}
        totals = {
            kwh: textbook_cost(loaded if kwh else site, rated, kwh)
            + capital_cost(params, site.steps * site.step_h, kwh)
            for kwh in sizes_kwh
        }
        if answer.status == "infeasible":
            assert min(totals.values()) == math.inf, seed
            continue
        bought += answer.capacity_kwh > 0
        assert answer.total_cost == pytest.approx(totals[answer.capacity_kwh], abs=1e-6), seed
        assert answer.total_cost - answer.optimality_gap <= min(totals.values()) + 1e-6, seed
    assert bought > 8


def test_energy_balances_in_every_row_with_an_answer(random_case):
    sizer, screened, solved = Sizer(Search()), 0, 0
    for seed in range(240):
        goal = ({}, {"goal": "economic"}, {"fixed_capacity_kwh": 3.0})[seed % 3]
        leak = {"self_discharge_per_day": 0.3 * (seed % 6 == 5)}
        site, params = random_case(seed, **goal | leak | purchase(seed))
        row = sizer.size(site, params)
        if math.isnan(row.capacity_kwh):
            assert row.status == "infeasible", (seed, row.reason)
            continue
        screened, solved = screened + (not row.solves), solved + bool(row.solves)
        run, h = sizer.dispatch(site, params, row.capacity_kwh), site.step_h
        standby_kwh = params.standby_kw * site.steps * h * (row.capacity_kwh > 0)
        taken_kw = run.charge_kw / params.battery_efficiency - run.discharge_kw * params.discharge_efficiency
        supplied_kwh = row.import_kwh + row.pv_kwh - h * run.curtailed_kw.sum()
        used_kwh = row.load_kwh + standby_kwh + row.export_kwh + h * taken_kw.sum()
        assert supplied_kwh == pytest.approx(used_kwh, abs=1e-6), seed
        assert row.cycles * row.capacity_kwh == pytest.approx(h * run.discharge_kw.sum(), abs=2e-5), seed
        assert row.peak_import_kw <= params.import_limit_kw + 1e-7, seed
        if not params.self_discharge_per_day:
            gained_kwh = h * (run.charge_kw - run.discharge_kw).sum()
            assert run.stored_kwh[-1] - run.stored_kwh[0] == pytest.approx(gained_kwh, abs=1e-7), seed
    assert min(screened, solved) > 15
