"""Each output against each axis, and its spread over all scenarios."""

from typing import Any

import numpy as np
import polars as pl

from sweep.reporting.dimensions import Dimension
from sweep.reporting.study import Study
from sweep.reporting.wording import axis_title, suffix
from sweep.sensitivity.findings import OutputFindings, Percentile
from sweep.sensitivity.percentiles import BEYOND_ALL
from sweep.sensitivity.ranking import noise
from sweep.text.numbers import number

_MOST_GRID_VALUES = 400
_MOST_NAMES = 40
_MOST_BINS = 24
_DRAWS_IN_A_BIN = 20
_FEWEST_POINTS, _CURVE_POINTS = 10, 501


def profile(study: Study, dimension: Dimension) -> dict[str, Any]:
    """For each value of the axis: the count of each status, and each output's spread over the other axes."""
    groups = dimension.grouped(_most_groups(study, dimension))
    rows = study.rows.select("status", *study.outputs, group=pl.Series(groups.codes))
    counts = [(pl.col("status") == status).sum().alias(status) for status in study.counts]
    spreads = [_spread(output) for output in study.outputs]
    summary = rows.group_by("group").agg(*counts, *spreads, total=pl.len()).sort("group")
    return {
        "name": dimension.name,
        "title": dimension.title,
        "axisTitle": axis_title(dimension.name),
        "scale": dimension.scale,
        "labels": groups.labels,
        "edges": groups.edges,
        "positions": list(range(len(summary))) if dimension.scale == "category" else groups.middles,
        "total": summary["total"].to_list(),
        "counts": summary.select(list(study.counts)).to_dict(as_series=False),
        "outputs": {name: summary[name].struct.unnest().to_dict(as_series=False) for name in study.outputs},
    }


def _most_groups(study: Study, dimension: Dimension) -> int:
    if dimension.name in study.factors:
        return min(max(len(dimension.values) // _DRAWS_IN_A_BIN, 6), _MOST_BINS)
    return _MOST_NAMES if dimension.scale == "category" else _MOST_GRID_VALUES


def _spread(output: str) -> pl.Expr:
    values = pl.col(output)
    return pl.struct(
        count=values.count(),
        mean=values.mean(),
        min=values.min(),
        p10=values.quantile(0.1, "linear"),
        p90=values.quantile(0.9, "linear"),
        max=values.max(),
    ).alias(output)


def distribution(study: Study, found: OutputFindings) -> dict[str, Any] | None:
    """The share of the scenarios at or below each value, counted as the analysis's percentiles are."""
    values = study.rows[found.output]
    known = np.sort(values.drop_nulls().to_numpy())
    if not found.percentiles or len(known) < _FEWEST_POINTS or np.ptp(known) <= noise(known):
        return None
    statuses, _ = BEYOND_ALL.get(found.output, ((), ""))
    beyond = int((study.rows["status"].is_in(statuses) & values.is_null()).sum())
    points = np.unique(known[np.linspace(0, len(known) - 1, _CURVE_POINTS).round().astype(np.int64)])
    stated = ", ".join(_stated(point, found.output) for point in found.percentiles)
    return {
        "values": points.tolist(),
        "shares": (np.searchsorted(known, points, side="right") / (len(known) + beyond)).tolist(),
        "marks": [[point.percent, point.value] for point in found.percentiles if point.value is not None],
        "caption": f"{stated}. {found.percentile_note or ''}".strip(),
    }


def _stated(point: Percentile, output: str) -> str:
    if point.value is None:
        return f"P{point.percent} beyond any value"
    interval = f" ± {number(float(f'{point.confidence:.2g}'))}" if point.confidence else ""
    return f"P{point.percent} {number(round(point.value, 9))}{interval} {suffix(output)}".rstrip()
