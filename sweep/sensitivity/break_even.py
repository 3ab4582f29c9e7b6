"""The battery cost at which each cell breaks even, beside the paper's threshold."""

import numpy as np
import polars as pl

from grids.arrays import FloatArray
from sweep.sensitivity.cube import Cube, cell_frame, cell_meaning
from sweep.sensitivity.findings import CellTable
from sweep.text.numbers import amount, listed, number, span

K = "battery_cost_per_kwh"
MEASURES = ("k_break_even", "k_threshold", "k_last_saving", "k_first_losing")


def break_even(cube: Cube, cost_tolerance: float) -> CellTable | None:
    """For each cell of the other axes: the two thresholds, and the values of K around the last saving."""
    dimension = cube.varied.get(K, len(cube.axes))
    figures = {
        measure: np.fmax.reduce(
            cube.column(f"{measure}_per_kwh"), axis=(dimension, -1) if K in cube.varied else -1
        )
        for measure in MEASURES[:2]
    }
    present = cube.file_row[..., 0] >= 0
    if K in cube.varied:
        gain = np.moveaxis(_gain(cube)[..., 0], dimension, -1)
        figures |= _bracket(np.array(cube.axes[dimension].values, dtype=float), gain, cost_tolerance)
        present = np.asarray(present.any(axis=dimension))
    if all(np.isnan(figure).all() for figure in figures.values()):
        return None
    axes = [axis for d, axis in enumerate(cube.axes) if d != dimension]
    frame, kept = cell_frame(axes, figures, np.asarray(present))
    sentences = [_thresholds(frame, cube.name(K)), _observed(frame) if K in cube.varied else None]
    if kept:
        sentences.append(cell_meaning(cube, kept))
    return CellTable(frame.with_columns(note=pl.lit(None, pl.String)), kept, tuple(filter(None, sentences)))


def _gain(cube: Cube) -> FloatArray:
    """Savings; net of the capital cost where the goal is economic, as the sizing then counts them."""
    economic = cube.equals("goal", "economic")
    savings = cube.column("savings")
    return np.where(economic, savings - cube.column("capital_cost"), savings) if economic.any() else savings


def _bracket(costs: FloatArray, gain: FloatArray, tolerance: float) -> dict[str, FloatArray]:
    last_saving = np.where(gain > tolerance, costs, -np.inf).max(axis=-1, keepdims=True)
    first_losing = np.where((gain <= tolerance) & (costs > last_saving), costs, np.inf).min(axis=-1)
    ends = {"k_last_saving": last_saving[..., 0], "k_first_losing": first_losing}
    return {measure: np.where(np.isfinite(end), end, np.nan) for measure, end in ends.items()}


def _thresholds(frame: pl.DataFrame, name: str) -> str | None:
    ours, papers = _span(frame["k_break_even"]), _span(frame["k_threshold"])
    if ours is None:
        return f"The paper's threshold for {name} is {papers}." if papers else None
    beside = f"the paper's threshold is {papers}" if papers else "the paper's threshold does not apply"
    sentence = f"No trade pays for its wear once {name} reaches {ours}; {beside}."
    sentence += " That counts wear only, not the purchase."
    if without := frame["k_break_even"].null_count():
        why = "no wear, or a tariff for which none is proved"
        sentence += f" In {without:,} of {len(frame):,} cells no such cost is known ({why})."
    return sentence


def _observed(frame: pl.DataFrame) -> str | None:
    saves, loses = pl.col("k_last_saving").is_not_null(), pl.col("k_first_losing").is_not_null()
    crossing, always, never = map(frame.filter, (saves & loses, saves & ~loses, ~saves & loses))
    clauses = []
    if len(crossing):
        last, first = crossing["k_last_saving"].to_numpy().min(), crossing["k_first_losing"].to_numpy().max()
        clauses.append((len(crossing), f"stops saving money between {number(last)} and {amount(first, K)}"))
    clauses += [(len(always), "still saves money at the highest"), (len(never), "saves no money at any")]
    said = [
        text if count == len(frame) else f"{text} in {count:,} of {len(frame):,} cells"
        for count, text in clauses
        if count
    ]
    return f"Of the costs on the grid, the battery {listed(said)}." if said else None


def _span(costs: pl.Series) -> str | None:
    known = costs.drop_nulls().to_numpy()
    return span(known.min(), known.max(), K) if len(known) else None
