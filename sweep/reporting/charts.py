"""The data that the charts draw: plain values, bounded in size however many scenarios there are."""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
import polars as pl

from grids.columns import Status
from sweep.reporting.selection import BREAK_EVEN, PAPER, Dimension, Groups, K, Rankings, Selection
from sweep.sensitivity.findings import Index, OutputFindings, Tornado
from sweep.sensitivity.indices import noise, strongest_pairs
from sweep.sensitivity.spread import BEYOND_ALL, percentile_text
from sweep.text.labels import axis_title, in_sentence, suffix, title, unit

_SERIES = {
    "grid": {"total": "Total, with interactions", "first_order": "Alone (first order)"},
    "sobol": {"total": "Total, with interactions", "first_order": "Alone (first order)"},
    "lhs": {"first_order": "Alone (first order)"},
    "morris": {"mu_star": "Mean absolute effect μ*", "sigma": "Spread of the effects σ"},
}
"""The measures to draw for each design; the first is the one that ranks."""

_MOST_GRID_VALUES = 400
_MOST_NAMES = 40
_MOST_BINS = 24
_DRAWS_IN_A_BIN = 20
_FEWEST_POINTS, _CURVE_POINTS = 10, 501

_MOST_NUMBERS = 200_000
"""In all maps together. Half are counts, so they take under 2 MB."""
_MOST_MAP_VALUES = 40
_MOST_MAP_BINS = 12

_MOST_THRESHOLD_GROUPS = 6
_LEAST_SHARE = 0.02
"""Of the variance of the threshold, for an axis to be worth splitting by."""


def chart_data(selection: Selection, rankings: Rankings) -> dict[str, Any]:
    findings = rankings.findings
    ranked = {
        name: ranking(found.indices, findings.design, unit(name, selection.currency))
        for name, found in rankings.ranked.items()
    }
    for group in findings.unanswered:
        if group.status == Status.INFEASIBLE and group.indices:
            ranked["infeasible"] = ranking(group.indices, findings.design)
    # The heat map opens on the first two: what moves the answer most, and what decides feasibility.
    order: list[str] = next((each["names"] for each in ranked.values()), [])
    deciding = ranked["infeasible"]["names"][:1] if "infeasible" in ranked else []
    selection = selection.ordered(list(dict.fromkeys([*order[:1], *deciding, *order])))
    return {
        "currency": selection.currency or "currency",
        "outputs": [_output(selection, found) for found in findings.outputs],
        "rankings": ranked,
        "tornadoes": {found.output: tornado(found.tornado) for found in findings.outputs if found.tornado},
        "profiles": [profile(selection, dimension) for dimension in selection.dimensions],
        "heatmaps": heatmaps(selection),
        "threshold": threshold(selection) if findings.asks_about_wear else None,
    }


def _output(selection: Selection, found: OutputFindings) -> dict[str, Any]:
    name = found.output
    return {
        "name": name,
        "axisTitle": (labelled := axis_title(name, selection.currency)),
        "meanTitle": f"Mean {in_sentence(name)}{labelled.removeprefix(title(name))}",
        "suffix": suffix(name, selection.currency),
        "min": selection.rows[name].min(),
        "max": selection.rows[name].max(),
        "distribution": distribution(selection, found),
    }


def leading(indices: Sequence[Index], design: str) -> list[Index]:
    """One index for each parameter, the largest first."""
    return [index for index in indices if index.measure == next(iter(_SERIES[design]))]


def ranking(indices: Sequence[Index], design: str, output_unit: str = "") -> dict[str, Any]:
    """The bars of one ranking: of an output, or of whether a scenario is infeasible."""
    names = [index.parameter for index in leading(indices, design)]
    found = {(index.measure, index.parameter): index for index in indices}
    series = []
    for measure, label in _SERIES[design].items():
        column = [found.get((measure, name)) for name in names]
        values = [index and index.value for index in column]
        series.append({"name": label, "values": values, "confidences": [i and i.confidence for i in column]})
    measure = f" ({output_unit})" if output_unit else ""
    return {
        "names": names,
        "labels": [title(name) for name in names],
        "shares": design != "morris",
        "axisTitle": f"Change across the factor's range{measure}"
        if design == "morris"
        else "Share of variance (%)",
        "series": series,
        "pairs": _pairs(indices),
    }


def _pairs(indices: Sequence[Index]) -> list[str]:
    return [
        f"{title(pair.parameter)} × {title(pair.other_parameter or '')} {pair.value:.0%}"
        + (f" ± {pair.confidence:.0%}" if pair.confidence else "")
        for pair in strongest_pairs(indices)
    ]


def tornado(found: Tornado) -> dict[str, Any]:
    bars = [
        {"label": title(bar.parameter), "low": bar.low, "high": bar.high, "lowAt": bar.low_at}
        | {"highAt": bar.high_at, "partial": bool(bar.missing_at)}
        for bar in found.bars
    ]
    return {"base": found.base_value, "bars": bars}


def profile(selection: Selection, dimension: Dimension) -> dict[str, Any]:
    """For each value of the axis: the count of each status, and each output's spread over the other axes."""
    groups = dimension.grouped(_most_groups(selection, dimension))
    rows = pl.DataFrame({"outcome": selection.outcomes, "group": groups.codes})
    counts = [(pl.col("outcome") == name).sum().alias(name) for name in selection.counts]
    summary = rows.group_by("group").agg(*counts, total=pl.len()).sort("group")
    return {
        "name": dimension.name,
        "title": dimension.title,
        "axisTitle": axis_title(dimension.name, selection.currency),
        "scale": dimension.scale,
        "labels": groups.labels,
        "edges": groups.edges,
        "positions": list(range(len(summary))) if dimension.scale == "category" else groups.middles,
        "total": summary["total"].to_list(),
        "counts": summary.select(list(selection.counts)).to_dict(as_series=False),
        "outputs": {name: _spread(selection.rows[name], groups) for name in selection.outputs},
    }


def _most_groups(selection: Selection, dimension: Dimension) -> int:
    if dimension.name in selection.factors:
        return min(max(len(dimension.values) // _DRAWS_IN_A_BIN, 6), _MOST_BINS)
    return _MOST_NAMES if dimension.scale == "category" else _MOST_GRID_VALUES


def _spread(output: pl.Series, groups: Groups) -> dict[str, list[Any]]:
    rows, values = pl.DataFrame({"value": output, "group": groups.codes}), pl.col("value")
    summary = rows.group_by("group").agg(
        count=values.count(),
        mean=values.mean(),
        min=values.min(),
        p10=values.quantile(0.1, "linear"),
        p90=values.quantile(0.9, "linear"),
        max=values.max(),
    )
    return summary.sort("group").drop("group").to_dict(as_series=False)


def distribution(selection: Selection, found: OutputFindings) -> dict[str, Any] | None:
    """The share of the scenarios at or below each value, counted as the analysis's percentiles are."""
    values = selection.rows[found.output]
    known = np.sort(values.drop_nulls().to_numpy())
    if not found.percentiles or len(known) < _FEWEST_POINTS or np.ptp(known) <= noise(known):
        return None
    statuses, _ = BEYOND_ALL.get(found.output, ((), ""))
    beyond = int((selection.rows["status"].is_in(statuses) & values.is_null()).sum())
    points = np.unique(known[np.linspace(0, len(known) - 1, _CURVE_POINTS).round().astype(np.int64)])
    return {
        "values": points.tolist(),
        "shares": (np.searchsorted(known, points, side="right") / (len(known) + beyond)).tolist(),
        "marks": [[point.percent, point.value] for point in found.percentiles if point.value is not None],
        "caption": percentile_text(found),
    }


def heatmaps(selection: Selection) -> dict[str, Any] | None:
    """`pairs["i,j"]`, i < j, holds flat lists in which axis j runs fastest."""
    dimensions = selection.dimensions
    if len(dimensions) < 2:
        return None
    numbers_a_cell = 2 * len(selection.outputs) + 2
    side = max(math.isqrt(_MOST_NUMBERS // (numbers_a_cell * math.comb(len(dimensions), 2))), 2)
    bins = min(max(math.isqrt(selection.draws // 8), 4), _MOST_MAP_BINS)
    groups = [
        d.grouped(min(side, bins if d.name in selection.factors else _MOST_MAP_VALUES)) for d in dimensions
    ]
    infeasible = np.flatnonzero((selection.rows["status"] == Status.INFEASIBLE).to_numpy())
    nulls = {name: np.flatnonzero(selection.rows[name].is_null().to_numpy()) for name in selection.outputs}
    values = {name: selection.rows[name].fill_null(0).to_numpy() for name in selection.outputs}
    pairs = {}
    for (i, slow), (j, fast) in combinations(enumerate(groups), 2):
        size = len(slow.labels) * len(fast.labels)
        cells = slow.codes.astype(np.intp) * len(fast.labels) + fast.codes
        total = np.bincount(cells, minlength=size)
        outputs = {}
        for name in selection.outputs:
            missing = np.bincount(cells[nulls[name]], minlength=size)
            answered = np.where(total > missing, total - missing, np.nan)
            mean = np.bincount(cells, values[name], size) / answered
            outputs[name] = {"mean": mean.tolist(), "missing": missing.tolist()}
        pairs[f"{i},{j}"] = {
            "total": total.tolist(),
            "infeasible": np.bincount(cells[infeasible], minlength=size).tolist(),
            "outputs": outputs,
        }
    axes = [
        {
            "title": dimension.title,
            "axisTitle": axis_title(dimension.name, selection.currency),
            "labels": group.labels,
            "edges": group.edges,
        }
        for dimension, group in zip(dimensions, groups, strict=True)
    ]
    return {"axes": axes, "pairs": pairs}


def threshold(selection: Selection) -> dict[str, Any] | None:
    """The break-even cost of wear beside the paper's threshold; None where no scenario has either."""
    rows = selection.rows.select(K, BREAK_EVEN, PAPER, "capacity_kwh")
    if not rows[BREAK_EVEN].count() and not rows[PAPER].count():
        return None
    codes = np.zeros(len(rows), np.int64)
    labels: list[list[str]] = [[]]
    splits = _splits(selection, rows[BREAK_EVEN].fill_null(rows[PAPER]))
    for _, groups in splits:
        codes = codes * len(groups.labels) + groups.codes
        labels = [[*outer, inner] for outer in labels for inner in groups.labels]
    rows = rows.with_columns(group=codes)
    summary = rows.group_by("group").agg(_threshold_range(BREAK_EVEN), _threshold_range(PAPER)).sort("group")
    curves = _capacity_curves(selection, rows)
    return {
        "splitBy": " and ".join(title for title, _ in splits),
        "swept": [rows[K].min(), rows[K].max()],
        "scale": next((d.scale for d in selection.dimensions if d.name == K), "linear"),
        "groups": [
            {
                "parts": labels[group] or ["This run"],
                "breakEven": break_even,
                "paper": paper,
                "curve": curves.get(group),
            }
            for group, break_even, paper in summary.iter_rows()
        ],
    }


def _threshold_range(name: str) -> pl.Expr:
    return pl.struct(min=pl.col(name).min(), median=pl.col(name).median(), max=pl.col(name).max()).alias(name)


def _splits(selection: Selection, thresholds: pl.Series) -> list[tuple[str, Groups]]:
    """The axes that move the threshold most, each in so few groups that their product is readable."""
    # Ranks, since a small aging coefficient stretches the threshold without bound. Null ranks highest.
    ranks = thresholds.round_sig_figs(9).fill_null(np.inf).rank().to_numpy()
    deviations = ranks - ranks.mean()
    scored = []
    for dimension in selection.dimensions:
        codes = dimension.grouped(_MOST_THRESHOLD_GROUPS).codes
        explained = np.sum(np.bincount(codes, deviations) ** 2 / np.bincount(codes))
        if dimension.name != K and explained > _LEAST_SHARE * deviations @ deviations:
            scored.append((explained, dimension))
    splits, room = [], _MOST_THRESHOLD_GROUPS
    for _, dimension in sorted(scored, key=lambda entry: -entry[0]):
        if room >= 2:
            groups = dimension.grouped(min(room, 4) if dimension.name in selection.factors else room)
            splits.append((axis_title(dimension.name, selection.currency), groups))
            room //= len(groups.labels)
    return splits


def _capacity_curves(selection: Selection, rows: pl.DataFrame) -> dict[int, dict[str, list[Any]]]:
    cost = next((dimension for dimension in selection.dimensions if dimension.name == K), None)
    if cost is None:
        return {}
    steps = cost.grouped(min(max(selection.draws // 32, 4), 16) if K in selection.factors else 200).codes
    means = (
        rows.with_columns(step=steps)
        .group_by("group", "step")
        .agg(cost=pl.col(K).mean(), capacity=pl.col("capacity_kwh").mean())
        .sort("group", "step")
    )
    return {
        group: curve.select("cost", "capacity").to_dict(as_series=False)
        for (group,), curve in means.group_by("group")
    }
