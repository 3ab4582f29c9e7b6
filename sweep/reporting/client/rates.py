"""The rates behind a saving, in sentences: what a kWh and a kW cost, and when."""

import calendar
from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np
import polars as pl

from grids.arrays import BoolArray, FloatArray
from sweep.reporting.client.study import Metered
from sweep.reporting.client.words import Words, quantity
from sweep.text.numbers import listed, percent

_MOST_RATES = 6
_FITTING_SHARE = 0.95
"""Hours, days and months describe a rate if it holds in this share of them. Holidays make up the rest."""


def rate_sentences(metered: Metered, words: Words, sells: bool) -> Iterator[str]:
    prices = metered.site.prices
    tiered = prices.tiers or any(month.tiers for month in prices.months)
    yield f"A kWh costs {_per_kwh(prices.before_fees[0], metered.time, words)}."
    if tiered:
        yield "Tiers of use change that price."
    if prices.is_netted:
        yield "What is sold is netted against what is bought."
    elif sells:
        sell_per_kwh = prices.before_fees[1]
        credit = ", as a credit that can expire" if prices.credits == "expire" else ""
        earned = _per_kwh(sell_per_kwh, metered.time, words) if sell_per_kwh.any() else "nothing"
        yield f"A kWh sold earns {earned}{credit}."
    if demand := _per_kw(metered, words):
        yield f"Each kW of a month's peak demand costs {demand}."
    months = float(_month_shares(metered).sum())
    if fixed := sum(month.fixed_cost for month in prices.billing_months) / months:
        yield f"Fixed charges are {words.price(round(fixed, 2))} a month."
    yield from prices.terms


def _per_kwh(per_kwh: FloatArray, time: pl.Series, words: Words) -> str:
    rounded = per_kwh.round(5)
    rates, counts = np.unique(rounded, return_counts=True)
    if len(rates) > _MOST_RATES:
        low, high, mean = (words.price(round(float(f(per_kwh)), 3)) for f in (np.min, np.max, np.mean))
        return f"{low} to {high}, and {mean} on average"
    usual = rates[counts.argmax()]
    timed = [f"{words.price(rate)}{_when(rounded == rate, time)}" for rate in rates[::-1] if rate != usual]
    return "; ".join([*timed, f"otherwise {words.price(usual)}"]) if timed else words.price(usual)


def _month_shares(metered: Metered) -> FloatArray:
    """How much of each billing month the horizon holds. A month's charges are cut to that share."""
    months = metered.months
    shares = months["hours"].to_numpy() / (24.0 * months["start"].dt.days_in_month().to_numpy())
    return np.where(np.abs(shares - 1) < 0.002, 1.0, shares)  # A change of the clocks adds or takes an hour.


def _per_kw(metered: Metered, words: Words) -> str:
    prices, shares = metered.site.prices, _month_shares(metered)
    firsts = [month.first for month in prices.billing_months]
    charges = [(each.steps, each.above_kw, each.per_kw) for each in prices.demand]
    charges += [
        (prices.peaks[billed.shares[0][0]].steps, *block)
        for month in prices.months
        for billed in month.demand
        if billed.shares
        for block in billed.blocks
    ]
    active: dict[tuple[float, float, int], BoolArray] = {}
    seen: dict[tuple[int, float, float], int] = {}
    for steps, above_kw, per_kw in charges:
        month = int(np.searchsorted(firsts, steps[0], side="right")) - 1
        rate = round(per_kw / shares[month], 2)
        seen[month, rate, above_kw] = repeat = seen.get((month, rate, above_kw), -1) + 1
        if rate:  # Two charges of one month can have the same rate, and both are paid.
            active.setdefault((rate, above_kw, repeat), np.zeros(metered.site.steps, dtype=bool))[steps] = (
                True
            )
    if len(active) > _MOST_RATES:
        ends = words.price(min(active)[0]), words.price(max(active)[0])
        return f"{ends[0]} to {ends[1]} under each of several charges"
    return "; plus ".join(
        words.price(rate) + f" above {quantity(above_kw, 'kW')}" * (above_kw > 0) + _when(steps, metered.time)
        for (rate, above_kw, _), steps in active.items()
    )


def _when(active: BoolArray, time: pl.Series) -> str:
    """Such as " at 14:00-19:00 on weekdays, June to September". Empty if it holds in every step."""
    minute = time.dt.hour().cast(pl.Int32).to_numpy() * 60 + time.dt.minute().to_numpy()
    weekend, month = time.dt.weekday().to_numpy() > 5, time.dt.month().to_numpy()
    in_hours, in_days, in_months = (np.isin(each, each[active]) for each in (minute, weekend, month))
    runs = _runs(month[active], np.unique(month).tolist())
    names = (" to ".join(dict.fromkeys(calendar.month_name[at] for at in (run[0], run[-1]))) for run in runs)
    season = "" if in_months.all() else f" in {listed(names)}"
    if active.sum() < _FITTING_SHARE * (in_hours & in_days & in_months).sum():
        return f" for {percent(active.sum() / in_months.sum())} of the time{season}"
    starts = np.unique(minute).tolist()
    ends = dict(zip(starts, [*starts[1:], starts[0] + 24 * 60], strict=True))
    spans = (f"{_clock(run[0])}\N{EN DASH}{_clock(ends[run[-1]])}" for run in _runs(minute[active], starts))
    days = "" if in_days.all() else " at weekends" if weekend[active][0] else " on weekdays"
    return ("" if in_hours.all() else f" at {listed(spans)}") + days + season


def _runs(taken: np.ndarray, cycle: Sequence[int]) -> list[list[int]]:
    """The unbroken runs of `cycle` that are taken. One may wrap round its end, as a night does."""
    kept = set(taken.tolist())
    runs = [list(run) for is_kept, run in groupby(cycle, kept.__contains__) if is_kept]
    if len(runs) > 1 and {cycle[0], cycle[-1]} <= kept:
        return [*runs[1:-1], runs[-1] + runs[0]]
    return runs


def _clock(minute: int) -> str:
    return f"{minute // 60:02}:{minute % 60:02}"
