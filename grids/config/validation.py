"""Checks on a grid that involve more than one value."""

import operator

import numpy as np

from grids.converters import NO_CONVERTER
from grids.dotted import source_name
from grids.errors import InputError, suggestion
from grids.grid import Grid
from grids.inputs import Inputs
from grids.parameters import CHOICES

MAX_STEPS = 600_000
"""In one horizon: a little over a year of minutes."""
_MOST_PLAUSIBLE = {
    "price_escalation": 0.3,
    "om_escalation": 0.3,
    "calendar_fade_per_year": 0.3,
    "self_discharge_per_day": 0.95,
    "tax_rate": 0.95,
    "loan_rate": 0.5,
    "pv_fade_per_year": 0.15,
}
"""A larger value is taken for a percentage."""
_MOST_KW_PER_KWH = 100
_LONGEST_YEAR_H = 8_785


def check_relations(grid: Grid) -> None:
    checks = _check_steps, _check_state_of_charge, _check_names, _check_goal, _check_choosing
    for check in (*checks, _check_fractions, _check_power, _check_hardware, _check_money, _check_aging):
        if complaint := check(grid):
            raise InputError(f"{grid.where}: [grid] {complaint}")


def _check_steps(grid: Grid) -> str | None:
    horizons_h = grid.values("horizon_h")
    for step_minutes in grid.values("step_minutes"):
        steps = horizons_h * 60 / step_minutes
        if (ragged := (abs(steps - np.round(steps)) > 1e-6) | (steps < 0.5)).any():
            return (
                f"horizon_h = {horizons_h[ragged][0]:g} is not a whole number of steps of "
                f"step_minutes = {step_minutes:g}. Change one of them."
            )
        if steps.max() > MAX_STEPS:
            return (
                f"horizon_h = {horizons_h.max():g} with step_minutes = {step_minutes:g} makes "
                f"{steps.max():,.0f} steps; the limit is {MAX_STEPS:,}. Use a longer step."
            )
    return None


def _check_state_of_charge(grid: Grid) -> str | None:
    pairs = [("min_soc", "max_soc", operator.lt, "below"), ("reserve_soc", "max_soc", operator.lt, "below")]
    if "initial_soc" in grid.given:
        pairs += [("min_soc", "initial_soc", operator.le, "at most")]
        pairs += [("reserve_soc", "initial_soc", operator.le, "at most")]
        pairs += [("initial_soc", "max_soc", operator.le, "at most")]
    if "final_soc" in grid.given:
        pairs += [("min_soc", "final_soc", operator.le, "at most")]
        pairs += [("reserve_soc", "final_soc", operator.le, "at most")]
        pairs += [("final_soc", "max_soc", operator.le, "at most")]
    if "timer_soc" in grid.given:
        pairs += [("min_soc", "timer_soc", operator.le, "at most")]
        pairs += [("timer_soc", "max_soc", operator.le, "at most")]
    for lower, upper, holds, words in pairs:
        low, high = grid.values(lower).max(), grid.values(upper).min()
        if not holds(low, high):
            return f"{lower} = {low:g} must be {words} {upper} = {high:g}, in every combination."
    return None


def _check_names(grid: Grid) -> str | None:
    for name, choices in CHOICES.items():
        for label in grid.labels[name]:
            if label not in choices:
                return f'{name} = "{label}" is not known. {suggestion(label, choices)}'
    return None


def _check_goal(grid: Grid) -> str | None:
    goals = grid.labels["goal"]
    if "fixed" in goals and "fixed_capacity_kwh" not in grid.given:
        return 'goal = "fixed" needs a size. Add a line such as: fixed_capacity_kwh = 10'
    if "fixed" not in goals and "fixed_capacity_kwh" in grid.given:
        return f'fixed_capacity_kwh implies the goal "fixed", but goal = "{goals[0]}". Remove one.'
    return None


def _check_choosing(grid: Grid) -> str | None:
    for flag in (name for name in ("optimize_power", "optimize_pv") if grid.values(name).any()):
        if goal := next((name for name in grid.labels["goal"] if name != "economic"), None):
            cure = "remove fixed_capacity_kwh" if goal == "fixed" else "set that"
            return (
                f'{flag} = true needs goal = "economic", but the goal is "{goal}". Either {cure}, or put '
                f"{flag} into a [case.NAME] that has that goal."
            )
        if controller := next((name for name in grid.labels["controller"] if name != "optimal"), None):
            return (
                f'{flag} = true needs controller = "optimal". To size for "{controller}", make '
                f"{'pv_kwp' if flag == 'optimize_pv' else 'fixed_power_kw'} an axis instead."
            )
    if grid.values("optimize_power").any() and np.isfinite(grid.values("fixed_power_kw")).any():
        return (
            "fixed_power_kw sets the power that optimize_power = true would choose. Remove one. "
            "To cap the choice, use inverter_kw."
        )
    return None


def _check_fractions(grid: Grid) -> str | None:
    for name, most in _MOST_PLAUSIBLE.items():
        if abs(value := max(grid.values(name), key=abs)) > most:
            return (
                f"{name} = {value:g} means {value:.0%}. It is a fraction, not a percentage: "
                f"for {value:g}% write {value / 100:g}."
            )
    return None


def _check_power(grid: Grid) -> str | None:
    power_kw, capacity_kwh = grid.values("fixed_power_kw").min(), grid.values("fixed_capacity_kwh").max()
    if np.inf > power_kw >= _MOST_KW_PER_KWH * capacity_kwh > 0:
        return (
            f"fixed_power_kw = {power_kw:g} would empty {capacity_kwh:g} kWh in "
            f"{capacity_kwh / power_kw * 3600:.2g} seconds. For {power_kw:g} W write {power_kw / 1000:g}."
        )
    return None


def _check_hardware(grid: Grid) -> str | None:
    if "dc" in grid.labels["coupling"]:
        if np.isinf(grid.values("pv_inverter_kw")).any():
            return (
                'coupling = "dc" needs the rating of the shared inverter. Add a line such as: '
                "pv_inverter_kw = 5"
            )
        if not grid.values("curtailment").all():
            return (
                'coupling = "dc" cannot go with curtailment = false: a shared inverter turns the PV down '
                "whenever the battery or the grid cannot take it. Remove curtailment."
            )
    curve = next((name for name in grid.labels["converter"] if name != NO_CONVERTER), None)
    if curve and np.isinf(grid.values("fixed_power_kw")).any():
        return (
            f'converter = "{curve}" needs the power of which its points are shares. Add a line such as: '
            "fixed_power_kw = 5"
        )
    if grid.values("survival_target").any():
        if np.isinf(grid.values("outage_h")).any():
            return "survival_target needs the outage to be survived. Add a line such as: outage_h = 12"
        if controller := next((name for name in grid.labels["controller"] if name != "optimal"), None):
            return (
                f'survival_target needs controller = "optimal". For "{controller}", keep energy back with '
                "reserve_soc, and read outage_survival."
            )
    return None


def _check_money(grid: Grid) -> str | None:
    year, lifetime_years = grid.values("replacement_year").min(), grid.values("lifetime_years").max()
    if lifetime_years < year < np.inf:
        return (
            f"replacement_year = {year:g} comes after lifetime_years = {lifetime_years:g}. "
            "Lengthen the lifetime, or remove the replacement."
        )
    if "loan_years" in grid.given and (loan_years := grid.values("loan_years").min()) > lifetime_years:
        return (
            f"loan_years = {loan_years:g} outlasts lifetime_years = {lifetime_years:g}. "
            "Shorten the loan, or lengthen the lifetime."
        )
    if 0 < (rebate := grid.values("rebate").max()) < 1:
        return f"rebate = {rebate:g} is an amount of money. For a share of the price use tax_credit."
    credit, tax_rate = grid.values("tax_credit").max(), grid.values("tax_rate").max()
    if grid.labels["depreciation"] != ("none",) and credit + tax_rate * (1 - credit / 2) > 1:
        return (
            f"tax_credit = {credit:g} and depreciation at tax_rate = {tax_rate:g} together return more than "
            "the purchase costs. Lower one of them."
        )
    return None


def _check_aging(grid: Grid) -> str | None:
    thresholds = grid.values("replacement_threshold")
    if "yearly" not in grid.labels["lifetime_model"]:
        used = {
            "pv_fade_per_year": grid.values("pv_fade_per_year") > 0,
            "replacement_threshold": thresholds <= 1,
        }
        if name := next((name for name, is_set in used.items() if is_set.any()), None):
            return (
                f'{name} needs lifetime_model = "yearly", as otherwise every year is as the first. Add that.'
            )
    elif (hours := grid.values("horizon_h").max()) > _LONGEST_YEAR_H and grid.values("capacity_fade").any():
        return (
            f'lifetime_model = "yearly" ages the battery itself, and capacity_fade would age it again over '
            f"horizon_h = {hours:g}. Set capacity_fade = false."
        )
    return None


def check_against_data(grid: Grid, inputs: Inputs) -> None:
    """The checks that need the loads and PV sources."""
    for variant in grid.variants():
        if complaint := _check_rated_array(variant, inputs) or _check_standby(variant, inputs):
            raise InputError(f"{variant.where}: [grid] {complaint}")


def _check_rated_array(grid: Grid, inputs: Inputs) -> str | None:
    sized, chosen = np.isfinite(grid.values("pv_kwp")), grid.values("optimize_pv").any()
    needs = ["pv_kwp"] * bool(sized.any())
    needs += [
        key for key in ("optimize_pv", "pv_capex_per_kwp", "pv_om_per_kwp_year") if grid.values(key).any()
    ]
    for name in (name for name in grid.labels["pv"] if needs and name not in inputs.pv_rated_kwp):
        if inputs.pv_sides[name] == "irradiance":
            if chosen and not sized.all():
                return "optimize_pv = true needs the largest array that fits. Add a line such as: pv_kwp = 10"
        elif (name := source_name(name)) != "none":
            return (
                f'{needs[0]} needs the size of the array behind pv = "{name}". '
                f"Add it to [pv.{name}], as in: rated_kwp = 5"
            )
        elif chosen and len(grid.labels["pv"]) == 1 and not grid.labels.get("case"):
            return 'optimize_pv = true needs a rated array, but pv = "none". Name a [pv.NAME] with its size.'
    return None


def _check_standby(grid: Grid, inputs: Inputs) -> str | None:
    if not (standby_kw := grid.values("standby_kw").max()):
        return None
    most_kw, what = grid.values("fixed_power_kw").max(), "the battery's power"
    if np.isinf(most_kw):
        peak_kw = max(map(np.max, inputs.of("load", grid.labels["load"])))
        most_kw, what = peak_kw * grid.values("load_scale").max(), "the load's peak"
    if standby_kw > most_kw > 0:
        return (
            f"standby_kw = {standby_kw:g} is more than {what}, {most_kw:.4g} kW. "
            f"For {standby_kw:g} W write {standby_kw / 1000:g}."
        )
    return None
