"""Thousands of varied years, then fine steps and long horizons under each monthly term. None may fail.

`python -m benchmarks.soak 100` runs fewer years, and `python -m benchmarks.soak 0` only the long cases.
"""

import math
import sys
import tempfile
import time
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

import sweep
from benchmarks import sites
from benchmarks.timing import figure, heading
from benchmarks.year import PEAK, study
from grids.columns import Status
from grids.parameters import Parameters, with_defaults
from grids.search import Search
from grids.tariffs.prices import DemandCharge, EnergyTier, Prices
from jobs.model.site import Site
from jobs.sizing.sizer import Sizer

YEARS = 2000
TARIFFS = ("flat", "time of use", "spot", "spot and feed-in", "demand charges", "tiers")

_DEMAND = {"per_kw_month": 15}
_NETTED = {"metering": "net_metering", "demand": [_DEMAND]}
_BILLED = {"sell": 0.04, "demand": [_DEMAND]}
MONTHLY_TERMS: dict[str, dict[str, Any]] = {
    "two demand charges": {"sell": 0.04, "demand": [_DEMAND, PEAK | _DEMAND]},
    "windows": {"sell": 0.04, "demand": [_DEMAND | {"window_minutes": 30}]},
    "ratchet": {"sell": 0.04, "demand": [_DEMAND | {"ratchet": {"share": 0.8, "previous_months": 11}}]},
    "three highest days": {"sell": 0.04, "demand": [_DEMAND | {"window_minutes": 60, "peaks": 3}]},
    "the year's peak": {"sell": 0.04, "demand": [{"per_kw_year": 150, "minimum_kw": 100}]},
    "net metering": _NETTED,
    "yearly netting": _NETTED | {"metering": "yearly_netting"},
    "credits that expire": _BILLED | {"credits": "expire"},
    "minimum": _BILLED | {"minimum_per_month": 6000},
    "rising tiers": _BILLED | {"tiers": [{"above_kwh": 40_000, "buy_adder": 0.03}]},
    "daily cap": _BILLED | {"periods": [{"hours": "01:00-04:00", "buy": 0.05, "up_to_kwh_per_day": 300}]},
    "falling tiers": _NETTED | {"tiers": [{"above_kwh": 20_000, "buy_adder": -0.02}]},
    "tiers in kWh/kW": _NETTED | {"tiers": [{"above_kwh_per_kw": 100, "buy_adder": -0.02}]},
}
HORIZONS = {
    "a year of 5 minutes": (5, 365),
    "62 days of 1 minute": (1, 62),
    "3 years of 15 minutes": (15, 1095),
}
"""Minutes a step, and days."""
_MOST_S = 60


def varied_year(seed: int) -> tuple[str, Site, Parameters]:
    """Any tariff, goal, battery and limits. One in ten has quarter hours."""
    generator = np.random.default_rng(seed)

    def pick(*options: Any) -> Any:
        return options[generator.integers(len(options))]

    tariff, step_h = pick(*TARIFFS), pick(*[1.0] * 9, 0.25)
    shape = sites.office_kw if tariff == "demand charges" or generator.random() < 0.2 else sites.home_kw
    load_kw, sun = shape(generator, step_h=step_h), sites.pv_kw_per_kwp(generator, step_h=step_h)
    mean_kw = float(load_kw.mean())
    pv_kw = sun * mean_kw * pick(0, 2, 6, 12)
    peak_kw, low, high = float((load_kw - pv_kw).max()), pick(0.0, 0.1), pick(1.0, 0.9)
    goal = pick("economic", "economic", "critical", "fixed")
    params = with_defaults(
        goal=goal,
        fixed_capacity_kwh=round(mean_kw * generator.uniform(1, 15), 1) if goal == "fixed" else math.nan,
        savings_share=pick(0.8, 0.95, 1.0),
        capex_per_kwh=generator.uniform(80, 600),
        aging_coefficient=pick(4e-5, 1e-4, 3e-4, 3e-4, 3e-3),
        battery_cost_per_kwh=pick(0.0, 50.0, 150.0),
        capacity_fade=generator.random() < 0.9,
        charge_time_h=pick(1.0, 2.0, 4.0),
        battery_efficiency=generator.uniform(0.88, 0.98),
        min_soc=low,
        max_soc=high,
        initial_soc=pick(low, low, 0.5, high),
        import_limit_kw=peak_kw * pick(4, 4, 1.5, 0.85),
        export_limit_kw=mean_kw * pick(math.inf, math.inf, 0, 3),
        inverter_kw=mean_kw * pick(math.inf, math.inf, 5),
        grid_charging=generator.random() < 0.8,
        battery_export=generator.random() < 0.7,
    )
    prices = _prices(tariff, generator, sun, step_h, mean_kw)
    return tariff, Site(load_kw, pv_kw, prices, step_h), params


def _prices(
    tariff: str, generator: np.random.Generator, sun: np.ndarray, step_h: float, mean_kw: float
) -> Prices:
    hour, day, _ = sites.hours(365, step_h)
    peak, month = (hour >= 16) & (hour < 21) & (day % 7 < 5), day * 12 // 365
    sell = np.full(len(hour), generator.choice([0.0, 0.04, 0.08]))
    if tariff.startswith("spot"):
        spot = sites.spot_per_kwh(generator, sun, step_h)
        return Prices(spot + generator.uniform(0.14, 0.22), spot if tariff == "spot" else sell * 0 + 0.08)
    buy = np.select([peak, hour < 5], [generator.uniform(0.25, 0.5), 0.12], 0.2)
    if tariff == "demand charges":
        rates = zip((True, peak), generator.uniform(3, 18, 2), strict=True)
        charges = [
            DemandCharge(np.flatnonzero((month == m) & hours), rate)
            for hours, rate in rates
            for m in range(12)
        ]
        return Prices(buy / 2, sell / 2, tuple(charges))
    if tariff == "tiers":
        above_kwh = 730 * mean_kw * generator.uniform(0.3, 1)
        return Prices(
            buy, sell, (), tuple(EnergyTier(np.flatnonzero(month == m), 0.07, above_kwh) for m in range(12))
        )
    return Prices(np.full(len(hour), 0.3) if tariff == "flat" else buy, sell)


def long_cases(horizons: list[str], terms: list[str]) -> None:
    """The economic size of an office's battery."""
    warnings.simplefilter("ignore", sweep.InputWarning)
    for horizon in horizons:
        heading(f"An office over {horizon}")
        minutes, days = HORIZONS[horizon]
        with tempfile.TemporaryDirectory() as folder:
            tables = study(Path(folder), "office", "demand", minutes / 60, math.ceil(days / 365))
            tables["grid"] |= {"horizon_h": 24 * days}
            for name in terms:
                rows = sweep.run(
                    tables | {"tariff": {"site": {"buy": 0.11} | MONTHLY_TERMS[name]}}, workers=0
                )
                status, solver, seconds, reason = rows["status", "solver", "solve_seconds", "reason"].row(0)
                met = status == Status.OPTIMAL and not reason and seconds <= _MOST_S
                figure(f"{name}: {status}, {solver}", f"{seconds:.1f} s", f"proved in {_MOST_S} s", met)


def main(years: int = YEARS) -> None:
    if years:
        varied_years(years)
    long_cases(list(HORIZONS), list(MONTHLY_TERMS))


def varied_years(years: int) -> None:
    heading(f"{years:,} varied years")
    sizer, solvers, failed, times = Sizer(Search(), kernel_repays=True), Counter[str](), [], []
    for seed in range(years):
        tariff, site, params = varied_year(seed)
        began_s = time.process_time()
        answer = sizer.size(site, params)
        label = f"seed {seed}, {tariff}, {params.goal}, {site.steps:,} steps, {answer.solver}"
        times.append((time.process_time() - began_s, label))
        solvers[answer.solver or "a screen"] += 1
        if answer.status == Status.FAILED:
            failed.append(f"{label}: {answer.reason}")
    for solver, count in solvers.most_common():
        figure(f"answered by {solver}", f"{count / years:.1%}")
    figure("median", f"{1e3 * np.median([seconds for seconds, _ in times]):,.0f} ms")
    figure(f"slowest: {max(times)[1]}", f"{max(times)[0]:.1f} s")
    figure("failed rows", str(len(failed)), "0", not failed)
    print(*failed, sep="\n")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
