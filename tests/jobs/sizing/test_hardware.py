"""One-way ratings, a shared inverter, loss curves and floors for outages, in every method.

The reference is a MILP written from the manual, with binary variables in every step and no shared code.
"""

import math
import os
from collections import Counter
from dataclasses import replace
from itertools import pairwise

import highspy
import numpy as np
import pytest

from grids.converters import BUILT_IN, LossCurve
from grids.search import Search
from jobs.dispatch.no_battery import gross_bill
from jobs.dispatch.routing import KERNEL
from jobs.model.outage import outage_floor
from jobs.sizing.sizer import Sizer
from tests.jobs.tasks import refusal

SEEDS = int(os.environ.get("SWEEP_SEEDS", "60"))
CURVE = LossCurve((0.1, 0.5, 1.0), (0.6, 0.95, 0.9), (0.7, 0.94, 0.9))
BIG_KW = 60.0


def textbook(site, params, capacity_kwh):
    highs, h, prices = highspy.Highs(), site.step_h, site.prices
    options = {"output_flag": False, "threads": 1, "mip_rel_gap": 0.0, "mip_abs_gap": 1e-10}
    options |= {"mip_feasibility_tolerance": 1e-9, "mip_heuristic_run_feasibility_jump": False}
    for name, value in options.items():
        highs.setOptionValue(name, value)

    def one_way(most_in_kw, most_out_kw):
        into, out, switch = (
            highs.addVariable(0, most_in_kw),
            highs.addVariable(0, most_out_kw),
            highs.addBinary(),
        )
        highs.addConstrs(into <= BIG_KW * switch, out <= BIG_KW * (1 - switch))
        return into, out

    def at_cells(power, efficiencies, exponent):
        if params.converter == "none":
            return power * efficiencies**exponent
        powers = [0.0, *(params.fixed_power_kw * share for share in params.converter.share)]
        cells = [0.0, *(kw * each**exponent for kw, each in zip(powers[1:], efficiencies, strict=True))]
        filled = [highs.addVariable(0, 1) for _ in powers[1:]]
        for earlier, later in pairwise(filled):
            full = highs.addBinary()
            highs.addConstrs(later <= full, full <= earlier)
        highs.addConstr(power == sum(float(kw) * x for kw, x in zip(np.diff(powers), filled, strict=True)))
        return sum(float(kw) * x for kw, x in zip(np.diff(cells), filled, strict=True))

    curve, eta, shared = params.converter, site.inverter_efficiency, params.coupling == "dc"
    into, out_of = (
        (params.battery_efficiency, params.discharge_efficiency)
        if curve == "none"
        else (curve.charge, curve.discharge)
    )
    rating_kw, floor = min(params.inverter_kw, params.fixed_power_kw), outage_floor(site, params)
    lowest_soc = max(params.min_soc, params.reserve_soc)
    capacity = highs.addVariable(capacity_kwh, capacity_kwh)
    stored, usable, imports, cost = params.initial_soc * capacity, 1.0 * capacity, [], 0.0 * capacity
    if floor:
        highs.addConstrs(
            capacity >= min(floor.capacity_kwh, 1e9), stored - params.min_soc * usable >= floor.stored_kwh[0]
        )
    for k in range(site.steps):
        load, pv = float(site.load_kw[k] - min(site.pv_kw[k], 0)), float(max(site.pv_kw[k], 0))
        taken, given = one_way(
            min(rating_kw, params.charge_limit_kw), min(rating_kw, params.discharge_limit_kw)
        )
        bought, sold = one_way(params.import_limit_kw, params.export_limit_kw)
        deficit_kw, surplus_kw = max(load - pv, 0), max(pv - load, 0)
        if shared:
            dc_kw = float(max(site.unclipped_kw[k], 0)) / eta
            drawn, delivered = one_way(site.inverter_kw, site.inverter_kw)
            highs.addConstr(
                delivered * (1 / eta) - eta * drawn == dc_kw - highs.addVariable(0, dc_kw) - taken + given
            )
            highs.addConstr(bought - sold == load + drawn - delivered)
            deficit_kw, surplus_kw = (
                deficit_kw / eta,
                max(dc_kw - min(load, site.inverter_kw) * (1 / eta if load > 0 else eta), 0),
            )
        else:
            highs.addConstr(
                bought - sold == load - pv + highs.addVariable(0, pv * params.curtailment) + taken - given
            )
        highs.addConstrs(
            taken <= (BIG_KW if params.grid_charging else surplus_kw),
            given <= (BIG_KW if params.battery_export else deficit_kw),
        )
        charge, discharge = at_cells(taken, into, 1), at_cells(given, out_of, -1)
        if params.fixed_power_kw == math.inf:
            highs.addConstr(params.charge_time_h * (charge + discharge) <= usable)
        lost = h * params.aging_coefficient * discharge
        leaked = (1 - (1 - params.self_discharge_per_day) ** (h / 24)) * (stored - lowest_soc * usable)
        stored, usable = stored - leaked + h * (charge - discharge), usable - params.capacity_fade * lost
        highs.addConstrs(lowest_soc * usable <= stored, stored <= params.max_soc * usable)
        if floor:
            highs.addConstr(stored - params.min_soc * usable >= floor.stored_kwh[k + 1])
        cost += h * (float(prices.buy_per_kwh[k]) * bought - float(prices.sell_per_kwh[k]) * sold)
        cost += params.battery_cost_per_kwh * lost
        imports.append(bought)
    highs.addConstr(stored >= params.final_soc * usable)
    for charge in prices.demand:
        billed = highs.addVariable()
        highs.addConstrs(imports[k] <= charge.above_kw + billed for k in charge.steps)
        cost += charge.per_kw * billed
    highs.minimize(cost)
    if highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
        return math.inf
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return highs.getObjectiveValue() + prices.fixed_cost


@pytest.fixture(scope="module")
def hardware(random_case):
    """A random scenario with this kind of hardware, and at times with the others too."""

    def draw(kind, seed, **given):
        site, params = random_case(seed, tiers=(), **given)
        generator = np.random.default_rng([seed, 7])

        def pick(*options):
            return options[generator.integers(len(options))]

        def has(name):
            return generator.random() < 0.15 or kind == name

        site = replace(site, inverter_kw=pick(0.7, 1.2, 5.0), inverter_efficiency=pick(0.9, 0.96, 1.0))
        changes = {
            "charge_limit_kw": pick(math.inf, 0.4, 3.0),
            "discharge_limit_kw": pick(math.inf, 0.6, 3.0),
        }
        changes["self_discharge_per_day"] = pick(0.0, 0.0, 0.0, 0.3)
        if has("dc"):
            changes |= {"coupling": "dc", "curtailment": True}
        if has("curve"):
            changes |= {"converter": CURVE, "fixed_power_kw": pick(1.0, 2.5)}
        if has("backup") and params.controller == "optimal":
            changes |= {
                "outage_h": pick(1, 2) * site.step_h,
                "survival_target": pick(1.0, 0.6),
                "backup_load_share": 0.5,
            }
            changes |= {
                "reserve_soc": pick(0.0, 0.3),
                "initial_soc": params.max_soc,
                "final_soc": pick(params.max_soc, params.max_soc, 0.5),
            }
        return site.with_pv(site.pv_kw), params._replace(**changes)

    return draw


@pytest.mark.parametrize("kind", ["dc", "curve", "backup"])
def test_every_method_finds_the_textbook_cost(hardware, kind):
    highs, kernel, seen = Sizer(Search(solver="highs")), Sizer(Search(solver="dp", max_gap=0.02)), Counter()
    for seed in range(SEEDS):
        size_kwh = (0.8, 2.5, 7.0)[seed % 3]
        site, params = hardware(kind, seed, fixed_capacity_kwh=size_kwh)
        expected, exact = textbook(site, params, size_kwh), highs.size(site, params)
        if math.isinf(expected):
            assert exact.status == kernel.size(site, params).status == "infeasible", seed
            continue
        assert exact.cost == pytest.approx(expected, abs=1e-6), seed
        ours = kernel.size(site, params)
        seen[ours.solver, ours.status] += 1
        if ours.status == "failed":  # Only a gap that it cannot close may make it hand over.
            assert "max_gap" in ours.reason or "shared inverter" in ours.reason, (seed, ours.reason)
        else:
            assert ours.cost - ours.optimality_gap - 1e-6 <= expected <= ours.cost + 1e-6, seed
    assert sum(count for (_, status), count in seen.items() if status == "failed") <= seen.total() / 10
    assert {solver for solver, _ in seen} >= {"dp", "dp+ipm"} | ({"ipm"} if kind != "curve" else set())


@pytest.mark.parametrize("goal", ["economic", "critical"])
@pytest.mark.parametrize("kind", ["dc", "curve", "backup"])
def test_the_kernel_finds_the_sizes_that_highs_does(hardware, kind, goal):
    search = Search(solver="dp", max_gap=0.01, capacity_step_kwh=0.1)
    ours, theirs, compared = Sizer(search), Sizer(replace(search, solver="highs")), 0
    for seed in range(1000, 1000 + SEEDS // 2):
        site, params = hardware(kind, seed, goal=goal, capex_per_kwh=300.0, savings_share=0.9)
        if refusal(KERNEL, site, params) or (one := ours.size(site, params)).status == "failed":
            continue
        other, compared = theirs.size(site, params), compared + 1
        assert one.status == other.status, seed
        if one.status == "infeasible":
            continue
        if goal == "economic":
            assert one.total_cost - one.optimality_gap - 1e-6 <= other.total_cost <= one.total_cost + 1e-6, (
                seed
            )
        elif one.solver != "dp+ipm":
            assert one.capacity_kwh == pytest.approx(other.capacity_kwh, abs=0.11), seed
        else:
            assert (
                one.cost
                <= theirs.curve(site, params).at(one.capacity_kwh).cost
                + 0.01 * gross_bill(site, params)
                + 1e-6
            )
        if params.survival_target:
            assert min(one.outage_survival, other.outage_survival) >= params.survival_target, seed
    assert compared >= SEEDS // 5


@pytest.mark.parametrize("controller", ["self_consumption", "forecast"])
@pytest.mark.parametrize("kind", ["dc", "curve"])
def test_a_controller_passes_the_checks_and_never_beats_the_optimum(hardware, kind, controller):
    sizer, held = Sizer(Search()), 0
    for seed in range(SEEDS):
        site, params = hardware(kind, seed, controller=controller, fixed_capacity_kwh=2.5)
        answer = sizer.size(site, params)
        assert answer.status != "failed", (seed, answer.reason)
        if answer.status == "optimal":
            held += 1
            assert answer.cost >= sizer.size(site, params._replace(controller="optimal")).cost - 1e-6, seed
    assert held > SEEDS / 3


@pytest.mark.parametrize("controller", ["optimal", "self_consumption"])
@pytest.mark.parametrize(("coupling", "cost", "clipped_kwh"), [("ac", 0.9, 3), ("dc", 0.3, 0)])
def test_a_battery_on_the_bus_catches_what_would_be_clipped(
    ideal_case, controller, coupling, cost, clipped_kwh
):
    """The inverter's 2 kW serve the first hour's load. Of the other 3 kWh it can pass only 2 in the
    second.
    """
    given = {
        "coupling": coupling,
        "controller": controller,
        "grid_charging": False,
        "fixed_capacity_kwh": 9.0,
    }
    site, params = ideal_case([2, 3], 0.3, sell=0.0, **given)
    site = replace(site, inverter_kw=2.0, inverter_efficiency=0.8).with_pv(np.array([5.0, 0.0]))
    answer = Sizer(Search()).size(site, params)
    assert (answer.cost, answer.cost_without_battery) == pytest.approx((cost, 0.9))
    if controller != "optimal" or coupling == "ac":
        assert (answer.clipped_kwh, answer.pv_kwh) == pytest.approx((clipped_kwh, 5 - clipped_kwh))


@pytest.mark.parametrize("controller", ["optimal", "self_consumption"])
def test_a_small_load_meets_the_low_end_of_the_typical_curve(ideal_case, controller):
    """At 2% of 5 kW, 0.1 kWh takes 0.1 / 0.739 out of the cells."""
    given = {"converter": BUILT_IN["typical"], "fixed_power_kw": 5.0, "initial_soc": 1.0, "final_soc": 0.0}
    site, params = ideal_case([0.1], 0.3, sell=0.0, controller=controller, **given)
    assert Sizer(Search()).dispatch(site, params, 1.0).stored_kwh == pytest.approx([1, 1 - 0.1 / 0.739])


@pytest.mark.parametrize("controller", ["optimal", "self_consumption", "forecast"])
def test_daily_running_stays_above_the_reserve(ideal_case, controller):
    given = {"reserve_soc": 0.4, "initial_soc": 1.0, "final_soc": 0.4, "fixed_capacity_kwh": 5.0}
    answer = Sizer(Search()).size(*ideal_case([2, 2, 2], 0.3, sell=0.0, controller=controller, **given))
    assert answer.import_kwh == pytest.approx(6 - 3)


def test_each_one_way_rating_binds_its_own_way(ideal_case):
    given = {"charge_limit_kw": 1.0, "discharge_limit_kw": 2.5, "fixed_capacity_kwh": 9.0}
    dispatch = Sizer(Search()).dispatch(*ideal_case(0.0, [0.1, 0.11, 0.12, 0.5], **given), 9.0)
    assert dispatch.battery_kw == pytest.approx([1, 1, 0.5, -2.5])
