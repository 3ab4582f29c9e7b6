"""One battery for many cases: the size that covers a share of them, and the least that is feasible in all."""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from grids.arrays import BoolArray, FloatArray, IntArray
from grids.columns import Status
from grids.errors import InputError, suggestion
from grids.parameters import SYMBOLS, Parameters, names_with
from jobs.dispatch.curve import CostCurve, SolverError
from jobs.model.site import Site
from jobs.sizing.screens import screen
from sweep.sensitivity.cube import LEFT_OUT, PENDING, Cube, Place, cell_frame, cell_meaning, has_rows_only
from sweep.sensitivity.findings import CellTable, Question
from sweep.text.numbers import amount, counted, listed, span

if TYPE_CHECKING:
    from storage.runs import StoredRun
    from sweep.running.solver import RunSolver


MEASURES = ("size_for_share", "size_for_all", "smallest_feasible")
_USUAL_AXIS, _USUAL_SHARE = "start", 0.9

_MONEY_ONLY = set(names_with("prices", "wear", "goal", "money")) - {"tariff"}
"""The parameters that cannot change whether a capacity is feasible. A tariff can, by its limits."""
_UNASKED_WORK = 10_000
"""In solves of one hourly day: some seconds."""
_DAY_STEPS = 24
_GROWTH = 1.3
"""How the time of a solve grows with the number of steps."""


def one_size(run: "StoredRun", cube: Cube, question: Question, base: Place | None) -> CellTable | None:
    """The sizes for each combination of the other axes. The draws of a design are always among the cases."""
    asked = bool(question.over) or question.share is not None
    if not asked and not _of_usual_interest(cube):
        return None
    over, share = _checked_axes(cube, question.over), _checked_share(question.share)
    dimensions = (*(cube.varied[name] for name in over), len(cube.axes))
    figures, trouble = _figures(run, cube, dimensions, share, unlimited=asked)
    others = [dimension for dimension in range(len(cube.axes)) if dimension not in dimensions]
    frame, kept = cell_frame([cube.axes[dimension] for dimension in others], figures, figures["cases"] > 0)
    sentences = [
        _cases(frame, [*map(cube.name, over), *(["the draws of the design"] if cube.sample else [])])
    ]
    if base and kept:
        cell = tuple(base[dimension] for dimension in others)
        sizes = {measure: figures[measure][cell] for measure in MEASURES}
        sentences += _one_cell(cube.place_text(base, kept), sizes, share)
    sentences += _ranges(frame, share)
    sentences += _cautions(frame, share, run.manifest["search"]["capacity_step_kwh"])
    if trouble:
        sentences.append(trouble.format(flags=" ".join(f"--over {name}" for name in over)))
    if kept:
        sentences.append(cell_meaning(cube, kept))
    return CellTable(frame.with_columns(note=_note()), kept, tuple(sentences), tuple(over), share)


def _of_usual_interest(cube: Cube) -> bool:
    if _USUAL_AXIS not in cube.varied or cube.design == "morris" or cube.counts[PENDING]:
        return False
    return int(cube.equals("goal", "fixed").sum()) < cube.selected


def _checked_axes(cube: Cube, names: tuple[str, ...]) -> list[str]:
    if cube.design == "morris":
        raise InputError(
            "--over and --share need cases drawn from the distributions, and a Morris design only steps "
            'between levels. Run the grid with design = "lhs".'
        )
    choices = [*cube.varied, *cube.factors]
    wanted = [SYMBOLS[name].name if name in SYMBOLS else name for name in names]
    for name in wanted:
        if name not in choices:
            cure = suggestion(name, choices) if choices else "Give a parameter several values in [grid]."
            raise InputError(f'--over "{name}" is not an axis with several values in this analysis. {cure}')
    over = [name for name in cube.varied if name in (wanted or [_USUAL_AXIS])]
    if not over and not cube.sample:
        cure = f"Choose from: {', '.join(choices)}." if choices else "This analysis has none."
        raise InputError(f"--share needs --over, the axis whose values one battery must serve. {cure}")
    return over


def _checked_share(share: float | None) -> float:
    if share is not None and not 0 < share <= 1:
        cure = f" It is a fraction: for {share:g}% write {share / 100:g}." if 1 < share <= 100 else ""
        raise InputError(f"--share {share:g} must be above 0 and at most 1.{cure}")
    return _USUAL_SHARE if share is None else share


def _figures(
    run: "StoredRun", cube: Cube, over: tuple[int, ...], share: float, *, unlimited: bool
) -> tuple[dict[str, FloatArray], str | None]:
    is_case, searched = ~cube.having(LEFT_OUT), ~cube.equals("goal", "fixed")
    capacity = np.where(searched, cube.column("capacity_kwh"), np.nan)
    infeasible = cube.having(Status.INFEASIBLE) & searched
    cases = is_case.sum(axis=over)
    # A case with no size is NaN, which sorts last: it is never covered.
    rising = np.sort(np.moveaxis(capacity, over, range(-len(over), 0)).reshape(*np.shape(cases), -1))
    least, trouble = smallest_feasible(run, cube, over, infeasible, unlimited=unlimited)
    figures = {
        "cases": cases,
        "size_for_share": _covering(rising, share * cases),
        "size_for_all": _covering(rising, cases),
        "smallest_feasible": least,
        "infeasible": infeasible.sum(axis=over),
        "unsized": (is_case & ~infeasible & np.isnan(capacity)).sum(axis=over),
    }
    return {name: np.asarray(figure) for name, figure in figures.items()}, trouble


def _covering(rising: FloatArray, cases: FloatArray) -> FloatArray:
    """The least of the sizes that at least so many cases do not exceed."""
    needed = np.maximum(np.ceil(np.round(cases, 9)), 1).astype(int)
    return np.take_along_axis(rising, np.expand_dims(needed - 1, -1), axis=-1)[..., 0]


def _cases(frame: pl.DataFrame, over: list[str]) -> str:
    fewest, most = frame["cases"].to_numpy().min(), frame["cases"].to_numpy().max()
    count = counted(most, "case") if fewest == most else f"{fewest:,} to {most:,} cases"
    return f"One battery serves {count}, over {listed(over)}. It covers those that call for no larger one."


def _one_cell(place: str, sizes: dict[str, float], share: float) -> list[str]:
    claims = (f"covers {100 * share:g}%" if share < 1 else None, "covers all", "is feasible in all")
    said = [
        f"{amount(size, 'capacity_kwh')} {claim}"
        for size, claim in zip(sizes.values(), claims, strict=True)
        if claim and not np.isnan(size)
    ]
    return [f"With {place}: {listed(said)}."] if said else []


def _ranges(frame: pl.DataFrame, share: float) -> list[str]:
    aims = (
        f"To cover {100 * share:g}% of the cases" if share < 1 else None,
        "To cover all of them",
        "Just to be feasible in all of them",
    )
    sentences = []
    for measure, aim in zip(MEASURES, aims, strict=True):
        sizes = frame[measure].drop_nulls().to_numpy()
        if aim and len(sizes):
            takes = span(sizes.min(), sizes.max(), "capacity_kwh")
            sentences.append(f"{aim} takes {takes}{_in_cells(len(sizes), frame)}.")
    return sentences


def _cautions(frame: pl.DataFrame, share: float, step_kwh: float) -> list[str]:
    # An `exact` search gives sizes between the steps, and only a whole step less is known to be too little.
    too_small = pl.col("size_for_share") <= pl.col("smallest_feasible") - step_kwh + 1e-9
    cautions = {
        f"The size for {100 * share:g}% breaks the site's limits in some of the other cases": too_small,
        f"No size is known to cover {100 * share:g}%": pl.col("size_for_share").is_null(),
        "No battery serves all, because some cases are infeasible at any size": pl.col("infeasible") > 0,
        "Cases that were not sized (failed, skipped, not run or of fixed size) count as not covered": (
            pl.col("unsized") > 0
        ),
    }
    cells = {words: len(frame.filter(holds)) for words, holds in cautions.items()}
    return [f"{words}{_in_cells(count, frame)}." for words, count in cells.items() if count]


def _in_cells(count: int, frame: pl.DataFrame) -> str:
    return "" if count == len(frame) else f" (in {count:,} of {len(frame):,} cells)"


def _note() -> pl.Expr:
    parts = [
        pl.when(pl.col(column) > 0).then(pl.format(f"{{}} of {{}} cases {words}", column, "cases"))
        for column, words in (("infeasible", "infeasible"), ("unsized", "not sized"))
    ]
    return pl.concat_str(parts, separator="; ", ignore_nulls=True).replace("", None)


class _OverBudgetError(Exception):
    """The re-solves have used up the work that they were allowed."""


def smallest_feasible(
    run: "StoredRun", cube: Cube, over: tuple[int, ...], infeasible: BoolArray, *, unlimited: bool
) -> tuple[FloatArray, str | None]:
    """The smallest size that holds the limits in every case of each cell, or NaN; and why, if it gave up.

    Unless `unlimited`, it gives up on work that would take more than a few seconds.
    """
    shape = tuple(count for d, count in enumerate(cube.shape) if d not in over)
    if has_rows_only(run) or "yearly" in cube.distinct("lifetime_model"):  # Later years would decide.
        return np.full(shape, np.nan), None
    # Cells share an answer only if they have the same cases, which --where or an unfinished run can spoil.
    present = cube.file_row >= 0
    money = tuple(
        d for name, d in cube.varied.items()
        if name in _MONEY_ONLY and (d in over or (present == present.take([0], axis=d)).all())
    )  # fmt: skip
    capacity = np.nan_to_num(cube.column("capacity_kwh"), nan=np.inf)
    enough = np.where(present.any(money, keepdims=True), capacity.min(money, keepdims=True), 0.0)
    open_ended = (infeasible | cube.having(PENDING)).max((*money, *over), keepdims=True)
    enough = np.where(open_ended, 0.0, enough)
    index = np.where(present, cube.index, -1).max(money, keepdims=True)
    try:
        sizes = _solved(run, cube, _by_cell(enough, over), _by_cell(index, over), unlimited)
    except _OverBudgetError:
        trouble = "The smallest size that is feasible in all takes many more solves. Ask for it with {flags}."
        return np.full(shape, np.nan), trouble
    except SolverError:
        return np.full(shape, np.nan), "The solver failed to find the smallest size that is feasible in all."
    unknown = open_ended.squeeze(over)
    sizes = sizes.reshape(unknown.shape)
    return np.broadcast_to(np.where(unknown | np.isinf(sizes), np.nan, sizes), shape), None


def _by_cell(values: FloatArray | IntArray, over: tuple[int, ...]) -> np.ndarray:
    """One row for each cell, one column for each of its cases."""
    cases = math.prod(values.shape[dimension] for dimension in over)
    return np.moveaxis(values, over, range(-len(over), 0)).reshape(-1, cases)


def _solved(run: "StoredRun", cube: Cube, enough: FloatArray, index: IntArray, unlimited: bool) -> FloatArray:
    """The smallest feasible size of each cell. `enough` has a size known to serve each case, or infinity."""
    from sweep.running.solver import RunSolver

    budget, cases = math.inf if unlimited else _UNASKED_WORK, np.count_nonzero(enough > 0)
    if not cases:
        return np.zeros(len(enough))
    if cases > budget:
        raise _OverBudgetError
    solver = RunSolver(run)

    def solve() -> dict[str, FloatArray]:
        try:
            return {"sizes": _searched(solver, cube, enough, index, budget)}
        except _OverBudgetError:
            return {}

    # Giving up is kept too, so that the next command does not spend the budget again.
    if not (found := solver.kept(("least feasible sizes", enough.shape, enough, index, budget), solve)):
        raise _OverBudgetError
    return np.asarray(found["sizes"])


def _searched(
    solver: "RunSolver", cube: Cube, enough: FloatArray, index: IntArray, budget: float
) -> FloatArray:
    sizes, unsettled = np.zeros(len(enough)), enough > 0
    rows = cube.rows(index[unsettled]).sort("scenario_index")
    row_of = np.searchsorted(rows["scenario_index"].to_numpy(), index)
    # The paper's lower bound picks the hardest case well, and after that one the others need a solve at most.
    hardness = np.append(rows["lower_bound_kwh"].fill_null(0.0).to_numpy(), 0.0)[row_of]
    search = _FeasibleSizes(solver, rows, budget)
    for cell in np.flatnonzero(unsettled.any(axis=1)):
        order = np.lexsort((-enough[cell], -hardness[cell]))
        sizes[cell] = search.for_all(
            zip(enough[cell, order].tolist(), row_of[cell, order].tolist(), strict=True)
        )
    return sizes


class _FeasibleSizes:
    """Finds the smallest feasible sizes, and counts its work in solves of one hourly day."""

    def __init__(self, solver: "RunSolver", rows: pl.DataFrame, budget: float) -> None:
        self._solver, self._rows, self._budget = solver, rows, budget
        self._step_kwh = self._solver.search.capacity_step_kwh

    def for_all(self, cases: Iterable[tuple[float, int]]) -> float:
        """The least size on the search's lattice that serves all cases; infinite if none serves one of them.

        A case is a size known to serve it and its row. A larger battery can do all that a smaller one can.
        """
        steps = 0
        for enough_kwh, row in cases:
            if enough_kwh > steps * self._step_kwh + 1e-9:
                self._spend(1)
                scenario = self._solver.scenario(self._rows.row(row, named=True))
                if not needs_no_battery(scenario.site, scenario.params):
                    needed = self._steps_needed(scenario.site, scenario.params, steps, enough_kwh)
                    if needed is None:
                        return math.inf
                    steps = needed
        return round(steps * self._step_kwh, 9)

    def _steps_needed(self, site: Site, params: Parameters, at_least: int, enough_kwh: float) -> int | None:
        curve = self._solver.sizer.curve(site, params)
        if self._serves(curve, site, at_least):
            return at_least
        if math.isinf(enough_kwh):
            least = curve.least()
            if math.isinf(least.cost):
                return None
            enough_kwh = least.capacity_kwh
        too_few, enough = at_least, max(math.ceil(enough_kwh / self._step_kwh - 1e-6), at_least + 1)
        while enough - too_few > 1:
            middle = (too_few + enough) // 2
            too_few, enough = (too_few, middle) if self._serves(curve, site, middle) else (middle, enough)
        return enough

    def _serves(self, curve: CostCurve, site: Site, steps: int) -> bool:
        self._spend(max(site.steps / _DAY_STEPS, 1) ** _GROWTH)
        return math.isfinite(curve.at(steps * self._step_kwh).cost)

    def _spend(self, work: float) -> None:
        self._budget -= work
        if self._budget < 0:
            raise _OverBudgetError


def needs_no_battery(site: Site, params: Parameters) -> bool:
    """Whether the site holds its limits as it is."""
    return screen(site, params._replace(standby_kw=0.0)).need is None
