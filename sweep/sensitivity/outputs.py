"""The findings for one output: its range, its ranking, and how far a sampled ranking can be trusted."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from grids.arrays import FloatArray
from grids.parameters import names_with
from sweep.sensitivity.cube import LEFT_OUT, PENDING, STATES, Cube, Place, along
from sweep.sensitivity.findings import Index, OutputFindings
from sweep.sensitivity.indices import RANKED_BY, leaders_by_cell, noise, of_measure, rank_parameters
from sweep.sensitivity.spread import percentiles, tornado
from sweep.text.labels import NO_ANSWER, OVER_THE_HORIZON, described
from sweep.text.numbers import amount, counted, listed, number, percent, span

_WITHIN_COST_TOLERANCE = ("cost", "savings")
"""The outputs that the search leaves uncertain by up to `cost_tolerance`."""

MATTERS = 0.05
"""A share of the variance, or of the largest mu_star, below which the order is no concern."""
_WIDE = 0.05
_FAR_TOO_WIDE = 0.2
_FEWEST_BLOCKS = {"sobol": 64, "morris": 10, "lhs": 64}
"""With a smaller n the intervals themselves are guesses."""


def examine_output(
    cube: Cube, output: str, values: FloatArray, base: Place | None, cost_tolerance: float
) -> OutputFindings:
    known, name = values[~np.isnan(values)], cube.name(output)
    found = OutputFindings(
        output,
        described(output).unit,
        sentences=(),
        ranked_by=RANKED_BY[cube.design],
        missing=values.size - known.size,
    )
    tolerance = cost_tolerance if output in _WITHIN_COST_TOLERANCE else 0.0
    if not known.size:
        return replace(found, sentences=(f"No scenario has a value for {name}: {_missing(cube, values)}.",))
    if _is_input(cube, output):
        given = (
            f"{name} is an input here, not a result: the grid gives {span(known.min(), known.max(), output)}."
        )
        return replace(
            found, sentences=(given,), missing=0, constant=None if np.ptp(known) else float(known[0])
        )
    varies = float(np.ptp(known)) > max(noise(known), tolerance)
    if not varies and not found.missing:
        return replace(found, constant=float(np.median(known)), sentences=(_constant(name, output, known),))
    points, note = percentiles(cube, output, values)
    bars = tornado(cube, values, base) if base is not None else None
    found = replace(found, percentiles=points, percentile_note=note, tornado=bars)
    if base is not None and bars is None:
        no_base = (
            f"The base case, scenario {cube.index[base]}, has no value for {name}, so it has no tornado."
        )
        found = replace(found, warnings=(no_base,))
    if found.missing:
        why = f"There are no indices, because they need a value for every scenario: {_missing(cube, values)}."
        return replace(
            found, sentences=(f"{_spread(name, output, known, varies)} where it has a value.", why)
        )
    return _with_ranking(
        replace(found, sentences=(f"{_spread(name, output, known, varies)}.",)), cube, values, tolerance
    )


def _is_input(cube: Cube, output: str) -> bool:
    """Whether this size is given in every scenario, so that ranking its causes would say nothing."""
    if output == "pv_size_kwp":
        return not (cube.column("optimize_pv") > 0).any()
    return output in ("capacity_kwh", "power_kw") and cube.equals("goal", "fixed").sum() == cube.selected


def _with_ranking(found: OutputFindings, cube: Cube, values: FloatArray, tolerance: float) -> OutputFindings:
    ranking = rank_parameters(cube, values, tolerance)
    if not ranking.indices:
        return replace(
            found, warnings=(f"Too few draws change {cube.name(found.output)} to give indices. Raise n.",)
        )
    ranked = [
        index for index in of_measure(ranking.indices, found.ranked_by) if index.parameter not in ranking.idle
    ]
    warning = ranking_warning(cube, found.output, ranked)
    prices = [name for name in ranking.idle if _moves_only_npv(cube, name, found.output)]
    idle = tuple(name for name in ranking.idle if name not in prices)
    sentences = [
        _leaders(cube, found.output, ranked),
        _trend(cube, found.output, values, ranked),
        _horizon(cube, found.output, ranked),
        _interactions(cube, ranking.indices),
        _across_cells(cube, values),
        f"{listed(map(cube.name, idle), most=40)} changed nothing." if idle else None,
        _see_npv(cube, prices),
    ]
    return replace(
        found,
        indices=ranking.indices,
        idle=idle,
        sentences=(*found.sentences, *filter(None, sentences)),
        warnings=(warning,) if warning else (),
    )


def _moves_only_npv(cube: Cube, parameter: str, output: str) -> bool:
    """Whether this is a price that leaves the output of a given battery alone, but moves its NPV."""
    if parameter not in names_with("money") or not _is_input(cube, "capacity_kwh"):
        return False
    if output in ("capital_cost", "total_cost", "system_npv"):
        return False
    return output != "npv" or parameter.startswith("pv_")


def _see_npv(cube: Cube, prices: list[str]) -> str | None:
    output = "system_npv" if any(name.startswith("pv_") for name in prices) else "npv"
    return f"For the effect of {listed(map(cube.name, prices))}, see {cube.name(output)}." if prices else None


def _constant(name: str, output: str, known: FloatArray) -> str:
    beyond = " by more than the search's cost_tolerance" if np.ptp(known) > noise(known) else ""
    value = amount(round(float(np.median(known)), 9), output)
    return f"{name} does not vary{beyond}: it is {value} in every scenario, so there is nothing to rank."


def _spread(name: str, output: str, known: FloatArray, varies: bool) -> str:
    low, high = round(float(known.min()), 9), round(float(known.max()), 9)
    if not varies:
        return f"{name} does not vary: it is {amount(low, output)}"
    if number(low) == number(high):
        return f"{name} varies by only {amount(high - low, output)} around {number(low)}"
    return f"{name} runs from {span(low, high, output)}"


def _missing(cube: Cube, values: FloatArray) -> str:
    counts = dict(zip(STATES, np.bincount(cube.state[np.isnan(values)], minlength=len(STATES)), strict=True))
    named = [state for state in (*NO_ANSWER, PENDING, LEFT_OUT) if counts[state]]
    parts = [f"{counts[state]:,} {state}" for state in named]
    if solved := sum(counts.values()) - sum(counts[state] for state in named):
        parts.append(f"{solved:,} solved, for which it is not defined")
    return f"{sum(counts.values()):,} of {values.size:,} lack it ({', '.join(parts)})"


def _leaders(cube: Cube, output: str, ranked: list[Index]) -> str | None:
    if not ranked:
        return None

    def size(index: Index) -> str:
        return (
            amount(index.value, output) if cube.design == "morris" else percent(min(max(index.value, 0), 1))
        )

    first = ranked[0]
    if len(ranked) == 1 and cube.design != "morris":
        return f"All of that comes from {cube.name(first.parameter)}."
    effect = {
        "morris": "crossing its range moves it by {} on average",
        "lhs": "alone it explains {} of the variance",
    }
    measure = effect.get(cube.design, "it has a part in {} of the variance").format(size(first))
    verb = (
        "seems to matter"
        if too_few_draws(cube) or any(overlap(first, second) for second in ranked[1:2])
        else "matters"
    )
    sentence = f"{cube.name(first.parameter)} {verb} most: {measure}."
    others = [index for index in ranked[1:3] if index.value >= MATTERS * full_scale(cube, ranked) / 5]
    if not others:
        return sentence
    close = ", too close to tell apart" if overlap(first, others[0]) else ""
    names = [
        f"{cube.name(index.parameter)} ({size(index)}{close if index is others[0] else ''})"
        for index in others
    ]
    return f"{sentence} Next {'comes' if len(names) == 1 else 'come'} {listed(names)}."


def _trend(cube: Cube, output: str, values: FloatArray, ranked: list[Index]) -> str | None:
    """The mean at the two values of the leading axis that lie furthest apart in their effect."""
    if not ranked or ranked[0].parameter not in cube.varied:
        return None
    dimension = cube.varied[ranked[0].parameter]
    axis, means = cube.axes[dimension], along(values, dimension).mean(axis=(0, 2))
    if np.ptp(means) <= noise(values):
        return None
    first, last = sorted((int(means.argmin()), int(means.argmax())))
    return (
        f"The mean of {cube.name(output)} is {amount(means[first], output)} with "
        f"{cube.setting(dimension, first)}, and {amount(means[last], output)} with {axis.text(last)}."
    )


def _horizon(cube: Cube, output: str, ranked: list[Index]) -> str | None:
    column = described(output)
    summed = output in OVER_THE_HORIZON or (column.role in ("operation", "energy") and column.unit == "kWh")
    if not summed or "horizon_h" not in (i.parameter for i in ranked if i.value >= MATTERS):
        return None
    return (
        f"{cube.name(output)} adds up over the horizon, so a longer one alone makes it larger; "
        "--where selects one."
    )


def _interactions(cube: Cube, indices: tuple[Index, ...]) -> str | None:
    if cube.design not in ("grid", "sobol"):
        return None
    alone = of_measure(indices, "first_order")
    joint = 1 - sum(index.value for index in alone)
    if joint < 2 * MATTERS + float(np.linalg.norm([index.confidence or 0 for index in alone])):
        return None
    share = ("about " if cube.sample else "") + percent(min(joint, 1))
    sentence = f"Parameters acting together make {share} of the variance"
    for pair in of_measure(indices, "second_order")[:1]:
        if pair.value > (pair.confidence or 0):
            both = f"{cube.name(pair.parameter)} with {cube.name(str(pair.other_parameter))}"
            sentence += f", above all {both} ({percent(pair.value)})"
    return f"{sentence}."


def _across_cells(cube: Cube, values: FloatArray) -> str | None:
    if (
        cube.design not in ("sobol", "morris")
        or cube.cells == 1
        or len(wins := leaders_by_cell(cube, values)) < 2
    ):
        return None
    leaders = listed(f"{cube.name(factor)} in {counted(cells, 'cell')}" for factor, cells in wins.items())
    return f"The leading factor differs between cells: {leaders}. --where selects one cell."


def ranking_warning(cube: Cube, output: str, ranked: list[Index]) -> str | None:
    """A warning if the intervals are too wide to rank by. A tie within narrow intervals draws none."""
    if cube.sample is None or len(ranked) < 2:
        return None
    n, scale = cube.sample["n"], full_scale(cube, ranked)
    widths = {index: (index.confidence or 0) / scale for index in ranked}
    unclear = [
        (upper, lower)
        for upper, lower in pairwise(ranked)
        if overlap(upper, lower)
        and max(widths[upper], widths[lower]) > _WIDE
        and upper.value / scale + widths[upper] > MATTERS
    ]
    widest, fewest = max(widths.values()), _FEWEST_BLOCKS[cube.design]
    if unclear:
        widest = max(widths[index] for pair in unclear for index in pair)
        names = dict.fromkeys(index.parameter for pair in unclear for index in pair)
        trouble = f"those of {listed(map(cube.name, names))} overlap"
    elif too_few_draws(cube):
        trouble = f"n = {n} is too few even to estimate them"
    elif widest > _FAR_TOO_WIDE and cube.design != "morris":
        trouble = f"the widest is +/-{widest:.2f}"
    else:
        return None
    enough = 1 << (max(round(n * (widest / _WIDE) ** 2), 2 * n, fewest) - 1).bit_length()
    kept = "" if cube.design == "lhs" else "; the scenarios already solved are kept"
    return (
        f"The confidence intervals for {cube.name(output)} are too wide to rank by: {trouble}. "
        f"Raise n from {n} to about {enough} and run again{kept}."
    )


def too_few_draws(cube: Cube) -> bool:
    return cube.sample is not None and cube.sample["n"] < _FEWEST_BLOCKS[cube.design]


def full_scale(cube: Cube, ranked: list[Index]) -> float:
    return ranked[0].value if cube.design == "morris" else 1.0


def overlap(upper: Index, lower: Index) -> bool:
    return upper.value - lower.value < (upper.confidence or 0) + (lower.confidence or 0)
