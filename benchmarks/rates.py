"""Economic sizing of an hourly year on real URDB rates. SWEEP_URDB names a gzipped file of one a line.

`python -m benchmarks.rates 300 7` takes 300 for an office and a third as many for a home, drawn with seed 7.
"""

import gzip
import json
import os
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np
import polars as pl

import sweep
from benchmarks.kernel import FIRST_DAY, Tables
from benchmarks.pypsa_model import pypsa_sizing
from benchmarks.timing import figure, heading
from benchmarks.year import first_scenario, study

SAMPLES = Path(os.environ.get("SWEEP_SAMPLES", Path(__file__).parents[2] / "shared" / "samples"))
RATES = Path(os.environ.get("SWEEP_URDB", SAMPLES / "tariff" / "urdb.jsonl.gz"))
OFFICE = SAMPLES.parent / "cases" / "data" / "office.csv"
"""The DOE reference office. Without it, a synthetic one stands in."""
_WARM_UP = {
    "falling": {
        "buy": 0.12,
        "tiers": [{"above_kwh": 100, "buy_adder": -0.02}],
        "demand": [{"per_kw_month": 15}],
    }
}


def accepted_rates(folder: Path, seed: int, *, residential: bool) -> Iterator[tuple[str, Tables]]:
    """The names and tables of rates in random order, without those that are refused."""
    with gzip.open(RATES) as file:
        lines = list(file)
    for place in np.random.default_rng(seed).permutation(len(lines)):
        if (json.loads(lines[place]).get("sector") == "Residential") != residential:
            continue
        (path := folder / f"{place + 1}.json").write_bytes(lines[place])
        try:
            sweep.plan(
                {"grid": {"tariff": "rate", "start": FIRST_DAY}, "tariff": {"rate": {"urdb": str(path)}}}
            )
        except sweep.InputError:
            continue
        yield f"line_{place + 1}", {"urdb": str(path)}


def sized(tables: Tables, tariffs: Tables) -> tuple[float, pl.DataFrame]:
    """The CPU seconds of one run over these tariffs, and its rows, timed at its share of a core."""
    began_s, began_wall_s = time.process_time(), time.perf_counter()
    rows = sweep.run(
        tables | {"grid": tables["grid"] | {"tariff": list(tariffs)}, "tariff": tariffs}, workers=0
    )
    cpu_s = time.process_time() - began_s
    share = min(cpu_s / (time.perf_counter() - began_wall_s), 1.0)
    return cpu_s, rows.with_columns(pl.col("solver").fill_null("a screen"), pl.col("solve_seconds") * share)


def pypsa_cpu_s(tables: Tables) -> float:
    """The shorter of two sizings without fade, so that PyPSA is not charged for its imports."""
    scenario, times_s = first_scenario(tables | {"grid": tables["grid"] | {"capacity_fade": False}}), []
    for _ in range(2):
        began_s = time.process_time()
        pypsa_sizing(scenario.site, scenario.params)
        times_s.append(time.process_time() - began_s)
    return min(times_s)


def report(rows: pl.DataFrame) -> None:
    for solver, count, mean_s in (
        rows.group_by("solver").agg(pl.len(), pl.mean("solve_seconds")).sort("solver").rows()
    ):
        figure(f"answered by {solver}", f"{count} at {mean_s:.2f} s")
    slowest = rows.sort("solve_seconds").row(-1, named=True)
    figure(f"slowest: {slowest['tariff']}, {slowest['solver']}", f"{slowest['solve_seconds']:.1f} s")
    wide = rows.filter(
        pl.col("status") == "optimal", pl.col("optimality_gap") > 0, pl.col("reason").is_not_null()
    )
    failed = rows.filter(status="failed")
    figure("rows whose proved gap is above max_gap", str(len(wide)), "0", wide.is_empty())
    figure("failed rows", str(len(failed)), "0", failed.is_empty())
    for row in pl.concat([wide, failed]).select("tariff", "reason").rows():
        print(*row)


def office(folder: Path, count: int, seed: int) -> None:
    """PyPSA cannot state most real rates, so its time is that of the office with two demand charges."""
    heading(f"An office with PV and fade, hourly, on {count} real rates")
    tables = study(folder, "office", "demand")
    if OFFICE.is_file():
        tables["load"] = {"site": {"file": str(OFFICE), "unit": "kW"}}
    figure("PyPSA with two demand charges, without fade", f"{(pypsa_s := pypsa_cpu_s(tables)):.1f} s")
    sized(tables, _WARM_UP)
    cpu_s, rows = sized(tables, dict(islice(accepted_rates(folder, seed, residential=False), count)))
    report(rows)
    # All that the run does besides solving is shared evenly among its rows.
    solve_s = rows["solve_seconds"].to_numpy()
    row_s = solve_s + max(cpu_s - solve_s.sum(), 0.0) / len(rows)
    for label, seconds, least in (
        ("mean", cpu_s / len(rows), 20),
        ("median", np.median(row_s), 0),
        ("worst", row_s.max(), 1),
    ):
        ratio = float(pypsa_s / seconds)
        figure(
            f"times as fast as PyPSA, {label} ({seconds:.2f} s)",
            f"{ratio:,.1f}",
            str(least or ""),
            ratio >= least,
        )


def main(count: int = 100, seed: int = 0) -> None:
    if not RATES.is_file():
        heading("Real rates: not run. Set SWEEP_URDB to a file of them")
        return
    warnings.simplefilter("ignore", sweep.InputWarning)
    with tempfile.TemporaryDirectory() as name:
        office(folder := Path(name), count, seed)
        homes = dict(islice(accepted_rates(folder, seed, residential=True), max(count // 3, 1)))
        heading(f"A home with PV and fade, hourly, on {len(homes)} real rates")
        report(sized(study(folder, "home", "demand"), homes)[1])


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
