"""Which limits a dispatch runs into."""

import math
from collections.abc import Iterator

import numpy as np

from grids.arrays import BoolArray
from grids.parameters import Parameters
from jobs.model.battery import Dispatch
from jobs.model.site import Site
from sweep.text.numbers import number, percent

_REACHED = 0.99
"""A size is rounded up and found within a tolerance, so a limit that sets it is only nearly reached."""
_NO_POWER_KW = 1e-6


def battery_limits(params: Parameters, dispatch: Dispatch) -> Iterator[str]:
    """For a capacity above zero."""
    usable_kwh = np.maximum(dispatch.usable_kwh, 1e-12)
    loading = (dispatch.charge_kw + dispatch.discharge_kw) * params.charge_time_h / usable_kwh[:-1]
    if loading.max() < 1e-9:
        yield "The battery stays idle."
        return
    state = dispatch.stored_kwh / usable_kwh
    fill = (state[1:] - params.min_soc) / (params.max_soc - params.min_soc)
    at_rating, full, empty = loading >= _REACHED, fill >= _REACHED, fill <= 1 - _REACHED
    # An empty store calls for more capacity only if a larger one would have started with more.
    energy_binds = full.any() or (params.initial_soc > params.min_soc and empty.any())
    if at_rating.any():
        yield f"The battery runs at its full power {_in_steps(at_rating)}"
    else:
        yield f"The battery uses at most {percent(loading.max())} of its power"
    if full.any():
        yield f"and is full {_in_steps(full)}."
    else:
        yield f"and stays between {max(state.min(), 0):.0%} and {state.max():.0%} charged."
    if at_rating.any() and not energy_binds:
        yield "Power binds, not energy: with a shorter charge_time_h a smaller battery would do as much."
    elif energy_binds and not at_rating.any():
        yield "Energy binds, not power: a longer charge_time_h would do as much."


def connection_limits(site: Site, params: Parameters, dispatch: Dispatch) -> Iterator[str]:
    ac_kw = (
        dispatch.charge_kw / params.battery_efficiency + dispatch.discharge_kw * params.discharge_efficiency
    )
    for name, power_kw, limit_kw, flow_kw in (
        ("import", dispatch.import_kw, params.import_limit_kw, dispatch.import_kw),
        ("inverter", ac_kw, params.inverter_kw, ac_kw),
        # A limit of zero is met in every step, but matters only where PV is turned down.
        ("export", dispatch.export_kw, params.export_limit_kw, dispatch.export_kw + dispatch.curtailed_kw),
    ):
        reached = (power_kw >= limit_kw * (1 - 1e-6)) & (flow_kw > _NO_POWER_KW)
        limit = f"The {name} limit of {number(limit_kw)} kW"
        if reached.any():
            first = site.step_label(int(reached.argmax()))
            yield f"{limit} is reached {_in_steps(reached)}, first at {first}."
        elif 0 < limit_kw < math.inf:
            yield f"{limit} is never reached."


def _in_steps(steps: BoolArray) -> str:
    return f"in {int(steps.sum()):,} of {len(steps):,} steps"
