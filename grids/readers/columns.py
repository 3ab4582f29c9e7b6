"""Selects the columns, and the labelled rows, that make up the series; or says which setting would."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from grids.arrays import BoolArray, IntArray
from grids.errors import InputError
from grids.readers.roles import Choice, candidates, choose, role_of
from grids.readers.settings import Settings, quoted, setting_line
from grids.readers.table import Table, distinct, kind_of, unique_names
from grids.readers.timestamps import Stamps
from grids.readers.units import unit_in
from grids.readers.values import USUAL_UNIT, declared_unit, described, unit_column
from grids.readers.vocabulary import plain, vocabulary, words

_NOUNS = {"load": "load", "pv": "PV", "price": "price"}
_MULTIPLIER = vocabulary("multiplier wandlerfaktor ct_ratio meter_constant")
_CALENDAR = vocabulary("year month day hours? minutes? seconds? index step timestep row unnamed column")

BLOCK = "header"
"""The column that is added to a file of blocks: the header above each row's value."""
_MOST_LABELS = 10_000
_FLOWS = {"load", "import", "export", "net", "generation"}


@dataclass(frozen=True, eq=False)
class Channel:
    """One column's cells, in all rows or in those with one label."""

    column: str
    text: str
    """What the file says it is."""
    label: str | None = None
    rows: IntArray | None = None

    @property
    def name(self) -> str:
        return self.column if self.label is None else self.label


@dataclass(frozen=True)
class Channels:
    """The channels to add, the exports to take off, and any generation beside a load."""

    plus: list[Channel]
    minus: list[Channel]
    generation: list[Channel]


def value_texts(table: Table, stamps: Stamps) -> dict[str, str]:
    """The columns of numbers that do not count rows, name a meter or tell the time, and what each is."""
    names = [name for name in table.of_kind("number") if name not in stamps.columns]
    return {
        name: described(table, name) for name in names if len(names) == 1 or not _is_bookkeeping(table, name)
    }


def _is_bookkeeping(table: Table, name: str) -> bool:
    cells = table.samples[name]
    if unit_in(name) or not all(map(str.isdecimal, cells)):
        return False
    if len(set(cells)) == 1 and len(cells[0]) >= 9:  # a meter's or an account's number
        return True
    runs_on = len(cells) > 2 and any(
        all(cell == str(number) for number, cell in enumerate(cells[:26], first)) for first in (0, 1)
    )
    is_calendar = _CALENDAR.fullmatch(words(name)) is not None
    return is_calendar or (runs_on and name in (table.names[0], table.names[-1]))


def find_channels(table: Table, stamps: Stamps, settings: Settings) -> Channels:
    texts = value_texts(table, stamps)
    choice = _columns(table, texts, settings)
    _warn_of_multiplier(table, settings)
    flow = flow_column(table)
    labels = [flow] if flow else []
    labels += separating_columns(table, stamps, labels)
    if not labels:
        plus, minus, generation = (
            [Channel(name, described(table, name)) for name in names]
            for names in (choice.plus, choice.minus, choice.generation)
        )
        _warn_of_opposite_labels(table, settings)
        return Channels(plus, minus, generation)
    joined = pl.concat_str(pl.col(labels).fill_null(""), separator=", ")
    names, codes = distinct(table.cells.select(joined).to_series())
    by_label = _labels(table, labels, names, settings)
    if by_label is None or choice.minus:
        raise _several_series(table, [name for name in labels if name != flow] or labels, settings)
    plus, minus, generation = (
        [
            Channel(column, described(table, column), name, np.flatnonzero(codes == names.index(name)))
            for column in choice.plus
            for name in chosen
        ]
        for chosen in (by_label.plus, by_label.minus, by_label.generation)
    )
    return Channels(plus, minus, generation)


def _labels(table: Table, columns: list[str], names: list[str], settings: Settings) -> Choice | None:
    """The labels that `where` lists, less any exports; else those chosen by their roles."""
    listed = {
        table.named(name, "where", settings) for name, wanted in settings.where.items() if len(wanted) > 1
    }
    if (
        listed
        and listed.issuperset(name for name in columns if name != flow_column(table))
        and settings.kind != "price"
    ):
        minus = tuple(name for name in names if role_of(name) == "export" and settings.kind == "load")
        plus = tuple(name for name in names if name not in minus)
        return Choice(plus, minus) if plus else Choice(minus)
    texts = {name: name for name in names if name}
    choice = choose(texts, settings) if len(columns) == 1 else None
    if choice is None or (role_of(choice.plus[0]) == "unknown" and not unit_in(choice.plus[0])):
        return None
    _warn_of_rivals(choice, texts, settings)
    return choice


def _warn_of_multiplier(table: Table, settings: Settings) -> None:
    """Files differ on whether their values include a meter's multiplier."""
    for name in table.of_kind("number"):
        if _MULTIPLIER.search(words(name)) and not re.fullmatch(
            "1([.,]0*)?", first := table.samples[name][0]
        ):
            settings.warn(f"has a {quoted(name)} of {first}, which is not applied. Check the total.")


def _warn_of_opposite_labels(table: Table, settings: Settings) -> None:
    """Warns where every row is labelled as the opposite of what is wanted."""
    opposite = {"load": ("export", "generation"), "pv": ("load", "import")}.get(settings.kind, ())
    for name in table.of_kind("text") if not settings.where else ():
        if all(role_of(label) in opposite for label in set(table.samples[name])):
            label, noun = quoted(table.samples[name][0]), _NOUNS[settings.kind]
            return settings.warn(f"is read as the {noun}, but its rows are labelled {label}.")


def _columns(table: Table, texts: Mapping[str, str], settings: Settings) -> Choice:
    minus = tuple(table.named(name, "export_column", settings) for name in settings.export_column)
    if settings.column:
        return Choice(tuple(table.named(name, "column", settings) for name in settings.column), minus)
    texts = {name: text for name, text in texts.items() if name not in minus}
    choice = choose(texts, settings)
    is_meant = settings.frame is not None or (settings.unit and "other" in map(role_of, texts.values()))
    if choice is None and len(texts) == 1 and is_meant:
        choice = Choice(tuple(texts))
    if choice is None:
        raise _which_column(table, texts, settings)
    _warn_of_rivals(choice, texts, settings)
    return replace(choice, minus=minus or choice.minus)


def _warn_of_rivals(choice: Choice, texts: Mapping[str, str], settings: Settings) -> None:
    """Warns of unused columns that might have been meant, or be a part of the series."""
    roles = ("unknown",) if settings.kind == "pv" else ("unknown", role_of(texts[choice.plus[0]]))
    rivals = [
        name
        for name in candidates(texts, settings)
        if name not in choice.plus
        and role_of(texts[name]) in roles
        and bool(unit_in(texts[name])) >= bool(unit_in(texts[choice.plus[0]]))
    ]
    if rivals:
        settings.warn(
            f"is read from {quoted(*choice.plus)}, and not from {quoted(*rivals)}. To choose for yourself, "
            f"set column or where in {settings.table}."
        )


def _which_column(table: Table, texts: Mapping[str, str], settings: Settings) -> InputError:
    names = candidates(texts, settings) or list(texts)
    if not names:
        return settings.error(f"has no column of values; its columns are {quoted(*table.names)}.")
    has_unit = (
        settings.unit
        or unit_column(table)
        or any(declared_unit(table, texts[name]) or unit_in(table.samples[name][0]) for name in names)
    )
    line = setting_line("unit", USUAL_UNIT[settings.kind][0])
    then = "" if has_unit else f"It states no unit, so add that too, as in:\n    {line}"
    return settings.needs(f"does not tell which column is the {_NOUNS[settings.kind]}", "column", names, then)


def _several_series(table: Table, labels: list[str], settings: Settings) -> InputError:
    given = {name: wanted[0] if len(wanted) == 1 else wanted for name, wanted in settings.where.items()}
    cells = table.cells.select(pl.col(labels).fill_null("").str.strip_chars("=\"' "))
    choices = [given | row for row in cells.unique(maintain_order=True).rows(named=True)]
    return settings.needs(f"holds several series, told apart by {quoted(*labels)}", "where", choices)


def with_blocks(table: Table, stamps: Stamps, settings: Settings) -> Table:
    """Adds a column of labels where a header comes again in other words."""
    readable = stamps.times.readable
    numbers = [name for name in table.of_kind("number") if name not in stamps.columns]
    if not numbers or not stamps.columns:
        return table
    rows = np.flatnonzero(~readable[:-1] & readable[1:])
    headers = {
        int(row): " ".join(" ".join(cells).split())
        for row, cells in zip(rows, table.cells[rows].select(numbers).rows(), strict=True)
        if all(kind_of(cell) == "text" or (cell and unit_in(cell)) for cell in cells)
    }
    own = " ".join(numbers)
    others = [row for row, text in headers.items() if plain(text) != plain(own) and _is_header(text, numbers)]
    if not others:
        return table
    if len(numbers) > 1:
        raise settings.error(
            f"starts another table, with other columns, on {settings.line(table.lines[others[0]])}. Give "
            "each its own file."
        )
    labels = pl.Series([own, *headers.values()])
    column = labels.gather(np.searchsorted(list(headers), np.arange(len(readable)), side="right"))
    name = unique_names([*table.names, BLOCK], len(table.names) + 1)[-1]
    metadata = replace(table.metadata, meanings={**table.metadata.meanings, numbers[0]: "value"})
    return replace(table, cells=table.cells.with_columns(column.alias(name)), metadata=metadata)


def _is_header(text: str, names: list[str]) -> bool:
    return bool(unit_in(text)) or role_of(text) in _FLOWS or any(name in text for name in names)


def picked_rows(table: Table, settings: Settings) -> BoolArray:
    """The rows that `where` keeps. A label counts in any case, or by its first words."""
    where = dict(table.metadata.where)
    where |= {table.named(name, "where", settings): wanted for name, wanted in settings.where.items()}
    is_kept = np.ones(table.cells.height, dtype=bool)
    for name, wanted in where.items():
        labels, codes = distinct(table.cells[name].str.strip_chars("=\"' "))
        said = list(map(plain, labels))
        is_wanted = np.zeros(len(labels), dtype=bool)
        for label in wanted:
            found = np.array([each == plain(label) for each in said])
            found = found if found.any() else np.array([each.startswith(f"{plain(label)} ") for each in said])
            if not found[codes[is_kept]].any():
                present = [labels[code] for code in np.unique(codes[is_kept]) if labels[code]]
                raise settings.error(
                    f"has no rows with {quoted(label)} in {quoted(name)}, as where asks. It has "
                    f"{quoted(*present)}."
                )
            is_wanted |= found
        is_kept &= is_wanted[codes]
    return is_kept


def flow_column(table: Table) -> str | None:
    """A column whose labels tell imports from exports or from generation."""
    for name in table.of_kind("text"):
        if 1 < len(labels := table.cells[name].drop_nulls().unique()) <= 50:
            roles = {role_of(label) for label in labels} & _FLOWS
            if roles & {"export", "generation"} and len(roles) > 1:
                return name
    return None


def separating_columns(table: Table, stamps: Stamps, taken: list[str]) -> list[str]:
    """The fewest columns that tell apart the rows that share a time, after those that are `taken`."""
    keys = stamps.times.wall_s
    if stamps.times.offset_s is not None:
        keys = keys - stamps.times.offset_s
    for name in taken:
        keys = _refined(keys, table.cells[name])
    found: list[str] = []
    while (count := _count(keys)) < len(keys) - max(3600 // stamps.step_s, 1) * (
        len(keys) * stamps.step_s // 10**7 + 1
    ):
        names = [name for name in table.of_kind("text", "number") if _can_label(table, name, stamps)]
        refined = {name: _refined(keys, table.cells[name]) for name in names}
        gains = {name: _count(each) / count for name, each in refined.items() if _count(each) > count}
        if not gains:
            break
        # The best column has no more labels than it takes to separate the rows.
        best = max(gains, key=lambda name: (round(gains[name] / table.cells[name].n_unique(), 2), -len(name)))
        found.append(best)
        keys = refined[best]
    return found


def _can_label(table: Table, name: str, stamps: Stamps) -> bool:
    is_name = table.kinds[name] == "text" or all(cell.strip('="').isdigit() for cell in table.samples[name])
    is_value = table.kinds[name] == "number" and (
        unit_in(name) or (name == table.of_kind("number")[-1] and role_of(name) != "other")
    )
    is_few = table.cells[name].n_unique() <= min(_MOST_LABELS, table.cells.height // 2)
    return is_name and is_few and not is_value and name not in stamps.columns


def _refined(keys: IntArray, cells: pl.Series) -> IntArray:
    labels, codes = distinct(cells)
    return np.unique(keys, return_inverse=True)[1] * len(labels) + codes


def _count(keys: IntArray) -> int:
    return int(np.count_nonzero(np.diff(np.sort(keys, kind="stable")))) + 1
