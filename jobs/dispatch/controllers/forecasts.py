"""Forecasts of the load less PV for the next 24 h, each made from steps up to the one that it starts in."""

from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from grids.arrays import FloatArray, IntArray
from jobs.model.site import CACHED_SITES, Site

Values = NDArray[np.float32]

PLAN_EVERY_H = 8
PATHS = 5
"""Each plan weighs this many forecasts."""
_LOAD_DAYS, _PV_DAYS, _PEAK_DAYS = 21, 14, 14
"""How far back to look for similar days, and for the highest load at each time of day."""
_RECENT_WEIGHT = 3
"""The hours since the last plan count this much more than the rest of the last day."""
_AGE_PENALTY = 0.02
"""For each day back, as a share of the mean difference."""
_PEAK_MARGIN = 0.1


def steps_in(hours: float, step_h: float) -> int:
    return max(int(hours / step_h + 1e-9), 1)


@lru_cache(maxsize=CACHED_SITES)
def net_forecasts_kw(site: Site) -> Values:
    """By plan, path and step. A path joins the load of one past day and the PV of another.

    Under demand charges the last path is a bad day: a margin above the highest recent load at each time.
    """
    day, every = steps_in(24, site.step_h), steps_in(PLAN_EVERY_H, site.step_h)
    paths_kw = _like_past_days(site.load_kw, day, every, _LOAD_DAYS, weekly=True)
    paths_kw -= _like_past_days(site.pv_kw, day, every, _PV_DAYS, weekly=False)
    if site.prices.demand or site.prices.peaks:
        before = np.full(_PEAK_DAYS * day, -np.inf)
        padded_kw = np.concatenate((before, site.load_kw - site.pv_kw), dtype=np.float32)
        highest_kw = np.max([padded_kw[n * day :][: site.steps + day] for n in range(_PEAK_DAYS)], axis=0)
        worst_kw = sliding_window_view(highest_kw, day)[: site.steps : every]
        worst_kw = np.maximum(worst_kw, paths_kw.max(axis=1))
        paths_kw[:, -1] = worst_kw + _PEAK_MARGIN * np.abs(worst_kw).max(axis=1)[:, None]
    return paths_kw


def _like_past_days(series: FloatArray, day: int, every: int, days: int, *, weekly: bool) -> Values:
    starts, values = np.arange(0, len(series), every), series.astype(np.float32)
    lags = _best_lags(values, starts, day, every, days, weekly=weekly)
    padded = np.concatenate((np.zeros(day, np.float32), values))
    paths = sliding_window_view(padded, day)[starts[:, None] - lags * day + day]
    for plan, start in enumerate(starts[starts < day]):  # A time of day not yet seen gets the mean so far.
        paths[plan, :, : day - start] = values[: start + 1].mean()
    return paths


def _best_lags(
    series: Values, starts: IntArray, day: int, every: int, days: int, *, weekly: bool
) -> IntArray:
    """For each plan, how many days back the most similar days lie.

    Days are compared by their energy between plans: over the last 24 h and, for a series that follows the
    week, over the coming 24 h as they went a week ago.
    """
    back, plans, per_day = np.arange(1, days + 1), len(starts), max(round(day / every), 1)
    sums, week = series[: (plans - 1) * every].reshape(-1, every).sum(axis=1), 7 * per_day
    padded = np.concatenate((np.zeros(days * per_day, np.float32), sums))
    errors = np.abs([sums - padded[(days - lag) * per_day :][: len(sums)] for lag in back])
    total = np.concatenate((np.zeros((days, week + 1)), errors.cumsum(axis=1, dtype=float)), axis=1)

    def between(first: int, end: int) -> FloatArray:
        return total[:, week + end :][:, :plans] - total[:, week + first :][:, :plans]

    scores = between(-per_day, 0) + _RECENT_WEIGHT * between(-1, 0)
    if weekly:
        scores += between(-week, per_day - week)
    scores = (scores + scores.mean(axis=0) * _AGE_PENALTY * back[:, None]).T
    seen = np.clip(starts // day, 1, days)[:, None]
    scores[back > seen] = np.inf
    return 1 + np.take_along_axis(np.argsort(scores, axis=1, kind="stable"), np.arange(PATHS) % seen, axis=1)
