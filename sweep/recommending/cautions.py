"""What the reader of a recommendation must know before relying on it."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from grids.purchase import is_part_year
from sweep.recommending.cases import HARDWARE, Cases
from sweep.recommending.result import FORESIGHT, Recommendation
from sweep.recommending.sources import StoredSources
from sweep.text.labels import Naming
from sweep.text.numbers import counted, listed, number, percent

STAND_INS = {
    "pv": "The sunshine is that of a typical year in Greensboro, North Carolina, and not this site's own.",
    "load": "The electricity use is a made-up example day, and not this site's own.",
    "profile": (
        "The electricity use is a smooth standard profile, and not a meter's record. It hides the peaks, and "
        "overstates how much solar power is used on site."
    ),
    "tariff": "The tariff is an example, after San Diego's summer rates in a paper of 2013.",
}
_WEAR = "battery_cost_per_kwh"
_GIVEN_PV = "The array is taken as given: neither its price nor its savings are in these figures."
_FORESIGHT = (
    "The savings assume perfect foresight of load, sun and prices. A real controller keeps less, above all "
    "of savings on demand charges."
)
_MORRIS = (
    "A Morris design steps between a few levels and does not follow the distributions, so the means and "
    "shares are rough. A Latin hypercube gives proper ones."
)


def left_out_text(left_out: Mapping[str, int], compared: int, dropped: Sequence[str]) -> str:
    sentences = []
    if total := sum(left_out.values()):
        why = listed(
            f"{count:,} {reason}" if len(left_out) > 1 else reason for reason, count in left_out.items()
        )
        sentences.append(
            f"{total:,} of {counted(total + compared, 'case')} {'is' if total == 1 else 'are'} left out for "
            f"every option ({why}), and not counted as zero."
        )
    if dropped:
        sentences.append(f"Not ranked, for lack of answers in most cases: {'; '.join(dropped[:6])}.")
    return " ".join(sentences)


def stand_ins(cases: Cases, sources: StoredSources) -> Iterator[str]:
    """The keys of `STAND_INS` that apply."""
    for kind in ("pv", "load", "tariff"):
        built_in = any(sources.is_built_in(kind, name) for name in cases.distinct(kind))
        if built_in and (kind != "pv" or cases.values("pv_kwh").any()):
            yield kind
    if any(map(sources.is_standard_profile, cases.distinct("load"))):
        yield "profile"


def cautions(cases: Cases, found: Recommendation, naming: Naming) -> Iterator[tuple[str, str]]:
    """Each caution's kind, and its text."""

    def values(name: str) -> set[Any]:
        return cases.distinct(name) - {None}

    if text := _limits(found):
        yield "limits", text
    if found.stand_ins:
        yield "stand_ins", " ".join(STAND_INS[kind] for kind in found.stand_ins)
    if text := _horizon(sorted(values("horizon_h")), naming):
        yield "horizon", text
    at_wear = (cases.values("capex_per_kwh") == cases.values(_WEAR)).all()
    if at_wear and not any(values("capex_fixed") | values("capex_per_kw")):
        yield "unpriced", _unpriced(naming)
    if found.with_array != any(values("pv_capex_per_kwp")):
        yield ("free_pv", _free_pv(naming)) if found.with_array else ("given_pv", _GIVEN_PV)
    if hardware := [naming(name) for name in found.choices if name in HARDWARE]:
        cure = "To price that, give each a [battery.NAME] table."
        yield "free_hardware", f"The options differ in {listed(hardware)} at no difference in price. {cure}"
    lifetimes = sorted(
        {each.row["lifetime_years"] for each in found.options if each.capacity_kwh and each.row}
    )
    if len(lifetimes) > 1:
        years = listed(map(number, lifetimes))
        yield (
            "lifetimes",
            f"The options last {years} years. Each NPV covers its own lifetime, and no successor.",
        )
    if found.controller == FORESIGHT:
        settled = naming.titles or found.controller_test or any(values("survival_target"))
        cure = "" if settled else " --controller forecast advises on one."
        yield "foresight", _FORESIGHT + cure
    if cases.cube.design == "morris":
        yield "morris", _MORRIS


def _unpriced(naming: Naming) -> str:
    return (
        f"The purchase is priced at the cost of wear, {naming(_WEAR)}, with nothing for the inverter or the "
        f"installation. For a real quote, set {naming('capex_per_kwh')} or {naming('capex_fixed')}."
    )


def _free_pv(naming: Naming) -> str:
    return (
        "The PV has no price per kWp, so its savings count and its cost does not, unless a product's price "
        f"includes it. Set {naming('pv_capex_per_kwp')}, or select the array that the site has."
    )


def _limits(found: Recommendation) -> str:
    options, best, nothing = found.options, found.best, found.nothing
    sentences = ["The survival target counts among the site's limits."] * found.requires_backup
    if best.share_feasible < 1:
        sentences.append(
            "No option holds the site's limits in every case; those that hold them most often come first."
        )
    if nothing.share_feasible < best.share_feasible:
        share = "" if len(best.npv) == 1 else f" in {percent(1 - nothing.share_feasible)} of the cases"
        unpriced = (
            "The NPVs put no value on backup power."
            if found.requires_backup
            else "The NPVs are against a bill with the import limit lifted, so they leave out what a "
            "stronger connection would cost."
        )
        sentences.append(f"Buying nothing breaks the site's limits{share}. {unpriced}")
    richer = [
        o
        for o in options
        if not o.is_nothing and o.share_feasible < best.share_feasible and o.mean_npv > best.mean_npv
    ]
    if richer:
        sentences.append(
            f"The option {richer[0].label} does better where it holds the limits, but breaks them in "
            f"{percent(1 - richer[0].share_feasible)} of the cases."
        )
    return " ".join(sentences)


def _horizon(hours: Sequence[float], naming: Naming) -> str:
    """`hours` are rising."""
    if not (odd := list(filter(is_part_year, hours))):
        return ""
    in_days = odd[0] > 96
    lengths = " to ".join(dict.fromkeys(number(h / 24 if in_days else h) for h in (odd[0], odd[-1])))
    cure = "" if naming.titles else " Before buying, run a whole year: horizon_h = 8760."
    return (
        f"The savings of {lengths} {'days' if in_days else 'hours'} are scaled up as if the whole year were "
        f"like them, so the seasons can make the NPVs far off.{cure}"
    )
