"""Rebuilds a stored scenario's problem from its run's folder alone, so that it can be solved again."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import polars as pl

from grids.clock import Timeline, wall_s
from grids.errors import InputError
from grids.parameters import Parameters
from grids.search import Search
from jobs.model.site import Site
from jobs.scenarios import Sites
from storage.runs import StoredRun
from sweep.running.rows import coded


@dataclass(frozen=True, eq=False)
class StoredScenario:
    row: Mapping[str, Any]
    site: Site
    params: Parameters
    search: Search
    timeline: Timeline


class Replayer:
    def __init__(self, run: StoredRun) -> None:
        self._inputs, self._search = run.inputs(), Search(**run.manifest["search"])

    def scenario(self, row: Mapping[str, Any]) -> StoredScenario:
        """`row` has every parameter column."""
        parameters, labels = coded(row)
        sites = Sites(self._inputs, labels)
        timeline = sites.timeline(row["load"], wall_s(row["start"]), row["horizon_h"], row["step_minutes"])
        site, params = next(sites.problems(parameters))
        return StoredScenario(row, site, params, self._search, timeline)


def stored_scenario(run: StoredRun, key: str | int) -> StoredScenario:
    return Replayer(run).scenario(find_row(run, key))


def find_row(run: StoredRun, key: str | int) -> dict[str, Any]:
    """By `scenario_index`, by `scenario_id`, or by a start of one that no other shares."""
    text = str(key).strip().lower()
    by_index = text.isascii() and text.isdigit() and len(text) < 18
    wanted = (
        pl.col("scenario_index") == int(text) if by_index else pl.col("scenario_id").str.starts_with(text)
    )
    found = run.scan().filter(wanted).select("scenario_id", "scenario_index").collect()
    if found.is_empty():
        yet = "" if run.complete else " yet"
        raise InputError(
            f'{run.location} has no scenario "{key}"{yet}. Give a scenario_id from its results, or a '
            f"scenario_index from 0 to {run.manifest['grid']['scenarios'] - 1}."
        )
    if (matches := found["scenario_id"].n_unique()) > 1:
        raise InputError(f'"{key}" starts {matches:,} of the ids in {run.location}. Give more of the id.')
    return (
        run.scan().filter(pl.col("scenario_index") == found["scenario_index"][0]).collect().row(0, named=True)
    )
