"""The mathematics, as a Pyomo model. docs/model.md explains it.

Every number is a mutable parameter, so that the model is compiled once and serves every scenario.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.environ import ConcreteModel

from grids.arrays import BoolArray, FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class CompiledRows:
    """A small model compiled to numbers, whose rows may also use variables of the steps' model."""

    cost: FloatArray
    """For each of its own columns, as are `lower`, `upper` and `binary`."""
    lower: FloatArray
    upper: FloatArray
    binary: BoolArray
    row_lower: FloatArray
    row_upper: FloatArray
    entries: dict[str, tuple[IntArray, IntArray, FloatArray]]
    """Rows, members and coefficients, by the name of a variable of the steps' model, or by "monthly"."""


class MonthlyShape(NamedTuple):
    """The readings that the monthly terms of a bill take from the meter, and those terms."""

    reading_steps: tuple[IntArray, ...]
    window_steps: IntArray
    """The steps of all averaging windows, one window after another."""
    window_sizes: IntArray
    window_levels: IntArray
    """For each window, the level that its mean import must not exceed."""
    rows: CompiledRows | None


class JointShape(NamedTuple):
    """The steps in which the size of the array limits a flow, and those whose binary variable is relaxed."""

    curtailing: IntArray
    pv_charging: IntArray
    load_serving: IntArray
    exporting: IntArray
    relaxed: IntArray


@dataclass(frozen=True, eq=False)
class Shape:
    """Which variables and constraints a scenario's model has, as opposed to the numbers in them."""

    steps: int
    metered: bool
    """Whether imports, exports and curtailment are variables. The paper's problem needs none of them."""
    demand_steps: tuple[IntArray, ...]
    """The steps of each demand charge."""
    tier_steps: tuple[IntArray, ...]
    battery_binaries: IntArray
    """The steps with a binary variable for the battery's direction."""
    meter_binaries: IntArray
    monthly: MonthlyShape | None = None
    sized_power: bool = False
    """Whether the power rating is a variable, in place of the charge time."""
    joint: JointShape | None = None
    """Set where more than the capacity is chosen."""
    shared_inverter: bool = False
    segments: int = 0
    """Of a loss curve. Each step has a binary variable for each."""
    backup: bool = False

    @property
    def has_binaries(self) -> bool:
        return len(self.battery_binaries) + len(self.meter_binaries) + self.segments > 0

    @property
    def parts(self) -> tuple[bool, ...]:
        """The arguments of `miniature`."""
        return (
            self.metered,
            self.monthly is not None,
            self.sized_power,
            self.joint is not None,
            self.shared_inverter,
            self.segments > 0,
            self.backup,
        )

    @property
    def key(self) -> Hashable:
        groups = (*self.demand_steps, *self.tier_steps, self.battery_binaries, self.meter_binaries)
        listed = [steps.tobytes() for steps in (*groups, *(self.joint or ()))]
        return (
            self.steps,
            self.parts,
            self.segments,
            len(self.demand_steps),
            self.monthly and self.monthly.rows,
            *listed,
        )

    @classmethod
    def miniature(
        cls,
        metered: bool,
        monthly: bool,
        sized_power: bool = False,
        joint: bool = False,
        shared_inverter: bool = False,
        curve: bool = False,
        backup: bool = False,
    ) -> "Shape":
        """One step, which is in one of everything."""
        first = np.zeros(1, dtype=np.int64)
        readings = MonthlyShape((first,), first, first + 1, first, None) if monthly else None
        limited = JointShape(first, first, first, first, first) if joint else None
        return cls(
            1,
            metered,
            (first,),
            (first,),
            first,
            first,
            readings,
            sized_power,
            limited,
            shared_inverter,
            int(curve),
            backup,
        )


def build_model(shape: Shape) -> ConcreteModel:
    """The steps' model. `billing` adds the monthly terms of a bill that has any."""
    m = ConcreteModel()
    m.steps = pyo.RangeSet(0, shape.steps - 1)
    m.edges = pyo.RangeSet(0, shape.steps)
    _parameters(m, "step_h fixed_cost wear_per_kwh charge_efficiency discharge_efficiency")
    _parameters(m, "buy_per_kwh", m.steps)
    _battery(m, shape)
    _converter(m, shape)
    _battery_binaries(m, shape)
    if shape.backup:
        _backup(m)
    if shape.metered:
        bill = _meter(m, shape) + _demand_charges(m, shape) + _energy_tiers(m, shape)
        _meter_binaries(m, shape)
        if shape.shared_inverter:
            _shared_inverter(m)
    else:
        # With one price, the site's own load and PV add a constant, which `fixed_cost` holds.
        bill = sum(m.step_h * m.buy_per_kwh[k] * m.battery_draw[k] for k in m.steps)
    if shape.monthly:
        _readings(m, shape.monthly)
    capital = 0.0
    if shape.joint:
        _joint_limits(m, shape.joint)
        capital = _purchase(m, shape)
    wear = sum(m.wear_per_kwh * m.step_h * m.discharge[k] for k in m.steps)
    m.cost = pyo.Objective(expr=m.fixed_cost + bill + wear + capital)
    return m


def _parameters(m: ConcreteModel, names: str, *index: pyo.Set) -> None:
    for name in names.split():
        m.add_component(name, pyo.Param(*index, mutable=True, initialize=1.0, within=pyo.Reals))


def _battery(m: ConcreteModel, shape: Shape) -> None:
    """The state is the energy above the lowest charge and the headroom below the highest.

    That makes the state-of-charge window two signs instead of two constraints in each step.
    """
    _parameters(m, "fade_rate self_discharge min_soc max_soc initial_soc final_soc")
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
        flow_kw = m.charge[k] - m.discharge[k] + soc * m.fade_rate * m.discharge[k]
        return m.step_h * flow_kw - m.self_discharge * m.available[k]

    last = m.edges.last()
    m.first_available = pyo.Constraint(expr=m.available[0] == (m.initial_soc - m.min_soc) * m.capacity)
    m.first_headroom = pyo.Constraint(expr=m.headroom[0] == (m.max_soc - m.initial_soc) * m.capacity)
    m.next_available = pyo.Constraint(
        m.steps, rule=lambda m, k: m.available[k + 1] == m.available[k] + gain(k, m.min_soc)
    )
    m.next_headroom = pyo.Constraint(
        m.steps, rule=lambda m, k: m.headroom[k + 1] == m.headroom[k] - gain(k, m.max_soc)
    )
    m.final_charge = pyo.Constraint(expr=m.available[last] >= (m.final_soc - m.min_soc) * usable(last))
    if not shape.sized_power:
        _parameters(m, "charge_time_h")
        m.rate = pyo.Constraint(
            m.steps, rule=lambda m, k: m.charge_time_h * (m.charge[k] + m.discharge[k]) <= usable(k)
        )
        return
    m.power = pyo.Var(bounds=(0, None))
    m.rating = pyo.Constraint(
        m.steps,
        rule=lambda m, k: (
            m.charge[k] / m.charge_efficiency + m.discharge_efficiency * m.discharge[k] <= m.power
        ),
    )


def _converter(m: ConcreteModel, shape: Shape) -> None:
    """The AC power that the battery takes. On a loss curve, each step runs in at most one segment."""
    if not shape.segments:
        m.intake = pyo.Expression(m.steps, rule=lambda m, k: m.charge[k] / m.charge_efficiency)
        m.battery_draw = pyo.Expression(
            m.steps, rule=lambda m, k: m.intake[k] - m.discharge_efficiency * m.discharge[k]
        )
        return
    m.segments = pyo.RangeSet(0, shape.steps * shape.segments - 1)
    _parameters(
        m, "bottom_kw top_kw charges discharges intake_kw intake_per_kw output_kw output_per_kw", m.segments
    )
    m.chosen, m.flow = pyo.Var(m.segments, within=pyo.Binary), pyo.Var(m.segments, bounds=(0, None))
    m.intake, m.output = pyo.Var(m.steps, bounds=(0, None)), pyo.Var(m.steps, bounds=(0, None))
    m.battery_draw = pyo.Expression(m.steps, rule=lambda m, k: m.intake[k] - m.output[k])
    m.above_bottom = pyo.Constraint(m.segments, rule=lambda m, j: m.bottom_kw[j] * m.chosen[j] <= m.flow[j])
    m.below_top = pyo.Constraint(m.segments, rule=lambda m, j: m.flow[j] <= m.top_kw[j] * m.chosen[j])

    def total(k: int, term: Callable[[int], Any]) -> Any:
        return sum(map(term, range(k * shape.segments, (k + 1) * shape.segments)))

    m.one_segment = pyo.Constraint(m.steps, rule=lambda m, k: total(k, lambda j: m.chosen[j]) <= 1)
    for variable, term in (
        (m.charge, lambda j: m.charges[j] * m.flow[j]),
        (m.discharge, lambda j: m.discharges[j] * m.flow[j]),
        (m.intake, lambda j: m.intake_kw[j] * m.chosen[j] + m.intake_per_kw[j] * m.flow[j]),
        (m.output, lambda j: m.output_kw[j] * m.chosen[j] + m.output_per_kw[j] * m.flow[j]),
    ):
        rows = {k: variable[k] == total(k, term) for k in m.steps}
        m.add_component(f"{variable.name}_by_segment", pyo.Constraint(m.steps, rule=rows))


def _shared_inverter(m: ConcreteModel) -> None:
    """`curtailed` then also holds the loss of drawing from the grid what the PV does not give the battery."""
    _parameters(m, "rectifier_loss")
    _parameters(m, "bus_pv_kw", m.steps)
    m.least_rectified = pyo.Constraint(
        m.steps, rule=lambda m, k: m.rectifier_loss * (m.battery_draw[k] - m.bus_pv_kw[k]) <= m.curtailed[k]
    )
    m.most_rectified = pyo.Constraint(
        m.steps, rule=lambda m, k: m.curtailed[k] <= m.bus_pv_kw[k] + m.rectifier_loss * m.intake[k]
    )


def _backup(m: ConcreteModel) -> None:
    """Each step leaves enough in store for an outage, which may also use the reserve below `min_soc`."""
    _parameters(m, "least_capacity_kwh reserve_share")
    _parameters(m, "backup_kwh", m.steps)
    m.least_capacity = pyo.Constraint(expr=m.least_capacity_kwh <= m.capacity)
    m.backup = pyo.Constraint(
        m.steps,
        rule=lambda m, k: (
            m.backup_kwh[k] <= m.available[k + 1] + m.reserve_share * (m.available[k + 1] + m.headroom[k + 1])
        ),
    )


def _meter(m: ConcreteModel, shape: Shape) -> Any:
    """Imports and exports, each at its own price. Returns their cost."""
    _parameters(
        m, "net_kw sell_per_kwh least_import_kw most_import_kw most_export_kw most_curtailed_kw", m.steps
    )
    m.imported = pyo.Var(m.steps, bounds=lambda m, k: (m.least_import_kw[k], m.most_import_kw[k]))
    m.exported = pyo.Var(m.steps, bounds=lambda m, k: (0, m.most_export_kw[k]))
    m.curtailed = pyo.Var(m.steps, bounds=lambda m, k: (0, m.most_curtailed_kw[k]))
    if shape.joint:
        _parameters(m, "least_pv_share most_pv_share")
        _parameters(m, "pv_kw", m.steps)
        m.pv_share = pyo.Var(bounds=(m.least_pv_share, m.most_pv_share))

    def balance(m: ConcreteModel, k: int) -> Any:
        net_kw = m.net_kw[k] + ((1 - m.pv_share) * m.pv_kw[k] if shape.joint else 0.0)
        return m.imported[k] - m.exported[k] == net_kw + m.curtailed[k] + m.battery_draw[k]

    m.balance = pyo.Constraint(m.steps, rule=balance)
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


def _readings(m: ConcreteModel, shape: MonthlyShape) -> None:
    """Weighted sums of imports and exports, and levels that the mean imports of windows stay below."""
    m.readings = pyo.Set(initialize=range(len(shape.reading_steps)))
    m.reading_steps = pyo.Set(
        dimen=2, initialize=[(j, k) for j in m.readings for k in shape.reading_steps[j].tolist()]
    )
    _parameters(m, "per_import per_export", m.reading_steps)
    m.reading = pyo.Var(m.readings)
    m.metering = pyo.Constraint(
        m.readings,
        rule=lambda m, j: (
            m.reading[j]
            == sum(
                m.per_import[j, k] * m.imported[k] + m.per_export[j, k] * m.exported[k]
                for k in shape.reading_steps[j].tolist()
            )
        ),
    )
    steps = [each.tolist() for each in np.split(shape.window_steps, shape.window_sizes.cumsum())[:-1]]
    m.windows = pyo.Set(initialize=range(len(steps)))
    m.window_steps = pyo.Set(dimen=2, initialize=[(j, k) for j in m.windows for k in steps[j]])
    m.levels = pyo.Set(initialize=np.unique(shape.window_levels).tolist())
    _parameters(m, "window_share", m.window_steps)
    m.level = pyo.Var(m.levels, bounds=(0, None))
    m.window = pyo.Constraint(
        m.windows,
        rule=lambda m, j: (
            sum(m.window_share[j, k] * m.imported[k] for k in steps[j])
            <= m.level[int(shape.window_levels[j])]
        ),
    )


def _joint_limits(m: ConcreteModel, shape: JointShape) -> None:
    """Limits that are linear in the array's size, and rows that every one-way dispatch keeps to."""
    for name, steps in shape._asdict().items():
        m.add_component(name, pyo.Set(initialize=steps.tolist()))
    _parameters(m, "export_per_charge export_per_discharge export_per_curtailed", m.exporting)
    flows = {
        "curtailing": lambda k: m.curtailed[k],
        "pv_charging": lambda k: m.charge[k],
        "load_serving": lambda k: m.discharge[k],
        "exporting": lambda k: (
            m.exported[k]
            - m.export_per_charge[k] * m.charge[k]
            - m.export_per_discharge[k] * m.discharge[k]
            - m.export_per_curtailed[k] * m.curtailed[k]
        ),
    }
    for name, flow in flows.items():
        _parameters(m, f"{name}_kw {name}_kw_per_share", steps := m.component(name))
        base_kw, slope_kw = m.component(f"{name}_kw"), m.component(f"{name}_kw_per_share")
        rows = {k: flow(k) <= base_kw[k] + slope_kw[k] * m.pv_share for k in steps}
        m.add_component(f"{name}_limit", pyo.Constraint(steps, rule=rows))
    m.room_to_charge = pyo.Constraint(
        m.relaxed,
        rule=lambda m, k: m.step_h * m.charge[k] <= m.headroom[k] + m.self_discharge * m.available[k],
    )
    m.stock_to_discharge = pyo.Constraint(
        m.relaxed,
        rule=lambda m, k: m.step_h * (1 - m.min_soc * m.fade_rate) * m.discharge[k] <= m.available[k],
    )


def _purchase(m: ConcreteModel, shape: Shape) -> Any:
    """Returns the capital cost of the power and the array, less that of the rebate."""
    _parameters(m, "capital_per_kw pv_capital capital_per_rebate least_power_kw")
    _parameters(m, "rebate price_fixed price_per_kwh price_per_kw")
    power = m.power if shape.sized_power else m.capacity / (m.charge_time_h * m.charge_efficiency)
    m.least_power = pyo.Constraint(expr=m.least_power_kw <= power)
    m.rebated = pyo.Var(bounds=(0, m.rebate))
    bought_kw = m.power if shape.sized_power else 0.0
    m.rebate_limit = pyo.Constraint(
        expr=m.rebated <= m.price_fixed + m.price_per_kwh * m.capacity + m.price_per_kw * bought_kw
    )
    return m.capital_per_kw * bought_kw + m.pv_capital * m.pv_share - m.capital_per_rebate * m.rebated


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
