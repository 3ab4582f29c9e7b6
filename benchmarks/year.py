"""One more year-long scenario with fade, beside PyPSA on the same site without. `--long`: quarter hours."""

import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import polars as pl

import sweep
from benchmarks import sites
from benchmarks.kernel import FIRST_DAY, Tables, sampled, solved
from benchmarks.pypsa_model import pypsa_sizing
from benchmarks.timing import best_seconds, figure, heading, measure_process
from jobs.dispatch.no_battery import gross_bill
from sweep.running.solver import StoredScenario

PEAK = {"hours": "16:00-21:00", "days": "weekdays"}
TIME_OF_USE = {
    "buy": 0.2,
    "sell": 0.05,
    "periods": [PEAK | {"buy": 0.42}, {"hours": "23:00-05:00", "buy": 0.12}],
}
TARIFFS = {
    "time of use": TIME_OF_USE,
    "tiers": TIME_OF_USE | {"tiers": [{"above_kwh": 150, "buy_adder": 0.08}]},
    "demand": {
        "buy": 0.1,
        "sell": 0.03,
        "periods": [PEAK | {"buy": 0.16}],
        "demand": [{"per_kw_month": 9}, PEAK | {"per_kw_month": 14}],
    },
}
FEW = 2


def study(folder: Path, site: str, tariff: str, step_h: float = 1.0, years: int = 1) -> Tables:
    """A home with 5 kWp or an office with 150. Fade and wear are at their defaults."""
    generator, days, is_home = np.random.default_rng(1), 365 * years, site == "home"
    load_kw = (sites.home_kw if is_home else sites.office_kw)(generator, days, step_h)
    sun, minutes = sites.pv_kw_per_kwp(generator, days, step_h), round(60 * step_h)
    series = {
        "start": np.datetime64(FIRST_DAY, "ms") + np.arange(len(sun)) * np.timedelta64(minutes, "m"),
        "load": load_kw,
        "pv": sun * (5 if is_home else 150),
        "price": sites.spot_per_kwh(generator, sun, step_h),
    }
    pl.DataFrame(series).write_csv(path := folder / f"{site}-{minutes}-{years}.csv")
    spot = {"file": str(path), "column": "price", "unit": "/kWh", "buy_adder": 0.18, "sell": 0.08}
    return {
        "grid": {
            "start": FIRST_DAY,
            "horizon_h": 24 * days,
            "step_minutes": minutes,
            "goal": "economic",
            "import_limit_kw": 10 if is_home else 1000,
            "charge_time_h": 2,
            "capex_per_kwh": 200,
        }
        | dict.fromkeys(("load", "pv", "tariff"), "site"),
        **{kind: {"site": {"file": str(path), "column": kind, "unit": "kW"}} for kind in ("load", "pv")},
        "tariff": {"site": TARIFFS.get(tariff, spot)},
    }


def one_more(tables: Tables, many: int) -> tuple[float, pl.DataFrame]:
    """Seconds, as the difference of two whole runs in which each scenario scales its own series; and rows."""
    runs: list[pl.DataFrame] = []
    few_s = best_seconds(lambda: sweep.run(sampled(tables, FEW), workers=0), 2)
    many_s = best_seconds(lambda: runs.append(sweep.run(sampled(tables, many), workers=0)), 1 + (many > 20))
    if not (runs[0]["capacity_kwh"].fill_null(0) > 0).all():
        raise SystemExit("Not every scenario got a battery, which would flatter the time.")
    return (many_s - few_s) / (many - FEW), runs[0]


def first_scenario(tables: Tables) -> StoredScenario:
    return solved(tables)[0]


def gap_share(scenario: StoredScenario) -> float:
    """The proved gap in the terms of `max_gap`."""
    return (scenario.row["optimality_gap"] or 0.0) / (gross_bill(scenario.site, scenario.params) or 1.0)


def pypsa_seconds(tables: Tables) -> float:
    scenario = first_scenario(tables | {"grid": tables["grid"] | {"capacity_fade": False}})
    began_s = time.perf_counter()
    theirs = pypsa_sizing(scenario.site, scenario.params)
    seconds, difference = (
        time.perf_counter() - began_s,
        abs(scenario.row["total_cost"] / theirs.total_cost - 1),
    )
    figure("PyPSA, economic, without fade", f"{seconds:.1f} s")
    figure("total cost without fade, relative difference", f"{difference:.0e}", "1e-5", difference <= 1e-5)
    return seconds


def compare(label: str, tables: Tables, many: int, pypsa_s: float, least: int, aim: int) -> float:
    seconds, rows = one_more(tables, many)
    figure(f"sweep, {label} ({', '.join(rows['solver'].unique().sort())})", f"{1e3 * seconds:,.0f} ms")
    figure("times as fast", f"{pypsa_s / seconds:,.0f}", f"{least}, aim {aim}", pypsa_s >= least * seconds)
    return seconds


def hourly(folder: Path) -> None:
    heading("Home, hourly, time of use")
    pypsa_s = pypsa_seconds(home := study(folder, "home", "time of use"))
    year_s = compare("economic", home, 80, pypsa_s, 150, 500)
    critical = home | {"grid": home["grid"] | {"goal": "critical", "savings_share": 0.95}}
    compare("critical at 0.95", critical, 24, pypsa_s, 50, 200)
    ratio = one_more(study(folder, "home", "time of use", years=10), 22)[0] / year_s
    figure("ten years against one, economic", f"{ratio:.1f} times", "about 10, at most 15", ratio <= 15)
    for title, site, tariff, least, aim in (
        ("Office, hourly, two demand charges a month", "office", "demand", 25, 100),
        ("Home, hourly, with tiers", "home", "tiers", 8, 30),
    ):
        heading(title)
        compare("economic", tables := study(folder, site, tariff), 24, pypsa_seconds(tables), least, aim)

    heading("Home, hourly, spot prices with negative hours and a fixed feed-in rate")
    seconds, _ = one_more(spot := study(folder, "home", "spot"), 10)
    gap = max(map(gap_share, solved(sampled(spot, 10))))
    figure("sweep, economic", f"{seconds:.2f} s", "5 s, aim 1 s", seconds <= 5)
    figure("largest proved gap, of the gross bill", f"{gap:.1e}", "1e-3", gap <= 1e-3)


def quarter_hours(folder: Path) -> None:
    heading("Office, quarter hours, two demand charges a month")
    office = study(folder, "office", "demand", 0.25)
    code = f"import datetime, sweep; sweep.run({sampled(office, 4)!r}, workers=0)"
    peak_mb = measure_process([sys.executable, "-W", "ignore", "-c", code]).peak_mb
    figure(
        "peak memory of a process that is driver and worker", f"{peak_mb:,.0f} MB", "500 MB", peak_mb <= 500
    )
    compare("economic", office, 12, pypsa_seconds(office), 100, 700)


def main() -> None:
    warnings.simplefilter("ignore", sweep.InputWarning)
    with tempfile.TemporaryDirectory() as name:
        day = study(folder := Path(name), "home", "time of use")
        scenario = first_scenario(day | {"grid": day["grid"] | {"horizon_h": 24}})
        pypsa_sizing(scenario.site, scenario.params)  # PyPSA is not charged for its imports.
        (quarter_hours if "--long" in sys.argv else hourly)(folder)


if __name__ == "__main__":
    main()
