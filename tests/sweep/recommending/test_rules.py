import numpy as np
import pytest

from sweep.recommending.rules import drawn_variable, find_rules


def drawn(seed):
    generator = np.random.default_rng(seed)
    ranges = {"capex_per_kwh": (300, 900), "load_scale": (0.7, 1.3), "pv_scale": (0.7, 1.3)}
    draws = {name: generator.uniform(*ends, 2000) for name, ends in ranges.items()}
    return generator, draws, [drawn_variable(name, values) for name, values in draws.items()]


@pytest.mark.parametrize("seed", range(3))
def test_a_planted_box_is_found_with_its_true_coverage_and_purity(seed):
    generator, draws, variables = drawn(seed)
    marked = (draws["capex_per_kwh"] > 620) & (draws["load_scale"] < 0.9) & (generator.random(2000) < 0.95)
    (rule,), _ = find_rules(variables, marked)
    price, load = rule.conditions
    assert (price.low, load.high) == pytest.approx((620, 0.9), rel=0.02)
    inside = (draws["capex_per_kwh"] > price.low) & (draws["load_scale"] < load.high)
    assert (rule.coverage, rule.purity) == pytest.approx((inside[marked].mean(), marked[inside].mean()))


@pytest.mark.parametrize("seed", range(3))
def test_chance_gives_no_rule(seed):
    generator, _, variables = drawn(seed)
    assert find_rules(variables, generator.random(2000) < 0.2) == ((), 0)
