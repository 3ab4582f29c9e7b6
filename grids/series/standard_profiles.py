"""The standard load profiles of BDEW, the German association of utilities, from the tables of demandlib.

The tables are read without importing demandlib, whose builder turns every warning of the process into an
error. The tests hold the result to demandlib's own.
"""

import csv
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from grids.arrays import FloatArray
from grids.errors import InputError
from grids.schedule import Calendar

PROFILES = {
    "bdew-h25": "a home",
    "bdew-g25": "a business",
    "bdew-l25": "a farm",
    "bdew-h0": "a home, 1999",
    "bdew-g0": "a business, 1999",
    "bdew-g1": "a business on weekdays from 8:00 to 18:00",
    "bdew-g2": "a business with its main use in the evening",
    "bdew-g3": "a business that runs day and night",
    "bdew-g4": "a shop",
    "bdew-g5": "a bakery",
    "bdew-g6": "a business with its main use at weekends",
    "bdew-l0": "a farm, 1999",
    "bdew-l1": "a dairy farm",
    "bdew-l2": "a farm without dairy",
}
PROFILE_STEP_S = 900

_SEASONS = ("winter", "transition", "summer")
_SEASON_STARTS = (321, 515, 915, 1101)  # as month and day; winter comes before the first
_SEASON_FROM = np.array([0, 1, 2, 1, 0])
_DAY_TYPE = np.array([0, 0, 0, 0, 0, 1, 2, 2])  # workday, Saturday, and Sunday or holiday
_HOME_FACTOR = (-3.92e-10, 3.2e-7, -7.02e-5, 2.1e-3, 1.24)  # BDEW's polynomial in the day of the year


def standard_shape(name: str, calendar: Calendar) -> FloatArray:
    """The profile at each of the calendar's times, on no particular scale."""
    code, dates = name.removeprefix("bdew-"), calendar.day.astype("datetime64[D]")
    day_type, quarter = _DAY_TYPE[calendar.day_kind], calendar.minute // 15
    if code.endswith("25"):
        shape = _by_month(code)[calendar.month_of_year, day_type, quarter]
    else:
        day_of_month = (dates - dates.astype("datetime64[M]")).astype(int) + 1
        passed = np.searchsorted(_SEASON_STARTS, 100 * (calendar.month_of_year + 1) + day_of_month, "right")
        shape = _by_season(code)[_SEASON_FROM[passed], day_type, quarter]
    if code.startswith("h"):
        shape = shape * np.polyval(_HOME_FACTOR, (dates - dates.astype("datetime64[Y]")).astype(float) + 1)
    return np.asarray(shape)


@cache
def _by_month(code: str) -> FloatArray:
    """By month, type of day and quarter hour."""
    _, day_types, *rows = _table(f"{code}.csv")
    order = [day_types[1:4].index(each) for each in ("WT", "SA", "FT")]
    return np.array([row[1:] for row in rows], dtype=float).T.reshape(12, 3, 96)[:, order]


@cache
def _by_season(code: str) -> FloatArray:
    """By season, type of day and quarter hour."""
    header, *rows = _table("selp_series.csv")
    at = header.index(code)
    days = [[row[at] for row in rows if row[1:3] == [season, day]] for season in _SEASONS for day in "167"]
    return np.array(days, dtype=float).reshape(3, 3, 96)


def _table(file: str) -> list[list[str]]:
    package = find_spec("demandlib")
    if package is None or package.origin is None:
        raise InputError("The standard profiles come with demandlib. Install it: pip install demandlib")
    path = Path(package.origin).parent / "bdew" / "bdew_data" / file
    return list(csv.reader(path.read_text(encoding="utf-8").splitlines()))
