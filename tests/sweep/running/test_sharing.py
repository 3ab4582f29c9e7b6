"""A grid's rows are the same in any order, with any workers, and after a resume."""

import pytest

import sweep
from sweep.running import survey

pytestmark = pytest.mark.filterwarnings("ignore::grids.errors.InputWarning")

MONEY = {"capex_per_kwh": [100, 250, 400, 550], "discount_rate": [0.02, 0.05, 0.08]}
SITES = {"load_scale": [1, 2], "pv_scale": [1, 2]}
FIXED = {"start": "2010-06-01", "horizon_h": 720, "goal": "economic", "charge_time_h": 2, "tariff": "t"}
TABLES = {
    "tariff": {"t": {"buy": 0.3, "sell": 0.05, "demand": [{"per_kw_month": 8}]}},
    "search": {"capacity_step_kwh": 0.5},
}


def answers(rows):
    return rows.drop("scenario_index", "solves", "solve_seconds").sort("scenario_id")


@pytest.fixture(scope="module")
def plain():
    return sweep.run({"grid": SITES | MONEY | FIXED} | TABLES, workers=0)


def test_with_the_money_slowest_in_many_blocks_and_after_a_resume(plain, tmp_path, monkeypatch):
    monkeypatch.setattr(survey, "BLOCK_ROWS", 8)
    assert plain["capacity_kwh"].n_unique() > 4
    grid = MONEY | SITES | FIXED
    rows = sweep.run({"grid": grid} | TABLES, workers=0)
    assert answers(rows).equals(answers(plain))
    assert rows["solves"].sum() <= 1.3 * plain["solves"].sum()
    sweep.run({"grid": grid | {"capex_per_kwh": [550, 250], "pv_scale": 2}} | TABLES, out=tmp_path, workers=0)
    assert answers(sweep.run({"grid": grid} | TABLES, out=tmp_path, workers=0)).equals(answers(plain))


def test_on_two_ray_workers(plain):
    assert answers(sweep.run({"grid": MONEY | SITES | FIXED} | TABLES, workers=2)).equals(answers(plain))


@pytest.mark.parametrize("design", ["sobol", "morris", "lhs"])
def test_a_sample_design_solves_each_distinct_dispatch_once(design):
    factors = {name: {"min": 0.1, "max": 0.9} for name in ("load_scale", "discount_rate", "tax_rate")}
    tables = {
        "grid": {"capex_per_kwh": [200, 400], "start": "2010-06-01", "fixed_capacity_kwh": 3},
        "sample": {"design": design, "n": 8, "factors": factors},
    }
    rows = sweep.run(tables, workers=0).unique("scenario_id")
    assert (rows["solves"] > 0).sum() == rows["load_scale"].n_unique() == sweep.plan(tables).problems
    assert rows["load_scale"].n_unique() < rows.height
