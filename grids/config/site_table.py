"""The rows of a table of sites, from CSV or a workbook as people save them, and the values in its cells."""

import csv
import io
import re
import tomllib
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from pathlib import Path
from typing import Any

from grids.config.toml import read_bytes
from grids.errors import InputError, suggestion
from grids.parameters import Parameter
from grids.readers.settings import Settings, quoted
from grids.sections import Section

MAX_SITES = 20_000
_MOST_BYTES = 50_000_000
_HEAD_ROWS = 30
_DELIMITERS = ("\t", ";", ",", "|")
_END = "end of the file"
_WORKBOOKS = (b"PK\3\4", b"\xd0\xcf\x11\xe0")
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f]|\x1b\\[[0-9;]*m")
_BREAKS = re.compile("[\0-\x1f\u00a0\u202f]+")
_TOTAL = re.compile(r"(?i)(grand )?totals?:?|sum|summe|gesamt")
_FLAGS = {
    **dict.fromkeys(("true", "yes", "wahr", "vrai", "verdadero", "vero", "waar"), True),
    **dict.fromkeys(("false", "no", "falsch", "faux", "falso", "onwaar"), False),
}
_MONEY = r"(?:[$€£¥₹]|EUR|USD|GBP|CHF)"
_NUMBER = re.compile(
    rf"(?P<sign>[+-]?) ?{_MONEY}? ?(?P<minus>-?)(?P<digits>[\d.,](?:[\d.,'’ ]*[\d.])?)"
    rf"(?P<exponent>[eE][+-]?\d{{1,3}})? ?{_MONEY}? ?(?P<unit>%|[A-Za-z]\w*)?",
    re.ASCII,
)
_EITHER_WAY = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_DATE = re.compile(r"(\d{1,4})([./-])(\d{1,2})\2(\d{1,4})(?:[ T](\d{1,2}):(\d\d)(?::00)?)?")


@dataclass(frozen=True)
class SiteRow:
    number: int
    """As a spreadsheet counts it."""
    cells: dict[str, str]
    """By the heading of their column, without the empty ones."""
    fault: str | None = None


@dataclass(frozen=True)
class SiteTable:
    name: str
    headings: tuple[str, ...]
    rows: tuple[SiteRow, ...]
    decimal: str | None
    """The decimal mark, where it is stated or shows."""
    notices: tuple[str, ...]

    def value(self, text: str, parameter: Parameter) -> Any:
        """A cell as a grid file would give it. What does not fit stays text, for the caller to refuse."""
        if parameter.kind == "time":
            return _moment(text)
        if parameter.kind == "flag":
            return (_FLAGS | {"1": True, "0": False}).get(text.casefold(), text)
        if parameter.kind == "name":
            return text
        number = self.number(text, parameter.unit)
        return number if number is not None else "none" if text.casefold() == "none" else text

    def setting(self, text: str, unit: str) -> Any:
        """A cell for a key of a load, PV or tariff table, whose type shows only in the cell."""
        if text.startswith(("[", "{")):
            with suppress(tomllib.TOMLDecodeError, RecursionError):
                return tomllib.loads(f"value = {text[:5000]}")["value"]
        number = self.number(text, unit)
        return _FLAGS.get(text.casefold(), text) if number is None else number

    def number(self, text: str, unit: str) -> int | float | None:
        """None unless it is a number, bare or with this unit. Raises `ValueError` if it may mean two."""
        if (found := _NUMBER.fullmatch(unicodedata.normalize("NFKC", text[:100]).replace("−", "-"))) is None:
            return None
        is_share = found["unit"] == "%" and unit.startswith(("fraction", "factor"))
        if found["unit"] and not is_share and found["unit"].casefold() != unit.casefold():
            return None
        digits = found["digits"]
        mark = _decimal_mark(digits) or self.decimal
        if mark is None and _EITHER_WAY.fullmatch(digits):
            raise ValueError(
                f"{quoted(text)} may have a decimal mark or a thousands separator. "
                'Add decimal = "." or decimal = "," to [sites].'
            )
        whole, _, fraction = digits.partition(mark or "\0")
        if not re.fullmatch(r"\d*|\d{1,3}([.,'’ ]\d{2,3})*[.,'’ ]\d{3}", whole) or re.search(r"\D", fraction):
            return None
        if not (whole or fraction):
            return None
        plain = f"{found['minus'] or found['sign']}0{re.sub(r'[^0-9]', '', whole)}.{fraction}0"
        number = float(Decimal(plain + (found["exponent"] or "")) / (100 if is_share else 1))
        return int(number) if number.is_integer() and abs(number) < 2**53 else number


def read_site_table(path: Path, section: Section) -> tuple[SiteTable, bytes]:
    """The table, and the bytes that it was read from. `section` is `[sites]`."""
    raw = read_bytes(path, _MOST_BYTES, "the table of sites")
    settings = Settings("sites", path.name, "[sites]", sheet=section.text("sheet"))
    lines, delimiter = _sheet(raw, settings) if raw.startswith(_WORKBOOKS) else _delimited(raw, settings)
    first = _header_row(lines)
    assert first is not None
    headings = tuple(lines[first])
    notices: list[str] = []
    rows = tuple(_site_rows(path.name, lines, first, notices))
    if not 0 < len(rows) <= MAX_SITES:
        raise settings.error(f"has {len(rows):,} rows below its headings. It needs 1 to {MAX_SITES:,} sites.")
    decimal = section.text("decimal", (".", ",")) or _usual_mark(rows, delimiter)
    return SiteTable(path.name, headings, rows, decimal, tuple(notices)), raw


def _sheet(raw: bytes, settings: Settings) -> tuple[list[list[str]], None]:
    from grids.readers.workbooks import sheet_cells

    sheets = {name: _cleaned(cells.iter_rows()) for name, cells in sheet_cells(raw, settings).items()}
    fitting = [name for name, lines in sheets.items() if _header_row(lines) is not None]
    if len(fitting) > 1:
        raise settings.needs("has sites on several sheets", "sheet", fitting)
    if not fitting:
        raise _no_header(settings, next(iter(sheets.values()), []))
    return sheets[fitting[0]], None


def _delimited(raw: bytes, settings: Settings) -> tuple[list[list[str]], str]:
    """Takes the delimiter that gives the most headings, one of which is `site`."""
    from grids.readers.delimited import as_utf8

    if settings.sheet is not None:
        raise settings.error("is no workbook. Remove sheet from [sites].")
    try:  # Names stay as they are typed, where the readers of series would simplify dashes and spaces.
        text = raw.decode("utf-8-sig") if b"\0" not in raw else as_utf8(raw, settings).decode()
    except UnicodeDecodeError:
        text = as_utf8(raw, settings).decode(errors="replace")
    text = re.sub(r"\r+\n?", "\n", text.rstrip("\x1a"))
    found = []
    for delimiter in _DELIMITERS:
        rows = _csv_rows(text, delimiter)
        lines = _cleaned(rows)
        if (first := _header_row(lines)) is not None:
            found.append((sum(map(bool, lines[first])), lines, delimiter, rows))
    if not found:
        raise _no_header(settings, [re.split(r"[\t;,|]", line) for line in text.split("\n")[:_HEAD_ROWS]])
    _, lines, delimiter, rows = max(found, key=lambda each: each[0])
    if rows[-1] != [_END]:  # A cell has swallowed the rest.
        raise settings.error(f"has a quote that is never closed, in row {len(rows)}. Close or remove it.")
    return lines[:-1], delimiter


def _csv_rows(text: str, delimiter: str) -> list[list[str]]:
    rows: list[list[str]] = []
    with suppress(csv.Error):
        rows.extend(csv.reader(io.StringIO(f"{text}\n{_END}"), delimiter=delimiter, skipinitialspace=True))
    return rows


def _cleaned(lines: Iterable[Iterable[str | None]]) -> list[list[str]]:
    def cleaned(cell: str | None) -> str:
        text = _BREAKS.sub(" ", _INVISIBLE.sub("", cell or "")).strip()
        return text[2:-1] if re.fullmatch(r'="[^"]*"', text) else text  # How Excel is made to keep text.

    return [list(map(cleaned, line)) for line in lines]


def _header_row(lines: list[list[str]]) -> int | None:
    """The widest of the first rows that have a cell `site`. Those above it are titles."""
    rows = [at for at, line in enumerate(lines[:_HEAD_ROWS]) if "site" in map(str.casefold, line)]
    return max(rows, key=lambda at: sum(map(bool, lines[at])), default=None)


def _no_header(settings: Settings, lines: list[list[str]]) -> InputError:
    widest = [
        cell for cell in max(lines[:_HEAD_ROWS], key=lambda line: sum(map(bool, line)), default=[]) if cell
    ]
    if not widest:
        return settings.error("is empty. It needs a row of headings, and a row for each site.")
    close = suggestion("site", widest)
    return settings.error(
        f'has no column "site", which names each site; its headings seem to be {quoted(*widest)}. '
        + (f"Rename {close.removeprefix('Did you mean ')[:-1]}." if close.startswith("Did") else "Add it.")
    )


def _site_rows(name: str, lines: list[list[str]], first: int, notices: list[str]) -> Iterator[SiteRow]:
    headings, after_gap, count = lines[first], False, 0
    site = [heading.casefold() for heading in headings].index("site")
    for number, line in enumerate(lines[first + 1 :], first + 2):
        filled = [cell for cell in line if cell]
        if not filled or line[0].startswith(("# ", "```")) or line == headings:
            after_gap = count > 0 and not filled
            continue
        own_name = line[site] if site < len(line) else ""
        is_note = after_gap and len(filled) == 1 < sum(map(bool, headings))
        if is_note or _TOTAL.fullmatch(own_name or filled[0]):
            notices.append(f"{name}: row {number}, {quoted(filled[0])}, is taken for a note or a total.")
            continue
        padded = [*headings, *[""] * (len(line) - len(headings))]
        pairs = zip(padded[site:], line[site:], strict=False)
        fault = next(
            (
                f"has {quoted(cell)} in a column without a heading. Name that column; or, if a comma inside "
                "a cell splits it, put the cell in quotes."
                for heading, cell in pairs
                if cell and not heading
            ),
            None,
        )
        cells = {heading: cell for heading, cell in zip(padded, line, strict=False) if heading and cell}
        after_gap, count = False, count + 1
        yield SiteRow(number, cells, fault)


def _decimal_mark(digits: str) -> str | None:
    """The mark that these digits prove: by its place, or because the other one groups thousands."""
    marks = re.findall(r"[.,]", digits)
    if len(set(marks)) == 2:
        return marks[-1]
    if len(marks) > 1:
        return "," if marks[0] == "." else "."
    return marks[0] if marks and not _EITHER_WAY.fullmatch(digits) else None


def _usual_mark(rows: Iterable[SiteRow], delimiter: str | None) -> str | None:
    """A workbook's own numbers come with points, and so do the bare ones of a file with commas."""
    cells = (cell for row in rows for heading, cell in row.cells.items() if heading.casefold() != "site")
    numbers = [found["digits"] for cell in cells if (found := _NUMBER.fullmatch(cell[:100]))]
    marks = {_decimal_mark(digits) for digits in numbers if not _DATE.fullmatch(digits)} - {None}
    if delimiter in (None, ",") and "," not in marks and (marks or not any("," in each for each in numbers)):
        return "."
    return marks.pop() if len(marks) == 1 and delimiter is not None else None


def _moment(text: str) -> datetime | str:
    """Raises `ValueError` where the day and the month could be either way round."""
    for form in ("%d %b %Y", "%d %B %Y", "%d-%b-%Y", "%b %d, %Y", "%B %d, %Y"):
        with suppress(ValueError):
            return datetime.strptime(text, form)
    if (found := _DATE.fullmatch(text)) is None or 4 not in (len(found[1]), len(found[4])):
        return text
    first, second, third = int(found[1]), int(found[3]), int(found[4])
    if len(found[1]) == 4:
        year, month, day = first, second, third
    elif found[2] == "." or first > 12 or first == second:
        year, month, day = third, second, first
    elif second > 12:
        year, month, day = third, first, second
    else:
        raise ValueError(f"{quoted(text)} may have the day or the month first. Write it as 2024-07-31.")
    with suppress(ValueError):
        return datetime(year, month, day, int(found[5] or 0), int(found[6] or 0))
    return text
