"""Finds the best multiple of a step for a size whose NPV is known only where it has been tried.

It assumes diminishing returns: within one regime, such as one year of replacement, the NPV is concave in the
size. The line through two trials then bounds it beyond them. That bound is assumed, not proved.
"""

import math
from collections.abc import Callable, Hashable, Iterable
from itertools import pairwise
from typing import NamedTuple

from jobs.dispatch.curve import UnboundedError

_FIRST_RATIO = 1.2
_MOST_GROWTH = 1e5
"""No size is tried that is more than this many times the first guess."""
_MOST_TRIALS = 60


class Height(NamedTuple):
    npv: float
    """Minus infinity where the size is infeasible."""
    regime: Hashable = None
    """The NPV may jump where this changes."""


def climb(
    height: Callable[[int], Height],
    guesses: Iterable[int],
    tolerance: float,
    low: int,
    high: float = math.inf,
) -> int | None:
    """The best multiple from `low` to `high`, to within `tolerance` in NPV; None if none is feasible.

    Of equals it is the smallest. Raises `UnboundedError` if the NPV never stops rising.
    """
    tried: dict[int, Height] = {}

    def attempt(size: float) -> None:
        if (index := int(min(max(round(size), low), high))) not in tried:
            tried[index] = height(index)

    def best() -> int:
        return max(sorted(tried), key=lambda index: tried[index].npv)

    for guess in guesses:
        attempt(guess)
    ceiling, ratio = _MOST_GROWTH * max(*tried, 1), _FIRST_RATIO
    while (top := max(tried)) < high and (best() == top or math.isinf(tried[best()].npv)):
        if top > ceiling:
            if math.isfinite(tried[top].npv):
                raise UnboundedError
            break
        attempt(max(top * ratio, top + 1))
        ratio = min(ratio**2, 8)
    if math.isinf(tried[best()].npv):
        return None
    ratio = _FIRST_RATIO
    while (bottom := min(tried)) > low and best() == bottom:
        attempt(min(bottom / ratio, bottom - 1))
        ratio = min(ratio**2, 8)
    while len(tried) < _MOST_TRIALS:
        bound, size = max(_gaps(sorted(tried.items())), default=(-math.inf, 0))
        if bound <= tried[best()].npv + tolerance:
            break
        attempt(size)
    return best()


_Tried = tuple[int, Height]


def _gaps(tried: list[_Tried]) -> Iterable[tuple[float, int]]:
    """For each gap between two trials: the most that the NPV could reach in it, and where to try next."""
    for place, (left, right) in enumerate(pairwise(tried)):
        low, high = left[0], right[0]
        if high - low < 2 or left[1].npv == right[1].npv == -math.inf:
            continue
        from_left = _slope(tried[place - 1], left) if place else None
        from_right = _slope(right, tried[place + 2]) if place + 2 < len(tried) else None
        reach = [
            end.npv if math.isinf(end.npv) else math.inf if slope is None else end.npv + max(slope * run, 0)
            for end, slope, run in ((left[1], from_left, high - low), (right[1], from_right, low - high))
        ]
        across, size = _slope(left, right), (low + high) / 2
        bound = max(reach) if across is None else min(reach)
        if across is not None and from_left is not None and from_right is not None and from_left > from_right:
            meet = min(max((across - from_right) / (from_left - from_right), 0), 1)
            bound = min(bound, left[1].npv + from_left * meet * (high - low))
        if across is not None and (vertex := _vertex(tried, place + (right[1].npv > left[1].npv))):
            size = min(max(vertex, 0.85 * low + 0.15 * high), 0.15 * low + 0.85 * high)
        yield bound, min(max(round(size), low + 1), high - 1)


def _slope(left: _Tried, right: _Tried) -> float | None:
    """None unless both are feasible and in one regime."""
    rise = right[1].npv - left[1].npv
    return rise / (right[0] - left[0]) if math.isfinite(rise) and left[1].regime == right[1].regime else None


def _vertex(tried: list[_Tried], place: int) -> float | None:
    """The top of the parabola through a trial and its two neighbours."""
    if not 0 < place < len(tried) - 1:
        return None
    left, middle, right = tried[place - 1 : place + 2]
    up, down = _slope(left, middle), _slope(middle, right)
    if up is None or down is None or up <= down:
        return None
    return (left[0] + middle[0]) / 2 + up / (up - down) * (right[0] - left[0]) / 2
