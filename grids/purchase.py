"""Whether a study is about buying something, and whether its horizon can stand for a year."""

import math
from collections.abc import Callable, Collection
from typing import Any

from grids.grid import Grid
from grids.parameters import PARAMETERS, names_with

_YEAR_H = 8_760
_NEAR_YEARS = 0.05


def is_part_year(horizon_h: float) -> bool:
    """Whether a horizon is not close to whole years, so that yearly figures from it misweigh the seasons."""
    years = float(horizon_h) / _YEAR_H
    return abs(years - max(round(years), 1)) > _NEAR_YEARS


def is_purchase(values: Callable[[str], Collection[Any]], stated: Collection[str] = ()) -> bool:
    """Whether the scenarios ask what a purchase is worth, and not only what a battery saves.

    They do if a goal is economic, a product is named, or any term of the purchase is off its default.
    `values` gives all that a parameter takes: labels for a name, and None, NaN or infinity for no value.
    `stated` names the parameters that the grid sets, where that is known; they count even at their default.
    """

    def taken(name: str) -> set[Any]:
        found = set(values(name)) - {None}
        return found if PARAMETERS[name].kind == "name" else set(filter(math.isfinite, found))

    def is_set(name: str) -> bool:
        leader, default = PARAMETERS[name].follows, PARAMETERS[name].default
        return name in stated or bool(taken(name) - (taken(leader) if leader else {default}))

    return "economic" in values("goal") or any(map(is_set, (*names_with("money"), "battery")))


def grid_is_purchase(grid: Grid) -> bool:
    def values(name: str) -> Collection[Any]:
        return grid.labels.get(name, ()) if PARAMETERS[name].kind == "name" else grid.values(name)

    return is_purchase(values, grid.given)
