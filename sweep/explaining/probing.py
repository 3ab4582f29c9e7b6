"""The capacities at which a scenario's cost curve is drawn."""

import math
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence

from jobs.dispatch.curve import CostCurve, Point

_QUICK_STEPS = 1_000
_QUICK_STEPS_WITH_BINARIES = 200


def interval_count(curve: CostCurve, steps: int) -> int:
    """Fewer where each point takes a long solve."""
    quick_steps = _QUICK_STEPS if curve.convex else _QUICK_STEPS_WITH_BINARIES
    return 12 if curve.solver == "highs" and steps > quick_steps else 48


def round_capacities_kwh(top_kwh: float, most_intervals: int) -> list[float]:
    """From 0 to at least `top_kwh`, in equal steps that are round numbers."""
    decade = 10.0 ** math.floor(math.log10(top_kwh / most_intervals))
    step_kwh = next(n * decade for n in (1, 2, 2.5, 5, 10, 20) if n * decade * most_intervals >= top_kwh)
    return [_multiple(index, step_kwh) for index in range(math.ceil(top_kwh / step_kwh) + 1)]


def outwards(capacities_kwh: Iterable[float], solved_kwh: float) -> list[float]:
    """Up from the capacity just solved, then down from it: a solve starts from the one before."""
    distinct = set(capacities_kwh)
    above = {kwh for kwh in distinct if kwh >= solved_kwh}
    return [*sorted(above), *sorted(distinct - above, reverse=True)]


def edge_of_feasibility(curve: CostCurve, points: Sequence[Point], step_kwh: float) -> Iterator[Point]:
    """The multiples of `step_kwh` on either side of the least capacity that holds the limits."""
    failing = [point.capacity_kwh for point in points if math.isinf(point.cost)]
    holding = [point.capacity_kwh for point in points if math.isfinite(point.cost)]
    if not (failing and holding):
        return
    indices = range(math.floor(max(failing) / step_kwh), math.ceil(min(holding) / step_kwh))
    solved: dict[int, Point] = {}

    def holds(index: int) -> bool:
        solved[index] = curve.at(_multiple(index, step_kwh))
        return math.isfinite(solved[index].cost)

    first = indices.start + bisect_left(indices, True, key=holds)
    yield from (solved[index] for index in (first - 1, first) if index in solved)


def _multiple(index: int, step_kwh: float) -> float:
    return float(f"{index * step_kwh:.15g}")
