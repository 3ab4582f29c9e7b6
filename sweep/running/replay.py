"""Rebuilds a stored scenario's problem from its run's folder alone, so that it can be solved again."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import polars as pl

from grids.clock import Timeline, wall_s
from grids.errors import InputError
from grids.parameters import Parameters, with_defaults
from grids.search import Search
from jobs.dispatch.choice import KERNEL, KERNEL_REPAYS_STEPS
from jobs.model.battery import Dispatch
from jobs.model.design import as_chosen
from jobs.model.finance import CashFlow, cash_flow, yearly_cash_flow
from jobs.model.site import Site
from jobs.scenarios import Sites
from jobs.sizing.sizer import Sizer
from storage.runs import StoredRun
from sweep.running.rows import coded


@dataclass(frozen=True, eq=False)
class StoredScenario:
    row: Mapping[str, Any]
    site: Site
    params: Parameters
    search: Search
    timeline: Timeline

    @property
    def chosen(self) -> tuple[Site, Parameters]:
        """With the power rating and the array that the goal chose put in."""
        sizes = (self.row[name] for name in ("power_kw", "pv_size_kwp"))
        return as_chosen(self.site, self.params, *(math.nan if size is None else size for size in sizes))

    def sizer(self) -> Sizer:
        """One that solves as the run did, and skips nothing."""
        kernel_repays = self.row["solver"] == KERNEL.name or self.site.steps >= KERNEL_REPAYS_STEPS
        return Sizer(replace(self.search, above_threshold="solve"), kernel_repays=kernel_repays)

    def dispatch(self) -> Dispatch | None:
        """The one behind the row's cost and energy columns; None if the row has no answer.

        Its imports include the standby draw. Raises `SolverError` if the solve fails.
        """
        if (capacity_kwh := self.row["capacity_kwh"]) is None:
            return None
        return self.sizer().dispatch(*self.chosen, capacity_kwh)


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


def row_cash_flow(row: Mapping[str, Any], *, system: bool = False) -> CashFlow:
    """The figures of `cash_flow_table`."""
    return cash_flow(*_purchase(row, system))


def cash_flow_table(row: Mapping[str, Any], *, system: bool = False) -> pl.DataFrame:
    """The yearly cash flow behind the `npv` of a row with an answer, or behind its `system_npv`."""
    table = pl.DataFrame(yearly_cash_flow(*_purchase(row, system))._asdict())
    return table.with_columns(pl.col("year").cast(pl.Int64))


def _purchase(row: Mapping[str, Any], system: bool) -> tuple[Parameters, float, float, float, float]:
    """A row from before `cost_without_system` was stored has a system whose savings are NaN."""
    given = {name: row[name] for name in Parameters._fields if row.get(name) is not None}
    if given.get("optimize_power"):
        given |= {"optimize_power": False, "fixed_power_kw": row["power_kw"]}
    savings, pv_kwp = row["savings"], 0.0
    if system:
        baseline = row["cost_without_system"]
        savings, pv_kwp = math.nan if baseline is None else baseline - row["cost"], row["pv_size_kwp"] or 0.0
    return with_defaults(**given), row["horizon_h"], row["capacity_kwh"], savings, pv_kwp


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
