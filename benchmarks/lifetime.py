"""What yearly aging and outages add to an hourly year, beside the same row without them."""

import math
from dataclasses import replace

from benchmarks.purchase import FIXED, HOME, home
from benchmarks.timing import best_seconds, figure, heading
from grids.parameters import Parameters
from grids.search import Search
from jobs.model.site import Site
from jobs.sizing.sizer import Sizer

AGING = {"lifetime_model": "yearly", "calendar_fade_per_year": 0.01, "pv_fade_per_year": 0.005}
OUTAGE = {"outage_h": 12.0, "backup_load_share": 0.6}
ROWS = {
    "10 kWh, self-consumption": FIXED._replace(controller="self_consumption"),
    "10 kWh, with foresight": FIXED,
    "the economic size": HOME,
}


def seconds(site: Site, params: Parameters) -> float:
    """Each repeat has a new sizer and a copy of the site, so that no cache knows it."""

    def size() -> None:
        answer = Sizer(Search(capacity_step_kwh=0.25), kernel_repays=True).size(replace(site), params)
        if math.isnan(answer.npv):
            raise RuntimeError(answer.reason)

    return best_seconds(size, repeats=7)


def aging(site: Site) -> None:
    heading("Twenty years that age, in times of one year that repeats")
    for name, params in ROWS.items():
        params = params._replace(lifetime_years=20.0)
        ratio = seconds(site, params._replace(**AGING)) / seconds(site, params)
        figure(name, f"{ratio:.1f}", "4", ratio <= 4)


def outages(site: Site) -> None:
    heading("Outages of 12 h from every hour of a year")
    params = ROWS["10 kWh, self-consumption"]
    added_s = seconds(site, params._replace(**OUTAGE)) - seconds(site, params)
    figure("survival adds to a row", f"{1e3 * added_s:.1f} ms")
    full = HOME._replace(initial_soc=1.0, final_soc=1.0, fixed_power_kw=8.0)
    for target in (0.95, 1.0):
        ratio = seconds(site, full._replace(survival_target=target, **OUTAGE)) / seconds(site, full)
        figure(f"the economic size with a target of {target:.0%}, in times", f"{ratio:.1f}", "3", ratio <= 3)


def main() -> None:
    site = home("time-of-use", 5.0)
    aging(site)
    outages(site)


if __name__ == "__main__":
    main()
