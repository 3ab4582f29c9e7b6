"""One row of stored results: finding it, and its cash flow."""

from collections.abc import Mapping
from typing import Any

import polars as pl

from grids.errors import InputError
from grids.parameters import Parameters, with_defaults
from jobs.model.aging import stored_savings
from jobs.model.finance import Aging, CashFlow, YearlyCashFlow, cash_flow, yearly_cash_flow
from storage.runs import StoredRun


def row_cash_flow(row: Mapping[str, Any], *, system: bool = False) -> CashFlow:
    """The figures of `cash_flow_table`."""
    return cash_flow(*_purchase(row, system))


def cash_flow_table(row: Mapping[str, Any], *, system: bool = False) -> pl.DataFrame:
    """The yearly cash flow behind the `npv` of a row with an answer, or behind its `system_npv`."""
    return pl.DataFrame(yearly_flows(row, system=system)._asdict()).with_columns(
        pl.col("year").cast(pl.Int64)
    )


def yearly_flows(row: Mapping[str, Any], *, system: bool = False) -> YearlyCashFlow:
    """The columns of `cash_flow_table`, as arrays."""
    return yearly_cash_flow(*_purchase(row, system))


def _purchase(row: Mapping[str, Any], system: bool) -> tuple[Parameters, float, float, float | Aging, float]:
    given = {name: row[name] for name in Parameters._fields if row.get(name) is not None}
    if given.get("optimize_power"):
        given |= {"optimize_power": False, "fixed_power_kw": row["power_kw"]}
    savings, pv_kwp = stored_savings(row, system=system), (row["pv_size_kwp"] or 0.0) if system else 0.0
    return with_defaults(**given), row["horizon_h"], row["capacity_kwh"], savings, pv_kwp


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
