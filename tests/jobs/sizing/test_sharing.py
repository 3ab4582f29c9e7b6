"""Scenarios that share a problem share its solves, and each still gets the row that it gets alone."""

from dataclasses import replace

import numpy as np
import pytest

from grids.parameters import with_defaults
from grids.search import Search
from grids.tariffs.prices import DemandCharge, Prices
from jobs.model.site import Site
from jobs.sizing import sharing
from jobs.sizing.sizer import Sizer
from jobs.worker import NUMBER_FIELDS

SEARCH = Search(capacity_step_kwh=0.5)
METHODS = {
    "dp": {"capacity_fade": False},
    "dp with fade": {},
    "ipm": {"demand": 4.0},
    "piqp": {"demand": 4.0, "solver": "piqp"},
    "highs": {"days": 2},
    "controller": {"controller": "self_consumption", "days": 2},
}


def site_of(generator, days=9, demand=0.0):
    hour = np.arange(24 * days) % 24
    load_kw = generator.lognormal(0, 0.4, len(hour)) * (1 + (hour > 16))
    pv_kw = 4 * np.maximum(np.cos(np.pi * (hour - 12) / 12), 0) * generator.uniform(0, 1, len(hour))
    charges = (DemandCharge(np.arange(len(hour)), demand),) if demand else ()
    return Site(load_kw, pv_kw, Prices(0.15 + 0.2 * (hour > 16), np.full(len(hour), 0.04), charges), 1.0)


def money(generator):
    terms = {"capex_per_kwh": generator.uniform(200, 900), "discount_rate": generator.uniform(0.02, 0.08)}
    extras = [{}, {}, {}, {"rebate": 2000.0}, {"capex_fixed": 900.0}, {"tax_credit": 0.3}]
    goals = [{"goal": "economic"}] * 8 + [
        {"goal": "fixed", "fixed_capacity_kwh": 0.5 * generator.integers(20)}
    ]
    goals += [{"goal": "critical", "savings_share": 0.9}]
    return terms | extras[generator.integers(len(extras))] | goals[generator.integers(len(goals))]


def figures(answer):
    return [value if value == value else None for value in answer._replace(solves=0, solve_seconds=0.0)]


@pytest.mark.parametrize("method", METHODS)
def test_a_row_is_exactly_the_one_that_it_is_alone_in_any_order(method):
    generator, options = np.random.default_rng(len(method)), dict(METHODS[method])
    site = site_of(generator, options.pop("days", 9), options.pop("demand", 0.0))
    search = replace(SEARCH, solver=options.pop("solver", "auto"))
    battery = {"charge_time_h": 2.0, "aging_coefficient": 1e-4, "import_limit_kw": 20.0} | options
    count = 16 if method == "piqp" else 40
    rows = [
        with_defaults(**battery, **money(generator), standby_kw=0.01 * (row % 4 == 0)) for row in range(count)
    ]
    alone = [Sizer(search, kernel_repays=True).size(replace(site), params) for params in rows]
    assert {each.solver for each in alone} - {None} == {method.split()[0]}
    assert len({each.capacity_kwh for each in alone}) > 4
    by_price = sorted(range(count), key=lambda row: rows[row].capex_per_kwh)
    for order in (by_price, generator.permutation(count)):
        sizer = Sizer(search, kernel_repays=True)
        shared = {row: sizer.size(site, rows[row]) for row in order}
        assert [figures(shared[row]) for row in range(count)] == list(map(figures, alone))
        assert sum(each.solves for each in shared.values()) < sum(each.solves for each in alone)


def test_many_prices_cost_about_one_solve_for_each_size():
    site, sizer = site_of(np.random.default_rng(0), demand=4.0), Sizer(SEARCH, kernel_repays=True)
    prices = np.linspace(300, 900, 600)
    answers = [
        sizer.size(site, with_defaults(goal="economic", charge_time_h=2.0, capex_per_kwh=p)) for p in prices
    ]
    sizes_kwh = [each.capacity_kwh for each in answers]
    assert sizes_kwh == sorted(sizes_kwh, reverse=True)
    steps = (sizes_kwh[0] - sizes_kwh[-1]) / SEARCH.capacity_step_kwh
    assert steps > 5
    assert sum(each.solves for each in answers) <= 1.5 * steps + 10


def test_a_price_at_which_sizes_tie_gets_the_smallest():
    """Each of the first 12 kWh saves 0.20 a day, or 730 in ten years without interest."""
    buy = np.repeat([0.1, 0.3], 12)
    site, sizer = (
        Site(np.ones(24), np.zeros(24), Prices(buy, 0 * buy), 1.0),
        Sizer(Search(capacity_step_kwh=6)),
    )
    terms = {"battery_efficiency": 1.0, "aging_coefficient": 0.0, "charge_time_h": 1.0, "discount_rate": 0.0}
    terms |= {"goal": "economic", "lifetime_years": 10.0}
    sizes_kwh = [
        sizer.size(site, with_defaults(**terms, capex_per_kwh=p)).capacity_kwh for p in (700, 729, 800, 730)
    ]
    assert sizes_kwh == [12, 12, 0, 0]


def test_what_is_kept_has_a_bound(monkeypatch):
    monkeypatch.setattr(sharing, "MOST_KEPT", 5)
    site, sizer = site_of(np.random.default_rng(0), days=1), Sizer(SEARCH)

    def solves(capacity_kwh):
        return sizer.size(site, with_defaults(goal="fixed", fixed_capacity_kwh=capacity_kwh)).solves

    assert [bool(solves(kwh)) for kwh in (1.0, 2.0, 1.0)] == [True, True, False]
    for kwh in range(3, 9):
        solves(float(kwh))
    assert solves(1.0)


def test_among_many_problems_a_short_horizon_gets_from_the_kernel_what_highs_gives_it_alone(paper_case):
    generator, many = np.random.default_rng(0), Sizer(Search(), kernel_repays=True, many_problems=True)
    solvers = set()
    for _ in range(40):
        changes = {
            "battery_cost_per_kwh": generator.uniform(20, 250),
            "aging_coefficient": generator.uniform(1e-4, 4e-4),
            "import_limit_kw": generator.uniform(0.8, 2),
            "charge_time_h": generator.choice([2.0, 12.0]),
            "goal": generator.choice(["critical", "economic"]),
        }
        site, params = paper_case(int(generator.integers(1, 5)), **changes)
        ours, alone = many.size(site, params), Sizer(Search()).size(site, params)
        solvers.add((ours.solver, alone.solver))
        assert ours.status == alone.status
        for name in set(NUMBER_FIELDS) - {"solves", "solve_seconds"}:
            # Where fade all but ties two dispatches, their imports and exports differ by a trace.
            share = (
                1e-4 if name in ("import_kwh", "export_kwh", "self_sufficiency", "self_consumption") else 1e-7
            )
            assert getattr(ours, name) == pytest.approx(getattr(alone, name), share, 1e-8, nan_ok=True), name
    assert solvers - {(None, None)} == {("dp", "highs")}
