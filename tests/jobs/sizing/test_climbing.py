import math
import random

import pytest

from jobs.dispatch.curve import UnboundedError
from jobs.sizing.climbing import Height, climb


@pytest.mark.parametrize("seed", range(60))
def test_it_finds_what_trying_every_size_finds(seed):
    draw = random.Random(seed)
    scale, price, least = draw.uniform(50, 600), draw.uniform(0.5, 25), draw.choice([1, 1, 40, 700])
    kink, jump = draw.choice([math.inf, draw.uniform(50, 900)]), draw.choice([0, draw.randrange(100, 900)])
    tried = []

    def height(size):
        tried.append(size)
        npv = 5000 * -math.expm1(-min(size, kink) / scale) - price * size - 300 * (size < jump)
        return Height(npv if size >= least else -math.inf, size < jump)

    found = climb(height, [100, 200, 400, 800, 1600] if jump else [draw.randrange(1, 1500)], 0.5, 1)
    assert len(tried) == len(set(tried)) < 35
    assert height(found).npv >= max(height(size).npv for size in range(1, 3000)) - 0.5


def test_the_ends():
    assert climb(lambda size: Height(size), [3], 0, 0, 200) == 200
    assert climb(lambda size: Height(-size), [30], 0, 0) == 0
    assert climb(lambda size: Height(-math.inf), [30], 0, 1) is None
    with pytest.raises(UnboundedError):
        climb(lambda size: Height(size), [3], 0, 1)
