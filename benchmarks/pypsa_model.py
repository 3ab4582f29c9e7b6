"""Economic sizing in PyPSA, for the cases that it can express: the yardstick of the year-long benchmarks."""

import logging
import math
import warnings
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
    import pypsa

    _check_expressible(site, params)
    for name in ("pypsa", "linopy"):
        logging.getLogger(name).setLevel(logging.ERROR)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        network = pypsa.Network()
        network.set_snapshots(range(site.steps))
        network.snapshot_weightings = network.snapshot_weightings * site.step_h
        _add_site(network, site, params)
        _add_battery(network, site, params)
        _, condition = network.optimize(solver_name="highs", io_api="direct", threads=1, output_flag=False)
    if condition != "optimal":
        raise RuntimeError(f"PyPSA ended with {condition}")
    capacity_kwh = float(network.storage_units.p_nom_opt["battery"]) * params.charge_time_h
    return PypsaSizing(capacity_kwh, float(network.objective) + site.prices.fixed_cost)


def _check_expressible(site: Site, params: Parameters) -> None:
    prices = site.prices
    plain_tariff = not (prices.demand or prices.tiers) and (prices.sell_per_kwh <= prices.buy_per_kwh).all()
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
        p_nom_extendable=True,
        max_hours=params.charge_time_h,
        p_min_pu=-1 / params.battery_efficiency,
        p_max_pu=params.discharge_efficiency,
        efficiency_store=params.battery_efficiency,
        efficiency_dispatch=params.discharge_efficiency,
        marginal_cost=params.battery_cost_per_kwh * params.aging_coefficient / params.discharge_efficiency,
        capital_cost=yearly_per_kw * site.steps * site.step_h / 8760,
    )
