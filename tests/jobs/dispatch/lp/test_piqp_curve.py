"""PIQP against the same model in HiGHS, over the whole class of convex scenarios."""

import math
import os
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from grids.search import Search
from jobs.dispatch import routing
from jobs.dispatch.lp import interior
from jobs.model.bill import bill
from jobs.model.site import site_statistics
from jobs.sizing.sizer import Sizer
from tests.jobs.tasks import refusal

SEEDS = int(os.environ.get("SWEEP_SEEDS", 100))


@pytest.fixture
def piqp_first(monkeypatch):
    """`auto` as for a long horizon that the kernel does not take."""
    monkeypatch.setattr(routing, "METHODS", (routing.PIQP._replace(suits=lambda *_: True), routing.HIGHS))


@pytest.fixture
def weeks(random_case):
    """A random scenario's settings on six weeks, which is long enough for `auto` to take PIQP."""

    def draw(seed, **given):
        generator, hour = np.random.default_rng(seed), np.arange(1008) % 24
        site, params = random_case(seed, **{"aging_coefficient": (0, 3e-4, 3e-3)[seed % 3]} | given)
        buy = np.where(hour > 16, 0.4, 0.15) + seed % 2 * generator.uniform(0, 0.05, 1008)
        months = np.arange(1008).reshape(2, -1)
        prices = replace(
            site.prices,
            buy_per_kwh=buy,
            sell_per_kwh=np.minimum(buy, (0, 0.05, 1)[seed // 2 % 3]),
            demand=tuple(
                replace(each, steps=months[n], per_kw=9) for n, each in enumerate(site.prices.demand)
            ),
            tiers=tuple(
                replace(each, steps=months[n], above_kwh=99) for n, each in enumerate(site.prices.tiers)
            ),
        )
        pv_kw = np.maximum(2 * np.sin((hour - 6) * np.pi / 12), 0) * generator.uniform(0, 1, 42).repeat(24)
        return replace(
            site, load_kw=generator.uniform(0.1, 1.2, 1008), pv_kw=pv_kw, prices=prices, step_h=1.0
        ), params

    return draw


def assert_same_answer(site, params, ours, theirs, seed):
    assert ours.status == theirs.status, seed
    if math.isfinite(theirs.cost):
        assert ours.capacity_kwh == pytest.approx(theirs.capacity_kwh, abs=0.01001), seed
        column = "total_cost" if params.goal == "economic" else "cost"
        if params.goal == "economic" or ours.capacity_kwh == theirs.capacity_kwh:
            noise = 1e-7 * site_statistics(site).typical_cost
            assert getattr(ours, column) == pytest.approx(getattr(theirs, column), rel=1e-7, abs=noise), seed
        if ours.capacity_kwh == theirs.capacity_kwh:
            assert ours.capacity_loss_kwh == pytest.approx(theirs.capacity_loss_kwh, rel=1e-2, abs=1e-5), seed


GOALS = ({"goal": "economic"}, {"savings_share": 0.95}, {}, {"fixed_capacity_kwh": 3.0})


@pytest.mark.usefixtures("piqp_first")
def test_small_scenarios_full_of_ties_get_the_answers_of_highs(random_case):
    ours, theirs, solvers = Sizer(Search()), Sizer(Search(solver="highs")), Counter()
    for seed in range(SEEDS):
        site, params = random_case(seed, **GOALS[seed % 4])
        if not refusal(routing.PIQP, site, params):
            answer = ours.size(site, params)
            solvers[answer.solver] += answer.status != "infeasible"
            assert_same_answer(site, params, answer, theirs.size(site, params), seed)
    assert solvers["piqp"] >= max(SEEDS // 5, 8 * solvers["highs"])


def test_long_horizons_get_the_answers_of_highs_in_few_solves(weeks):
    ours, theirs, solves = Sizer(Search()), Sizer(Search(solver="highs")), []
    for seed in range(SEEDS // 8):
        site, params = weeks(seed, import_limit_kw=(1.1, 3.0, 3.0)[seed % 3], **GOALS[seed % 4])
        answer = ours.size(site, params)
        assert_same_answer(site, params, answer, theirs.size(site, params), seed)
        solves += [answer.solves] * (answer.solver == "piqp")
    assert len(solves) >= SEEDS // 16
    assert np.median(solves) <= 3


def test_the_dispatch_keeps_to_the_limits_and_costs_what_the_point_says(weeks):
    limits = {"import_limit_kw": 1.1, "export_limit_kw": 0.5, "curtailment": True, "grid_charging": True}
    site, params = weeks(1, min_soc=0.2, max_soc=0.8, initial_soc=0.5, charge_time_h=2.0, **limits)
    curve = Sizer(Search(solver="piqp")).curve(site, params)
    dispatch = curve.dispatch(4.0)
    assert bill(site, params, dispatch).total == pytest.approx(curve.at(4.0).cost, rel=1e-12)
    assert dispatch.import_kw.max() <= 1.1 + 1e-7
    assert dispatch.export_kw.max() <= 0.5 + 1e-7
    soc = dispatch.stored_kwh / dispatch.usable_kwh
    assert (soc.min(), soc.max(), soc[-1]) == pytest.approx((0.2, 0.8, 0.5), abs=1e-7)
    assert math.isinf(curve.at(0.01).cost)


def test_a_row_does_not_depend_on_those_before_it(weeks):
    problems, sizer = (
        [weeks(seed, import_limit_kw=3.0, savings_share=0.9) for seed in (1, 3)],
        Sizer(Search()),
    )
    there, back = (
        [sizer.size(replace(site), params)._replace(solve_seconds=0) for site, params in problems[::way]]
        for way in (1, -1)
    )
    assert "piqp" in (there[0].solver, there[1].solver)
    assert str(there) == str(back[::-1])


def test_an_answer_without_its_certificate_passes_to_highs(weeks, monkeypatch):
    site, params = weeks(1, import_limit_kw=3.0, curtailment=True, fixed_capacity_kwh=3.0)
    certified = Sizer(Search()).size(site, params)
    monkeypatch.setattr(interior, "_SETTINGS", {"eps_duality_gap_rel": 1e-3, "eps_abs": 1e-6})
    handed_over = Sizer(Search()).size(site, params)
    assert (certified.solver, handed_over.solver) == ("piqp", "highs")
    assert handed_over.cost == pytest.approx(certified.cost, rel=1e-7)
    assert Sizer(Search(solver="piqp")).size(site, params).status == "failed"


def test_short_horizons_keep_highs(paper_case):
    assert Sizer(Search()).size(*paper_case(days=7)).solver == "highs"


@pytest.mark.parametrize("buy", [[0.1, 0.5], [-1.0, 0.5, -1.0]])
def test_trade_that_nothing_limits_fails_with_the_cure(case, buy):
    answer = Sizer(Search(solver="highs")).size(*case(0.0, buy, import_limit_kw=math.inf))
    assert answer.status == "failed"
    assert "import_limit_kw" in answer.reason
