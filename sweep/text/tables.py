"""Tables and paragraphs for the terminal, laid out by Rich. Cells are plain text, never Rich markup."""

import textwrap
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from typing import TYPE_CHECKING, Any

from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

if TYPE_CHECKING:
    import polars as pl

_GAP = 2
_UNLIMITED_WIDTH = 10**9
_NO_BREAK = "\N{NO-BREAK SPACE}"


def table(rows: Iterable[Sequence[str]], aligns: str, *, indent: int = 0) -> list[str]:
    """The lines of a table, with nothing wrapped or cut. `aligns` has "<" or ">" for each column.

    A header is simply the first row. A short row is filled with empty cells.
    """
    filled = [[*map(printable, row), *[""] * (len(aligns) - len(row))] for row in rows]
    grid = Table.grid(padding=(0, _GAP))
    for align in aligns:
        grid.add_column(justify="left" if align == "<" else "right", no_wrap=True)
    # Rich takes its time for each cell, so each column goes in as one cell of many lines.
    grid.add_row(*(Text("".join(f"{cell}\n" for cell in column)) for column in zip(*filled, strict=True)))
    console = Console(width=_UNLIMITED_WIDTH, height=1, legacy_windows=False)
    lines = console.render_lines(grid, pad=False)[: len(filled)]
    return [(" " * indent + "".join(piece.text for piece in line)).rstrip() for line in lines]


def paragraph(text: str, width: int, *, label: str = "", indent: int = 0) -> list[str]:
    """Wrapped lines with a hanging indent, in which `label` stands. No line breaks within `name = value`."""
    lines = textwrap.wrap(
        printable(text).replace(" = ", f"{_NO_BREAK}={_NO_BREAK}"),
        width,
        initial_indent=label.ljust(indent) if label else "",
        subsequent_indent=" " * indent,
        break_long_words=False,
        break_on_hyphens=False,
    )
    return [line.replace(_NO_BREAK, " ") for line in lines]


def printable(text: str) -> str:
    """With control characters escaped, so that a user's name cannot send codes to the terminal."""
    text = text.replace("\N{NO-BREAK SPACE}", " ")
    return text if text.isprintable() else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def table_chunks(batches: Iterable["pl.DataFrame"], *, max_rows: int, width: int | None) -> Iterator[str]:
    """Frames as one table. Columns that do not fit in `width` go into further blocks, so no value is cut."""
    import polars as pl

    kept, total = [], 0
    for batch in batches:
        if total < max_rows:
            kept.append(batch.head(max_rows - total))
        total += len(batch)
    frame = pl.concat(kept)
    columns = {column.name: _ruled([column.name, *map(_cell, column)]) for column in frame}
    for number, names in enumerate(_blocks(columns, width)):
        aligns = "".join(">" if frame[name].dtype.is_numeric() else "<" for name in names)
        lines = table(zip(*(columns[name] for name in names), strict=True), aligns)
        yield "\n" * bool(number) + "".join(f"{line}\n" for line in lines)
    if total > max_rows:
        yield f"(the first {max_rows:,} of {total:,} rows; --max-rows shows more, --format csv all)\n"
    elif total == 0:
        yield "(no rows)\n"


def _ruled(cells: list[str]) -> list[str]:
    return [cells[0], "-" * max(cell_len(printable(cell)) for cell in cells), *cells[1:]]


def _blocks(columns: dict[str, list[str]], width: int | None) -> list[list[str]]:
    blocks: list[list[str]] = [[]]
    used = 0
    for name, (_, rule, *_) in columns.items():
        if width and used and used + len(rule) > width:
            blocks.append([])
            used = 0
        blocks[-1].append(name)
        used += len(rule) + _GAP
    return blocks


def _cell(value: Any) -> str:
    """Any value that SQL can give."""
    if value is None:
        return "NULL"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return f"{value:.0f}" if 1e5 <= abs(value) < 1e15 else f"{value:.6g}"
    if isinstance(value, datetime) and not value.second and not value.tzinfo:
        return f"{value:%Y-%m-%d %H:%M}"
    return str(value)
