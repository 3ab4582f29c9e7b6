"""Forecasts of the load less PV for the next 24 h, each made from steps up to the one that it starts in."""

from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from grids.arrays import FloatArray, IntArray
from jobs.model.site import CACHED_SITES, Site

T=dict(PATHS=5,EVERY=8,LD=21,PD=14,WEEKLY=1,RECENT=3,AGE=.02,MIXING=.25,PEAK_H=4,ERROR_H=3,SHARE=1,KEEP=1,MARGIN=0,DAYS=10,BIAS=0,BH=3,ENV=14,UP=.1)


def steps_in(hours: float, step_h: float) -> int:
    return max(int(hours / step_h + 1e-9), 1)


@lru_cache(maxsize=CACHED_SITES)
def net_forecasts_kw(site: Site) -> NDArray[np.float32]:
    """By plan, path and step. A path joins the load of one past day and the PV of another."""
    day, every = steps_in(24, site.step_h), steps_in(T['EVERY'], site.step_h)
    load_kw = _like_past_days(site.load_kw, day, every, T['LD'], weekly=True)
    load_kw -= _like_past_days(site.pv_kw, day, every, T['PD'], weekly=False)
    net = (site.load_kw - site.pv_kw).astype(np.float32)
    if T['BIAS']:
        load_kw += (net[::every, None] - load_kw[:, :, 0])[:, :, None] * (T['BIAS'] * np.exp(-np.arange(day) * site.step_h / T['BH']))
    if site.prices.demand and T['ENV']:
        pad = np.concatenate((np.full(T['ENV'] * day, -np.inf, np.float32), net, np.zeros(day, np.float32)))
        env = np.max([pad[n * day:][:len(net) + day] for n in range(T['ENV'])], axis=0)
        env = sliding_window_view(env, day)[:len(net):every]
        env = np.maximum(env, load_kw.max(axis=1))
        load_kw[:, -1] = env + T['UP'] * np.abs(env).max(axis=1)[:, None]
    return load_kw


def _like_past_days(series: FloatArray, day: int, every: int, days: int, weekly: bool) -> NDArray[np.float32]:
    starts, values = np.arange(0, len(series), every), series.astype(np.float32)
    lags = _best_lags(values, starts, day, every, days, weekly)
    padded = np.concatenate((np.zeros(day, np.float32), values))
    paths = sliding_window_view(padded, day)[starts[:, None] - lags * day + day]
    for plan, start in enumerate(starts[starts < day]):  # A time of day not yet seen gets the mean so far.
        paths[plan, :, : day - start] = values[: start + 1].mean()
    return paths


def _best_lags(series, starts, day, every, days, weekly) -> IntArray:
    """For each plan, how many days back the most similar days lie."""
    back = np.arange(1, days + 1)
    means = series[: (len(starts) - 1) * every].reshape(-1, every).sum(axis=1)
    per_day = max(round(day / every), 1)
    padded = np.concatenate((np.full(days * per_day, np.nan, np.float32), means))
    errors = np.abs(np.array([means - padded[(days - n) * per_day :][: len(means)] for n in back]))
    unknown = np.isnan(errors)
    errors = np.where(unknown, np.abs(means), errors)
    total = np.concatenate((np.zeros((days, 7 * per_day + 1)), errors.cumsum(axis=1, dtype=float)), axis=1)
    def over(first, end):
        return total[:, 7 * per_day + end :][:, : len(starts)] - total[:, 7 * per_day + first :][:, : len(starts)]
    scores = over(-per_day, 0) + T['RECENT'] * over(-1, 0)
    if weekly:
        scores += T['WEEKLY'] * over(-7 * per_day, -6 * per_day)
    scores = (scores + scores.mean(axis=0) * T['AGE'] * back[:, None]).T
    seen = np.maximum(starts // day, 1)
    scores[back > seen[:, None]] = np.inf
    order = np.argsort(scores, axis=1, kind="stable")
    return 1 + np.take_along_axis(order, np.arange(T['PATHS']) % np.minimum(seen, days)[:, None], axis=1)
