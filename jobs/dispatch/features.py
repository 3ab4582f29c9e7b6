"""What a scenario asks of the method that solves it."""

from enum import StrEnum
from functools import lru_cache
from typing import NamedTuple

from grids.parameters import Parameters
from grids.tariffs.billing import BillTerm
from jobs.model.convexity import binary_steps, nonconvex_bill
from jobs.model.problem import Problem
from jobs.model.site import CACHED_SITES

_FAST_FADE = 0.1


class Goal(NamedTuple):
    """What will be asked of a cost curve. It steers a solver's effort, and is no part of the problem."""

    name: str = "fixed"
    savings_share: float = 1.0
    chooses_design: bool = False
    """Whether the power rating or the array is chosen with the capacity."""

    @classmethod
    def of(cls, params: Parameters) -> "Goal":
        return cls(params.goal, params.savings_share, params.optimize_power or params.optimize_pv)


ANY_SIZE = Goal()


class Feature(StrEnum):
    """Something that a method must know of to solve a scenario. The value is a clause for messages."""

    FORESIGHT = 'the controller is "optimal"'
    CONTROLLER = "a controller without foresight runs the battery"
    CHOSEN_DESIGN = "the power rating or the array is to be chosen too"
    FADE = "the capacity fades within the horizon"
    FAST_FADE = f"aging_coefficient is above {_FAST_FADE}, which wears a battery out within ten cycles"
    SELF_DISCHARGE = "the battery self-discharges"
    OTHER_FINAL_SOC = "final_soc differs from initial_soc"
    CRITICAL_WITHOUT_REST = "the goal is critical, and an idle battery does not stay at final_soc"
    MONTHLY_CHARGES = "the tariff has demand charges or tiers"
    LIMITS_BY_STEP = "the tariff limits imports or exports in some periods"
    SHARED_INVERTER = 'the battery shares the PV\'s inverter (coupling = "dc")'
    LOSS_CURVE = "the converter has a loss curve"
    BACKUP_FLOOR = "survival_target sets a floor on the stored energy"
    BINARY_STEPS = (
        "in some steps it would pay to charge and discharge, or to import and export, at once, which takes "
        "binary variables"
    )
    NONCONVEX_BILL = "the bill is not convex"


Features = frozenset[Feature | BillTerm]


@lru_cache(maxsize=CACHED_SITES)
def features_of(problem: Problem, goal: Goal) -> Features:
    battery, prices, foresight = problem.battery, problem.site.prices, problem.controller == "optimal"
    other_end = battery.final_soc != battery.initial_soc
    leaks = battery.retention < 1 and battery.initial_soc > battery.min_soc
    used = {
        Feature.FORESIGHT: foresight,
        Feature.CONTROLLER: not foresight,
        Feature.CHOSEN_DESIGN: goal.chooses_design,
        Feature.FADE: battery.fade_rate > 0,
        Feature.FAST_FADE: battery.fade_rate > _FAST_FADE,
        Feature.SELF_DISCHARGE: battery.retention < 1,
        Feature.OTHER_FINAL_SOC: other_end,
        Feature.CRITICAL_WITHOUT_REST: goal.name == "critical" and (leaks or other_end),
        Feature.MONTHLY_CHARGES: prices.demand or prices.tiers,
        Feature.LIMITS_BY_STEP: prices.import_limit_kw is not None or prices.export_limit_kw is not None,
        Feature.SHARED_INVERTER: problem.connection.shares_inverter,
        Feature.LOSS_CURVE: problem.connection.curve,
        Feature.BACKUP_FLOOR: problem.backup,
        Feature.BINARY_STEPS: foresight and binary_steps(problem),
        Feature.NONCONVEX_BILL: foresight and nonconvex_bill(problem),
    }
    return frozenset((*(feature for feature, uses in used.items() if uses), *prices.features))


def clause(feature: Feature | BillTerm, problem: Problem) -> str:
    """What the feature is in this problem, to follow "because"."""
    if feature is Feature.CONTROLLER:
        return f'the controller is "{problem.controller}"'
    if feature is Feature.NONCONVEX_BILL:
        return f"the tariff has {nonconvex_bill(problem)}, so {feature}"
    return f"the tariff has {feature}" if isinstance(feature, BillTerm) else str(feature)
