"""Capacity, power and array chosen together for an hourly year, and a year with tiers: against PyPSA."""

import logging
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from benchmarks.sites import home_kw, hours, pv_kw_per_kwp, spot_per_kwh
from benchmarks.timing import best_seconds, figure, heading
from grids.columns import Answer
from grids.parameters import Parameters, with_defaults
from grids.search import Search
from grids.tariffs.prices import EnergyTier, Prices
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
JOINT = HOME._replace(optimize_power=True, optimize_pv=True)


def home(tariff: str, days: int = 365) -> Site:
    """With a roof for 15 kWp. "tiers" has 5 kWp, and dearer time-of-use prices beyond 150 kWh a month."""
    generator, (hour, day, _) = np.random.default_rng(1), hours(days, 1.0)
    load_kw, pv_kw = home_kw(generator, days), pv_kw_per_kwp(generator, days)
    peak, night = (hour >= 16) & (hour < 21) & (day % 7 < 5), (hour >= 23) | (hour < 5)
    prices, kwp = Prices(np.select([peak, night], [0.42, 0.12], 0.2), np.full(len(hour), 0.05)), 15.0
    if tariff == "spot":
        spot = np.maximum(spot_per_kwh(generator, pv_kw), 0.0)
        prices = Prices(spot + 0.18, spot)
    if tariff == "tiers":
        months = np.array_split(np.arange(len(hour)), 12)
        prices, kwp = replace(prices, tiers=tuple(EnergyTier(steps, 0.08, 150.0) for steps in months)), 5.0
    return Site(load_kw, kwp * pv_kw, prices, 1.0, pv_kwp=kwp)


def pypsa_design(site: Site, params: Parameters) -> tuple[float, float, float, float]:
    """The total cost, kWh, kW and kWp, without fade. The battery is a `Store` behind two `Link`s."""
    import pypsa

    rate, eta_in, eta_out = params.discount_rate, params.battery_efficiency, params.discharge_efficiency
    share = rate / (1 - (1 + rate) ** -params.lifetime_years) * site.steps / 8760
    network, prices = pypsa.Network(), site.prices
    network.set_snapshots(range(site.steps))
    network.add("Bus", ["site", "cells"])
    network.add("Load", "load", bus="site", p_set=site.load_kw)
    generators: dict[str, dict[str, Any]] = {
        "import": {"p_nom": params.import_limit_kw, "marginal_cost": prices.buy_per_kwh},
        "export": {"p_nom": 1e3, "p_min_pu": -1.0, "p_max_pu": 0.0, "marginal_cost": prices.sell_per_kwh},
        "pv": {
            "p_nom_extendable": True,
            "p_nom_min": 0.0 if params.optimize_pv else site.pv_kwp,
            "p_nom_max": site.pv_kwp,
            "p_max_pu": site.pv_kw / site.pv_kwp,
            "capital_cost": share * params.pv_capex_per_kwp,
        },
    }
    for name, settings in generators.items():
        network.add("Generator", name, bus="site", **settings)
    network.add(
        "Store", "store", bus="cells", e_nom_extendable=True, capital_cost=share * params.capex_per_kwh
    )
    wear = params.battery_cost_per_kwh * params.aging_coefficient
    network.add("Link", "in", bus0="site", bus1="cells", efficiency=eta_in, p_nom_extendable=True)
    network.add("Link", "out", bus0="cells", bus1="site", efficiency=eta_out, p_nom_extendable=True)
    network.links.loc["out", "marginal_cost"] = wear
    # A chosen rating is on the AC side, and a charge time on the cells' side.
    rated = "in" if params.optimize_power else "out"
    network.links.loc[rated, "capital_cost"] = share * params.capex_per_kw

    def couple(network: Any, _: Any) -> None:
        model = network.model
        power_in, power_out = (model["Link-p_nom"].sel(name=name, drop=True) for name in ("in", "out"))
        if params.optimize_power:
            model.add_constraints(power_in == eta_out * power_out)
        else:
            model.add_constraints(eta_in * power_in == power_out)
            model.add_constraints(params.charge_time_h * power_out == model["Store-e_nom"].sum())
        for tier in prices.tiers:
            beyond = model.add_variables(lower=0)
            imports = model["Generator-p"].sel(name="import", snapshot=tier.steps).sum()
            model.add_constraints(imports - beyond <= tier.above_kwh)
            model.objective += tier.extra_per_kwh * beyond

    options = {"solver_name": "highs", "io_api": "direct", "threads": 1, "output_flag": False}
    if (condition := network.optimize(extra_functionality=couple, **options)[1]) != "optimal":
        raise RuntimeError(f"PyPSA ended with {condition}")
    sizes = (
        network.stores.e_nom_opt["store"],
        network.links.p_nom_opt[rated],
        network.generators.p_nom_opt["pv"],
    )
    return network.objective, *sizes


def size(site: Site, params: Parameters, search: Search) -> Answer:
    answer = Sizer(search, kernel_repays=True).size(replace(site), params)  # A copy is in no cache.
    if answer.status != "optimal":
        raise RuntimeError(answer.reason)
    return answer


def against_pypsa(title: str, site: Site, params: Parameters, search: Search) -> None:
    heading(title)
    theirs, unfading = [], params._replace(capacity_fade=False)
    pypsa_s = best_seconds(lambda: theirs.append(pypsa_design(site, params)), repeats=1)
    figure("PyPSA, without fade", f"{pypsa_s:.2f} s")
    for label, given in (("without fade", unfading), ("with fade", params)):
        ours_s = best_seconds(lambda given=given: size(site, given, search))  # type: ignore[misc]
        figure(f"sweep, {label}", f"{ours_s:.2f} s")
        figure("times as fast", f"{pypsa_s / ours_s:.1f}", "8", pypsa_s >= 8 * ours_s)
    ours, (total, *sizes) = size(site, unfading, replace(search, method="exact")), theirs[0]
    cost_gap = abs(ours.total_cost / total - 1)
    size_gap = np.abs(np.subtract((ours.capacity_kwh, ours.power_kw, ours.pv_size_kwp), sizes)).max()
    figure("total cost without fade, relative difference", f"{cost_gap:.0e}", "1e-7", cost_gap <= 1e-7)
    figure("kWh, kW and kWp, largest difference", f"{size_gap:.0e}", "0.01", size_gap <= 0.01)


def main() -> None:
    for name in ("pypsa", "linopy"):
        logging.getLogger(name).setLevel(logging.ERROR)
    warnings.simplefilter("ignore", FutureWarning)
    pypsa_design(home("spot", days=2), JOINT)  # PyPSA is not charged for its imports.
    for tariff in ("time-of-use", "spot"):
        against_pypsa(f"kWh, kW and kWp of an hourly year, {tariff} prices", home(tariff), JOINT, Search())
    against_pypsa("kWh of an hourly year with tiers, by PIQP", home("tiers"), HOME, Search(solver="piqp"))


if __name__ == "__main__":
    main()
