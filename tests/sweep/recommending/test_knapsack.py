from itertools import product

import highspy
import numpy as np
import pytest

import sweep
from sweep.recommending.knapsack import Offers, best_options, upgrades


def totals(sites, options):
    return np.sum([(site.price[at], site.value[at]) for site, at in zip(sites, options, strict=True)], axis=0)


def random_sites(seed):
    """Odd seeds have whole numbers, and so ties and plans that spend the budget exactly."""
    generator, sites = np.random.default_rng(seed), []
    for _ in range(generator.integers(1, 6)):
        price = np.append(0, generator.uniform(0, 9, generator.integers(0, 4)))
        value = price * generator.uniform(-0.3, 1.2, len(price)) + generator.uniform(0, 1, len(price))
        sites.append(Offers(price.round(), value.round()) if seed % 2 else Offers(price, value))
    return sites, float(generator.integers(0, 16))


def brute_force(sites, budget):
    plans = (totals(sites, plan) for plan in product(*(range(len(site.price)) for site in sites)))
    return max(value for price, value in plans if price <= budget)


@pytest.mark.parametrize("seed", range(60))
def test_it_equals_brute_force(seed):
    sites, budget = random_sites(seed)
    price, value = totals(sites, best_options(sites, budget))
    assert price <= budget
    assert value == pytest.approx(brute_force(sites, budget), abs=1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_the_first_upgrades_are_optimal_for_what_they_cost(seed):
    sites, _ = random_sites(seed)
    price, value = totals(sites, [0] * len(sites))
    for move in upgrades(sites):
        price, value = price + move.price, value + move.value
        assert move.price == 0 or value == pytest.approx(brute_force(sites, price + 1e-9))


def test_the_best_ratio_first_is_not_enough():
    sites = [Offers(np.array([0, price]), np.array([0, value])) for price, value in ((6, 7), (5, 5), (5, 5))]
    assert best_options(sites, 10) == [0, 1, 1]


@pytest.mark.filterwarnings("ignore::grids.errors.InputWarning")
def test_highs_still_dispatches_afterwards(shop, tmp_path):
    """HiGHS refuses to solve with another number of threads than its first solve in the process had."""
    highspy.Highs.resetGlobalScheduler(True)
    sites = [Offers(np.array([0, price]), np.array([0, value])) for price, value in ((6, 7), (5, 5))]
    assert best_options(sites, 10) == [1, 0]
    sweep.run(shop(fixed_capacity_kwh=4), out=tmp_path, workers=0)
    assert sweep.show(tmp_path, 0).dispatch["discharge_kw"].sum() == pytest.approx(4)


def test_a_budget_that_is_a_cent_short_is_held():
    sites = [Offers(np.array([0, 5e7]), np.array([0, value])) for value in (3e7, 2e7)]
    assert best_options(sites, 1e8) == [1, 1]
    assert best_options(sites, 1e8 - 0.01) == [1, 0]


def test_hundreds_of_sites_equal_dynamic_programming():
    generator, budget = np.random.default_rng(0), 4_000
    prices = np.cumsum(generator.integers(1, 9, (300, 10)), axis=1) * (np.arange(10) > 0)
    sites = [Offers(1.0 * price, np.sqrt(price) * generator.uniform(2, 6) - 0.3 * price) for price in prices]
    best = np.zeros(budget + 1)
    for price, site in zip(prices, sites, strict=True):
        shifted = (np.append(np.full(cost, -np.inf), best[: budget + 1 - cost]) for cost in price)
        best = np.max([each + value for each, value in zip(shifted, site.value, strict=True)], axis=0)
    assert totals(sites, best_options(sites, budget))[1] == pytest.approx(best[-1], rel=1e-12)
