"""Tables for the terminal."""

import re
from collections.abc import Iterable, Iterator
from datetime import datetime
from typing import Any

import polars as pl
from rich.cells import cell_len

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_GAP = "  "


def table_chunks(batches: Iterable[pl.DataFrame], *, max_rows: int, width: int | None) -> Iterator[str]:
    """Aligned columns. Those that do not fit in `width` go into further blocks, so no value is cut."""
    kept, total = [], 0
    for batch in batches:
        if total < max_rows:
            kept.append(batch.head(max_rows - total))
        total += len(batch)
    for number, block in enumerate(_blocks([_aligned(column) for column in pl.concat(kept)], width)):
        lines = (_GAP.join(cells).rstrip() + "\n" for cells in zip(*block, strict=True))
        yield "\n" * bool(number) + "".join(lines)
    if total > max_rows:
        yield f"(the first {max_rows:,} of {total:,} rows; --max-rows shows more, --format csv all)\n"
    elif total == 0:
        yield "(no rows)\n"


def _blocks(columns: list[list[str]], width: int | None) -> list[list[list[str]]]:
    blocks: list[list[list[str]]] = [[]]
    used = 0
    for column in columns:
        if width and used and used + cell_len(column[0]) > width:
            blocks.append([])
            used = 0
        blocks[-1].append(column)
        used += cell_len(column[0]) + len(_GAP)
    return blocks


def _aligned(column: pl.Series) -> list[str]:
    cells = [_cell(value) for value in (column.name, *column)]
    width = max(map(cell_len, cells))
    cells.insert(1, "-" * width)
    gaps = [" " * (width - cell_len(cell)) for cell in cells]
    right = column.dtype.is_numeric()
    return [gap + cell if right else cell + gap for gap, cell in zip(gaps, cells, strict=True)]


def _cell(value: Any) -> str:
    if value is None:
        return "NULL"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return f"{value:.0f}" if 1e5 <= abs(value) < 1e15 else f"{value:.6g}"
    if isinstance(value, datetime) and not value.second and not value.tzinfo:
        return f"{value:%Y-%m-%d %H:%M}"
    return _CONTROL.sub(lambda found: repr(found[0])[1:-1], str(value))
