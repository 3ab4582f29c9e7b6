"""Sensitivity indices: exact on a Cartesian grid, and estimated from Sobol, Morris and LHS designs.

`values` has one dimension for each axis, then one for the rows of the design. Estimates are pooled over the
cells of the grid, and in one cell they equal those of `SALib.analyze`. That knows no cells, and its bootstrap
holds a hundred copies of the sample, so here each index is a mean over the n blocks of rows, and their
spread gives its interval.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from grids.arrays import FloatArray
from sweep.sensitivity.cube import Cube, along
from sweep.sensitivity.findings import Index

RANKED_BY = {"grid": "total", "sobol": "total", "morris": "mu_star", "lhs": "first_order"}
_NOISE_RELATIVE, _NOISE_ABSOLUTE = 1e-8, 1e-10
_IDLE_SHARE_OF_RANGE = 0.01

_ROUNDING = 1e-13

Z_95 = 1.959964
_MOST_BINS = 50


@dataclass(frozen=True)
class Ranking:
    indices: tuple[Index, ...] = ()
    idle: tuple[str, ...] = ()


def noise(values: FloatArray) -> float:
    """The difference between two of these values that a solver's rounding alone can make."""
    return _NOISE_ABSOLUTE + _NOISE_RELATIVE * float(np.abs(values[np.isfinite(values)]).max(initial=0))


def rank_parameters(cube: Cube, values: FloatArray, tolerance: float = 0.0) -> Ranking:
    """Rank for an output that varies and has no missing value. A change within `tolerance` counts as none."""
    axes = list(cube.varied)
    values = values.reshape(*(cube.shape[dimension] for dimension in cube.varied.values()), -1)
    steps = {name: float(np.ptp(along(values, d), axis=1).max()) for d, name in enumerate(axes)}
    sample, factors = cube.sample, cube.factors
    if sample is None:
        indices = decompose(values[..., 0], axes)
    elif cube.design == "sobol":
        indices = sobol_indices(values, axes, factors, sample["n"])
        steps |= zip(factors, sobol_steps(values, len(factors), sample["n"]), strict=True)
    elif cube.design == "morris":
        changes = morris_changes(values, cube.draws, sample["n"])
        indices = morris_indices(changes, factors, sample["levels"])
        steps |= zip(factors, np.abs(changes).max(axis=(0, 1)), strict=True)
    else:
        indices = binned_indices(values, axes, factors, cube.draws)
        steps |= dict.fromkeys(factors, float(np.ptp(values, axis=-1).max()))
    unnoticed = max(noise(values), min(tolerance, _IDLE_SHARE_OF_RANGE * float(np.ptp(values))))
    idle = tuple(name for name, step in steps.items() if step <= unnoticed)
    return Ranking(_ranked(indices, RANKED_BY[cube.design]), idle)


def leaders_by_cell(cube: Cube, values: FloatArray) -> dict[str, int]:
    """For each factor of a Sobol or Morris design, the number of cells in which it ranks first."""
    assert cube.sample is not None
    count, n = len(cube.factors), cube.sample["n"]
    if cube.design == "morris":
        effects = np.abs(morris_changes(values, cube.draws, n)).mean(axis=1)
    else:
        blocks = values.reshape(cube.cells, n, -1)
        effects = np.sqrt(((blocks[:, :, 1 : count + 1] - blocks[:, :, :1]) ** 2).mean(axis=1))
    wins = np.bincount(effects.argmax(axis=1)[effects.max(axis=1) > noise(values)], minlength=count)
    return {cube.factors[j]: int(wins[j]) for j in np.argsort(-wins, kind="stable") if wins[j]}


def of_measure(indices: Sequence[Index], measure: str) -> list[Index]:
    return [index for index in indices if index.measure == measure]


def strongest_pairs(indices: Sequence[Index]) -> list[Index]:
    """Up to three second-order indices of at least 1% that their intervals tell from zero."""
    pairs = of_measure(indices, "second_order")
    return [pair for pair in pairs if pair.value >= max(0.01, pair.confidence or 0)][:3]


def _ranked(indices: list[Index], measure: str) -> tuple[Index, ...]:
    weight = {index.parameter: index.value for index in of_measure(indices, measure)}
    singles = [index for index in indices if index.other_parameter is None]
    singles.sort(key=lambda index: -weight[index.parameter])
    return (*singles, *sorted(of_measure(indices, "second_order"), key=lambda index: -index.value))


def decompose(values: FloatArray, names: Sequence[str]) -> list[Index]:
    """The exact first-order, total and pair shares of variance. `values` has one dimension for each name."""
    centred = values - values.mean()
    variance = float(centred.var())
    alone = [float(along(centred, d).mean(axis=(0, 2)).var()) for d in range(len(names))]
    indices = []
    for dimension, name in enumerate(names):
        in_all = float(along(centred, dimension).var(axis=1).mean())
        indices.append(Index(name, "first_order", _share(alone[dimension], variance)))
        indices.append(Index(name, "total", _share(in_all, variance)))
    for first, second, means in _pair_means(centred):
        together = float(means.var()) - alone[first] - alone[second]
        indices.append(Index(names[first], "second_order", _share(together, variance), None, names[second]))
    return indices


def _pair_means(values: FloatArray) -> Iterator[tuple[int, int, FloatArray]]:
    """The mean over all other dimensions, for each pair. Each reuses the last, so many axes cost little."""
    counts = values.shape
    rest = values
    for first in range(len(counts) - 1):
        block = rest
        for second in range(first + 1, len(counts)):
            block = block.reshape(counts[first], counts[second], -1)
            yield first, second, block.mean(axis=2)
            block = block.mean(axis=1)
        rest = rest.mean(axis=0)


def _share(part: float, variance: float) -> float:
    return min(part / variance, 1.0) if part > _ROUNDING * variance else 0.0


def sobol_indices(values: FloatArray, axes: Sequence[str], factors: Sequence[str], n: int) -> list[Index]:
    """Saltelli's (2010) first-order and Jansen's total indices; none if only the crossed rows vary."""
    blocks = (values - values.mean()).reshape(-1, n, values.shape[-1] // n)
    independent = blocks[:, :, [0, -1]]
    if not np.ptp(independent):
        return []
    independent -= independent.mean()
    variance = (independent**2).mean(axis=(0, 2))
    mean = blocks.mean(axis=0)
    a, b = mean[:, 0], mean[:, -1]
    alone = [b * (mean[:, 1 + j] - a) for j in range(len(factors))]
    indices = []
    for j, name in enumerate(factors):
        in_all = ((blocks[:, :, 0] - blocks[:, :, 1 + j]) ** 2).mean(axis=0) / 2
        indices.append(Index(name, "first_order", *_ratio(alone[j], variance)))
        indices.append(Index(name, "total", *_ratio(in_all, variance)))
    for dimension, name in enumerate(axes):
        lines = independent.reshape(math.prod(values.shape[:dimension]), values.shape[dimension], -1, n, 2)
        indices.append(Index(name, "first_order", *_ratio(_axis_terms(lines.mean(axis=(0, 2, 4))), variance)))
        indices.append(Index(name, "total", *_ratio(lines.var(axis=1).mean(axis=(0, 1, 3)), variance)))
    if blocks.shape[-1] == 2 * len(factors) + 2:
        for j, k in combinations(range(len(factors)), 2):
            together = mean[:, 1 + len(factors) + j] * mean[:, 1 + k] - a * b - alone[j] - alone[k]
            indices.append(Index(factors[j], "second_order", *_ratio(together, variance), factors[k]))
    return indices


def sobol_steps(values: FloatArray, factors: int, n: int) -> FloatArray:
    """The largest change in the output that redrawing each factor alone has made."""
    blocks = values.reshape(-1, values.shape[-1] // n)
    return np.array([np.abs(blocks[:, 1 + j] - blocks[:, 0]).max() for j in range(factors)])


def morris_changes(values: FloatArray, draws: FloatArray, n: int) -> FloatArray:
    """The change in the output as each factor steps up, by cell, trajectory and factor."""
    moves = np.diff(draws.reshape(n, -1, draws.shape[1]), axis=1)
    changes = np.diff(values.reshape(-1, n, draws.shape[1] + 1), axis=2)
    return np.einsum("cns,nsf->cnf", changes, np.sign(moves))


def morris_indices(changes: FloatArray, factors: Sequence[str], levels: int) -> list[Index]:
    """Elementary effects, scaled from one step to the factor's whole range."""
    step = levels / (2 * (levels - 1))
    indices = []
    for j, name in enumerate(factors):
        effects = changes[:, :, j] / step
        indices.append(Index(name, "mu_star", *_mean(np.abs(effects).mean(axis=0))))
        indices.append(Index(name, "mu", *_mean(effects.mean(axis=0))))
        indices.append(Index(name, "sigma", float(effects.std(ddof=1))))
    return indices


def binned_indices(
    values: FloatArray, axes: Sequence[str], factors: Sequence[str], draws: FloatArray
) -> list[Index]:
    """First-order indices from any sample: the variance of the means in equal bins of each factor."""
    n = len(draws)
    centred = (values - values.mean()).reshape(-1, n)
    variance = (centred**2).mean(axis=0)
    mean = centred.mean(axis=0)
    bins = min(max(math.isqrt(n), 2), _MOST_BINS)
    indices = []
    for name, column in zip(factors, draws.T, strict=True):
        bin_of = column.argsort().argsort() * bins // n
        fitted = (np.bincount(bin_of, mean) / np.bincount(bin_of))[bin_of]
        # Bin means differ by chance alone; this takes off what they would show for an idle factor.
        chance = (mean - fitted) ** 2 * (bins - 1) / max(n - bins, 1)
        indices.append(Index(name, "first_order", *_ratio(2 * fitted * mean - fitted**2 - chance, variance)))
    for dimension, name in enumerate(axes):
        lines = centred.reshape(math.prod(values.shape[:dimension]), values.shape[dimension], -1, n)
        indices.append(Index(name, "first_order", *_ratio(_axis_terms(lines.mean(axis=(0, 2))), variance)))
    return indices


def _axis_terms(by_level: FloatArray) -> FloatArray:
    """For each block, a term whose mean is the variance between the levels' means."""
    offsets = by_level - by_level.mean(axis=0)
    effects = offsets.mean(axis=1, keepdims=True)
    return (2 * effects * offsets - effects**2).mean(axis=0)


def _ratio(part: FloatArray, whole: FloatArray) -> tuple[float, float]:
    """The ratio of two means, and half its 95% interval by the delta method."""
    ratio = float(part.mean() / whole.mean())
    return ratio, _mean((part - ratio * whole) / whole.mean())[1]


def _mean(terms: FloatArray) -> tuple[float, float]:
    return float(terms.mean()), Z_95 * float(terms.std(ddof=1)) / math.sqrt(len(terms))
