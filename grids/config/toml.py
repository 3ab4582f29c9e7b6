"""Reads a TOML file as editors save it, and explains the usual slips."""

import codecs
import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from grids.errors import InputError
from grids.readers.settings import is_frame

MAX_BYTES = 20_000_000
MAX_DEPTH = 32
"""Of tables and lists within each other."""

_DEEP_KEY = re.compile(
    rf"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){{{4 * MAX_DEPTH}}}""", re.ASCII
)
"""Parsing a dotted key takes time by the square of its parts, so a deep one is looked for first."""

_SLIPS = (
    (r'"[^"]*\\', "In double quotes a backslash starts an escape: write the path with forward slashes."),
    (r"[“”„‘’]", 'The line holds curly quotes: use straight ones (").'),
    (r"[\u00a0\u200b\u202f\ufeff]", "The line holds an invisible or non-breaking space: type it again."),
    (r"[−–—]", "The line holds a dash that is not a plain minus (-)."),
    (r"=\s*-?\d+,\d+\s*(#|$)", "Write decimals with a point, and a list in brackets: [1.5, 2]."),
    (r"\d{1,2}[./]\d{1,2}[./]\d{2,4}|\d{4}/\d", "Write dates as 2024-07-31."),
    (r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(?!:)", "Write a date and time with seconds: 2024-07-31T06:00:00."),
    (r"[=\[,]\s*-?\.\d", "Write a zero before the decimal point: 0.5."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"=\s*[\d.]+\s*[A-Za-z%]{1,4}\s*(#|$)", "Write the number without its unit."),
    (r"=\s*\[?\s*[A-Za-z]", 'Text needs quotes: name = "value".'),
)


def read_toml(path: Path) -> tuple[str, dict[str, Any]]:
    """The file's text and its tables."""
    text = _text(path)
    if deep := _DEEP_KEY.search(text):
        line = text.count("\n", 0, deep.start()) + 1
        raise InputError(f"{path}: line {line} has a key of over {4 * MAX_DEPTH} dotted parts. Remove it.")
    try:
        return text, tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}.{_advice(text, str(error))}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path} holds a number too long or lists too deeply nested to read.") from None


def check_depth(tables: Mapping[str, Any], where: str) -> None:
    level: list[Any] = [tables]
    for _ in range(MAX_DEPTH):
        parts = (each.values() if isinstance(each, Mapping) else each for each in level)
        if not (level := [item for part in parts for item in part if isinstance(item, dict | list)]):
            return
    raise InputError(
        f"{where} has tables or lists more than {MAX_DEPTH} deep within each other. Remove them."
    )


def read_bytes(path: Path, most_bytes: int, expected: str) -> bytes:
    """A file of settings. One that is too large to be the `expected` one is refused unread."""
    try:
        if path.stat().st_size > most_bytes:
            raise InputError(f"{path} is over {most_bytes // 10**6} MB. Is it {expected}?")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None


def _text(path: Path) -> str:
    if not path.is_file():
        raise InputError(f"There is no grid file {path}. `sweep init` writes one to start from.")
    raw = read_bytes(path, MAX_BYTES, "the grid file (.toml)")
    try:
        wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = raw.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}: line {line} is not UTF-8 text. Save the file as UTF-8.") from None
    if "\0" in text:
        raise InputError(f"{path} is not UTF-8 text. Save the file as UTF-8.")
    return re.sub(r"\r+\n?", "\n", text)


def _advice(text: str, complaint: str) -> str:
    place = re.search(r"line (\d+)", complaint)
    line = text.split("\n")[int(place[1]) - 1][:200] if place else text.rstrip().rpartition("\n")[2][:200]
    if re.search(r"overwrite|twice|Duplicate|mutate", complaint) and (key := _bare_dotted_key(text, line)):
        cure = f'{key} needs quotes, or TOML reads it as a table. Write: "{key}" = ...'
    elif re.search(r"overwrite|twice|Duplicate", complaint):
        cure = "Each key and table may stand only once."
    else:
        cure = next((cure for pattern, cure in _SLIPS if re.search(pattern, line)), "")
    return f"\n    {line.strip()}\n{cure}".rstrip()


def _bare_dotted_key(text: str, line: str) -> str | None:
    """A key such as tariff.sell, if the line that TOML refuses is that key or the plain tariff beside it."""
    kind = re.match(r"\s*(load|pv|tariff)\s*[.=]", line)
    pattern = rf"(?m)^[ \t]*({kind[1]}(?:\.\w+)+)[ \t]*=" if kind else None
    found = pattern and (re.search(pattern, line) or re.search(pattern, text))
    return found[1] if found else None


def as_toml_value(value: Any, *, keep_frames: bool = False) -> Any:
    """What a program passes in place of a grid file's value, in the types that TOML would have given."""
    if keep_frames and is_frame(value):
        return value
    if isinstance(value, Mapping):
        return {
            str(key): as_toml_value(item, keep_frames=keep_frames)
            for key, item in value.items()
            if item is not None
        }
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, np.datetime64):
        return value.astype("datetime64[us]").item()
    if isinstance(value, np.generic) or (isinstance(value, np.ndarray) and not value.ndim):
        return value.item()
    if isinstance(value, Iterable) and not isinstance(value, str | bytes):
        return [as_toml_value(item) for item in value]
    return value
