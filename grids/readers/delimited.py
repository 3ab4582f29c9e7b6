"""CSV and other delimited text, in any common encoding."""

import codecs
import csv
import io
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from grids.readers.layout import HEAD_ROWS, Layout, Row, find_layout
from grids.readers.reshaping import times_across, transposed
from grids.readers.settings import Settings, check_shape, quoted
from grids.readers.table import Table, kind_of

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LOOK_ALIKES = {
    "\ufeff": "", "\u200b": "", "\u200e": "", "\u200f": "", "\u00a0": " ", "\u202f": " ", "\u2009": " ",
    "\u2212": "-", "\u2013": "-",
}  # fmt: skip
_SNIFF_BYTES = 20_000
_NOT_WESTERN = re.compile("[^\0-\x7fÀ-ÿ€£¢°²µ§©®·–—‘’“”„\xa0]|[À-ÿ]{3}")
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "mac_roman", "cp850", "cp932", "gb18030", "cp949"]

_HEAD_BYTES = 1_000_000
_DELIMITERS = ("\t", ";", "|", ",")
_ONE_COLUMN = "\x1f"
_SPILL = "\0"  # names the column that catches cells beyond the header's last


def as_utf8(raw: bytes, settings: Settings) -> bytes:
    """Text in any encoding as UTF-8, with plain line ends, spaces and minus signs."""
    if wide := _wide_encoding(raw):
        raw = raw.decode(wide, errors="replace").encode()
    start = raw[:4096].rstrip(b"\0")
    if len(re.findall(rb"[\0-\x08]", start)) > len(start) / 50:
        raise settings.error("is neither text, a workbook nor Parquet. Export the data as CSV or xlsx.")
    raw = raw.removeprefix(codecs.BOM_UTF8).replace(b"\0", b"").removesuffix(b"\x1a")
    if not raw.isascii():
        cut = raw.find(b"\n", _SNIFF_BYTES)  # as a rule only the head has letters beyond ASCII
        raw = _transcoded(raw[:cut]) + raw[cut:] if cut > 0 and raw[cut:].isascii() else _transcoded(raw)
    if b"\r" in raw:
        raw = raw.replace(b"\r", b"" if b"\r\n" in raw[:65536] else b"\n")
    return raw


def _transcoded(raw: bytes) -> bytes:
    try:
        text = raw.decode()
    except UnicodeDecodeError:
        text = raw.decode(_code_page(raw), errors="replace")
    for look_alike, meant in _LOOK_ALIKES.items():
        text = text.replace(look_alike, meant)
    return text.encode()


def _wide_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    even, odd = raw[:400:2], raw[1:400:2]
    if odd.count(0) > 0.8 * len(odd) and not even.count(0):
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > 0.8 * len(even) and not odd.count(0) else None


def _code_page(raw: bytes) -> str:
    """The likeliest legacy encoding. A wrong guess can garble a name but no digit, which is ASCII."""
    lines = b"\n".join([line for line in raw[:_SNIFF_BYTES].splitlines() if not line.isascii()][:50])
    if not _oddities(lines, "mac_roman") and all(
        _oddities(lines, page) for page in ("cp1252", "cp1250", "cp850")
    ):
        return "mac_roman"
    if not _NOT_WESTERN.search(lines.decode("cp1252", errors="replace")):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(lines, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"


def _oddities(raw: bytes, code_page: str) -> int:
    """How many characters beyond ASCII stand where no writer would put them."""
    text, count = f"  {raw.decode(code_page, errors='replace')} ", 0
    for match in re.finditer(r"[^\0-\x7f\xa0°²€£µ–]", text):
        before, letter, after = text[match.start() - 1], match[0], text[match.end()]
        is_misplaced = (letter.isupper() and before.islower()) or before.isdigit() or after.isdigit()
        count += is_misplaced or not letter.isalpha() or not (before.isascii() or after.isascii())
    return count


def read_delimited(text: bytes, settings: Settings) -> Table:
    """The table in a text that `as_utf8` has prepared."""
    head = _head(text)
    line_count = text.count(b"\n") + (not text.endswith(b"\n"))
    check_shape(line_count, 1, settings)
    delimiter = _delimiter(head)
    is_spaced = delimiter is None
    if delimiter is None:
        text, delimiter = _delimited_anew(text, head)
        head = _head(text)
    rows = [_split(line, delimiter) for line in head]
    if (across := times_across(rows)) is not None:
        check_shape(text.count(delimiter.encode()), 1, settings, is_sheet=True)
        whole = [_split(line, delimiter) for line in text.decode().split("\n")]
        return replace(transposed(whole, across, settings), delimiter=delimiter)
    check_shape(1, max(map(len, rows)), settings)
    layout = find_layout(rows, _later_rows(text, delimiter)[1:] if line_count > HEAD_ROWS else ())
    if layout is None:
        first = next((line for line in head if line.strip()), "")
        raise settings.error(
            f"holds no rows of numbers; it starts with {quoted(first[:80])}. It needs a row for each "
            f"interval, with a time and a value, and the first of them within {HEAD_ROWS} lines."
        )
    if is_spaced and len(layout.header) != (width := len(rows[layout.first_row])):
        # Spaces inside names or stamps have put the header out of line with the rows.
        layout = replace(layout, header=(), width=width)
    check_shape(line_count, layout.width, settings)
    names, aliases = layout.names(layout.width)
    body = text.split(b"\n", layout.first_row)[-1]
    cells, lines = _cells(body, [*names, _SPILL], delimiter, line_count - layout.first_row, settings)
    titles = tuple(",".join(row).rstrip(",") for row in layout.titles)
    table = Table(cells, lines + layout.first_row, titles, delimiter)
    _check_spill(table, layout, rows[layout.first_row], settings)
    return Table(cells.drop(_SPILL), table.lines, titles, delimiter, aliases=aliases)


def _head(text: bytes) -> list[str]:
    """A quoted cell that runs over lines is joined into the first of them, and leaves the others empty."""
    lines = [_decoded(line) for line in text[:_HEAD_BYTES].split(b"\n", HEAD_ROWS)[:HEAD_ROWS]]
    for at in range(len(lines)):
        if lines[at].count('"') % 2 and re.search(r'(^|[,;\t|])"[^"]*$', lines[at]):
            more = next(
                (more for more, line in enumerate(lines[at + 1 : at + 9], 1) if line.count('"') % 2), 0
            )
            lines[at : at + more + 1] = [" ".join(lines[at : at + more + 1]), *[""] * more]
    return lines


def _decoded(line: bytes) -> str:
    return line.decode(errors="replace")[:100_000]


def _later_rows(text: bytes, delimiter: str) -> list[Row]:
    """A few rows from all over a text."""
    pieces = (text[at : at + 5000].split(b"\n", 2) for at in range(0, len(text), len(text) // 40 + 1))
    return [_split(_decoded(piece[1]), delimiter) for piece in pieces if len(piece) == 3]


def _split(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) if '"' in line else None
    except csv.Error:
        cells = None
    return [cell.strip() for cell in cells or line.split(delimiter)]


def _probes(head: Sequence[str]) -> list[str]:
    """Lines that are likely to be data."""
    lines = [line for line in head if re.search(r"^[^#]*\d", line)]
    lines = lines[len(lines) // 3 :]
    return lines[:: max(len(lines) // 12, 1)]


def _delimiter(head: Sequence[str]) -> str | None:
    probes = _probes(head)
    is_header_split = re.match(r"[^\W\d][^,\d]*,\S", head[0]) and re.match(r"-?\d", "".join(head[1:2]))
    if _is_list_with_decimal_commas(probes) and not is_header_split:
        return _ONE_COLUMN
    for delimiter in _DELIMITERS:
        rows = [_split(line, delimiter) for line in probes if delimiter in line]
        if 2 * sum(len(row) > 1 and _holds_data(row) for row in rows) > len(probes):
            return delimiter
    is_list = 2 * sum(kind_of(line) == "number" for line in probes) >= len(probes)
    return _ONE_COLUMN if is_list else None


def _holds_data(row: Row) -> bool:
    kinds = [kind_of(cell) for cell in row]
    return any(kind not in ("blank", "text") for kind in kinds) and not re.search(
        r":\d\d\s+-?\d{1,3}$", row[0]
    )


def _is_list_with_decimal_commas(probes: Sequence[str]) -> bool:
    """As against two columns of whole numbers, one of which counts the rows."""
    if not probes or not all(re.fullmatch(r"-?\d{1,8}(,\d+)?", line.strip()) for line in probes):
        return False
    halves = np.array([[int(half or 0) for half in line.strip()[:20].partition(",")[::2]] for line in probes])
    strides = np.diff(halves, axis=0)
    return len(probes) < 3 or not ((strides == strides[0]).all(axis=0) & (strides[0] > 0)).any()


def _delimited_anew(text: bytes, head: Sequence[str]) -> tuple[bytes, str]:
    """Mend rows that a spreadsheet wrapped whole in quotes, or that only spaces divide."""
    probes = _probes(head)
    if all(line.startswith('"') and len(_split(line, ",")) == 1 for line in probes):
        bare = re.sub(rb'(?m)^"(.*)"$', rb"\1", text).replace(b'""', b'"')
        if delimiter := _delimiter(_head(bare)):
            return bare, delimiter
    aligned = all(re.search(r"\S  +\S", line) for line in probes)
    return re.sub(rb" {2,}" if aligned else rb" +", b"\t", re.sub(rb"(?m)^ +| +$", b"", text)), "\t"


def _cells(
    body: bytes, names: list[str], delimiter: str, line_count: int, settings: Settings
) -> tuple[pl.DataFrame, np.ndarray]:
    """The rows, and the line of each. Polars reads what is well formed, and the csv module the rest."""
    schema = dict.fromkeys(names, pl.String)
    if f'{delimiter} "'.encode() not in body[:10_000]:
        try:
            cells = pl.read_csv(
                (delimiter * (len(names) - 1) + "\n").encode() + body,
                has_header=False,
                separator=delimiter,
                schema=schema,
                null_values=[""],
                truncate_ragged_lines=True,
            )[1:]
            if cells.height == line_count:
                return cells, np.arange(1, line_count + 1)
        except pl.exceptions.PolarsError:
            pass
    reader = csv.reader(io.StringIO(body.decode()), delimiter=delimiter, skipinitialspace=True)
    rows, lines = [], [0]
    try:
        for row in reader:
            if reader.line_num - lines[-1] > 10:
                raise csv.Error
            rows.append([cell or None for cell in row[: len(names)]] + [None] * (len(names) - len(row)))
            lines.append(reader.line_num)
    except csv.Error:
        raise settings.error(
            f"has a quote that is never closed, in row {lines[-1] + 1} of its data."
        ) from None
    return pl.DataFrame(rows, schema=schema, orient="row"), np.array(lines[:-1], dtype=np.int64) + 1


def _check_spill(table: Table, layout: Layout, first: Row, settings: Settings) -> None:
    """More numbers than names mean that a comma inside a number has split it in two."""
    line = None
    named = len(layout.header)
    if named and any(kind_of(cell) == "number" for cell in first[named:]):
        line = table.lines[0]
    spill = table.cells[table.names[named or -1]]
    if line is None and spill.null_count() < len(spill):
        spilled = spill.str.contains(r"^\s*[0-9][0-9.]*\s*$") & table.cells[:, 0].str.contains("^[^A-Za-z#]")
        line = table.lines[spilled.arg_true()[0]] if spilled.any() else None
    if line is not None:
        raise settings.error(
            f"has more cells on line {line} than {'its header has' if named else 'the other rows have'}. If "
            "a comma inside a number splits it, export the file with semicolons or with decimal points."
        )
