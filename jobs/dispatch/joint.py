"""One linear programme in which the capacity, the power rating and the size of the array are all variables.

It is exact where the problem is convex. Elsewhere it bounds the total cost from below over a `Box` of sizes,
and the more tightly the smaller the box is:

- A battery that may not trade with the grid is limited by max(pv - load, 0) or max(load - pv, 0). The
  programme has the chords of those limits.
- On a long horizon, rows that every one-way dispatch keeps to replace the binary variables.
"""

import math
from contextlib import suppress
from dataclasses import fields, replace
from typing import NamedTuple

import numpy as np

from grids.arrays import FloatArray, IntArray
from jobs.dispatch.clock import solver_time_s
from jobs.dispatch.curve import UncertifiedError, Workspace
from jobs.dispatch.features import Feature, Goal
from jobs.dispatch.lp.curve import HighsCurve
from jobs.dispatch.lp.formulation import Formulation, Values
from jobs.dispatch.lp.model import JointShape
from jobs.dispatch.lp.piqp_curve import PiqpCurve
from jobs.dispatch.no_battery import gross_bill
from jobs.dispatch.routing import MONTHLY, PIQP, Task, route
from jobs.model.convexity import NO_STEPS
from jobs.model.limits import FlowLimits, curtailable_kw, flow_limits
from jobs.model.problem import Problem

_LEAST_PRICE = 1e-7
"""Share of a typical bill by which a typical size is made dearer, so that ties take the least."""


class Linear(NamedTuple):
    """An amount of money as a function of a battery's size."""

    fixed: float = 0.0
    per_kwh: float = 0.0
    per_kw: float = 0.0
    """Of a power rating that is chosen."""


class Costs(NamedTuple):
    """`battery`, `pv` and `per_rebate` are capital costs for the horizon."""

    battery: Linear
    """Without the rebate."""
    pv: float
    """Of the whole array of `Site.pv_kw`."""
    price: Linear
    """The battery's purchase price, which the rebate cannot exceed."""
    rebate: float
    per_rebate: float


class Box(NamedTuple):
    """The designs that one programme covers."""

    low_share: float
    """Of `Site.pv_kw`."""
    high_share: float
    low_kw: float = 0.0
    """The AC power that the battery's rating or charge time lets it draw. No battery if `high_kw` is 0."""
    high_kw: float = math.inf


class DesignBound(NamedTuple):
    """The optimum of the programme."""

    total: float
    """Bill, wear and capital. No design in the box costs less."""
    power_kw: float
    """As in `Box`."""
    pv_share: float
    chords: bool
    """Whether the bound can be too low for the range of the array's size."""
    relaxed: bool
    """Whether it can be too low for want of binary variables."""
    solver: str


def bound_designs(
    problem: Problem, workspace: Workspace, costs: Costs, box: Box, deadline_s: float, *, sized_power: bool
) -> DesignBound | None:
    """None if no design in the box holds the limits. With `sized_power`, the power rating is a variable."""
    model = _JointFormulation(problem, costs, box, sized_power)
    capacity_kwh, per_kwh = math.inf if box.high_kw else 0.0, costs.battery.per_kwh + model.least_price
    task = Task.of(problem, Goal("economic", chooses_design=True), workspace)
    binary = {Feature.BINARY_STEPS}
    task = task._replace(
        features=task.features | binary if model.shape.has_binaries else task.features - binary
    )
    first = route(task)[0]
    if first is MONTHLY:
        from jobs.dispatch.monthly import search

        gap = workspace.search.max_gap * gross_bill(problem.site, problem.connection) / 2
        found = search.optimum(model, capacity_kwh, per_kwh, gap, deadline_s)
        return found and model.bound(*found, MONTHLY.name)
    if first is PIQP:
        with suppress(UncertifiedError):
            piqp = PiqpCurve(model, (deadline_s - solver_time_s()) / 2)
            return model.bound(*piqp.optimum(capacity_kwh, per_kwh), piqp.solver)
    # A new instance, because among tied sizes a warm start would decide.
    highs = HighsCurve(model, {}, deadline_s - solver_time_s())
    optimum = highs.optimum(capacity_kwh, per_kwh)
    return optimum and model.bound(*optimum, highs.solver)


class _JointFormulation(Formulation):
    def __init__(self, problem: Problem, costs: Costs, box: Box, sized_power: bool) -> None:
        self._costs, self._box, site, connection = costs, box, problem.site, problem.connection
        connection = connection._replace(
            charge_limit_kw=min(connection.charge_limit_kw, box.high_kw),
            discharge_limit_kw=min(connection.discharge_limit_kw, box.high_kw),
        )
        ends = [replace(site, pv_kw=site.pv_kw * share) for share in box[:2]]
        self._ends = [replace(problem, site=end, limits=flow_limits(end, connection)) for end in ends]
        super().__init__(
            replace(
                problem, connection=connection, limits=_widest(problem, *(end.limits for end in self._ends))
            )
        )
        self.least_price = _LEAST_PRICE * problem.stats.typical_cost / self.unit_kw
        shape, exporting, relaxed = self.shape, NO_STEPS, NO_STEPS
        if site.is_long and shape.has_binaries:
            exporting, relaxed = (
                shape.meter_binaries,
                np.union1d(shape.meter_binaries, shape.battery_binaries),
            )
            shape = replace(shape, battery_binaries=NO_STEPS, meter_binaries=NO_STEPS)
        self._surplus_kw = np.array([end.pv_kw - end.load_kw for end in ends])
        curtailing, charging, serving = self._pv_limits()
        joint = JointShape(curtailing, charging, serving, self._export_limit(exporting), relaxed)
        self.shape = replace(shape, sized_power=sized_power, joint=joint)
        # The rebate is counted in units of energy, at the price of a kWh and a kW.
        unit_rebate = self.unit_kw * (costs.price.per_kwh + costs.price.per_kw or 1.0)
        self._data |= {
            "pv_kw": site.pv_kw / self.unit_kw,
            "least_pv_share": box.low_share,
            "most_pv_share": box.high_share,
            "least_power_kw": box.low_kw / self.unit_kw,
            "capital_per_kw": (costs.battery.per_kw + self.least_price) / self.unit_per_kwh,
            "pv_capital": (costs.pv + self.least_price * self.unit_kw) / self.unit_cost,
            "rebate": costs.rebate / unit_rebate,
            "price_fixed": costs.price.fixed / unit_rebate,
            "price_per_kwh": costs.price.per_kwh * self.unit_kw / unit_rebate,
            "price_per_kw": costs.price.per_kw * self.unit_kw / unit_rebate,
            "capital_per_rebate": costs.per_rebate * unit_rebate / self.unit_cost,
        }

    def bound(self, objective: float, values: Values, solver: str) -> DesignBound:
        """From the objective without the capacity's price. What only breaks ties is taken off."""
        box, joint, connection = self._box, self.shape.joint, self.problem.connection
        assert joint is not None
        capacity_kwh = max(float(values("capacity")[0]), 0.0) * self.unit_kw
        share = min(max(float(values("pv_share")[0]), box.low_share), box.high_share)
        power_kw, nudged = (
            capacity_kwh / (self.problem.battery.charge_time_h * connection.charge_efficiency),
            share * self.unit_kw,
        )
        if self.shape.sized_power:
            power_kw = max(float(values("power")[0]), 0.0) * self.unit_kw
            nudged += power_kw
        discharged_kwh = float(values("discharge").sum()) * self.unit_kw * self.site.step_h
        total = objective - self.least_price * nudged - self.tie_break_per_kwh * discharged_kwh
        total += self._costs.battery.fixed + self._costs.battery.per_kwh * capacity_kwh
        # Over a range of arrays, the programme can also lose a surplus by charging and discharging at once.
        burns = not connection.curtailment and self.limits.limits_exports and box.high_kw > 0
        limited = len(joint.pv_charging) + len(joint.load_serving) + len(joint.exporting) > 0
        chords = box.low_share < box.high_share and (burns or limited)
        return DesignBound(total, power_kw, share, chords, len(joint.relaxed) > 0, solver)

    def _pv_limits(self) -> list[IntArray]:
        """The steps in which the array's size limits curtailing, charging and discharging."""
        site, connection, limits = self.site, self.problem.connection, self.limits
        may_pay = self.limits.limits_exports or self.problem.stats.lowest_per_kwh < 0
        if not may_pay:
            self._data["most_curtailed_kw"] = np.zeros(site.steps)
        at_ends_kw = (
            np.array([curtailable_kw(end.site, connection.curtailment and may_pay) for end in self._ends]),
            np.maximum(self._surplus_kw, 0) * connection.charge_efficiency,
            np.maximum(-self._surplus_kw, 0) / connection.discharge_efficiency,
        )
        applies = (True, not connection.grid_charging, not connection.battery_export)
        bounds_kw = (limits.most_curtailed_kw, limits.most_charge_kw, limits.most_discharge_kw)
        return [
            self._chord(name, ends_kw, np.flatnonzero((ends_kw[0] != ends_kw[1]) & (bound_kw > 0) & used))
            for name, ends_kw, used, bound_kw in zip(
                JointShape._fields, at_ends_kw, applies, bounds_kw, strict=False
            )
        ]

    def _export_limit(self, steps: IntArray) -> IntArray:
        """Chords of max(surplus - charge - curtailed, 0) and of max(discharge - deficit, 0) bound exports."""
        connection, limits = self.problem.connection, self.limits
        surplus_kw = np.maximum(self._surplus_kw[:, steps].min(axis=0), 0)
        deficit_kw = np.maximum(-self._surplus_kw[:, steps].max(axis=0), 0)
        curtails = self.site.prices.buy_per_kwh[steps] < 0
        intake_kw = limits.most_charge_kw[steps] / connection.charge_efficiency
        intake_kw += limits.most_curtailed_kw[steps] * curtails
        output_kw = limits.most_discharge_kw[steps] * connection.discharge_efficiency
        taken, used = (
            np.minimum(part / np.maximum(whole, 1e-12 * self.unit_kw), 1.0)
            for part, whole in ((surplus_kw, intake_kw), (deficit_kw, output_kw))
        )
        self._data |= {
            "export_per_charge": -taken / connection.charge_efficiency,
            "export_per_curtailed": -taken * curtails,
            "export_per_discharge": (1 - used) * connection.discharge_efficiency,
        }
        return self._chord("exporting", np.maximum(self._surplus_kw, 0), steps)

    def _chord(self, name: str, ends_kw: FloatArray, steps: IntArray) -> IntArray:
        (low, high), (first, last) = self._box[:2], ends_kw[:, steps] / self.unit_kw
        slope = (last - first) / (high - low or 1.0)
        self._data |= {f"{name}_kw": first - slope * low, f"{name}_kw_per_share": slope}
        return steps

    def _is_metered(self) -> bool:
        return True

    def _exchange_kw(self, charge_kw: FloatArray, discharge_kw: FloatArray) -> tuple[FloatArray, FloatArray]:
        first, last = (end.most_exchange_kw(charge_kw, discharge_kw) for end in self._ends)
        return np.maximum(first[0], last[0]), np.maximum(first[1], last[1])


def _widest(problem: Problem, first: FlowLimits, last: FlowLimits) -> FlowLimits:
    """Each limit moves one way with the array's size, so those at the ends of a range enclose it."""
    wider = {each.name: np.minimum if each.name.startswith("least") else np.maximum for each in fields(first)}
    limits = FlowLimits(
        **{name: pick(getattr(first, name), getattr(last, name)) for name, pick in wider.items()}
    )
    return replace(limits, net_kw=problem.limits.net_kw)
