"""Economic sizing of an hourly year on real URDB rates. SWEEP_URDB names a gzipped file of one a line.

`python -m benchmarks.rates 300 7` takes 300 of them, drawn with seed 7.
"""

import gzip
import json
import os
import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

import sweep
from benchmarks.timing import figure, heading
from benchmarks.year import first_scenario, gap_share, study

SAMPLES = Path(os.environ.get("SWEEP_SAMPLES", Path(__file__).parents[2] / "shared" / "samples"))
RATES = Path(os.environ.get("SWEEP_URDB", SAMPLES / "tariff" / "urdb.jsonl.gz"))


def sized(folder: Path, seed: int) -> Iterator[dict[str, Any]]:
    """A home on the residential rates and an office on the others, in random order, without the refused."""
    with gzip.open(RATES) as file:
        lines = list(file)
    studies = {site: study(folder, site, "demand") for site in ("home", "office")}
    for tables in studies.values():  # Loads the compiled code.
        first_scenario(tables)
    for place in np.random.default_rng(seed).permutation(len(lines)):
        (rate := folder / "rate.json").write_bytes(lines[place])
        tables = studies["home" if json.loads(lines[place]).get("sector") == "Residential" else "office"]
        try:
            scenario = first_scenario(tables | {"tariff": {"site": {"urdb": str(rate)}}})
        except sweep.InputError:
            continue
        kept = {name: scenario.row[name] for name in ("status", "solver", "solve_seconds", "reason")}
        yield kept | {"line": int(place) + 1, "gap": gap_share(scenario)}


def main(count: int = 100, seed: int = 0) -> None:
    heading(f"An hourly year with PV and fade, on {count} real rates")
    if not RATES.is_file():
        figure("not run: set SWEEP_URDB to a file of rates", "")
        return
    warnings.simplefilter("ignore", sweep.InputWarning)
    with tempfile.TemporaryDirectory() as folder:
        found = [row for _, row in zip(range(count), sized(Path(folder), seed), strict=False)]
    rows = pl.DataFrame(found, infer_schema_length=None).with_columns(pl.col("solver").fill_null("a screen"))
    for solver, answered in rows["solver"].value_counts(sort=True).rows():
        figure(f"answered by {solver}", str(answered))
    median_s, slowest = np.median(rows["solve_seconds"]), rows.sort("solve_seconds").row(-1, named=True)
    worst_s, wide = slowest["solve_seconds"], rows.filter(pl.col("gap") > 1e-3)
    figure("median", f"{median_s:.2f} s", "2 s", bool(median_s <= 2))
    figure(f"slowest: line {slowest['line']}, {slowest['solver']}", f"{worst_s:.1f} s", "20 s", worst_s <= 20)
    figure("rows whose proved gap is above max_gap", str(len(wide)), "0", wide.is_empty())
    failed = rows.filter(status="failed")
    figure("failed rows", str(len(failed)), "0", failed.is_empty())
    for row in pl.concat([wide, failed]).iter_rows(named=True):
        print(row)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
