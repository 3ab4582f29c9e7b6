"""Capacity, power and array chosen together, against one mixed-integer programme that shares no code."""

import math
import os
from dataclasses import replace

import highspy
import numpy as np
import pytest

import sweep
from benchmarks import sites
from grids.search import Search
from jobs.model.bill import bill
from jobs.model.design import as_chosen
from jobs.sizing.sizer import Sizer

SEEDS = range(int(os.environ.get("SWEEP_SEEDS", 40)))
EXACT = Search(method="exact")


def least_total(site, params):
    """Bill, wear and capital, with a binary for every either-or. Money is not discounted."""
    highs, h, big = highspy.Highs(), site.step_h, 200.0
    for name, value in {"output_flag": False, "mip_rel_gap": 0.0, "mip_feasibility_tolerance": 1e-9}.items():
        highs.setOptionValue(name, value)
    highs.setOptionValue("threads", 1)
    highs.setOptionValue("mip_heuristic_run_feasibility_jump", False)

    def one_of(first, second):
        switch = highs.addBinary()
        highs.addConstrs(first <= big * switch, second <= big * (1 - switch))

    bought, capacity, power, paid = highs.addBinary(), *(highs.addVariable() for _ in range(3))
    kwp = highs.addVariable(0 if params.optimize_pv else site.pv_kwp, site.pv_kwp)
    highs.addConstr(capacity <= big * bought)
    rated = params.optimize_power or params.fixed_power_kw < math.inf
    if not params.optimize_power:
        highs.addConstr(
            power == (params.fixed_power_kw * bought if rated else capacity / params.charge_time_h)
        )
    price = params.capex_fixed * bought + params.capex_per_kwh * capacity + params.capex_per_kw * power
    highs.addConstr(paid >= price - params.rebate)
    cost = (paid + params.pv_capex_per_kwp * kwp) * (site.steps * h / 8760 / params.lifetime_years)
    stored, usable, imports = params.initial_soc * capacity, 1.0 * capacity, []
    for k in range(site.steps):
        pv, load = (
            float(site.pv_kw[k] / site.pv_kwp) * kwp,
            params.standby_kw * bought + float(site.load_kw[k]),
        )
        ac_in, ac_out = (highs.addVariable(0, params.inverter_kw) for _ in range(2))
        drawn, fed = (
            highs.addVariable(0, params.import_limit_kw),
            highs.addVariable(0, params.export_limit_kw),
        )
        curtailed = highs.addVariable(0, big * (params.curtailment and site.pv_kw[k] > 0))
        one_of(ac_in, ac_out), one_of(drawn, fed)
        highs.addConstr(drawn - fed == load - pv + curtailed + ac_in - ac_out)
        if site.pv_kw[k] > 0:
            highs.addConstr(curtailed <= pv)
        if not params.grid_charging:
            one_of(ac_in, ac_in + load - pv)
        if not params.battery_export:
            one_of(ac_out, ac_out + pv - load)
        charge, discharge = ac_in * params.battery_efficiency, ac_out * (1 / params.discharge_efficiency)
        highs.addConstr(
            ac_in + ac_out <= power if rated else params.charge_time_h * (charge + discharge) <= usable
        )
        lost = h * params.aging_coefficient * discharge
        stored, usable = stored + h * (charge - discharge), usable - params.capacity_fade * lost
        highs.addConstrs(params.min_soc * usable <= stored, stored <= params.max_soc * usable)
        cost += float(h * site.prices.buy_per_kwh[k]) * drawn - float(h * site.prices.sell_per_kwh[k]) * fed
        cost += params.battery_cost_per_kwh * lost
        imports.append(drawn)
    highs.addConstr(stored >= params.final_soc * usable)
    for demand in site.prices.demand:
        billed = highs.addVariable()
        highs.addConstrs(imports[k] <= demand.above_kw + billed for k in demand.steps)
        cost += demand.per_kw * billed
    for tier in site.prices.tiers:
        billed = highs.addVariable()
        highs.addConstr(h * sum(imports[k] for k in tier.steps) <= tier.above_kwh + billed)
        cost += tier.extra_per_kwh * billed
    highs.minimize(cost + site.prices.fixed_cost)
    if highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
        return math.inf
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return highs.getObjectiveValue()


@pytest.fixture
def purchase(random_case):
    """Prices are such that each size is often worth buying, and often not."""

    def draw(seed):
        site, params = random_case(seed, goal="economic", discount_rate=0.0, lifetime_years=10.0)
        generator, unit = np.random.default_rng([2, seed]), 87600 / (site.steps * site.step_h)

        def pick(*options):
            return options[generator.integers(len(options))]

        power, pv = pick((True, True), (True, True), (True, False), (False, True))
        return replace(site, pv_kwp=3.0), params._replace(
            optimize_power=power,
            optimize_pv=pv,
            fixed_power_kw=math.inf if power else pick(math.inf, 0.6),
            capex_per_kwh=unit * pick(0.01, 0.05),
            capex_per_kw=unit * pick(0.0, 0.01, 0.03),
            pv_capex_per_kwp=unit * site.steps * site.step_h * pick(0.0, 0.02, 0.05),
            capex_fixed=unit * pick(0.0, 0.0, 0.02, 0.3),
            rebate=unit * pick(0.0, 0.0, 0.04),
            standby_kw=pick(0.0, 0.0, 0.02),
        )

    return draw


@pytest.mark.parametrize("long", [False, True])
def test_the_total_is_the_least_to_within_the_reported_gap(long, purchase, monkeypatch):
    """As a long horizon, it goes to PIQP and does without binary variables."""
    monkeypatch.setattr("jobs.model.site.LONG_STEPS", 0 if long else 1000)
    sizer, exact, inside = Sizer(EXACT), 0, 0
    for seed in SEEDS:
        site, params = purchase(seed)
        answer, best = sizer.size(site, params), least_total(site, params)
        if math.isinf(best):
            assert answer.status == "infeasible", seed
            continue
        assert best - 1e-6 <= answer.total_cost <= best + answer.optimality_gap + 2e-5, seed
        exact += answer.optimality_gap == 0
        inside += 0 < answer.pv_size_kwp < 3 and answer.capacity_kwh > 0
        chosen = as_chosen(site, params, answer.power_kw, answer.pv_size_kwp)
        if answer.capacity_kwh:
            run = sizer.dispatch(*chosen, answer.capacity_kwh)
            assert bill(*chosen, run).total == pytest.approx(answer.cost, abs=1e-7), seed
    assert exact >= len(SEEDS) / 2
    assert inside >= len(SEEDS) / 20


def test_sizes_worked_by_hand(ideal_case):
    """The last hour's 2 kWh cost 0.2 of PV, 0.1 of capacity and 0.04 of power, or 0.6 from the grid."""
    prices = {"capex_per_kwh": 0.05, "capex_per_kw": 0.02, "pv_capex_per_kwp": 0.2}
    site, params = ideal_case(
        [0, 0, 2], 0.3, pv=[5, 5, 0], sell=0.0, goal="economic", optimize_power=True, optimize_pv=True,
        discount_rate=0.0, lifetime_years=1.0, **{name: price * 8760 / 3 for name, price in prices.items()},
    )  # fmt: skip
    site, sizer = replace(site, pv_kwp=5.0), Sizer(Search())

    def chosen(fixed_cost):
        answer = sizer.size(site, params._replace(capex_fixed=fixed_cost * 8760 / 3))
        return (
            answer.capacity_kwh,
            answer.power_kw,
            answer.pv_size_kwp,
            answer.total_cost,
            answer.optimality_gap,
        )

    assert chosen(0.25) == pytest.approx((2, 2, 1, 0.59, 0))
    assert chosen(0.27) == pytest.approx((0, 0, 0, 0.6, 0))


def test_a_row_does_not_depend_on_those_before_it(purchase):
    problems, sizer = [purchase(seed) for seed in range(12)], Sizer(Search())
    there, back = (
        [sizer.size(*each)._replace(solves=0, solve_seconds=0) for each in problems[::way]] for way in (1, -1)
    )
    assert str(there) == str(back[::-1])


@pytest.mark.filterwarnings("ignore::grids.errors.InputWarning")
def test_the_home_of_oemofs_tutorial(case_file):
    """The tutorial buys 2.39 kWh. Its store is cyclic; ours is empty at New Year, as that one is."""
    file = str(case_file("data/oemof.csv"))
    battery = {
        "battery_efficiency": 0.9,
        "discharge_efficiency": 1,
        "charge_time_h": 0.1,
        "aging_coefficient": 0,
    }
    money = {"discount_rate": 0, "lifetime_years": 20, "capex_per_kwh": 750, "pv_capex_per_kwp": 1500}
    grid = {
        "grid": {"goal": "economic", "horizon_h": 8760, "load": "l", "pv": "p", "tariff": "t"}
        | battery
        | money,
        "case": {
            "tutorial": {"pv_kwp": 6.04, "self_discharge_per_day": 1 - 0.99**24},
            "chosen": {"pv_kwp": 10, "optimize_pv": True},
        },
        "load": {"l": {"file": file, "column": 2}},
        "pv": {"p": {"file": file, "column": 3, "unit": "kW", "rated_kwp": 1}},
        "tariff": {"t": {"buy": 0.3, "sell": 0.06}},
        "search": {"solver": "piqp"},
    }
    grid["grid"]["case"] = list(grid["case"])
    rows = {row["case"]: row for row in sweep.run(grid, workers=0).to_dicts()}
    assert rows["tutorial"]["capacity_kwh"] == 2.39
    assert 4 < rows["chosen"]["pv_size_kwp"] < 6
    assert 405 < rows["chosen"]["total_cost"] < 413.6  # A separate programme's total for 4 kWp.


@pytest.mark.filterwarnings("ignore::grids.errors.InputWarning")
def test_under_a_true_up_and_without_limits_no_listed_design_is_better():
    generator = np.random.default_rng(1)
    series = sites.home_kw(generator), sites.pv_kw_per_kwp(generator)
    netted = {"metering": "net_metering", "true_up": {"per_kwh": 0.03}}
    given = {"tariff": {"buy": 0.3, "periods": [{"hours": "16:00-21:00", "buy": 0.5}]} | netted}
    given |= {"start": "2023-01-01", "rated_kwp": 1, "aging_coefficient": 4e-5}
    given |= {"capex_per_kwh": 150, "capex_per_kw": 100, "pv_capex_per_kwp": 2500}
    chosen = sweep.size(*series, goal="economic", pv_kwp=10, optimize_pv=True, optimize_power=True, **given)
    listed = sweep.size(*series, pv_kwp=4, fixed_capacity_kwh=4, fixed_power_kw=1, **given)
    assert chosen["total_cost"][0] <= listed["total_cost"][0]
    assert chosen["reason"][0] is None
