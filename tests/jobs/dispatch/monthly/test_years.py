"""The search as it runs on long horizons: on the kernel, with summed steps and cuts.

A falling tier makes a month's bill the lesser of two plain tariffs. So the optimum is the least over all
choices of a plain tariff for each month, which other solvers find.
"""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest

from grids.tariffs.billing import BilledDemand, Month, NetPeriod, Peak, Tier
from grids.tariffs.prices import DemandCharge, Prices
from jobs.dispatch.curve import TimeLimitError
from jobs.dispatch.kernel.interior import InteriorCurve
from jobs.dispatch.lp.formulation import Formulation
from jobs.dispatch.lp.interior import solve_interior
from jobs.dispatch.monthly import relaxation as relaxation_module
from jobs.dispatch.monthly.curve import MonthlyCurve
from jobs.dispatch.monthly.relaxation import Relaxation
from jobs.dispatch.monthly.summary import MonthlySummary
from jobs.dispatch.no_battery import gross_bill
from jobs.model.operation import operating_cost, violations
from jobs.model.problem import Problem

MONTHS = np.arange(3 * 336).reshape(3, -1)
"""Three of two weeks each, which is just long enough to count as long."""
FALL_PER_KWH, PER_KW, CAPITAL_PER_KWH, MAX_GAP = 0.04, 4.0, 1.5, 1e-4


@pytest.fixture(scope="module")
def office(case):
    def build(tier, seed=0, *, windows=None, netted=False, **params):
        generator, hour = np.random.default_rng(seed), MONTHS.ravel() % 24
        load_kw = (4 + 8 * (abs(hour - 13) < 5)) * generator.lognormal(0, 0.15, hour.size)
        pv_kw = 9 * np.maximum(np.cos((hour - 12) / 3.8), 0) * generator.random(hour.size)
        buy = 0.1 + 0.05 * (hour >= 16) * (not netted)
        site, params = case(
            load_kw * np.repeat([0.9, 1.0, 1.2], 336), buy, pv=pv_kw, sell=buy * netted,
            **{"import_limit_kw": 60.0, "charge_time_h": 2.0} | params,
        )  # fmt: skip
        months = tuple(
            Month(
                steps[0],
                steps[-1] + 1,
                demand=(BilledDemand(((n, 1.0),), ((0.0, PER_KW),)),),
                tiers=(tier,),
                tier_demand=BilledDemand(((n, 1.0),)) if tier.follows_demand else None,
                periods=(NetPeriod(steps, 0.1),) * netted,
            )
            for n, steps in enumerate(MONTHS)
        )
        prices = replace(site.prices, months=months, peaks=tuple(Peak(steps, windows) for steps in MONTHS))
        return Problem.of(replace(site, prices=prices), params)

    return build


def plain_curves(problem, tier):
    """For each choice of the months that end beyond the tier's bound."""
    prices = problem.site.prices
    for beyond in itertools.product([0, 1], repeat=len(MONTHS)):
        plain = Prices(
            prices.buy_per_kwh - FALL_PER_KWH * np.repeat(beyond, MONTHS.shape[1]),
            prices.sell_per_kwh,
            tuple(
                DemandCharge(steps, PER_KW + FALL_PER_KWH * tier.above_kwh_per_kw * is_beyond)
                for steps, is_beyond in zip(MONTHS, beyond, strict=True)
            ),
            fixed_cost=FALL_PER_KWH * tier.above_kwh * sum(beyond),
        )
        yield beyond, InteriorCurve(problem.with_prices(plain), 60)


def total(point):
    return point.cost + CAPITAL_PER_KWH * point.capacity_kwh


@pytest.mark.parametrize("tier", [Tier(-FALL_PER_KWH, 2000), Tier(-FALL_PER_KWH, above_kwh_per_kw=240)])
def test_the_cheapest_size_is_that_of_the_best_plain_tariff(office, monkeypatch, tier):
    monkeypatch.setattr(relaxation_module, "solve_interior", lambda *_: pytest.fail("It left the kernel."))
    monkeypatch.setattr("jobs.dispatch.monthly.search._FEW_CHOICES", 0)
    problem = office(tier)
    curves = plain_curves(problem, tier)
    best, beyond = min((total(curve.cheapest(CAPITAL_PER_KWH, 0.001)), beyond) for beyond, curve in curves)
    assert 0 < sum(beyond) < len(MONTHS), "The bound must matter."

    curve = MonthlyCurve(problem, MAX_GAP, 60)
    point = curve.cheapest(CAPITAL_PER_KWH, 0.001)
    assert total(point) - point.gap - 1e-5 <= best <= total(point) + 1e-5
    assert point.gap <= MAX_GAP * gross_bill(problem.site, problem.connection)

    dispatch, again = (
        each.dispatch(point.capacity_kwh) for each in (curve, MonthlyCurve(problem, MAX_GAP, 60))
    )
    assert point.capacity_kwh > 1
    assert operating_cost(problem, dispatch) == point.cost
    assert not list(violations(problem, dispatch))
    assert np.array_equal(dispatch.stored_kwh, again.stored_kwh)


@pytest.mark.parametrize(
    "given",
    [
        {"windows": np.append(np.arange(0, 300, 2), np.arange(300, 336))},
        {"netted": True, "export_limit_kw": 1.0, "battery_export": False},
        {"self_discharge_per_day": 0.02, "min_soc": 0.1, "initial_soc": 0.6, "final_soc": 0.5},
        {"outage_h": 2.0, "survival_target": 0.3, "initial_soc": 1.0, "final_soc": 1.0},
    ],
    ids=["windows", "netted", "leaking", "backup"],
)
def test_the_kernel_gives_the_optimum_of_the_pyomo_model_and_cuts_that_touch_it(office, given):
    relaxation = Relaxation(Formulation(office(Tier(-FALL_PER_KWH, 2000), **given)))
    summary, priced = MonthlySummary(relaxation), relaxation.at_price(CAPITAL_PER_KWH)
    lp, solutions = priced.within(0.0, 100.0), []
    for side in (True, False):
        chosen = priced.penalised(lp, priced.pairs.gain[: priced.hinges] * side > 0, lp.cost)
        values, duals = priced._kernel.solve(chosen, math.inf)
        activity = chosen.matrix @ values
        assert max((activity - chosen.row_upper).max(), (chosen.row_lower - activity).max()) < 1e-6
        assert chosen.constant + chosen.cost @ values == pytest.approx(
            solve_interior(chosen, math.inf).objective, rel=1e-7
        )
        flows = [
            priced.columns[name] for name in ("charge", "discharge", "imported", "exported", "curtailed")
        ]
        costs = sum(lp.cost[each] * values[each] for each in flows)[MONTHS].sum(axis=1)
        solutions.append((np.append(np.bincount(summary.group, values), costs), summary.cuts(lp, duals)))
    for (summed, _), (origin, cuts) in itertools.product(solutions, repeat=2):
        slack = np.array([side - row @ summed for row, side in cuts]) / summed[-len(MONTHS) :]
        assert slack.min() > -1e-7
        assert summed is not origin or slack.max() < 1e-6


def test_a_search_without_time_says_so(office):
    with pytest.raises(TimeLimitError):
        MonthlyCurve(office(Tier(-FALL_PER_KWH, 2000)), MAX_GAP, 0.0).at(10.0)
