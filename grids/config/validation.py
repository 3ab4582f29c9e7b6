"""Checks on a grid that involve more than one value."""

import operator

import numpy as np

from grids.errors import InputError, suggestion
from grids.grid import Grid
from grids.parameters import GOALS

MAX_STEPS = 600_000
"""In one horizon: a little over a year of minutes."""


def check_relations(grid: Grid) -> None:
    for check in (_check_steps, _check_state_of_charge, _check_goal):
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
    pairs = [("min_soc", "max_soc", operator.lt, "below")]
    if "initial_soc" in grid.given:
        pairs += [("min_soc", "initial_soc", operator.le, "at most")]
        pairs += [("initial_soc", "max_soc", operator.le, "at most")]
    for lower, upper, holds, words in pairs:
        low, high = grid.values(lower).max(), grid.values(upper).min()
        if not holds(low, high):
            return f"{lower} = {low:g} must be {words} {upper} = {high:g}, in every combination."
    return None


def _check_goal(grid: Grid) -> str | None:
    goals = grid.labels["goal"]
    for goal in goals:
        if goal not in GOALS:
            return f'goal = "{goal}" is not known. {suggestion(goal, GOALS)}'
    if "fixed" in goals and "fixed_capacity_kwh" not in grid.given:
        return 'goal = "fixed" needs a size. Add a line such as: fixed_capacity_kwh = 10'
    if "fixed" not in goals and "fixed_capacity_kwh" in grid.given:
        return f'fixed_capacity_kwh implies the goal "fixed", but goal = "{goals[0]}". Remove one.'
    return None
