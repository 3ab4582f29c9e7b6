"""A tariff's monthly terms as `forecast` sees them: peaks to defend, netted energy, and daily caps."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from grids.arrays import BoolArray, FloatArray, IntArray
from grids.tariffs.billing import Peak, UnevenCap
from grids.tariffs.prices import EnergyTier
from jobs.dispatch.controllers.loops import PEAK
from jobs.model.site import CACHED_SITES, Site


class PeakLayers(NamedTuple):
    """Charges that measure in the same month lie in separate layers, the dearest first."""

    peak_of: IntArray
    """By layer and step: a place in `peaks`, or -1."""
    closes: BoolArray
    """By layer and step: whether an averaging window ends with it."""
    peaks: Any
    """`PEAK` records. The first are those of `Prices.peaks`."""


@lru_cache(maxsize=CACHED_SITES)
def demand_of(site: Site) -> PeakLayers:
    prices = site.prices
    measured = [*prices.peaks, *(Peak(charge.steps) for charge in prices.demand)]
    peaks = np.zeros(len(measured), PEAK)
    for place, charge in enumerate(prices.demand, len(prices.peaks)):
        peaks[place] = charge.per_kw, charge.above_kw, 0, 0, 0
    for billed in (billed for month in prices.months for billed in month.demand):
        for place, share in billed.shares:
            if share == 1:
                peaks["free_kw"][place] = billed.minimum_kw
            peaks["per_kw"][place] += share * np.mean(np.cumsum([extra for _, extra in billed.blocks] or 0))
    closes: list[BoolArray] = []
    layers: list[IntArray] = []
    for place in np.argsort(-peaks["per_kw"], kind="stable")[: np.count_nonzero(peaks["per_kw"])]:
        steps, windows = measured[place].steps, measured[place].windows
        free = (n for n, layer in enumerate(layers) if layer[steps[0] : steps[-1] + 1].max() < 0)
        if (layer := next(free, len(layers))) == len(layers):
            layers.append(np.full(site.steps, -1))
            closes.append(np.zeros(site.steps, bool))
        layers[layer][steps] = place
        closes[layer][steps if windows is None else steps[np.append(windows[1:], len(steps)) - 1]] = True
    shape = len(layers), site.steps
    return PeakLayers(np.array(layers, np.int64).reshape(shape), np.array(closes, bool).reshape(shape), peaks)


@lru_cache(maxsize=CACHED_SITES)
def accounts_of(site: Site) -> tuple[IntArray, BoolArray]:
    """By step: its account under net metering, or -1, and whether it opens a month.

    A period keeps the account of one that rolls over to it. Under yearly netting a year is one account, and
    no month opens.
    """
    account_of, opens, count = np.full(site.steps, -1), np.zeros(site.steps, bool), 0
    inherited: dict[int | None, int] = {}
    for month in site.prices.months:
        opens[month.first], passed_on = bool(month.periods), {}
        for period in month.settles:
            account_of[period.steps] = count
        count += bool(month.settles)
        for place, period in enumerate(month.periods):
            account_of[period.steps] = passed_on[period.rolls_to] = inherited.get(place, count)
            count += 1
        inherited = passed_on
    return account_of, opens


class Allowances(NamedTuple):
    """The kWh that a capped period gives at its own price, with one allowance for each of its days."""

    allowance_of: IntArray
    """By step: a place in the last two arrays, or -1."""
    beyond_per_kwh: FloatArray
    """By step: what a kWh beyond the allowance costs more."""
    kwh: FloatArray
    hours: FloatArray


@lru_cache(maxsize=CACHED_SITES)
def allowances_of(site: Site) -> Allowances:
    tiers: list[EnergyTier | UnevenCap] = [tier for tier in site.prices.tiers if tier.daily]
    tiers += [cap for month in site.prices.months for cap in month.caps]
    whole = {tier.steps[0]: tier for tier in sorted(tiers, key=lambda tier: len(tier.steps))}.values()
    allowance_of, beyond_per_kwh = np.full(site.steps, -1), np.zeros(site.steps)
    for tier in tiers:
        beyond_per_kwh[tier.steps] += tier.extra_per_kwh
    for place, tier in enumerate(whole):
        allowance_of[tier.steps] = place
    kwh = np.array([tier.above_kwh for tier in whole], float)
    hours = site.step_h * np.array([len(tier.steps) for tier in whole], float)
    return Allowances(allowance_of, beyond_per_kwh, kwh, hours)
