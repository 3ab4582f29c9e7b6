"""A table of text cells with the metadata of its file, and the kind of content in each cell."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import polars as pl

from grids.arrays import IntArray
from grids.errors import suggestion
from grids.readers.settings import Settings, quoted
from grids.readers.time_formats import time_kind
from grids.readers.units import unit_in
from grids.readers.vocabulary import plain

TIMES = ("stamp", "date", "clock")
MISSING = (
    "", "-", "--", "---", "—", "?", ".", "*", "x", "na", "n/a", "n.a.", "n/e", "n/d", "nd", "nan", "nat",
    "null", "none", "nil", "missing", "unknown", "unavailable", "no data", "k.a.", "#n/a", "#nv", "#value!",
    "#div/0!", "#wert!", "#ref!", "<na>", "-nan", "\\n",
)  # fmt: skip
_MONEY = r"(?:[A-Z]{0,2}\$|[€£¥₹¢]|EUR|USD|GBP|CHF|AUD|SEK|NOK|DKK|PLN|kr\.?|zł|Kč)"
# The sign, the digits and what follows them. It is written to suit both `re` and Polars.
NUMBER = (
    rf"^(?P<sign>[(+-]? ?{_MONEY}? ?[+-]?) ?(?P<digits>(?:[0-9][0-9.,'’ ]*[0-9]|[0-9]|[.,][0-9]+)\.?"
    rf"(?:[eE][+-]?[0-9]+)?) ?(?P<after>(?:{_MONEY}|(?i:[km]?wh?|c|ct|p|cents?|øre|öre))?"
    r"(?i:/(?:[km]wh|m2|m²))?[)-]?)$"
)
_NUMBER = re.compile(NUMBER)
_SAME_DIGIT = str.maketrans("023456789", "111111111")
_COMPACT_STAMP = re.compile(r"^1{8}(?=[:T _-]1)")

_GOLDEN = (5**0.5 - 1) / 2
_SPREAD = np.arange(1, 41) * _GOLDEN % 1  # never in step with the days of a file


def kind_of(cell: str | None) -> str:
    """blank, number, stamp, date, clock or text."""
    return _kind_of_shape(cell[:100].translate(_SAME_DIGIT)) if cell else "blank"


@lru_cache(maxsize=8192)
def _kind_of_shape(shape: str) -> str:
    shape = shape.strip().removeprefix("'").removeprefix("=").strip('"')
    if shape.lower() in MISSING:
        return "blank"
    if "1" not in shape:
        return "text"
    if re.fullmatch(r"1*[.,]?1*", shape):
        return "number"
    if kind := time_kind(_COMPACT_STAMP.sub("20111111", shape)):
        return kind
    return "number" if _NUMBER.match(shape) else "text"


def usual_kind(cells: Iterable[str | None]) -> str:
    """The kind of most cells that are not blank. Dates among stamps are stamps without their midnight."""
    counts = Counter(map(kind_of, cells))
    del counts["blank"]
    if counts["stamp"] * 10 > counts["date"]:
        counts["stamp"] += counts.pop("date", 0)
    return counts.most_common(1)[0][0] if counts else "blank"


@dataclass(frozen=True)
class Metadata:
    """What a file's format or titles tell about its table: clock, place and the meaning of columns."""

    name: str = "table"
    timezone: str | None = None
    site_timezone: str | None = None
    """Where the stamps are in UTC, but the file also tells the site's own zone."""
    stamps: str | None = None
    meanings: Mapping[str, str] = field(default_factory=dict)
    """Plain headers for columns with cryptic ones."""
    where: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    registers: str | None = None
    """The column whose labels name the registers of one meter, each with its direction."""
    is_typical: bool = False
    latitude: float | None = None
    longitude: float | None = None
    sun_s: int | None = None
    """How long after the full hour the irradiance was observed, where it is a snapshot."""


@dataclass(frozen=True, eq=False)
class Table:
    cells: pl.DataFrame
    lines: IntArray
    """The line of the file that each row came from."""
    notes: tuple[str, ...] = ()
    """The lines above and below the rows."""
    delimiter: str | None = None
    """None where the file stores numbers as numbers."""
    metadata: Metadata = field(default_factory=Metadata)
    aliases: Mapping[str, str] = field(default_factory=dict)
    """Other names by which a setting may mean a column."""

    @cached_property
    def names(self) -> list[str]:
        return self.cells.columns

    @cached_property
    def samples(self) -> dict[str, list[str]]:
        """Some cells of each column that are not empty, from its start and from all over it."""
        height = self.cells.height
        rows = np.union1d(np.arange(26), (_SPREAD * height).astype(int))
        picked = self.cells[rows[rows < height]].to_dict(as_series=False)
        found = {name: [cell.strip() for cell in cells if cell] for name, cells in picked.items()}
        return {
            name: cells or self.cells[name].drop_nulls().head(20).to_list() for name, cells in found.items()
        }

    @cached_property
    def kinds(self) -> dict[str, str]:
        kinds = {name: usual_kind(cells) for name, cells in self.samples.items()}
        for name, kind in kinds.items():
            # Most cells of a column of values may hold one phrase for "no data".
            if (
                kind == "text"
                and unit_in(name)
                and len({cell for cell in self.samples[name] if kind_of(cell) == "text"}) == 1
            ):
                kinds[name] = "number" if self.cells[name].str.contains(r"^-?[\d.,]+$").any() else kind
        return kinds

    @cached_property
    def parsed(self) -> dict[str, Any]:
        """The columns whose numbers have been read, so that none is read twice."""
        return {}

    def of_kind(self, *kinds: str) -> list[str]:
        return [name for name, kind in self.kinds.items() if kind in kinds]

    def take(self, rows: IntArray) -> "Table":
        """`rows` must rise."""
        is_run = len(rows) and rows[-1] - rows[0] + 1 == len(rows)
        cells = self.cells.slice(int(rows[0]), len(rows)) if is_run else self.cells[rows]
        return replace(self, cells=cells, lines=self.lines[rows])

    def place(self, row: int, name: str, settings: Settings) -> str:
        """For a message: a cell and where it is."""
        return f"has {quoted(self.cells[name][int(row)] or '')} on {settings.line(self.lines[row])}"

    def named(self, written: str, key: str, settings: Settings) -> str:
        """The column that a setting means: by its name, its name less the unit, or its position."""
        if written in self.names:
            return written
        if written in self.aliases:
            return self.aliases[written]
        for spelled in (plain, lambda name: plain(name).replace("[", "(").partition("(")[0].strip()):
            if len(found := [name for name in self.names if spelled(name) == plain(written)]) == 1:
                return found[0]
        if (position := written.removeprefix("column ")).isdecimal() and 1 <= int(position) <= len(
            self.names
        ):
            return self.names[int(position) - 1]
        hint = suggestion(written, self.names)
        raise settings.lacks(
            f"has no column {quoted(written)}, which {key} names in {settings.table}. "
            f"{hint + ' ' if hint.startswith('Did') else ''}Its columns are {quoted(*self.names)}."
        )


def distinct(cells: pl.Series) -> tuple[list[str], IntArray]:
    """The different cells, and for each row which of them it holds: each is then parsed only once."""
    cells = cells.fill_null("")
    values = cells.unique(maintain_order=True)
    return values.to_list(), cells.cast(pl.Enum(values)).to_physical().to_numpy().astype(np.int64)


def unique_names(header: Sequence[str], width: int) -> list[str]:
    names: dict[str, None] = {}
    for position in range(1, width + 1):
        name = " ".join(header[position - 1].split()) if position <= len(header) else ""
        name = "".join(filter(str.isprintable, name)) or f"column {position}"
        if name.startswith("^") or name == "*":  # Polars would take these for patterns
            name = f"'{name}'"
        while name in names:
            name += f" #{position}"
        names[name] = None
    return list(names)
