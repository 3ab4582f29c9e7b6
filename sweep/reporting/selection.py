"""The scenarios that a report is about: their columns, the parameters that vary, and their rankings."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from grids.columns import STATUSES, Status
from grids.parameters import PARAMETERS
from storage.runs import StoredRun
from sweep.querying.api import matching
from sweep.running.answers import unused_in
from sweep.sensitivity.analysis import examine
from sweep.sensitivity.cube import has_rows_only
from sweep.sensitivity.findings import Findings, OutputFindings, Question
from sweep.text.labels import NO_BATTERY_REPAYS, STATUS_MEANINGS, span_labels, title, value_labels

K, BREAK_EVEN, PAPER = "battery_cost_per_kwh", "k_break_even_per_kwh", "k_threshold_per_kwh"
NO_BATTERY = "no_battery"
OUTCOMES = {Status.OPTIMAL.value: "", NO_BATTERY: NO_BATTERY_REPAYS} | {
    str(status): meaning for status, meaning in STATUS_MEANINGS.items()
}
"""The statuses and their meanings, with an economic size of 0 kWh apart from the other optimal ones."""
_ALWAYS_READ = ("scenario_index", "capacity_kwh", K, BREAK_EVEN, PAPER)


@dataclass(frozen=True, eq=False)
class Groups:
    """Runs of neighbouring values; one value each, where there are few enough."""

    codes: NDArray[np.int16]
    """Each row's group."""
    labels: list[str]
    middles: list[Any]
    edges: list[str] | None
    """Where each group starts and the last ends, if all are ranges of numbers."""


@dataclass(frozen=True, eq=False)
class Dimension:
    name: str
    values: pl.Series
    """Distinct and in order: names as the grid lists them, all else rising, with "no limit" (null) last."""
    ranks: NDArray[np.int32]
    """Each row's place in `values`."""

    @property
    def title(self) -> str:
        return title(self.name)

    @property
    def scale(self) -> str:
        """How a chart spaces the values: category, date, log or linear."""
        values = self.values
        if len(values) <= 3 or values.has_nulls() or values.dtype in (pl.String, pl.Boolean):
            return "category"
        if values.dtype == pl.Datetime:
            return "date"
        low, middle, high = values[0], values[len(values) // 2], values[-1]
        is_geometric = low > 0 and high >= 10 * low and middle < (low + high) / 4 + math.sqrt(low * high) / 2
        return "log" if is_geometric else "linear"

    def grouped(self, most: int) -> Groups:
        """At most `most` (two or more) groups. Null never shares one."""
        nulls = self.values.null_count()
        known = len(self.values) - nulls
        count = min(known, most - nulls)
        starts = [known * group // count for group in range(count)] + [known] * nulls
        spans = list(zip(starts, [*starts[1:], len(self.values)], strict=True))
        firsts, lasts = self.values.gather(starts), self.values.gather([stop - 1 for _, stop in spans])
        is_binned = self.values.dtype.is_numeric() and not nulls and known >= 2 * count
        return Groups(
            np.repeat(np.arange(len(spans), dtype=np.int16), np.diff([*starts, len(self.values)]))[
                self.ranks
            ],
            span_labels(firsts.to_list(), lasts.to_list()),
            [self.values[(first + stop - 1) // 2] for first, stop in spans],
            value_labels([*firsts, lasts[-1]]) if is_binned else None,
        )


def dimension(column: pl.Series) -> Dimension:
    if column.dtype == pl.String:
        values = column.unique(maintain_order=True)
        ranks = column.replace_strict(values, pl.int_range(len(values), dtype=pl.Int32, eager=True))
    else:
        values = column.unique().sort(nulls_last=True)
        ranks = (column.rank("dense") - 1).fill_null(len(values) - 1)
    return Dimension(column.name, values, ranks.cast(pl.Int32).to_numpy())


@dataclass(frozen=True, eq=False)
class Selection:
    rows: pl.DataFrame
    """The selected scenarios: `status`, the outputs and the columns that every report needs."""
    outcomes: pl.Series
    """Which of the `OUTCOMES` each row has."""
    currency: str
    outputs: tuple[str, ...]
    dimensions: tuple[Dimension, ...]
    """The axes and factors that take more than one value in `rows`."""
    fixed: Mapping[str, Any]
    """The parameters that take one, and that the model uses."""
    links: Mapping[str, pl.DataFrame]
    """For each linked axis that varies: a row for each of its values, with what differs between them."""
    counts: Mapping[str, int]
    """Of each of the `OUTCOMES` that occurs."""
    sample: Mapping[str, Any] | None

    @property
    def factors(self) -> tuple[str, ...]:
        return tuple(factor["name"] for factor in self.sample["factors"]) if self.sample else ()

    @property
    def swept(self) -> list[str]:
        return [dimension.name for dimension in self.dimensions]

    @property
    def draws(self) -> int:
        """The most values that any factor takes."""
        return max((len(d.values) for d in self.dimensions if d.name in self.factors), default=0)

    def ordered(self, first: Sequence[str]) -> "Selection":
        """With the dimensions of these names in front."""
        places = {name: place for place, name in enumerate(first)}
        return replace(
            self, dimensions=tuple(sorted(self.dimensions, key=lambda d: places.get(d.name, len(first))))
        )


def swept_in(run: StoredRun) -> list[str]:
    """The axes and factors of the whole run."""
    grid = run.manifest["grid"]
    return [each["name"] for each in (*grid["axes"], *(grid["sample"]["factors"] if grid["sample"] else ()))]


def alike(run: StoredRun, row: Mapping[str, Any], free: Collection[str]) -> pl.Expr:
    """Selects the scenarios that differ from this one only in the `free` axes."""
    same = (pl.col(name).eq_missing(pl.lit(row[name])) for name in swept_in(run) if name not in free)
    return pl.all_horizontal(pl.lit(True), *same)


def read_selection(run: StoredRun, outputs: Sequence[str], where: str | None) -> Selection:
    def read(name: str) -> pl.Series:
        return run.scan().select(name).collect().to_series().rechunk()

    picked = (
        None if where is None else read("scenario_index").is_in(pl.Series(matching(run, where)).implode())
    )

    def column(name: str) -> pl.Series:
        return read(name) if picked is None else read(name).filter(picked)

    grid = run.manifest["grid"]
    dimensions = {d.name: d for d in map(dimension, map(column, swept_in(run))) if len(d.values) > 1}
    status = column("status").cast(pl.Enum(STATUSES))
    rows = pl.DataFrame([status, *map(column, dict.fromkeys((*_ALWAYS_READ, *outputs)))])
    rows = rows.cast(dict.fromkeys(outputs, pl.Float64))
    unpaid = (status == Status.OPTIMAL) & (rows["capacity_kwh"] == 0) & (column("goal") == "economic")
    outcome = status.cast(pl.Enum(list(OUTCOMES))).scatter(unpaid.arg_true(), NO_BATTERY)
    first = (
        run.scan().filter(pl.col("scenario_index") == rows["scenario_index"][0]).collect().row(0, named=True)
    )
    linked = {axis: names for axis, names in grid.get("links", {}).items() if axis in dimensions}
    varying = {*dimensions}
    parameters = (*PARAMETERS, *run.dotted)
    for name in parameters:  # Only these can vary without being swept.
        led = name == "start" or PARAMETERS[name].follows or any(name in names for names in linked.values())
        if led and name not in varying and column(name).n_unique() > 1:
            varying.add(name)
    unused = () if has_rows_only(run) else unused_in(run)
    hidden = {*varying, *unused, *_idle(first, varying, column("fixed_power_kw").null_count() == 0)}
    return Selection(
        rows,
        outcome,
        run.manifest["site"].get("currency", ""),
        tuple(outputs),
        tuple(dimensions.values()),
        {name: first[name] for name in parameters if name not in hidden and first[name] is not None},
        {
            axis: pl.DataFrame([column(name) for name in (axis, *names) if name in varying]).unique(
                axis, keep="first", maintain_order=True
            )
            for axis, names in linked.items()
        },
        dict(outcome.value_counts().sort("status").iter_rows()),
        grid["sample"],
    )


_SWITCHED_ON_BY = {
    "replacement_share": ("replacement_year", "replacement_threshold"),
    "loan_years": ("loan_share",),
    "backup_load_share": ("outage_h",),
}


def _idle(row: Mapping[str, Any], varying: Collection[str], rated: bool) -> Iterator[str]:
    """The parameters whose value switches their effect off, or that another setting replaces."""
    for name, each in PARAMETERS.items():
        default = row[each.follows] if each.follows and each.role != "money" else each.default
        off = each.unit == "factor" or each.follows or default in (0, "none")
        if off and row[name] == default:
            yield name
    for name, switches in _SWITCHED_ON_BY.items():
        if not any(row[each] or each in varying for each in switches):
            yield name
    if rated:
        yield "charge_time_h"


def selected(run: StoredRun, where: str | None) -> pl.LazyFrame:
    if where is None:
        return run.scan()
    return run.scan().filter(pl.col("scenario_index").is_in(pl.Series(matching(run, where)).implode()))


@dataclass(frozen=True)
class CompletePart:
    """A part of the grid with no missing value, and the outputs that are ranked over it alone."""

    outputs: tuple[str, ...] = ()
    text: str = ""


@dataclass(frozen=True, eq=False)
class Rankings:
    findings: Findings
    ranked: Mapping[str, OutputFindings]
    """The outputs that have indices, over the whole grid or else over `part`."""
    part: CompletePart


def rank_outputs(run: StoredRun, question: Question) -> Rankings:
    findings = examine(run, question)
    ranked = {found.output: found for found in findings.outputs}
    lacking = tuple(found.output for found in findings.outputs if found.missing)
    part = CompletePart()
    if lacking and findings.complete_where:
        narrowed = examine(
            run, Question(lacking, findings.complete_where, cells=False, naming=question.naming)
        )
        stand_ins = {found.output: found for found in narrowed.outputs if found.indices}
        ranked |= stand_ins
        part = CompletePart(tuple(stand_ins), f"the scenarios where {findings.complete_where}")
    return Rankings(findings, {name: found for name, found in ranked.items() if found.indices}, part)
