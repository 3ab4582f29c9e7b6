"""Economic sizing of a year with HiGHS: against PyPSA, and at 15 minutes with demand charges."""

import math
import sys

import numpy as np

from benchmarks.pypsa_model import pypsa_sizing
from benchmarks.timing import best_seconds, figure, heading, measure_process
from grids.columns import Answer
from grids.parameters import Parameters
from grids.search import Search
from grids.tariffs.prices import DemandCharge, Prices
from jobs.model.site import Site
from jobs.sizing.sizer import Sizer

TARIFFS = ("time-of-use", "spot")
HOME = Parameters(
    battery_cost_per_kwh=150.0,
    aging_coefficient=3e-4,
    import_limit_kw=10.0,
    charge_time_h=2.0,
    battery_efficiency=0.9,
    discharge_efficiency=0.9,
    export_limit_kw=math.inf,
    curtailment=True,
    battery_export=True,
    grid_charging=True,
    inverter_kw=math.inf,
    min_soc=0.0,
    max_soc=1.0,
    initial_soc=0.0,
    capacity_fade=True,
    goal="economic",
    savings_share=1.0,
    fixed_capacity_kwh=math.nan,
    capex_per_kwh=350.0,
    capex_per_kw=0.0,
    om_per_kwh_year=0.0,
    discount_rate=0.06,
    lifetime_years=15.0,
)


def synthetic_home(tariff: str, step_h: float = 1.0, days: int = 365) -> Site:
    """A seeded home with 5 kW of PV, in which no two days are alike. The tariff may also be "demand"."""
    generator = np.random.default_rng(1)
    time_h = np.arange(0, 24 * days, step_h)
    hour, day, steps = time_h % 24, (time_h // 24).astype(int), len(time_h)
    summer, evening = np.cos(2 * np.pi * (day - 172) / 365), np.exp(-((hour - 19.5) ** 2) / 6)
    load_kw = (0.35 + 0.5 * np.exp(-((hour - 7.5) ** 2) / 3) + 1.1 * evening) * (1 - 0.15 * summer)
    load_kw *= generator.lognormal(0, 0.3, steps)
    pv_kw = 3.75 * np.maximum(np.cos(np.pi * (hour - 12) / 12) + 0.3 * summer - 0.1, 0)
    pv_kw *= generator.beta(4, 1.6, days)[day] * generator.uniform(0.85, 1, steps)
    if tariff == "spot":
        swings = generator.normal(0, 0.015, steps) + generator.normal(0, 0.02, days)[day]
        spot = np.maximum(0.09 + 0.06 * evening - 0.012 * pv_kw + swings, 0)
        return Site(load_kw, pv_kw, Prices(spot + 0.18, spot), step_h)
    peak, month = (hour >= 16) & (hour < 21) & (day % 7 < 5), day * 12 // 365
    buy = np.select([peak, (hour >= 23) | (hour < 5)], [0.42, 0.12], 0.2)
    demand = tuple(
        DemandCharge(np.flatnonzero((month == number) & window), per_kw)
        for number in np.unique(month)
        for window, per_kw in ((True, 9.0), (peak, 14.0))
        if tariff == "demand"
    )
    return Site(load_kw, pv_kw, Prices(buy, np.full(steps, 0.05), demand), step_h)


def size(site: Site, params: Parameters = HOME, method: str = "bisection") -> Answer:
    """With a new sizer, so that no solve starts from an earlier one."""
    answer = Sizer(Search(method=method, solver="highs")).size(site, params)
    if answer.status != "optimal":
        raise RuntimeError(answer.reason)
    return answer


def against_pypsa(tariff: str) -> None:
    heading(f"Economic sizing of an hourly year with HiGHS, {tariff} prices")
    site, theirs = synthetic_home(tariff), []
    pypsa_s = best_seconds(lambda: theirs.append(pypsa_sizing(site, HOME)), repeats=2)
    ours_s = best_seconds(lambda: size(synthetic_home(tariff)), repeats=2)
    ours = size(site, HOME._replace(capacity_fade=False), "exact")
    cost_gap = abs(ours.total_cost / theirs[0].total_cost - 1)
    size_gap_kwh = abs(ours.capacity_kwh - theirs[0].capacity_kwh)
    figure("PyPSA, without fade", f"{pypsa_s:.2f} s")
    figure("sweep, with fade", f"{ours_s:.2f} s")
    figure("times as fast", f"{pypsa_s / ours_s:.1f}", "2", pypsa_s >= 2 * ours_s)
    figure("total cost without fade, relative difference", f"{cost_gap:.0e}", "1e-7", cost_gap <= 1e-7)
    figure("size without fade, difference", f"{size_gap_kwh:.0e} kWh", "0.01 kWh", size_gap_kwh <= 0.01)


def quarter_hours() -> None:
    heading("Economic sizing of a 15-minute year with fade and two demand charges a month")
    code = "from benchmarks.year import size, synthetic_home; size(synthetic_home('demand', 0.25))"
    usage = measure_process([sys.executable, "-c", code])
    figure("time, in a new process", f"{usage.seconds:.1f} s")
    figure("peak memory", f"{usage.peak_mb:,.0f} MB", "2,000 MB", usage.peak_mb <= 2000)


def main() -> None:
    two_days = synthetic_home("spot", days=2)
    pypsa_sizing(two_days, HOME)  # Neither side is charged for its imports.
    size(two_days)
    for tariff in TARIFFS:
        against_pypsa(tariff)
    quarter_hours()


if __name__ == "__main__":
    main()
