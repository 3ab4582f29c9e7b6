"""The client report for several sites: what to build where, in which order, and what it is worth."""

import math
from collections.abc import Callable, Iterator

from sweep.recommending.budgeting import Pick, Portfolio
from sweep.recommending.cautions import STAND_INS
from sweep.recommending.result import FORESIGHT
from sweep.recommending.site_wording import budget_chart
from sweep.reporting.client.assumptions import NOT_VALUED
from sweep.reporting.client.decision import payback
from sweep.reporting.client.section import Lead, PageSection
from sweep.reporting.client.words import CONTROLLERS, Words, name_of, share, years
from sweep.text.numbers import counted, listed, percent

_MOST_SITES_NAMED = 30
_CAUTIONS = {
    "unpriced": "No quote was given, so the prices are stand-ins. Do not decide on these figures.",
    "horizon": (
        "The study covers only a part of the year, and scales that up as if the whole year were the same. "
        "Have it repeated for a whole year before you decide."
    ),
    "free_pv": "The options differ in their solar panels, but the price of the panels is not counted.",
    "left_out": "The comparison leaves out some cases for which there was no answer.",
}


def lead(plan: Portfolio, ceiling: Portfolio | None, complete: bool) -> Lead:
    """`ceiling` is the plan with perfect foresight, where this one is for a real controller."""
    sites, money = counted(len(plan.picks), "site"), _words(plan).money
    verdict = (
        f"Build at {len(plan.built):,} of the {sites}" if plan.built else f"Build at none of the {sites}"
    )
    budget = "for all the sites" if plan.budget is None else f"of a budget of {money(plan.budget)}"
    average = "on average, " * (len(plan.npv) > 1)
    tiles = [
        ("Price", money(plan.purchase_cost), budget),
        (
            "Net present value",
            money(plan.mean_npv - plan.switch_npv),
            f"NPV: the gain, {average}in today's money",
        ),
    ]
    if len(plan.npv) > 1:
        low, high = plan.own_percentiles
        tiles += [
            ("In a bad case", money(low), "one case in ten is worse"),
            ("In a good case", money(high), "one case in ten is better"),
        ]
    return Lead(
        f"Based on a study of {sites}, each for itself",
        verdict,
        list(_reasons(plan)),
        tiles if plan.built else [],
        "",
        list(_cautions(plan, ceiling, complete)),
    )


def _words(plan: Portfolio) -> Words:
    return Words(plan.advice.first.currency, plan.advice.first.with_array)


def _reasons(plan: Portfolio) -> Iterator[str]:
    money, (most_price, most_npv) = _words(plan).money, plan.curve.row(-1)
    if plan.built:
        within = "" if plan.budget is None else " within the budget"
        yield f"No other choice among the options studied{within} leaves you better off."
    else:
        yield "The budget buys nothing that pays." if most_price else "No purchase repays its price."
    if plan.built and len(plan.npv) > 1:
        yield f"Together they pay in {percent(plan.share_paying)} of the {len(plan.npv):,} cases studied."
    if round(most_price) > round(plan.purchase_cost):
        more = money(most_npv - plan.mean_npv)
        yield f"All that pays would cost {money(most_price)}, and would add {more} of net present value."
    if plan.switch_npv:
        yield (
            f"Changes that cost nothing, such as of the tariff, are worth another {money(plan.switch_npv)}. "
            "The purchases are not credited with that."
        )


def _cautions(plan: Portfolio, ceiling: Portfolio | None, complete: bool) -> Iterator[str]:
    advice, money = plan.advice, _words(plan).money
    for kind, text in STAND_INS.items():
        at = [name for name, found in advice.sites.items() if kind in found.stand_ins]
        if at:
            yield f"At {'every site' if len(at) == len(advice.sites) else listed(at)}: {text}"
    yield from (text for kind, text in _CAUTIONS.items() if kind in advice.cautions)
    if ceiling:
        real, ideal = CONTROLLERS[str(advice.asked_controller)], money(ceiling.mean_npv - ceiling.switch_npv)
        yield (
            f"These figures are for a controller that {real}. The ceiling is one that knows the future, as "
            f"no real one does: with it, building at {counted(len(ceiling.built), 'site')} would be worth "
            f"{ideal}."
        )
    elif any(pick.found.controller == FORESIGHT for pick in plan.built):
        test, kept = advice.controller_test, "A real one keeps less of the savings."
        if test:
            some = "" if test.tested == test.batteries else f" at the {test.tested} sites tried"
            kept = f"One that {CONTROLLERS[test.controller]} keeps {percent(test.share_kept)} of the savings"
            kept += f"{some}."
        yield f"These figures assume a controller that knows the future, as no real one does. {kept}"
    if plan.over_limits:
        yield f"Without a battery, the grid connection is too small at {listed(plan.over_limits)}."
    if advice.unadvised:
        yield f"The study has no answer for {listed(advice.unadvised)}."
    if not complete:
        yield "The study is not finished, so the figures may still change."


def sections(plan: Portfolio) -> list[PageSection | None]:
    chart = budget_chart(plan)
    text = "The most that each budget can earn, in today's money. Beyond the last step, nothing more pays."
    return [
        _build_order(plan),
        _not_built(plan),
        PageSection("budget", "What another budget would earn", text, {"": chart}) if chart else None,
        _assumptions(plan),
    ]


def _build_order(plan: Portfolio) -> PageSection | None:
    if not plan.built:
        return None
    money, several = _words(plan).money, len(plan.npv) > 1

    def row(pick: Pick) -> list[str]:
        option, words = pick.option, Words(pick.found.currency, pick.found.with_array)
        lifetime = option.row["lifetime_years"] if option.row else math.nan
        typical = (
            [money(option.cash.savings_per_year), payback(option.cash, lifetime)] if option.row else ["", ""]
        )
        label = f"{pick.order}. {pick.found.site}: {words.label(option)}"
        return [
            label,
            money(option.price),
            *typical,
            money(option.own_mean_npv),
            percent(option.share_paying),
        ]

    header = [
        "Site and purchase",
        "Price",
        "Yearly saving",
        "Payback",
        "Average NPV" if several else "NPV",
        "Pays in",
    ]
    total = [
        "Total",
        money(plan.purchase_cost),
        "",
        "",
        money(plan.mean_npv - plan.switch_npv),
        percent(plan.share_paying),
    ]
    note = "The order is by net present value for each unit of money."
    return PageSection(
        "options",
        "What to build, in order",
        table=[cells[: None if several else -1] for cells in (header, *map(row, plan.built), total)],
        marked=["Total"],
        note=note + " Saving and payback are those of each site's typical case." * several,
    )


def _not_built(plan: Portfolio) -> PageSection | None:
    points, others = [], [pick for pick in plan.picks if not pick.order]
    for pays, text in (
        (True, "A purchase pays, but the budget earns more elsewhere"),
        (False, "No purchase pays"),
    ):
        names = [str(p.found.site) for p in others if _pays(p) == pays]
        points += [f"{text}: {listed(names, _MOST_SITES_NAMED)}."] if names else []
    changes: dict[str, list[str]] = {}
    for pick in others:
        if pick.found.switch:
            changes.setdefault(_words(plan).change(pick.found.switch), []).append(str(pick.found.site))
    points += [
        f"Change to {change} all the same: {listed(at, _MOST_SITES_NAMED)}." for change, at in changes.items()
    ]
    return PageSection("others", "Where to build nothing", points=points) if points else None


def _pays(pick: Pick) -> bool:
    return pick.found.best.is_purchase and pick.found.best.own_mean_npv > 0


def _assumptions(plan: Portfolio) -> PageSection:
    sites = list(plan.advice.sites.values())
    rows = [found.featured.row for found in sites if found.featured and found.featured.row]

    def taken(name: str, text: Callable[[float], str]) -> str:
        values = sorted({row[name] for row in rows})
        return " to ".join(dict.fromkeys(text(value) for value in (values[0], values[-1])))

    points = ["Every year is taken to repeat the use, the sunshine and the tariff of the period studied."]
    if rows:
        points.append(
            f"A purchase lasts {taken('lifetime_years', years)}, and is worth nothing after that. "
            f"Future money is discounted by {taken('discount_rate', share)} a year."
        )
    if uncertain := dict.fromkeys(name for found in sites for name in found.uncertain):
        points.append(
            f"The cases differ in {listed(map(name_of, uncertain))}. Every case counts the same, and "
            "comes about at all the sites at once. They show a range, and are not forecasts."
        )
    points += [NOT_VALUED, "Each site's own report gives its rates, its bills and its cash flow."]
    return PageSection("limits", "Assumptions and limits", points=points)
