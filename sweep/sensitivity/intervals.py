"""How far a ranking from a sample can be trusted."""

from itertools import pairwise

from sweep.sensitivity.cube import Cube
from sweep.sensitivity.findings import Index
from sweep.text.numbers import listed

MATTERS = 0.05
"""A share of the variance, or of the largest mu_star, below which the order is no concern."""
_WIDE = 0.05
_FAR_TOO_WIDE = 0.2
_FEWEST_BLOCKS = {"sobol": 64, "morris": 10, "lhs": 64}
"""With a smaller n the intervals themselves are guesses."""


def ranking_doubt(cube: Cube, output: str, ranked: list[Index]) -> str | None:
    """A warning if the intervals are too wide to rank by. Parameters that are truly level draw none."""
    if cube.sample is None or len(ranked) < 2:
        return None
    n, scale = cube.sample["n"], full_scale(cube, ranked)
    widths = {index: (index.confidence or 0) / scale for index in ranked}
    unclear = [
        (upper, lower)
        for upper, lower in pairwise(ranked)
        if overlap(upper, lower)
        and max(widths[upper], widths[lower]) > _WIDE
        and upper.value / scale + widths[upper] > MATTERS
    ]
    widest, fewest = max(widths.values()), _FEWEST_BLOCKS[cube.design]
    if unclear:
        widest = max(widths[index] for pair in unclear for index in pair)
        names = dict.fromkeys(index.parameter for pair in unclear for index in pair)
        trouble = f"those of {listed(names)} overlap"
    elif too_few_draws(cube):
        trouble = f"n = {n} is too few even to estimate them"
    elif widest > _FAR_TOO_WIDE and cube.design != "morris":
        trouble = f"the widest is +/-{widest:.2f}"
    else:
        return None
    enough = 1 << (max(round(n * (widest / _WIDE) ** 2), 2 * n, fewest) - 1).bit_length()
    kept = "" if cube.design == "lhs" else "; the scenarios already solved are kept"
    return (
        f"The confidence intervals for {output} are too wide to rank by: {trouble}. "
        f"Raise n from {n} to about {enough} and run again{kept}."
    )


def too_few_draws(cube: Cube) -> bool:
    return cube.sample is not None and cube.sample["n"] < _FEWEST_BLOCKS[cube.design]


def full_scale(cube: Cube, ranked: list[Index]) -> float:
    return ranked[0].value if cube.design == "morris" else 1.0


def overlap(upper: Index, lower: Index) -> bool:
    return upper.value - lower.value < (upper.confidence or 0) + (lower.confidence or 0)
