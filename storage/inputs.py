"""A copy of a run's input series, so that a scenario can be solved again after the files have moved.

It is a NumPy archive without pickles: the arrays, and under `layout` a JSON tree that says where each goes.
The tree's keys are the fields of `Inputs` and its parts, so they belong to the format: a new field needs a
default, and a renamed one a step in `storage.migrations`.
"""

import json
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from functools import cache
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

import numpy as np

from grids.inputs import Inputs
from storage.migrations import upgrade_layout

_field_types = cache(get_type_hints)


def write_inputs(inputs: Inputs, path: Path) -> None:
    arrays: dict[str, Any] = {}
    layout = json.dumps(_encode(inputs, arrays)).encode()
    with path.open("wb") as file:
        np.savez_compressed(file, layout=np.frombuffer(layout, dtype=np.uint8), **arrays)


def read_inputs(path: Path) -> Inputs:
    with np.load(path, allow_pickle=False) as archive:
        layout = json.loads(archive["layout"].tobytes())
        return _decode(upgrade_layout(layout) if "class" in layout else layout, Inputs, archive)


def _encode(value: Any, arrays: dict[str, Any]) -> Any:
    if isinstance(value, np.ndarray):
        arrays[name := f"array_{len(arrays)}"] = value
        return name
    if is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in fields(value)}
    if isinstance(value, Mapping):
        return {name: _encode(item, arrays) for name, item in value.items()}
    if isinstance(value, tuple):
        return [_encode(item, arrays) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def _decode(node: Any, annotation: Any, arrays: Mapping[str, Any]) -> Any:
    """The annotations say what each node is, so the archive names no class."""
    origin, parts = get_origin(annotation), get_args(annotation)
    if node is None:
        return None
    if origin in (Union, UnionType):
        return _decode(node, next(part for part in parts if part is not NoneType), arrays)
    if origin is np.ndarray or getattr(origin, "__name__", "") == "NDArray":
        return arrays[node]
    if isinstance(node, list):
        kinds = parts[:1] * len(node) if ... in parts else parts
        return tuple(_decode(item, kind, arrays) for item, kind in zip(node, kinds, strict=True))
    if origin is Mapping:
        return {name: _decode(item, parts[1], arrays) for name, item in node.items()}
    if isinstance(node, dict):
        types = _field_types(annotation)
        return annotation(**{name: _decode(item, types[name], arrays) for name, item in node.items()})
    return node
