"""The question put to an analysis, and its findings. Texts are plain and may hold users' names."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from sweep.text.labels import AS_TYPED, Naming

WHY_ORDERS_DIFFER = (
    "The tornado's order differs from the ranking's. A bar is the whole range of one parameter with all "
    "others held at the base case; the ranking averages over every scenario, and counts interactions."
)
SITES_ARE_POOLED = (
    "The ranges and rankings pool all sites: they show how sites differ, not the risk at any one."
)
PERCENTILE_MEANING = (
    "P90 is the value that 90% of the scenarios stay below. "
    "A yield study's P90, which 90% exceed, is P10 here."
)
_LONGEST_CONDITION = 300


def several(given: Any) -> tuple[Any, ...]:
    """An argument that may be one value or many."""
    return tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)


def selection_text(where: str | None) -> str:
    """Follows a count of scenarios. A filtered frame can make for a condition that lists every one."""
    if not where:
        return ""
    return f" where {where}" if len(where) <= _LONGEST_CONDITION else f" where {where[:40]} ..."


@dataclass(frozen=True)
class Question:
    outputs: tuple[str, ...] | None = None
    """None leaves them to `usual_outputs`."""
    where: str | None = None
    base: int | str | None = None
    """The tornado's base case: a scenario's index, its id or the start of that, or an SQL condition."""
    over: tuple[str, ...] = ()
    """The axes that one battery must serve; `start` if there are none."""
    share: float | None = None
    """The share of those cases that it should cover; 0.9 if None."""
    cells: bool = True
    """Whether to work out the tables too: break-even, weather years and one size."""
    naming: Naming = AS_TYPED
    advised: int | None = None
    """The `scenario_index` of the advised option, which is the base case unless `base` names another."""
    expressions: Mapping[str, str] = field(default_factory=dict)
    """The SQL of each output that is no stored column."""


@dataclass(frozen=True)
class Index:
    parameter: str
    measure: str
    """`first_order`, `total` or `second_order`, as shares of variance; or `mu_star`, `mu` or `sigma`."""
    value: float
    confidence: float | None = None
    """Half the width of the 95% interval; None where the value is exact or has no interval."""
    other_parameter: str | None = None
    """The second of a pair."""


@dataclass(frozen=True)
class Percentile:
    percent: int
    value: float | None
    """None where it falls among scenarios that no battery serves, or that never pay back."""
    confidence: float | None = None


@dataclass(frozen=True)
class Bar:
    """The least and the most that the output becomes as one parameter alone leaves the base case."""

    parameter: str
    low: float
    high: float
    low_at: str
    high_at: str
    missing_at: tuple[str, ...] = ()
    """The parameter's values at which the output has none. The bar leaves them out."""


@dataclass(frozen=True)
class Tornado:
    base_value: float
    bars: tuple[Bar, ...]
    """The longest first."""


@dataclass(frozen=True)
class OutputFindings:
    output: str
    unit: str
    sentences: tuple[str, ...]
    """Never empty; where there are no indices, they say why."""
    warnings: tuple[str, ...] = ()
    ranked_by: str = "total"
    indices: tuple[Index, ...] = ()
    """Ranked, with the pairs last."""
    idle: tuple[str, ...] = ()
    """The parameters that changed nothing."""
    constant: float | None = None
    """The output's one value, if it does not vary."""
    missing: int = 0
    """How many scenarios have no value. If there are any, there are no indices."""
    percentiles: tuple[Percentile, ...] = ()
    percentile_note: str | None = None
    tornado: Tornado | None = None

    @property
    def orders_differ(self) -> bool:
        """Whether the tornado puts the parameters in another order than the ranking."""
        bars = [bar.parameter for bar in self.tornado.bars if bar.high > bar.low] if self.tornado else []
        ranked = [i.parameter for i in self.indices if i.measure == self.ranked_by and i.parameter in bars]
        return bool(ranked) and ranked != bars


@dataclass(frozen=True)
class Unanswered:
    """The scenarios of one status without an answer, and the parameters that decide which they are."""

    status: str
    count: int
    sentences: tuple[str, ...]
    indices: tuple[Index, ...] = ()


@dataclass(frozen=True, eq=False)
class CellTable:
    """Figures for each cell: each combination of the axes that change them."""

    frame: pl.DataFrame
    """One column for each of `axes`, `cell` (the same as a condition in SQL), the figures, and `note`."""
    axes: tuple[str, ...]
    sentences: tuple[str, ...]
    over: tuple[str, ...] = ()
    """For one size: the axes that it serves, and the share of their cases that `size_for_share` covers."""
    share: float = 1.0


@dataclass(frozen=True, eq=False)
class Findings:
    design: str
    """`grid`, `sobol`, `morris` or `lhs`."""
    where: str | None
    sentences: tuple[str, ...]
    """What was analysed, and by which method."""
    warnings: tuple[str, ...]
    """About the run as a whole; each output has its own."""
    outputs: tuple[OutputFindings, ...]
    unanswered: tuple[Unanswered, ...] = ()
    advice: tuple[str, ...] = ()
    """How to get the indices that are missing."""
    complete_where: str | None = None
    """A `where` that selects a large part of the grid in which no value is missing."""
    base_index: int | None = None
    base_text: str | None = None
    break_even: CellTable | None = None
    """Of wear: the `battery_cost_per_kwh` at which trading stops."""
    asks_about_wear: bool = True
    """False for a purchase with one cost of wear, where `break_even` would be taken for its price."""
    break_even_price: CellTable | None = None
    weather: CellTable | None = None
    one_size: CellTable | None = None

    @property
    def all_warnings(self) -> tuple[str, ...]:
        return (*self.warnings, *(warning for found in self.outputs for warning in found.warnings))
