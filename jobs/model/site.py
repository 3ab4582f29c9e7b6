"""The load, PV and prices of one horizon, and statistics of them that scenarios share."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from grids.arrays import BoolArray, FloatArray
from grids.clock import DAY_S, HOUR_S, Timeline
from grids.hashing import digest_of
from grids.tariffs.prices import Prices

CACHED_SITES = 8
"""How many sites each cache remembers. A cache keeps its sites' arrays alive."""
LONG_STEPS = 1000
"""From here on, an interior point beats the simplex method from another scenario's basis."""
YEAR_STEPS = 8000
"""From here on, HiGHS does not branch in any useful time."""


@dataclass(frozen=True, eq=False)
class Site:
    """The series of one horizon, already scaled.

    Neighbouring scenarios with the same series share one instance, so identity is a sound cache key.
    The arrays are finite, and may be read-only.
    """

    load_kw: FloatArray
    """Negative where a two-way meter exports."""
    pv_kw: FloatArray
    """On the AC side, after clipping. Slightly negative where an inverter draws standby power."""
    prices: Prices
    step_h: float
    step_label: Callable[[int], str] = "step {}".format
    """How a reason names a step."""
    pv_kwp: float = math.nan
    """The size of the array that gives `pv_kw`; NaN if it is not known."""
    backup_kw: FloatArray | None = None
    """The load that must run in an outage, where it is not the site's own."""
    inverter_kw: float = math.inf
    """The AC rating of the PV's inverter."""
    inverter_efficiency: float = 1.0
    clipped_kw: FloatArray | None = None
    """What that rating takes off the PV, as AC power. None where no rating is given."""
    timeline: Timeline | None = None
    """Without one, the horizon starts at midnight and the clocks never change."""

    @property
    def steps(self) -> int:
        return len(self.load_kw)

    @property
    def is_long(self) -> bool:
        return self.steps >= LONG_STEPS

    @property
    def unclipped_kw(self) -> FloatArray:
        return self.pv_kw if self.clipped_kw is None else self.pv_kw + self.clipped_kw

    def with_pv(self, unclipped_kw: FloatArray) -> "Site":
        """The site with this PV behind its inverter."""
        if self.inverter_kw == math.inf:
            return replace(self, pv_kw=unclipped_kw)
        pv_kw = np.minimum(unclipped_kw, self.inverter_kw)
        return replace(self, pv_kw=pv_kw, clipped_kw=unclipped_kw - pv_kw)

    @cached_property
    def cheap_steps(self) -> BoolArray:
        """The steps at their day's lowest buy price, on days that have more than one."""
        timeline = self.timeline or Timeline(0, round(self.step_h * HOUR_S), self.steps, None)
        dates, buy = timeline.wall_starts_s() // DAY_S, self.prices.buy_per_kwh
        is_first = np.diff(dates, prepend=dates[0] - 1) > 0
        firsts, days = np.flatnonzero(is_first), np.cumsum(is_first) - 1
        lowest, highest = np.minimum.reduceat(buy, firsts)[days], np.maximum.reduceat(buy, firsts)[days]
        ceiling = lowest + 1e-9 * np.abs(buy).max()  # the means of steps differ by rounding
        return np.asarray((buy <= ceiling) & (highest > ceiling))

    @cached_property
    def digest(self) -> int:
        """A hash of all that a dispatch or its bill depends on."""
        return digest_of((self.load_kw, self.unclipped_kw, self.inverter_kw, self.prices, self.step_h))


@dataclass(frozen=True, eq=False)
class SiteStatistics:
    net_kw: FloatArray
    """Load less PV."""
    peak_kw: float
    surplus_kw: float
    """The most by which PV exceeds the load; negative if it never does."""
    horizon_h: float
    lowest_per_kwh: float
    """Of all buy and sell prices, as is `highest_per_kwh`."""
    highest_per_kwh: float
    sells_above_buy: bool
    stepwise: bool
    """Whether the bill is a sum over steps: no charge or credit depends on a month as a whole."""
    one_price: bool
    """Whether the tariff is the paper's: stepwise, with one price >= 0 for both directions and no limits."""
    typical_kw: float
    """Positive, as is `typical_per_kwh`. They set the solver's units and what counts as rounding noise."""
    typical_per_kwh: float

    @property
    def typical_cost(self) -> float:
        return self.typical_kw * self.typical_per_kwh * self.horizon_h

    @property
    def noise_kw(self) -> float:
        """A limit that is passed by less than this is only passed by rounding."""
        return 1e-11 * self.typical_kw


@lru_cache(maxsize=CACHED_SITES)
def site_statistics(site: Site) -> SiteStatistics:
    prices, net_kw = site.prices, site.load_kw - site.pv_kw
    buy, sell = prices.buy_per_kwh, prices.sell_per_kwh
    same = bool((buy == sell).all())
    lowest = float(prices.least_per_kwh.min())
    highest = float(buy.max() if same else max(buy.max(), sell.max()))
    stepwise = not (prices.demand or prices.tiers or prices.features)
    horizon_h = site.steps * site.step_h
    demand_per_kwh = sum(charge.per_kw for charge in prices.demand) / horizon_h
    return SiteStatistics(
        net_kw=net_kw,
        peak_kw=float(net_kw.max()),
        surplus_kw=-float(net_kw.min()),
        horizon_h=horizon_h,
        lowest_per_kwh=lowest,
        highest_per_kwh=highest,
        sells_above_buy=not same and bool((sell > buy).any()),
        stepwise=stepwise,
        one_price=same
        and stepwise
        and lowest >= 0
        and prices.import_limit_kw is prices.export_limit_kw is None,
        typical_kw=_mean_size(net_kw) or 1.0,
        typical_per_kwh=_mean_size(buy) + demand_per_kwh or _mean_size(sell) or 1.0,
    )


def _mean_size(values: FloatArray) -> float:
    """Zero for a series that is only what rounding left of zero."""
    size = float(np.abs(values).sum()) / len(values)
    if not math.isfinite(size):
        raise ValueError("a series of the site holds a value that is not finite")
    return size if size > 1e-12 else 0.0
