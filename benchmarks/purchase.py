"""An hourly year under each controller, and with kWh, kW and kWp chosen together: against PyPSA."""

import time
from dataclasses import replace

import numpy as np

from benchmarks.pypsa_model import pypsa_design, pypsa_sizing
from benchmarks.sites import home_kw, hours, pv_kw_per_kwp, spot_per_kwh
from benchmarks.timing import best_seconds, figure, heading
from grids.columns import Answer
from grids.parameters import Parameters, with_defaults
from grids.search import Search
from grids.tariffs.prices import Prices
from jobs.model.site import Site
from jobs.sizing.sizer import Sizer

HOME = with_defaults(
    goal="economic",
    import_limit_kw=10.0,
    charge_time_h=2.0,
    battery_efficiency=0.95,
    aging_coefficient=4e-5,
    capex_per_kwh=300.0,
    capex_per_kw=200.0,
    pv_capex_per_kwp=1400.0,
)
FIXED = HOME._replace(goal="fixed", fixed_capacity_kwh=10.0)
JOINT = HOME._replace(optimize_power=True, optimize_pv=True)
CONTROLLERS = {"self_consumption": 2000, "forecast": 100}
"""How many times as fast as PyPSA each should be."""


def home(tariff: str, kwp: float, days: int = 365) -> Site:
    generator, (hour, day, _) = np.random.default_rng(1), hours(days, 1.0)
    load_kw, pv_kw = home_kw(generator, days), pv_kw_per_kwp(generator, days)
    peak, night = (hour >= 16) & (hour < 21) & (day % 7 < 5), (hour >= 23) | (hour < 5)
    prices = Prices(np.select([peak, night], [0.42, 0.12], 0.2), np.full(len(hour), 0.05))
    if tariff == "spot":
        spot = np.maximum(spot_per_kwh(generator, pv_kw), 0.0)
        prices = Prices(spot + 0.18, spot)
    return Site(load_kw, kwp * pv_kw, prices, 1.0, pv_kwp=kwp)


def size(site: Site, params: Parameters, method: str = "bisection") -> Answer:
    """The site is copied, so that no cache knows it."""
    answer = Sizer(Search(method=method), kernel_repays=True).size(replace(site), params)
    if answer.status != "optimal":
        raise RuntimeError(answer.reason)
    return answer


def controllers(tariff: str) -> None:
    heading(f"A 10 kWh battery for an hourly year, {tariff} prices")
    site = home(tariff, 5.0)
    pypsa_s = best_seconds(lambda: pypsa_sizing(site, FIXED), repeats=2)
    figure("PyPSA", f"{pypsa_s:.2f} s")
    for name, target in CONTROLLERS.items():
        params = FIXED._replace(controller=name)
        kept = size(site, params).savings / size(site, FIXED).savings
        ours_s = best_seconds(lambda params=params: size(site, params), repeats=20)  # type: ignore[misc]
        figure(f"{name}, which keeps {kept:.0%} of the savings", f"{1e3 * ours_s:.2f} ms")
        figure("times as fast", f"{pypsa_s / ours_s:,.0f}", f"{target:,}", pypsa_s >= target * ours_s)


def joint(tariff: str) -> None:
    heading(f"kWh, kW and kWp of an hourly year, {tariff} prices")
    site, began_s = home(tariff, 15.0), time.perf_counter()
    total, *sizes = pypsa_design(site, JOINT)
    pypsa_s, ours_s = time.perf_counter() - began_s, best_seconds(lambda: size(site, JOINT))
    figure("PyPSA, without fade", f"{pypsa_s:.2f} s")
    figure("sweep, with fade", f"{ours_s:.2f} s")
    figure("times as fast", f"{pypsa_s / ours_s:.1f}", "8", pypsa_s >= 8 * ours_s)
    ours = size(site, JOINT._replace(capacity_fade=False), "exact")
    cost_gap = abs(ours.total_cost / total - 1)
    size_gap = np.abs(np.subtract((ours.capacity_kwh, ours.power_kw, ours.pv_size_kwp), sizes)).max()
    figure("total cost without fade, relative difference", f"{cost_gap:.0e}", "1e-7", cost_gap <= 1e-7)
    figure("kWh, kW and kWp, largest difference", f"{size_gap:.0e}", "0.01", size_gap <= 0.01)


def main() -> None:
    pypsa_design(home("spot", 15.0, days=2), JOINT)  # PyPSA is not charged for its imports.
    for compare in (controllers, joint):
        for tariff in ("time-of-use", "spot"):
            compare(tariff)


if __name__ == "__main__":
    main()
