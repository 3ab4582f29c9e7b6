"""Splits a run into what the buyer chooses and the cases that may come about."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from grids.arrays import IntArray
from grids.errors import InputError, suggestion
from grids.parameters import PARAMETERS, SYMBOLS, names_with
from storage.runs import StoredRun
from sweep.recommending.rules import Variable, drawn_variable
from sweep.sensitivity.cube import LEFT_OUT, STATES, Cube, load_cube, read_column
from sweep.text.labels import Naming

CAPACITY, POWER, ARRAY = SIZES = ("fixed_capacity_kwh", "fixed_power_kw", "pv_kwp")
_CHOICES = ("battery", *SIZES, "charge_time_h", "inverter_kw")
METHODS = tuple(name for name in names_with("goal") if name != CAPACITY)
"""They say how a size is found, and mean nothing once it is fixed."""
OF_THE_ARRAY = (*(name for name in PARAMETERS if name.split("_")[0] == "pv"), "optimize_pv")
WITHOUT_BATTERY = (
    *names_with("site", "prices"),
    *("import_limit_kw", "export_limit_kw", "curtailment", "pv_capex_per_kwp", "pv_om_per_kwp_year", "case"),
)
"""The parameters that matter even if no battery is bought."""
_NEVER_CHOSEN = (*names_with("horizon"), "load")


@dataclass(frozen=True, eq=False)
class Cases:
    """The arrays have a row for each combination of the choices, in the grid's order, and a column a case."""

    cube: Cube
    choices: tuple[str, ...]
    """The chosen axes, and what a chosen `battery` changes of the site."""
    combinations: list[dict[str, Any]]
    index: IntArray
    file_row: IntArray
    state: NDArray[np.int8]
    variables: list[Variable]
    with_array: bool

    @property
    def count(self) -> int:
        return self.index.shape[1]

    def sample(self, most: int) -> "Cases":
        """The same random few of the cases each time."""
        kept = np.sort(np.random.default_rng(0).permutation(self.count)[:most])
        arrays = {name: getattr(self, name)[:, kept] for name in ("index", "file_row", "state")}
        variables = [replace(each, level=each.level[kept]) for each in self.variables]
        return replace(self, variables=variables, **arrays)


def split(run: StoredRun, choose: Sequence[str], where: str | None, naming: Naming) -> Cases:
    cube = load_cube(run, where, naming)
    links = run.manifest["grid"].get("links", {})
    chosen = _chosen_axes(cube, choose)
    own = [d for d, axis in enumerate(cube.axes) if axis.name in chosen]
    others = [d for d in range(len(cube.shape)) if d not in own]
    values = product(*(cube.axes[d].values for d in own))
    combinations = [dict(zip((cube.axes[d].name for d in own), each, strict=True)) for each in values]
    index, file_row, state = (
        array.transpose(*own, *others).reshape(len(combinations), -1)
        for array in (cube.index, cube.file_row, cube.state)
    )
    selected = state != STATES.index(LEFT_OUT)
    rows = [row for row in np.argsort(index[:, 0]).tolist() if (file_row[row] >= 0).any()]
    columns = np.flatnonzero(selected.any(axis=0))
    index, file_row, state = (array[np.ix_(rows, columns)] for array in (index, file_row, state))
    combinations = [combinations[row] for row in rows]
    differing = list(chosen)
    for axis in (name for name in chosen if name in links):
        for name in links[axis]:
            settings = read_column(cube.path, name).gather(file_row.max(axis=1))
            if settings.n_unique() > 1:
                _check_choosable(name, f"The [{axis}.NAME] tables differ in {name}")
                differing.append(name)
                if axis == "battery" and name in WITHOUT_BATTERY:
                    chosen.append(name)
                    combinations = [each | {name: v} for each, v in zip(combinations, settings, strict=True)]
    with_array = (
        bool(set(differing) & set(OF_THE_ARRAY)) or ARRAY in cube.factors or _any(cube, "optimize_pv")
    )
    variables = _variables(cube, others, columns)
    return Cases(cube, tuple(chosen), combinations, index, file_row, state, variables, with_array)


def _any(cube: Cube, name: str) -> bool:
    return bool((cube.column(name) > 0).any())


def _chosen_axes(cube: Cube, choose: Sequence[str]) -> list[str]:
    named = [SYMBOLS[name].name if name in SYMBOLS else name for name in choose]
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
    usual = {*_CHOICES, *METHODS}
    if _any(cube, "pv_capex_per_kwp"):
        usual.add("pv_area_m2")
    if not (cube.column("optimize_pv") == 0).any():  # It is then the most that fits on the roof.
        usual.remove(ARRAY)
    return [name for name in axes if name in named or (name in usual and name in cube.varied)]


def _check_choosable(name: str, problem: str) -> None:
    if name in _NEVER_CHOSEN:
        raise InputError(
            f"{problem}, but the bills of different {'sites' if name == 'load' else 'periods or time steps'} "
            "are no options to choose among. Select one with --where, or let it vary among the cases."
        )


def _variables(cube: Cube, dimensions: list[int], cases: IntArray) -> list[Variable]:
    *levels, draw = np.unravel_index(cases, [cube.shape[d] for d in dimensions])
    axes = (cube.axes[d] for d in dimensions[:-1])
    variables = [
        Variable(axis.name, level, axis.values, axis.ordered)
        for axis, level in zip(axes, levels, strict=True)
        if len(axis.values) > 1
    ]
    for place, name in enumerate(cube.factors):
        if name not in SIZES:
            draws = cube.draws[draw, place]
            variables.append(drawn_variable(name, np.nan_to_num(draws, nan=np.nanmedian(draws))))
    return variables
