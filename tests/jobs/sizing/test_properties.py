"""Seeded random scenarios over the whole model. SWEEP_SEEDS=2000 runs many more of them."""

import math
import os

import numpy as np
import pytest

from benchmarks.plain import plain_cost
from grids.search import Search
from jobs.dispatch.no_battery import dispatch_without_battery
from jobs.model.bill import bill
from jobs.model.finance import capital_per_kwh
from jobs.sizing.sizer import Sizer

SEEDS = range(int(os.environ.get("SWEEP_SEEDS", 120)))
AMPLE_KWH = 5000.0
SEARCH = Search(capacity_step_kwh=0.05, cost_tolerance=1.234e-3, solver="highs")


@pytest.fixture(scope="module")
def sizer():
    return Sizer(SEARCH)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_cost_curve_is_the_textbook_models(seed, sizer, random_case, textbook_cost):
    site, params = random_case(seed)
    curve = sizer.curve(site, params)
    for capacity_kwh in (0.7, 6.0):
        assert curve.at(capacity_kwh).cost == pytest.approx(
            textbook_cost(site, params, capacity_kwh), abs=1e-6
        )
    assert curve.least().cost == pytest.approx(textbook_cost(site, params, 0.0, AMPLE_KWH), abs=1e-6)


@pytest.mark.parametrize("seed", SEEDS[: len(SEEDS) // 4])
def test_the_linear_programme_equals_the_papers_milp(seed, sizer, random_case):
    site, params = random_case(seed, paper=True)
    curve = sizer.curve(site, params)
    assert curve.convex
    for capacity_kwh in (0.5, 9.0):
        assert curve.at(capacity_kwh).cost == pytest.approx(plain_cost(site, params, capacity_kwh), abs=1e-6)


@pytest.mark.parametrize("seed", SEEDS)
def test_cost_never_rises_with_capacity_and_stays_above_its_tangents(seed, sizer, random_case):
    curve = sizer.curve(*random_case(seed))
    points = [curve.at(capacity_kwh) for capacity_kwh in (0.0, 0.3, 1.0, 2.5, 8.0, 40.0)]
    costs = np.array([point.cost for point in points] + [curve.least().cost])
    assert (costs[1:] <= costs[:-1] + 1e-8).all()
    for point in points:
        if curve.convex and math.isfinite(point.cost):
            assert point.tangent_slack < 1e-6
            for other in points:
                rise = point.slope_per_kwh * (other.capacity_kwh - point.capacity_kwh)
                assert other.objective >= point.objective + rise - point.tangent_slack - 1e-8


@pytest.mark.parametrize("seed", SEEDS)
def test_the_dispatch_obeys_every_constraint_and_costs_what_the_curve_says(seed, sizer, random_case):
    site, params = random_case(seed)
    curve, capacity_kwh, h, slack = sizer.curve(site, params), (1.0, 4.0, 30.0)[seed % 3], site.step_h, 1e-7
    if math.isinf((point := curve.at(capacity_kwh)).cost):
        assert (
            sizer.size(site, params._replace(goal="fixed", fixed_capacity_kwh=capacity_kwh)).status
            == "infeasible"
        )
        return
    run, net_kw = curve.dispatch(capacity_kwh), site.load_kw - site.pv_kw
    ac_in, ac_out = run.charge_kw / params.battery_efficiency, run.discharge_kw * params.discharge_efficiency

    def within(low, values, high):
        return bool(np.all((low - slack <= values) & (values <= high + slack)))

    assert not (run.charge_kw * run.discharge_kw).any()
    assert not (run.import_kw * run.export_kw).any()
    assert run.import_kw - run.export_kw == pytest.approx(
        net_kw + run.curtailed_kw + ac_in - ac_out, abs=slack
    )
    assert within(0, run.import_kw, params.import_limit_kw)
    assert within(0, run.export_kw, params.export_limit_kw)
    assert within(0, run.curtailed_kw, np.maximum(site.pv_kw, 0) * params.curtailment)
    assert within(0, ac_in + ac_out, params.inverter_kw)
    assert within(0, ac_in, math.inf if params.grid_charging else np.maximum(-net_kw, 0))
    assert within(0, ac_out, math.inf if params.battery_export else np.maximum(net_kw, 0))
    assert within(0, params.charge_time_h * (run.charge_kw + run.discharge_kw), run.usable_kwh[:-1])
    assert within(params.min_soc * run.usable_kwh, run.stored_kwh, params.max_soc * run.usable_kwh)
    assert np.diff(run.stored_kwh) == pytest.approx(h * (run.charge_kw - run.discharge_kw), abs=slack)
    assert -np.diff(run.usable_kwh) == pytest.approx(
        h * params.aging_coefficient * params.capacity_fade * run.discharge_kw, abs=slack
    )
    assert (run.stored_kwh[0], run.usable_kwh[0]) == pytest.approx(
        (params.initial_soc * capacity_kwh, capacity_kwh)
    )
    assert run.stored_kwh[-1] >= params.initial_soc * run.usable_kwh[-1] - slack
    assert bill(site, params, run).total == pytest.approx(point.cost, abs=slack)
    assert h * run.discharge_kw.sum() == pytest.approx(point.discharged_kwh, abs=1e-6)


@pytest.mark.parametrize("paper", [True, False])
@pytest.mark.parametrize("seed", SEEDS)
def test_no_screen_or_shortcut_changes_the_critical_capacity(seed, paper, sizer, random_case):
    site, params = random_case(seed, paper=paper, savings_share=(1.0, 1.0, 0.83)[seed % 3])
    answer, curve = sizer.size(site, params), sizer.curve(site, params)
    least_cost = curve.least().cost
    assert (answer.status == "infeasible") == math.isinf(least_cost)
    if answer.status == "infeasible":
        return
    allowed = max(
        SEARCH.cost_tolerance, (1 - params.savings_share) * (answer.cost_without_battery - least_cost)
    )
    point = curve.at(answer.capacity_kwh)
    assert answer.cost == pytest.approx(point.cost, abs=1e-8)
    assert answer.capacity_loss_kwh == pytest.approx(
        params.aging_coefficient * point.discharged_kwh, abs=1e-6
    )
    assert point.cost - least_cost < allowed + 1e-7
    if answer.capacity_kwh:
        smaller_kwh = max(answer.capacity_kwh - SEARCH.capacity_step_kwh, 0.0)
        assert curve.at(smaller_kwh).cost - least_cost > allowed - 1e-7


@pytest.mark.parametrize("seed", SEEDS)
def test_the_economic_size_beats_the_rest_of_the_lattice(seed, sizer, random_case, textbook_cost):
    site, params = random_case(seed, goal="economic")
    capital, step_kwh = capital_per_kwh(params, site.steps * site.step_h), SEARCH.capacity_step_kwh
    answer, best = sizer.size(site, params), textbook_cost(site, params, 0.0, AMPLE_KWH, capital)
    assert (answer.status == "infeasible") == math.isinf(best)
    if answer.status == "infeasible":
        return
    assert best - 1e-6 <= answer.total_cost <= best + capital * step_kwh + 1e-6
    assert Sizer(Search(method="exact")).size(site, params).total_cost == pytest.approx(best, abs=2e-6)
    curve = sizer.curve(site, params)
    for other_kwh in answer.capacity_kwh + step_kwh * np.array([-7, -1, 1, 7]):
        if other_kwh >= 0:
            assert curve.at(other_kwh).cost + capital * other_kwh >= answer.total_cost - 1e-7


@pytest.mark.parametrize("seed", SEEDS)
def test_the_cost_without_battery_is_that_of_no_capacity_and_no_import_limit(
    seed, sizer, random_case, textbook_cost
):
    site, params = random_case(seed, fixed_capacity_kwh=0.0)
    cost = sizer.size(site, params).cost_without_battery
    assert bill(site, params, dispatch_without_battery(site, params)).total == pytest.approx(cost, abs=1e-12)
    if math.isfinite(expected := textbook_cost(site, params._replace(import_limit_kw=100.0), 0.0)):
        assert cost == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_break_even_cost_is_sharp(seed, sizer, random_case):
    site, params = random_case(seed, paper=seed % 2 == 0, aging_coefficient=0.02, import_limit_kw=3.0)
    answer = sizer.size(site, params._replace(goal="fixed", fixed_capacity_kwh=0.0))
    if answer.status == "infeasible" or math.isnan(break_even := answer.k_break_even_per_kwh):
        return

    def best_savings(cost_per_kwh):
        curve = sizer.curve(site, params._replace(battery_cost_per_kwh=cost_per_kwh))
        return answer.cost_without_battery - curve.least().cost

    assert best_savings(break_even) == pytest.approx(0.0, abs=1e-9)
    assert break_even < 1e-9 or best_savings(0.999 * break_even) > 1e-10


@pytest.mark.parametrize("method", ["bisection", "exact"])
def test_answers_do_not_depend_on_what_was_solved_before(method, random_case):
    problems = [
        (site, params._replace(battery_cost_per_kwh=cost_per_kwh, goal=goal))
        for site, params in (random_case(seed, paper=seed % 3 == 0) for seed in SEEDS[: len(SEEDS) // 2])
        for goal in ("critical", "economic")
        for cost_per_kwh in (0.0, 150.0)
    ]

    def rows(order):
        sizer = Sizer(Search(method=method))
        return {int(index): repr(sizer.size(*problems[index])[:-2]) for index in order}

    assert rows(range(len(problems))) == rows(np.random.default_rng(0).permutation(len(problems)))
