"""Thousands of varied years, none of which may fail. `python -m benchmarks.soak 100` runs fewer."""

import math
import sys
import time
from collections import Counter
from typing import Any

import numpy as np

from benchmarks import sites
from benchmarks.timing import figure, heading
from grids.columns import Status
from grids.parameters import Parameters, with_defaults
from grids.search import Search
from grids.tariffs.prices import DemandCharge, EnergyTier, Prices
from jobs.model.site import Site
from jobs.sizing.sizer import Sizer

YEARS = 2000
TARIFFS = ("flat", "time of use", "spot", "spot and feed-in", "demand charges", "tiers")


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


def main(years: int = YEARS) -> None:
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
