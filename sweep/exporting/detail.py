"""The monthly bills and the yearly cash flows of many rows, as `sweep show` writes them for one."""

from collections.abc import Iterable, Iterator

import numpy as np
import polars as pl

from jobs.measuring import monthly_figures
from storage.runs import StoredRun
from storage.schema import conform
from sweep.explaining.tables import CASH_FLOW_COLUMNS, MONTH_COLUMNS
from sweep.running.replay import yearly_flows
from sweep.running.runner import Options
from sweep.running.solver import open_measurer

_MONTH_FIGURES = (
    *("month", "hours"),
    *("bill_without_battery", "demand_charge_without_battery", "peak_without_battery_kw"),
    *("bill_with_battery", "demand_charge_with_battery", "peak_with_battery_kw"),
)
"""In the order of `month_arrays`."""


def monthly_bills(run: StoredRun, blocks: Iterable[pl.DataFrame], options: Options) -> Iterator[pl.DataFrame]:
    """Each distinct dispatch is solved once more, in the workers."""
    with open_measurer(run, monthly_figures, options) as measured:
        for rows in blocks:
            figures = measured(rows, 0)
            months = pl.DataFrame(
                figures.reshape(-1, len(_MONTH_FIGURES)), schema=_MONTH_FIGURES, orient="row"
            )
            ids = rows["scenario_id"].gather(np.arange(len(rows)).repeat(len(months) // len(rows)))
            months = months.with_columns(ids).filter(pl.col("hours").is_not_nan())
            yield conform(months.with_columns(pl.col("month").cast(pl.Int64)), MONTH_COLUMNS)


def cash_flows(blocks: Iterable[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """Of each battery, and of the whole system where its array is priced."""
    for rows in blocks:
        keys, flows = [], []
        for row in rows.drop_nulls("capacity_kwh").iter_rows(named=True):
            priced = (row["pv_capex_per_kwp"] or row["pv_om_per_kwp_year"]) and row["pv_size_kwp"]
            scopes = ["battery"] * (row["capacity_kwh"] > 0)
            scopes += ["system"] * bool(priced and row["cost_without_system"] is not None)
            for scope in scopes:
                flows.append(flow := yearly_flows(row, system=scope == "system"))
                keys += [(row["scenario_id"], scope)] * len(flow.year)
        if flows:
            money = dict(zip(flows[0]._fields, map(np.concatenate, zip(*flows, strict=True)), strict=True))
            table = pl.DataFrame(keys, schema=["scenario_id", "scope"], orient="row").with_columns(**money)
            yield conform(table, CASH_FLOW_COLUMNS)
