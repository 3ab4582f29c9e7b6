"""Chooses the flows that make up a series: by their names, checked and completed by their numbers."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, permutations

import numpy as np

from grids.readers.flows import MeterFlows
from grids.readers.roles import SKY, are_phases, are_tariff_bands, role_of, supplies
from grids.readers.settings import Settings, quoted
from grids.readers.units import QUANTITIES, unit_in
from grids.readers.vocabulary import says, words

_WANTED = {"load": ("load", "import", "net"), "pv": ("generation", "ghi", "poa"), "price": ("price",)}
_DRAWN = ("load", "import", "controlled", "unknown")
_NEVER_OFFERED = ("temp_air", "wind_speed", "not_electric", "multiplier")
_MOST_ADDED = 12


@dataclass(frozen=True)
class Choice:
    plus: tuple[str, ...]
    """Added up."""
    minus: tuple[str, ...] = ()
    """The exports of a two-way meter."""


def by_name(texts: Mapping[str, str], settings: Settings) -> Choice | None:
    """The candidates to add and to take off, from their descriptions in `texts`; None if ambiguous."""
    roles = {name: role_of(texts[name]) for name in candidates(texts, settings)}

    def having(role: str) -> list[str]:
        return [name for name in roles if roles[name] == role]

    role = next((role for role in _WANTED[settings.kind] if having(role)), "unknown")
    named = having(role)
    if role == "unknown" and settings.kind == "load":
        if any(unit_in(texts[name]) for name in having("part")):
            return None
        if not named and len(having("controlled")) == len(roles) == 1:
            return Choice(tuple(roles))
    plus = _as_one(named, texts) if role != "unknown" else _the_only(named, texts)
    if not plus:
        return None
    is_gross = role != "import" and (having("import") or (having("generation") and having("export")))
    if settings.kind != "load" or role == "net" or is_gross:
        return Choice(plus)
    minus = _as_one(having("export"), texts)
    return None if having("export") and not minus else Choice(plus, minus)


def candidates(texts: Mapping[str, str], settings: Settings) -> list[str]:
    """Those whose unit and name do not rule them out, the likeliest first."""
    quantities = (settings.unit.quantity,) if settings.unit else QUANTITIES[settings.kind]

    def fits(text: str) -> bool:
        role, unit = role_of(text), unit_in(text)
        quantity = (
            unit.quantity if unit else "price" if role == "price" else "irradiance" if role in SKY else None
        )
        if quantity is None:
            return role != "other" and (role == "unknown" or "power" in quantities)
        return quantity in quantities and role != "other"

    fitting = [name for name, text in texts.items() if fits(text)]
    return sorted(fitting, key=lambda name: role_of(texts[name]) not in _WANTED[settings.kind])


def _the_only(names: list[str], texts: Mapping[str, str]) -> tuple[str, ...]:
    with_unit = [name for name in names if unit_in(texts[name])]
    return _as_one(with_unit or names, texts, by_total=False)


def _as_one(names: list[str], texts: Mapping[str, str], by_total: bool = True) -> tuple[str, ...]:
    """The one among like candidates that stands for them all, or all of them where they are to be added."""
    if len(names) < 2:
        return tuple(names)
    if role_of(texts[names[0]]) == "price":
        with_unit = [name for name in names if unit_in(texts[name])]
        return tuple(with_unit) if len(with_unit) == 1 else ()
    if are_tariff_bands(own := [texts[name] for name in names]) or are_phases(own):
        return tuple(names)
    units = {name: unit_in(texts[name]) for name in names}
    preferred = (
        [name for name in names if not says("direct_current", texts[name])],
        [name for name in names if by_total and says("total", texts[name])],
        # A demand beside an energy is often the highest in the interval, not the mean.
        [
            name
            for name, unit in units.items()
            if by_total and unit and unit.is_energy and all(units.values())
        ],
    )
    return next((tuple(each) for each in preferred if len(each) == 1), ())


def by_numbers(choice: Choice | None, flows: MeterFlows, settings: Settings) -> Choice | None:
    """What the names gave, or left open, in the light of the numbers. Warns of whatever it infers."""
    if choice is None and settings.kind == "price":
        first, *others = flows.by_name
        are_alike = all((flows[name].values == flows[first].values).all() for name in others)
        return Choice((first,)) if are_alike and len(flows.having("price")) == 1 + len(others) > 1 else None
    if daily := _daily_repeats(flows):
        flows = flows.without(daily)
        choice = None if choice and set(daily) & {*choice.plus, *choice.minus} else choice
    if choice is None:
        flows = informative(flows, settings)
        choice = by_name(flows.texts, settings)
    if settings.kind != "load":
        if choice and not all(
            _can_be(name, flows, settings) for name in choice.plus if name in flows.by_name
        ):
            return None
        return choice or _only_sun(flows, settings)
    if mains := _mains(choice, flows, settings):
        return mains
    if choice is None:
        return _by_balance(flows, settings) or _two_way_meter(flows, settings)
    if not set(choice.plus + choice.minus) <= flows.by_name.keys():
        return choice
    role = flows[choice.plus[0]].role
    is_grid = role == "net" or (role == "import" and not choice.minus)
    if is_grid and len(choice.plus) == 1 and (home := _by_balance(flows, settings, choice.plus[0])):
        return home
    if role == "net":
        return choice
    choice = _with_registers(choice, flows, settings)
    if choice.minus:
        if (
            role == "load"
            and flows.is_solar(choice.minus[0])
            and not flows.stops_for(choice.plus, choice.minus, 0.1)
        ):
            settings.warn(
                f"shows {quoted(*choice.plus)} going on while {quoted(*choice.minus)} flows, and that is "
                f"taken off it. If it is the site's whole load, set column in {settings.table}."
            )
        return choice
    is_gross = role != "import" and (flows.having("import") or flows.having("export"))
    if not is_gross and (exports := exports_beside(choice.plus, flows)):
        settings.warn(
            f"shows no use while {quoted(*exports)} flows, so that is taken as a two-way meter's export. If "
            f"it is the site's PV instead, set column in {settings.table}."
        )
        return replace(choice, minus=exports)
    return choice


def informative(flows: MeterFlows, settings: Settings) -> MeterFlows:
    """Without zeros and codes, and without what gives a flow again: in another unit, or as its register."""
    flows = flows.without(filter(flows.is_code, flows.by_name))
    if settings.kind == "price":
        return flows
    flows = flows.without(flows.repeats(settings.unit))
    return flows.without(
        copy
        for copy, other in permutations(list(flows.by_name)[:_MOST_ADDED], 2)
        if (flows[copy].is_register > flows[other].is_register or copy.startswith(f"{other} #"))
        and flows.is_copy(copy, other)
    )


def _daily_repeats(flows: MeterFlows) -> list[str]:
    """Daily totals and register readings, where a flow of the same direction has shorter intervals."""

    def is_export(name: str) -> bool:
        return flows[name].role in ("export", "generation")

    directions = {is_export(name) for name, flow in flows.by_name.items() if not flow.is_daily and flow.total}
    return [name for name, flow in flows.by_name.items() if flow.is_daily and is_export(name) in directions]


def _mains(choice: Choice | None, flows: MeterFlows, settings: Settings) -> Choice | None:
    """A monitor's mains, with their phases added up, unless the choice is as large. The rest are circuits."""
    if len(found := supplies(flows.texts)) != 1 or (choice and choice.minus):
        return None
    [mains] = found
    if choice and set(choice.plus) == set(mains):
        return choice if len(mains) > 1 and says("mains", flows[mains[0]].text) else None
    drawn = sum(flows[name].values for name in mains)
    rivals = choice.plus if choice else [name for name in flows.having(*_DRAWN) if name not in mains]
    sizes = [
        flows.size([name]).sum() for name in rivals if name in flows.by_name and not flows.is_solar(name)
    ]
    if (sum(sizes) if choice else max(sizes, default=0)) >= 0.9 * np.clip(drawn, 0, None).sum():
        return None
    exports = _as_one(flows.having("export"), flows.texts)
    found_choice = Choice(mains, () if any(map(flows.is_signed, mains)) else exports)
    return found_choice if says("mains", flows[mains[0]].text) else _inferred(found_choice, settings)


def _only_sun(flows: MeterFlows, settings: Settings) -> Choice | None:
    """The PV among unknown columns: the sum of the others, or the only one with the shape of the sun."""
    solar = [name for name in flows.having("generation", "unknown") if flows.is_solar(name)]
    found = [name for name in solar if set(flows.terms_of(name).values()) == {1}] if solar[1:] else solar
    if len(found) != 1 or set(flows.having("generation")) - set(solar):
        return None
    settings.warn(f"does not say which values are the PV. By their shape, {quoted(*found)} is taken.")
    return Choice(tuple(found))


def _by_balance(flows: MeterFlows, settings: Settings, grid: str | None = None) -> Choice | None:
    """The load is the largest flow that never stops and is a signed sum of others, `grid` among them."""
    steady = [
        name for name in flows.having(*_DRAWN) if name != grid and (flows[name].values > 0).mean() > 0.9
    ]
    for name in sorted(steady, key=lambda name: -flows[name].values.sum()):
        if flows.is_signed(name) or (grid and flows[name].role == "import"):
            continue
        terms = flows.terms_of(name)
        if not terms or (grid and terms.get(grid) is None):
            continue
        # Imports, exports and net flow add up in the same way, but imports stop for the exports.
        if len(terms) == 2 and (exports := set(exports_beside([name], flows)) & terms.keys()):
            return None if grid else _inferred(Choice((name,), tuple(exports)), settings)
        if min(terms.values()) > 0 or any(map(flows.is_daytime, terms)):
            settings.warn(
                f"has {quoted(name)} as the balance of {quoted(*terms)}, so it is taken as the load."
            )
            return Choice((name,))
    return None


def _two_way_meter(flows: MeterFlows, settings: Settings) -> Choice | None:
    """All flows, as registers of imports that take turns and of exports for which the imports stop."""
    drawn, exports = _directions(flows)
    if not drawn or any(map(flows.is_signed, drawn)) or len(drawn) + len(exports) < 2:
        return None
    if len(drawn) > 1 and not _are_registers(drawn, flows):
        return None
    moving = [name for name in exports if flows[name].values.any()]
    if len(moving) > 1 and not flows.take_turns(moving):
        return None
    if any(name not in exports for name in flows.having("generation", "part")):
        return None
    return _inferred(Choice(tuple(drawn), tuple(exports)), settings)


def _inferred(choice: Choice, settings: Settings) -> Choice:
    less = f", less the exports in {quoted(*choice.minus)}" if choice.minus else ""
    settings.warn(
        f"does not say which values are the load. By their numbers it is {quoted(*choice.plus)}{less}. "
        "Check the total."
    )
    return choice


def _directions(flows: MeterFlows) -> tuple[list[str], list[str]]:
    """The flows that may be drawn from the grid, and those that are exports."""
    drawn = [name for name in flows.having(*_DRAWN) if not flows.is_solar(name)]
    exports = flows.having("export")
    exports = [name for name in exports if flows[name].unit] or exports or list(exports_beside(drawn, flows))
    if totals := [
        name for name in exports if set(flows.terms_of(name)) <= set(exports) and flows.terms_of(name)
    ]:
        exports = [max(totals, key=lambda name: abs(flows[name].total))]
    return [name for name in flows.having(*_DRAWN) if name not in exports], exports


def _are_registers(names: Sequence[str], flows: MeterFlows) -> bool:
    """Whether they take turns by the clock, and none could as well be an export."""
    is_unsure = any(flows[name].role == "unknown" and flows.is_daytime(name) for name in names)
    return not is_unsure and flows.take_turns(names) and flows.follow_the_clock(names)


def _with_registers(choice: Choice, flows: MeterFlows, settings: Settings) -> Choice:
    """Adds controlled loads that are metered apart, and registers that count while the chosen ones rest."""
    first, added = flows[choice.plus[0]], []
    if says("total", first.text):
        return choice
    peers = [
        name
        for name in flows.having(*_DRAWN)
        if name not in choice.plus and bool(flows[name].unit) == bool(first.unit)
    ]
    for name in peers:
        is_apart = says("general", first.text) or (flows[name].values > 1.001 * flows.size(choice.plus)).any()
        if flows[name].role == "controlled" and is_apart:
            added.append(name)
    turns = [name for name in peers if name not in added and flows.take_turns([choice.plus[0], name])]
    if turns and _are_registers([*choice.plus, *turns], flows):
        added += turns
    if added:
        settings.warn(f"meters {quoted(*added)} apart from {quoted(*choice.plus)}, so they are added up.")
    return replace(choice, plus=(*choice.plus, *added))


def exports_beside(drawn: Sequence[str], flows: MeterFlows) -> tuple[str, ...]:
    """The flows, not named as exports, for which `drawn` stops as a meter's imports do."""
    if not drawn:
        return ()
    named, shaped = [], []
    for name, flow in flows.by_name.items():
        if name in drawn or bool(flow.unit) < bool(flows[drawn[0]].unit) or not flow.values.any():
            continue
        if flow.role == "generation" or _is_counterpart(flow.text, flows[drawn[0]].text):
            named.append(name)
        elif flow.role in ("unknown", "load") and (
            flows.is_solar(name) or (flows.is_negative(name) and flows.is_daytime(name))
        ):
            shaped.append(name)
    found = named or [name for name in shaped if flows.stops_for(drawn, [name])]
    if len(found) > 1 and not flows.take_turns(found):
        found = list(_as_one(found, {name: flows[name].text for name in found}))
    return tuple(found) if flows.stops_for(drawn, found, 0.1) else ()


def _is_counterpart(text: str, drawn: str) -> bool:
    """Whether two names differ only in a word for generation in place of one for load."""
    own, other = words(text).split(), words(drawn).split()
    changed = [pair for pair in zip(own, other, strict=False) if pair[0] != pair[1]]
    return (
        len(own) == len(other)
        and len(changed) == 1
        and says("generation", changed[0][0])
        and says("load", changed[0][1])
    )


def readings_to_offer(flows: MeterFlows, settings: Settings) -> Iterator[Choice]:
    """Each whole reading that can be right, the likeliest first. No register is offered alone."""
    flows = informative(flows, settings)
    flows = flows.without(name for name in flows.by_name if not _can_be(name, flows, settings))
    if settings.kind != "price":
        pairs = combinations(list(flows.by_name)[:_MOST_ADDED], 2)
        flows = flows.without(
            [*_daily_repeats(flows), *(two for one, two in pairs if flows.is_copy(one, two))]
        )
    exports: list[str] = []
    if settings.kind == "load":
        if len(mains := supplies(flows.texts)) > 1 and not flows.having("export"):
            yield from map(Choice, sorted(mains, key=lambda names: -flows.size(names).sum()))
            yield Choice(tuple(name for names in mains for name in names))
            return
        parts, exports = _directions(flows)
        parts = [name for name in parts if not flows.is_solar(name)] or parts
    else:
        parts = flows.having("generation") or [
            name for name in flows.having("unknown") if flows.is_daytime(name)
        ]
    yield from _readings_of(parts, tuple(exports), flows, settings)
    others = [name for name in flows.by_name if name not in (*parts, *exports)]
    likely = [name for name in others if flows[name].role in ("unknown", *_WANTED[settings.kind])]
    yield from (Choice((name,)) for name in (likely if parts or likely else flows.by_name))


def _can_be(name: str, flows: MeterFlows, settings: Settings) -> bool:
    """Whether a flow is neither weather nor another commodity, and for PV whether it stops at night."""
    flow = flows[name]
    if flow.role == "other" and any(says(topic, flow.text) for topic in _NEVER_OFFERED):
        return False
    is_named = flow.role in _WANTED["pv"] or (flow.role == "unknown" and unit_in(flow.text) is not None)
    return settings.kind != "pv" or is_named or flows.has_nights(name)


def _readings_of(
    parts: list[str], minus: tuple[str, ...], flows: MeterFlows, settings: Settings
) -> Iterator[Choice]:
    """The sum of the parts and each of them. A part that may hold all the others comes before the sum."""
    totals = [name for name in parts if says("total", flows[name].text) or flows.terms_of(name)]
    can_add = (
        settings.kind != "price"
        and 1 < len(parts) <= _MOST_ADDED
        and len(totals) in (0, len(parts))
        and len({flows[name].unit for name in parts}) == 1
    )
    if can_add and settings.kind == "load" and flows.take_turns(parts):
        yield Choice(tuple(parts), minus)
        by_day = tuple(name for name in parts if flows.is_daytime(name))
        if by_day and not minus and len(by_day) < len(parts):
            yield Choice(tuple(name for name in parts if name not in by_day), by_day)
        return
    # Registers that add up to a total are no readings of their own.
    registers = [
        name for total in totals if flows.take_turns(terms := list(flows.terms_of(total))) for name in terms
    ]
    is_load, all_parts = settings.kind == "load", flows.size(parts)
    wholes = [name for name in parts if is_load and (2 * flows.size([name]) >= all_parts).all()]
    ranked = sorted(
        (name for name in parts if name not in registers),
        key=lambda name: (
            name not in wholes,
            name not in totals,
            flows[name].role not in _WANTED[settings.kind],
        ),
    )
    offers = [Choice((name,), minus or (exports_beside([name], flows) if is_load else ())) for name in ranked]
    if can_add:
        offers.insert(len(wholes), Choice(tuple(parts), minus))
    yield from offers
