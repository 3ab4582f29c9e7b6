"""JSON and JSON Lines: finds the records, or the parallel arrays, and makes a table of them."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Any

import numpy as np
import polars as pl

from grids.readers.reshaping import PERIODS_IN_A_DAY
from grids.readers.settings import MAX_COLUMNS, MAX_JSON_BYTES, MAX_JSON_DEPTH, Settings, check_shape, quoted
from grids.readers.table import TIMES, Metadata, Table, kind_of, unique_names
from grids.readers.vocabulary import says

_Path = tuple[str, ...]
_Columns = dict[str, list[Any]]
_START = re.compile(rb'\s*(\{|\[\s*[\[{"\]]|\[\s*(-?[\d.eE+-]+|null|NaN)\s*[,\]])')
_EPOCH = re.compile(r"\d{10}(\d{2,9})?(\.\d+)?")
_ISO_STAMP = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d.*")
_ISO_STEP = re.compile(r"PT([0-9]{1,3})([HM])")
_MOST_NOTES = 200
_MINOR = 10  # a table with this many times fewer rows than another is a summary
# Numbers stay text, as in any other table.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=lambda _: None, strict=False)


def is_json(text: bytes) -> bool:
    return _START.match(text[:4096]) is not None


def read_json(text: bytes, settings: Settings) -> tuple[dict[str, Table], list[str]]:
    """The tables to read, by their paths, and the paths of all. Values outside them become their notes."""
    notes: list[tuple[_Path, str]] = []
    try:
        found = {
            ".".join(path) or "top": columns
            for path, columns in _Walker(notes, settings).tables(_parsed(text, settings), ())
            if any(kind_of(cell) == "number" for cells in columns.values() for cell in _sample(cells))
        }
    except RecursionError:
        raise settings.error(f"nests JSON deeper than the limit of {MAX_JSON_DEPTH} levels.") from None
    return {path: _table(found[path], notes, settings) for path in _chosen(found, settings)}, list(found)


def _parsed(text: bytes, settings: Settings) -> Any:
    """One document, or a list of those that follow one another."""
    if len(text) > MAX_JSON_BYTES:
        raise settings.error(
            f"is JSON of more than the limit of {MAX_JSON_BYTES / 1e6:g} MB. Export it as CSV."
        )
    source = re.sub(r"(?i)\\ud[89a-f]", r"\\u00", text.decode()).strip()  # half a pair is not text
    documents, at, space = [], 0, re.compile(r"[\s,]*")
    try:
        while at < len(source):
            document, at = _DECODER.raw_decode(source, at)
            documents.append(document)
            at = match.end() if (match := space.match(source, at)) else at
    except json.JSONDecodeError as error:
        raise settings.error(f"is not well-formed JSON ({error}). Download it again.") from None
    return documents[0] if len(documents) == 1 else documents


def _sample(cells: list[Any]) -> list[str]:
    return [cell for cell in cells[:: len(cells) // 50 + 1] + cells[:24] if isinstance(cell, str)]


def _is_plain(value: Any) -> bool:
    return not isinstance(value, dict | list)


def _is_time(key: str) -> bool:
    return kind_of(key) in TIMES or _EPOCH.fullmatch(key) is not None


def _is_by_time(value: Any) -> bool:
    """Whether this is an object with times as its keys."""
    return (
        isinstance(value, dict)
        and len(value) > 1
        and all(map(_is_time, (next(iter(value)), next(reversed(value)))))
    )


def _is_row(record: dict[str, Any]) -> bool:
    """Whether a record has a time of its own, as against one that only wraps tables or facts."""
    return any(
        isinstance(each, str) and (_is_time(each) or _ISO_STEP.fullmatch(each)) for each in record.values()
    )


def _height(columns: _Columns) -> int:
    return len(next(iter(columns.values()), []))


class _Walker:
    """Finds the tables in a document, and collects the single values around them in `notes`."""

    def __init__(self, notes: list[tuple[_Path, str]], settings: Settings) -> None:
        self._notes, self._settings = notes, settings

    def tables(self, node: Any, path: _Path, names: Any = None) -> Iterator[tuple[_Path, _Columns]]:
        if len(path) > MAX_JSON_DEPTH:
            raise RecursionError
        if isinstance(node, list) and len(node) == 1 and isinstance(node[0], dict) and not _is_row(node[0]):
            yield from self.tables(node[0], path, names)
        elif isinstance(node, list):
            yield path, self._list(node, path, names)
        elif _is_by_time(node):
            yield path, self._records(self._timed(node, path[-1] if path else "value"), path)
        elif isinstance(node, dict):
            yield from self._object(node, path)
        elif isinstance(node, str) and len(self._notes) < _MOST_NOTES:
            self._notes.append((path, node[:300]))

    def _object(self, node: dict[str, Any], path: _Path) -> Iterator[tuple[_Path, _Columns]]:
        """Arrays of one length are columns, and so are objects by time."""
        arrays = {
            key: each
            for key, each in node.items()
            if isinstance(each, list) and each and all(map(_is_plain, each))
        }
        length = max(map(len, arrays.values()), default=0)
        columns = {key: each for key, each in arrays.items() if len(each) == length}
        timed = {
            key: each
            for key, each in node.items()
            if _is_by_time(each) and all(map(_is_plain, each.values()))
        }
        if len(timed) > 1:
            times = list(dict.fromkeys(time for each in timed.values() for time in each))
            check_shape(len(times), len(timed), self._settings)
            yield path, {"time": times} | {key: list(map(each.get, times)) for key, each in timed.items()}
        names = next((node[key] for key in ("columns", "fields", "header", "headers") if key in node), None)
        for key, value in node.items():
            if key == "coordinates" and key in arrays and length in (2, 3):  # GeoJSON
                self._notes += [
                    (("longitude",), str(value[0])),
                    (("latitude",), str(value[-1 if len(value) == 2 else 1])),
                ]
            elif key not in columns and (key not in timed or len(timed) == 1):
                for own, table in self.tables(value, (*path, key), names):
                    if columns and key == "data" and _height(table) == length:  # rows beside their index
                        columns = columns | table
                    else:
                        yield own, table
        if columns:
            yield path, columns

    def _list(self, items: list[Any], path: _Path, names: Any) -> _Columns:
        if all(map(_is_plain, items)):
            return {path[-1] if path else "value": items}
        if any(isinstance(item, dict) for item in items):
            return self._records([item for item in items if isinstance(item, dict)], path)
        rows = [item for item in items if isinstance(item, list)]
        if any(isinstance(cell, dict | list) for cell in rows[0]):  # pages of records
            if len(path) >= MAX_JSON_DEPTH:
                raise RecursionError
            return self._list([cell for row in rows for cell in row], (*path, ""), names)
        if not isinstance(names, list) and all(
            isinstance(cell, str) and kind_of(cell) == "text" for cell in rows[0]
        ):
            names = rows.pop(0)
        width = max(map(len, rows), default=0)
        check_shape(len(rows), width, self._settings)
        header = (
            [str(each.get("name", "") if isinstance(each, dict) else each) for each in names]
            if isinstance(names, list)
            else []
        )
        return {
            name: [row[at] if at < len(row) else None for row in rows]
            for at, name in enumerate(unique_names(header, width))
        }

    def _timed(self, node: dict[str, Any], name: str) -> list[dict[str, Any]]:
        key = "time" if kind_of(next(iter(node))) != "date" else "date"
        return [
            {key: time} | (each if isinstance(each, dict) else {name: each}) for time, each in node.items()
        ]

    def _records(self, records: list[dict[str, Any]], path: _Path) -> _Columns:
        """A row for each record. Records that hold tables give their other fields to each of those rows."""
        parts: list[_Columns] = []
        rows: list[dict[str, Any]] = []
        cells = 0
        for record in records:
            if all(map(_is_plain, record.values())):
                rows.append(record)
                continue
            fields = dict(self._fields(record, (), len(path)))
            inner = [
                table
                for _, table in _Walker([], self._settings).tables(record, (*path, ""))
                if _height(table) > 1
            ]
            table = max(inner, key=_height, default={})
            if not any(
                _is_time(cell) or says("hour", name)
                for name, own in table.items()
                for cell in _sample(own)[:1]
            ):
                table = _with_times(fields, table)
            if not table:
                rows.append(fields)
                continue
            if sum(2 * _height(each) > _height(table) for each in inner) > 1:
                raise self._settings.error(
                    f"holds several lists in each record of {quoted('.'.join(path))}. Save each as a file."
                )
            check_shape(cells := cells + _height(table) * (len(fields) + len(table)), 1, self._settings)
            # A record's own span is not that of its rows.
            has_times = any(
                kind_of(cell) == "stamp" or _EPOCH.fullmatch(cell)
                for own in table.values()
                for cell in _sample(own)[:1]
            )
            labels = {key: value for key, value in fields.items() if not (has_times and _is_time(str(value)))}
            parts.append({key: [value] * _height(table) for key, value in labels.items()} | table)
        if not parts:
            names = dict.fromkeys(key for row in rows for key in row)
            check_shape(len(rows), len(names), self._settings)
            return {name: [row.get(name) for row in rows] for name in names}
        names = dict.fromkeys(key for part in parts for key in part)
        check_shape(sum(map(_height, parts)), len(names), self._settings)
        return {
            name: [cell for part in parts for cell in part.get(name, [None] * _height(part))]
            for name in names
        }

    def _fields(self, record: dict[str, Any], path: _Path, depth: int) -> Iterator[tuple[str, Any]]:
        if depth + len(path) > MAX_JSON_DEPTH:
            raise RecursionError
        for key, value in record.items():
            if isinstance(value, dict) and not _is_by_time(value):
                yield from self._fields(value, (*path, key), depth)
            elif _is_plain(value):
                yield ".".join((*path, key)), value


def _chosen(tables: dict[str, _Columns], settings: Settings) -> list[str]:
    """The one that `sheet` names; else all but the summaries, and those with times if there are any."""
    if settings.sheet is not None and tables:
        if settings.sheet not in tables:
            raise settings.needs(f"has no table {quoted(settings.sheet)}", "sheet", list(tables))
        return [settings.sheet]
    heights = Counter[tuple[str, ...]]()
    for columns in tables.values():
        heights[tuple(columns)] += _height(columns)
    if (most := max(heights.values(), default=0)) < 2:
        raise settings.error("is JSON, but holds no list of times and values. Is it an error message?")
    large = [path for path, columns in tables.items() if heights[tuple(columns)] * _MINOR > most]
    if len(large) > MAX_COLUMNS:
        raise settings.error(f"holds more than the limit of {MAX_COLUMNS:,} tables. Name one as sheet.")
    return [path for path in large if _has_times(tables[path])] or large


def _table(columns: _Columns, notes: list[tuple[_Path, str]], settings: Settings) -> Table:
    check_shape(_height(columns), len(columns), settings)
    names = unique_names(list(columns), len(columns))
    texts = [[cell or None if isinstance(cell, str) else None for cell in own] for own in columns.values()]
    cells = pl.DataFrame(texts, dict.fromkeys(names, pl.String), orient="col")
    lines = tuple(_note(path, value, names) for path, value in notes)
    return Table(cells, np.arange(cells.height) + 1, lines, metadata=Metadata("JSON"))


def _with_times(fields: dict[str, Any], table: _Columns) -> _Columns:
    """Gives times to a bare list of values, from the date, or the start and ISO 8601 step, of its record."""
    texts, count = [value for value in fields.values() if isinstance(value, str)], _height(table)
    starts = [
        each for key, each in fields.items() if _ISO_STAMP.fullmatch(str(each)) and not says("end", key)
    ]
    steps = [match for each in texts if (match := _ISO_STEP.fullmatch(each))]
    if starts and steps:
        step = timedelta(minutes=int(steps[0][1]) * (60 if steps[0][2] == "H" else 1))
        places = table.get("position") or range(1, count + 1)
        with suppress(TypeError, ValueError, OverflowError):
            first = datetime.fromisoformat(starts[0])
            times = [(first + (int(place) - 1) * step).isoformat() for place in places]
            return {"start": times} | {name: cells for name, cells in table.items() if name != "position"}
    if count in PERIODS_IN_A_DAY and "date" in map(kind_of, texts):
        return {"period": list(map(str, range(1, count + 1)))} | table
    return {}


def _has_times(columns: _Columns) -> bool:
    return any(_is_time(cell) for cells in columns.values() for cell in _sample(cells)[:1])


def _note(path: _Path, value: str, columns: list[str]) -> str:
    """As `name: value`. A unit that is given for one column goes under that column's name."""
    is_own_unit = len(path) > 1 and says("unit", path[-1]) and (path[-2] in columns or len(path) > 3)
    return f"{path[-2] if is_own_unit else path[-1] if path else ''}: {' '.join(value.split())}"
