"""A copy of a run's input series, so that a scenario can be solved again after the files have moved.

It is a NumPy archive without pickles: the arrays, and under `layout` a JSON tree that says where each goes.
"""

import json
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from grids.clock import Timeline
from grids.inputs import Inputs, Stretch
from grids.tariffs.prices import DemandRule, Rates, TierRule

_CLASSES = {each.__name__: each for each in (Inputs, Stretch, Timeline, Rates, DemandRule, TierRule)}


def write_inputs(inputs: Inputs, path: Path) -> None:
    arrays: dict[str, Any] = {}
    layout = json.dumps(_encode(inputs, arrays)).encode()
    with path.open("wb") as file:
        np.savez_compressed(file, layout=np.frombuffer(layout, dtype=np.uint8), **arrays)


def read_inputs(path: Path) -> Inputs:
    with np.load(path, allow_pickle=False) as archive:
        return _decode(json.loads(archive["layout"].tobytes()), archive)


def _encode(value: Any, arrays: dict[str, Any]) -> Any:
    if isinstance(value, np.ndarray):
        name = f"array_{len(arrays)}"
        arrays[name] = value
        return {"array": name}
    if is_dataclass(value):
        content = {field.name: _encode(getattr(value, field.name), arrays) for field in fields(value)}
        return {"class": _CLASSES[type(value).__name__].__name__, "items": content}
    if isinstance(value, Mapping):
        return {"items": {name: _encode(item, arrays) for name, item in value.items()}}
    if isinstance(value, tuple):
        return [_encode(item, arrays) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def _decode(node: Any, arrays: Mapping[str, Any]) -> Any:
    if isinstance(node, list):
        return tuple(_decode(item, arrays) for item in node)
    if not isinstance(node, dict):
        return node
    if "array" in node:
        return arrays[node["array"]]
    items = {name: _decode(item, arrays) for name, item in node["items"].items()}
    return _CLASSES[node["class"]](**items) if "class" in node else items
