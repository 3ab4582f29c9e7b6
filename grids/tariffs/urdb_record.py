"""One record of a URDB file: checked access to its fields, rate structures and schedules.

The format is described at https://openei.org/services/doc/rest/util_rates. The bulk download names
some fields differently; they are read under the API's names.
"""

import gzip
import json
import re
import sys
import zlib
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from grids.arrays import IntArray
from grids.errors import InputError, suggestion
from grids.schedule import SHAPE, by_hour
from grids.sections import LARGEST

_MOST_LISTED = 8
_TIER_KEYS = ("rate", "adj", "max", "unit", "sell")
_API_NAMES = {
    "_id": "label",
    "ratename": "name",
    "utilityname": "utility",
    "energyratestrux": "energyratestructure",
    "energyweekdaysched": "energyweekdayschedule",
    "energyweekendsched": "energyweekendschedule",
    "demandratestrux": "demandratestructure",
    "demandweekdaysched": "demandweekdayschedule",
    "demandweekendsched": "demandweekendschedule",
    "flatdemandstrux": "flatdemandstructure",
    "coincidentratestrux": "coincidentratestructure",
    "coincidentsched": "coincidentrateschedule",
    "demandreactpwrcharge": "demandreactivepowercharge",
    "demandhist": "peakkwcapacityhistory",
    "energyhist": "peakkwhusagehistory",
}
"""The API's name for each field that the bulk download calls otherwise."""
_WRAPPER = re.compile(r"\$(oid|date|number\w+)|(energyrate|demandrate|flatdemand|coincidentrate)tiers")
"""The bulk download wraps ids, dates, some numbers and each period's tiers in an object with one such key."""
_SPACE = re.compile(r"[ \t\r\n]*")
_GZIP = b"\x1f\x8b"


@dataclass(frozen=True)
class Record:
    """A JSON object with lower-case keys and no empty values: a rate, or one tier of it."""

    fields: Mapping[str, Any]
    where: str

    def error(self, message: str) -> InputError:
        return InputError(f"{self.where} {message}")

    def number(self, key: str) -> float | None:
        return self.as_number(self.fields[key], key) if key in self.fields else None

    def as_number(self, value: Any, place: str) -> float:
        """Some tools write numbers in quotes."""
        with suppress(TypeError, ValueError, OverflowError):
            largest = sys.float_info.max if place.endswith("max") else LARGEST  # A huge max means no end.
            if not isinstance(value, bool) and abs(float(value)) <= largest:
                return float(value)
        raise self.error(f"{place} is {_brief(value)}, which is not a number such as 0.125.")

    def as_list(self, value: Any, place: str, length: int | None, of: str) -> list[Any]:
        if not isinstance(value, list) or not value or length not in (None, len(value)):
            found = f"has {len(value)} entries" if isinstance(value, list) else f"is {_brief(value)}"
            raise self.error(f"{place} {found}, but must be a list of {length or 'one or more'} {of}.")
        return value

    def choice(self, key: str, choices: Collection[str]) -> str | None:
        if key not in self.fields:
            return None
        written = str(self.fields[key]).strip()
        for choice in choices:
            if choice.casefold() == written.casefold():
                return choice
        raise self.error(f'{key} is "{written}", which is not known. {suggestion(written, choices)}')

    def child(self, value: Any, place: str) -> "Record":
        if not isinstance(value, dict):
            raise self.error(f'{place} is {_brief(value)}, but must be an object such as {{"rate": 0.125}}.')
        return Record(value, f"{self.where} {place}")


def read_record(path: Path, label: str | None) -> Record:
    """The rate in a file: bare, in the API's `items`, in the bulk download, or nested in a REopt request."""
    first: dict[str, Any] = {}
    every, chosen, document = [], [], None
    for document in _documents(path):
        for rate in _rates_within(document):
            every.append(f'"{rate.get("label", "")}" ({rate.get("name", "no name")})')
            if label in (None, rate.get("label")):
                first = first or rate
                chosen.append(every[-1])
    if not every:
        raise InputError(f"{path.name} {_why_no_rate(document)}")
    if len(chosen) != 1:
        listed = (chosen or every)[:_MOST_LISTED] + ["..."] * (len(chosen or every) > _MOST_LISTED)
        count = f"{len(chosen):,} rates" + ("" if label is None else f' with the label "{label}"')
        raise InputError(f'{path.name} holds {count}. Choose one with label = "...": {", ".join(listed)}.')
    return Record(first, f"{path.name}:")


def _documents(path: Path) -> Iterator[Any]:
    """The file's JSON values one at a time, so that a list of all rates need not fit in memory."""

    def tidy(pairs: list[tuple[str, Any]]) -> Any:
        if len(pairs) == 1 and _WRAPPER.fullmatch(pairs[0][0].lower()):
            return pairs[0][1]
        fields: dict[str, Any] = {}
        for written, value in pairs:
            key = _API_NAMES.get(key := written.strip().lower(), key)
            differs = value not in (None, "", []) and fields.setdefault(key, value) is not value
            if differs and not key.endswith(("date", "comments", "label", "name", "utility")):
                raise InputError(f'{path.name} gives "{written}" twice in one object. Remove one.')
        return fields

    try:
        yield from _values(_text(path), json.JSONDecoder(object_pairs_hook=tidy))
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path.name} is not valid JSON at line {error.lineno}, column {error.colno}: {error.msg}. "
            "Mend that place, or save the rate again from the URDB API with format=json&detail=full."
        ) from None
    except RecursionError:
        raise InputError(f"{path.name} is nested too deeply to be a rate. Save the rate again.") from None


def _text(path: Path) -> str:
    try:
        content = path.read_bytes()
        content = gzip.decompress(content) if content.startswith(_GZIP) else content
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InputError(f"{path.name} is a damaged gzip file. Download it again.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    # Only names and comments hold anything but ASCII, so a legacy code page cannot alter a price.
    return content.decode(json.detect_encoding(content), "replace")


def _values(text: str, decoder: json.JSONDecoder) -> Iterator[Any]:
    """The entries of a list, or values that follow each other, such as one on each line."""

    def skip(place: int) -> int:
        return space.end() if (space := _SPACE.match(text, place)) else place

    place = skip(0)
    is_list = text.startswith("[", place)
    place = skip(place + is_list)
    more = not (is_list and text.startswith("]", place))
    while more:
        value, place = decoder.raw_decode(text, place)
        yield value
        place = skip(place)
        more = text.startswith(",", place) if is_list else place < len(text)
        place = skip(place + (is_list and more))
    if is_list and text[place:].strip() != "]":
        raise json.JSONDecodeError("Expecting ',' or the end of the list", text, place)


def _rates_within(value: Any) -> Iterator[dict[str, Any]]:
    if isinstance(value, dict) and ("energyratestructure" in value or {"label", "utility"} <= value.keys()):
        yield value
    elif isinstance(value, dict | list):
        for inner in value.values() if isinstance(value, dict) else value:
            yield from _rates_within(inner)


def _why_no_rate(document: Any) -> str:
    if isinstance(document, dict) and "error" in document:
        return f"holds an error from the API instead of a rate: {_brief(document['error'], 200)}"
    return 'holds no rate with an "energyratestructure". Save one from the URDB API with detail=full.'


def _brief(value: Any, most: int = 40) -> str:
    text = json.dumps(value, ensure_ascii=False)
    return text if len(text) <= most else f"{text[:most]}..."


def hourly_periods(record: Record, field: str, weekday_key: str, weekend_key: str) -> IntArray:
    """The schedule of the period numbers of the rate structure `field`."""
    return by_hour(_by_hour(record, field, weekday_key), _by_hour(record, field, weekend_key))


def monthly_periods(record: Record) -> IntArray:
    """The schedule of period numbers for the flat demand charge."""
    field, key = "flatdemandstructure", "flatdemandmonths"
    months = record.as_list(_schedule(record, field, key, [0] * 12), key, 12, "months")
    periods = [_period(record, field, value, f"{key}[{month}]") for month, value in enumerate(months)]
    return np.broadcast_to(np.array(periods)[:, None, None], SHAPE)


def used_periods(schedule: IntArray) -> list[int]:
    return np.unique(schedule[..., ::60]).tolist()


def tiers_of(record: Record, field: str, period: int) -> list[Record]:
    """The tiers of one period of a rate structure."""
    listed = record.as_list(record.fields[field][period], f"{field}[{period}]", None, "tiers")
    tiers = [record.child(value, f"{field}[{period}][{number}]") for number, value in enumerate(listed)]
    for tier in tiers:
        if unknown := [key for key in tier.fields if key not in _TIER_KEYS]:
            raise tier.error(f'has "{unknown[0]}", but a tier takes only {", ".join(_TIER_KEYS)}.')
    return tiers


def price_of(tier: Record) -> float:
    return (tier.number("rate") or 0.0) + (tier.number("adj") or 0.0)


def is_priced(tier: Record) -> bool:
    return "rate" in tier.fields or bool(price_of(tier))


def end_of(tier: Record, start: float) -> float:
    """The `max` of a tier that is not the last. The last has no end, whatever its `max` says."""
    end = tier.number("max")
    if end is None or end <= start:
        raise tier.error(f'needs a "max" above {start:g}, because another tier follows it.')
    return end


def _by_hour(record: Record, field: str, key: str) -> IntArray:
    table = np.zeros((12, 24), dtype=np.int64)
    for month, hours in enumerate(
        record.as_list(_schedule(record, field, key, table.tolist()), key, 12, "months")
    ):
        for hour, value in enumerate(record.as_list(hours, f"{key}[{month}]", 24, "hours")):
            table[month, hour] = _period(record, field, value, f"{key}[{month}][{hour}]")
    return table


def _schedule(record: Record, field: str, key: str, for_one_period: list[Any]) -> Any:
    periods = record.as_list(record.fields[field], field, None, "periods")
    if key not in record.fields and len(periods) > 1:
        raise record.error(f"{field} has {len(periods)} periods, but no {key} says when each holds. Add it.")
    return record.fields.get(key, for_one_period)


def _period(record: Record, field: str, value: Any, place: str) -> int:
    period, count = record.as_number(value, place), len(record.fields[field])
    if period not in range(count):
        defined = "period 0" if count == 1 else f"periods 0 to {count - 1}"
        raise record.error(
            f"{place} points to period {period:g}, but {field} has only {defined}. Add the missing period "
            "from the utility's rate sheet, or correct the schedule."
        )
    return int(period)
