"""The few columns of a run that the report draws from, read one at a time to keep memory low."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import Any

import polars as pl

from grids.columns import STATUSES
from grids.parameters import PARAMETERS
from storage.runs import StoredRun
from sweep.querying import matching
from sweep.reporting.dimensions import Dimension, dimension

K, BREAK_EVEN, PAPER = "battery_cost_per_kwh", "k_break_even_per_kwh", "k_threshold_per_kwh"
_ALWAYS_READ = ("scenario_index", "capacity_kwh", K, BREAK_EVEN, PAPER)


@dataclass(frozen=True, eq=False)
class Study:
    rows: pl.DataFrame
    """The selected scenarios: `status`, the outputs and the columns that every report needs."""
    outputs: tuple[str, ...]
    dimensions: tuple[Dimension, ...]
    """The axes and factors that take more than one value in `rows`."""
    fixed: Mapping[str, Any]
    """The parameters that take one."""
    counts: Mapping[str, int]
    """Of each status that occurs."""
    sample: Mapping[str, Any] | None

    @property
    def factors(self) -> tuple[str, ...]:
        return tuple(factor["name"] for factor in self.sample["factors"]) if self.sample else ()

    @property
    def swept(self) -> list[str]:
        return [dimension.name for dimension in self.dimensions]

    @cached_property
    def names(self) -> set[str]:
        """What the user has called the loads, PV sources and tariffs."""
        varied = (d.values.to_list() for d in self.dimensions if d.values.dtype == pl.String)
        return {value for value in chain(self.fixed.values(), *varied) if isinstance(value, str)}

    @property
    def draws(self) -> int:
        """The most values that any factor takes."""
        return max((len(d.values) for d in self.dimensions if d.name in self.factors), default=0)

    def ordered(self, first: Sequence[str]) -> "Study":
        """With the dimensions of these names in front."""
        places = {name: place for place, name in enumerate(first)}
        return replace(
            self, dimensions=tuple(sorted(self.dimensions, key=lambda d: places.get(d.name, len(first))))
        )


def read_study(run: StoredRun, outputs: Sequence[str], where: str | None) -> Study:
    def read(name: str) -> pl.Series:
        return run.scan().select(name).collect().to_series().rechunk()

    picked = (
        None if where is None else read("scenario_index").is_in(pl.Series(matching(run, where)).implode())
    )

    def column(name: str) -> pl.Series:
        return read(name) if picked is None else read(name).filter(picked)

    grid = run.manifest["grid"]
    swept = [each["name"] for each in (*grid["axes"], *(grid["sample"]["factors"] if grid["sample"] else ()))]
    dimensions = {d.name: d for d in map(dimension, map(column, swept)) if len(d.values) > 1}
    status = column("status").cast(pl.Enum(STATUSES))
    rows = pl.DataFrame([status, *map(column, dict.fromkeys((*_ALWAYS_READ, *outputs)))])
    first = (
        run.scan().filter(pl.col("scenario_index") == rows["scenario_index"][0]).collect().row(0, named=True)
    )
    # Only a parameter that follows another can vary without being swept.
    following = {
        name for name, p in PARAMETERS.items() if p.follows in dimensions and column(name).n_unique() > 1
    }
    return Study(
        rows,
        tuple(outputs),
        tuple(dimensions.values()),
        {name: first[name] for name in PARAMETERS if name not in dimensions and name not in following},
        dict(status.value_counts().sort("status").iter_rows()),
        grid["sample"],
    )
