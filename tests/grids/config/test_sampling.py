import json
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from grids.config.sampling import read_sample
from grids.errors import InputError
from grids.parameters import PARAMETERS
from grids.sampling import Factor, Sample
from grids.sections import Section

THREE = (
    "{ price_scale = { min = 0.8, max = 1.2 }, "
    'Z = { min = 1e-4, max = 1e-3, distribution = "log-uniform" }, '
    "load_scale = { mean = 1, sd = 0.1 } }"
)


def read(text):
    return read_sample(Section(tomllib.loads(text), "grid.toml: [sample]", Path()))


def sample(design="sobol", n=8, factors=THREE, more=""):
    return read(f'design = "{design}"\nn = {n}\nfactors = {factors}\n{more}')


@pytest.mark.parametrize(
    ("design", "more", "rows"),
    [("sobol", "", 8 * 5), ("sobol", "second_order = true", 8 * 8), ("morris", "", 8 * 4), ("lhs", "", 8)],
)
def test_a_design_has_the_rows_that_it_announces(design, more, rows):
    drawn = sample(design, more=more)
    assert drawn.factors == ("price_scale", "aging_coefficient", "load_scale")
    assert drawn.matrix().shape == (drawn.rows, 3) == (rows, 3)
    assert json.loads(json.dumps(drawn.describe()))["rows"] == rows


@pytest.mark.parametrize("design", ["sobol", "morris", "lhs"])
def test_the_seed_alone_decides_the_draws_also_when_it_is_zero(design):
    first = sample(design, more="seed = 0").matrix()
    other = sample(design, more="seed = 1").matrix()
    assert not np.array_equal(first, other)
    assert np.array_equal(first, sample(design).matrix())


@pytest.mark.parametrize("design", ["sobol", "morris"])
def test_a_larger_design_starts_with_the_smaller_one(design):
    small = sample(design, 8).matrix()
    assert np.array_equal(sample(design, 64).matrix()[: len(small)], small)


def test_asking_for_pairs_keeps_the_rows_that_were_solved():
    without = set(map(tuple, sample().matrix()))
    assert without < set(map(tuple, sample(more="second_order = true").matrix()))


@pytest.mark.parametrize(
    ("factor", "p10_p50_p90"),
    [
        ("min = 1, max = 3", (1.2, 2, 2.8)),
        ('min = 1, max = 100, distribution = "loguniform"', (10**0.2, 10, 10**1.8)),
        ("min = 0, mode = 1, max = 1", (0.1**0.5, 0.5**0.5, 0.9**0.5)),
        ("mean = 10, sd = 2", (10 - 2 * 1.2816, 10, 10 + 2 * 1.2816)),
        ("mean = 1, sd = 1, min = 1", (1.1257, 1.6745, 2.6449)),
    ],
)
def test_draws_follow_the_distribution(factor, p10_p50_p90):
    draws = sample("lhs", 4000, f"{{ load_scale = {{ {factor} }} }}").matrix()
    assert np.quantile(draws, [0.1, 0.5, 0.9]) == pytest.approx(p10_p50_p90, rel=3e-3)


def test_morris_levels_span_a_flat_range_and_the_middle_of_a_peaked_one():
    matrix = sample("morris", 40).matrix()
    assert np.unique(matrix[:, 0]) == pytest.approx([0.8, 0.8 + 0.4 / 3, 1.2 - 0.4 / 3, 1.2])
    assert np.unique(matrix[:, 2])[[0, 3]] == pytest.approx([1 - 0.196, 1 + 0.196], abs=1e-4)


def test_the_papers_symbols_take_the_papers_units():
    symbols = sample(factors="{ K = { min = 0.07, max = 0.3 }, D = { mean = 900, sd = 50 } }")
    names = "{ battery_cost_per_kwh = { min = 70, max = 300 }, import_limit_kw = { mean = 0.9, sd = 0.05 } }"
    assert symbols.describe() == sample(factors=names).describe()
    assert np.array_equal(symbols.matrix(), sample(factors=names).matrix())


@settings(max_examples=60)
@given(
    design=st.sampled_from(["sobol", "morris", "lhs"]),
    shape=st.sampled_from(
        [
            "min = {0}, max = {2}",
            'min = {0}, max = {2}, distribution = "log-uniform"',
            "min = {0}, mode = {1}, max = {2}",
            "min = {0}, mean = {1}, max = {2}, sd = 0.3",
            "mean = {1}, sd = 0.05",
        ]
    ),
    hundredths=st.lists(st.integers(0, 103), min_size=3, max_size=3).map(sorted),
)
def test_a_factor_is_refused_or_every_draw_is_valid(design, shape, hundredths):
    factor = shape.format(*(number / 100 for number in hundredths))
    try:
        drawn = sample(design, 16, f"{{ battery_efficiency = {{ {factor} }} }}")
    except InputError:
        return
    assert all(map(PARAMETERS["battery_efficiency"].allows, drawn.matrix()[:, 0]))


def test_an_uneven_sobol_size_draws_one_warning(recwarn):
    assert sample(n=128).warnings == sample("lhs", n=100).warnings == ()
    uneven = sample(n=100)
    assert "64 or 128" in uneven.warnings[0]
    assert len(uneven.matrix()) == 500
    assert not [warning for warning in recwarn if "balance" in str(warning.message)]


@pytest.mark.parametrize(
    ("factors", "message"),
    [
        ("{ price_scal = { min = 1, max = 2 } }", 'Did you mean "price_scale"'),
        ("{ T = { min = 24, max = 48 } }", "not continuous. List its values in [grid]"),
        ("{ pv_scale = [1, 2] }", "must be a range to draw from"),
        ("{ pv_scale = { from = 1, to = 2 } }", "write min and max"),
        ("{ pv_scale = { min = 1 } }", "factors.pv_scale needs max"),
        ("{ pv_scale = { min = 2, max = 2 } }", "min = 2 must be below max = 2"),
        ('{ pv_scale = { min = "1", max = 2 } }', "without quotes"),
        ("{ pv_scale = { min = 1, max = inf } }", "finite"),
        ("{ pv_scale = { min = 1, mode = 3, max = 2 } }", "mode = 3 must lie between"),
        ('{ pv_scale = { min = 0, max = 2, distribution = "log-uniform" } }', "above 0"),
        ('{ pv_scale = { min = 1, max = 2, distribution = "beta" } }', "Choose from: uniform"),
        ('{ pv_scale = { min = 1, max = 2, sd = 1, distribution = "uniform" } }', "no use for sd"),
        ("{ pv_scale = { mean = 1, sd = 0 } }", "sd = 0 must be above 0"),
        ("{ battery_efficiency = { min = 80, max = 95 } }", "min = 80 must be above 0 and at most 1"),
        ("{ battery_efficiency = { mean = 0.9, sd = 0.05 } }", "can draw 1.1"),
        ("{ K = { min = 0.1, max = 0.2 }, battery_cost_per_kwh = { min = 1, max = 2 } }", "same parameter"),
        ("{}", "needs factors"),
    ],
)
def test_a_bad_factor_is_refused_with_the_cure(factors, message):
    with pytest.raises(InputError, match=r"^grid.toml: \[sample\]") as raised:
        sample(factors=factors)
    assert message in str(raised.value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("n = 8", "needs a design"),
        ('design = "sobel"', 'Did you mean "sobol"'),
        ('design = "sobol"', "needs n"),
        ('design = "sobol"\nn = 1', "at least 2"),
        ('design = "sobol"\nn = 1e9', "Lower n"),
        ('design = "sobol"\nn = 8\nseed = -1', "at least 0"),
        ('design = "lhs"\nn = 8\nlevels = 4', 'only to design = "morris"'),
        ('design = "morris"\nn = 8\nlevels = 5', "must be even"),
        ('design = "lhs"\nsamples = 8', 'no key "samples"'),
    ],
)
def test_a_bad_design_is_refused_with_the_cure(text, message):
    with pytest.raises(InputError, match=message):
        read(f"{text}\nfactors = {THREE}")


def test_reading_a_design_imports_neither_salib_nor_scipy():
    code = "import sys, grids.sampling; sys.exit(bool({'SALib', 'scipy'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize(("n", "seed"), [(1, 0), (7, 1), (300, 2)])
def test_a_latin_hypercube_has_the_very_numbers_of_salib_on_which_ids_rest(n, seed):
    from SALib.sample import latin

    factors = tuple(Factor(name, name, "uniform", 0.0, 1.0) for name in "abc")
    problem = {"num_vars": 3, "names": list("abc"), "bounds": [[0.0, 1.0]] * 3}
    expected = latin.sample(problem, n, seed=np.random.default_rng(seed))
    assert Sample("lhs", n, seed, factors).matrix().tolist() == expected.tolist()
