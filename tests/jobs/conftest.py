import math

import highspy
import numpy as np
import pytest

from grids.parameters import with_defaults
from grids.tariffs.prices import DemandCharge, EnergyTier, Prices
from jobs.model.site import Site


def _case(load, buy, *, pv=0.0, sell=None, step_h=1.0, demand=(), tiers=(), fixed_cost=0.0, **params):
    series = np.broadcast_arrays(load, pv, buy, buy if sell is None else sell)
    load, pv, buy, sell = (np.array(values, dtype=float) for values in series)
    site = Site(load, pv, Prices(buy, sell, demand, tiers, fixed_cost), step_h)
    return site, with_defaults(**{"import_limit_kw": 10.0} | params)


@pytest.fixture(scope="session")
def case():
    """A site and its parameters, with the product's defaults for whatever is not given."""
    return _case


@pytest.fixture(scope="session")
def ideal_case():
    """As `case`, with a lossless one-hour battery that does not wear."""
    ideal = {"battery_efficiency": 1.0, "charge_time_h": 1.0, "aging_coefficient": 0.0}
    return lambda *series, **given: _case(*series, **ideal | given)


@pytest.fixture(scope="session")
def paper_case():
    """The paper's tariff and defaults, on days with its extremes: load less PV from -1.018 to 1 kW."""

    def build(days=1, scale=1.0, **params):
        hour = np.arange(24 * days) % 24
        buy = np.select([(hour >= 11) & (hour < 18), (hour >= 6) & (hour < 22)], [0.165, 0.078], 0.061)
        load = np.interp(hour, [0, 5, 7, 10, 16, 21, 23], [0.3, 0.3, 0.8, 0.4, 0.4, 1.0, 0.5])
        pv = np.interp(hour, [6, 12, 19], [0.0, 1.418, 0.0])
        return _case(load * scale, buy, pv=pv * scale, **{"import_limit_kw": 0.8 * scale} | params)

    return build


@pytest.fixture(scope="session")
def random_case():
    """Any scenario at all, or one of the paper's. Most have round numbers, so that costs and limits tie."""

    def draw(seed, *, paper=False, **given):
        generator = np.random.default_rng(seed)
        steps, digits = generator.choice([1, 2, 4, 7, 10, 12]), generator.choice([1, 1, 9])

        def pick(*options):
            return options[generator.integers(len(options))]

        def series(low, high):
            return generator.uniform(low, high, steps).round(digits)

        def some_steps():
            return np.unique(generator.integers(steps, size=steps))

        load, pv = series(-0.1, 1.6), np.maximum(series(-2, 3), 0) - pick(0, 0, 0, 0.1)
        buy = series(0 if paper else pick(0, 0, 0, -0.1, -0.5), 0.5)
        options = {
            "step_h": pick(1.0, 0.25, 0.5),
            "import_limit_kw": pick(1.0, 1.3, 3.0),
            "battery_cost_per_kwh": pick(0.0, 20.0, 150.0, 1000.0),
            "aging_coefficient": pick(0.0, 3e-4, 3e-4, 0.02),
            "charge_time_h": pick(0.2, 2.0, 12.0),
            "battery_efficiency": pick(1.0, 0.9, 0.7),
            "capex_per_kwh": pick(0.0, 100.0, 1000.0),
        }
        if not paper:
            low, high = pick(0.0, 0.2), pick(1.0, 0.8)
            monthly = pick(False, False, True)
            options |= {
                "sell": pick(buy, buy / 2, np.minimum(buy, 0.1), 0.0, buy - 0.1, 0.2),
                "demand": tuple(
                    DemandCharge(some_steps(), pick(0.1, 1.0), pick(0.0, 0.5))
                    for _ in range(monthly * pick(0, 1, 2))
                ),
                "tiers": tuple(
                    EnergyTier(some_steps(), 0.1, pick(0.0, 1.0)) for _ in range(monthly * pick(0, 2))
                ),
                "fixed_cost": pick(0.0, 0.4),
                "discharge_efficiency": pick(options["battery_efficiency"], 0.95),
                "export_limit_kw": pick(math.inf, math.inf, 0.0, 0.5, 2.0),
                "curtailment": pick(True, True, False),
                "battery_export": pick(True, True, False),
                "grid_charging": pick(True, True, False),
                "inverter_kw": pick(math.inf, math.inf, 0.5, 2.0),
                "min_soc": low,
                "max_soc": high,
                "initial_soc": pick(low, low, 0.5, high),
                "capacity_fade": pick(True, True, False),
            }
        return _case(load, buy, pv=pv, **options | given)

    return draw


@pytest.fixture(scope="session")
def textbook_cost():
    """J(C) from the model as docs/model.md states it: binaries in every step, no shortcut, no shared code.

    With a range of capacities and a capital cost, it is the least total.
    """

    def solve(site, params, least_kwh, most_kwh=None, capital_per_kwh=0.0):
        highs, h, prices, big_kw = highspy.Highs(), site.step_h, site.prices, 200.0
        options = {"output_flag": False, "threads": 1, "mip_rel_gap": 0.0, "mip_abs_gap": 1e-10}
        options |= {"mip_feasibility_tolerance": 1e-9, "mip_heuristic_run_feasibility_jump": False}
        for name, value in options.items():
            highs.setOptionValue(name, value)
        capacity = highs.addVariable(least_kwh, least_kwh if most_kwh is None else most_kwh)
        stored, usable, imports = params.initial_soc * capacity, 1.0 * capacity, []
        cost = capital_per_kwh * capacity + prices.fixed_cost
        for load, pv, buy, sell in zip(
            site.load_kw, site.pv_kw, prices.buy_per_kwh, prices.sell_per_kwh, strict=True
        ):
            ac_in = highs.addVariable(
                0, min(params.inverter_kw, big_kw if params.grid_charging else max(pv - load, 0))
            )
            ac_out = highs.addVariable(
                0, min(params.inverter_kw, big_kw if params.battery_export else max(load - pv, 0))
            )
            bought, sold = (
                highs.addVariable(0, params.import_limit_kw),
                highs.addVariable(0, params.export_limit_kw),
            )
            for one, other in ((ac_in, ac_out), (bought, sold)):
                switch = highs.addBinary()
                highs.addConstrs(one <= big_kw * switch, other <= big_kw * (1 - switch))
            curtailed = highs.addVariable(0, max(pv, 0) * params.curtailment)
            highs.addConstr(bought - sold == float(load - pv) + curtailed + ac_in - ac_out)
            charge, discharge = ac_in * params.battery_efficiency, ac_out * (1 / params.discharge_efficiency)
            highs.addConstrs(
                params.charge_time_h * charge <= usable, params.charge_time_h * discharge <= usable
            )
            lost = h * params.aging_coefficient * discharge
            leaked = (1 - (1 - params.self_discharge_per_day) ** (h / 24)) * (
                stored - params.min_soc * usable
            )
            stored, usable = stored - leaked + h * (charge - discharge), usable - params.capacity_fade * lost
            highs.addConstrs(params.min_soc * usable <= stored, stored <= params.max_soc * usable)
            cost = (
                cost + float(h * buy) * bought - float(h * sell) * sold + params.battery_cost_per_kwh * lost
            )
            imports.append(bought)
        highs.addConstr(stored >= params.final_soc * usable)
        for charge in prices.demand:
            billed = highs.addVariable()
            highs.addConstrs(imports[k] <= charge.above_kw + billed for k in charge.steps)
            cost = cost + charge.per_kw * billed
        for tier in prices.tiers:
            billed = highs.addVariable()
            highs.addConstr(h * sum(imports[k] for k in tier.steps) <= tier.above_kwh + billed)
            cost = cost + tier.extra_per_kwh * billed
        highs.minimize(cost)
        if highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
            return math.inf
        assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
        return highs.getObjectiveValue()

    return solve
