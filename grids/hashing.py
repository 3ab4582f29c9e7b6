"""The frozen encoding by which arrays, tariffs and settings are hashed. Scenario ids rest on it.

What format 1 had is hashed by position, in the order listed here. Any later field is hashed with its name,
and only where it differs from its default, so adding one changes no id.
"""

from dataclasses import fields, is_dataclass
from hashlib import blake2b
from operator import attrgetter
from typing import Any

import numpy as np

from grids.search import Search
from grids.tariffs.prices import DemandCharge, EnergyTier, Prices

_FORMAT_1_FIELDS: dict[type, tuple[str, ...]] = {
    Search: ("method", "capacity_step_kwh", "cost_tolerance", "above_threshold", "solver", "time_limit_s"),
    Prices: ("buy_per_kwh", "sell_per_kwh", "demand", "tiers", "fixed_cost"),
    DemandCharge: ("steps", "per_kw", "above_kw"),
    EnergyTier: ("steps", "extra_per_kwh", "above_kwh"),
}


def digest_of(value: Any) -> int:
    digest = blake2b(digest_size=8)
    _feed(digest, value)
    return int.from_bytes(digest.digest(), "little")


def _feed(digest: blake2b, value: Any) -> None:
    if isinstance(value, str):
        digest.update(value.encode() + b"\0")
    elif isinstance(value, tuple):
        digest.update(b"(%d" % len(value))
        for item in value:
            _feed(digest, item)
    elif is_dataclass(value):
        frozen = _FORMAT_1_FIELDS.get(type(value), ())
        _feed(digest, tuple(getattr(value, name) for name in frozen))
        for field in sorted(fields(value), key=attrgetter("name")):
            item = getattr(value, field.name)
            counts = field.compare and field.name not in frozen  # compare=False marks what changes no answer.
            if counts and (isinstance(item, np.ndarray) or item != field.default):
                _feed(digest, (field.name, item))
    else:
        numbers = np.asarray(value, dtype="<f8")
        digest.update(b"[%d" % numbers.size + numbers.tobytes())
