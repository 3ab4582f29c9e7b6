"""A problem's key changes with everything that changes a dispatch, and with nothing else."""

import math
from dataclasses import replace

import numpy as np
import pytest

from grids.converters import BUILT_IN
from grids.parameters import CHOICES, PARAMETERS, Parameters, names_with
from grids.tariffs.prices import DemandCharge
from jobs.model.problem import Problem

OF_THE_DISPATCH = names_with("connection", "soc", "battery", "wear")


def changed(params, name):
    value = getattr(params, name)
    if name == "converter":
        return params._replace(converter=BUILT_IN["typical"])
    if PARAMETERS[name].kind == "flag":
        return params._replace(**{name: not value})
    if PARAMETERS[name].kind == "name":
        return params._replace(**{name: next(each for each in CHOICES.get(name, "xy") if each != value)})
    return params._replace(**{name: 0.5 * value + 0.125 if math.isfinite(value) else 0.75})


@pytest.mark.parametrize("name", OF_THE_DISPATCH)
def test_every_parameter_that_changes_a_dispatch_changes_the_key(paper_case, name):
    site, params = paper_case(fixed_power_kw=1.0 if name == "converter" else math.inf)
    site = replace(site, inverter_kw=2.0)
    if name == "timer_soc":
        params = params._replace(controller="timer")
    assert Problem.of(site, changed(params, name)).key != Problem.of(site, params).key


@pytest.mark.parametrize("name", ["outage_h", "backup_load_share", "survival_target"])
def test_an_outage_changes_the_key_once_it_must_be_survived(paper_case, name):
    site, params = paper_case(outage_h=6.0, survival_target=1.0, initial_soc=1.0)
    assert Problem.of(site, changed(params, name)).key != Problem.of(site, params).key


def test_money_and_goals_leave_the_key(paper_case):
    site, params = paper_case()
    keys = {
        Problem.of(site, changed(params, name)).key
        for name in names_with("money", "goal")
        if name in Parameters._fields and name != "optimize_power"
    }
    assert keys == {Problem.of(*paper_case()).key}


def test_every_series_and_term_of_the_bill_changes_the_key(paper_case):
    site, params = paper_case()
    prices = site.prices
    bills = [
        replace(prices, buy_per_kwh=prices.buy_per_kwh + 0.01),
        replace(prices, sell_per_kwh=prices.sell_per_kwh / 2),
        replace(prices, demand=(DemandCharge(np.arange(24), 1.0),)),
        replace(prices, import_limit_kw=np.full(24, 0.5)),
    ]
    sites = [site, replace(site, load_kw=site.load_kw + 1), replace(site, pv_kw=site.pv_kw / 2)]
    sites += [
        replace(site, step_h=0.5),
        replace(site, inverter_kw=1.0),
        *(replace(site, prices=each) for each in bills),
    ]
    assert len({Problem.of(each, params).key for each in sites}) == len(sites)
