"""Economic sizing in PyPSA, for the cases that it can express: the yardstick of the year-long benchmarks."""

import logging
import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from grids.parameters import Parameters
from jobs.model.site import Site


class PypsaSizing(NamedTuple):
    capacity_kwh: float
    total_cost: float


def pypsa_sizing(site: Site, params: Parameters) -> PypsaSizing:
    """Build, solve with HiGHS on one thread, and read back. It ignores `capacity_fade`: PyPSA has none.

    The battery is a `StorageUnit`, whose rating is on the AC side. Its per-unit limits move the rating to the
    battery's side, where `Parameters` has it.
    """
    _check_expressible(site, params)
    network = _network(site)
    _add_site(network, site, params)
    _add_battery(network, site, params)
    _optimise(network, lambda model: _add_monthly_charges(model, site))
    capacity_kwh = float(network.storage_units.p_nom_opt["battery"]) * params.charge_time_h
    return PypsaSizing(capacity_kwh, float(network.objective) + site.prices.fixed_cost)


def pypsa_design(site: Site, params: Parameters) -> tuple[float, float, float, float]:
    """The total cost, kWh, kW and kWp, without fade. The battery is a `Store` behind two `Link`s."""
    rate, eta_in, eta_out = params.discount_rate, params.battery_efficiency, params.discharge_efficiency
    share = rate / (1 - (1 + rate) ** -params.lifetime_years) * site.steps / 8760
    network, prices = _network(site), site.prices
    network.add("Bus", ["site", "cells"])
    network.add("Load", "load", bus="site", p_set=site.load_kw)
    generators: dict[str, dict[str, Any]] = {
        "import": {"p_nom": params.import_limit_kw, "marginal_cost": prices.buy_per_kwh},
        "export": {"p_nom": 1e3, "p_min_pu": -1.0, "p_max_pu": 0.0, "marginal_cost": prices.sell_per_kwh},
        "pv": {
            "p_nom_extendable": True,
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
    network.links.loc["in", "capital_cost"] = share * params.capex_per_kw

    def couple(model: Any) -> None:
        power_in, power_out = (model["Link-p_nom"].sel(name=name, drop=True) for name in ("in", "out"))
        model.add_constraints(power_in == eta_out * power_out)

    _optimise(network, couple)
    sizes = (
        network.stores.e_nom_opt["store"],
        network.links.p_nom_opt["in"],
        network.generators.p_nom_opt["pv"],
    )
    return network.objective, *sizes


def _network(site: Site) -> Any:
    import pypsa

    for name in ("pypsa", "linopy"):
        logging.getLogger(name).setLevel(logging.ERROR)
    warnings.simplefilter("ignore", FutureWarning)
    network = pypsa.Network()
    network.set_snapshots(range(site.steps))
    network.snapshot_weightings = network.snapshot_weightings * site.step_h
    return network


def _optimise(network: Any, extend: Callable[[Any], None]) -> None:
    options = {"solver_name": "highs", "io_api": "direct", "threads": 1, "output_flag": False}
    _, condition = network.optimize(extra_functionality=lambda each, _: extend(each.model), **options)
    if condition != "optimal":
        raise RuntimeError(f"PyPSA ended with {condition}")


def _add_monthly_charges(model: Any, site: Site) -> None:
    imports = model["Generator-p"].sel(name="import", drop=True)
    for charge in site.prices.demand:
        billed = model.add_variables(lower=0)
        model.add_constraints(imports.sel(snapshot=charge.steps) - billed <= charge.above_kw)
        model.objective += charge.per_kw * billed
    for tier in site.prices.tiers:
        beyond = model.add_variables(lower=0)
        model.add_constraints(site.step_h * imports.sel(snapshot=tier.steps).sum() - beyond <= tier.above_kwh)
        model.objective += tier.extra_per_kwh * beyond


def _check_expressible(site: Site, params: Parameters) -> None:
    prices = site.prices
    plain_tariff = not prices.features and (prices.sell_per_kwh <= prices.buy_per_kwh).all()
    plain_battery = params.initial_soc == 0 and params.max_soc == 1 and math.isinf(params.inverter_kw)
    if not (plain_tariff and plain_battery and params.battery_export and params.grid_charging):
        raise ValueError("this PyPSA model cannot express the scenario")


def _add_site(network: Any, site: Site, params: Parameters) -> None:
    pv_kw = np.maximum(site.pv_kw, 0.0) * params.curtailment
    network.add("Bus", "site")
    network.add("Load", "load", bus="site", p_set=site.load_kw - site.pv_kw + pv_kw)
    network.add("Generator", "pv", bus="site", p_nom=1.0, p_max_pu=pv_kw)
    network.add(
        "Generator", "import", bus="site", p_nom=params.import_limit_kw, marginal_cost=site.prices.buy_per_kwh
    )
    network.add(
        "Generator",
        "export",
        bus="site",
        p_nom=min(params.export_limit_kw, 1e3 * (params.import_limit_kw + float(site.pv_kw.max()))),
        p_min_pu=-1.0,
        p_max_pu=0.0,
        marginal_cost=site.prices.sell_per_kwh,
    )


def _add_battery(network: Any, site: Site, params: Parameters) -> None:
    rate, years = params.discount_rate, params.lifetime_years
    recovery = rate / (1 - (1 + rate) ** -years) if rate else 1 / years
    purchase_per_kw = params.capex_per_kwh * params.charge_time_h + params.capex_per_kw
    yearly_per_kw = purchase_per_kw * recovery + params.om_per_kwh_year * params.charge_time_h
    network.add(
        "StorageUnit",
        "battery",
        bus="site",
        p_nom_extendable=params.goal != "fixed",
        p_nom=params.fixed_capacity_kwh / params.charge_time_h if params.goal == "fixed" else 0.0,
        max_hours=params.charge_time_h,
        p_min_pu=-1 / params.battery_efficiency,
        p_max_pu=params.discharge_efficiency,
        efficiency_store=params.battery_efficiency,
        efficiency_dispatch=params.discharge_efficiency,
        marginal_cost=params.battery_cost_per_kwh * params.aging_coefficient / params.discharge_efficiency,
        capital_cost=yearly_per_kw * site.steps * site.step_h / 8760,
    )
