"""One year out of a file's dates: the last, a named one, or one drawn from all of them."""

import random
from datetime import datetime

import numpy as np

from grids.clock import DAY_S, wall_datetime, wall_s
from grids.readers.series import Series
from grids.readers.settings import Settings
from grids.readers.time_formats import COMMON_YEAR
from grids.series.gaps import Filling

_BLOCK_DAYS = 5
"""About the length of a spell of weather. It divides 365."""
_SEASON_DAYS = 7
"""How far a block may lie from the date that it stands for."""


def last_year(series: Series, settings: Settings) -> Series:
    """The last year of whole days. Hours that it lacks at one end are taken from the other."""
    if series.end_s - series.first_s < 365 * DAY_S:
        days = (series.end_s - series.first_s) / DAY_S
        raise settings.error(f"covers {days:.4g} days, but a typical year, or one without dates, needs 365.")
    end_s = series.end_s // DAY_S * DAY_S
    dates = (wall_datetime(end_s - back * DAY_S) for back in range(1, 367))
    has_leap_day = series.end_s - series.first_s >= 366 * DAY_S and any(
        (date.month, date.day) == (2, 29) for date in dates
    )
    first_s = end_s - (365 + has_leap_day) * DAY_S
    if first_s >= series.first_s:
        return series.between(first_s, end_s)
    head = series.between(end_s, end_s + series.first_s - first_s).shifted(first_s - end_s)
    return Series.joined([head, series.between(series.first_s, end_s)])


def calendar_years(series: Series) -> list[int]:
    """The years of which the series lacks less than a day at either end."""
    first, end = wall_datetime(series.first_s - DAY_S), wall_datetime(series.end_s + DAY_S - 1)
    return list(range(first.year + 1, end.year))


def named_year(series: Series, year: int, filling: Filling, settings: Settings) -> Series:
    """1 January to 31 December. Hours that a file in UTC lacks at one end repeat those of a day nearby."""
    if year not in (years := calendar_years(series)):
        cure = f"Choose from: {', '.join(map(str, years))}." if years else "Write typical_year = true."
        raise settings.error(
            f"runs from {wall_datetime(series.first_s):%Y-%m-%d} to "
            f"{wall_datetime(series.end_s - 1):%Y-%m-%d}, so it does not hold the year of typical_year = "
            f"{year} in {settings.table}. {cure}"
        )
    whole = filling._replace(method=filling.method or "repeat").with_margins(series)
    return whole.between(_new_year_s(year), _new_year_s(year + 1))


def resampled_year(series: Series, seed: int, settings: Settings) -> Series:
    """365 days in blocks, each drawn from the same season of any year. Blocks with a gap are never drawn."""
    days = np.arange(-(-series.first_s // DAY_S), series.end_s // DAY_S - _BLOCK_DAYS + 1)
    for low_s, high_s in series.gaps():
        days = days[((days + _BLOCK_DAYS) * DAY_S <= low_s) | (days * DAY_S >= high_s)]
    dates = days.astype("datetime64[D]")
    day_of_year = (dates - dates.astype("datetime64[Y]")).astype(int)
    draw = random.Random(seed)  # Its random() gives the same numbers in every version of Python.
    blocks = []
    for first in range(0, 365, _BLOCK_DAYS):
        first_s = _new_year_s(COMMON_YEAR) + first * DAY_S
        near = days[abs((day_of_year - first + 182) % 365 - 182) <= _SEASON_DAYS]
        if not len(near):
            raise settings.error(
                f"has no {_BLOCK_DAYS} whole days in a row around {wall_datetime(first_s):%d %B}, but "
                f"resample in {settings.table} draws from every season. Use a file of one or more whole "
                "years."
            )
        own_s = int(near[int(draw.random() * len(near))]) * DAY_S
        blocks.append(series.between(own_s, own_s + _BLOCK_DAYS * DAY_S).shifted(first_s - own_s))
    if series.end_s - series.first_s < 729 * DAY_S:
        settings.warn(
            "holds less than two years, so resample only shuffles the days of each season. The spread of "
            "the results then says little about good and bad years: use a file of ten years or more."
        )
    return Series.joined(blocks)


def _new_year_s(year: int) -> int:
    return int(wall_s(datetime(year, 1, 1)))
