"""The order in which scenarios are solved: those that share a problem together, wherever they lie in a grid.

The roles of the parameters decide. Rows that differ only in money and in their goal have the same problem.
"""

import math
from collections.abc import Collection, Iterable
from enum import IntEnum

import numpy as np

from grids.arrays import BoolArray, FloatArray, IntArray
from grids.grid import COLUMN, Grid, Labels
from grids.parameters import PARAMETERS, SERIES_ROLES, names_with

_DESIGN = ("optimize_power", "optimize_pv")
_GOAL = tuple(name for name in names_with("goal") if name not in _DESIGN)
_MONEY = names_with("money", "link")
PROBLEM_NAMES = tuple(name for name in PARAMETERS if name not in (*_GOAL, *_MONEY))
"""The parameters that decide a scenario's problem."""
_SHAPING = (
    *(name for name in names_with("horizon") if PARAMETERS[name].kind != "time"),
    *(
        name
        for name in PROBLEM_NAMES
        if PARAMETERS[name].kind in ("flag", "name") and PARAMETERS[name].role not in SERIES_ROLES
    ),
)
"""Parameters that change which variables and constraints the model has."""
_SLOW_TO_FAST = tuple(dict.fromkeys((*_SHAPING, *names_with(*SERIES_ROLES), *reversed(PROBLEM_NAMES))))
"""Sort order: parameters that force a new model or new series vary slowest, the battery's cost fastest."""


class Shared(IntEnum):
    """What a scenario shares with the next."""

    NOTHING = 0
    CURVE = 1
    """Both seek the economic size on one cost curve. The closer their prices, the more solves they share."""
    SOLVES = 2


def steps_of(scenarios: FloatArray) -> IntArray:
    steps = scenarios[:, COLUMN["horizon_h"]] * 60 / scenarios[:, COLUMN["step_minutes"]]
    return steps.round().astype(np.int64)


def varying(scenarios: FloatArray) -> dict[str, bool]:
    """For each parameter, whether these rows differ in it."""
    words = scenarios[:, : len(COLUMN)].view(np.uint64)  # So that NaN equals itself.
    return dict(zip(COLUMN, (words != words[:1]).any(axis=0).tolist(), strict=True))


def by_problem(
    scenarios: FloatArray, labels: Labels, factors: Collection[str] = ()
) -> tuple[IntArray, IntArray]:
    """An order for these rows, and what each row in that order shares with the next.

    The longest horizons come first, and like problems together. The problems of a sample keep its order, in
    which neighbours differ in one factor. The rows of one problem go by their goal, and then by rising price.
    """
    varies = varying(scenarios)

    def columns(names: Iterable[str]) -> list[FloatArray]:
        return [scenarios[:, COLUMN[name]].copy() for name in names if varies[name]]

    keys = [
        -steps_of(scenarios).astype(float),
        *columns(name for name in _SLOW_TO_FAST if name not in factors),
    ]
    if drawn := columns(name for name in PROBLEM_NAMES if name in factors):
        keys.append(_first_alike(drawn).astype(float))
    keys += columns(_GOAL)
    priced = [_rough_capital_per_kwh(scenarios)] if any(varies[name] for name in _MONEY) else []
    order = np.lexsort([*priced, *reversed(keys)])
    same = np.zeros(len(order), dtype=bool)
    same[:-1] = ~_changes([key[order] for key in keys])
    economic = np.array([goal == "economic" for goal in labels["goal"]])
    economic = economic[scenarios[order, COLUMN["goal"]].astype(int)]
    return order, np.where(economic, Shared.CURVE, Shared.SOLVES) * same


def _changes(columns: list[FloatArray]) -> BoolArray:
    """Whether each row but the last differs from the next."""
    words = np.array(columns).view(np.uint64)
    return (words[:, 1:] != words[:, :-1]).any(axis=0)


def _first_alike(columns: list[FloatArray]) -> IntArray:
    """For each row, the first that equals it."""
    rows = np.column_stack(columns).view(f"V{8 * len(columns)}").ravel()
    _, first, places = np.unique(rows, return_index=True, return_inverse=True)
    return first[places]


def _rough_capital_per_kwh(scenarios: FloatArray) -> FloatArray:
    """A year's share of the price of one more kWh. It only orders rows, so it leaves out the lesser terms."""

    def column(name: str) -> FloatArray:
        return scenarios[:, COLUMN[name]]

    with np.errstate(all="ignore"):
        per_kw = np.where(np.isinf(column("fixed_power_kw")), column("capex_per_kw"), 0.0)
        price = column("capex_scale") * (column("capex_per_kwh") + per_kw / column("charge_time_h"))
        growth = np.log((1 + column("price_escalation")) / (1 + column("discount_rate"))) - 1e-9
        years = np.expm1(column("lifetime_years") * growth) / np.expm1(growth) / (1 + column("discount_rate"))
        return price * (1 - column("tax_credit")) / (1 - column("tax_rate")) / years + column(
            "om_per_kwh_year"
        )


class Traversal:
    """A way through a grid that changes the goal and the money fastest, so a problem's rows come in a row."""

    def __init__(self, grid: Grid) -> None:
        dimensions = _dimensions(grid)
        self._counts = [count for count, _ in dimensions]
        self._order = sorted(range(len(dimensions)), key=lambda place: _pace(dimensions[place][1]))

    def indices(self, positions: IntArray) -> IntArray:
        """The `scenario_index` at each position along the way."""
        return _transposed(positions, [self._counts[each] for each in self._order], np.argsort(self._order))

    def positions(self, indices: IntArray) -> IntArray:
        return _transposed(indices, self._counts, self._order)


def _transposed(numbers: IntArray, counts: list[int], order: Iterable[int]) -> IntArray:
    if (order := list(order)) == sorted(order):
        return numbers
    places = np.unravel_index(numbers, counts)
    return np.ravel_multi_index([places[each] for each in order], [counts[each] for each in order])


def _dimensions(grid: Grid) -> list[tuple[int, Collection[str]]]:
    """The length of each axis and of the sample, slowest first, with the parameters that it sets."""
    linked = {link.axis: link.codes.keys() for link in grid.links}
    axes = [(axis.count, linked.get(axis.parameter.name, (axis.parameter.name,))) for axis in grid.varied]
    return [*axes, *([(grid.sample.rows, grid.factors)] if grid.sample else [])]


def _pace(names: Collection[str]) -> int:
    """0 for parameters of which some change the problem, 1 for the goal, and 2 for money alone."""
    return min((2 if name in _MONEY else 1 if name in _GOAL else 0 for name in names), default=2)


def distinct_problems(grid: Grid) -> int:
    """How many different problems the grid's scenarios have, judged by their parameters."""
    counts, linked = [], {link.axis: link for link in grid.links}
    for axis in grid.varied:
        if link := linked.get(axis.parameter.name):
            counts.append(_distinct({name: _linked(grid, name, codes) for name, codes in link.codes.items()}))
        elif not _pace([axis.parameter.name]):
            counts.append(axis.count)
    counts.append(_distinct({name: grid.values(name) for name in grid.factors}))
    return math.prod(counts)


def _linked(grid: Grid, name: str, codes: FloatArray) -> FloatArray:
    """With the value of `[grid]` where the link leaves a parameter open, if that has just one."""
    axis = grid.axes.get(name)
    return np.where(np.isnan(codes), axis.values[0], codes) if axis and axis.count == 1 else codes


def _distinct(columns: dict[str, FloatArray]) -> int:
    deciding = [values for name, values in columns.items() if not _pace([name])]
    return len(np.unique(_first_alike(deciding))) if deciding else 1
