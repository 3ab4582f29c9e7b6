"""Advice for a run of several sites. Each is ranked for itself: a site is not a risk."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from grids.errors import InputError
from sweep.recommending import realism
from sweep.recommending.advising import AdviceRequest, advise
from sweep.recommending.cases import Cases
from sweep.recommending.result import Option, Recommendation
from sweep.running.solver import RunSolver
from sweep.text.numbers import listed

MOST_TESTED_SITES = 12


@dataclass(frozen=True)
class SitesTest:
    """How batteries that were chosen with foresight do under the best real controller."""

    controller: str
    tested: int
    batteries: int
    share_kept: float
    """Of the savings of those tested."""
    failing: tuple[str, ...]
    """The sites at which the battery then loses money or breaks a limit."""


@dataclass(frozen=True, eq=False, repr=False)
class SiteAdvice:
    sites: Mapping[str, Recommendation]
    unadvised: Mapping[str, str]
    """The sites without any answer, each with the reason."""
    cautions: Mapping[str, str]
    asked_controller: str | None
    controller_test: SitesTest | None = None
    table: pl.DataFrame = field(default_factory=pl.DataFrame)
    """The rows of `recommendation.parquet`."""
    text: str = ""
    html: str = ""
    location: str | None = None

    @property
    def first(self) -> Recommendation:
        """One site's advice, for what all share: the currency, and what was asked."""
        return next(iter(self.sites.values()))

    def __repr__(self) -> str:
        return self.text

    def _repr_html_(self) -> str:
        return self.html


def advise_sites(request: AdviceRequest, sites: Mapping[str, Cases]) -> SiteAdvice:
    advised, unadvised = {}, {}
    for name, cases in sites.items():
        try:
            advised[name] = replace(advise(request, cases, alone=False), site=name)
        except InputError as error:
            unadvised[name] = str(error)
    if not advised:
        raise InputError(next(iter(unadvised.values())))
    cautions = _shared_cautions(advised)
    if unadvised:
        name, reason = next(iter(unadvised.items()))
        cautions = {
            "unadvised": f"There is no advice for {listed(unadvised)}. At {name}: {reason}"
        } | cautions
    return SiteAdvice(advised, unadvised, cautions, request.brief.controller)


def _shared_cautions(sites: Mapping[str, Recommendation]) -> dict[str, str]:
    """One text for each kind of caution, which names its sites unless it holds for all."""
    by_kind: dict[str, dict[str, list[str]]] = {}
    for name, found in sites.items():
        for kind, text in found.cautions.items():
            by_kind.setdefault(kind, {}).setdefault(text, []).append(name)
    cautions = {}
    for kind, texts in by_kind.items():
        told = [text if len(at) == len(sites) else f"At {listed(at)}: {text}" for text, at in texts.items()]
        if others := [name for at in list(texts.values())[2:] for name in at]:
            told[2:] = [f"The like holds at {listed(others)}."]
        cautions[kind] = " ".join(told)
    return cautions


def try_at_sites(
    solver: RunSolver,
    picks: Sequence[tuple[Recommendation, Option]],
    asked_controller: str | None,
    most: int = MOST_TESTED_SITES,
) -> SitesTest | None:
    """Run the typical case with real controllers, at up to `most` sites from the worst paying to the best."""
    batteries = [(found, option) for found, option in picks if realism.can_be_tested(option)]
    if asked_controller or not batteries:
        return None
    batteries.sort(key=lambda pick: pick[1].npv_per_price)
    tested = [batteries[at] for at in np.unique(np.linspace(0, len(batteries) - 1, most).round().astype(int))]
    rows = [option.row or {} for _, option in tested]
    solved = dict(realism.under_controllers(solver, rows, realism.REAL_CONTROLLERS))
    if not solved:
        return None
    controller = max(solved, key=lambda name: (solved[name]["npv"].count(), solved[name]["npv"].sum()))
    ideal, real = np.array([[row["npv"], row["savings"]] for row in rows]).T, solved[controller]
    own_npv = np.array([option.own_mean_npv for _, option in tested])
    real_npv = own_npv - ideal[0] + real["npv"].to_numpy()
    fails = np.isnan(real_npv) | ((real_npv < 0) & (own_npv > 0))
    failing = tuple(str(found.site) for (found, _), failed in zip(tested, fails, strict=True) if failed)
    kept = max(float(real["savings"].sum()), 0.0) / ideal[1].sum() if ideal[1].sum() > 0 else 0.0
    return SitesTest(controller, len(tested), len(batteries), kept, failing)
