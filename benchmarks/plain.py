"""Algorithm 2 the plain way: the paper's MILP, built in Pyomo and handed to a new HiGHS for each probe.

It shares no code with the product, so the tests also use it as an independent check.
"""

import math

import pyomo.environ as pyo
from pyomo.contrib.solver.common.results import TerminationCondition
from pyomo.contrib.solver.solvers.highs import Highs

from grids.parameters import Parameters
from grids.search import Search
from jobs.model.site import Site


def paper_milp(site: Site, params: Parameters, capacity_kwh: float) -> pyo.ConcreteModel:
    net_kw, price = (site.load_kw - site.pv_kw).tolist(), site.prices.buy_per_kwh.tolist()
    h, eta, charge_time_h = site.step_h, params.battery_efficiency, params.charge_time_h
    big_kw = capacity_kwh / charge_time_h

    m = pyo.ConcreteModel()
    m.steps, m.edges = pyo.RangeSet(0, site.steps - 1), pyo.RangeSet(0, site.steps)
    m.charge = pyo.Var(m.steps, within=pyo.NonNegativeReals)
    m.discharge = pyo.Var(m.steps, within=pyo.NonNegativeReals)
    m.charging = pyo.Var(m.steps, within=pyo.Binary)
    m.stored = pyo.Var(m.edges, within=pyo.NonNegativeReals)
    m.lost = pyo.Var(m.edges, within=pyo.NonNegativeReals)
    m.stored[0].fix(0)
    m.lost[0].fix(0)
    grid_kw = [net_kw[k] + m.charge[k] / eta - eta * m.discharge[k] for k in m.steps]

    m.rules = pyo.ConstraintList()
    for k in m.steps:
        m.rules.add(grid_kw[k] <= params.import_limit_kw)
        m.rules.add(m.stored[k + 1] == m.stored[k] + h * (m.charge[k] - m.discharge[k]))
        m.rules.add(m.lost[k + 1] == m.lost[k] + h * params.aging_coefficient * m.discharge[k])
        m.rules.add(m.stored[k + 1] <= capacity_kwh - m.lost[k + 1])
        m.rules.add(charge_time_h * m.charge[k] <= capacity_kwh - m.lost[k])
        m.rules.add(charge_time_h * m.discharge[k] <= capacity_kwh - m.lost[k])
        m.rules.add(m.charge[k] <= big_kw * m.charging[k])
        m.rules.add(m.discharge[k] <= big_kw * (1 - m.charging[k]))
    bill = sum(h * price[k] * grid_kw[k] for k in m.steps)
    m.cost = pyo.Objective(expr=bill + params.battery_cost_per_kwh * m.lost[site.steps])
    return m


def plain_cost(site: Site, params: Parameters, capacity_kwh: float) -> float:
    """J(C); infinite where this capacity cannot hold the import limit."""
    results = Highs().solve(
        paper_milp(site, params, capacity_kwh),
        threads=1,
        rel_gap=0.0,
        abs_gap=1e-9,
        load_solutions=False,
        raise_exception_on_nonoptimal_result=False,
    )
    ending = results.termination_condition
    if ending in (TerminationCondition.provenInfeasible, TerminationCondition.infeasibleOrUnbounded):
        return math.inf
    if ending != TerminationCondition.convergenceCriteriaSatisfied:
        raise RuntimeError(f"HiGHS ended with {ending.name}")
    return results.incumbent_objective


def plain_capacity_kwh(site: Site, params: Parameters, search: Search) -> float:
    """Bisection between the bounds of Proposition 5, to within one capacity step; NaN if infeasible.

    Unlike the published algorithm it tests for the end after either branch. It trusts the upper bound.
    """
    net_kw, horizon_h = site.load_kw - site.pv_kw, site.steps * site.step_h
    eta, charge_time_h, limit_kw = params.battery_efficiency, params.charge_time_h, params.import_limit_kw
    low_kwh = max(charge_time_h / eta * (float(net_kw.max()) - limit_kw), 0.0)
    hours = max(eta * charge_time_h + params.aging_coefficient * horizon_h / eta, eta * horizon_h)
    high_kwh = hours * (limit_kw - float(net_kw.min()))
    if math.isinf(least_cost := plain_cost(site, params, high_kwh)):
        return math.nan
    while high_kwh - low_kwh >= search.capacity_step_kwh:
        middle_kwh = (low_kwh + high_kwh) / 2
        if plain_cost(site, params, middle_kwh) - least_cost < search.cost_tolerance:
            high_kwh = middle_kwh
        else:
            low_kwh = middle_kwh
    return high_kwh
