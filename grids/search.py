"""The `[search]` table: how the capacity is looked for."""

import math
from dataclasses import dataclass, fields
from typing import Any

from grids.sections import LARGEST, Section

_CHOICES = {
    "method": ("bisection", "scan", "exact"),
    "above_threshold": ("solve", "skip"),
    "solver": ("auto", "highs", "piqp", "dp"),
}
_RANGES = {"max_gap": (0.0, 0.1), "time_limit_s": (1e-9, math.inf)}


@dataclass(frozen=True)
class Search:
    method: str = "bisection"
    capacity_step_kwh: float = 0.01
    cost_tolerance: float = 1e-4
    above_threshold: str = "solve"
    solver: str = "auto"
    time_limit_s: float = 600.0
    """For all the solves of one scenario."""
    max_gap: float = 0.001
    """Share of the gross bill by which a cost may exceed the optimum, where the problem is not convex."""


SEARCH_KEYS = tuple(field.name for field in fields(Search))


def read_search(section: Section) -> Search:
    section.only(SEARCH_KEYS)
    given: dict[str, Any] = {}
    for key in section.table:
        given[key] = (
            section.text(key, _CHOICES[key])
            if key in _CHOICES
            else section.number(key, *_RANGES.get(key, (1e-9, LARGEST)))
        )
    return Search(**given)
