"""A dynamic programme over the stored energy. See docs/kernel.md.

This module says which scenarios it takes, without reading a series. `curve` loads Numba.
"""

from grids.parameters import Parameters
from jobs.model.site import Site


def refusal(site: Site, params: Parameters) -> str | None:
    """Why the stored energy is not this scenario's only state, as a clause; None if it is."""
    if site.prices.demand:
        return "the tariff has demand charges, which tie the steps of a month together"
    if site.prices.tiers:
        return "the tariff has energy tiers, which tie the steps of a month together"
    if params.capacity_fade:
        return "capacity_fade is true, so wear shrinks the battery within the horizon; set it to false"
    return None
