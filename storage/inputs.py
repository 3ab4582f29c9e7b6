"""A copy of a run's input series, so that a scenario can be solved again after the files have moved.

It is a NumPy archive without pickles: the arrays, and under `layout` a JSON tree that says where each goes.
The tree's keys are the fields of `Inputs` and its parts, so they belong to the format: a new field needs a
default, and a renamed one a step in `storage.migrations`.
"""

import json
import weakref
import zipfile
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import fields, is_dataclass, replace
from functools import cache, partial
from hashlib import blake2b
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

import numpy as np

from grids.inputs import Inputs, Stretch
from grids.shelf import Shelf, Shelved
from storage.migrations import upgrade_layout

_field_types = cache(get_type_hints)


def write_inputs(inputs: Inputs, path: Path) -> None:
    """One array at a time, since they may be on a shelf. Equal ones are stored once."""
    names: dict[tuple[Any, ...], str] = {}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:

        def store(array: Any, name: str = "") -> str:
            key = array.dtype.str, array.shape, blake2b(np.ascontiguousarray(array).data).digest()
            if name or key not in names:
                names[key] = name or f"array_{len(names)}"
                with archive.open(f"{names[key]}.npy", "w", force_zip64=True) as file:
                    np.save(file, array, allow_pickle=False)
            return names[key]

        layout = _encode(inputs, store) | ({"is_large": True} if inputs.shelf else {})
        store(np.frombuffer(json.dumps(layout).encode(), dtype=np.uint8), "layout")


def read_inputs(path: Path) -> Inputs:
    """Inputs that were too large to hold are read as they are needed, from the archive, which stays open."""
    with ExitStack() as stack:
        archive = stack.enter_context(np.load(path, allow_pickle=False))
        layout = json.loads(archive["layout"].tobytes())
        if not layout.pop("is_large", False):
            return _decode(upgrade_layout(layout) if "class" in layout else layout, Inputs, archive)
        shelf = Shelf()
        stretches = tuple(_shelved(node, shelf, archive) for node in layout["stretches"])
        weakref.finalize(shelf, stack.pop_all().close)
        return replace(_decode(layout | {"stretches": []}, Inputs, archive), stretches=stretches)


def _shelved(node: dict[str, Any], shelf: Shelf, arrays: Mapping[str, Any]) -> Stretch:
    types, parts = _field_types(Stretch), {}
    for name in node.keys() - {"timeline"}:
        loaders = {
            label: partial(_decode, item, get_args(types[name])[1], arrays)
            for label, item in node[name].items()
        }
        parts[name] = Shelved[Any](shelf, {label: shelf.add(loader) for label, loader in loaders.items()})
    return Stretch(_decode(node["timeline"], types["timeline"], arrays), **parts)


def _encode(value: Any, store: Callable[[Any], str]) -> Any:
    if isinstance(value, np.ndarray):
        return store(value)
    if is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in fields(value)}
    if isinstance(value, Mapping):
        return {name: _encode(item, store) for name, item in value.items()}
    if isinstance(value, tuple):
        return [_encode(item, store) for item in value]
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
