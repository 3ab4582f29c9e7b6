"""How far an output spreads: its percentiles over all scenarios, and its tornado around a base case."""

import math
from typing import TYPE_CHECKING

import numpy as np

from grids.arrays import BoolArray, FloatArray, IntArray
from grids.columns import Status
from grids.errors import InputError
from sweep.sensitivity.cube import LEFT_OUT, PENDING, PRODUCT_AXES, Cube, CubeAxis, Place
from sweep.sensitivity.findings import Bar, OutputFindings, Percentile, Question, Tornado
from sweep.sensitivity.indices import Z_95
from sweep.text.labels import described
from sweep.text.numbers import amount, listed, number

if TYPE_CHECKING:
    from storage.runs import StoredRun


PERCENTS = (10, 50, 90)
_NO_SIZE = ((Status.INFEASIBLE,), "Infeasible scenarios count as needing more than any size.")
BEYOND_ALL = {
    "capacity_kwh": _NO_SIZE,
    "power_kw": _NO_SIZE,
    "payback_years": (
        (Status.OPTIMAL, Status.PEAK_ONLY, Status.UNECONOMIC),
        "No payback counts as the longest.",
    ),
}
"""The statuses in which a missing value means "more than any", so that leaving it out would flatter."""


def percentiles(cube: Cube, output: str, values: FloatArray) -> tuple[tuple[Percentile, ...], str | None]:
    """P10, P50 and P90, and a note on how missing values were counted."""
    # Morris levels are not drawn from the distributions, and the first rows of a run are not typical of it.
    if cube.design == "morris" or cube.counts[PENDING]:
        return (), None
    notes = []
    if output in BEYOND_ALL:
        statuses, note = BEYOND_ALL[output]
        if (beyond := cube.having(*statuses) & np.isnan(values)).any():
            values = np.where(beyond, np.inf, values)
            notes.append(note)
    known = ~np.isnan(values)
    ordered = np.sort(values[known])
    if not np.isfinite(ordered).any():
        return (), None
    if left_out := values.size - cube.counts[LEFT_OUT] - len(ordered):
        notes.append(f"They leave out the {left_out:,} with no value.")
    # Cells share their draws, and the rows of a Sobol block share most of theirs.
    draws = (
        int(known.reshape(cube.cells, cube.sample["n"], -1).any(axis=(0, 2)).sum()) if cube.sample else None
    )
    return tuple(_percentile(ordered, percent, draws) for percent in PERCENTS), " ".join(notes) or None


def percentile_text(found: OutputFindings) -> str:
    """Such as "P10 is 2 kWh, P50 is 5 kWh and P90 is out of reach."; empty without percentiles."""
    figures = []
    for point in found.percentiles:
        figure = "out of reach" if point.value is None else amount(round(point.value, 9), found.output)
        interval = f" (+/-{number(float(f'{point.confidence:.2g}'))})" if point.confidence else ""
        figures.append(f"P{point.percent} is {figure}{interval}")
    return f"{listed(figures)}. {found.percentile_note or ''}".strip() if figures else ""


def _percentile(ordered: FloatArray, percent: int, draws: int | None) -> Percentile:
    share = percent / 100
    value = _quantile(ordered, share)
    if math.isinf(value):
        return Percentile(percent, None)
    if draws is None:
        return Percentile(percent, value)
    reach = Z_95 * math.sqrt(share * (1 - share) / draws)
    if not reach <= share <= 1 - reach:
        return Percentile(percent, value)
    half_width = max(value - _quantile(ordered, share - reach), _quantile(ordered, share + reach) - value)
    return Percentile(percent, value, half_width if math.isfinite(half_width) else None)


def _quantile(ordered: FloatArray, share: float) -> float:
    """NumPy's default interpolation, which gives NaN beside an infinite value."""
    position = round(share * (len(ordered) - 1), 9)
    below, above = float(ordered[math.floor(position)]), float(ordered[math.ceil(position)])
    return above if math.isinf(above) else below + (above - below) * (position % 1)


def base_place(run: "StoredRun", cube: Cube, question: Question, usable: BoolArray) -> Place | None:
    """The base case of a Cartesian grid: the most usual of the scenarios that are asked for, or of all."""
    given = question.base
    if cube.sample or not cube.varied:
        if given is not None:
            raise InputError("--base is for the tornado, which needs axes and no [sample]. Leave it out.")
        return None
    candidates = cube.file_row >= 0
    if given is not None:
        candidates &= np.isin(cube.index, _named(run, str(given).strip()))
        if not candidates.any():
            raise InputError(f"--base {given} is left out by --where. Choose another base case.")
    elif question.advised is not None and (advised := candidates & (cube.index == question.advised)).any():
        candidates = advised
    if (candidates & usable).any():
        candidates &= usable
    return _most_usual(cube, _best_product(cube, candidates) if given is None else candidates)


def _best_product(cube: Cube, candidates: BoolArray) -> BoolArray:
    """Where a purchase is priced, those of the candidates that buy what has the highest mean NPV."""
    products = [dimension for name, dimension in cube.varied.items() if name in PRODUCT_AXES]
    if not (products and cube.is_purchase):
        return candidates
    held = [*products, cube.varied.get("site")]  # Each site chooses for itself.
    others = tuple(dimension for dimension in range(len(cube.shape)) if dimension not in held)
    npv = cube.column(
        "system_npv" if "pv_kwp" in cube.varied and any(cube.distinct("pv_capex_per_kwp")) else "npv"
    )
    totals = np.where(cube.file_row >= 0, np.nan_to_num(npv, nan=-np.inf), 0.0).sum(others, keepdims=True)
    means = totals / np.maximum((cube.file_row >= 0).sum(others, keepdims=True), 1)
    return candidates & (means == np.where(candidates, means, -np.inf).max())


def tornado(cube: Cube, values: FloatArray, base: Place) -> Tornado | None:
    if np.isnan(values[base]):
        return None
    bars = []
    for name, dimension in cube.varied.items():
        axis = cube.axes[dimension]
        line = np.moveaxis(values, dimension, -1)[base[:dimension] + base[dimension + 1 :]]
        low, high = (_nearest(line == end, base[dimension]) for end in (np.nanmin(line), np.nanmax(line)))
        missing = tuple(axis.text(int(level)) for level in np.flatnonzero(np.isnan(line)))
        bars.append(Bar(name, float(line[low]), float(line[high]), axis.text(low), axis.text(high), missing))
    return Tornado(float(values[base]), tuple(sorted(bars, key=lambda bar: bar.low - bar.high)))


def _named(run: "StoredRun", key: str) -> IntArray:
    if key.isalnum():
        from sweep.running.replay import find_row

        return np.array([find_row(run, key)["scenario_index"]])
    from sweep.querying.api import matching

    return matching(run, key, "--base")


def _most_usual(cube: Cube, candidates: BoolArray) -> Place:
    """The candidate nearest to each parameter's default, or else to its middle value or first name."""
    distance = np.zeros(cube.shape)
    for axis, levels in zip(cube.axes, np.indices(cube.shape, sparse=True), strict=False):
        usual = _usual_level(axis)
        distance += np.abs(levels - usual) / len(axis.values) if axis.ordered else levels != usual
    flat = np.where(candidates, distance, np.inf).argmin()
    return tuple(int(level) for level in np.unravel_index(flat, cube.shape))


def _usual_level(axis: CubeAxis) -> int:
    default = described(axis.name).default
    if default in axis.values:
        return axis.values.index(default)
    return (len(axis.values) - 1) // 2 if axis.ordered else 0


def _nearest(wanted: BoolArray, level: int) -> int:
    levels = np.flatnonzero(wanted)
    return int(levels[np.abs(levels - level).argmin()])
