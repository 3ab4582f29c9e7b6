"""Refusals that offer whole readings. Each is tried, so that the total beside it is what it will give."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from grids.errors import InputError
from grids.readers.measurements import Rows
from grids.readers.reading import Reading, picked, read_values
from grids.readers.settings import MOST_LISTED, Offer, Settings, UnsettledError
from grids.readers.units import UNITS, Unit, amount_text
from grids.readers.values import USUAL_UNIT

# The usual and the possible range of a series' higher values: in kW, kW/m2, and any currency per kWh.
_SIZES = {
    "power": ((0.1, 500), (0.005, 2e8)),
    "irradiance": ((0.05, 1.2), (0.005, 2)),
    "price": ((0.04, 2), (0.001, 5000)),
}
_IMPOSSIBLE = 2


def read_or_offer(rows: Rows, settings: Settings) -> Reading:
    """The series that the rows hold. Where its columns or unit are open, `InputError` lists choices."""
    try:
        return read_values(rows, settings)
    except UnsettledError as error:
        problem, offers, count = str(error), error.offers, error.count
    if not offers:
        raise settings.offers(problem, _unit_offers(rows, settings))
    described, then = [], f"It has {count:,} in all.\n" * (count > MOST_LISTED)
    for at, (remark, lines) in enumerate(offers[:MOST_LISTED]):
        own, unit = _with_lines(settings, lines), None
        reading = _tried(rows, own)
        if reading is None and not settings.unit:
            unit = UNITS["/kWh" if settings.kind == "price" else "kWh"]
            reading = _tried(rows, replace(own, unit=unit))
            if reading and not at:
                then += "It states no unit, so add one of these too; the figures are of the first choice:\n"
                then += settings.offer_lines(_unit_offers(rows, own))
        holdings = _holdings(reading, None if unit else reading.unit, settings) if reading else ""
        described.append(("; ".join(filter(None, [holdings, remark])), lines))
    raise settings.offers(problem, described + offers[MOST_LISTED:], then)


def _with_lines(settings: Settings, lines: Mapping[str, Any]) -> Settings:
    def listed(names: str | list[str]) -> tuple[str, ...]:
        return (names,) if isinstance(names, str) else tuple(names)

    changes: dict[str, Any] = {key: listed(value) for key, value in lines.items() if key != "where"}
    if "where" in lines:
        changes["where"] = {name: listed(labels) for name, labels in lines["where"].items()}
    return replace(settings, **changes)


def _tried(rows: Rows, settings: Settings) -> Reading | None:
    """None if these settings still leave something open."""
    settings = replace(settings, is_trial=True, warnings=[])
    try:
        return read_values(picked(rows, settings), settings)
    except (InputError, UnsettledError):
        return None


def _unit_offers(rows: Rows, settings: Settings) -> list[Offer]:
    """Each usual unit, with what the series comes to in it. A register has no unit of power."""
    tried: dict[tuple[str, bool], Reading | None] = {}
    units = [UNITS[name] for name in USUAL_UNIT[settings.kind]]
    for unit in units:
        if (unit.quantity, unit.is_energy) not in tried:
            tried[unit.quantity, unit.is_energy] = _tried(rows, replace(settings, unit=unit))
    is_register = any(each and each.is_cumulative for each in tried.values())
    offers: list[tuple[int, Offer]] = []
    for unit in units:
        reading = tried[unit.quantity, unit.is_energy]
        if unit.is_energy or not is_register:
            offer = _holdings(reading, unit, settings) if reading else "", {"unit": unit.name}
            offers.append((_oddness(reading, unit) if reading else 1, offer))
    offers.sort(key=lambda each: each[0])
    return [offer for oddness, offer in offers if oddness < _IMPOSSIBLE or offers[0][0] == _IMPOSSIBLE]


def _oddness(reading: Reading, unit: Unit) -> int:
    """0 if the values would be of a usual size in this unit, 1 if of a possible one, and else 2."""
    size = np.nanquantile(np.abs(reading.series.values), 0.9) * unit.factor / reading.unit.factor
    return sum(not low <= size <= high for low, high in _SIZES[unit.quantity])


def _holdings(reading: Reading, unit: Unit | None, settings: Settings) -> str:
    """What the reading comes to, had it been in `unit`; without one, its plain sum or mean."""
    scale = unit.factor / reading.unit.factor if unit else 1
    text = amount_text(reading.total * scale, unit, settings.kind)
    if reading.imports is not None:
        text += f", less exports of {amount_text(reading.export_kwh * scale, unit, settings.kind)}"
    return text
