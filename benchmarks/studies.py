"""Whole studies, in CPU time on one core, beside PyPSA in the same run. Names as arguments choose some.

"One more row" is the difference between a whole study and two of its rows, so it counts every solve.
"""

import resource
import shlex
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import polars as pl

import sweep
from benchmarks import feeding, scale, sweeps, year
from benchmarks.kernel import Tables
from benchmarks.pypsa_model import pypsa_sizing
from benchmarks.timing import figure, heading

ROOT = Path(__file__).parents[1]
TARIFFS = {"home": "time of use", "office": "demand"}
MONEY = {
    "capex_per_kwh": {"min": 100, "max": 400},
    "discount_rate": {"min": 0.02, "max": 0.08},
    "lifetime_years": {"min": 10, "max": 20},
}
WALKTHROUGH = (
    "init office --load {data}/synthetic-office.csv --urdb {data}/synthetic-rate.json --pv sample --kwp 80",
    "run office/grid.toml --out office/results --workers 0",
    "recommend office/results --workers 0",
    "report office/results --client --workers 0",
)


def with_money(folder: Path, site: str, sets: int, step_kwh: float, **keys: Any) -> Tables:
    """A site's year with fade, under this many sets of price, discount rate and lifetime."""
    tables = year.study(folder, site, TARIFFS[site])
    grid = {name: value for name, value in tables["grid"].items() if name not in MONEY}
    return tables | {
        "grid": grid | {"aging_coefficient": 4e-5} | keys,
        "sample": {"design": "lhs", "n": sets, "factors": MONEY},
        "search": {"capacity_step_kwh": step_kwh},
    }


def cpu_s(tables: Tables | Path, out: Path | None = None) -> tuple[float, pl.DataFrame]:
    began_s = time.process_time()
    rows = sweep.run(tables, out=out, workers=0)
    if rows["status"].is_in(["failed", "skipped"]).any():
        raise SystemExit("Not every scenario was answered, which would flatter the time.")
    return time.process_time() - began_s, rows


def command_cpu_s(folder: Path, *command: str) -> float:
    """Of a whole Python process, with its start."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run([sys.executable, "-W", "ignore", *command], cwd=folder, check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


@cache
def pypsa_s(folder: Path, site: str) -> float:
    """One economic size, without fade. A first solve of one day pays for PyPSA's imports."""
    tables = year.study(folder, site, TARIFFS[site])
    for horizon_h in (24, 8760):
        scenario = year.first_scenario(tables | {"grid": tables["grid"] | {"horizon_h": horizon_h}})
        began_s = time.process_time()
        pypsa_sizing(scenario.site, scenario.params)
    return time.process_time() - began_s


def economic(folder: Path, site: str, step_kwh: float, target: int) -> None:
    heading(f"The {site}'s economic size in steps of {step_kwh:g} kWh, under 2,000 sets of money assumptions")
    few_s = min(cpu_s(with_money(folder, site, 2, step_kwh))[0] for _ in range(2))
    many_s, rows = cpu_s(with_money(folder, site, 2000, step_kwh))
    row_s, theirs_s = (many_s - few_s) / (rows.height - 2), pypsa_s(folder, site)
    figure("different sizes; solves", f"{rows['capacity_kwh'].n_unique():,}; {rows['solves'].sum():,}")
    figure("PyPSA, one solve; sweep, one more row", f"{theirs_s:.1f} s; {1e3 * row_s:.2f} ms")
    figure("times as fast", f"{theirs_s / row_s:,.0f}", f"{target:,}", theirs_s >= target * row_s)


def given_batteries(folder: Path) -> None:
    heading("Two given batteries in the office, as whole programs")
    tables = with_money(folder, "office", 400, 10, goal="fixed", fixed_capacity_kwh=[100, 200])
    alone_s, all_s = (
        command_cpu_s(folder, "-c", f"import datetime, sweep; sweep.run({each!r}, workers=0)")
        for each in ({name: table for name, table in tables.items() if name != "sample"}, tables)
    )
    figure("their two dispatches alone; under 400 sets", f"{alone_s:.1f}; {all_s:.1f} s")
    figure("times as long", f"{all_s / alone_s:.2f}", "1.5", all_s <= 1.5 * alone_s)


def walkthrough(folder: Path) -> None:
    heading("The business walkthrough")
    commands = (
        shlex.split(line.format(data=shlex.quote(str(ROOT / "examples/data")))) for line in WALKTHROUGH
    )
    _, *seconds = (command_cpu_s(folder, "-m", "sweep", *command) for command in commands)
    solves = sum(seconds) / pypsa_s(folder, "office")
    figure("run; recommend; report --client", "; ".join(f"{each:.1f}" for each in seconds) + " s")
    figure("together, in PyPSA solves of the office", f"{solves:.1f}", "3", solves <= 3)


def paper(folder: Path) -> None:
    heading("The paper's grid.toml, beside its method written plainly")
    few = {"grid": {"start": "2010-07-01", "import_limit_kw": 0.8}, "search": {"solver": "dp"}}
    few_s = min(cpu_s(few)[0] for _ in range(2))
    all_s, rows = cpu_s(ROOT / "grid.toml", folder / "paper")
    row_s, theirs_s = (all_s - few_s) / (rows.height - 1), sweeps.plain_s(str(folder / "paper"))
    figure("the plain way; sweep, one more row", f"{1e3 * theirs_s:,.0f}; {1e3 * row_s:.3f} ms")
    figure("times as fast", f"{theirs_s / row_s:,.0f}", "1,500", theirs_s >= 1500 * row_s)


def two_workers(folder: Path) -> None:
    """From the first finished row to the last, so Ray's start and the kernel's loading do not count."""
    heading("Two Ray workers against one, on one problem with 2,000 rows, in wall time")
    tables, seconds = with_money(folder, "office", 2000, 2), []
    for workers in (1, 2):
        heard_s: list[float] = []
        sweep.run(
            tables, workers=workers, progress=lambda *_, heard_s=heard_s: heard_s.append(time.monotonic())
        )
        seconds.append(heard_s[-1] - heard_s[1])
    figure("one worker; two", f"{seconds[0]:.1f}; {seconds[1]:.1f} s")
    figure("times as fast", f"{seconds[0] / seconds[1]:.2f}", "1.6", seconds[0] >= 1.6 * seconds[1])


def million(folder: Path) -> None:
    heading("A million rows that need no solve, in one process")
    usage = scale.run(folder, 1_000_000, 0)
    figure("wall time; CPU time", f"{usage.seconds:.1f}; {usage.cpu_seconds:.1f} s")
    figure("peak memory", f"{usage.peak_mb:,.0f} MB")
    figure("in PyPSA solves of the home", f"{usage.seconds / pypsa_s(folder, 'home'):.1f}")


def driver(_: Path) -> None:
    heading(f"SIMULATION: one driver and {feeding.WORKERS:,} simulated workers")
    feeding.case(*feeding.CASES[-1])


STUDIES: dict[str, Callable[[Path], None]] = {
    "home": lambda folder: economic(folder, "home", 0.25, 5000),
    "office": lambda folder: economic(folder, "office", 10, 1000),
    "given": given_batteries,
    "walkthrough": walkthrough,
    "paper": paper,
    "million": million,
    "workers": two_workers,
    "driver": driver,
}


def main() -> None:
    warnings.simplefilter("ignore", sweep.InputWarning)
    with tempfile.TemporaryDirectory() as folder:
        for name in sys.argv[1:] or STUDIES:
            STUDIES[name](Path(folder))


if __name__ == "__main__":
    main()
