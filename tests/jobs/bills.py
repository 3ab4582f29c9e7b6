"""Small random bills with any mix of monthly terms."""

from dataclasses import replace

import numpy as np

from grids.tariffs.billing import BilledDemand, Month, NetPeriod, Peak, Tier
from grids.tariffs.prices import DemandCharge, EnergyTier, Prices

MONTH_STEPS = 6


def random_prices(generator):
    """Three months of six steps, with any mix of monthly terms. Some mixes are not convex."""

    def pick(*options):
        return options[generator.integers(len(options))]

    netted, minimum, months, peaks = pick(False, False, True), pick(0, 0, 0, 1, 2), [], []
    buy = generator.uniform(pick(0.05, 0.05, -0.1), 0.5, 3 * MONTH_STEPS).round(2)
    if netted:
        buy = np.tile([0.1, 0.4], 9) * np.repeat(pick([1, 1, 1], [3, 2, 1], [1, 2, 1]), MONTH_STEPS)
    sell = buy if netted else pick(buy, np.abs(buy) / 2, 0 * buy)
    windows, count, ratchet = pick(None, np.array([0, 2, 3])), pick(1, 2), pick(0, 0.8)
    extras, sell_tiers = pick((), (), (0.05,), (0.05, 0.1), (-0.02,)), not netted and pick(0, 0, 1)
    blocks = pick((), ((0.0, 0.5),), ((0.0, 0.2), (1.0, 0.4)))
    for n in range(3):
        steps, true_up = np.arange(n * MONTH_STEPS, (n + 1) * MONTH_STEPS), n == 2 or pick(False, False, True)
        peaks.append(Peak(steps, windows, np.array([0, 1, 2]) if count > 1 else None, count))
        shares = ((n, 1.0), *((other, ratchet) for other in range(3) if ratchet and other != n))
        tiers = [Tier(extra, above_kwh=1.0 + k) for k, extra in enumerate(extras)]
        month = Month(
            first=n * MONTH_STEPS,
            end=(n + 1) * MONTH_STEPS,
            fixed_cost=0.1,
            demand=(BilledDemand(shares, blocks, pick(0.0, 0.9)),) if blocks else (),
            tiers=(*tiers, *[Tier(-0.02, 1.0, exports=True)] * sell_tiers),
            periods=tuple(
                NetPeriod(steps[p::2], buy[steps[p]], None if true_up else p) for p in range(2 * netted)
            ),
            minimum_cost=1.0 * (minimum == 1),
            yearly_minimum_cost=3.0 * (minimum == 2 and n == 2),
            true_up=true_up,
        )
        months.append(month)
    plain = not netted and pick(False, True)
    return Prices(
        buy,
        sell,
        (DemandCharge(np.arange(6, 10), 0.3, 0.2),) * plain,
        (EnergyTier(np.arange(6), 0.07, 1.5),) * plain,
        0.3,
        tuple(months),
        tuple(peaks),
        "paid" if netted else pick("paid", "expire", "carried"),
        pick(0.0, 0.0, 0.03) * netted,
    )


def random_problem(case, seed):
    generator = np.random.default_rng(seed)
    load_kw = generator.uniform(0, 1.5, 18) * generator.choice([1, 8])
    pv_kw = np.maximum(generator.uniform(-1, 2, 18), 0) * np.repeat(
        generator.choice([0, 1, 3], 3), MONTH_STEPS
    )
    exports = generator.choice([{}, {}, {"export_limit_kw": 0.0}, {"export_limit_kw": 1.0}])
    site, params = case(
        load_kw, 0.0, pv=pv_kw, step_h=0.5, charge_time_h=1.0, import_limit_kw=20.0, **exports
    )
    return replace(site, prices=random_prices(generator)), params
