import math

import numpy as np
import pytest

from grids.parameters import Parameters
from grids.tariffs.prices import Prices
from jobs.model.site import Site

LOSSLESS = Parameters(
    battery_cost_per_kwh=0.0,
    aging_coefficient=3e-4,
    import_limit_kw=10.0,
    charge_time_h=1.0,
    battery_efficiency=1.0,
    discharge_efficiency=1.0,
    export_limit_kw=math.inf,
    curtailment=True,
    battery_export=True,
    grid_charging=True,
    inverter_kw=math.inf,
    min_soc=0.0,
    max_soc=1.0,
    initial_soc=0.0,
    capacity_fade=False,
    goal="critical",
    savings_share=1.0,
    fixed_capacity_kwh=math.nan,
    capex_per_kwh=300.0,
    capex_per_kw=0.0,
    om_per_kwh_year=0.0,
    discount_rate=0.06,
    lifetime_years=15.0,
)


@pytest.fixture(scope="session")
def problem():
    """Hourly steps and a lossless battery without wear, unless told otherwise."""

    def build(buy, sell=None, load=0.0, pv=0.0, **params):
        sell = buy if sell is None else sell
        buy, sell, load, pv = (
            np.broadcast_to(np.array(each, float), len(buy)) for each in (buy, sell, load, pv)
        )
        return Site(load, pv, Prices(buy, sell), 1.0), LOSSLESS._replace(**params)

    return build


@pytest.fixture(scope="session")
def random_problem():
    """Anything that the kernel takes. Two in three have round numbers, so that costs and limits tie."""

    def draw(seed, steps=(1, 2, 5, 12, 24)):
        generator = np.random.default_rng(seed)

        def pick(*options):
            return options[generator.integers(len(options))]

        def series(low, high):
            return generator.uniform(low, high, count).round(digits)

        count, digits = pick(*steps), pick(1, 1, 9)
        load, pv = series(-0.2, 1.6), np.maximum(series(-2, 3), 0) - pick(0, 0, 0.1)
        buy = series(pick(0, 0, -0.1, -0.4), 0.5)
        sell = pick(buy, buy / 2, buy - 0.1, np.zeros(count), np.full(count, 0.2), series(-0.3, 0.5))
        low, high, efficiency = pick(0.0, 0.1), pick(1.0, 0.8), pick(1.0, 0.9, 0.7)
        params = LOSSLESS._replace(
            battery_cost_per_kwh=pick(0.0, 20.0, 150.0),
            import_limit_kw=pick(1.0, 1.4, 3.0, 10.0),
            charge_time_h=pick(0.1, 1.0, 2.0, 12.0),
            battery_efficiency=efficiency,
            discharge_efficiency=pick(efficiency, 0.95),
            export_limit_kw=pick(math.inf, math.inf, 0.0, 0.5, 2.0),
            curtailment=pick(True, True, False),
            battery_export=pick(True, True, False),
            grid_charging=pick(True, True, False),
            inverter_kw=pick(math.inf, math.inf, 0.7, 2.0),
            min_soc=low,
            max_soc=high,
            initial_soc=pick(low, 0.5, high),
            savings_share=pick(1.0, 0.8),
            capex_per_kwh=pick(30.0, 300.0),
        )
        return Site(load, pv, Prices(buy, sell, fixed_cost=0.3), pick(1.0, 0.25, 2.0)), params

    return draw
