"""How each option does in each case, against one baseline: buying nothing.

Stored rows give the options that have a battery. Those without one follow from the same rows.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from grids.arrays import BoolArray, FloatArray
from grids.columns import ANSWER_COLUMNS, Status
from grids.errors import InputError
from grids.parameters import PARAMETERS, SERIES_ROLES, Parameters, names_with, with_defaults
from jobs.model.finance import present_value
from jobs.model.limits import Connection, flow_limits
from jobs.model.outage import idle_survival
from jobs.model.site import Site
from sweep.recommending.cases import (
    ARRAY,
    CAPACITY,
    FINANCING,
    OUTAGE,
    SIZING,
    Cases,
    is_of_the_array,
    matters_without_battery,
)
from sweep.recommending.sources import StoredSources
from sweep.running.solver import RunSolver
from sweep.sensitivity.cube import STATES

Row = dict[str, Any]
INFEASIBLE, FAILED = map(STATES.index, (Status.INFEASIBLE, Status.FAILED))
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
    array: Callable[[str], NDArray[Any]]
    """The same column in NumPy."""
    row: Callable[[int], Row]
    has_battery: bool = True
    has_pv: bool = True
    switch_savings: FloatArray | None = None
    """What its tariff, say, saves over the horizon before anything is bought."""

    def is_purchase(self, with_array: bool) -> bool:
        return self.has_battery or (with_array and self.has_pv)

    def prices(self, with_array: bool) -> FloatArray:
        """What is paid in each case, after any rebate."""
        array = np.nan_to_num(self.array("pv_capex_per_kwp") * self.array("pv_size_kwp"))
        battery = self.array("purchase_cost") - array if self.has_battery else 0.0
        return battery + array * (with_array and self.has_pv)

    @property
    def infeasible(self) -> BoolArray:
        return np.isnan(self.npv) & (self.state == INFEASIBLE)

    @property
    def unknown(self) -> BoolArray:
        return np.isnan(self.npv) & (self.state != INFEASIBLE)


Breaks = Callable[[Callable[[str], pl.Series], Sequence[Trial]], BoolArray]
"""`_breaks_limits` for one run."""


class FreeChange(NamedTuple):
    """The option without a purchase that earns most, such as another tariff, against buying nothing."""

    trial: Trial
    savings: FloatArray
    npv: FloatArray
    """Unlike the trial's own, it has a value where the site breaks a limit without a battery."""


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
    read = cases.rows.column
    if cases.with_array and read("system_npv").count() < read("npv").count():
        raise InputError(
            "Arrays are compared by system_npv, which rows stored by an earlier release lack. "
            "Run the grid into a new folder with --out."
        )

    @cache
    def rows_of(case: int) -> list[Row]:
        return cases.rows.at(np.maximum(cases.file_row[:, case], 0)).to_dicts()

    def column(place: int, name: str) -> pl.Series:
        return read(name).gather(pl.Series(cases.file_row[place]).replace(-1, None))

    def array(place: int, name: str) -> NDArray[Any]:
        return cases.rows.array(name)[cases.file_row[place]]

    def row(place: int, case: int) -> Row:
        return rows_of(case)[place]

    return [
        Trial(
            settings,
            array(place, npv_column(cases.with_array)),
            cases.state[place],
            partial(column, place),
            partial(array, place),
            partial(row, place),
            has_battery=bool(array(place, CAPACITY).any()),
        )
        for place, settings in enumerate(cases.combinations)
    ]


def with_alternatives(
    solver: RunSolver, sources: StoredSources, trials: Sequence[Trial], with_array: bool
) -> tuple[list[Trial], FreeChange | None]:
    """Buying nothing, the other options without a battery, and then those with one; all on one baseline."""
    breaks = partial(_breaks_limits, solver, sources.has_limits_by_period)
    free = list(_without_battery(breaks, trials, has_pv=not with_array, with_array=with_array))
    arrays = list(_without_battery(breaks, trials, has_pv=True, with_array=True)) if with_array else []
    arrays = [each for each in arrays if all(each.settings.get(name) != 0 for name in _AMOUNTS_OF_PV)]
    nothing, batteries, switch = free[0], [each for each in trials if each.has_battery], None
    others = [*free[1:], *arrays, *batteries]
    if any(matters_without_battery(name) and not is_of_the_array(name) for name in nothing.settings):
        baseline = nothing.array(bill_column(with_array))
        changes = [_change(baseline, with_array, trial) for trial in others]
        others = [
            replace(each.trial, npv=each.trial.npv + each.npv, switch_savings=each.savings)
            for each in changes
        ]
        gains = [each for each in changes[: len(free) - 1] if np.nansum(each.npv) > 0]
        switch = max(gains, key=lambda each: np.nansum(each.npv), default=None)
    return [nothing, *(each for each in others if not _same(each, nothing, with_array))], switch


def _same(one: Trial, nothing: Trial, with_array: bool) -> bool:
    """Whether an option buys nothing and changes nothing."""
    return not one.is_purchase(with_array) and np.array_equal(one.npv, nothing.npv, equal_nan=True)


def _change(baseline: FloatArray, with_array: bool, trial: Trial) -> FreeChange:
    """What a trial's tariff, say, earns before anything is bought."""
    saved = baseline - trial.array(bill_column(with_array))
    if not saved.any():
        return FreeChange(trial, saved, saved)
    terms = pl.DataFrame([trial.column(name) for name in (*names_with("money"), "horizon_h")])
    factor = _by_distinct_row(terms, lambda row: present_value(parameters_of(row), row["horizon_h"], 1.0))
    return FreeChange(trial, saved, saved * factor)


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
    breaks: Breaks, trials: Sequence[Trial], with_array: bool, has_pv: bool
) -> Iterator[Trial]:
    """One for each combination of the choices that matter without a battery."""
    groups: dict[tuple[Any, ...], list[Trial]] = {}
    for trial in trials:
        settings = (
            (name, value)
            for name, value in trial.settings.items()
            if (matters_without_battery(name) and (has_pv or not is_of_the_array(name)))
            or (name in FINANCING and with_array and has_pv)
        )
        groups.setdefault(tuple(settings), []).append(trial)
    for key, group in groups.items():
        yield _stripped(breaks, group, dict(key), with_array, has_pv)


def _stripped(breaks: Breaks, group: list[Trial], settings: Row, with_array: bool, has_pv: bool) -> Trial:
    """The option that is left when the battery, and perhaps the PV, is taken from each of these."""
    use = [2 * ~np.isnan(each.npv) + ~np.isnan(each.array("cost_without_battery")) for each in group]
    source = np.argmax([2 * u + ~np.isnan(e.array("horizon_h")) for u, e in zip(use, group, strict=True)], 0)
    used, place = np.unique(source, return_inverse=True)
    cases = np.arange(len(source))

    def column(name: str) -> pl.Series:
        if name == "pv_scale" and not has_pv:
            return pl.Series(name, np.zeros(len(source)))
        return pl.concat(group[each].column(name) for each in used).gather(place * len(source) + cases)

    def array(name: str) -> NDArray[Any]:
        if name == "pv_scale" and not has_pv:
            return np.zeros(len(source))
        return np.array([group[each].array(name) for each in used])[place, cases]

    def row(case: int) -> Row:
        return _bare_row(group[source[case]].row(case), has_pv)

    state = np.array([each.state for each in group])[source, cases]
    npv = 0 * array("horizon_h")
    if with_array and has_pv:
        npv = array("system_npv") - array("npv")
    broken = breaks(column, group)
    state = np.where(broken, INFEASIBLE, np.where(state == INFEASIBLE, FAILED, state)).astype(np.int8)
    settings |= {CAPACITY: 0.0} | ({} if has_pv else {ARRAY: 0.0})
    return Trial(settings, np.where(broken, np.nan, npv), state, column, array, row, False, has_pv)


def _bare_row(row: Row, has_pv: bool) -> Row:
    bare = row | dict.fromkeys(("scenario_id", "scenario_index", "battery"))
    kept = ("cost_without_battery", "cost_without_system", *["by_year"] * has_pv)
    bare |= {column.name: None for column in ANSWER_COLUMNS if column.name not in kept}
    bare |= {name: PARAMETERS[name].default for name in (*SIZING, "controller")}
    bare |= dict.fromkeys((CAPACITY, "capacity_kwh", "power_kw", "savings", "capacity_loss_kwh", "npv"), 0.0)
    bare |= {"goal": "fixed", "status": Status.OPTIMAL.value, "pv_size_kwp": row["pv_size_kwp"]}
    if not has_pv:
        bare |= {"pv_scale": 0.0, "pv_size_kwp": 0.0, "cost_without_battery": row["cost_without_system"]}
        bare |= {} if row[ARRAY] is None else {ARRAY: 0.0}
    return bare | {"cost": bare["cost_without_battery"]}


def _breaks_limits(
    solver: RunSolver, limits_by_period: bool, column: Callable[[str], pl.Series], group: Sequence[Trial]
) -> BoolArray:
    """The cases in which a site without a battery breaks a limit, or meets no option's backup target."""
    usual = {name: each.default for name, each in PARAMETERS.items()}

    def by_site(columns: Sequence[pl.Series], fails: Callable[[Site, Parameters], bool]) -> BoolArray:
        def figure(row: Row) -> float:
            return fails(solver.scenario(usual | row).site, parameters_of(row))

        series = [column(name) for name in (*names_with(*SERIES_ROLES), *solver.run.dotted)]
        return _by_distinct_row(pl.DataFrame({each.name: each for each in (*series, *columns)}), figure) == 1

    broken = np.zeros(len(group[0].npv), dtype=bool)
    if limits_by_period or any(map(_has_limits, group)):
        broken = by_site([column(name) for name in _LIMITS], _needs_battery)
    if all(np.nansum(each.array("survival_target")) for each in group):
        missed = (
            by_site([each.column(name) for name in ("survival_target", *OUTAGE)], _misses_target)
            for each in group
        )
        broken |= np.logical_and.reduce(list(missed))
    return broken


def _has_limits(trial: Trial) -> bool:
    return bool(np.isfinite(trial.array("import_limit_kw")).any() or 0 in trial.array("curtailment"))


def _needs_battery(site: Site, params: Parameters) -> bool:
    return flow_limits(site, Connection.of(site, params)).needs_battery


def _misses_target(site: Site, params: Parameters) -> bool:
    return bool(idle_survival(site, params, 0.0).outage_survival < params.survival_target)
