"""Parses a column's numbers, and finds their unit in the header, a column, the cells or a title."""

import re
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import polars as pl

from grids.arrays import BoolArray, FloatArray
from grids.errors import InputError
from grids.readers.settings import Settings, UnsettledError, quoted
from grids.readers.table import MISSING, NUMBER, Table, distinct, kind_of
from grids.readers.units import QUANTITIES, UNITS, Unit, unit_in
from grids.readers.vocabulary import pattern, says, words

_OTHER_MARK = {".": ",", ",": "."}
_LARGEST_READING = 1e15
_CONVINCING = 30  # so many different numbers do not all have three decimals by chance

USUAL_UNIT = {
    "load": ("kW", "kWh", "W", "Wh", "MW", "MWh"),
    "pv": ("kW", "kWh", "W", "Wh", "MW", "MWh", "W/m2", "Wh/m2"),
    "price": ("/kWh", "/MWh", "cents/kWh"),
}


@dataclass(frozen=True, eq=False)
class Numbers:
    values: FloatArray
    """NaN where a cell is empty or says that its value is missing."""
    suffixes: pl.Series | None = None
    """What follows the digits, such as a unit."""
    remark: str | None = None
    """A phrase that stands in many cells in place of a number, and is taken to mean that it is missing."""


def read_numbers(table: Table, name: str, settings: Settings) -> Numbers:
    """A column's numbers, with the decimal mark decided from all of them."""
    if name not in table.parsed:
        table.parsed[name] = _parsed(table, name, settings)
    numbers: Numbers = table.parsed[name]
    return numbers


def rough_numbers(table: Table, name: str, settings: Settings) -> FloatArray:
    """The same for a column that may go unused, whose faults are no reason to refuse or to overlook it.

    A cell that is no number is a gap, and a mark that could be either is the decimal one.
    """
    try:
        return read_numbers(table, name, settings).values
    except InputError:
        _, parts, digits = _taken_apart(table.cells[name])
    digits = digits.str.replace(r"[.,](\d*)$", "#$1")
    sizes = digits.str.replace_all("[.,]", "").str.replace("#", ".").cast(pl.Float64, strict=False).to_numpy()
    return np.where(sizes > _LARGEST_READING, np.nan, np.where(_is_negative(parts), -sizes, sizes))


def _taken_apart(cells: pl.Series) -> tuple[pl.Series, pl.DataFrame, pl.Series]:
    """The cells without quotes, their groups of `NUMBER`, and their digits with only points and commas."""
    cells = cells.str.strip_chars(" \t='\"")
    parts = cells.str.extract_groups(NUMBER).struct.unnest()
    return cells, parts, parts["digits"].str.replace_all("['’ ]", "")


def _is_negative(parts: pl.DataFrame) -> BoolArray:
    is_negative = parts["sign"].str.contains(r"[(-]") | parts["after"].str.ends_with("-")
    return is_negative.fill_null(False).to_numpy()


def _parsed(table: Table, name: str, settings: Settings) -> Numbers:
    cells = table.cells[name]
    for mark in ".,":
        if _is_plainly(mark, table, name, settings):
            plain = cells if mark == "." else cells.str.replace(",", ".", literal=True)
            values = plain.cast(pl.Float64, strict=False)
            has_points = mark == "," and cells.str.contains(".", literal=True).any()
            if values.null_count() == cells.null_count() and not has_points:
                return Numbers(_finite(values.to_numpy(), table, name, settings))
    cells, parts, digits = _taken_apart(cells)
    mark = settings.decimal or _decimal_mark(digits, table, name, settings)
    digits = digits.set(_needs(_OTHER_MARK[mark], digits), None).str.replace_all(
        _OTHER_MARK[mark], "", literal=True
    )
    values = digits.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
    is_unread = values.is_null() & ~cells.fill_null("").str.to_lowercase().is_in(MISSING)
    unread, remark = cells.filter(is_unread), None
    if len(unread) >= 3 and unread.n_unique() == 1 and re.fullmatch(r"\D{4,}", unread[0]):
        remark = unread[0]
    elif len(unread):
        raise settings.error(
            f"{table.place(is_unread.arg_true()[0], name, settings)}, in {quoted(name)}, which is not a "
            f"number with "
            f'the decimal mark "{mark}". Correct that cell, or empty it to leave a gap.'
        )
    signed = np.where(_is_negative(parts), -values.to_numpy(), values.to_numpy())
    return Numbers(_finite(signed, table, name, settings), parts["sign"] + parts["after"], remark)


def _finite(values: FloatArray, table: Table, name: str, settings: Settings) -> FloatArray:
    if (is_huge := np.abs(values) > _LARGEST_READING).any():
        place = table.place(int(is_huge.argmax()), name, settings)
        raise settings.error(
            f"{place}, which cannot be a reading. Correct that cell, or empty it to leave a gap."
        )
    return values


def _is_plainly(mark: str, table: Table, name: str, settings: Settings) -> bool:
    """Whether a glance at the column settles that this is its decimal mark."""
    if settings.decimal:
        return settings.decimal == mark
    sample = table.samples[name]
    if any(_OTHER_MARK[mark] in cell for cell in sample):
        return False
    halves = [cell.lstrip("-").partition(mark) for cell in sample if mark in cell]
    if not halves:
        return mark == "." and not table.cells[name].str.contains(".", literal=True).any()
    return any(len(decimals) != 3 or whole == "0" for whole, _, decimals in halves)


def _needs(mark: str, digits: pl.Series) -> pl.Series:
    """Which cells make sense only with this decimal mark."""
    own, other = rf"\{mark}".replace(r"\,", ","), rf"\{_OTHER_MARK[mark]}".replace(r"\,", ",")
    is_grouped = digits.str.contains(rf"^[1-9]\d{{0,2}}({own}\d{{2,3}})*{own}\d{{3}}({other}\d*)?$")
    return (digits.str.contains(own) & ~is_grouped).fill_null(False)


def _evidence(digits: pl.Series) -> dict[str, int]:
    """For each mark, how many cells show it to be the decimal one."""
    return {
        mark: int(_needs(mark, digits).sum()) + int((digits.str.count_matches(other, literal=True) > 1).sum())
        for mark, other in _OTHER_MARK.items()
    }


def _decimal_mark(digits: pl.Series, table: Table, name: str, settings: Settings) -> str:
    evidence = _evidence(digits)
    if any(evidence.values()):
        return max(evidence, key=evidence.__getitem__)
    marked = digits.filter(digits.str.contains("[.,]"))
    if marked.is_empty():
        return "."
    mark = "." if "." in marked[0] else ","
    has_hundreds = digits.str.contains(r"^[1-9]\d\d$").any()
    if has_hundreds and marked.n_unique() >= _CONVINCING:
        return _OTHER_MARK[mark]
    beside = [cell for other in table.of_kind("number") if other != name for cell in table.samples[other]]
    evidence = _evidence(pl.Series(beside, dtype=pl.String).str.extract(NUMBER, 2))
    if len(shown := [each for each, count in evidence.items() if count]) == 1:
        return shown[0]
    usual = {";": ",", ",": ".", None: "."}.get(table.delimiter, ".")
    if mark == usual and (not has_hundreds or table.delimiter in (",", None)):
        return mark
    problem = (
        f"has numbers such as {marked[0]} in {quoted(name)}, where the mark may set off decimals or thousands"
    )
    raise settings.needs(problem, "decimal", [mark, _OTHER_MARK[mark]])


def described(table: Table, name: str) -> str:
    """A column's header or what its format says that it means, with the unit that a note gives for it."""
    text = table.metadata.meanings.get(name, name)
    if unit_in(text) or text in ("status", "value"):
        return text
    if unit := unit_in(name):
        return f"{text} ({unit.name})"
    own = rf"(?i)(?:^|[,:] ){re.escape(name)}(?: in |: |  +)([^,]+)"
    notes = [match[1] for note in table.notes if (match := re.search(own, note)) and unit_in(match[1])]
    if not notes or re.match(r"\W*\d", notes[0]):
        return text
    return f"{text} ({notes[0] if text == name else (unit := unit_in(notes[0])) and unit.name})"


def unit_column(table: Table, column: str) -> str | None:
    """The column of units, or of labels with one, for a column of values. Of several, its neighbour."""
    lengths = {}
    for name in table.of_kind("text"):
        cells = [cell for cell in table.samples[name] if kind_of(cell) != "blank"]
        if all(map(unit_in, cells[:3])):
            lengths[name] = len(cells[0])
    bare = [name for name in lengths if lengths[name] <= max(min(lengths.values()), 4)]
    after = [name for name in bare if table.names.index(name) > table.names.index(column)]
    before = [name for name in reversed(bare) if name not in after]
    numbers = [name for name in table.of_kind("number") if not says("other", name)]
    do_units_lead = (
        bool(before and numbers)
        and table.names.index(bare[-1]) < table.names.index(numbers[-1])
        and table.names.index(bare[0]) < table.names.index(numbers[0])
    )
    return next(iter(before if do_units_lead or not after else after), None)


def declared_unit(table: Table, text: str) -> Unit | None:
    """From a column's description, or else from a title that is about units."""
    if unit := unit_in(text):
        return unit
    about_units = [note for note in table.notes if says("unit", note)]
    for above, below in pairwise(note.split(",") for note in table.notes):  # a small table of facts
        about_units += [
            cell for name, cell in zip(above, below, strict=False) if pattern("unit").fullmatch(words(name))
        ]
    # A title with a number in it, such as "System size (kW): 5", is about something else.
    titles = [
        note
        for note in table.notes
        if re.search(r"(?i)[(\[]|\bin ", note) and not re.search(r"(?i)wh?\W*\d|\d ?[km]?w", note)
    ]
    units = set(map(unit_in, about_units)) - {None} or set(map(unit_in, titles)) - {None}
    return units.pop() if len(units) == 1 else None


def in_one_unit(
    table: Table, column: str, text: str, numbers: Numbers, settings: Settings
) -> tuple[FloatArray, Unit]:
    """The values, all in one unit, and that unit. Warns if the setting overrules the file."""
    values, stated = numbers.values, unit_in(text)
    for cells in (
        numbers.suffixes,
        table.cells[name] if not stated and (name := unit_column(table, column)) else None,
    ):
        if cells is not None and (by_row := _by_row(cells, values, table, settings)):
            values, stated = by_row
            break
    stated = stated or declared_unit(table, text)
    if settings.unit is not None:
        if stated and stated != settings.unit:
            settings.warn(f"gives {quoted(column)} in {stated.name}, but unit says {settings.unit.name}.")
        return values, settings.unit
    if stated is not None and stated.quantity in QUANTITIES[settings.kind]:
        return values, stated
    if stated is None and settings.frame is not None:
        unit = UNITS[USUAL_UNIT[settings.kind][0]]
        settings.warn(f'states no unit, so it is read in {unit.name}. Say so with "unit": "{unit.name}".')
        return values, unit
    fault = f"gives {stated.name}, which does not fit, as" if stated else "does not state"
    span = f"{np.nanmin(values):.4g} to {np.nanmax(values):.4g}"
    problem = f"{fault} the unit of {quoted(column)}, whose values run from {span}"
    raise UnsettledError(problem)


def _by_row(
    cells: pl.Series, values: FloatArray, table: Table, settings: Settings
) -> tuple[FloatArray, Unit] | None:
    texts, codes = distinct(cells)
    units = [unit_in(text) for text in texts]
    used = np.flatnonzero(np.bincount(codes[np.nan_to_num(values) != 0], minlength=len(texts)))
    main = next((unit for code in (*used, *range(len(texts))) if (unit := units[code])), None)
    if main is None:
        return None
    for code in used:
        unit = units[code]
        if unit is None or (unit.quantity, unit.is_energy) != (main.quantity, main.is_energy):
            line = table.lines[np.argmax((codes == code) & (np.nan_to_num(values) != 0))]
            problem = (
                f"has values in {main.name}, but the one on {settings.line(line)} is in {quoted(texts[code])}"
            )
            if cells.name not in table.names:
                raise settings.error(f"{problem}. Correct that row.")
            choices = [{**settings.where, cells.name: texts[each]} for each in used if units[each]]
            raise settings.needs(
                f"{problem}. Correct that row, or keep the rows of one unit", "where", choices
            )
    return values * np.array([(unit or main).factor / main.factor for unit in units])[codes], main
