"""Green Button XML: the Atom feed of NAESB's Energy Services Provider Interface."""

import io
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.etree.ElementTree import Element, ParseError

import numpy as np
import polars as pl
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from grids.clock import DAY_S, HOUR_S, offset_name
from grids.readers.settings import Settings, check_shape
from grids.readers.table import Metadata, Table

_UNITS = {"72": "Wh", "38": "W"}
_FLOWS = {"1": "import", "19": "export", "4": "net"}
_REGISTERS = ("1", "2", "3", "9")  # bulk quantity, continuous cumulative, cumulative and summation
_ELECTRICITY = ("0", "1", "2")  # the commodity codes: not given, secondary metered, primary metered
_NORTH_AMERICAN_RULE = "360E2000"  # daylight saving from the second Sunday of March
_CITIES = {-4: "Halifax", -5: "New_York", -6: "Chicago", -7: "Denver", -8: "Los_Angeles", -9: "Anchorage"}
_Fields = dict[str, str]


@dataclass
class _AtomEntry:
    links: list[tuple[str, str]] = field(default_factory=list)
    parts: dict[str, _Fields] = field(default_factory=dict)
    readings: list[tuple[str, str, str]] = field(default_factory=list)

    def linked(self, relation: str) -> list[str]:
        return [href.rstrip("/") for rel, href in self.links if rel == relation]


def read_green_button(text: bytes, settings: Settings) -> Table:
    check_shape(text.count(b"IntervalReading>") // 2, 1, settings)
    try:
        entries = list(_entries(text))
        frames = _without_repeats([each for each in _frames(entries, settings) if each[0].height])
        if not frames:
            raise settings.error("is XML, but holds no Green Button readings of electricity in W or Wh.")
        cells = pl.concat(frames)
        metadata = _metadata(entries, cells["start"].cast(pl.Int64).to_numpy().min(), settings)
    except DefusedXmlException:
        raise settings.error("declares XML entities, which are never expanded. Download it again.") from None
    except (ParseError, pl.exceptions.PolarsError) as error:
        cause = str(error).splitlines()[0]
        raise settings.error(f"is not well-formed Green Button XML ({cause}). Download it again.") from None
    return Table(cells, np.arange(cells.height) + 1, metadata=metadata)


def _tag(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _fields(element: Element) -> _Fields:
    return {_tag(child): (child.text or "").strip() for child in element.iter()}


def _entries(text: bytes) -> Iterator[_AtomEntry]:
    entry = _AtomEntry()
    for _, element in iterparse(io.StringIO(text.decode().lstrip())):
        tag = _tag(element)
        if tag == "IntervalReading":
            found = _fields(element)
            entry.readings.append((found.get("start", ""), found.get("duration", ""), found.get("value", "")))
            element.clear()
        elif tag == "link":
            entry.links.append((element.get("rel", ""), element.get("href", "")))
        elif tag in ("ReadingType", "MeterReading", "LocalTimeParameters"):
            entry.parts[tag] = _fields(element)
        elif tag == "entry":
            yield entry
            entry = _AtomEntry()
            element.clear()
    yield entry


def _frames(entries: list[_AtomEntry], settings: Settings) -> Iterator[tuple[pl.DataFrame, bool]]:
    """The readings of each meter, and whether they are marked as those of a register.

    A block belongs to the meter that it links to, or else to the last one.
    """
    types = [entry for entry in entries if "ReadingType" in entry.parts]
    meters = [entry for entry in entries if "MeterReading" in entry.parts] or [_AtomEntry()]
    owners = {
        href: at for at, meter in enumerate(meters) for href in meter.linked("related") + meter.linked("self")
    }
    readings: list[list[tuple[str, str, str]]] = [[] for _ in meters]
    last = -1
    for entry in entries:
        last += "MeterReading" in entry.parts
        parents = entry.linked("up") + [href.partition("/IntervalBlock")[0] for href in entry.linked("self")]
        readings[next((owners[href] for href in parents if href in owners), max(last, 0))] += entry.readings
    for at, meter in enumerate(meters):
        own = [entry for entry in types if set(entry.linked("self")) & set(meter.linked("related"))]
        own = own or (types if len(types) == 1 else types[at : at + 1] if len(types) == len(meters) else [])
        if readings[at] and not own:
            raise settings.error(
                "has readings without a ReadingType, so their unit is unknown. Export it as CSV."
            )
        if readings[at]:
            kind = own[0].parts["ReadingType"]
            yield _frame(readings[at], kind, at + 1), kind.get("accumulationBehaviour") in _REGISTERS


def _without_repeats(meters: list[tuple[pl.DataFrame, bool]]) -> list[pl.DataFrame]:
    """Without the registers and demands whose flow is also given as the energy of intervals as short.

    Other registers beside such energies become their rises. Some utilities mark energies as a register, so
    the mark counts only where the values keep rising.
    """

    def values(frame: pl.DataFrame) -> pl.Series:
        return frame["value"].cast(pl.Float64)

    def step_s(frame: pl.DataFrame) -> float:
        spacings_s = np.diff(frame["start"].cast(pl.Int64).to_numpy())
        return float(np.median(spacings_s)) if len(spacings_s) else np.inf

    registers: list[pl.DataFrame] = []
    demands: list[pl.DataFrame] = []
    energies: list[pl.DataFrame] = []
    for frame, is_marked in meters:
        ordered = frame.sort(pl.col("start").cast(pl.Int64))
        if is_marked and (values(ordered).diff() < 0).sum() <= frame.height / 20:
            registers.append(ordered)
        else:
            (energies if frame["unit"][0] == "Wh" else demands).append(ordered)
    if not energies:
        return [frame for frame, _ in meters]
    rises = [each.with_columns(values(each).diff().clip(0).cast(pl.String)) for each in registers]
    return energies + [
        frame
        for frame in rises + demands
        if not any(each["flow"][0] == frame["flow"][0] and step_s(each) <= step_s(frame) for each in energies)
    ]


def _frame(readings: list[tuple[str, str, str]], kind: _Fields, number: int) -> pl.DataFrame:
    if kind.get("uom") not in _UNITS or kind.get("commodity", "0") not in _ELECTRICITY:
        return pl.DataFrame()
    frame = pl.DataFrame(readings, schema=["start", "duration (s)", "value"], orient="row")
    scale = 10.0 ** pl.lit(kind.get("powerOfTenMultiplier") or "0").cast(pl.Int8)
    return frame.with_columns(
        value=(pl.col("value").replace("", None).cast(pl.Float64) * scale).cast(pl.String),
        unit=pl.lit(_UNITS[kind["uom"]]),
        flow=pl.lit(_FLOWS.get(kind.get("flowDirection", "1"), "other")),
        reading=pl.lit(f"meter reading {number}"),
    )


def _metadata(entries: list[_AtomEntry], first_s: int, settings: Settings) -> Metadata:
    name = "Green Button XML"
    local = next(
        (each.parts["LocalTimeParameters"] for each in entries if "LocalTimeParameters" in each.parts), {}
    )
    offset_s = pl.Series([local.get("tzOffset") or "0"]).cast(pl.Int32).item()
    if 0 < abs(offset_s) <= 14 * HOUR_S:
        shifts = (
            local.get("dstStartRule", "").upper() == _NORTH_AMERICAN_RULE and local.get("dstOffset") != "0"
        )
        starts_day_if_west = (first_s - offset_s) % DAY_S == 0 and (first_s + offset_s) % DAY_S != 0
        if -offset_s / HOUR_S in _CITIES and (shifts or starts_day_if_west):
            offset_s = -offset_s
            sign = "has North America's daylight saving" if shifts else "starts at midnight there"
            settings.warn(
                f"gives its offset as {offset_name(-offset_s)}, which is taken to mean "
                f"{offset_name(offset_s)}: it {sign}."
            )
        city = _CITIES.get(offset_s / HOUR_S) if shifts else None
        return Metadata(name, "UTC", f"America/{city}" if city else offset_name(offset_s), "start")
    if first_s % DAY_S or not local:
        return Metadata(name, "UTC", stamps="start")
    if not settings.timezone:
        settings.warn(
            "gives no offset from UTC and starts at midnight UTC, so its stamps are read as the site's own "
            f'clock time. If they really are UTC, add timezone = "UTC" to {settings.table}.'
        )
    return Metadata(name, "local", stamps="start")
