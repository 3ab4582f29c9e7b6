"""One record of a URDB file: checked access to its fields, rate structures and schedules.

The format is described at https://openei.org/services/doc/rest/util_rates.
"""

import json
import math
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from grids.arrays import IntArray
from grids.errors import InputError, suggestion
from grids.tariffs.schedule import SHAPE, by_hour

_MOST_LISTED = 8
_TIER_KEYS = ("rate", "adj", "max", "unit", "sell")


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
            if not isinstance(value, bool) and math.isfinite(float(value)):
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
    """The rate in a file: bare, in the API's `items`, or nested as in a REopt request."""
    document = _parse(path)
    rates = list(_rates_within(document))
    if not rates:
        raise InputError(f"{path.name} {_why_no_rate(document)}")
    chosen = [rate for rate in rates if label in (None, rate.get("label"))]
    if len(chosen) != 1:
        listed = [f'"{rate.get("label", "")}" ({rate.get("name", "no name")})' for rate in chosen or rates]
        listed[_MOST_LISTED:] = ["..."] * (len(listed) > _MOST_LISTED)
        count = f"{len(chosen)} rates" + ("" if label is None else f' with the label "{label}"')
        raise InputError(f'{path.name} holds {count}. Choose one with label = "...": {", ".join(listed)}.')
    return Record(chosen[0], f"{path.name}:")


def _parse(path: Path) -> Any:
    def tidy(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        fields: dict[str, Any] = {}
        for key, value in pairs:
            if value not in (None, "", []) and fields.setdefault(key.strip().lower(), value) is not value:
                raise InputError(f'{path.name} gives "{key}" twice in one object. Remove one.')
        return fields

    try:
        content = path.read_bytes()
        # Only names and comments hold anything but ASCII, so a legacy code page cannot alter a price.
        return json.loads(content.decode(json.detect_encoding(content), "replace"), object_pairs_hook=tidy)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path.name} is not valid JSON at line {error.lineno}, column {error.colno}: {error.msg}. "
            "Mend that place, or save the rate again from the URDB API with format=json&detail=full."
        ) from None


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
