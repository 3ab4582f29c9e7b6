"""Good and bad years: percentiles over the weather alone, with every other axis held."""

from datetime import datetime

import numpy as np
import polars as pl

from grids.arrays import FloatArray
from sweep.sensitivity.cube import Cube, Place, cell_frame
from sweep.sensitivity.findings import CellTable
from sweep.sensitivity.spread import PERCENTS
from sweep.text.numbers import amount, counted, listed

OUTPUTS = ("savings", "capacity_kwh", "npv")
_ENOUGH_YEARS = 10
_MOST_CELLS = 20_000


def weather_years(cube: Cube, base: Place | None) -> CellTable | None:
    """The figures are named like `savings_p10`. A cell in which a year has no value has none."""
    over = [name for name in cube.varied if _is_weather(cube, name)]
    dimensions = (*(cube.varied[name] for name in over), len(cube.axes))
    years = int(np.prod([cube.shape[dimension] for dimension in dimensions]))
    if not over or base is None or not cube.whole or cube.index.size > years * _MOST_CELLS:
        return None
    wanted = (True, cube.distinct("goal") != ["fixed"], cube.is_purchase)
    figures = {
        f"{output}_p{percent}": figure
        for output, is_wanted in zip(OUTPUTS, wanted, strict=True)
        if is_wanted
        for percent, figure in zip(
            PERCENTS, np.percentile(cube.column(output), PERCENTS, dimensions), strict=True
        )
    }
    others = [dimension for dimension in range(len(cube.axes)) if dimension not in dimensions]
    present = np.ones([cube.shape[dimension] for dimension in others], dtype=bool)
    frame, kept = cell_frame(
        [cube.axes[d] for d in others], {n: np.asarray(f) for n, f in figures.items()}, present
    )
    cell = tuple(base[dimension] for dimension in others)
    held = f", with {cube.place_text(base, kept)}" if kept else ""
    sentences = [f"Over {counted(years, 'year')} of {listed(map(cube.name, over))}{held}:"]
    is_sized = not cube.equals("goal", "fixed")[base]
    sentences += _sentences({name: figure[cell] for name, figure in figures.items()}, is_sized)
    if years < _ENOUGH_YEARS:
        sentences.append(f"With only {years} years, P10 and P90 say little about a rare one.")
    if "pv_resample" in over:
        sentences.append(
            "Resampled years have no dull or bright seasons as a whole, so real years spread wider."
        )
    if "npv_p10" in figures:
        sentences.append("Each NPV repeats its one year for the whole lifetime, which overstates its spread.")
    return CellTable(frame.with_columns(note=pl.lit(None, pl.String)), kept, tuple(sentences), tuple(over))


def _is_weather(cube: Cube, name: str) -> bool:
    if name != "start":
        return name in ("pv_typical_year", "pv_resample")
    starts = [each for each in cube.axes[cube.varied[name]].values if isinstance(each, datetime)]
    return len({(each.month, each.day, each.time()) for each in starts}) == 1


def _sentences(figures: dict[str, FloatArray], is_sized: bool) -> list[str]:
    def text(output: str, percent: int) -> str:
        return amount(float(figures[f"{output}_p{percent}"]), output)

    if np.isnan(figures["savings_p50"]):
        return ["Some years have no answer, so there are no percentiles."]
    sentences = [
        f"The median year saves {text('savings', 50)} (P50). Nine years in ten save at least "
        f"{text('savings', 10)} (P10 here, and a lender's P90)."
    ]
    if is_sized:
        sentences.append(
            f"The median year calls for {text('capacity_kwh', 50)} (P50), and nine in ten for at most "
            f"{text('capacity_kwh', 90)} (P90). The savings are those of each year's own size: for one "
            "battery in every year, give fixed_capacity_kwh."
        )
    return sentences
