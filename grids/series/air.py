"""The air temperature and the wind speed of a weather file, in degrees Celsius and metres a second."""

import re
from dataclasses import dataclass, replace

import numpy as np

from grids.arrays import FloatArray, IntArray
from grids.readers.measurements import Channel, Rows, measure
from grids.readers.settings import Settings, quoted
from grids.readers.table import Table
from grids.readers.units import UNITS, unit_in
from grids.readers.vocabulary import plain, says, words


@dataclass(frozen=True)
class AirQuantity:
    noun: str
    unit: str
    usual: float
    """Assumed where the file has none."""
    possible: tuple[float, float]
    height_m: int
    """At which the model of cell temperature expects it."""
    spellings: dict[str, tuple[float, float]]
    """For each pattern of a unit, the offset to add and then the factor."""


_QUANTITIES = {
    "temp_air": AirQuantity(
        "air temperature", "°C", 20.0, (-70, 60), 2,
        {"(?:deg)?c|celsius": (0, 1), "(?:deg)?f|fahrenheit": (-32, 5 / 9), "(?:deg)?k|kelvin": (-273.15, 1)},
    ),
    "wind_speed": AirQuantity(
        "wind speed", "m/s", 1.0, (0, 75), 10,
        {
            r"km ?/? ?(?:hr?|u)|kph|kmph": (0, 1 / 3.6),
            r"mph|mp/h|mi(?:les)?(?:/| per )h[a-z]*": (0, 0.44704),
            r"kn|kts?|knots?": (0, 1852 / 3600), r"ft/s|fps": (0, 0.3048),
            r"m ?/? ?s(?:ec)?|mps|met(?:er|re)s(?:/| per )sec[a-z]*": (0, 1),
        },
    ),
}  # fmt: skip


def read_air(
    rows: Rows, texts: dict[str, str], edges_s: IntArray, settings: Settings
) -> dict[str, FloatArray]:
    """`temp_air` and `wind_speed` between the edges, from the columns that `texts` describes."""
    return {key: _read(key, rows, texts, edges_s, settings) for key in _QUANTITIES}


def _read(key: str, rows: Rows, texts: dict[str, str], edges_s: IntArray, settings: Settings) -> FloatArray:
    quantity = _QUANTITIES[key]
    usual = f"{quantity.usual:g} {quantity.unit} is assumed"
    names = [
        name
        for name, text in texts.items()
        if says(key, text) and not says(f"not_{key}", text) and not unit_in(text)
    ]
    names.sort(key=lambda name: _height_off_m(texts[name], quantity))
    as_written = replace(settings, kind="load", unit=UNITS["kW"], cumulative=False, warnings=[])
    [found] = measure(rows, [[Channel(name, key) for name in names[:1]]], as_written)
    values = found.series.means_and_peaks(edges_s)[0] if found else np.full(len(edges_s) - 1, np.nan)
    if np.isnan(values).all():
        settings.warn(f"has no {quantity.noun}, so {usual}.")
        return np.full(len(values), quantity.usual)
    name = names[0]
    conversion = _conversion(rows.table, name, texts[name], quantity)
    if conversion is None:
        unit, conversion = _unit_by_size(values, quantity)
        settings.warn(
            f"states no unit for {quoted(name)}, so it is read in {unit}. If that is wrong, write the "
            "unit in its header."
        )
    values = (values + conversion[0]) * conversion[1]
    is_known = (values >= quantity.possible[0]) & (values <= quantity.possible[1])
    if is_known.mean() < 0.5 * np.isfinite(values).mean():
        settings.warn(f"has values in {quoted(name)} that are no {quantity.noun} in their unit, so {usual}.")
        return np.full(len(values), quantity.usual)
    if is_known.mean() < 0.95:
        settings.warn(
            f"has no usable {quoted(name)} in {1 - is_known.mean():.0%} of its rows; it is interpolated."
        )
    return np.interp(edges_s[:-1], edges_s[:-1][is_known], values[is_known])


def _height_off_m(text: str, quantity: AirQuantity) -> int:
    height = re.search(r"(?<![\d.])(\d{1,3}) ?m(?![a-z/])", words(text))
    return abs(int(height[1]) - quantity.height_m) if height else 1


def _conversion(table: Table, name: str, text: str, quantity: AirQuantity) -> tuple[float, float] | None:
    """By the unit in the header, in a note about the column, or in the table of formats."""
    own = re.compile(rf"(?<![a-z]){re.escape(plain(name))}(?: units?)? ?(?:[:=,]| in )([^,]+)")
    notes = [match[1] for note in table.notes if (match := own.search(plain(note)))]
    for said in map(words, [name if name != text and len(name) > 3 else text, *notes, text]):
        tenths = 0.1 if re.search(r"0[.,]1(?!\d)|tenths|1/10", said) else 1
        for spelling, (offset, factor) in quantity.spellings.items():
            if re.search(rf"(?<![a-z/])(?:{spelling})(?![a-z/])", said):
                return offset / tenths, factor * tenths
    return None


def _unit_by_size(values: FloatArray, quantity: AirQuantity) -> tuple[str, tuple[float, float]]:
    if quantity.unit == "°C" and 200 < np.nanmedian(values) < 330 and np.nanquantile(values, 0.01) > 200:
        return "kelvin", (-273.15, 1)
    if quantity.unit == "°C" and 50 < np.nanquantile(values, 0.95) < 135:
        return "°F", (-32, 5 / 9)
    return quantity.unit, (0, 1)
