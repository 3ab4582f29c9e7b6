"""The smallest capacity whose cost is below a ceiling."""

import math

from jobs.dispatch.curve import Point
from jobs.sizing.lattice import Lattice

_GUESSES_BEFORE_HALVING = 5
_STRIDE_GROWTH = 4
_STRIDES_TO_TRUST = 16
"""Where J is almost flat its tangent points far off, and the answer is more likely close by."""


def scan(lattice: Lattice, ceiling: float, passing: int) -> int:
    """Algorithm 1: down from an index that passes, one solve a step."""
    while passing > lattice.first and lattice.solve(passing - 1).level < ceiling:
        passing -= 1
    return passing


def bisect(
    lattice: Lattice, ceiling: float, passing: int, stride: int = 1, capital_per_kwh: float = 0.0
) -> int:
    """Algorithm 2, below an index that passes, with better guesses than the middle where there are any.

    It steps down by `stride`, then by ever more, until a probe fails; from there it follows tangents or
    secants. A guess only decides where to look, and halving takes over when guesses stall.
    `capital_per_kwh` is added to the cost, and the sum must not rise on the way to `passing`.
    """
    failing, guess, guesses = lattice.first - 1, passing - stride, 0
    failures: list[tuple[int, float]] = []
    while passing - failing > 1:
        index = min(max(guess, failing + 1), passing - 1)
        point = lattice.at(index)
        excess = point.level + capital_per_kwh * point.capacity_kwh - ceiling
        if excess < 0:
            passing = index
        else:
            failing = index
            failures.append((index, excess))
        crossing = _tangent_crossing(lattice, point, excess, capital_per_kwh) + index
        if crossing > failing:
            failing = math.floor(min(crossing, passing - 1))
        guesses += 1
        if not failures:
            stride *= _STRIDE_GROWTH
            tangent_is_near = crossing > passing - _STRIDES_TO_TRUST * stride
            guess = failing + 1 if tangent_is_near else max(passing - stride, (failing + passing) // 2)
        elif guesses % _GUESSES_BEFORE_HALVING == 0:
            guess = (failing + passing) // 2
        elif math.isfinite(crossing):
            guess = failing + 1
        else:
            guess = _secant_guess(failures, failing, passing)
    return passing


def _tangent_crossing(lattice: Lattice, point: Point, excess: float, capital_per_kwh: float) -> float:
    """How many steps to the right the tangent meets the ceiling; NaN if there is none that falls.

    A convex curve lies above its tangent, so everything up to there fails.
    """
    fall = -(point.slope_per_kwh + capital_per_kwh) * lattice.step_kwh
    if lattice.curve.convex and fall > 0 and math.isfinite(excess):
        return (excess - lattice.noise(point.cost)) / fall
    return math.nan


def _secant_guess(failures: list[tuple[int, float]], failing: int, passing: int) -> int:
    """Where the line through the last two failures drops below the ceiling, or else the middle."""
    if len(failures) > 1:
        (before, excess_before), (last, excess) = failures[-2:]
        if excess < excess_before < math.inf:
            guess = last + math.floor(excess * (last - before) / (excess_before - excess)) + 1
            if guess <= passing:
                return guess
    return (failing + passing) // 2
