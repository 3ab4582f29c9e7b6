"""Opens a grid's loads, PV and tariffs one at a time, and keeps of each only what the horizons need.

So a thousand sites, or a thousand values of a dotted key, take little more memory than one.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from grids.clock import Timeline
from grids.config.dotted_keys import varied_table
from grids.config.horizons import Horizons, lay_out
from grids.config.warnings import lost_peak
from grids.dotted import BACKUP_PREFIX, KINDS, TIMEZONE, backup_label, source_name, split_label
from grids.errors import InputError
from grids.grid import Grid
from grids.inputs import Stretch
from grids.parameters import names_with
from grids.sections import Section
from grids.series.builtin import builtin_source
from grids.series.fleet import Member, in_parallel
from grids.series.sources import Source, open_source
from grids.shelf import MOST_HELD_BYTES, Shelf, Shelved, size_bytes
from grids.tariffs.loading import open_tariff
from grids.tariffs.tariff import Eligibility, Tariff

Progress = Callable[[int, int], None]
"""Is told how many sources are laid on the horizons, and how many there are."""

BACKUP = "backup_load"
"""Opened as a fourth kind, and kept among the loads."""

_MANY_LOADS = 20
_BESIDE = {"load": "overlap", "pv": "clipped"}
"""The second series that a source of each kind may have, in the order of the fields of `Stretch`."""


class Use(NamedTuple):
    """Sources whose every combination some scenarios have, on the same horizons."""

    variant: Grid
    horizons: Horizons

    def labels(self, kind: str) -> tuple[str, ...]:
        if kind == BACKUP:
            load = self.variant.labels["load"][0]
            return tuple(filter(None, (backup_label(name, load) for name in self.variant.names[BACKUP])))
        return self.variant.labels[kind]


@dataclass(eq=False)
class Opened:
    """What is known of a source once its values are put away."""

    sources: list[Source] = field(default_factory=list)
    """Without their values: the load or the PV itself, or a tariff's price files."""
    files: tuple[Path, ...] = ()
    warnings: list[str] = field(default_factory=list)
    """Those of a tariff's table. A source has its own."""
    horizon_warnings: list[str] = field(default_factory=list)
    lost_peaks: dict[bool, str] = field(default_factory=dict)
    """By whether a demand charge would feel them."""
    has_demand: bool = False
    eligibility: Eligibility = field(default_factory=Eligibility)
    errors: dict[Horizons | None, InputError] = field(default_factory=dict)
    """Under None, why it cannot be used at all."""
    pieces: list[tuple[Timeline, Any]] = field(default_factory=list)
    pieces_beside: list[tuple[Timeline, Any]] = field(default_factory=list)


class GridSources:
    """All that a grid names. Only an error that no `skip_bad_files` could excuse is raised."""

    def __init__(self, grid: Grid, progress: Progress) -> None:
        self._grid, self._progress = grid, progress
        self.uses = list(_uses(grid))
        self.opened: dict[str, dict[str, Opened]] = {}
        self._laid: dict[Timeline, dict[str, dict[str, Any]]] = defaultdict(lambda: defaultdict(dict))
        self._held_bytes = 0
        self._shelf: Shelf | None = None
        self._labels = {kind: grid.labels[kind] for kind in KINDS}
        self._labels[BACKUP] = tuple(
            dict.fromkeys(label for use in self.uses for label in use.labels(BACKUP))
        )
        self._done, self._total = 0, sum(map(len, self._labels.values()))
        if len(grid.labels["load"]) >= _MANY_LOADS:  # A slip in their one tariff should not wait for them.
            for kind in ("pv", "tariff"):
                if len(labels := grid.labels[kind]) == 1:
                    self._check(kind, labels[0], self._open(kind, labels[0], {}))
        for kind in self._labels:
            self._open_all(kind)

    def first_midnight_wall_s(self, load: str) -> int | None:
        return next((source.first_midnight_wall_s for source in self.opened["load"][load].sources), None)

    def error_of(self, use: Use, loads: Collection[str]) -> InputError | None:
        """The first reason for which some of these scenarios, with one of these loads, have no data."""
        own_loads = [label for label in use.labels("load") if label in loads]
        for kind in self._labels:
            for label in own_loads if kind == "load" else use.labels(kind):
                if errors := self.opened[kind][label].errors:
                    needed = (None, *self._horizons(use, [label] if kind == "load" else own_loads))
                    if found := next((errors[each] for each in needed if each in errors), None):
                        return found
        return None

    def stretches(self, labels: Mapping[str, Collection[str]]) -> tuple[Stretch, ...]:
        """Those of the sources that are still wanted."""
        wanted, stretches = {kind: set(labels[kind]) for kind in KINDS}, []
        wanted |= {name: set(labels[kind]) for kind, name in _BESIDE.items()}
        wanted["load"].update(self._labels[BACKUP])
        for timeline, laid in self._laid.items():
            kept = [
                {label: data for label, data in laid[kind].items() if label in wanted[kind]}
                for kind in wanted
            ]
            if any(kept):
                mappings: list[Any] = [Shelved(self._shelf, each) for each in kept] if self._shelf else kept
                stretches.append(Stretch(timeline, *mappings))
        return tuple(stretches)

    def _horizons(self, use: Use, loads: Collection[str] | None = None) -> Collection[Horizons]:
        """With their starts. Those of a load that cannot be used are left out."""
        if use.horizons.starts_wall_s:
            return [use.horizons]
        midnights = dict.fromkeys(map(self.first_midnight_wall_s, loads or use.labels("load")))
        return [use.horizons.starting(midnight) for midnight in midnights if midnight is not None]

    def _open_all(self, kind: str) -> None:
        needs: dict[str, dict[Horizons, Grid]] = {label: {} for label in self._labels[kind]}
        for use in self.uses:
            needed = dict.fromkeys([use.horizons] if kind == "load" else self._horizons(use), use.variant)
            for label in use.labels(kind):
                needs[label] |= needed
        labels = sorted(needs, key=lambda label: self._file_named(kind, label))
        files = len({self._file_named(kind, label) for label in labels} - {""})
        found = dict.fromkeys(needs, Opened())
        for label, opened in in_parallel(lambda each: self._open(kind, each, needs[each]), labels, files):
            found[label] = self._check(kind, label, opened)
            own_kind = "load" if kind == BACKUP else kind
            while opened.pieces:
                self._put_away(own_kind, label, *opened.pieces.pop(0))
            while opened.pieces_beside:
                self._put_away(_BESIDE[own_kind], label, *opened.pieces_beside.pop(0))
            self._done += 1
            self._progress(self._done, self._total)
        self.opened[kind] = found

    def _table(self, kind: str, label: str) -> Section | None:
        kind, label = _as_load(kind, label)
        return self._grid.sections[kind].get(source_name(label))

    def _file_named(self, kind: str, label: str) -> str:
        section = self._table(kind, label)
        return str(section.table.get("file") or section.table.get("urdb") or "") if section else ""

    def _check(self, kind: str, label: str, opened: Opened) -> Opened:
        """Raises an error that would stop the run whichever sites or files were left out."""
        sites, is_unusable = len(self._grid.names.get("site", ())), None in opened.errors
        if sites:
            is_fatal = is_unusable and sites > 1 and kind != BACKUP and len(self._labels[kind]) == 1
        else:  # A load that is left out may take with it the dates on which another source falls short.
            is_fatal = not isinstance(self._table(kind, label), Member) and (is_unusable or kind == "load")
        if is_fatal and opened.errors:
            raise next(iter(opened.errors.values()))
        return opened

    def _open(self, kind: str, label: str, needs: Mapping[Horizons, Grid]) -> Opened:
        is_load, (kind, label) = kind == "load", _as_load(kind, label)
        opened, name = Opened(), source_name(label)
        try:
            section, timezone = varied_table(self._grid, kind, label)
            if kind == "tariff":
                assert section is not None
                lay = _tariff_layer(open_tariff(name, section, timezone), opened)
            else:
                source = (
                    open_source(kind, name, section, timezone)
                    if section
                    else builtin_source(kind, name, timezone)
                )
                opened.sources, opened.files = [source.without_values()], source.files
                lay = _series_layer(source, opened, name if section and is_load else None)
                if is_load:
                    needs = {_dated(each, source, name, variant): variant for each, variant in needs.items()}
        except InputError as error:
            return Opened(files=opened.files, errors={None: self._placed(error, label)})
        for horizons, variant in needs.items():
            try:
                lay(horizons, variant if self._grid.sites_file else self._grid)
            except InputError as error:
                opened.errors[horizons] = self._placed(error, label)
        return opened

    def _placed(self, error: InputError, label: str) -> InputError:
        """With the dotted values behind it, and without the traceback, which holds the file's cells."""
        values = {} if self._grid.sites_file else split_label(label)[1]
        varied = ", ".join(
            f'"{self._grid.dotted[column].key}" = {value:g}' for column, value in values.items()
        )
        return type(error)(f"With {varied}: {error}" if varied else str(error))

    def _put_away(self, kind: str, label: str, timeline: Timeline, data: Any) -> None:
        self._held_bytes += size_bytes(data)
        if self._shelf is None and self._held_bytes > MOST_HELD_BYTES:
            self._shelf = Shelf()
            for held in (each for laid in self._laid.values() for each in laid.values()):
                held.update({name: self._shelf.put(series) for name, series in held.items()})
        self._laid[timeline][kind][label] = self._shelf.put(data) if self._shelf else data


def _as_load(kind: str, label: str) -> tuple[str, str]:
    return ("load", label.removeprefix(BACKUP_PREFIX)) if kind == BACKUP else (kind, label)


def _uses(grid: Grid) -> Iterator[Use]:
    known: dict[Horizons, Horizons] = {}
    for variant in grid.variants(about=("site", BACKUP, *KINDS, *names_with("horizon"), *grid.dotted)):
        horizons = Horizons.of(variant, variant.names.get(TIMEZONE, [""])[0] or grid.timezone)
        yield Use(variant, known.setdefault(horizons, horizons))


def _dated(horizons: Horizons, load: Source, name: str, variant: Grid) -> Horizons:
    if not horizons.starts_wall_s and load.first_midnight_wall_s is None:
        raise InputError(
            f'{variant.where}: [grid] needs start, because load "{name}" has no dates of its own. '
            "Add a line such as: start = 2024-01-01"
        )
    return horizons.starting(load.first_midnight_wall_s)


def _series_layer(source: Source, opened: Opened, load: str | None) -> Callable[[Horizons, Grid], None]:
    """`load` is its name, if its peaks are to be watched."""

    def lay(horizons: Horizons, grid: Grid) -> None:
        for piece in lay_out(source.sample, horizons):
            opened.pieces.append((piece.timeline, piece.sampled.values))
            for beside in (piece.sampled.overlap, piece.sampled.clipped):
                if beside is not None and beside.any():
                    opened.pieces_beside.append((piece.timeline, beside))
            opened.horizon_warnings += piece.sampled.warnings
            for charged in {False, True} - opened.lost_peaks.keys() if load else ():
                found = lost_peak(
                    grid, load or "", piece.sampled, piece.timeline, piece.used, demand_charged=charged
                )
                opened.lost_peaks |= {charged: found} if found else {}

    return lay


def _tariff_layer(tariff: Tariff, opened: Opened) -> Callable[[Horizons, Grid], None]:
    opened.sources = [price.source.without_values() for price in (tariff.buy, tariff.sell) if price.source]
    opened.files, opened.warnings = tariff.files, list(tariff.warnings)
    opened.has_demand, opened.eligibility = bool(tariff.demand), tariff.eligibility

    def lay(horizons: Horizons, _: Grid) -> None:
        for piece in lay_out(tariff.rates, horizons):
            rates, warnings = piece.sampled
            opened.pieces.append((piece.timeline, rates))
            opened.horizon_warnings += warnings
        for horizon in horizons.billed():
            opened.horizon_warnings += tariff.horizon_warnings(horizon)

    return lay
