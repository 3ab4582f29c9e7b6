"""What `sweep plan` says: the axes, what is already done, and how long the rest will take."""

import math
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np

from grids.arrays import FloatArray
from grids.clock import wall_datetime
from grids.grid import Grid, Link
from grids.notices import Notice, as_notice
from grids.parameters import PARAMETERS
from jobs.dispatch.routing import KERNEL
from jobs.ordering import distinct_problems
from jobs.pool.pools import usable_cores
from jobs.scenarios import grid_refusal
from storage.checkpoints import Checkpoints
from storage.folder import Folder, open_folder
from storage.writer import check_usable, explained_errors
from sweep.running.estimate import estimate
from sweep.running.preparation import PreparedGrid
from sweep.running.survey import Work, take_survey
from sweep.text.labels import value_text
from sweep.text.numbers import counted, duration
from sweep.text.tables import table

_MOST_VALUES = 6
_SLOW_S = 60
_LONG_HORIZON_H = 168


@dataclass(frozen=True, repr=False)
class Plan:
    scenarios: int
    problems: int
    """How many of them differ in more than their goal and their money. The others share solves."""
    done: int
    to_solve: int
    seconds: float
    """About how long `sweep run` will take; a lower bound where `text` says "at least"."""
    workers: int
    """The Ray workers that it will start; 0 for none."""
    warnings: tuple[Notice, ...]
    text: str

    def __repr__(self) -> str:
        return self.text


def plan_for(
    prepared: PreparedGrid, out: str | PathLike[str] | None, show: Callable[[str], object] = lambda line: None
) -> Plan:
    """`show` gets each line of the text as soon as it is known, since the estimate takes a few seconds."""
    grid, search, lines = prepared.grid, prepared.grid.search, []

    def say(*said: str) -> None:
        for line in said:
            lines.append(line)
            show(line)

    folder = None if out is None else open_folder(out)
    done, work = _work_left(prepared, folder) if folder else (0, Work.whole(grid))
    problems = distinct_problems(grid)
    say(f"{grid.where}: {counted(grid.scenarios, 'scenario')}, {counted(problems, 'distinct problem')}")
    say(*_parameter_lines(grid))
    say(
        f"\nSearch    {search.method}, capacity step {search.capacity_step_kwh:g} kWh, "
        f"cost tolerance {search.cost_tolerance:g}"
    )
    location = folder.location if folder else "not kept"
    say(f"Results   {location}: {done:,} done, {grid.scenarios - done:,} to solve")
    seconds, workers = 0.0, 0
    if work.scenarios:
        timing = estimate(prepared.setup, work)
        workers = timing.workers(min(usable_cores(), work.scenarios))
        seconds, where = timing.wall_seconds(workers), "in one process"
        if workers:
            where = f"on {workers} Ray workers ({duration(timing.work_s)} of work)"
        say(f"Time      {'at least' if timing.cut_short else 'about'} {duration(seconds)} {where}")
    if seconds > _SLOW_S:
        say(*(f"Faster    {advice}" for advice in _advice(prepared)))
    warnings = tuple(map(as_notice, prepared.messages))
    return Plan(
        grid.scenarios, problems, done, grid.scenarios - done, seconds, workers, warnings, "\n".join(lines)
    )


def _work_left(prepared: PreparedGrid, folder: Folder) -> tuple[int, Work]:
    with explained_errors(folder), tempfile.TemporaryDirectory(prefix="sweep-") as scratch:
        check_usable(folder)
        checkpoints = Checkpoints(folder)
        if checkpoints.empty:
            return 0, Work.whole(prepared.grid)
        survey = take_survey(prepared, checkpoints, Path(scratch, "ids.parquet"), retry_failed=False)
    return survey.done, survey.work


def _parameter_lines(grid: Grid) -> list[str]:
    always = {name for name, each in PARAMETERS.items() if each.symbol or each.kind == "name"}
    rows = [
        (
            name,
            f"{axis.count:,}" if axis.count > 1 else "",
            _values(grid, name, axis.values) + _origin(grid, name),
        )
        for name, axis in grid.axes.items()
        if name in grid.given | always and not any(name in link.codes for link in grid.links)
    ]
    for link in grid.links:
        rows += [(f"  {name}", "", _linked_values(grid, link, name)) for name in link.codes]
    if grid.first_midnights:
        first = _text(grid, "start", min(grid.first_midnights.values()))
        several = " and later" * (len(set(grid.first_midnights.values())) > 1)
        rows.append(("start", "", f"{first}{several}  (the load's first midnight)"))
    if sample := grid.sample:
        rows.append(
            ("[sample]", f"{sample.rows:,}", f"{sample.design}, n = {sample.n:,}, seed {sample.seed}")
        )
        rows += [
            (
                f"  {each.name}",
                "",
                f"{each.distribution}, {each.low:g} to {each.high:g}{_origin(grid, each.name)}",
            )
            for each in sample.distributions
        ]
    return table(rows, "<><", indent=2)


def _text(grid: Grid, name: str, code: float) -> str:
    if math.isnan(code) and name in grid.dotted:
        return "its table's"
    if not math.isfinite(code):
        return value_text(None)
    match PARAMETERS[name].kind:
        case "name":
            return grid.names[name][int(code)] or value_text(None)
        case "time":
            return value_text(wall_datetime(code))
        case "flag":
            return value_text(bool(code))
    return value_text(float(code))


def _values(grid: Grid, name: str, codes: FloatArray) -> str:
    if len(codes) <= _MOST_VALUES:
        return ", ".join(_text(grid, name, code) for code in codes)
    first, second, last = (_text(grid, name, code) for code in codes[[0, 1, -1]])
    return f"{first}, {second}, ... {last}"


def _linked_values(grid: Grid, link: Link, name: str) -> str:
    """One for each value of the linked axis, in its order."""
    codes = link.codes[name]
    if name in grid.axes:
        codes = np.where(np.isnan(codes), grid.axes[name].values[0], codes)
    return f"{_values(grid, name, codes)}  (by {link.axis})"


def _origin(grid: Grid, name: str) -> str:
    parameter = PARAMETERS[name]
    if name not in grid.given:
        return "  (default)"
    if grid.keys[name] == name:
        return ""
    if parameter.symbol_factor == 1:
        return f"  ({grid.keys[name]})"
    first = grid.values(name)[0]
    unit = parameter.unit.replace("currency/", "per ")
    as_written = f"{parameter.symbol} = {first / parameter.symbol_factor:g} {parameter.symbol_unit}"
    return f"  ({as_written} is {first:g} {unit})"


def _advice(prepared: PreparedGrid) -> Iterator[str]:
    grid = prepared.grid
    if grid.values("horizon_h").max() >= _LONG_HORIZON_H:
        controlled = grid.labels["controller"] != ("optimal",)
        if not controlled and (reason := grid_refusal(KERNEL, grid, prepared.setup.inputs)):
            yield f"The storage kernel, which is far faster on long horizons, is out because {reason}."
        elif grid.search.solver == "highs":
            yield '[search] solver = "auto" lets the storage kernel in, which gives the same answers.'
    if grid.search.method == "scan":
        yield '[search] method = "bisection" gives the same answers with far fewer solves.'
    if grid.values("step_minutes").min() < 60:
        yield "step_minutes = 60 has fewer steps to solve, but averages short peaks away."
    yield "--address runs it on a Ray cluster."
