import math

import numpy as np
import pytest

from grids.parameters import with_defaults
from grids.tariffs.prices import Prices
from jobs.model.bill import bill
from jobs.model.site import Site

LOSSLESS = with_defaults(
    battery_cost_per_kwh=0.0,
    import_limit_kw=10.0,
    charge_time_h=1.0,
    battery_efficiency=1.0,
    capacity_fade=False,
    capex_per_kwh=300.0,
)


def _ends_as_it_starts(params):
    return params._replace(final_soc=params.initial_soc)


@pytest.fixture(scope="session")
def problem():
    """Hourly steps and a lossless battery without wear, unless told otherwise."""

    def build(buy, sell=None, load=0.0, pv=0.0, **params):
        sell = buy if sell is None else sell
        buy, sell, load, pv = (
            np.broadcast_to(np.array(each, float), len(buy)) for each in (buy, sell, load, pv)
        )
        return Site(load, pv, Prices(buy, sell), 1.0), _ends_as_it_starts(LOSSLESS._replace(**params))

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
        return Site(load, pv, Prices(buy, sell, fixed_cost=0.3), pick(1.0, 0.25, 2.0)), _ends_as_it_starts(
            params
        )

    return draw


@pytest.fixture(scope="session")
def any_battery(random_case):
    """`random_case`, at times with self-discharge, another final charge, or a product's power rating."""

    def draw(seed, **given):
        site, params = random_case(seed, **{"capacity_fade": seed % 5 > 0} | given)
        generator = np.random.default_rng([seed, 1])
        if generator.random() < 0.25:
            params = params._replace(self_discharge_per_day=float(generator.choice([0.01, 0.5])))
        if generator.random() < 0.25:
            params = params._replace(final_soc=float(generator.choice([params.min_soc, 0.4, params.max_soc])))
        if generator.random() < 0.15:
            unbinding_h = site.step_h / 2 * (1 - params.aging_coefficient)
            params = params._replace(
                fixed_power_kw=1.0, inverter_kw=min(params.inverter_kw, 1.0), charge_time_h=unbinding_h
            )
        return site, params

    return draw


def _check_dispatch(site, params, point, dispatch):
    charge_kw = dispatch.charge_kw / params.battery_efficiency
    discharge_kw = dispatch.discharge_kw * params.discharge_efficiency
    net_kw, stored_kwh, usable_kwh = site.load_kw - site.pv_kw, dispatch.stored_kwh, dispatch.usable_kwh
    lost_kwh = (
        params.capacity_fade * params.aging_coefficient * site.step_h * np.cumsum(dispatch.discharge_kw)
    )
    assert usable_kwh == pytest.approx(point.capacity_kwh - np.append(0, lost_kwh), abs=1e-8)
    balance_kw = net_kw + dispatch.curtailed_kw + charge_kw - discharge_kw
    assert dispatch.import_kw - dispatch.export_kw == pytest.approx(balance_kw, abs=1e-8)
    changes_kwh = site.step_h * (dispatch.charge_kw - dispatch.discharge_kw)
    leaks = 1 - (1 - params.self_discharge_per_day) ** (site.step_h / 24)
    changes_kwh -= leaks * (stored_kwh - params.min_soc * usable_kwh)[:-1]
    assert np.diff(stored_kwh) == pytest.approx(changes_kwh, abs=1e-8)
    for value, limit in [
        (dispatch.import_kw, params.import_limit_kw),
        (dispatch.export_kw, params.export_limit_kw),
        (dispatch.curtailed_kw, np.maximum(site.pv_kw, 0) * params.curtailment),
        (charge_kw, math.inf if params.grid_charging else np.maximum(-net_kw, 0)),
        (discharge_kw, math.inf if params.battery_export else np.maximum(net_kw, 0)),
        (charge_kw + discharge_kw, params.inverter_kw),
        (dispatch.charge_kw + dispatch.discharge_kw, usable_kwh[:-1] / params.charge_time_h),
        (stored_kwh, params.max_soc * usable_kwh),
        (params.min_soc * usable_kwh, stored_kwh),
        (params.final_soc * usable_kwh[-1], stored_kwh[-1]),
    ]:
        assert np.all(value <= limit + 1e-8)
    assert bill(site, params, dispatch).total == pytest.approx(point.cost, abs=1e-8)
    assert site.step_h * dispatch.discharge_kw.sum() == pytest.approx(point.discharged_kwh, abs=1e-6)


@pytest.fixture(scope="session")
def check_dispatch():
    """Asserts that a dispatch keeps every limit, and that the one bill gives the point's cost."""
    return _check_dispatch
