"""The final state of charge, self-discharge and no import limit, against the textbook model."""

import math
import os

import numpy as np
import pytest

from grids.search import Search
from jobs.dispatch import routing
from jobs.model.bill import bill
from jobs.model.finance import capital_per_kwh
from jobs.sizing.sizer import Sizer
from tests.jobs.tasks import refusal

SEEDS = range(int(os.environ.get("SWEEP_SEEDS", 40)))
AMPLE_KWH = 5000.0


@pytest.fixture(params=["highs", "piqp"])
def sizer(request, monkeypatch):
    piqp = [routing.PIQP._replace(suits=lambda *_: True)] * (request.param == "piqp")
    monkeypatch.setattr(routing, "METHODS", (*piqp, routing.HIGHS))
    return Sizer(Search(capacity_step_kwh=0.05, cost_tolerance=1.234e-3))


@pytest.fixture
def leaky_case(random_case):
    def draw(seed, **given):
        site, params = random_case(seed, **given)
        generator = np.random.default_rng([1, seed])
        return site, params._replace(
            final_soc=float(generator.choice([params.min_soc, params.initial_soc, 0.6, params.max_soc])),
            self_discharge_per_day=float(generator.choice([0.0, 0.05, 0.9])),
            import_limit_kw=float(generator.choice([params.import_limit_kw, math.inf])),
            inverter_kw=min(params.inverter_kw, 5.0),
        )

    return draw


def test_cost_dispatch_and_shape_are_the_textbook_models(sizer, leaky_case, textbook_cost):
    rising = 0
    for seed in SEEDS:
        site, params = leaky_case(seed)
        curve, sizes_kwh = sizer.curve(site, params), (0.7, 3.35, 6.0)
        costs = [textbook_cost(site, params, capacity_kwh) for capacity_kwh in sizes_kwh]
        assert [curve.at(each).cost for each in sizes_kwh] == pytest.approx(costs, abs=1e-6), seed
        rising += (rises := costs[2] > costs[0] + 1e-6)
        assert not (curve.falling and rises), seed
        assert not curve.convex or 2 * costs[1] <= costs[0] + costs[2] + 1e-6, seed
        assert curve.lower_bound(0.7, 6.0) <= min(costs) + 1e-6, seed
        if math.isfinite(costs[1]):
            run, kept = curve.dispatch(3.35), (1 - params.self_discharge_per_day) ** (site.step_h / 24)
            leaked_kwh = (1 - kept) * (run.stored_kwh - params.min_soc * run.usable_kwh)[:-1]
            gained_kwh = site.step_h * (run.charge_kw - run.discharge_kw) - leaked_kwh
            assert np.diff(run.stored_kwh) == pytest.approx(gained_kwh, abs=1e-7), seed
            assert run.stored_kwh[-1] >= params.final_soc * run.usable_kwh[-1] - 1e-7, seed
            assert (run.stored_kwh <= params.max_soc * run.usable_kwh + 1e-7).all(), seed
            assert bill(site, params, run).total == pytest.approx(costs[1], abs=1e-6), seed
    assert rising >= len(SEEDS) // 10


def test_both_goals_hold_where_a_larger_battery_costs_more_to_run(sizer, leaky_case, textbook_cost):
    for seed in SEEDS:
        site, params = leaky_case(seed, goal=("economic", "critical")[seed % 2])
        capital = capital_per_kwh(params, site.steps * site.step_h) * (params.goal == "economic")
        answer, best = sizer.size(site, params), textbook_cost(site, params, 0.0, AMPLE_KWH, capital)
        if math.isinf(best) or answer.status == "infeasible":
            assert answer.status == "infeasible", seed
            assert all(math.isinf(textbook_cost(site, params, kwh)) for kwh in (0.0, 1.0, 8.0)), seed
            continue
        capacity_kwh = answer.capacity_kwh
        assert answer.cost == pytest.approx(textbook_cost(site, params, capacity_kwh), abs=1e-6), seed
        total = answer.cost + capital * capacity_kwh
        for other_kwh in {0.0, max(capacity_kwh - 0.05, 0.0), capacity_kwh + 0.05, capacity_kwh + 2}:
            allowed = 1e-6 if params.goal == "economic" else 1.235e-3
            assert total <= textbook_cost(site, params, other_kwh) + capital * other_kwh + allowed, seed
        assert best - 1e-6 <= total <= best + 0.1, seed


def test_filling_a_larger_battery_costs_more_and_can_be_impossible(sizer, ideal_case):
    site, params = ideal_case(0.0, [0.1, 0.3], sell=0.0, final_soc=1.0, import_limit_kw=2.0)
    curve = sizer.curve(site, params)
    assert [curve.at(kwh).cost for kwh in (1.0, 3.0, 5.0)] == pytest.approx([0.1, 0.5, math.inf])


@pytest.mark.parametrize("method", [routing.PIQP, routing.HIGHS])
def test_the_linear_programmes_refuse_a_controller(method, paper_case):
    assert "forecast" in refusal(method, *paper_case(controller="forecast"))
