"""The kernel against the Pyomo model over all that the kernel takes, and against the reference answers."""

import math
import tomllib
from collections import Counter
from pathlib import Path

import polars as pl
import pytest

import sweep
from grids.search import Search
from jobs.dispatch.kernel.curve import KernelCurve
from jobs.model.problem import Problem
from jobs.sizing.sizer import Sizer


def same_cost(cost):
    return pytest.approx(cost, rel=1e-7, abs=1e-8)


def test_costs_feasibility_and_discharge_agree(random_problem):
    sizer, seen = Sizer(Search(solver="highs")), Counter()
    for seed in range(150):
        site, params = random_problem(seed)
        kernel, highs = KernelCurve(Problem.of(site, params)), sizer.curve(site, params)
        pairs = [(kernel.at(size), highs.at(size)) for size in (0.0, 1.2, 7.77)]
        for ours, theirs in [*pairs, (kernel.least(), highs.least())]:
            assert ours.cost == same_cost(theirs.cost), seed
            seen[kernel.convex, math.isfinite(ours.cost)] += 1
            if math.isfinite(ours.cost):
                assert ours.discharged_kwh == pytest.approx(theirs.discharged_kwh, abs=1e-3), seed
    assert len(seen) == 4
    assert min(seen.values()) > 30


@pytest.mark.parametrize(
    ("goal", "column"), [("critical", "cost"), ("economic", "total_cost"), ("fixed", "cost")]
)
def test_sizes_agree(random_problem, goal, column):
    kernel, highs, sized = Sizer(Search(solver="dp")), Sizer(Search(solver="highs")), 0
    for seed in range(1000, 1070):
        site, params = random_problem(seed, steps=(5, 12))
        params = params._replace(goal=goal, fixed_capacity_kwh=3.0 if goal == "fixed" else math.nan)
        ours, theirs = kernel.size(site, params), highs.size(site, params)
        assert ours.status == theirs.status != "failed", seed
        assert ours.capacity_kwh == pytest.approx(theirs.capacity_kwh, abs=0.0100001, nan_ok=True), seed
        if ours.capacity_kwh == theirs.capacity_kwh:
            assert getattr(ours, column) == same_cost(getattr(theirs, column)), seed
            sized += (ours.solver, theirs.solver) == ("dp", "highs")
    assert sized > 30


def test_real_negative_prices_agree(samples):
    """Four days around the lowest German price of 2024, with wear too cheap to keep them convex."""
    prices = {"file": str(samples / "price/entsoe_de_2024_part_year.csv")}
    tables = {
        "grid": {
            "start": "2024-05-10",
            "horizon_h": 96,
            "pv": "sample",
            "tariff": ["spot", "feed-in"],
            "import_limit_kw": 5,
            "charge_time_h": 2,
            "battery_cost_per_kwh": 20,
            "capacity_fade": False,
            "fixed_capacity_kwh": [1, 6],
        },
        "site": {"timezone": "Europe/Berlin"},
        "tariff": {"spot": prices, "feed-in": prices | {"sell": 0.0}},
    }
    ours, theirs = (sweep.run(tables | {"search": {"solver": name}}, workers=0) for name in ("dp", "highs"))
    assert ours["solver"].to_list() == ["dp"] * 4
    assert ours["cost"].to_list() == same_cost(theirs["cost"].to_list())


def test_the_independent_reference_answers_without_fade(monkeypatch):
    monkeypatch.chdir(Path(__file__).parents[3] / "reference")
    tables = tomllib.loads(Path("net_billing.toml").read_text())
    tables["grid"]["capacity_fade"] = False
    rows = sweep.run(tables | {"search": {"solver": "dp", "method": "exact"}}, workers=0)
    expected = pl.read_csv("net_billing.expected.csv").filter(~pl.col("capacity_fade"))
    assert set(rows["solver"]) == {"dp"}
    assert rows["capacity_kwh"].to_list() == pytest.approx(expected["capacity_kwh"].to_list(), abs=1e-5)
    assert (rows["cost"] - 1e-4).to_list() == pytest.approx(expected["least_cost"].to_list(), abs=1e-6)
