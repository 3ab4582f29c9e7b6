"""Warnings about a grid that is allowed, but probably not what its author meant."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import product

import numpy as np

from grids.arrays import BoolArray, FloatArray
from grids.clock import DAY_S, HOUR_S, Timeline, instant_text, to_wall_s
from grids.dotted import source_name
from grids.grid import Grid
from grids.inputs import Inputs
from grids.notices import Code, Notice, placed
from grids.purchase import grid_is_purchase, is_part_year
from grids.series.source import Sampled, Source
from grids.tariffs.tariff import Eligibility

_LARGE_OVERLAP = 0.05
"""As a share of a meter's exports."""
_USUAL_DEMAND_MINUTES = 15


def lost_peak(
    grid: Grid, name: str, load: Sampled, timeline: Timeline, used: BoolArray, *, demand_charged: bool
) -> str | None:
    """Whether the steps average away a peak that the import limit or a demand charge would feel.

    `used` marks the steps that lie in some horizon.
    """
    scale, limit_kw = grid.values("load_scale").max(), grid.values("import_limit_kw").min()
    peaks_kw, means_kw, minutes = load.peaks * scale * used, load.values * scale * used, timeline.step_s // 60
    flattened = peaks_kw > means_kw + 0.01 * abs(means_kw)
    if (over := flattened & (peaks_kw > limit_kw)).any():
        step = np.where(over, peaks_kw, -np.inf).argmax()
        cure = f"If the import limit of {limit_kw:g} kW binds on such peaks, use the file's own step."
    elif demand_charged and minutes > _USUAL_DEMAND_MINUTES and peaks_kw.max() > 1.01 * means_kw.max():
        step = peaks_kw.argmax()
        cure = "That understates demand charges: use the interval that the utility bills, often 15."
    else:
        return None
    return Notice(
        Code.LOST_PEAK,
        name,
        f'load "{name}" reaches {peaks_kw[step]:.4g} kW in the step from '
        f"{instant_text(timeline.edges_s()[step], timeline.timezone)}, but step_minutes = {minutes} averages "
        f"that to {means_kw[step]:.4g} kW. {cure}",
    )


def data_warnings(grid: Grid, loads: Mapping[str, Source], inputs: Inputs) -> Iterator[str]:
    nets = any(load.is_net for load in loads.values())
    for variant in grid.variants(about=("load", "pv", "pv_scale", *grid.dotted)) if nets else ():
        has_pv = variant.values("pv_scale").any() and any(map(np.any, inputs.of("pv", variant.labels["pv"])))
        for name in variant.labels["load"]:
            if has_pv and loads[name].is_net:
                yield (
                    f'load "{source_name(name)}" is the net flow of a two-way meter, so the PV behind it '
                    'is counted twice. Set pv = "none" under [grid], unless the PV is an addition.'
                )
    yield from _overlap_warnings(grid, inputs)
    skipped = to_wall_s(grid.start_instants_s(), grid.timezone) != grid.values("start")
    if skipped.any():
        start = instant_text(grid.values("start")[skipped][0], None)
        yield f"{grid.where}: the clocks skip start = {start}; that horizon starts later by their jump."


def _overlap_warnings(grid: Grid, inputs: Inputs) -> Iterator[Notice]:
    """Of the two-way meters whose overlap costs money and is large. Of many it names the largest share."""
    energies: dict[str, FloatArray] = defaultdict(lambda: np.zeros(2))
    for stretch in inputs.stretches:
        for name, overlap_kw in stretch.overlap_kw.items():
            flows_kw = np.array([overlap_kw.sum(), (overlap_kw - stretch.load_kw[name].clip(max=0)).sum()])
            energies[name] = energies[name] + flows_kw * stretch.timeline.step_s / HOUR_S
    shares = {name: both / fed for name, (both, fed) in energies.items() if both > _LARGE_OVERLAP * fed}
    rates = inputs.of("tariff", grid.labels["tariff"]) if shares else []
    if any((each.buy_per_kwh > each.sell_per_kwh).any() for each in rates):
        label = max(shares, key=shares.__getitem__)
        others = {source_name(each) for each in shares} - {name := source_name(label)}
        yield Notice(
            Code.METER_OVERLAP,
            name,
            f'load "{name}" both imports and exports within single steps: that overlap is '
            f"{shares[label]:.0%} of its exports. It is on the bills with and without the battery. A real "
            "battery would catch much of it, so the savings are understated; shorter steps or finer data "
            "help. If the utility nets each interval, add overlap = false to the load's table."
            + f" (Likewise {len(others):,} more.)"
            * bool(others),
        )


def eligibility_warnings(grid: Grid, ranges: Mapping[str, Eligibility], inputs: Inputs) -> Iterator[Notice]:
    """Where a load lies outside the range that its rate is meant for. Of many such loads it names one."""
    misfits: dict[tuple[str, str], dict[str, str]] = defaultdict(dict)
    ranged = {name for name, each in ranges.items() if each != Eligibility()}
    for variant in grid.variants(about=("load", "load_scale", "tariff", *grid.dotted)) if ranged else ():
        scales = variant.values("load_scale").min(), variant.values("load_scale").max()
        names = [name for name in variant.labels["tariff"] if name in ranged]
        for name, load in product(names, variant.labels["load"]):
            load_kw = np.concatenate(inputs.of("load", [load]))
            for meant, found in ranges[name].misfits(load_kw, scales):
                misfits[source_name(name), meant].setdefault(source_name(load), found)
    for (name, meant), loads in misfits.items():
        load, found = next(iter(loads.items()))
        more = f" ({len(loads):,} loads in all lie outside it)" * (len(loads) > 1)
        yield Notice(
            Code.WRONG_RATE,
            name,
            f'tariff "{name}" is a rate for sites of {meant}, but load "{load}" {found}{more}. The utility '
            "may not offer it to this site: check the rate on a bill, and the unit of the load.",
        )


def one_year_warnings(grid: Grid, sources: Sequence[Source]) -> Iterator[Notice]:
    """Where a study runs over several years, and typical years make them alike."""
    starts_s = grid.values("start")
    has_axis = "start" in grid.axes and np.ptp(starts_s) >= 364 * DAY_S
    if not (has_axis or grid.values("horizon_h").max() >= 729 * 24):
        return
    years = "every value of the axis start gets" if has_axis else "every year of the horizon gets"
    dropping = [source for source in sources if source.drops_years]
    for source in dropping:
        yield Notice(
            Code.ONE_YEAR,
            source.label,
            f"{source.label} holds several years, but with typical_year = true {years} only the last of "
            f"them. To compare its years, remove typical_year from {source.table}.",
        )
    typical = [source.label for source in sources if source.files and source.span_s is None]
    if has_axis and typical and not dropping and not any(source.span_s for source in sources):
        yield Notice(
            Code.ONE_YEAR,
            typical[0],
            f"{grid.where}: the axis start runs over several years, but every file is a typical year or has "
            f"typical_year set ({', '.join(dict.fromkeys(typical))}). The same date of two years then "
            "differs only in its weekday. To compare years, use a dated file that holds them.",
        )


def grid_warnings(grid: Grid) -> Iterator[str]:
    """What is allowed, but probably not meant."""
    for warning in (
        *_unit_warnings(grid),
        *_goal_warnings(grid),
        *(grid.sample.warnings if grid.sample else ()),
    ):
        yield placed(grid.where, warning)
    for kind, sections in grid.sections.items():
        for name in sections.keys() - {*grid.labels.get(kind, ()), *grid.names.get(kind, ()), *grid.spare}:
            yield f'{sections[name].where} is not used. To use it, put {kind} = "{name}" under [grid].'


def _unit_warnings(grid: Grid) -> Iterator[str]:
    keys = set(grid.keys.values())
    cost, limit_kw = grid.values("battery_cost_per_kwh").max(), grid.values("import_limit_kw").max()
    if "K" in keys and cost >= 10_000:
        yield (
            f"K is per Wh, as in the paper, so K = {cost / 1000:g} means {cost:,.0f} per kWh. "
            "For a cost per kWh write battery_cost_per_kwh."
        )
    if "battery_cost_per_kwh" in keys and 0 < cost < 1:
        yield f"battery_cost_per_kwh = {cost:g} looks like a cost per Wh. For the paper's unit write K."
    if "D" in keys and 0 < limit_kw < 0.1:
        yield (
            f"D is in W, as in the paper, so D = {limit_kw * 1000:g} means {limit_kw:g} kW. "
            "For a limit in kW write import_limit_kw."
        )


def _goal_warnings(grid: Grid) -> Iterator[str]:
    horizon_h = grid.values("horizon_h").min()
    if is_part_year(horizon_h) and grid_is_purchase(grid):
        yield Notice(
            Code.PART_YEAR,
            "horizon_h",
            f"the economics extrapolate a year from {horizon_h:g} h, as if every season were the same. "
            "For a purchase decision use horizon_h = 8760.",
        )
