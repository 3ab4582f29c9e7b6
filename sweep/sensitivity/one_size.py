"""One battery for many cases: the size that covers a share of them, and the least that is feasible in all."""

from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from grids.arrays import FloatArray
from grids.errors import InputError, suggestion
from grids.parameters import SYMBOLS
from sweep.sensitivity.cells import cell_frame, cell_meaning
from sweep.sensitivity.cube import LEFT_OUT, PENDING, Cube, Place
from sweep.sensitivity.feasible import smallest_feasible
from sweep.sensitivity.findings import CellTable, Question
from sweep.text.numbers import amount, counted, listed, span

if TYPE_CHECKING:
    from storage.runs import StoredRun

MEASURES = ("size_for_share", "size_for_all", "smallest_feasible")
_USUAL_AXIS, _USUAL_SHARE = "start", 0.9


def one_size(run: "StoredRun", cube: Cube, question: Question, base: Place | None) -> CellTable | None:
    """The sizes for each combination of the other axes. The draws of a design are always among the cases."""
    asked = bool(question.over) or question.share is not None
    if not asked and not _of_usual_interest(cube):
        return None
    over, share = _checked_axes(cube, question.over), _checked_share(question.share)
    dimensions = (*(cube.varied[name] for name in over), len(cube.axes))
    figures, trouble = _figures(run, cube, dimensions, share, patient=asked)
    others = [dimension for dimension in range(len(cube.axes)) if dimension not in dimensions]
    frame, kept = cell_frame([cube.axes[dimension] for dimension in others], figures, figures["cases"] > 0)
    sentences = [_cases(frame, [*over, *(["the draws of the design"] if cube.sample else [])])]
    if base and kept:
        cell = tuple(base[dimension] for dimension in others)
        sizes = {measure: figures[measure][cell] for measure in MEASURES}
        sentences += _one_cell(cube.place_text(base, kept), sizes, share)
    sentences += _ranges(frame, share)
    sentences += _cautions(frame, share, run.manifest["search"]["capacity_step_kwh"])
    if trouble:
        sentences.append(trouble.format(flags=" ".join(f"--over {name}" for name in over)))
    if kept:
        sentences.append(cell_meaning(kept))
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
    run: "StoredRun", cube: Cube, over: tuple[int, ...], share: float, *, patient: bool
) -> tuple[dict[str, FloatArray], str | None]:
    is_case, searched = ~cube.having(LEFT_OUT), ~cube.equals("goal", "fixed")
    capacity = np.where(searched, cube.column("capacity_kwh"), np.nan)
    infeasible = cube.having("infeasible") & searched
    cases = is_case.sum(axis=over)
    # A case with no size is NaN, which sorts last: it is never covered.
    rising = np.sort(np.moveaxis(capacity, over, range(-len(over), 0)).reshape(*np.shape(cases), -1))
    least, trouble = smallest_feasible(run, cube, over, infeasible, patient=patient)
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
