"""Curtails exports that bear a fee but lower the bill by less, because the year ends in a surplus anyway."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from grids.arrays import FloatArray, IntArray
from grids.tariffs.billing import BillTerm
from jobs.model.bill import meter_bill
from jobs.model.site import CACHED_SITES, Site

_PROBE = 1e-7
"""The slope of the bill is measured over this share of all that could be curtailed."""


def without_wasted_exports(site: Site, grid_kw: FloatArray, highest_kw: FloatArray) -> FloatArray:
    """The net imports `grid_kw`, raised towards `highest_kw` but not above 0, as far as that lowers the bill.

    Each queue of steps is curtailed in its order, until the exact bill stops falling.
    """
    if not site.prices.exports_can_be_wasted:
        return grid_kw
    for queue in _queues(site):
        room_kw = np.maximum(np.minimum(highest_kw[queue], 0.0) - grid_kw[queue], 0.0)
        if room_kw.any():
            grid_kw = _cheapest_cut(site, grid_kw, queue, room_kw)
    return grid_kw


def _cheapest_cut(site: Site, grid_kw: FloatArray, queue: IntArray, room_kw: FloatArray) -> FloatArray:
    """Bisection on the sign of the bill's slope."""
    before_kw, total_kw = room_kw.cumsum() - room_kw, float(room_kw.sum())
    probe_kw = _PROBE * total_kw
    least_gain = 1e-3 * probe_kw * site.step_h * site.prices.export_fee_per_kwh

    def cut(sum_kw: float) -> FloatArray:
        cut_kw = grid_kw.copy()
        cut_kw[queue] += np.clip(sum_kw - before_kw, 0.0, room_kw)
        return cut_kw

    def bill(sum_kw: float) -> float:
        import_kw = np.maximum(cut_kw := cut(sum_kw), 0.0)
        return meter_bill(site, import_kw, import_kw - cut_kw).total

    def falls_after(sum_kw: float) -> bool:
        return bill(sum_kw + probe_kw) < bill(sum_kw) - least_gain

    if not falls_after(0.0):
        return grid_kw
    low_kw, high_kw = 0.0, total_kw
    while high_kw - low_kw > probe_kw / 64:
        middle_kw = (low_kw + high_kw) / 2
        low_kw, high_kw = (middle_kw, high_kw) if falls_after(middle_kw) else (low_kw, middle_kw)
    return cut(min(high_kw, high_kw + probe_kw, key=bill))


@lru_cache(maxsize=CACHED_SITES)
def _queues(site: Site) -> tuple[IntArray, ...]:
    return tuple(queue for steps in _billing_years(site) for queue in _queues_of_year(site, steps))


def _billing_years(site: Site) -> Iterator[IntArray]:
    """The steps from each true-up to the next."""
    ends = [month.end for month in site.prices.months[:-1] if month.true_up]
    yield from np.split(np.arange(site.steps), ends)


def _queues_of_year(site: Site, steps: IntArray) -> list[IntArray]:
    """The exports that earn least go first, and of those the latest, since an early one can still roll over.

    Net metering keeps its periods apart, so each has a queue of its own.
    """
    sell_per_kwh = site.prices.sell_per_kwh
    queue = steps[np.lexsort((-steps, sell_per_kwh[steps]))]
    if BillTerm.NET_METERING not in site.prices.features:
        return [queue]
    by_price = np.split(queue, np.flatnonzero(np.diff(sell_per_kwh[queue])) + 1)
    return sorted(by_price, key=lambda each: -each[0])
