"""Seeded Sobol, Morris and Latin hypercube designs over continuous parameters."""

import warnings
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from grids.arrays import FloatArray

DESIGN_OF_KEY = {"second_order": "sobol", "levels": "morris"}
_MORRIS_TAIL = 0.025
"""The share of each tail that Morris levels leave out of a distribution with a peak."""


@dataclass(frozen=True)
class Factor:
    """One drawn parameter, in the project's units. Both bounds are valid values of it."""

    name: str
    key: str
    """As the grid file spells it: the name, or the paper's symbol."""
    distribution: str
    low: float
    high: float
    peak: float | None = None
    """The mode of a triangular distribution, the mean of a normal one."""
    sd: float | None = None

    def quantiles(self, shares: FloatArray) -> FloatArray:
        """The values below which those shares of the draws fall."""
        low, high = self.low, self.high
        if self.peak is None and self.distribution != "log-uniform":
            return np.clip(low + shares * (high - low), low, high)
        from scipy import stats

        if self.peak is not None and self.sd is not None:
            cuts = (low - self.peak) / self.sd, (high - self.peak) / self.sd
            values = stats.truncnorm.ppf(shares, *cuts, loc=self.peak, scale=self.sd)
        elif self.peak is not None:
            values = stats.triang.ppf(shares, (self.peak - low) / (high - low), loc=low, scale=high - low)
        else:
            values = stats.loguniform.ppf(shares, low, high)
        return np.clip(values, low, high)  # Rounding can overshoot a bound by a bit.

    def describe(self) -> dict[str, str | float]:
        numbers = {"min": self.low, "max": self.high, "mean" if self.sd else "mode": self.peak, "sd": self.sd}
        given = {key: value for key, value in numbers.items() if value is not None}
        return {"name": self.name, "distribution": self.distribution, **given}


@dataclass(frozen=True)
class Sample:
    """A design. Two of its rows can be equal: in Morris designs often, in Sobol with one or two factors."""

    design: str
    n: int
    """Sobol's base samples, Morris's trajectories, or the points of a Latin hypercube."""
    seed: int
    distributions: tuple[Factor, ...]
    second_order: bool = False
    levels: int = 4

    @property
    def factors(self) -> tuple[str, ...]:
        return tuple(factor.name for factor in self.distributions)

    @property
    def rows(self) -> int:
        count = len(self.distributions)
        sobol_block = (2 * count if self.second_order else count) + 2
        return self.n * {"sobol": sobol_block, "morris": count + 1, "lhs": 1}[self.design]

    @property
    def warnings(self) -> tuple[str, ...]:
        if self.design != "sobol" or self.n.bit_count() == 1:
            return ()
        above = 1 << self.n.bit_length()
        return (
            f"[sample] n = {self.n} is not a power of two, so the Sobol points are unevenly spread. "
            f"Use {above // 2} or {above}.",
        )

    def matrix(self) -> FloatArray:
        """One row a scenario, one column a factor; read-only.

        With a larger `n`, a Sobol or Morris design starts with the same rows, so a run resumes.
        """
        return _matrix(self)

    def describe(self) -> dict[str, Any]:
        """What `run.json` keeps, and all that an analysis needs beside the results."""
        options = {key: getattr(self, key) for key, design in DESIGN_OF_KEY.items() if design == self.design}
        factors = [factor.describe() for factor in self.distributions]
        return {"design": self.design, "n": self.n, "seed": self.seed, "rows": self.rows, **options} | {
            "factors": factors
        }


@lru_cache(maxsize=1)
def _matrix(sample: Sample) -> FloatArray:
    shares = _unit_design(sample)
    matrix = np.empty_like(shares)
    for column, factor in enumerate(sample.distributions):
        # The ends of a peaked distribution are its least likely values, yet half of Morris's levels.
        tail = _MORRIS_TAIL if sample.design == "morris" and factor.peak is not None else 0
        matrix[:, column] = factor.quantiles(tail + shares[:, column] * (1 - 2 * tail))
    matrix.flags.writeable = False
    return matrix


def _unit_design(sample: Sample) -> FloatArray:
    """SALib's design on the unit cube. A Latin hypercube is drawn here, as SALib takes seconds to import."""
    count, generator = len(sample.factors), np.random.default_rng(sample.seed)
    if sample.design == "lhs":
        edges = np.arange(sample.n + 1)[:, None] * (1 / sample.n)
        [generator] = generator.spawn(1)
        shares = generator.uniform(edges[:-1], edges[1:], (sample.n, count))
        for column in shares.T:
            generator.shuffle(column)
        return shares
    from SALib.sample import morris, sobol

    problem = {"num_vars": count, "names": list(sample.factors), "bounds": [[0.0, 1.0]] * count}
    if sample.design == "morris":
        steps = sample.levels - 1
        shares = morris.sample(problem, sample.n, num_levels=sample.levels, seed=generator)
        return np.round(shares * steps) / steps  # One level is one number, however it was reached.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The balance properties")  # Sample.warnings says it better.
        return sobol.sample(problem, sample.n, calc_second_order=sample.second_order, seed=sample.seed)
