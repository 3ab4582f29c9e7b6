"""The `periods` of a tariff's table. Within its times, a period replaces the keys that it names."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from grids.arrays import BoolArray, FloatArray
from grids.schedule import SHAPE, WHEN_KEYS, Dates, read_only_dates, read_when
from grids.sections import Section
from grids.series.sources import Source
from grids.tariffs.charges import entries
from grids.tariffs.step_prices import DailyCap, DatedValue, Price, Timetable

_BUY_KEYS = ("buy", "buy_adder")
_LIMIT_KEYS = ("import_limit_kw", "export_limit_kw")
_VALUE_KEYS = ("buy", "sell", "buy_adder", "sell_adder", *_LIMIT_KEYS)
_CAP = "up_to_kwh_per_day"
PERIOD_ONLY_KEYS = (*_LIMIT_KEYS, _CAP)


@dataclass(frozen=True, eq=False)
class Period:
    section: Section
    when: BoolArray
    dates: Dates | None
    """The only days on which it holds."""


def read_periods(section: Section, holidays: Dates) -> list[Period]:
    periods = []
    for entry in entries(section, "periods"):
        entry.only([*WHEN_KEYS, "dates", *_VALUE_KEYS, _CAP])
        buy_key = next((key for key in _BUY_KEYS if key in entry), None)
        if _CAP in entry and not buy_key:
            raise entry.error(f"has {_CAP}, which caps a buy price, but sets none. Add buy or buy_adder.")
        if not any(key in entry for key in _VALUE_KEYS):
            raise entry.error(f"sets no price and no limit. Give one of {', '.join(_VALUE_KEYS)}.")
        if buy_key and "urdb" in section:
            raise entry.error(f"has {buy_key}, but the URDB rate sets the buy price. Remove it, or urdb.")
        periods.append(Period(entry, read_when(entry, holidays), read_only_dates(entry)))
    return periods


def sets_every_buy_price(periods: Sequence[Period]) -> bool:
    """Whether the periods leave no time, and no kWh beyond a cap, to the tariff's own `buy`."""
    lasting = [each for each in periods if not (each.dates or _CAP in each.section)]
    return bool(np.any([each.when for each in lasting if "buy" in each.section], axis=0).all())


def read_price(
    side: str,
    section: Section,
    periods: Sequence[Period],
    base: FloatArray | float | None,
    source: Source | None,
) -> Price:
    """One side's price. With no `base` it follows another price, outside the periods that set it."""
    factor = section.number(f"{side}_factor", low=0)
    return Price(
        _timetable(periods, math.nan if base is None else base, lambda each: each.section.number(side)),
        _timetable(
            periods, section.number(f"{side}_adder") or 0.0, lambda each: each.section.number(f"{side}_adder")
        ),
        1.0 if factor is None else factor,
        source,
    )


def read_limit(key: str, periods: Sequence[Period]) -> Timetable | None:
    """The limit in kW, which is infinite outside the periods that set it. None if none does."""
    if not any(key in period.section for period in periods):
        return None
    return _timetable(periods, math.inf, lambda each: each.section.number(key, low=0))


def read_caps(periods: Sequence[Period], buy: Callable[[Sequence[Period]], Price]) -> Iterator[DailyCap]:
    """`buy` gives the buy price under any list of periods."""
    capped = [period for period in periods if _CAP in period.section]
    for earlier, later in combinations(capped, 2):
        if (earlier.when & later.when).any():
            raise later.section.error(
                f"shares hours with an earlier period, and both have {_CAP}. Give each hour one cap at most."
            )
    for period in capped:
        kwh_per_day = period.section.number(_CAP, low=0) or 0.0
        beyond = buy([each for each in periods if each is not period])
        yield DailyCap(period.section.where, _where_it_sets_buy(period, periods), kwh_per_day, beyond)


def _where_it_sets_buy(period: Period, periods: Sequence[Period]) -> Timetable:
    key = next(key for key in _BUY_KEYS if key in period.section)
    return _timetable(periods, 0.0, lambda each: float(each is period) if key in each.section else None)


def _timetable(
    periods: Sequence[Period], base: FloatArray | float, value_of: Callable[[Period], float | None]
) -> Timetable:
    """`base`, except in the periods that have a value."""
    usual = np.full(SHAPE, base)
    dated: list[DatedValue] = []
    for period in periods:
        if (value := value_of(period)) is None:
            continue
        if period.dates:
            dated.append(DatedValue(period.when, period.dates, value))
        else:
            usual[period.when] = value
            dated = [each._replace(when=each.when & ~period.when) for each in dated]
    return Timetable(usual, tuple(dated))


def overridden_periods(periods: Sequence[Period]) -> Iterator[str]:
    """A warning for each price or limit that later periods replace at all its hours."""
    for key in _VALUE_KEYS:
        taken = np.zeros(SHAPE, dtype=bool)
        for period in reversed([period for period in periods if key in period.section]):
            if taken[period.when].all():
                yield (
                    f"{period.section.where} has a {key} that never applies: later periods win, and cover "
                    "all its hours. Put the narrower period last."
                )
            if not (period.dates or _CAP in period.section):
                taken |= period.when
