import math
from itertools import combinations

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sweep.sensitivity import indices as estimators
from sweep.sensitivity.indices import decompose

FACTORS = ["load_scale", "pv_scale", "price_scale"]
PROBLEM = {"num_vars": 3, "names": FACTORS, "bounds": [[0, 2 * math.pi]] * 3}
FIRST_ORDER, TOTAL = [0.3139, 0.4424, 0], [0.5576, 0.4424, 0.2437]

GRID = """
[grid]
load = ["residential", "commercial"]
battery_cost_per_kwh = [100, 200, 300]
discount_rate = [0.02, 0.08]
"""
CAPACITY = np.array([[1.0, 2.0, 3.0], [3.0, 4.0, 11.0]])


def design(name, n, more="", high=2 * math.pi):
    factors = ", ".join(f"{factor} = {{ min = 0, max = {high} }}" for factor in FACTORS)
    return f'[sample]\ndesign = "{name}"\nn = {n}\nseed = 3\nfactors = {{ {factors} }}\n{more}\n'


def ishigami(rows):
    x, y, z = (rows[name] - math.pi for name in FACTORS)
    return {"capacity_kwh": np.sin(x) + 7 * np.sin(y) ** 2 + 0.1 * z**4 * np.sin(x)}


def figures(indices, measure, names=FACTORS, field="value"):
    by_name = {index.parameter: getattr(index, field) for index in indices if index.measure == measure}
    return [by_name[name] for name in names]


def stored(folder, *names):
    return pl.read_parquet(folder / "results.parquet").select(names).to_numpy()


def test_sobol_indices_of_the_ishigami_function(made_run, findings):
    (found,) = findings(made_run(design("sobol", 8192, "second_order = true"), ishigami)).outputs
    assert figures(found.indices, "first_order") == pytest.approx(FIRST_ORDER, abs=0.01)
    assert figures(found.indices, "total") == pytest.approx(TOTAL, abs=0.01)
    pairs = [index for index in found.indices if index.measure == "second_order"]
    assert (pairs[0].parameter, pairs[0].other_parameter) == ("load_scale", "price_scale")
    assert [pair.value for pair in pairs] == pytest.approx([0.2437, 0, 0], abs=0.02)
    assert not found.warnings
    assert "above all load_scale with price_scale" in " ".join(found.sentences)


def test_the_ishigami_function_on_a_cartesian_grid(made_run, findings):
    half_step = math.pi / 40
    midpoints = f"{{ from = {half_step}, to = {2 * math.pi - half_step}, count = 40 }}"
    grid = "[grid]\n" + "".join(f"{name} = {midpoints}\n" for name in FACTORS)
    (found,) = findings(made_run(grid, ishigami)).outputs
    assert figures(found.indices, "first_order") == pytest.approx(FIRST_ORDER, abs=0.003)
    assert figures(found.indices, "total") == pytest.approx(TOTAL, abs=0.003)


def test_a_latin_hypercube_gives_first_order_indices_of_the_ishigami_function(made_run, findings):
    (found,) = findings(made_run(design("lhs", 20_000), ishigami)).outputs
    assert figures(found.indices, "first_order") == pytest.approx(FIRST_ORDER, abs=0.02)


def test_sobol_estimates_and_intervals_are_salibs(made_run, findings):
    from SALib.analyze import sobol

    folder = made_run(design("sobol", 512, "second_order = true"), ishigami)
    theirs = sobol.analyze(PROBLEM, stored(folder, "capacity_kwh")[:, 0], num_resamples=500, seed=1)
    (found,) = findings(folder).outputs
    for measure, key in (("first_order", "S1"), ("total", "ST")):
        assert figures(found.indices, measure) == pytest.approx(theirs[key], abs=1e-9)
        widths = figures(found.indices, measure, field="confidence")
        assert widths == pytest.approx(theirs[f"{key}_conf"], rel=0.15)
    for pair in found.indices[6:]:
        place = FACTORS.index(pair.parameter), FACTORS.index(pair.other_parameter)
        assert pair.value == pytest.approx(theirs["S2"][place], abs=1e-9)


def test_morris_estimates_are_salibs(made_run, findings):
    from SALib.analyze import morris

    folder = made_run(design("morris", 50, "levels = 6"), ishigami)
    draws, values = stored(folder, *FACTORS), stored(folder, "capacity_kwh")[:, 0]
    theirs = morris.analyze(PROBLEM, draws, values, num_levels=6, seed=1)
    (found,) = findings(folder).outputs
    for measure in ("mu_star", "mu", "sigma"):
        assert figures(found.indices, measure) == pytest.approx(list(theirs[measure]), abs=1e-9)


def test_morris_effects_of_a_plane_are_its_rises(made_run, findings):
    def plane(rows):
        return {"capacity_kwh": 10 + 3 * rows["load_scale"] - rows["pv_scale"]}

    (found,) = findings(made_run(design("morris", 12, high=2), plane)).outputs
    assert figures(found.indices, "mu_star") == pytest.approx([6, 2, 0])
    assert figures(found.indices, "mu") == pytest.approx([6, -2, 0])
    assert found.idle == ("price_scale",)
    assert not found.percentiles


@pytest.mark.parametrize("name", ["sobol", "lhs"])
def test_axes_are_ranked_with_the_factors(made_run, findings, name):
    # s x, with s = 1 or 3 and x uniform on (0, 1), has the variance 5/3 - 1 = 2/3. The means 1/2 and 3/2 of
    # the two cells give 1/4 of that, the mean line 2 x gives 1/3, and the interaction is the other 1/12.
    def product(rows):
        return {"capacity_kwh": rows["charge_time_h"] * rows["load_scale"]}

    text = "[grid]\ncharge_time_h = [1, 3]\ndiscount_rate = [0.02, 0.08]\n" + design(name, 4096, high=1)
    (found,) = findings(made_run(text, product)).outputs
    names = ["load_scale", "charge_time_h", "pv_scale", "discount_rate"]
    assert figures(found.indices, "first_order", names) == pytest.approx([1 / 2, 3 / 8, 0, 0], abs=0.01)
    assert "discount_rate" in found.idle
    if name == "sobol":
        assert figures(found.indices, "total", names) == pytest.approx([5 / 8, 1 / 2, 0, 0], abs=0.01)


def test_a_leader_that_differs_between_cells_is_named(made_run, findings):
    def either(rows):
        return {"capacity_kwh": np.where(rows["charge_time_h"] < 2, rows["load_scale"], rows["pv_scale"])}

    text = "[grid]\ncharge_time_h = [1, 3, 5]\n" + design("sobol", 64)
    (found,) = findings(made_run(text, either)).outputs
    assert "pv_scale in 2 cells and load_scale in 1 cell" in " ".join(found.sentences)


def test_about_95_in_100_intervals_hold_the_true_index():
    generator, held = np.random.default_rng(5), []
    for _ in range(200):
        a, b = generator.uniform(0, 2 * math.pi, (2, 512, 3))
        crossed = [np.where(np.arange(3) == column, b, a) for column in range(3)]
        draws = np.stack([a, *crossed, b], axis=1).reshape(-1, 3)
        values = ishigami(dict(zip(FACTORS, draws.T, strict=True)))["capacity_kwh"]
        indices = estimators.sobol_indices(values, [], FACTORS, 512)
        for measure, truth in (("first_order", FIRST_ORDER), ("total", TOTAL)):
            errors = np.abs(np.subtract(figures(indices, measure), truth))
            held += list(errors <= figures(indices, measure, field="confidence"))
    assert 0.92 < np.mean(held) < 0.98


@pytest.mark.parametrize(("name", "n"), [("sobol", 16), ("morris", 4), ("lhs", 20)])
def test_a_small_design_warns_that_it_cannot_rank(made_run, findings, name, n):
    (found,) = findings(made_run(design(name, n), ishigami)).outputs
    (warning,) = found.warnings
    assert "too wide to rank" in warning
    assert f"Raise n from {n} to" in warning
    assert "seems to matter most" in " ".join(found.sentences)


def by_hand(rows):
    return {"capacity_kwh": np.repeat(CAPACITY.ravel(), 2)}


def test_a_small_grid_worked_by_hand(made_run, findings):
    # Around the mean of 4 the squares are 9 + 4 + 1 + 1 + 0 + 49 = 64. The loads' means 2 and 6 account for
    # 3 x (4 + 4) = 24, the costs' means 2, 3 and 7 for 2 x (4 + 1 + 9) = 28, and the pair for the other 12.
    (found,) = findings(made_run(GRID, by_hand)).outputs
    assert {
        (i.parameter, i.other_parameter, i.measure): i.value * 64 for i in found.indices
    } == pytest.approx(
        {
            ("battery_cost_per_kwh", None, "first_order"): 28,
            ("battery_cost_per_kwh", None, "total"): 40,
            ("load", None, "first_order"): 24,
            ("load", None, "total"): 36,
            ("discount_rate", None, "first_order"): 0,
            ("discount_rate", None, "total"): 0,
            ("load", "battery_cost_per_kwh", "second_order"): 12,
            ("load", "discount_rate", "second_order"): 0,
            ("battery_cost_per_kwh", "discount_rate", "second_order"): 0,
        }
    )
    ranked = [index.parameter for index in found.indices if index.measure == "total"]
    assert ranked == ["battery_cost_per_kwh", "load", "discount_rate"]
    assert found.idle == ("discount_rate",)
    assert "discount_rate changed nothing." in found.sentences


@given(st.lists(st.integers(2, 4), min_size=1, max_size=4), st.integers(0, 999))
def test_indices_are_those_of_the_textbook_definition(shape, seed):
    values = 1e6 + np.random.default_rng(seed).normal(size=shape)
    dimensions = set(range(len(shape)))

    def explained(*kept):
        return values.mean(axis=tuple(dimensions - set(kept))).var() / values.var()

    expected = {(str(d), None, "first_order"): explained(d) for d in dimensions}
    expected |= {(str(d), None, "total"): 1 - explained(*dimensions - {d}) for d in dimensions}
    for a, b in combinations(sorted(dimensions), 2):
        expected[str(a), str(b), "second_order"] = explained(a, b) - explained(a) - explained(b)
    indices = decompose(values, [str(d) for d in sorted(dimensions)])
    assert {(i.parameter, i.other_parameter, i.measure): i.value for i in indices} == pytest.approx(
        expected, abs=1e-7
    )


def test_the_order_of_the_file_does_not_matter(made_run, findings):
    folder = made_run(GRID, by_hand)
    before = findings(folder).outputs
    path = folder / "results.parquet"
    pl.read_parquet(path.read_bytes()).sample(fraction=1, shuffle=True, seed=1).write_parquet(path)
    assert findings(folder).outputs == before


def test_where_gives_the_indices_of_the_part(made_run, findings):
    # Of 1, 2, 3 and 4 the loads explain 4 of the 5 squares, and the costs the other.
    (found,) = findings(made_run(GRID, by_hand), where="battery_cost_per_kwh < 300").outputs
    totals = {index.parameter: index.value for index in found.indices if index.measure == "total"}
    assert totals == pytest.approx({"load": 0.8, "battery_cost_per_kwh": 0.2, "discount_rate": 0})
