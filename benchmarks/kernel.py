"""What one more year-long economic sizing costs with the storage kernel, beside PyPSA."""

import tempfile
import time
import warnings
from collections.abc import Callable
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

import sweep
from benchmarks.pypsa_model import pypsa_sizing
from benchmarks.timing import best_seconds, figure, heading
from storage.runs import open_run
from sweep.running.solver import RunSolver, StoredScenario

Tables = dict[str, Any]
Design = Callable[[Tables, int], Tables]

FIRST_DAY = datetime(2023, 1, 1)
FEW, MANY = 8, 160
HOME = {
    "start": FIRST_DAY,
    "horizon_h": 8760,
    "goal": "economic",
    "capacity_fade": False,
    "load": "home",
    "pv": "sample",
    "pv_area_m2": 25,
    "import_limit_kw": 10,
    "charge_time_h": 2,
    "aging_coefficient": 1e-4,
    "capex_per_kwh": 350,
}
FACTORS = {
    "lifetime_years": {"min": 12, "max": 20},
    "battery_efficiency": {"min": 0.9, "max": 0.97},
    "price_scale": {"min": 0.8, "max": 1.2},
    "load_scale": {"min": 0.8, "max": 1.2},
    "pv_scale": {"min": 0.8, "max": 1.2},
}


class Cost(NamedTuple):
    """Of one more scenario."""

    seconds: float
    solves: float
    capacity_kwh: float


def write_series(path: Path) -> None:
    """Two synthetic years of quarter hours, in which no load and no price comes twice."""
    generator, hours = np.random.default_rng(1), np.arange(2 * 35_040) / 4
    evening, noon = np.exp(-((hours % 24 - 19) ** 2) / 6), np.exp(-((hours % 24 - 13) ** 2) / 8)
    weather = np.repeat(generator.normal(0, 0.02, 730), 96)
    price = 0.11 + 0.08 * evening - 0.05 * noon + weather + generator.normal(0, 0.01, len(hours))
    pl.DataFrame(
        {
            "start": np.datetime64(FIRST_DAY, "ms") + np.arange(len(hours)) * np.timedelta64(15, "m"),
            "load_kw": 0.3 + 0.9 * evening + generator.gamma(2, 0.1, len(hours)),
            "price": price,
        }
    ).write_csv(path, datetime_format="%Y-%m-%d %H:%M")


def study(series: Path, tariff: str, **parameters: float) -> Tables:
    spot = {"file": str(series), "column": "price", "unit": "/kWh"}
    tariffs = {
        "periods": {"buy": 0.25, "sell": 0.05, "periods": [{"hours": "16:00-21:00", "buy": 0.45}]},
        "spot": spot | {"buy_adder": 0.18, "sell": "file"},
        "feed-in": spot | {"sell": 0.08},
    }
    return {
        "grid": HOME | parameters | {"tariff": tariff},
        "load": {"home": {"file": str(series), "column": "load_kw", "unit": "kW"}},
        "tariff": {tariff: tariffs[tariff]},
        "search": {"solver": "dp"},
    }


def sampled(tables: Tables, scenarios: int) -> Tables:
    """Each scenario scales its own load, PV and prices."""
    return tables | {"sample": {"design": "lhs", "n": scenarios, "factors": FACTORS}}


def shifted(tables: Tables, scenarios: int) -> Tables:
    """Each scenario starts on its own day, so its series are cut, hashed and sorted anew."""
    days = np.linspace(0, 360, scenarios).astype(int).tolist()
    return tables | {"grid": tables["grid"] | {"start": [FIRST_DAY + timedelta(day) for day in days]}}


def one_more(tables: Tables, design: Design = sampled, many: int = MANY) -> Cost:
    """The difference of two whole runs, so all is counted but reading the files and loading the kernel."""
    runs: list[pl.DataFrame] = []
    few_s = best_seconds(lambda: sweep.run(design(tables, FEW), workers=0), 3)
    many_s = best_seconds(lambda: runs.append(sweep.run(design(tables, many), workers=0)), 2)
    rows = runs[0]
    if not ((rows["solver"] == "dp") & (rows["capacity_kwh"] > 0)).all():
        raise SystemExit("Not every scenario got a battery from the kernel, which would flatter it.")
    solves, capacity_kwh = rows.select("solves", "capacity_kwh").mean().row(0)
    return Cost((many_s - few_s) / (many - FEW), solves, capacity_kwh)


def solved(tables: Tables) -> list[StoredScenario]:
    with tempfile.TemporaryDirectory() as out:
        rows = sweep.run(tables, out=out, workers=0)
        with open_run(out) as run:
            return list(map(RunSolver(run).scenario, rows.iter_rows(named=True)))


def against_pypsa(tables: Tables) -> tuple[float, float]:
    """The shorter of PyPSA's times for two scenarios, and the larger relative difference in total cost.

    PyPSA's size is continuous, while ours is a multiple of `capacity_step_kwh`.
    """
    times_s, differences = [], []
    for scenario in solved(tables)[:2]:
        started = time.perf_counter()
        theirs = pypsa_sizing(scenario.site, scenario.params)
        times_s.append(time.perf_counter() - started)
        differences.append(abs(scenario.row["total_cost"] / theirs.total_cost - 1))
    return min(times_s), max(differences)


def show(label: str, cost: Cost) -> None:
    figure(
        f"{label} ({cost.capacity_kwh:,.0f} kWh, {cost.solves:.1f} solves)", f"{cost.seconds * 1e3:,.2f} ms"
    )


def compare(title: str, tables: Tables, design: Design) -> None:
    heading(title)
    theirs_s, difference = against_pypsa(design(tables, FEW))
    ours = one_more(tables, design)
    figure("PyPSA, one scenario", f"{theirs_s * 1e3:,.0f} ms")
    show("sweep, one more scenario", ours)
    figure("relative difference in total cost", f"{difference:.1e}", "1e-5", difference <= 1e-5)
    ratio = theirs_s / ours.seconds
    figure("ratio", f"1/{ratio:,.0f}", "1/200", ratio >= 200)


def refine(title: str, series: Path, **parameters: float) -> None:
    heading(title)
    hourly = one_more(study(series, "spot", **parameters))
    quarterly = one_more(study(series, "spot", step_minutes=15, **parameters), many=MANY // 2)
    show("hourly", hourly)
    show("15 minutes", quarterly)
    ratio = quarterly.seconds / hourly.seconds
    figure("ratio", f"{ratio:.1f} times", "about 4, at most 5", ratio <= 5)


def main() -> None:
    warnings.simplefilter("ignore", sweep.InputWarning)
    with tempfile.TemporaryDirectory() as folder:
        write_series(series := Path(folder, "series.csv"))
        compare("An hourly year on time-of-use prices, sampled", study(series, "periods"), sampled)
        compare("An hourly year on prices that never repeat, sampled", study(series, "spot"), sampled)
        compare("The same with another start for each scenario", study(series, "spot"), shifted)
        refine("Finer steps on prices that never repeat", series)
        refine("The same with a very large battery", series, capex_per_kwh=0.2)
        heading("An hourly year that sells above the buy price at times, which is not convex")
        show("sweep, one more scenario", one_more(study(series, "feed-in", capex_per_kwh=150), many=FEW + 2))


if __name__ == "__main__":
    main()
