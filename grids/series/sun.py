"""Checks the clock of a PV or irradiance series against sunrise and sunset at its coordinates.

Dawn and dusk are compared, and not midday: a roof that faces east or west moves its peak by hours, but
still gets the light of the sky from sunrise to sunset.
"""

from dataclasses import dataclass
from functools import cache
from importlib import import_module, machinery, util
from typing import Any

import numpy as np

from grids.arrays import FloatArray, IntArray
from grids.clock import DAY_S, HOUR_S, offset_name, standard_zone, to_wall_s
from grids.readers.measurements import Rows
from grids.readers.reading import Reading
from grids.readers.series import Series
from grids.readers.settings import Settings

_HALF_HOUR_S = HOUR_S // 2
_LEAST_SHIFT_S = 22 * 60  # half an hour, less the error of the estimate
_TWILIGHT_S = 5 * 60
_LIT = 0.004  # of the highest value
_RAMP = 2.2  # the power of the time since dawn with which energy adds up
_MOST_DAYS = 120
_FEWEST_DAYS_A_SEASON = 10
_DELTA_T_S = 69.0
_SEASONS = {True: "April to October", False: "November to March"}
_MARKS = {"start": 0.0, "middle": 0.5, "end": 1.0}


@dataclass(frozen=True, eq=False)
class Lags:
    """For each day that shows them, how long after sunrise its light begins and after sunset it ends."""

    noons_s: IntArray
    dawns_s: FloatArray
    dusks_s: FloatArray


def coordinates(rows: Rows, settings: Settings) -> tuple[float, float] | None:
    """Latitude and longitude, from the settings or else from the file."""
    metadata = rows.table.metadata
    latitude = metadata.latitude if settings.latitude is None else settings.latitude
    longitude = metadata.longitude if settings.longitude is None else settings.longitude
    return None if latitude is None or longitude is None else (latitude, longitude)


def check_against_the_sun(reading: Reading, settings: Settings, site_timezone: str | None) -> bool:
    """Warns of a shift of half an hour or more, with the setting that undoes it. True if it warned."""
    rows, place = reading.rows, coordinates(reading.rows, settings)
    zone = settings.timezone or rows.stamps.timezone or (site_timezone and standard_zone(site_timezone))
    if place is None or rows.stamps.step_s > HOUR_S or not (rows.is_anchored or zone):
        return False
    series = reading.irradiance or reading.series
    if (sun_s := rows.table.metadata.sun_s) is not None:  # a snapshot, which stands for its hour
        series = series.shifted(sun_s - _HALF_HOUR_S)
    lags = lags_behind_the_sun(series, *place, None if rows.is_anchored else zone)
    is_sky = reading.irradiance is not None or reading.side == "irradiance"
    shifts_s = _shifts_s(lags, is_sky) if lags else {}
    if lags is None or not any(shifts_s.values()):
        return False
    season, shift_s = max(shifts_s.items(), key=lambda each: abs(each[1]))
    is_seasonal = max(shifts_s.values()) - min(shifts_s.values()) >= HOUR_S
    clock_s = reading.offsets.wall_s(lags.noons_s) if rows.is_anchored else to_wall_s(lags.noons_s, zone)
    offsets_s = clock_s - lags.noons_s
    is_summer = _is_summer(lags.noons_s)
    shifts_s = shifts_s if is_seasonal else dict.fromkeys(shifts_s, shift_s)
    true_s = {int(np.median(offsets_s[is_summer == key])) + each for key, each in shifts_s.items()}
    span = "half an hour" if abs(shift_s) < HOUR_S else f"{abs(shift_s) / HOUR_S:g} h"
    settings.warn(
        f"has its daylight about {span} {'later' if shift_s > 0 else 'earlier'} than the sun at latitude "
        f"{place[0]:g}, longitude {place[1]:g}{f' from {_SEASONS[season]}' * is_seasonal}. "
        + _cure(reading, settings, 0 if is_seasonal else shift_s, true_s)
    )
    return True


def _cure(reading: Reading, settings: Settings, shift_s: int, true_offsets_s: set[int]) -> str:
    """`true_offsets_s` are the offsets from UTC that would put each season's stamps under the sun."""
    stamps, lines = reading.rows.stamps, []
    if shift_s and stamps.length_s is None and not stamps.times.is_counted:
        mark = _MARKS[stamps.marks] + shift_s / stamps.step_s
        lines += [f'stamps = "{name}"' for name, each in _MARKS.items() if each == mark]
    is_fixed = max(true_offsets_s) - min(true_offsets_s) < HOUR_S
    if stamps.times.offset_s is None and is_fixed and not (lines and shift_s % HOUR_S):
        lines.append(f'timezone = "{offset_name((min(true_offsets_s) + 11 * HOUR_S) % DAY_S - 11 * HOUR_S)}"')
    if not lines and stamps.times.offset_s is None:
        return f"Its clock seems to follow daylight saving: name its zone as timezone in {settings.table}."
    if not lines:
        return "Check the place, and the offset from UTC that its stamps claim."
    return f"If the place is right, add {' or '.join(lines)} to {settings.table}."


def _is_summer(instants_s: IntArray) -> np.ndarray:
    months = instants_s.astype("datetime64[s]").astype("datetime64[M]").astype(np.int64) % 12 + 1
    return (months >= 4) & (months <= 10)


def _shifts_s(lags: Lags, is_sky: bool) -> dict[bool, int]:
    """To the half hour, for the months of northern daylight saving and for the others."""
    is_summer, shifts_s = _is_summer(lags.noons_s), {}
    for season in _SEASONS:
        days = is_summer == season
        if days.sum() < min(_FEWEST_DAYS_A_SEASON, len(days) / 2):
            continue
        dawn_s, dusk_s = np.median(lags.dawns_s[days]), np.median(lags.dusks_s[days])
        shift_s = (dawn_s + dusk_s) / 2
        # Shade and an inverter's threshold can cut a day short, but cannot put light into the night.
        is_sure = is_sky or (dusk_s if shift_s > 0 else -dawn_s) > _TWILIGHT_S
        is_shifted = is_sure and abs(shift_s) >= _LEAST_SHIFT_S
        shifts_s[season] = round(shift_s / _HALF_HOUR_S) * _HALF_HOUR_S if is_shifted else 0
    return shifts_s


def lags_behind_the_sun(series: Series, latitude: float, longitude: float, zone: str | None) -> Lags | None:
    """`zone` is given where the series runs on that zone's wall clock, and not between instants."""
    edges_s, light = series.edges_s, np.nan_to_num(series.values).clip(0)
    if not light.any():
        return None
    middles_s, energy = (edges_s[:-1] + edges_s[1:]) // 2, light * np.diff(edges_s)
    by_time = np.bincount(middles_s % DAY_S // 600, energy, 144)
    noon_s = round(float(np.angle(by_time @ np.exp(2j * np.pi * np.arange(144) / 144))) / (2 * np.pi) * DAY_S)
    lit = np.flatnonzero(light > _LIT * np.quantile(light[light > 0], 0.98))
    days = (middles_s[lit] - noon_s + DAY_S // 2) // DAY_S
    starts = np.flatnonzero(np.diff(days, prepend=days[0] - 1))
    firsts, lasts = lit[starts], lit[np.append(starts[1:], len(lit)) - 1]
    # A day that begins or ends in full light, or has no night, shows no dawn and dusk.
    is_dim = np.maximum(light[firsts], light[lasts]) < 0.5 * np.maximum.reduceat(light[lit], starts)
    spans_s = edges_s[lasts + 1] - edges_s[firsts]
    kept = np.flatnonzero(is_dim & (lasts - firsts >= 3) & (spans_s > 5 * HOUR_S) & (spans_s < 22 * HOUR_S))
    kept = kept[:: len(kept) // _MOST_DAYS + 1]
    if not len(kept):
        return None
    firsts, lasts = firsts[kept], lasts[kept]
    dawns_s = edges_s[firsts + 1] - _lit_s(series, light, firsts, firsts + 1)
    dusks_s = edges_s[lasts] + _lit_s(series, light, lasts, lasts - 1)
    noons_s = ((dawns_s + dusks_s) / 2).astype(np.int64)
    offsets_s = to_wall_s(noons_s, zone) - noons_s
    noons_s = noons_s - offsets_s
    rises_s, sets_s = _sunrise_and_sunset_s(noons_s, latitude, longitude)
    # Nor does a day of which much is missing, or on which the sun does not set.
    shows = dusks_s - dawns_s > 0.7 * (sets_s - rises_s)
    dawns_s, dusks_s = dawns_s - offsets_s - rises_s, dusks_s - offsets_s - sets_s
    return Lags(noons_s[shows], dawns_s[shows], dusks_s[shows]) if shows.any() else None


def _lit_s(series: Series, light: FloatArray, outer: IntArray, inner: IntArray) -> FloatArray:
    """For how long each outermost interval is lit, from how steeply the light rises into its neighbour."""
    growth = (1 + light[inner] / light[outer]) ** (1 / _RAMP) - 1
    return (series.edges_s[outer + 1] - series.edges_s[outer]) / growth.clip(0.8)


def _sunrise_and_sunset_s(
    near_s: IntArray, latitude: float, longitude: float
) -> tuple[FloatArray, FloatArray]:
    """Around the solar noon that is nearest to each instant; NaN in a polar day or night."""
    mean_noon_s = DAY_S / 2 - longitude / 360 * DAY_S
    noons_s = np.round((near_s - mean_noon_s) / DAY_S) * DAY_S + mean_noon_s
    sidereal, ascension, declination = _spa().solar_position(
        noons_s, latitude, longitude, 0, 1013, 12, _DELTA_T_S, 0.5667, 1, sst=True
    )
    noons_s -= ((sidereal + longitude - ascension + 180) % 360 - 180) / 360 * DAY_S
    with np.errstate(invalid="ignore"):
        half_turn = np.arccos(-np.tan(np.radians(latitude)) * np.tan(np.radians(declination)))
    return noons_s - half_turn / (2 * np.pi) * DAY_S, noons_s + half_turn / (2 * np.pi) * DAY_S


@cache
def _spa() -> Any:
    """`pvlib.spa` alone, which needs only NumPy. Importing all of pvlib takes longer than reading a file."""
    package = util.find_spec("pvlib")
    spec = machinery.PathFinder.find_spec("spa", package.submodule_search_locations if package else None)
    if spec is None or spec.loader is None:
        return import_module("pvlib.spa")
    module = util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
