"""How each option does in each case, against one baseline: buying nothing.

Stored rows give the options that have a battery. Those without one follow from the same rows.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from grids.arrays import BoolArray, FloatArray
from grids.columns import ANSWER_COLUMNS, Status
from grids.errors import InputError
from grids.parameters import PARAMETERS, SERIES_ROLES, Parameters, names_with, with_defaults
from jobs.model.finance import present_value
from storage.runs import StoredRun
from sweep.recommending.cases import ARRAY, CAPACITY, METHODS, OF_THE_ARRAY, WITHOUT_BATTERY, Cases
from sweep.sensitivity.cube import STATES, read_column
from sweep.sensitivity.one_size import needs_no_battery

Row = dict[str, Any]
ANSWERED, INFEASIBLE, FAILED = map(STATES.index, (Status.OPTIMAL, Status.INFEASIBLE, Status.FAILED))
_LIMITS = ("import_limit_kw", "export_limit_kw", "curtailment")
_AMOUNTS_OF_PV = (ARRAY, "pv_area_m2", "pv_scale")


@dataclass(frozen=True, eq=False)
class Trial:
    """One option in every case."""

    settings: Row
    npv: FloatArray
    """NaN where it has no answer."""
    state: NDArray[np.int8]
    """Positions in `STATES`, which say why an NPV is missing."""
    column: Callable[[str], pl.Series]
    row: Callable[[int], Row]
    has_battery: bool = True
    has_pv: bool = True
    switch_savings: FloatArray | None = None
    """What its tariff, say, saves over the horizon before anything is bought."""

    def numbers(self, name: str) -> FloatArray:
        return self.column(name).cast(pl.Float64).to_numpy()

    @property
    def infeasible(self) -> BoolArray:
        return np.isnan(self.npv) & (self.state == INFEASIBLE)

    @property
    def unknown(self) -> BoolArray:
        return np.isnan(self.npv) & (self.state != INFEASIBLE)


def npv_column(with_array: bool) -> str:
    return "system_npv" if with_array else "npv"


def bill_column(with_array: bool) -> str:
    """The cost against which `npv_column` is measured."""
    return "cost_without_system" if with_array else "cost_without_battery"


def parameters_of(row: Mapping[str, Any]) -> Parameters:
    given = (name for name in Parameters._fields if row.get(name) is not None)
    return with_defaults(**{name: row[name] for name in given})


def stored_trials(cases: Cases) -> list[Trial]:
    """One for each combination of the choices."""
    read = cache(partial(read_column, cases.cube.path))
    if cases.with_array and read("system_npv").count() < read("npv").count():
        raise InputError(
            "Arrays are compared by system_npv, which rows stored by an earlier release lack. "
            "Run the grid into a new folder with --out."
        )

    @cache
    def rows_of(case: int) -> dict[int, Row]:
        return {row["scenario_index"]: row for row in cases.cube.rows(cases.index[:, case]).to_dicts()}

    def column(place: int, name: str) -> pl.Series:
        return read(name).gather(pl.Series(cases.file_row[place]).replace(-1, None))

    def row(place: int, case: int) -> Row:
        return rows_of(case)[cases.index[place, case]]

    return [
        Trial(
            settings,
            column(place, npv_column(cases.with_array)).to_numpy(),
            cases.state[place],
            partial(column, place),
            partial(row, place),
            has_battery=bool((column(place, CAPACITY).fill_null(1) > 0).any()),
        )
        for place, settings in enumerate(cases.combinations)
    ]


def with_alternatives(run: StoredRun, trials: Sequence[Trial], with_array: bool) -> list[Trial]:
    """Buying nothing, the other options without a battery, and then those with one; all on one baseline."""
    without = list(_without_battery(run, trials, with_array, has_pv=True))
    if with_array:
        arrays = [each for each in without if all(each.settings.get(name) != 0 for name in _AMOUNTS_OF_PV)]
        without = [*_without_battery(run, trials, with_array, has_pv=False), *arrays]
    nothing, *others = without
    if any(name in WITHOUT_BATTERY and name not in OF_THE_ARRAY for name in nothing.settings):
        rebased = partial(_on_baseline, nothing.numbers(bill_column(with_array)), with_array)
        others, trials = list(map(rebased, others)), list(map(rebased, trials))
    others = [each for each in others if not _same(each, nothing, with_array)]
    return [nothing, *others, *(each for each in trials if each.has_battery)]


def _same(one: Trial, nothing: Trial, with_array: bool) -> bool:
    """Whether an option without a battery buys nothing and changes nothing."""
    return not (with_array and one.has_pv) and np.array_equal(one.npv, nothing.npv, equal_nan=True)


def _on_baseline(baseline: FloatArray, with_array: bool, trial: Trial) -> Trial:
    saved = baseline - trial.numbers(bill_column(with_array))
    if not saved.any():
        return trial
    terms = pl.DataFrame([trial.column(name) for name in (*names_with("money"), "horizon_h")])
    present_value_factor = _by_distinct_row(
        terms, lambda row: present_value(parameters_of(row), row["horizon_h"], 1.0)
    )
    return replace(trial, npv=trial.npv + saved * present_value_factor, switch_savings=saved)


def _by_distinct_row(frame: pl.DataFrame, figure: Callable[[Row], float]) -> FloatArray:
    """The figure of each row, worked out once for rows that are alike; NaN for an absent one."""
    first = first_alike(frame, frame.columns)
    figures = np.full(len(frame), np.nan)
    places = np.unique(first[frame["horizon_h"].is_not_null().to_numpy()])
    figures[places] = [figure(row) for row in frame[places].iter_rows(named=True)]
    return figures[first]


def first_alike(frame: pl.DataFrame, names: Sequence[str]) -> NDArray[np.int64]:
    """For each row, the place of the first that has the same values in these columns."""
    first = frame.with_row_index("_place").select(pl.col("_place").min().over(names))
    return first.to_series().cast(pl.Int64).to_numpy()


def _without_battery(
    run: StoredRun, trials: Sequence[Trial], with_array: bool, has_pv: bool
) -> Iterator[Trial]:
    """One for each combination of the choices that matter without a battery."""
    groups: dict[tuple[Any, ...], list[Trial]] = {}
    kept = [name for name in WITHOUT_BATTERY if has_pv or name not in OF_THE_ARRAY]
    for trial in trials:
        settings = ((name, value) for name, value in trial.settings.items() if name in kept)
        groups.setdefault(tuple(settings), []).append(trial)
    for key, group in groups.items():
        yield _stripped(run, group, dict(key), with_array, has_pv)


def _stripped(run: StoredRun, group: list[Trial], settings: Row, with_array: bool, has_pv: bool) -> Trial:
    """The option that is left when the battery, and perhaps the PV, is taken from each of these."""
    use = [2 * ~np.isnan(each.npv) + ~np.isnan(each.numbers("cost_without_battery")) for each in group]
    source = np.argmax(
        [2 * u + ~np.isnan(e.numbers("horizon_h")) for u, e in zip(use, group, strict=True)], 0
    )
    used, place = np.unique(source, return_inverse=True)
    cases = np.arange(len(source))

    def column(name: str) -> pl.Series:
        if name == "pv_scale" and not has_pv:
            return pl.Series(name, np.zeros(len(source)))
        return pl.concat(group[each].column(name) for each in used).gather(place * len(source) + cases)

    def row(case: int) -> Row:
        return _bare_row(group[source[case]].row(case), has_pv)

    state = np.array([each.state for each in group])[source, cases]
    present = column("horizon_h").is_not_null().to_numpy()
    npv = np.where(present, 0.0, np.nan)
    if with_array and has_pv:
        npv = (column("system_npv") - column("npv")).to_numpy()
    breaks = _breaks_limits(run, column)
    state = np.where(breaks, INFEASIBLE, np.where(state == INFEASIBLE, FAILED, state)).astype(np.int8)
    settings |= {CAPACITY: 0.0} | ({} if has_pv else {ARRAY: 0.0})
    return Trial(settings, np.where(breaks, np.nan, npv), state, column, row, False, has_pv)


def _bare_row(row: Row, has_pv: bool) -> Row:
    bare = row | dict.fromkeys(("scenario_id", "scenario_index", "battery"))
    bare |= {column.name: None for column in ANSWER_COLUMNS if not column.name.startswith("cost_without")}
    bare |= {name: PARAMETERS[name].default for name in (*METHODS, "controller")}
    bare |= dict.fromkeys((CAPACITY, "capacity_kwh", "power_kw", "savings", "capacity_loss_kwh", "npv"), 0.0)
    bare |= {"goal": "fixed", "status": Status.OPTIMAL.value, "pv_size_kwp": row["pv_size_kwp"]}
    if not has_pv:
        bare |= {"pv_scale": 0.0, "pv_size_kwp": 0.0, "cost_without_battery": row["cost_without_system"]}
        bare |= {} if row[ARRAY] is None else {ARRAY: 0.0}
    return bare | {"cost": bare["cost_without_battery"]}


def _breaks_limits(run: StoredRun, column: Callable[[str], pl.Series]) -> BoolArray:
    """The cases in which the site cannot hold its limits without a battery."""
    from sweep.running.replay import Replayer

    limited = column("import_limit_kw").is_not_null()
    limited |= column("export_limit_kw").is_not_null() & ~column("curtailment")
    if not limited.any():
        return np.zeros(len(limited), dtype=bool)
    replayer, usual = Replayer(run), {name: each.default for name, each in PARAMETERS.items()}

    def breaks(row: Row) -> float:
        scenario = replayer.scenario(usual | row)
        return not needs_no_battery(scenario.site, scenario.params)

    sites = pl.DataFrame([column(name) for name in (*names_with(*SERIES_ROLES), *_LIMITS)])
    return _by_distinct_row(sites, breaks) == 1
