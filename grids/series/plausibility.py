"""Signs in the values themselves that a file is on the wrong clock, in the wrong unit or the wrong way up."""

import numpy as np

from grids.arrays import FloatArray
from grids.clock import DAY_S, HOUR_S, to_wall_s
from grids.readers.reading import Reading
from grids.readers.series import Series
from grids.readers.settings import Settings, quoted
from grids.readers.units import CURRENCY
from grids.readers.vocabulary import words
from grids.series.sun import check_against_the_sun
from grids.series.typical import Typical

_NIGHT = [23, 0, 1]
_MOST_SUN_KW_PER_M2 = 2.0
_HIGH_PRICE_PER_KWH = 5.0


def average_day(data: Series | Typical, timezone: str | None) -> FloatArray:
    """The mean in each hour of the site's clock; NaN for an hour that has no data."""
    series = data.laid_on(data.series.first_s, data.series.end_s) if isinstance(data, Typical) else data
    lengths_s = np.diff(series.edges_s)
    if lengths_s[~np.isnan(series.values)].max() > HOUR_S:
        edges_s = np.arange(series.first_s, series.end_s + 1, HOUR_S)
        series = Series.regular(series.first_s, HOUR_S, series.means_and_peaks(edges_s)[0])
        lengths_s = np.diff(series.edges_s)
    known = ~np.isnan(series.values)
    hours = to_wall_s((series.edges_s[:-1] + lengths_s // 2)[known], timezone) % DAY_S // HOUR_S
    seconds = np.bincount(hours, lengths_s[known], 24)
    return np.bincount(hours, (series.values * lengths_s)[known], 24) / np.where(seconds, seconds, np.nan)


def check_plausibility(
    reading: Reading, data: Series | Typical, settings: Settings, timezone: str | None
) -> None:
    """Warns of values that suggest a wrong unit or clock, and refuses a reversed sign."""
    values, name = reading.series.values, quoted(*reading.columns)
    if settings.kind == "price":
        is_stated = CURRENCY.search(words(name)) and not settings.unit
        if not is_stated and (middle := np.nanmedian(values)) > _HIGH_PRICE_PER_KWH:
            settings.warn(f"has a median price of {middle:.4g} per kWh. Is {reading.unit.name} its unit?")
        return
    if reading.rows.stamps.step_s > HOUR_S:
        hours = reading.rows.stamps.step_s / HOUR_S
        settings.warn(f"has a value only every {hours:g} hours, so it hides the peaks that size a battery.")
    if settings.kind == "pv":
        return _check_sun(reading, average_day(data, timezone), settings, timezone)
    if settings.negate is None and reading.imports is None and (values < 0).any():
        day = np.nan_to_num(average_day(data, timezone))
        if day[_NIGHT].sum() < 0 and (day[10:15].sum() > 0 or not (values > 0).any()):
            problem = (
                f"has negative values in {name} at night, as if what the site draws were counted below zero"
            )
            raise settings.needs(problem, "negate", [True, False])


def _check_sun(reading: Reading, day: FloatArray, settings: Settings, timezone: str | None) -> None:
    name, highest = quoted(*reading.columns), np.nanmax(reading.series.values)
    if np.nansum(reading.series.values) < 0 and settings.negate is None:
        raise settings.needs(
            f"has mostly negative values in {name}, but PV counts above zero", "negate", [True]
        )
    if reading.side == "irradiance" and (highest > _MOST_SUN_KW_PER_M2 or 0 < highest < 0.005):
        settings.warn(
            f"peaks at {highest * 1000:.4g} W/m2; full sun is 1000. Is {reading.unit.name} its unit?"
        )
    is_whole_day, day = not np.isnan(day).any(), np.nan_to_num(day).clip(0)
    if not day.any() or check_against_the_sun(reading, settings, timezone):
        return
    cure = f"Check timezone in {settings.table} and under [site], and that {name} is the PV."
    noon_h = float(day @ (np.arange(24) + 0.5) / day.sum())
    if day[_NIGHT].max() > 0.05 * day.max():
        settings.warn(f"has the sun shining at the site's midnight. {cure}")
    elif is_whole_day and not 10 <= noon_h <= 15:
        settings.warn(f"has its midday at about {noon_h:.0f}:00 on the site's clock. {cure}")
