"""Break-even points: the price up to which a purchase pays, and the cost of wear up to which trades do."""

import numpy as np
import polars as pl

from grids.arrays import FloatArray
from sweep.sensitivity.cube import Cube, Place, cell_frame, cell_meaning
from sweep.sensitivity.findings import CellTable
from sweep.text.numbers import amount, counted, listed, number, span

K = "battery_cost_per_kwh"
MEASURES = ("k_break_even", "k_threshold", "k_last_saving", "k_first_losing")
PRICE_MEASURES = ("break_even_price", "break_even_per_kwh", "price_last_paying", "price_first_losing")
_PRICE_AXES = ("capex_per_kwh", "capex_fixed", "capex_scale", "capex_per_kw")
_MOST_PRICE_CELLS = 20_000


def break_even_price(cube: Cube, base: Place | None) -> CellTable | None:
    """What the battery may cost. Along an axis of prices, the figures are those of the highest that pays."""
    if not cube.is_purchase or cube.design == "morris":
        return None
    price, size_kwh = cube.column("break_even_price"), cube.column("capacity_kwh")
    figures = {
        "capacity_kwh": size_kwh,
        "break_even_price": price,
        "break_even_per_kwh": price / np.where(size_kwh > 0, size_kwh, np.nan),
    }
    sentences = _prices(cube, figures, base)
    axis = None if cube.sample else next((name for name in _PRICE_AXES if name in cube.varied), None)
    dimension = cube.varied[axis] if axis else len(cube.axes)
    level = np.zeros_like(cube.index.take([0], dimension))
    bracket = {}
    if axis:
        prices = np.array(cube.axes[dimension].values, dtype=float)
        ends = _bracket(prices, np.moveaxis(cube.column("npv")[..., 0], dimension, -1), 0.0)
        bracket = dict(zip(PRICE_MEASURES[2:], ends, strict=True))
        level = np.searchsorted(prices, np.nan_to_num(ends[0])).reshape(level.shape)
        sentences[:0] = _crossing(cube, axis, *ends)
    if not sentences:
        return None
    if cube.sample or level.size > _MOST_PRICE_CELLS:
        return CellTable(
            pl.DataFrame(), (), (*sentences, "The column break_even_price has it for each scenario.")
        )
    axes = [each for each in cube.axes if each.name != axis]
    shape = tuple(len(each.values) for each in axes)
    figures = {
        name: np.take_along_axis(each, level, dimension).reshape(shape) for name, each in figures.items()
    }
    frame, kept = cell_frame(axes, figures | bracket, np.reshape((cube.file_row >= 0).any(dimension), shape))
    frame = frame.with_columns(note=pl.lit(None, pl.String))
    return CellTable(frame, kept, tuple(sentences), over=(axis,) if axis else ())


def _prices(cube: Cube, figures: dict[str, FloatArray], base: Place | None) -> list[str]:
    size_kwh, price, per_kwh = figures.values()
    known, batteries = ~np.isnan(price), int((size_kwh > 0).sum())
    sentences = []
    if known.any():
        whole = span(price[known].min(), price[known].max(), "break_even_price")
        each = span(per_kwh[known].min(), per_kwh[known].max(), "capex_per_kwh")
        sentences.append(f"The battery breaks even at a price of {whole}, before any rebate: {each}.")
    if base and known[base] and number(price[known].min()) != number(price[known].max()):
        battery = amount(size_kwh[base], "capacity_kwh")
        sentences.append(f"In the base case that is {number(price[base])} for {battery}.")
    # Rows of an earlier release have no break-even price, whatever their NPV, so the cause is not stated.
    if known.any() and (unknown := batteries - int(known.sum())):
        sentences.append(
            f"That leaves out {counted(unknown, 'scenario')} with none, as when even a free one loses."
        )
    if known.any() and cube.equals("goal", "economic").any():
        sentences.append(
            "Each is for its scenario's own size, and a smaller battery can pay at a higher price."
        )
    return sentences


def _crossing(cube: Cube, axis: str, paying: FloatArray, losing: FloatArray) -> list[str]:
    pays, loses = ~np.isnan(paying), ~np.isnan(losing)
    said = {"pays even at the highest": pays & ~loses, "pays at none": ~pays & loses}
    if (crossing := pays & loses).any():
        ends = f"{number(paying[crossing].min())} and {amount(losing[crossing].max(), axis)}"
        said = {f"breaks even between {ends}": crossing} | said
    total = int((pays | loses).sum())
    clauses = [
        text if cells.sum() == total else f"{text} in {cells.sum():,} of {total:,} combinations"
        for text, cells in said.items()
        if cells.any()
    ]
    return [f"Of the values of {cube.name(axis)}, the purchase {listed(clauses)}."] if clauses else []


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
        ends = _bracket(np.array(cube.axes[dimension].values, dtype=float), gain, cost_tolerance)
        figures |= zip(MEASURES[2:], ends, strict=True)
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


def _bracket(costs: FloatArray, gain: FloatArray, tolerance: float) -> list[FloatArray]:
    """The highest cost that gains, and the next that does not; NaN where there is none."""
    last_saving = np.where(gain > tolerance, costs, -np.inf).max(axis=-1, keepdims=True)
    first_losing = np.where((gain <= tolerance) & (costs > last_saving), costs, np.inf).min(axis=-1)
    return [np.where(np.isfinite(end), end, np.nan) for end in (last_saving[..., 0], first_losing)]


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
