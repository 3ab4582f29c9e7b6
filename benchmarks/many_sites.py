"""The memory of a run of many sites, each with its own year of load and PV and its own tariff."""

import contextlib
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl
import psutil

from benchmarks.sites import home_kw, pv_kw_per_kwp
from benchmarks.timing import figure, heading

GRID = """
[grid]
horizon_h = 8760
step_minutes = {minutes}
fixed_capacity_kwh = [5, 10]
fixed_power_kw = 5
controller = "self_consumption"
tariff = "usual"
[sites]
file = "sites.csv"
[tariff.usual]
buy = 0.3
periods = [{{ hours = "16:00-21:00", buy = 0.45 }}]
"""
ZONES = ("Europe/Berlin", "Europe/London", "America/Chicago")


def write_study(folder: Path, sites: int, minutes: int) -> Path:
    generator, rows = np.random.default_rng(0), []
    times = np.arange("2024-12-31", "2026-01-03", minutes, dtype="datetime64[m]").astype(str)
    for site in range(sites):
        load_kw, pv = (make(generator, 368, minutes / 60) for make in (home_kw, pv_kw_per_kwp))
        meter = pl.DataFrame({"time": times, "load (kW)": load_kw, "pv (kW)": 5 * pv})
        meter.write_csv(folder / f"{site}.csv", float_precision=3)
        zone, file = ZONES[site % len(ZONES)], f"{site}.csv"
        rows.append(
            {"site": f"site {site}", "site.timezone": zone, "start": "2025-01-01"}
            | {"load.file": file, "load.column": "load (kW)", "load.timezone": f"UTC{(1, 0, -6)[site % 3]:+}"}
            | {"pv.file": file, "pv.column": "pv (kW)", "pv.timezone": f"UTC{(1, 0, -6)[site % 3]:+}"}
            | {"tariff.buy": 0.2 + site / 1e4, "tariff.sell": 0.05 + site / 1e5}
        )
    pl.DataFrame(rows).write_csv(folder / "sites.csv")
    (folder / "grid.toml").write_text(GRID.format(minutes=minutes))
    return folder / "grid.toml"


def peaks_mb(grid: Path) -> tuple[float, float, float]:
    """The seconds of a run on two Ray workers, and the peak memory of its driver and its largest worker."""
    command = [sys.executable, "-m", "sweep", "run", str(grid), f"--out={grid.parent / 'out'}", "--workers=2"]
    began, driver_bytes, worker_bytes = time.perf_counter(), 0, 0
    driver = psutil.Popen(command, stdout=subprocess.DEVNULL)
    while driver.poll() is None:
        with contextlib.suppress(psutil.Error):
            driver_bytes = max(driver_bytes, driver.memory_info().rss)
            workers = [
                each for each in driver.children(recursive=True) if "SweepWorker" in str(each.cmdline())
            ]
            worker_bytes = max([worker_bytes, *(each.memory_info().rss for each in workers)])
        time.sleep(0.2)
    if driver.returncode:
        raise subprocess.CalledProcessError(driver.returncode, command)
    return time.perf_counter() - began, driver_bytes / 1e6, worker_bytes / 1e6


def main(sites: int = 1000, minutes: int = 15) -> None:
    heading(
        f"{sites:,} sites, each with a year of {minutes}-minute load and PV, its own prices and two batteries"
    )
    with tempfile.TemporaryDirectory() as scratch:
        seconds, driver_mb, worker_mb = peaks_mb(write_study(Path(scratch), sites, minutes))
    figure("time, on two Ray workers", f"{seconds:.0f} s")
    figure("their series, if all were held", f"{sites * 7 * 8 * 525_600 / minutes / 1e6:,.0f} MB")
    figure("driver's peak memory", f"{driver_mb:,.0f} MB", "1,500", driver_mb < 1500)
    figure("largest worker's peak memory", f"{worker_mb:,.0f} MB")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
