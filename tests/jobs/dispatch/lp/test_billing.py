"""The monthly rows against the exact bill, which shares no code with them."""

import math
import os
from collections import Counter
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest

from grids.search import Search
from grids.tariffs.billing import BilledDemand, Month, Peak
from jobs.dispatch import routing
from jobs.dispatch.curve import UncertifiedError
from jobs.dispatch.no_battery import dispatch_without_battery
from jobs.model.bill import bill
from jobs.sizing.sizer import Sizer
from tests.jobs.bills import random_problem
from tests.jobs.tasks import refusal

SEEDS = int(os.environ.get("SWEEP_SEEDS", 150))


def test_the_rows_price_every_dispatch_as_the_bill_does(case):
    """At any flows they charge no more than the bill, and at their own optimum no less."""
    sizer, seen = Sizer(Search(solver="highs")), Counter()
    for seed in range(SEEDS):
        site, params = random_problem(case, seed)
        if refusal(routing.HIGHS, site, params):
            seen["refused"] += 1
            continue
        seen.update(site.prices.features)
        curve = sizer.curve(site, params)
        dispatch = curve.dispatch(2.0)
        assert curve.at(2.0).cost == pytest.approx(bill(site, params, dispatch).total, abs=1e-7), seed
        idle = bill(site, params, dispatch_without_battery(site, params)).total
        assert curve.at(0.0).cost == pytest.approx(idle, abs=1e-7), seed
    kinds = ("net metering", "banked export credits", "a minimum charge", "billed demand", "sell tiers")
    assert min(seen[kind] for kind in (*kinds, "energy tiers", "refused")) >= 5


def test_piqp_agrees_with_highs_on_monthly_terms(case):
    piqp, highs, compared = Sizer(Search(solver="piqp")), Sizer(Search(solver="highs")), 0
    for seed in range(SEEDS // 3):
        site, params = random_problem(case, seed)
        if not refusal(routing.HIGHS, site, params) and (curve := highs.curve(site, params)).convex:
            with suppress(UncertifiedError):
                cost = piqp.curve(site, params).at(2.0).cost
                assert cost == pytest.approx(curve.at(2.0).cost, abs=1e-7), seed
                compared += 1
    assert compared >= SEEDS // 10


def test_a_ratchet_makes_one_peak_worth_shaving_for_two_months(ideal_case):
    """5 kWh take the peak from 20 to 15 kW. The second month pays 80% of that, not its own 10 kW."""
    site, params = ideal_case([10.0, 20.0, 10.0, 10.0], 0.0, import_limit_kw=math.inf)
    months = (
        Month(0, 2, demand=(BilledDemand(((0, 1.0),), ((0.0, 2.0),)),)),
        Month(2, 4, demand=(BilledDemand(((1, 1.0), (0, 0.8)), ((0.0, 2.0),)),)),
    )
    prices = replace(site.prices, months=months, peaks=(Peak(np.arange(2)), Peak(np.arange(2, 4))))
    curve = Sizer(Search(solver="highs")).curve(replace(site, prices=prices), params)
    assert [curve.at(kwh).cost for kwh in (0.0, 5.0)] == pytest.approx([2 * (20 + 16), 2 * (15 + 12)])
