"""What the reader of a recommendation must know before relying on it."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import polars as pl

from grids.purchase import is_part_year
from sweep.recommending.cases import Cases
from sweep.recommending.result import Option
from sweep.recommending.trials import Trial
from sweep.text.labels import Naming
from sweep.text.numbers import counted, listed, number, percent

_WEAR = "battery_cost_per_kwh"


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


def cautions(
    cases: Cases, trials: Sequence[Trial], options: Sequence[Option], naming: Naming
) -> Iterator[tuple[str, str]]:
    """Each with its kind."""
    batteries = [trial for trial in trials if trial.has_battery] or trials

    def values(name: str) -> pl.Series:
        return pl.concat(trial.column(name).unique() for trial in batteries).drop_nulls().unique().sort()

    if text := _limits(options):
        yield "limits", text
    if text := _horizon(values("horizon_h").to_numpy(), naming):
        yield "horizon", text
    at_wear = all((each.column("capex_per_kwh") == each.column(_WEAR)).all() for each in batteries)
    if at_wear and not (values("capex_fixed") > 0).any() and not (values("capex_per_kw") > 0).any():
        yield (
            "unpriced",
            (
                f"The purchase is priced at the cost of wear, {naming(_WEAR)}, with nothing for the "
                "inverter or "
                f"the installation. For a real quote, set {naming('capex_per_kwh')} or "
                f"{naming('capex_fixed')}."
            ),
        )
    if cases.with_array and not (values("pv_capex_per_kwp") > 0).any():
        yield (
            "free_pv",
            (
                "The PV has no price per kWp, so its savings count and its cost does not, unless a "
                "product's price "
                f"includes it. Set {naming('pv_capex_per_kwp')}, or select the array that the site has."
            ),
        )
    if not cases.with_array and (values("pv_capex_per_kwp") > 0).any():
        yield (
            "given_pv",
            "The array is taken as given: neither its price nor its savings are in these figures.",
        )
    lifetimes = {tuple(trial.column("lifetime_years").drop_nulls().unique().sort()) for trial in batteries}
    if len(lifetimes) > 1 and all(len(each) == 1 for each in lifetimes):
        years = listed(number(each[0]) for each in sorted(lifetimes))
        yield (
            "lifetimes",
            f"The options last {years} years. Each NPV covers its own lifetime, and no successor.",
        )
    featured = next((option for option in options if option.capacity_kwh and option.row), None)
    if featured and featured.row and featured.row["controller"] == "optimal":
        cure = (
            ""
            if naming.titles
            else ' To see how much, run with controller = "forecast" or "self_consumption".'
        )
        yield (
            "foresight",
            "The savings assume perfect foresight of load, sun and prices. A real controller keeps less, "
            f"above all of savings on demand charges.{cure}",
        )
    if cases.cube.design == "morris":
        yield (
            "morris",
            (
                "A Morris design steps between a few levels and does not follow the distributions, so "
                "the means and "
                "shares are rough. A Latin hypercube gives proper ones."
            ),
        )


def _limits(options: Sequence[Option]) -> str:
    best, nothing = options[0], next(option for option in options if option.is_nothing)
    sentences = []
    if best.share_feasible < 1:
        sentences.append(
            "No option holds the site's limits in every case; those that hold them most often come first."
        )
    if nothing.share_feasible < best.share_feasible:
        share = "" if len(best.npv) == 1 else f" in {percent(1 - nothing.share_feasible)} of the cases"
        sentences.append(
            f"Buying nothing breaks the site's limits{share}. The NPVs are against a bill with the import "
            "limit "
            "lifted, so they leave out what a stronger connection would cost."
        )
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


def _horizon(hours: np.ndarray, naming: Naming) -> str:
    odd = np.array([each for each in np.unique(hours) if is_part_year(each)])
    if not len(odd):
        return ""
    in_days = odd.min() > 96
    lengths = " to ".join(dict.fromkeys(number(h / 24 if in_days else h) for h in (odd.min(), odd.max())))
    cure = "" if naming.titles else " Before buying, run a whole year: horizon_h = 8760."
    return (
        f"The savings of {lengths} {'days' if in_days else 'hours'} are scaled up as if the whole year "
        "were like "
        f"them, so the seasons can make the NPVs far off.{cure}"
    )
