"""The analyst's report on a purchase: the options as `sweep recommend` ranks them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import polars as pl

from grids.errors import InputError
from grids.parameters import PARAMETERS
from storage.runs import StoredRun
from sweep.recommending import wording
from sweep.recommending.api import recommendation_for
from sweep.recommending.result import Recommendation
from sweep.reporting.selection import selected
from sweep.text.labels import BY_TITLE

_MOST_SOLVE_S = 30.0
"""Candidate sizes take about as long to solve as the run did, so a longer run's are left to `recommend`."""


@dataclass(frozen=True, eq=False)
class RankedOptions:
    ranking: Recommendation
    headline: str
    verdict: list[str]
    rows: list[list[str]]
    failures: list[str]
    basis: list[str]


def ranked_options(
    run: StoredRun, choose: Sequence[str], where: str | None, priced: bool
) -> tuple[RankedOptions | None, str | None]:
    """The options, or else a sentence on why there are none. Neither, where no purchase is asked about."""
    if not (priced or choose):
        return None, None
    sought = selected(run, where).filter(pl.col("goal") != "fixed")
    if not choose and sought.select(pl.sum("solve_seconds")).collect().item() > _MOST_SOLVE_S:
        return (
            None,
            "Each scenario has a size of its own. `sweep recommend` finds the one that does best in all.",
        )
    try:
        ranking = recommendation_for(run, choose, where, naming=BY_TITLE)
    except InputError as error:
        if choose:
            raise
        return None, str(error)
    options = RankedOptions(
        ranking,
        f"{wording.headline(ranking)}.",
        list(wording.verdict_sentences(ranking)),
        wording.option_rows(ranking),
        wording.failure_sentences(ranking, BY_TITLE),
        list(wording.basis_sentences(ranking, BY_TITLE)),
    )
    return options, None


def featured_index(run: StoredRun, ranking: Recommendation) -> int | None:
    """The stored scenario of the best purchase in the typical case.

    For a candidate size it is the scenario with the same choices and case, which has a size of its own.
    """
    row = ranking.featured and ranking.featured.row
    if not (row and ranking.featured):
        return None
    if row["scenario_index"] is not None:
        return int(row["scenario_index"])
    axes = {axis["name"] for axis in run.manifest["grid"]["axes"] if PARAMETERS[axis["name"]].role != "goal"}
    same: dict[str, Any] = {name: row[name] for name in (*axes, *ranking.uncertain)}
    alike = selected(run, ranking.where).filter(
        True, *(pl.col(n).eq_missing(pl.lit(v)) for n, v in same.items())
    )
    best = alike.drop_nulls("npv").sort("total_cost", "scenario_index").select("scenario_index").head(1)
    return next(iter(best.collect()["scenario_index"]), None)
