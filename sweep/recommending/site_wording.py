"""The advice for several sites, and a portfolio, in sentences and tables."""

import math
from collections.abc import Iterable, Iterator
from html import escape

import numpy as np

from sweep.recommending.budgeting import Portfolio
from sweep.recommending.ranking import option_name
from sweep.recommending.sites import SiteAdvice, SitesTest
from sweep.recommending.wording import caution_lines, fitted_table, heading, plain_money, settled_sentence
from sweep.sensitivity.findings import selection_text
from sweep.text.charts import Trace, html_table, line_chart
from sweep.text.labels import AS_TYPED, Naming
from sweep.text.numbers import counted, listed, percent
from sweep.text.tables import paragraph

_MOST_ROWS, _MOST_BUDGETS = 40, 8
_MONEY_ROUNDING = 0.005


def _test_sentences(test: SitesTest | None) -> Iterator[str]:
    if test is None:
        return
    batteries = "the batteries" if test.tested == test.batteries else f"the {test.tested} batteries tried"
    outcome = (
        f"those at {listed(test.failing)} lose money or break a limit" if test.failing else "all still pay"
    )
    yield (
        f"That is with perfect foresight. With the best real controller, {test.controller}, {batteries} keep "
        f"{percent(test.share_kept)} of their savings, and {outcome}."
    )
    yield f"--controller {test.controller} advises on that one."


def cautions(advice: SiteAdvice) -> list[str]:
    """Foresight is left out where the test of a real controller says more."""
    return [
        text for kind, text in advice.cautions.items() if kind != "foresight" or not advice.controller_test
    ]


def basis_sentences(advice: SiteAdvice, naming: Naming = AS_TYPED) -> Iterator[str]:
    sites = list(advice.sites.values())
    cases = max(found.cases for found in sites)
    uncertain = dict.fromkeys(name for found in sites for name in found.uncertain)
    over = f", over {listed(map(naming, uncertain), most=12)}, weighted equally" if uncertain else ""
    most = "up to " * any(found.cases < cases for found in sites)
    yield (
        f"Each site's options are compared for that site alone, in {most}{counted(cases, 'case')}"
        f"{selection_text(advice.first.where)}{over}. Every NPV is against buying nothing there."
    )
    yield from dict.fromkeys(settled_sentence(found, naming) for found in sites if found.settled)
    if advice.asked_controller:
        yield f"The batteries are run by the controller {advice.asked_controller}."
    if any(found.sized for found in sites):
        yield "Only one battery gets bought at a site, so a few candidate sizes were solved in every case."
    if cases > 1:
        yield "A tenth of the cases lie below P10, and a tenth above P90."


def _advice_headline(advice: SiteAdvice) -> str:
    buying = sum(found.best.is_purchase for found in advice.sites.values())
    return f"Recommended: a purchase at {buying:,} of {counted(len(advice.sites), 'site')}"


def _advice_sentences(advice: SiteAdvice) -> Iterator[str]:
    bought = [found.best for found in advice.sites.values() if found.best.is_purchase]
    currency = advice.first.currency
    if bought:
        price, npv = (
            plain_money(sum(getattr(o, n) for o in bought), currency) for n in ("price", "own_mean_npv")
        )
        yield f"Together they cost {price}, and have a mean NPV of {npv}."
    yield from _test_sentences(advice.controller_test)
    if free := sum(found.switch.mean_npv for found in advice.sites.values() if found.switch):
        yield f"Changes that cost nothing earn {plain_money(free, currency)} more, which the table includes."
    yield "`sweep portfolio` chooses within a budget, and --where with one site gives its advice in full."


def _advice_rows(advice: SiteAdvice) -> list[list[str]]:
    rows = [["site: what to buy", "price", "mean NPV", "P10", "P90", "pays"]]
    for name, found in list(advice.sites.items())[:_MOST_ROWS]:
        best = found.best
        amounts = map(plain_money, (best.price, best.mean_npv, best.p10_npv, best.p90_npv))
        pays = percent(best.share_paying) if best.is_purchase else "-"
        rows.append([f"{name}: {option_name(best)}", *amounts, pays])
    return rows


def _more(count: int, file: str) -> list[str]:
    return [f"{counted(count - _MOST_ROWS, 'more site')}: see {file}."] * (count > _MOST_ROWS)


def portfolio_headline(plan: Portfolio) -> str:
    if not plan.built:
        return f"Portfolio: build nothing at any of the {counted(len(plan.picks), 'site')}"
    return f"Portfolio: build at {len(plan.built):,} of {counted(len(plan.picks), 'site')}"


def portfolio_sentences(plan: Portfolio) -> Iterator[str]:
    def amount(value: float) -> str:
        return plain_money(value, plan.advice.first.currency)

    most_price, most_npv = plan.curve.row(-1)
    if plan.built:
        of_budget = "" if plan.budget is None else f" of a budget of {amount(plan.budget)}"
        yield f"It costs {amount(plan.purchase_cost)}{of_budget}, for a mean NPV of {amount(plan.mean_npv)}."
    elif not most_price:
        yield "No purchase pays on average."
    if plan.switch_npv:
        yield f"Changes that cost nothing earn {amount(plan.switch_npv)} of the NPV without any purchase."
    if plan.built and len(plan.npv) > 1:
        yield (
            f"Summed case by case, the total has a P10 of {amount(plan.p10_npv)} and a P90 of "
            f"{amount(plan.p90_npv)}, and the purchases pay in {percent(plan.share_paying)} of the cases."
        )
    yield from _test_sentences(plan.advice.controller_test)
    if most_price > plan.purchase_cost + _MONEY_ROUNDING:
        yield f"All that pays would cost {amount(most_price)}, for a mean NPV of {amount(most_npv)}."
    if plan.over_limits:
        yield f"Without a battery, the limits are broken at {listed(plan.over_limits)}."


def portfolio_rows(plan: Portfolio) -> list[list[str]]:
    """The header, the first sites of the build order, and the total."""
    rows = [["build order", "price", "mean NPV", "P10", "P90", "NPV/price"]]
    for pick in plan.picks[:_MOST_ROWS]:
        option, place = pick.option, f"{pick.order}. " * bool(pick.order)
        amounts = option.price, pick.mean_npv, *np.nanquantile(pick.npv, (0.1, 0.9)).tolist()
        ratio = f"{option.npv_per_price:.2f}" if pick.order and math.isfinite(option.npv_per_price) else "-"
        rows.append([f"{place}{pick.found.site}: {option_name(option)}", *map(plain_money, amounts), ratio])
    totals = plan.purchase_cost, plan.mean_npv, plan.p10_npv, plan.p90_npv
    return [*rows, ["Total", *map(plain_money, totals), ""]]


def portfolio_notes(plan: Portfolio) -> list[str]:
    return _more(len(plan.picks), "portfolio.parquet")


def _budget_rows(plan: Portfolio) -> list[list[str]]:
    spent = plan.curve["budget"].to_numpy()
    wanted = [*np.linspace(0, spent[-1], _MOST_BUDGETS), plan.purchase_cost]
    places = np.unique([np.abs(spent - budget).argmin() for budget in wanted])
    return [["budget", "mean NPV"], *([*map(plain_money, row)] for row in plan.curve[places].rows())]


def budget_chart(plan: Portfolio, height: int = 170) -> str:
    """Steps, since a little more money buys nothing more. Empty where no purchase pays."""
    if len(plan.curve) < 2:
        return ""
    budget, npv = plan.curve.to_numpy().T
    trace = Trace("Mean NPV, by budget", npv, kind="steps")
    return line_chart(np.append(budget, 1.05 * budget[-1]), [trace], plan.advice.first.currency, height)


def advice_text(advice: SiteAdvice, width: int) -> str:
    table = [*fitted_table(_advice_rows(advice), width), *_more(len(advice.sites), "recommendation.parquet")]
    return _text(advice, _advice_headline(advice), _advice_sentences(advice), [table], width)


def portfolio_text(plan: Portfolio, width: int) -> str:
    tables = [[*fitted_table(portfolio_rows(plan), width), *portfolio_notes(plan)]]
    if len(plan.curve) > 1:
        tables.append(
            [*heading("NPV against the budget", width), *fitted_table(_budget_rows(plan), width, ">")]
        )
    return _text(plan.advice, portfolio_headline(plan), portfolio_sentences(plan), tables, width)


def _text(
    advice: SiteAdvice, title: str, sentences: Iterable[str], tables: list[list[str]], width: int
) -> str:
    blocks = [
        [*heading(title, width), *paragraph(" ".join(sentences), width)],
        *tables,
        caution_lines(cautions(advice), width),
        [*heading("Basis", width), *paragraph(" ".join(basis_sentences(advice)), width)],
    ]
    return "\n\n".join("\n".join(block) for block in blocks if block)


def advice_html(advice: SiteAdvice) -> str:
    notes = _more(len(advice.sites), "recommendation.parquet")
    return _html(advice, _advice_headline(advice), [*_advice_sentences(advice), *notes], _advice_rows(advice))


def portfolio_html(plan: Portfolio) -> str:
    sentences = [*portfolio_sentences(plan), *portfolio_notes(plan)]
    return _html(plan.advice, portfolio_headline(plan), sentences, portfolio_rows(plan), budget_chart(plan))


def _html(
    advice: SiteAdvice, title: str, sentences: list[str], rows: list[list[str]], chart: str = ""
) -> str:
    notes = "".join(
        f"<p>{escape(text)}</p>" for text in (*cautions(advice), " ".join(basis_sentences(advice)))
    )
    table = html_table(rows, "<".ljust(len(rows[0]), ">"))
    return (  # The classes keep Jupyter from reading "$" as the start of a formula.
        f'<div class="tex2jax_ignore mathjax_ignore"><h3>{escape(title)}</h3>'
        f"<p>{escape(' '.join(sentences))}</p>{table}{chart}{notes}</div>"
    )
