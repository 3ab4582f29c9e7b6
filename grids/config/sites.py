"""The table `[sites]`: a file with a row for each site, which becomes the linked axis `site`.

A row is read as a `[case.NAME]` is. Where it names its own file or tariff, it also gets a load, PV or tariff
table of its own, which starts from the grid's.
"""

import glob
import hashlib
import os
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from grids.clock import zone
from grids.columns import COLUMNS
from grids.config.axes import read_axes
from grids.config.dotted_keys import check_key, has_place, source_table, with_value
from grids.config.site_table import SiteRow, SiteTable, read_site_table
from grids.dotted import KINDS, column_of, describe
from grids.errors import InputError, suggestion
from grids.grid import Grid, SitesFile
from grids.notices import Code, Notice
from grids.parameters import PARAMETERS, SYMBOLS
from grids.readers.settings import quoted
from grids.sections import Section
from grids.series.builtin import BUILTIN_NAMES
from grids.series.sums import part_names, with_parts
from grids.tariffs.loading import BUILTIN_TARIFFS

TIMEZONE_KEY = "site.timezone"
_KEYS = ("file", "sheet", "decimal", "ignore", "skip_bad_files")
_PATH_KEYS = ("file", "urdb", "table", "weekend_table")
_TEXT_KEYS = (
    *_PATH_KEYS, "sheet", "column", "export_column", "time_column", "where", "label", "unit", "decimal",
    "hours", "profile", "timezone",
)  # fmt: skip
_FORMS = {
    "load": ("file", "series", "profile", "sum", "periods"),
    "pv": ("file", "series", "sum"),
    "tariff": ("urdb", "file", "series", "buy", "periods"),
}
"""The keys that say where a source's data comes from. The first that a table has is its form."""
_BUILT_IN = {**BUILTIN_NAMES, "tariff": tuple(BUILTIN_TARIFFS)}
_USUAL_KEYS = (TIMEZONE_KEY, "load.file", "pv.file", "tariff.urdb", "tariff.buy", "tariff.sell")
_LIKE_A_SETTING = re.compile(
    r"(?i)[^a-z]*\d[^a-z]*(kwh?|kwp)?|true|false|yes|no|.*\.[a-z]{2,7}|\w+/\w+|utc.*"
)
_MOST_NAMED = 10

Tables = Mapping[str, Mapping[str, Section]]


@dataclass(frozen=True)
class SiteSection(Section):
    """A site's row, as a table of parameters and dotted numbers."""

    timezone: str | None = None


@dataclass(frozen=True)
class ReadSites:
    file: SitesFile
    rows: dict[str, SiteSection]
    own_tables: dict[str, dict[str, Section]]
    """By kind and name."""
    templates: dict[str, set[str]]
    """By kind, the names of the grid's tables from which those start."""
    chosen: tuple[str, ...] = ()
    """The sites that are to be run. The others still decide which columns there are, and so the ids."""
    notices: tuple[str, ...] = ()


class SiteRows:
    """The rows of the file, with their cells by parameter or dotted key."""

    def __init__(self, section: Section) -> None:
        section.only(_KEYS)
        if (path := section.path("file")) is None:
            raise section.error('needs a file with a row for each site, such as: file = "sites.csv"')
        self._table, raw = read_site_table(path, section)
        self._keys, self._notices = _keys_by_heading(self._table, section)
        self._folder = section.folder
        skips = bool(section.flag("skip_bad_files"))
        self._file = SitesFile(path, hashlib.sha256(raw).hexdigest(), section.where, skips)

    def cells(self, key: str) -> list[str]:
        return [text for row in self._table.rows if (text := self._by_key(row).get(key))]

    def read(self, grid: Section, tables: Tables) -> ReadSites:
        """`grid` is `[grid]`, and `tables` are the grid file's loads, PV sources and tariffs."""
        sites = ReadSites(self._file, {}, {kind: {} for kind in KINDS}, {kind: set() for kind in KINDS})
        errors: dict[str, str] = {}
        chosen = self._chosen(grid)
        numbers = {row.number for row in chosen}
        for row in self._table.rows:
            name = self._by_key(row).get("site", "")
            place = f"{self._table.name}, row {row.number}" + f" ({quoted(name)})" * bool(name)
            try:
                if row.fault or not name:
                    raise InputError(f"{place} {row.fault or 'has no name in the column site. Give it one.'}")
                sites.rows[name] = self._site(sites, name, self._values(row, place), place, grid, tables)
            except InputError as error:
                errors |= {place: str(error)} if row.number in numbers else {}
        notices = [*self._table.notices, *self._notices, *left_out(self._file, errors, len(chosen))]
        names = [name for row in chosen if (name := self._by_key(row).get("site", "")) in sites.rows]
        notices += self._left_at_defaults({name: sites.rows[name] for name in names}, grid)
        return replace(sites, chosen=tuple(names), notices=tuple(notices))

    def _by_key(self, row: SiteRow) -> dict[str, str]:
        return {self._keys[heading]: text for heading, text in row.cells.items() if heading in self._keys}

    def _chosen(self, grid: Section) -> list[SiteRow]:
        """All the rows, or those that `site` under `[grid]` names."""
        by_name: dict[str, SiteRow] = {}
        for row in self._table.rows:
            if (name := self._by_key(row).get("site")) and by_name.setdefault(name, row) is not row:
                raise InputError(
                    f"{self._table.name}: rows {by_name[name].number} and {row.number} both name the site "
                    f"{quoted(name)}. Rename one."
                )
        if "site" not in grid:
            return list(self._table.rows)
        names = read_axes(replace(grid, table={"site": grid.table["site"]}))["site"].labels
        if unknown := next((name for name in names if name not in by_name), None):
            hint = suggestion(unknown, by_name)[:300]
            raise grid.error(f'site = "{unknown}" is not in {self._table.name}. {hint}')
        return [by_name[name] for name in names]

    def _values(self, row: SiteRow, place: str) -> dict[str, Any]:
        values = {}
        for key, text in self._by_key(row).items():
            try:
                values[key] = self._value(key, text)
            except ValueError as error:
                raise InputError(f"{place}: {key} = {error}") from None
        del values["site"]
        return values

    def _value(self, key: str, text: str) -> Any:
        if "." not in key:
            return self._table.value(text, PARAMETERS.get(key) or SYMBOLS[key])
        last = key.rpartition(".")[2]
        if last in _PATH_KEYS and not text.startswith('["'):
            return self._path(text)
        if (last in _TEXT_KEYS or ".where." in key) and not text.startswith(('["', "{")):
            return text
        return self._table.setting(text, describe(column_of(key))[1])

    def _path(self, text: str) -> str:
        """A path starts at the table's own folder, or else at the grid file's."""
        written = Path(text.strip('"').replace("\\", "/"))
        near, far = self._file.path.parent / written, self._folder / written
        if not _matches(self._file.path.parent, written) or os.path.abspath(near) == os.path.abspath(far):
            return text.strip('"')
        if _matches(self._folder, written):
            raise ValueError(f"{quoted(text)} could be {near} or {far}. Move one, or give the whole path.")
        return str(near.absolute())

    def _site(
        self, sites: ReadSites, name: str, values: dict[str, Any], place: str, grid: Section, tables: Tables
    ) -> SiteSection:
        row = SiteSection({}, f"{place}:", self._folder, values.pop(TIMEZONE_KEY, None))
        try:
            zone(row.timezone)
        except InputError as error:
            raise row.error(str(error)) from None
        linked = {key: value for key, value in values.items() if "." not in key or _is_column(key, value)}
        owned = {}
        for kind in KINDS:
            settings = {key: value for key, value in values.items() if key.startswith(f"{kind}.")}
            names = _names(row, kind, values.get(kind), grid, tables[kind])
            bases = [source_table(tables[kind], kind, each) for each in names]
            if _needs_own_table(kind, settings, bases, is_built_in=names[0] not in tables[kind]):
                linked[kind] = f"{name} (site)" if name in (*tables[kind], *_BUILT_IN[kind]) else name
                base = bases[0] if names[0] in tables[kind] or not _form(kind, _keys(settings)) else None
                own = _own_table(kind, settings, base, row)
                if "sum" in own:
                    own = with_parts(kind, {**tables[kind], linked[kind]: own})[linked[kind]]
                owned[kind] = names[0], own
        read_axes(row := replace(row, table=linked))  # Its errors belong to this row.
        for kind, (template, table) in owned.items():
            sites.own_tables[kind][linked[kind]] = table
            sites.templates[kind].update((template, *part_names(table.table)))
        return row

    def _left_at_defaults(self, rows: Mapping[str, SiteSection], grid: Section) -> Iterator[str]:
        """An empty cell may be meant as none, but gets the paper's load, roof or tariff."""
        for kind in KINDS:
            left = [name for name, row in rows.items() if kind not in row]
            if kind not in grid and 0 < len(left) < len(rows):
                cure = 'pv = "none"' if kind == "pv" else f'{kind} = "NAME"'
                yield Notice(
                    Code.INPUT,
                    kind,
                    f"{self._table.name} gives no {kind} for {quoted(*left)}, which therefore get the "
                    f'built-in "{PARAMETERS[kind].default}". Fill that in, or put {cure} under [grid].',
                )


def _keys_by_heading(table: SiteTable, section: Section) -> tuple[dict[str, str], list[str]]:
    """The key of each column that is used, and a notice of those that are not."""
    ignore = section.table.get("ignore", [])
    ignore = ignore if isinstance(ignore, list) else [ignore]
    if not all(isinstance(each, str) for each in ignore):
        raise section.error('ignore must list headings in quotes, such as ignore = ["address", "notes"].')
    keys: dict[str, str] = {}
    remarks = []
    for heading in filter(None, table.headings):
        if heading.casefold() in map(str.casefold, ignore):
            continue
        key = heading if heading in SYMBOLS else re.sub(r"\s+", "_", re.sub(r"\s*\.\s*", ".", heading))
        key = key if key in SYMBOLS or ".where." in key else key.lower()
        if key in keys.values():
            raise InputError(f"{table.name} has the column {quoted(key)} twice. Remove one.")
        keys[heading] = key
    for heading, key in keys.items():
        if key.partition(".")[0] in KINDS and "." in key:
            check_key(Section({}, table.name, Path()), re.sub(r"(?<=\.where)\..*", "", key))
        elif key in ("battery", "case"):
            raise InputError(f"{table.name} cannot have the column {key}. Put {key} under [grid].")
        elif key not in (*PARAMETERS, *SYMBOLS, TIMEZONE_KEY):
            if "." in key or _meant(key) or not _holds_remarks(table, heading):
                raise _unknown_column(table.name, heading, key, section)
            remarks.append(heading)
    text = f"{table.name}: these columns are taken for remarks, and are not used: {quoted(*remarks)}."
    return {heading: key for heading, key in keys.items() if heading not in remarks}, [text] * bool(remarks)


def _holds_remarks(table: SiteTable, heading: str) -> bool:
    """Whether no cell of a column looks like a number, a flag, a file or a time zone."""
    return not any(_LIKE_A_SETTING.fullmatch(row.cells.get(heading, "")[:300]) for row in table.rows)


def _meant(key: str) -> str:
    """The sentence that offers a similar column, if there is one."""
    if usual := next((each for each in _USUAL_KEYS if each.partition(".")[2] == key.replace("_", "")), None):
        return f'Did you mean "{usual}"? '
    hint = suggestion(key, [*PARAMETERS, *_USUAL_KEYS])
    return f"{hint} " if hint.startswith("Did") else ""


def _unknown_column(name: str, heading: str, key: str, section: Section) -> InputError:
    return InputError(
        f"{name} has the column {quoted(heading)}, which is neither a parameter nor a dotted key such as "
        f"load.file or site.timezone. {_meant(key)}To leave it out, list it in {section.where}, as in:\n"
        f"    ignore = [{quoted(heading)}]"
    )


def _matches(folder: Path, written: Path) -> bool:
    return os.path.exists(folder / written) or any(glob.iglob(str(written), root_dir=folder, recursive=True))


def _is_column(key: str, value: Any) -> bool:
    """Whether a dotted cell is a number that gets a column of the results."""
    return type(value) in (int, float) and column_of(key) not in COLUMNS


def _names(
    row: Section, kind: str, own: str | None, grid: Section, tables: Mapping[str, Section]
) -> list[str]:
    """The sources that a site's dotted cells apply to: the one that its row names, or else the grid's."""
    if own is None:
        given = grid.table.get(kind) or PARAMETERS[kind].default
        return [str(name) for name in (given if isinstance(given, list) else [given])]
    if own not in tables and own not in _BUILT_IN[kind]:
        cure = f"For a file, name the column {kind}.{'urdb' if own.endswith('.json') else 'file'}."
        hint = cure if re.search(r"\.\w{3,7}$", own) else suggestion(own, [*tables, *_BUILT_IN[kind]])[:300]
        raise row.error(f"{kind} = {quoted(own)} is not built in and has no table. {hint}")
    if own in tables and "each_file" in tables[own]:
        raise row.error(f"{kind} = {quoted(own)} is a fleet. Name one of its files, without the ending.")
    return [own]


def _keys(settings: Mapping[str, Any]) -> set[str]:
    """Those that the cells set at the top of a table. A period's price changes a tariff but makes none."""
    return {key.split(".")[1] for key in settings if not key.startswith("tariff.periods.")}


def _form(kind: str, keys: Mapping[str, Any] | set[str]) -> str | None:
    form = next((key for key in _FORMS[kind] if key in keys), None)
    return {"series": "file", "periods": "buy" if kind == "tariff" else form}.get(form or "", form)


def _needs_own_table(
    kind: str, settings: Mapping[str, Any], bases: list[Section | None], *, is_built_in: bool
) -> bool:
    """Numbers alone only vary the grid's table, if they have a place in it."""
    if any(not _is_column(key, value) for key, value in settings.items()):
        return True
    form = _form(kind, _keys(settings))
    if form and (is_built_in or all(base and _form(kind, base.table) not in (form, None) for base in bases)):
        return True
    return not all(any(has_place(base, key) for base in bases) for key in settings)


def _own_table(kind: str, settings: Mapping[str, Any], base: Section | None, row: Section) -> Section:
    """The grid's table with the row's cells put in. A source of another form starts from nothing."""
    form, table = _form(kind, _keys(settings)), dict(base.table if base else {})
    if form and _form(kind, table) not in (form, None):
        table = {}
    for key in {"file": ("series",), "urdb": ("label",)}.get(form or "", ()):
        table.pop(key, None)
    for key in sorted(settings, key=lambda key: [part.zfill(4) for part in key.split(".")]):
        try:
            table = with_value(table, key.split(".")[1:], settings[key])
        except IndexError:
            raise row.error(f"gives {key}, but not the entries before it. Fill those in first.") from None
    return Section(table, f"{row.where} {kind}", row.folder)


def left_out(file: SitesFile, errors: Mapping[str, str], count: int) -> list[str]:
    """A notice for each bad one of `count` rows, by its place; raises unless they are to be skipped."""
    lines = [text if text.startswith(place) else f"{place}: {text}" for place, text in errors.items()]
    if not errors or (file.skips_bad_rows and len(errors) < count):
        return [Notice(Code.INPUT, "site", f"A site is left out. {line}") for line in lines]
    if len(lines) > _MOST_NAMED:
        rest = [place.partition(", ")[2] for place in list(errors)[_MOST_NAMED:]]
        lines[_MOST_NAMED:] = [f"Also: {', '.join(rest[:50] + ['...'] * (len(rest) > 50))}."]
    if len(errors) < count:
        lines.append(f"To go on with the other {count - len(errors):,}, add:\n    skip_bad_files = true")
    raise InputError("\n".join([f"{file.where} cannot use {len(errors):,} of its {count:,} sites.", *lines]))


def without_bad_sites(grid: Grid, errors: Mapping[str, str]) -> Grid:
    """`errors` are by site. Raises unless the table says `skip_bad_files`."""
    if not errors:
        return grid
    assert grid.sites_file is not None
    names = grid.names["site"]
    if len(errors) == len(names) > 1 and len(set(errors.values())) == 1:  # It is the grid's fault.
        raise InputError(errors[names[0]])
    places = zip(names, next(link.places for link in grid.links if link.axis == "site"), strict=True)
    by_place = {place: errors[name] for name, place in places if name in errors}
    notices = left_out(grid.sites_file, by_place, len(names))
    return replace(grid.without("site", errors), notices=(*grid.notices, *notices))


def checked_by_site(grid: Grid, check: Callable[[Grid], None]) -> Grid:
    """Calls `check` on each variant of the grid. One that fails makes its site, if it has one, a bad row."""
    errors: dict[str, str] = {}
    complaints = set()
    for variant in grid.variants():
        try:
            check(variant)
        except InputError as error:
            if grid.sites_file is None:
                raise
            complaints.add(complaint := str(error).removeprefix(f"{variant.where}: ").removeprefix("[grid] "))
            tables = [
                link.places[grid.names[link.axis].index(variant.names[link.axis][0])] for link in grid.links
            ]
            others = f"with {' and '.join(tables[1:])}, " * (len(tables) > 1)
            errors.setdefault(variant.names["site"][0], others + complaint)
    if len(complaints) == 1 < len(errors) == len(grid.names["site"]):  # It is the grid's fault.
        raise InputError(f"{grid.where}: [grid] {complaints.pop()}")
    return without_bad_sites(grid, errors)
