"""PIQP on programmes with long rows and columns, such as a month's sum or peak at fine steps."""

import math
import time

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from jobs.dispatch.lp.interior import LinearProgramme, solve_interior, with_short_lines


@pytest.mark.parametrize("seed", range(5))
def test_chaining_long_lines_keeps_the_optimum_and_its_duals(seed):
    generator = np.random.default_rng(seed)
    matrix = generator.uniform(0.1, 1, (12, 15)) * (generator.random((12, 15)) < 0.7)
    cost, sides = -generator.uniform(0.5, 1, 15), generator.uniform(1, 2, 12)
    bounds = np.zeros(15), np.full(15, 5.0)
    lp = LinearProgramme(0.0, cost, *bounds, sparse.csc_matrix(matrix), np.full(12, -math.inf), sides)
    expected, chained = linprog(cost, matrix, sides, bounds=(0, 5)), with_short_lines(lp, 3)
    found = solve_interior(chained, math.inf)
    assert max(chained.matrix.getnnz(axis).max() for axis in (0, 1)) <= 3 + 2
    assert found.values[:15] == pytest.approx(expected.x, abs=1e-7)
    assert found.duals[:12] == pytest.approx(-expected.ineqlin.marginals, abs=1e-7)


def test_peaks_whose_row_numbers_add_up_past_32_bits_are_solved():
    """Each of 40 peaks is at least each of its 6,000 loads. Without chaining, PIQP's ordering crashes."""
    peaks, steps = 40, 240_000
    load = np.random.default_rng(0).random(steps)
    peak_of_step = sparse.csc_matrix((np.ones(steps), (np.arange(steps), np.arange(steps) // 6000)))
    lp = LinearProgramme(
        0.0,
        np.append(np.ones(peaks), np.zeros(steps)),
        np.append(np.zeros(peaks), load),
        np.full(peaks + steps, math.inf),
        sparse.hstack([peak_of_step, -sparse.identity(steps)], format="csc"),
        np.zeros(steps),
        np.full(steps, math.inf),
    )
    found = solve_interior(lp, time.perf_counter() + 120)
    assert found.objective == pytest.approx(load.reshape(peaks, -1).max(axis=1).sum(), rel=1e-6)
