"""Selects the columns and labelled rows that make up the series, and accounts for the rest."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np
import polars as pl

from grids.errors import InputError
from grids.notices import Code
from grids.readers.choice import (
    Choice,
    by_name,
    by_numbers,
    candidates,
    exports_beside,
    informative,
    readings_to_offer,
)
from grids.readers.flows import MeterFlows, flows_of
from grids.readers.labels import flow_column, separating_columns
from grids.readers.measurements import Channel, Rows
from grids.readers.roles import role_of
from grids.readers.settings import MOST_LISTED, Settings, UnsettledError, quoted
from grids.readers.table import Table, distinct
from grids.readers.units import UNITS, amount_text, unit_in
from grids.readers.values import described
from grids.readers.vocabulary import pattern, says, words

_NOUNS = {"load": "load", "pv": "PV", "price": "price"}
_MOST_COMPARED = 40
_MOST_NAMED = 8


@dataclass(frozen=True)
class Unused:
    """A column or a label that holds energy and is not part of the series."""

    name: str
    total: float
    unit: str | None
    """kWh; None where the file states none, and the total is the plain sum."""
    is_export: bool = False


@dataclass(frozen=True)
class Channels:
    """The channels to add, the exports to take off, and what is left."""

    plus: list[Channel]
    minus: list[Channel]
    unused: list[Unused]


def value_texts(table: Table, time_columns: Sequence[str]) -> dict[str, str]:
    """The columns of numbers that do not count rows, name a meter or tell the time, and what each is."""
    names = [name for name in table.of_kind("number") if name not in time_columns]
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
    is_calendar = any(pattern(topic).fullmatch(words(name)) for topic in ("row_number", "year", "month"))
    return is_calendar or (runs_on and name in (table.names[0], table.names[-1]))


def find_channels(rows: Rows, settings: Settings) -> Channels:
    """The channels that the settings name, or else those that the names and the numbers point to."""
    table = rows.table
    _warn_of_multiplier(table, settings)
    flow = flow_column(table)
    labels = [flow] if flow else []
    if flow and flow == table.metadata.registers:  # those of two sites are never added up
        labels += [name for name in table.names if says("site", name) and table.cells[name].n_unique() > 1]
    labels += separating_columns(table, rows.stamps, labels)
    choice, unused = _columns(rows, settings, is_labelled=bool(labels))
    plus, minus = (
        [Channel(name, described(table, name)) for name in names] for names in (choice.plus, choice.minus)
    )
    if labels:
        plus, minus, others = _labelled(rows, plus, minus, labels, settings)
        unused += others
    else:
        _warn_of_opposite_labels(table, settings)
    if rows.unpicked and not settings.is_trial:
        columns = [table.named(name, "where", settings) for name in settings.where]
        flows = _flows(rows.unpicked, _by_label(rows.unpicked.table, plus[0].column, columns), settings)
        unused += _unused(Choice(()), flows)
    _warn_of_unused(plus, unused, settings)
    return Channels(plus, minus, unused)


def _flows(rows: Rows, channels: Mapping[str, Channel], settings: Settings) -> MeterFlows:
    if len(channels) > _MOST_COMPARED and settings.kind != "price" and (settings.column or settings.where):
        settings.warn(
            f"holds {len(channels):,} series; only the first {_MOST_COMPARED} are added up to tell what is "
            f"unused."
        )
    return flows_of(rows, dict(islice(channels.items(), _MOST_COMPARED)), settings)


def _columns(rows: Rows, settings: Settings, is_labelled: bool) -> tuple[Choice, list[Unused]]:
    table = rows.table
    texts = value_texts(table, rows.stamps.columns)
    minus = tuple(table.named(name, "export_column", settings) for name in settings.export_column)
    choice: Choice | None
    if settings.column:
        choice = Choice(tuple(table.named(name, "column", settings) for name in settings.column), minus)
        if both := set(choice.plus) & set(minus):
            raise settings.error(f"is given {quoted(*both)} as both column and export_column. Remove one.")
        if settings.is_trial:
            return choice, []
    else:
        texts = {name: text for name, text in texts.items() if name not in minus}
        choice = by_name(texts, settings)
        is_meant = settings.frame is not None or (settings.unit and "other" in map(role_of, texts.values()))
        if choice is None and len(texts) == 1 and is_meant:
            choice = Choice(tuple(texts))
    names = candidates(texts, settings)
    if choice and (settings.kind == "price" or role_of(described(table, choice.plus[0])) in ("ghi", "poa")):
        _warn_of_rivals(choice, texts, settings)
        return choice, []
    is_unsure = (
        settings.kind == "pv"
        and not settings.column
        and len(texts) > 1
        and all(role_of(texts[name]) == "unknown" and not unit_in(texts[name]) for name in names)
    )
    if choice and set(names) <= {*choice.plus, *choice.minus} and not is_unsure:
        return replace(choice, minus=minus or choice.minus), []
    if not texts:
        raise settings.error(f"has no column of values; its columns are {quoted(*table.names)}.")
    if settings.kind != "price":
        names = [name for name in names if not _is_code(table, name, texts[name])] or names
    names = list(dict.fromkeys([*(choice.plus + choice.minus if choice else ()), *(names or texts)]))
    flows = _flows(rows, {name: Channel(name, described(table, name)) for name in names}, settings)
    if (
        not settings.column
        and not is_labelled
        and len(names) <= _MOST_COMPARED
        and (choice or candidates(texts, settings))
    ):
        choice = by_numbers(choice, flows, settings)
    if choice is None and is_labelled:
        choice = by_name(informative(flows, settings).texts, settings)
    if choice is None:
        offers = [_column_settings(each, settings) for each in readings_to_offer(flows, settings)]
        problem = f"does not tell which column is the {_NOUNS[settings.kind]}"
        raise _refusal(problem, offers, flows, len(names), settings)
    choice = replace(choice, minus=minus or choice.minus)
    unused = _unused(choice, flows)
    if settings.kind == "pv":  # beside PV, a column without a unit is mostly weather
        has_unit = bool(unit_in(described(table, choice.plus[0])))
        unused = [
            each
            for each in unused
            if not says("direct_current", each.name) and bool(unit_in(texts.get(each.name, ""))) >= has_unit
        ]
    return choice, unused


def _is_code(table: Table, name: str, text: str) -> bool:
    """Whether a column of unknown meaning holds only a few whole numbers, as a tariff period does."""
    cells = table.samples[name]
    is_few = len(cells) > 20 and len(set(cells)) <= 6 and all(map(str.isdecimal, cells)) and "0" not in cells
    return is_few and role_of(text) == "unknown" and not unit_in(text)


def _column_settings(choice: Choice, settings: Settings) -> tuple[Choice, dict[str, Any]]:
    lines = {"column": choice.plus, "export_column": () if settings.export_column else choice.minus}
    return choice, {key: _one_or_list(names) for key, names in lines.items() if names}


def _one_or_list(names: Sequence[str]) -> str | list[str]:
    return names[0] if len(names) == 1 else list(names)


def _by_label(table: Table, column: str, labels: list[str]) -> dict[str, Channel]:
    joined = pl.concat_str(pl.col(labels).fill_null("").str.strip_chars("=\"' "), separator=", ")
    names, codes = distinct(table.cells.select(joined).to_series())
    groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    text = described(table, column)
    return {name: Channel(column, text, name, own) for name, own in zip(names, groups, strict=True)}


def _labelled(
    rows: Rows, columns: list[Channel], exports: list[Channel], labels: list[str], settings: Settings
) -> tuple[list[Channel], list[Channel], list[Unused]]:
    """The labels that `where` lists, less any exports; else those that their roles and numbers choose."""
    table = rows.table
    channels = _by_label(table, columns[0].column, labels)
    flows = _flows(rows, channels, settings)
    given = {table.named(name, "where", settings): wanted for name, wanted in settings.where.items()}
    open_labels = [name for name in labels if name != flow_column(table)]
    listed = {name for name, wanted in given.items() if len(wanted) > 1}
    choice: Choice | None = None
    if labels == [table.metadata.registers] and settings.kind == "load" and not exports:
        drawn, fed = (
            tuple(name for name in channels if name.startswith(way)) for way in ("import", "export")
        )
        choice = Choice(drawn, fed) if drawn else None
    elif listed and listed.issuperset(open_labels) and settings.kind != "price":
        minus: tuple[str, ...] = ()
        if settings.kind == "load" and not exports:
            minus = tuple(name for name in channels if role_of(name) == "export")
            steady = [
                name
                for name in flows.by_name
                if not flows.is_daytime(name) and flows[name].role != "generation"
            ]
            minus = minus or exports_beside(steady, flows)
        plus = tuple(name for name in channels if name not in minus)
        choice = Choice(plus, minus) if plus else Choice(minus)
    elif len(labels) == 1 and not exports:
        choice = by_name({name: name for name in channels if name}, settings)
        if choice and role_of(choice.plus[0]) == "unknown" and not unit_in(choice.plus[0]):
            choice = None
        if (
            settings.kind != "price"
            and len(channels) <= _MOST_COMPARED
            and (choice or len(flows.having("unknown")) != 1)
        ):
            choice = by_numbers(choice, flows, settings)
        elif choice:
            _warn_of_rivals(choice, {name: name for name in channels if name}, settings)
    if choice is None:
        raise _several_series(rows, channels, flows, labels, open_labels or labels, settings)

    def picked(columns: list[Channel], names: Sequence[str]) -> list[Channel]:
        return [replace(each, label=name, rows=channels[name].rows) for each in columns for name in names]

    unused = _unused(choice, flows) if settings.kind != "price" else []
    return picked(columns, choice.plus), picked(columns, choice.minus) + picked(exports, choice.plus), unused


def _several_series(
    rows: Rows,
    channels: Mapping[str, Channel],
    flows: MeterFlows,
    labels: list[str],
    asked: list[str],
    settings: Settings,
) -> InputError | UnsettledError:
    table = rows.table
    if rows.stamps.step_s >= 86_400 and settings.kind == "price" and len(channels) in (23, 24, 25, 48, 96):
        return settings.error(
            f"has {len(channels)} values a day, but {quoted(*asked)} cannot be read as their times. Write "
            "them as 18:00, or number them from 1."
        )
    kept = {
        name: _one_or_list(wanted)
        for name, wanted in settings.where.items()
        if table.named(name, "where", settings) not in asked
    }
    if len(labels) == 1:
        choices = list(readings_to_offer(flows, settings))
        offers = [
            (each, {"where": kept | {labels[0]: _one_or_list(each.plus + each.minus)}}) for each in choices
        ]
    else:
        cells = table.cells.select(pl.col(asked).fill_null("").str.strip_chars("=\"' "))
        offers = []
        for row in cells.unique(maintain_order=True).head(MOST_LISTED).rows(named=True):
            own = [
                name
                for name, each in channels.items()
                if each.rows is not None and cells.row(int(each.rows[0]), named=True) == row
            ]
            minus = tuple(name for name in own if role_of(name) == "export")
            choice = by_name({name: name for name in own}, settings) or Choice(
                tuple(name for name in own if name not in minus), minus
            )
            offers.append((choice, {"where": kept | row}))
    count = table.cells.select(asked).n_unique()
    return _refusal(f"holds several series, told apart by {quoted(*asked)}", offers, flows, count, settings)


def _refusal(
    problem: str,
    offers: list[tuple[Choice, dict[str, Any]]],
    flows: MeterFlows,
    count: int,
    settings: Settings,
) -> InputError | UnsettledError:
    if not offers:
        return settings.error(
            f"has nothing that can be the {_NOUNS[settings.kind]} among {quoted(*flows.by_name)}. Is it "
            "the right file? To read one of them all the same, name it as column or where in "
            f"{settings.table}."
        )

    def remark(choice: Choice) -> str:
        first = [name for name in choice.plus[:1] if name in flows.by_name]
        return "shaped like PV" * (settings.kind == "load" and any(map(flows.is_solar, first)))

    return UnsettledError(problem, [(remark(choice), lines) for choice, lines in offers], count)


def _unused(choice: Choice, flows: MeterFlows) -> list[Unused]:
    """The flows that hold energy, other than the chosen ones and those that only repeat them."""
    plus, minus = ([name for name in names if name in flows.by_name] for names in (choice.plus, choice.minus))
    left = [
        name
        for name, flow in flows.by_name.items()
        if name not in plus + minus and flow.total and flow.role not in ("other", "price")
    ]
    if not left:
        return []
    drawn, fed = flows.size(plus), flows.size(minus)
    ratios = {1, 3600 / flows.step_s, flows.step_s / 3600}
    is_metered = bool(plus) and not minus and flows[plus[0]].role != "net"
    exports = exports_beside(plus, flows) if is_metered else ()
    is_mains = bool(plus) and all(says("mains", flows[name].text) for name in plus)
    found = []
    for name in left:
        flow = flows[name]
        is_within = (
            flow.role == "part"
            and plus
            and says("total", flows[plus[0]].text)
            and (flow.values <= drawn).all()
        )
        is_circuit = (
            is_mains
            and flow.role not in ("generation", "export")
            and not says("mains", flow.text)
            and not flows.is_solar(name)
            and flow.values.sum() < drawn.sum()
        )
        if is_within or is_circuit or (flow.unit and flow.unit.quantity != "power"):
            continue
        is_peer = flow.role == "unknown" and len(plus) == 1 and not minus and flow.unit == flows[plus[0]].unit
        is_unit_known = flow.unit and plus and unit_in(flows[plus[0]].text)
        if not is_peer and any(
            flows.equals(name, values, ratio)
            for values in (drawn, fed, drawn - fed)
            for ratio in ({1} if is_unit_known else ratios)
        ):
            continue
        is_export = name in exports or (
            flow.role == "export"
            and (
                not plus
                or (is_metered and flows.stops_for(plus, [name], 0.1))
                or flows[plus[0]].role == "import"
            )
        )
        found.append(Unused(name, flow.total, "kWh" if flow.unit else None, is_export))
    return found


def _warn_of_unused(plus: list[Channel], unused: list[Unused], settings: Settings) -> None:
    def listing(flows: list[Unused]) -> str:
        largest = sorted(flows, key=lambda each: -abs(each.total))
        named = [
            f"{quoted(each.name)} ({amount_text(each.total, UNITS.get(each.unit or ''), settings.kind)})"
            for each in largest[:_MOST_NAMED]
        ]
        return ", ".join(named) + f" and {len(flows) - _MOST_NAMED} more" * (len(flows) > _MOST_NAMED)

    exports = [each for each in unused if each.is_export and settings.kind == "load"]
    if exports:
        settings.warn(
            f"also has exports, which are left out: {listing(exports)}. Imports alone are not the load."
        )
    if others := [each for each in unused if each not in exports]:
        key = "where" if plus[0].label is not None else "column"
        cure = (
            ""
            if settings.column or settings.where
            else f" To choose for yourself, set {key} in {settings.table}."
        )
        settings.warn(
            f"is read from {quoted(*(each.name for each in plus))}, and not from {listing(others)}.{cure}",
            Code.UNUSED_COLUMNS,
        )


def _warn_of_rivals(choice: Choice, texts: Mapping[str, str], settings: Settings) -> None:
    """Warns of prices or irradiances that might have been meant instead."""
    if settings.column:
        return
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


def _warn_of_multiplier(table: Table, settings: Settings) -> None:
    """Files differ on whether their values include a meter's multiplier."""
    for name in table.of_kind("number"):
        if says("multiplier", name) and not re.fullmatch("1([.,]0*)?", first := table.samples[name][0]):
            settings.warn(f"has a {quoted(name)} of {first}, which is not applied. Check the total.")


def _warn_of_opposite_labels(table: Table, settings: Settings) -> None:
    """Warns where every row is labelled as the opposite of what is wanted."""
    opposite = {"load": ("export", "generation"), "pv": ("load", "import")}.get(settings.kind, ())
    for name in table.of_kind("text") if not settings.where else ():
        if all(role_of(label) in opposite for label in set(table.samples[name])):
            label, noun = quoted(table.samples[name][0]), _NOUNS[settings.kind]
            return settings.warn(f"is read as the {noun}, but its rows are labelled {label}.")
