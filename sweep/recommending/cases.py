"""Splits a run into its sites, what the buyer chooses, and the cases that may come about."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from grids.arrays import IntArray
from grids.errors import InputError, suggestion
from grids.parameters import PARAMETERS, SYMBOLS, names_with
from storage.runs import StoredRun
from sweep.recommending.rules import Variable, drawn_variable
from sweep.recommending.sources import StoredSources
from sweep.sensitivity.cube import LEFT_OUT, STATES, Cube, load_cube, read_column
from sweep.text.labels import Naming

SITE = "site"
CAPACITY, POWER, ARRAY = SIZES = ("fixed_capacity_kwh", "fixed_power_kw", "pv_kwp")
SIZING = tuple(name for name in names_with("goal") if name != CAPACITY)
"""The parameters that say how a size is found. They mean nothing once it is fixed."""
HARDWARE = ("inverter_kw", "charge_limit_kw", "discharge_limit_kw", "coupling", "converter", "pv_inverter_kw")
"""Choices of equipment that have no price of their own."""
FINANCING = ("loan_share", "loan_years")
OUTAGE = ("outage_h", "backup_load_share", "backup_load")
"""The outage that `survival_target` is about. Without a target they change no NPV."""
_BACKUP = ("survival_target", "reserve_soc")
_CHOICES = (
    *("battery", *SIZES, "charge_time_h", "replacement_threshold", "timer_soc"),
    *(*HARDWARE, *FINANCING, *OUTAGE, *_BACKUP),
)
_WITHOUT_BATTERY = (
    *names_with("site", "prices"),
    *("import_limit_kw", "export_limit_kw", "curtailment", "pv_capex_per_kwp", "pv_om_per_kwp_year", "case"),
    "pv_inverter_kw",
)
_NEVER_CHOSEN = (*names_with("horizon"), "load", SITE)
_MOST_ROWS_IN_MEMORY = 200_000


def is_of_the_array(name: str) -> bool:
    """Whether choosing it makes the PV a part of the purchase."""
    return (name.split("_")[0] == "pv" and name not in HARDWARE) or name == "optimize_pv"


def matters_without_battery(name: str) -> bool:
    """Whether a parameter, or a number of a load, PV or tariff table, counts even if no battery is bought."""
    return (name in _WITHOUT_BATTERY and name not in OUTAGE) or name not in PARAMETERS


def as_array(column: pl.Series) -> NDArray[Any]:
    """Numbers and flags as floats, with NaN for null; anything else as objects, with None."""
    if column.dtype.is_numeric() or column.dtype == pl.Boolean:
        return column.cast(pl.Float64).to_numpy()
    return np.array(column.to_list(), dtype=object)


def distinct(values: NDArray[Any]) -> set[Any]:
    """The different values of a column, with None for a missing one."""
    found = set(values.tolist()) if values.dtype == object else np.unique(values).tolist()
    return {None if value != value else value for value in found}


class StoredRows:
    """A run's results by their place in the file. A small file is read once, and a large one by column."""

    def __init__(self, path: Path) -> None:
        self._path, self._scan = path, pl.scan_parquet(path, glob=False)
        small = self._scan.select(pl.len()).collect().item() <= _MOST_ROWS_IN_MEMORY
        self._whole = self._scan.collect().rechunk() if small else None
        self._columns = {} if self._whole is None else self._whole.to_dict()
        self._arrays: dict[str, NDArray[Any]] = {}

    def column(self, name: str) -> pl.Series:
        if name not in self._columns:
            self._columns[name] = read_column(self._path, name)
        return self._columns[name]

    def array(self, name: str) -> NDArray[Any]:
        """A column in NumPy, which is far quicker than Polars on a few rows. Place -1 holds no value."""
        if name not in self._arrays:
            self._arrays[name] = as_array(self.column(name).extend_constant(None, 1))
        return self._arrays[name]

    def at(self, places: IntArray) -> pl.DataFrame:
        if self._whole is not None:
            return self._whole[places]
        distinct, order = np.unique(places, return_inverse=True)
        wanted = pl.col("_place").is_in(pl.Series(distinct, dtype=pl.UInt32).implode())
        found = self._scan.with_row_index("_place").filter(wanted).collect(engine="streaming")
        return found.sort("_place").drop("_place")[order]


@dataclass(frozen=True, eq=False)
class Cases:
    """`file_row` and `state` have a row for each combination of the choices, and a column for each case."""

    cube: Cube
    rows: StoredRows
    links: dict[str, list[str]]
    """For an axis such as `battery`, the parameters that its tables set."""
    choices: tuple[str, ...]
    """The chosen axes, and what a chosen `battery` changes of the site."""
    combinations: list[dict[str, Any]]
    """In the grid's order."""
    file_row: IntArray
    state: NDArray[np.int8]
    variables: list[Variable]
    """What differs among the cases."""
    levels: dict[str, IntArray]
    """Each case's position on each axis that is not chosen, and under "" its row of the design."""
    array_varies: bool

    @property
    def count(self) -> int:
        return self.file_row.shape[1]

    @cached_property
    def with_array(self) -> bool:
        """Whether the PV is part of the purchase."""
        return self.array_varies or 1 in self.distinct("optimize_pv")

    def values(self, name: str) -> NDArray[Any]:
        """A column, over all the rows that there are."""
        return self.rows.array(name)[self.file_row[self.file_row >= 0]]

    def distinct(self, name: str) -> set[Any]:
        return distinct(self.values(name))

    def only(self, kept: IntArray, settled: Sequence[str] = ()) -> "Cases":
        """Some of the cases. Positions on the `settled` axes are counted anew, so that sites line up."""
        file_row, variables = self.file_row[:, kept], self.variables
        present = np.flatnonzero((file_row >= 0).any(axis=1))
        levels = {name: level[kept] for name, level in self.levels.items()}
        levels |= {name: np.unique(levels[name], return_inverse=True)[1] for name in settled}
        return replace(
            self,
            combinations=[self.combinations[at] for at in present],
            file_row=file_row[present],
            state=self.state[:, kept][present],
            variables=[
                replace(each, level=each.level[kept]) for each in variables if np.ptp(each.level[kept])
            ],
            levels=levels,
        )

    def sample(self, most: int) -> "Cases":
        """The same random few of the cases each time."""
        return self.only(np.sort(np.random.default_rng(0).permutation(self.count)[:most]))

    def differing(self, axis: str) -> list[str]:
        """The parameters that an axis changes: itself, or what its tables set to different values."""
        if axis not in self.links:
            return [axis]
        return [name for name in self.links[axis] if len(self.distinct(name)) > 1]


def split(run: StoredRun, choose: Sequence[str], where: str | None, naming: Naming) -> Cases:
    cube = load_cube(run, where, naming)
    rows, links = StoredRows(cube.path), run.manifest["grid"].get("links", {})
    chosen = _chosen_axes(cube, choose)
    chosen += _backup_cases(cube, rows, links, chosen)
    own = [d for d, axis in enumerate(cube.axes) if axis.name in chosen]
    others = [d for d in range(len(cube.shape)) if d not in own]
    values = product(*(cube.axes[d].values for d in own))
    combinations = [dict(zip((cube.axes[d].name for d in own), each, strict=True)) for each in values]
    index, file_row, state = (
        array.transpose(*own, *others).reshape(len(combinations), -1)
        for array in (cube.index, cube.file_row, cube.state)
    )
    present = [row for row in np.argsort(index[:, 0]).tolist() if (file_row[row] >= 0).any()]
    selected = np.flatnonzero((state != STATES.index(LEFT_OUT)).any(axis=0))
    file_row, state = (array[np.ix_(present, selected)] for array in (file_row, state))
    combinations = [combinations[row] for row in present]
    differing = list(chosen)
    for axis in [name for name in chosen if name in links]:
        for name in links[axis]:
            settings = rows.column(name).gather(file_row.max(axis=1))
            if settings.n_unique() > 1:
                _check_choosable(name, f"The [{axis}.NAME] tables differ in {name}")
                differing.append(name)
                if axis == "battery" and matters_without_battery(name) and name not in HARDWARE:
                    chosen.append(name)
                    combinations = [each | {name: v} for each, v in zip(combinations, settings, strict=True)]
    names = [*(cube.axes[d].name for d in others[:-1]), ""]
    levels = dict(zip(names, np.unravel_index(selected, [cube.shape[d] for d in others]), strict=True))
    array_varies = any(map(is_of_the_array, differing)) or ARRAY in cube.factors
    variables = _variables(cube, levels)
    return Cases(
        cube, rows, links, tuple(chosen), combinations, file_row, state, variables, levels, array_varies
    )


def by_site(cases: Cases, sources: StoredSources) -> dict[str, Cases]:
    """The cases of each row of the sites table, or of each load of `each_file`. Empty without either."""
    columns = {SITE: SITE} if any(cases.distinct(SITE)) else {}
    loads = next((axis for axis in ("load", "case") if axis in cases.levels and _sets_load(cases, axis)), "")
    if (loads or not columns) and any(map(sources.is_of_each_file, cases.distinct("load"))):
        columns[loads or "load"] = "load"
    if not columns:
        return {}
    parts = [_labels(cases, axis, column) for axis, column in columns.items()]
    members: dict[str, list[int]] = {}
    for case, names in enumerate(zip(*parts, strict=True)):
        if None not in names:  # An unfinished run may not have named this site yet.
            members.setdefault(" / ".join(names), []).append(case)
    axes = [axis for axis in columns if axis in cases.levels]
    return {name: cases.only(np.array(kept), axes) for name, kept in members.items()}


def _sets_load(cases: Cases, axis: str) -> bool:
    return "load" in cases.differing(axis) if axis in cases.links else axis == "load"


def _labels(cases: Cases, axis: str, column: str) -> list[Any]:
    """Each case's value of a column that follows from this axis alone."""
    level = cases.levels.get(axis, np.zeros(cases.count, dtype=int))
    a_row = np.full(level.max() + 1, -1)
    np.maximum.at(a_row, level, cases.file_row.max(axis=0))
    return cases.rows.array(column)[a_row[level]].tolist()


def _chosen_axes(cube: Cube, choose: Sequence[str]) -> list[str]:
    named = [SYMBOLS[name].name if name in SYMBOLS else name.replace(".", "_") for name in choose]
    axes = [axis.name for axis in cube.axes]
    for name in named:
        if name in cube.factors and name not in SIZES:
            raise InputError(
                f'--choose "{name}" is drawn by [sample], so no value of it meets every case. '
                "Make it an axis of [grid]."
            )
        if name not in (*axes, *cube.factors):
            cure = suggestion(name, axes) if axes else "Give it several values in [grid]."
            raise InputError(f'--choose "{name}" is not an axis of this run. {cure}')
        _check_choosable(name, f'--choose names "{name}"')
    usual = {*_CHOICES, *SIZING}
    if (cube.column("pv_capex_per_kwp") > 0).any():
        usual.add("pv_area_m2")
    if not (cube.column("optimize_pv") == 0).any():  # It is then the most that fits on the roof.
        usual.remove(ARRAY)
    return [name for name in axes if name in named or (name in usual and name in cube.varied)]


def _backup_cases(cube: Cube, rows: StoredRows, links: dict[str, list[str]], chosen: list[str]) -> list[str]:
    """The axis `case` if its tables differ only in backup. Raises where backup would be taken for a risk."""
    places = cube.file_row[cube.file_row >= 0]
    targets = rows.array("survival_target")[places].any()
    required = {*_BACKUP, *(OUTAGE if targets else ())}
    linked = links.get("case", []) if "case" in cube.varied and "case" not in chosen else []
    differing = {name for name in linked if len(distinct(rows.array(name)[places])) > 1}
    if differing and differing <= {*_BACKUP, *OUTAGE}:
        return ["case"]
    if mixed := sorted(required & {*differing, *cube.factors}):
        how = "is drawn by [sample]" if mixed[0] in cube.factors else "differs among the [case.NAME] tables"
        raise InputError(
            f"{mixed[0]} {how}, but backup is chosen and is no risk. Make it an axis of [grid]"
            + (", or use --choose case or --where." if differing & required else ".")
        )
    return []


def _check_choosable(name: str, problem: str) -> None:
    if name in _NEVER_CHOSEN:
        what = "sites" if name in ("load", SITE) else "periods or time steps"
        raise InputError(
            f"{problem}, but the bills of different {what} are no options to choose among. "
            "Select one with --where, or leave it out of the choices."
        )


def _variables(cube: Cube, levels: dict[str, IntArray]) -> list[Variable]:
    variables = [
        Variable(axis.name, levels[axis.name], axis.values, axis.ordered)
        for axis in cube.axes
        if axis.name in levels and len(axis.values) > 1
    ]
    for place, name in enumerate(cube.factors):
        if name not in (*SIZES, *OUTAGE):
            draws = cube.draws[levels[""], place]
            variables.append(drawn_variable(name, np.nan_to_num(draws, nan=np.nanmedian(draws))))
    return variables
