"""The whole analysis of a stored run. It reads, and writes nothing."""

from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from grids.arrays import BoolArray, FloatArray
from grids.columns import ANSWER_COLUMNS, COLUMNS, STATUSES
from grids.errors import InputError, suggestion
from grids.notices import Code
from sweep.sensitivity.break_even import K, break_even, break_even_price
from sweep.sensitivity.cube import PENDING, Cube, equality, has_rows_only, load_cube
from sweep.sensitivity.findings import SITES_ARE_POOLED, Findings, Question, selection_text
from sweep.sensitivity.missing_values import advise, find_unanswered
from sweep.sensitivity.one_size import one_size
from sweep.sensitivity.outputs import examine_output
from sweep.sensitivity.spread import base_place
from sweep.sensitivity.weather import weather_years
from sweep.text.labels import AS_TYPED, DESIGN_NAMES
from sweep.text.numbers import counted, listed

if TYPE_CHECKING:
    from storage.runs import StoredRun

OUTPUTS = tuple(column.name for column in ANSWER_COLUMNS if column.kind in ("number", "whole"))
_METHODS = {
    "grid": "Shares of variance are exact for this grid, with every scenario counting the same.",
    "sobol": "Shares of variance are estimates, with 95% confidence intervals.",
    "morris": "Effects are estimates, with 95% confidence intervals; they rank the factors, not the axes.",
    "lhs": "It shows the spread, and what each parameter does alone; interactions need a Sobol design.",
}


def examine(run: "StoredRun", question: Question) -> Findings:
    asked = None if question.outputs is None else _checked_outputs(run, question.outputs)
    cube = load_cube(run, question.where, question.naming)
    names = asked or _usual_outputs(cube)
    tolerance = run.manifest["search"]["cost_tolerance"]
    columns = {name: cube.column(name) for name in names}
    missing = _missing(list(columns.values()))
    base = base_place(run, cube, question, ~missing)
    condition, advice = advise(cube, missing, run.location, question) if missing.any() else (None, ())
    return Findings(
        design=cube.design,
        where=question.where,
        sentences=(*_scope(cube, question.where), *_about_sites(cube)),
        warnings=_run_warnings(run, cube),
        outputs=tuple(
            examine_output(cube, name, values, base, tolerance) for name, values in columns.items()
        ),
        unanswered=find_unanswered(cube),
        advice=advice,
        complete_where=condition,
        base_index=None if base is None else int(cube.index[base]),
        base_text=None if base is None else cube.place_text(base, list(cube.varied)),
        break_even=break_even(cube, tolerance) if question.cells and not cube.sample else None,
        asks_about_wear=K in (*cube.varied, *cube.factors) or not cube.is_purchase,
        break_even_price=break_even_price(cube, base) if question.cells else None,
        weather=weather_years(cube, base) if question.cells and not _years_alike(run) else None,
        one_size=one_size(run, cube, question, base) if question.cells else None,
    )


def usual_outputs(run: "StoredRun", where: str | None = None) -> tuple[str, ...]:
    """The outputs that the grid asks about, the leading one first."""
    return tuple(_usual_outputs(load_cube(run, where, AS_TYPED)))


def _usual_outputs(cube: Cube) -> list[str]:
    def some(name: str) -> bool:
        return bool((cube.column(name) > 0).any())

    size = [] if cube.equals("goal", "fixed").any() else ["capacity_kwh"]
    if some("pv_capex_per_kwp") and (some("optimize_pv") or _varies(cube, "pv_size_kwp", "pv_capex_per_kwp")):
        return ["system_npv", *(size or ["npv"]), *(["pv_size_kwp"] * some("optimize_pv"))]
    return ["npv", *(size or ["savings"])] if cube.is_purchase else [*size, "savings"]


def _varies(cube: Cube, *names: str) -> bool:
    columns = (cube.column(name) for name in names)
    return any(len(np.unique(column[~np.isnan(column)])) > 1 for column in columns)


def _checked_outputs(run: "StoredRun", names: tuple[str, ...]) -> list[str]:
    """An output is a numeric result, or a numeric column that the user added."""
    schema = run.scan().collect_schema()
    own = [name for name in schema if name not in COLUMNS and name not in run.dotted]
    known = [*OUTPUTS, *(name for name in own if schema[name].is_numeric() or schema[name] == pl.Boolean)]
    if not names:
        raise InputError(f"Name at least one output. Choose from: {', '.join(known)}.")
    for name in names:
        if name in schema and name not in known:
            raise InputError(f'--output "{name}" is not a numeric result. Choose from: {", ".join(known)}.')
        if name not in known:
            raise InputError(f'--output "{name}" is not a column of the results. {suggestion(name, known)}')
        if name in STATUSES:
            raise InputError(f'--output "{name}" has the name of a status. Give it another.')
    return list(dict.fromkeys(names))


def _missing(outputs: list[FloatArray]) -> BoolArray:
    """The scenarios in which some output has no value. An output that has none anywhere is ignored."""
    absent = [np.isnan(values) for values in outputs]
    return np.logical_or.reduce([each for each in absent if not each.all()] or absent)


def _scope(cube: Cube, where: str | None) -> tuple[str, ...]:
    scenarios = counted(cube.selected, "scenario") + selection_text(where)
    axes = " x ".join(f"{cube.shape[dimension]:,} {name}" for name, dimension in cube.varied.items())
    if cube.sample:
        design = (
            f"{DESIGN_NAMES[cube.design]} (n = {cube.sample['n']:,}) over {listed(cube.factors, most=40)}"
        )
        return f"{scenarios}: {design}{f', for each of {axes}' if axes else ''}.", _METHODS[cube.design]
    if not axes:
        return (f"{scenarios}. Sensitivity needs an axis: give a parameter a list or range of values.",)
    if not cube.whole:
        return (f"{scenarios}, out of {axes}.",)
    return f"{scenarios}: {axes}.", _METHODS["grid"]


def _about_sites(cube: Cube) -> tuple[str, ...]:
    if "site" not in cube.varied:
        return ()
    one = equality("site", cube.axes[cube.varied["site"]].values[0])
    return (f'{SITES_ARE_POOLED} For one site, add --where "{one}".',)


def _years_alike(run: "StoredRun") -> bool:
    return any(notice["code"] == Code.ONE_YEAR for notice in run.manifest["notices"])


def _run_warnings(run: "StoredRun", cube: Cube) -> tuple[str, ...]:
    if has_rows_only(run):
        return (
            "The folder of these rows was not found, so their axes are taken from the rows, and all that "
            "needs a solve is left out. Where the frame is not one whole run, its scenarios are numbered "
            "afresh.",
        )
    if run.complete:
        return ()
    pending = f", and {cube.counts[PENDING]:,} among them have not run yet" if cube.counts[PENDING] else ""
    return (
        f"The run in {run.location} is unfinished. This is about {cube.selected:,} of its "
        f"{run.manifest['grid']['scenarios']:,} scenarios only{pending}. `sweep run` finishes it.",
    )
