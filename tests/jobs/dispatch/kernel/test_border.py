"""The kernel on bills whose months are tied together, against HiGHS and against sums by hand."""

import itertools
import math
import os
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

import sweep
from grids.search import Search
from grids.tariffs.billing import BilledDemand, BillTerm, Month, NetPeriod, Peak
from jobs.dispatch import routing
from jobs.dispatch.curve import TimeLimitError
from jobs.dispatch.kernel.interior import InteriorCurve, Iterate, StagedProgramme
from jobs.model.bill import meter_bill
from jobs.model.problem import Problem
from jobs.sizing.sizer import Sizer
from tests.jobs.bills import random_problem
from tests.jobs.tasks import refusal

SEEDS = int(os.environ.get("SWEEP_SEEDS", 120))


def linear_problems(case, seeds):
    for seed in seeds:
        site, params = random_problem(case, seed)
        if site.prices.features and not refusal(routing.PIQP, site, params):
            yield seed, site, params


def test_the_kernel_agrees_with_highs_on_any_convex_bill(case):
    highs, seen = Sizer(Search(solver="highs")), Counter()
    for seed, site, params in linear_problems(case, range(SEEDS)):
        seen.update(site.prices.features)
        ours, theirs = InteriorCurve(Problem.of(site, params), 60), highs.curve(site, params)
        assert ours.at(2.0).cost == pytest.approx(theirs.at(2.0).cost, abs=1e-7), seed
        if seed % 3 == 0:
            best = ours.cheapest(0.1, 0.5)
            least = min(theirs.at(kwh).cost + 0.1 * kwh for kwh in np.arange(0, best.capacity_kwh + 1.1, 0.5))
            assert best.cost + 0.1 * best.capacity_kwh == pytest.approx(least, abs=1e-6), seed
    kinds = BillTerm.NET_METERING, BillTerm.BANKED_CREDITS, BillTerm.MINIMUM, BillTerm.BILLED_DEMAND
    assert min(seen[kind] for kind in kinds) >= 5


def test_no_flows_cost_more_at_the_meter_prices_than_their_bill(case):
    for seed, site, params in linear_problems(case, range(SEEDS // 3)):
        programme = StagedProgramme(Problem.of(site, params))
        iterate = Iterate(programme, capacity := 2.0 / programme.unit_kwh)
        while iterate.complementarity > 1e-10:
            iterate.advance(capacity)
        on_import, on_export, constant = iterate.meter_prices()
        buy = site.prices.buy_per_kwh + programme.unit_per_kwh * on_import
        sell = site.prices.sell_per_kwh - programme.unit_per_kwh * on_export
        best, drawn_kw = (
            programme.dispatch(2.0, iterate),
            np.random.default_rng(seed).uniform(0, 3, site.steps),
        )
        excess = [
            meter_bill(site, import_kw, export_kw).total
            - site.step_h * (buy @ import_kw - sell @ export_kw)
            - (site.prices.fixed_cost + programme.unit_cost * constant)
            for import_kw, export_kw in ((best.import_kw, best.export_kw), (drawn_kw, 0 * drawn_kw))
        ]
        assert excess[0] == pytest.approx(0, abs=1e-6), seed
        assert excess[1] >= -1e-6, seed


def test_a_ratchet_on_windows(ideal_case):
    """4 kWh lower the mean of 30 and 10 kW from 20 to 18. The next month pays for half of that."""
    site, params = ideal_case([0.0, 0.0, 30.0, 10.0, 1.0, 1.0], 0.0, import_limit_kw=math.inf)
    months = (
        Month(0, 4, demand=(BilledDemand(((0, 1.0),), ((0.0, 2.0),)),)),
        Month(4, 6, demand=(BilledDemand(((1, 1.0), (0, 0.5)), ((0.0, 2.0),)),)),
    )
    peaks = Peak(np.arange(4), np.array([0, 2])), Peak(np.arange(4, 6))
    site = replace(site, prices=replace(site.prices, months=months, peaks=peaks))
    assert InteriorCurve(Problem.of(site, params), 60).at(4.0).cost == pytest.approx(2 * (18 + 9))


def test_a_surplus_rolls_over_to_the_next_month(ideal_case):
    """1 kWh of the off-peak surplus of 3 moves to the peak. That leaves 8 kWh at 0.4, and 6 - 2 at 0.1."""
    buy = np.array([0.1, 0.4, 0.4, 0.1])
    site, params = ideal_case([-3.0, 4.0, 5.0, 6.0], buy)
    months = tuple(
        Month(first, first + 2, periods=(NetPeriod(np.array([off]), 0.1, to), NetPeriod(np.array([on]), 0.4)))
        for first, off, on, to in ((0, 0, 1, 0), (2, 3, 2, None))
    )
    site = replace(site, prices=replace(site.prices, months=months))
    assert InteriorCurve(Problem.of(site, params), 60).at(1.0).cost == pytest.approx(8 * 0.4 + 4 * 0.1)


def test_a_solve_stops_between_two_iterations_when_its_time_is_up(case, monkeypatch):
    _, site, params = next(linear_problems(case, range(SEEDS)))
    seconds = itertools.count()
    monkeypatch.setattr("jobs.dispatch.kernel.interior.solver_time_s", lambda: next(seconds))
    with pytest.raises(TimeLimitError):
        InteriorCurve(Problem.of(site, params), 3).at(2.0)
    assert next(seconds) == 5


@pytest.mark.filterwarnings("ignore::sweep.InputWarning")
@pytest.mark.parametrize(
    "demand",
    [{"window_minutes": 15}, {"window_minutes": 30, "peaks": 3}, {"ratchet": {"share": 0.9, "months": [1]}}],
)
def test_five_minute_steps_with_any_kind_of_peak_are_solved_by_the_kernel(demand):
    """The load is hourly, so nothing is gained by running the battery at finer steps."""
    grid = {"load": "commercial", "pv": "none", "tariff": "t", "start": "2023-01-15", "horizon_h": 720}
    grid |= {"fixed_capacity_kwh": 1, "step_minutes": [5, 60], "capacity_fade": False}
    tariff = {"buy": 0.11, "sell": 0.04, "demand": [{"per_kw_month": 15} | demand]}
    rows = sweep.run({"grid": grid, "tariff": {"t": tariff}}, workers=0).sort("step_minutes")
    assert rows["solver"][0] == "ipm"
    assert rows["savings"][0] == pytest.approx(rows["savings"][1], rel=1e-6)
    assert rows["savings"][0] > 0.5
