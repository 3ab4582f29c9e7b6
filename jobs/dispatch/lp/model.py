"""The mathematics, as a Pyomo model. docs/model.md explains it.

Every number is a mutable parameter, so that the model is compiled once and serves every scenario.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.environ import ConcreteModel

from grids.arrays import IntArray

NO_STEPS: IntArray = np.empty(0, dtype=np.int64)


@dataclass(frozen=True, eq=False)
class Shape:
    steps: int
    metered: bool
    """Whether imports, exports and curtailment are variables. The paper's problem needs none of them."""
    demand_steps: tuple[IntArray, ...]
    """The steps of each demand charge."""
    tier_steps: tuple[IntArray, ...]
    battery_binaries: IntArray
    """The steps with a binary variable for the battery's direction."""
    meter_binaries: IntArray

    @property
    def has_binaries(self) -> bool:
        return len(self.battery_binaries) + len(self.meter_binaries) > 0

    @property
    def key(self) -> Hashable:
        groups = (*self.demand_steps, *self.tier_steps, self.battery_binaries, self.meter_binaries)
        return (self.steps, self.metered, len(self.demand_steps), *[steps.tobytes() for steps in groups])

    @classmethod
    def miniature(cls, metered: bool) -> "Shape":
        """One step, which is in one of everything."""
        first = np.zeros(1, dtype=np.int64)
        return cls(1, metered, (first,), (first,), first, first)


def build_model(shape: Shape) -> ConcreteModel:
    m = ConcreteModel()
    m.steps = pyo.RangeSet(0, shape.steps - 1)
    m.edges = pyo.RangeSet(0, shape.steps)
    _parameters(m, "step_h fixed_cost wear_per_kwh charge_efficiency discharge_efficiency")
    _parameters(m, "buy_per_kwh", m.steps)
    _battery(m)
    _battery_binaries(m, shape)
    if shape.metered:
        bill = _meter(m) + _demand_charges(m, shape) + _energy_tiers(m, shape)
        _meter_binaries(m, shape)
    else:
        # With one price, the site's own load and PV add a constant, which `fixed_cost` holds.
        bill = sum(m.step_h * m.buy_per_kwh[k] * m.battery_draw[k] for k in m.steps)
    wear = sum(m.wear_per_kwh * m.step_h * m.discharge[k] for k in m.steps)
    m.cost = pyo.Objective(expr=m.fixed_cost + bill + wear)
    return m


def _parameters(m: ConcreteModel, names: str, *index: pyo.Set) -> None:
    for name in names.split():
        m.add_component(name, pyo.Param(*index, mutable=True, initialize=1.0, within=pyo.Reals))


def _battery(m: ConcreteModel) -> None:
    """The state is the energy above the lowest charge and the headroom below the highest.

    That makes the state-of-charge window two signs instead of two constraints in each step.
    """
    _parameters(m, "charge_time_h fade_rate min_soc max_soc initial_soc")
    _parameters(m, "least_charge_kw most_charge_kw least_discharge_kw most_discharge_kw", m.steps)
    m.capacity = pyo.Var(bounds=(0, None))
    m.charge = pyo.Var(m.steps, bounds=lambda m, k: (m.least_charge_kw[k], m.most_charge_kw[k]))
    m.discharge = pyo.Var(m.steps, bounds=lambda m, k: (m.least_discharge_kw[k], m.most_discharge_kw[k]))
    m.available = pyo.Var(m.edges, bounds=(0, None))
    m.headroom = pyo.Var(m.edges, bounds=(0, None))

    def usable(k: int) -> Any:
        return (m.available[k] + m.headroom[k]) / (m.max_soc - m.min_soc)

    def gain(k: int, soc: pyo.Param) -> Any:
        """The rise in stored energy over the level `soc`, which itself sinks as the capacity fades."""
        return m.step_h * (m.charge[k] - m.discharge[k] + soc * m.fade_rate * m.discharge[k])

    last = m.edges.last()
    m.battery_draw = pyo.Expression(
        m.steps, rule=lambda m, k: m.charge[k] / m.charge_efficiency - m.discharge_efficiency * m.discharge[k]
    )
    m.first_available = pyo.Constraint(expr=m.available[0] == (m.initial_soc - m.min_soc) * m.capacity)
    m.first_headroom = pyo.Constraint(expr=m.headroom[0] == (m.max_soc - m.initial_soc) * m.capacity)
    m.next_available = pyo.Constraint(
        m.steps, rule=lambda m, k: m.available[k + 1] == m.available[k] + gain(k, m.min_soc)
    )
    m.next_headroom = pyo.Constraint(
        m.steps, rule=lambda m, k: m.headroom[k + 1] == m.headroom[k] - gain(k, m.max_soc)
    )
    m.rate = pyo.Constraint(
        m.steps, rule=lambda m, k: m.charge_time_h * (m.charge[k] + m.discharge[k]) <= usable(k)
    )
    m.no_free_energy = pyo.Constraint(expr=m.available[last] >= (m.initial_soc - m.min_soc) * usable(last))


def _meter(m: ConcreteModel) -> Any:
    """Imports and exports, each at its own price. Returns their cost."""
    _parameters(m, "net_kw sell_per_kwh most_import_kw most_export_kw most_curtailed_kw", m.steps)
    m.imported = pyo.Var(m.steps, bounds=lambda m, k: (0, m.most_import_kw[k]))
    m.exported = pyo.Var(m.steps, bounds=lambda m, k: (0, m.most_export_kw[k]))
    m.curtailed = pyo.Var(m.steps, bounds=lambda m, k: (0, m.most_curtailed_kw[k]))
    m.balance = pyo.Constraint(
        m.steps,
        rule=lambda m, k: m.imported[k] - m.exported[k] == m.net_kw[k] + m.curtailed[k] + m.battery_draw[k],
    )
    return sum(
        m.step_h * (m.buy_per_kwh[k] * m.imported[k] - m.sell_per_kwh[k] * m.exported[k]) for k in m.steps
    )


def _demand_charges(m: ConcreteModel, shape: Shape) -> Any:
    m.demands = pyo.Set(initialize=range(len(shape.demand_steps)))
    m.demand_steps = pyo.Set(
        dimen=2, initialize=[(j, k) for j in m.demands for k in shape.demand_steps[j].tolist()]
    )
    _parameters(m, "demand_per_kw", m.demands)
    _parameters(m, "free_kw", m.demand_steps)
    m.billed_peak = pyo.Var(m.demands, bounds=(0, None))
    m.peak = pyo.Constraint(
        m.demand_steps, rule=lambda m, j, k: m.imported[k] <= m.free_kw[j, k] + m.billed_peak[j]
    )
    return sum(m.demand_per_kw[j] * m.billed_peak[j] for j in m.demands)


def _energy_tiers(m: ConcreteModel, shape: Shape) -> Any:
    m.tiers = pyo.Set(initialize=range(len(shape.tier_steps)))
    _parameters(m, "extra_per_kwh allowance_kwh", m.tiers)
    m.excess = pyo.Var(m.tiers, bounds=(0, None))
    m.allowance = pyo.Constraint(
        m.tiers,
        rule=lambda m, j: (
            sum(m.step_h * m.imported[k] for k in shape.tier_steps[j].tolist())
            <= m.allowance_kwh[j] + m.excess[j]
        ),
    )
    return sum(m.extra_per_kwh[j] * m.excess[j] for j in m.tiers)


def _battery_binaries(m: ConcreteModel, shape: Shape) -> None:
    """In the steps where it could pay to do both, the battery either charges or discharges."""
    steps = m.battery_binaries = pyo.Set(initialize=shape.battery_binaries.tolist())
    _parameters(m, "big_charge_kw big_discharge_kw", steps)
    m.charging = pyo.Var(steps, within=pyo.Binary)
    m.charge_if = pyo.Constraint(steps, rule=lambda m, k: m.charge[k] <= m.big_charge_kw[k] * m.charging[k])
    m.discharge_if = pyo.Constraint(
        steps, rule=lambda m, k: m.discharge[k] <= m.big_discharge_kw[k] * (1 - m.charging[k])
    )


def _meter_binaries(m: ConcreteModel, shape: Shape) -> None:
    """In the steps where it could pay to do both, the site either imports or exports."""
    steps = m.meter_binaries = pyo.Set(initialize=shape.meter_binaries.tolist())
    _parameters(m, "big_import_kw big_export_kw", steps)
    m.importing = pyo.Var(steps, within=pyo.Binary)
    m.import_if = pyo.Constraint(
        steps, rule=lambda m, k: m.imported[k] <= m.big_import_kw[k] * m.importing[k]
    )
    m.export_if = pyo.Constraint(
        steps, rule=lambda m, k: m.exported[k] <= m.big_export_kw[k] * (1 - m.importing[k])
    )
