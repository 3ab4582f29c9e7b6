"""A recommendation in sentences and tables, for the terminal and for notebooks."""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from html import escape

from sweep.recommending.result import CLOSE_CALL, Failure, Option, Recommendation
from sweep.sensitivity.findings import selection_text
from sweep.text.charts import BLUE, GREY, html_table
from sweep.text.labels import AS_TYPED, Naming, value_text
from sweep.text.numbers import counted, listed, money, percent
from sweep.text.tables import paragraph, printable, table

_MOST_ROWS, _LEAST_LABEL = 12, 24


def _money(found: Recommendation, *, currency: bool = True) -> Callable[[float], str]:
    largest = max((abs(o.mean_npv) for o in found.options if not math.isnan(o.mean_npv)), default=0)
    places = 2 if 0 < largest < 10 else 0
    return partial(plain_money, currency=found.currency * currency, places=places)


def plain_money(value: float, currency: str = "", places: int = 0) -> str:
    """With the minus sign of a keyboard, and a dash for no value."""
    return "-" if math.isnan(value) else money(value, currency, places).replace("\N{MINUS SIGN}", "-")


def headline(found: Recommendation) -> str:
    site = "" if found.site is None else f" for {found.site}"
    return f"Recommended{site}: {'buy nothing' if found.best.is_nothing else found.best.label}"


def verdict_sentences(found: Recommendation, naming: Naming = AS_TYPED) -> Iterator[str]:
    if switch := found.switch:
        change = listed(naming.setting(name, value) for name, value in switch.settings.items())
        yield (
            f"Changing to {change} {switch.cost_words}, and alone has {_an_npv(found, switch.mean_npv)}. No "
            "purchase is credited with that."
        )
    yield from _purchase_sentences(found) if found.best.is_purchase else _no_purchase_sentences(found)
    yield from _controller_sentences(found)


def _an_npv(found: Recommendation, value: float) -> str:
    return f"{'a mean' if found.cases > 1 else 'an'} NPV of {_money(found)(value)}"


def _no_purchase_sentences(found: Recommendation) -> Iterator[str]:
    if (nearest := found.featured) and nearest.share_feasible == found.best.share_feasible:
        pays = f", and pays in {_share(nearest.share_paying)} of the cases" * (found.cases > 1)
        yield (
            f"No purchase pays{' on average' * (found.cases > 1)}. The nearest, {nearest.label}, has "
            f"{_an_npv(found, nearest.own_mean_npv)}{pays}."
        )


def _controller_sentences(found: Recommendation) -> Iterator[str]:
    """Which controller the figures assume, and how they change with or without foresight."""
    if ceiling := found.ceiling:
        yield f"These figures are for the real controller {found.controller}."
        ideal = ceiling.featured
        if ideal and ideal.capacity_kwh and ideal.share_feasible:
            yield (
                f"The ceiling is perfect foresight, with which the best purchase, {ideal.label}, would have "
                f"{_an_npv(found, ideal.own_mean_npv)}."
            )
    elif test := found.controller_test:
        about = " about" * (test.cases < found.cases)
        outcome = f"it has{about} {_an_npv(found, test.own_mean_npv)}"
        yield (
            f"That is with perfect foresight. With the best real controller, {test.controller}, "
            f"{outcome if test.holds_limits else 'it does not always hold the limits'}."
        )


def _purchase_sentences(found: Recommendation) -> Iterator[str]:
    best, amount = found.best, _money(found)
    together = f", and {amount(best.mean_npv)} with the change" * bool(found.switch)
    whose = "The purchase's own" if found.switch else "Its"
    yield f"{whose} {'mean ' * (found.cases > 1)}NPV is {amount(best.own_mean_npv)}{together}."
    if found.cases > 1:
        yield (
            f"It pays in {_share(best.share_paying)} of the cases, and is the best option in "
            f"{_share(best.share_best)}."
        )
    if best.own_mean_npv < 0:
        yield "It does not repay its price, but it is the cheapest way to hold the site's limits."
    if purchase := _purchase(found, best):
        yield purchase
    rivals = [option for option in found.options[1:] if option.share_feasible == best.share_feasible]
    if rivals:
        lead = best.mean_npv - rivals[0].mean_npv
        close = ": a close call" if lead < CLOSE_CALL * best.cash.purchase_cost else ""
        yield f"Next comes {_named(rivals[0])}, {amount(lead)} behind{close}."
        safest = min(rivals, key=lambda option: option.max_regret)
        if safest.max_regret < best.max_regret:
            yield (
                f"The least worst regret is that of {_named(safest)}: {amount(safest.max_regret)} against "
                f"{amount(best.max_regret)}."
            )


def _named(option: Option) -> str:
    return "buying nothing" if option.is_nothing else option.label


def _share(share: float) -> str:
    return {0.0: "none", 1.0: "all"}.get(share) or percent(share)


def _purchase(found: Recommendation, option: Option) -> str:
    cash, amount = option.cash, _money(found)
    if not cash.purchase_cost > 0:
        return ""
    facts = [f"costs {amount(cash.purchase_cost)}", f"saves {amount(cash.savings_per_year)} a year"]
    lasts = option.row["lifetime_years"] if option.row else math.inf
    if cash.payback_years <= lasts:
        irr = "" if math.isnan(cash.irr) else f" (IRR {cash.irr:.1%})"
        facts.append(f"pays back in {cash.payback_years:.1f} years{irr}")
    else:
        facts.append("does not pay back within its lifetime")
    return f"{'In a typical case it' if found.cases > 1 else 'It'} {listed(facts)}."


def settled_sentence(found: Recommendation, naming: Naming) -> str:
    settings = listed(naming.setting(name, value) for name, value in found.settled.items())
    return (
        f"Settings of the method are not risks. The advice takes the most realistic that was run: {settings}."
    )


def basis_sentences(found: Recommendation, naming: Naming = AS_TYPED) -> Iterator[str]:
    where = selection_text(found.where)
    if found.cases > 1:
        yield (
            f"{counted(len(found.options), 'option')} are compared in "
            f"{counted(found.cases, 'case')}{where}, over "
            f"{listed(map(naming, found.uncertain), most=12)}. The cases are weighted equally."
        )
    else:
        yield (
            f"There is one case{where}, so nothing is said about risk. For that, give an uncertain value, "
            "such as the price or the load, a range."
        )
    if found.settled:
        yield settled_sentence(found, naming)
    if found.sized:
        yield (
            "Only one battery gets bought, so a few candidate sizes were solved in every case."
            if found.cases > 1
            else "A few sizes were solved for comparison."
        )
    kept = "".join(f", with {naming.setting(name, value)}" for name, value in found.baseline.items())
    yield (
        "Every NPV is against "
        f"{'neither PV nor battery' if found.with_array else 'the same site without a battery'}{kept}."
    )
    if found.cases > 1:
        yield (
            "A tenth of the cases lie below P10, and a tenth above P90. Regret is how much better "
            "another option would have been."
        )
        if found.typical and found.best.is_purchase:
            case = listed((f"{naming(n)} = {value_text(v, 3)}" for n, v in found.typical.items()), most=12)
            yield f"The typical case has {case}."


def failure_sentences(found: Recommendation, naming: Naming = AS_TYPED) -> list[str]:
    """When the recommendation fails, each rule in a sentence of its own."""
    sentences = []
    for lead, failure in _failure_leads(found):
        sentences.append(lead)
        sentences += [
            f"That happens when {rule.words(naming)}: in {_share(rule.purity)} of such cases, which are "
            f"{_share(rule.coverage)} of those in which it does."
            for rule in (failure.rules if failure else ())
        ]
    return sentences


def _failure_leads(found: Recommendation) -> Iterator[tuple[str, Failure | None]]:
    if found.cases == 1:
        return
    subject = "Buying nothing" if found.best.is_nothing else "It"
    if not found.failures:
        beaten = (
            "no option pays" if found.best.is_nothing else "it loses no money, and no option is much better"
        )
        yield f"In all {found.cases:,} cases {beaten}.", None
    elif found.best.is_purchase and not any(failure.kind == "loses" for failure in found.failures):
        yield "It loses money in none of the cases.", None
    for failure in found.failures:
        if failure.count == found.cases:
            yield f"{subject} {failure.what} in all {found.cases:,} cases.", None
            continue
        lead = (
            f"{subject} {failure.what} in {failure.count:,} of {found.cases:,} cases "
            f"({percent(failure.count / found.cases)})."
        )
        if not failure.rules:
            lead += " No simple rule sets them apart."
        elif len(failure.rules) > 1:
            lead += f" Together these rules cover {_share(failure.coverage)} of them."
        yield lead, failure


def _shown(found: Recommendation) -> list[Option]:
    return [o for place, o in enumerate(found.options) if place < _MOST_ROWS or o.is_nothing]


def option_rows(found: Recommendation) -> list[list[str]]:
    """The header, and the leading options."""
    amount, limited = _money(found, currency=False), any(o.share_feasible < 1 for o in found.options)

    def own(figure: Callable[[Option], float]) -> Callable[[Option], str]:
        return lambda option: amount(figure(option)) + "*" * (0 < option.share_feasible < 1)

    columns: dict[str, Callable[[Option], str]] = {
        "option": lambda o: o.label,
        "price": lambda o: amount(o.cash.purchase_cost),
    }
    if found.cases > 1:
        columns |= {
            "mean NPV": own(lambda o: o.mean_npv),
            "P10": lambda o: amount(o.p10_npv),
            "P90": lambda o: amount(o.p90_npv),
            "pays": lambda o: "-" if o.is_nothing else percent(o.share_paying),
            "best": lambda o: percent(o.share_best),
            "worst regret": lambda o: amount(o.max_regret),
        }
    else:
        columns |= {
            "saves a year": lambda o: amount(o.cash.savings_per_year),
            "NPV": lambda o: amount(o.mean_npv),
            "payback": lambda o: "-" if math.isnan(o.cash.payback_years) else f"{o.cash.payback_years:.1f} y",
            "IRR": lambda o: "-" if math.isnan(o.cash.irr) else f"{o.cash.irr:.1%}",
        }
    if found.switch:
        columns["own NPV"] = lambda o: amount(o.own_mean_npv) if o.is_purchase else "-"
    if limited:
        columns["holds limits"] = lambda o: percent(o.share_feasible)
    return [list(columns), *([cell(option) for cell in columns.values()] for option in _shown(found))]


def table_notes(found: Recommendation) -> Iterator[str]:
    if any(0 < option.share_feasible < 1 for option in _shown(found)):
        yield "* Only over the cases in which it holds the limits."
    if found.switch:
        yield "For a purchase, only the NPV includes the free change. Its own NPV leaves that out."
    if more := len(found.options) - len(_shown(found)):
        yield f"{counted(more, 'more option')}: see recommendation.parquet."


def _rule_rows(failure: Failure) -> list[list[str]]:
    rows = [[rule.words(), percent(rule.coverage), percent(rule.purity)] for rule in failure.rules]
    return [["when", "coverage", "purity"], *rows]


def _rule_legend(found: Recommendation) -> list[str]:
    legend = (
        "Coverage is the share of those failures that meet a rule; purity is the share of the cases "
        "meeting it that fail."
    )
    return [legend] * any(failure.rules for failure in found.failures)


def fitted_table(rows: list[list[str]], width: int, first: str = "<") -> list[str]:
    """A table whose first column is wrapped to fit."""
    figures = sum(2 + max(map(len, column)) for column in list(zip(*rows, strict=True))[1:])
    lines = []
    for label, *cells in rows:
        line, *rest = paragraph(label, max(width - figures - 2, _LEAST_LABEL), indent=2)
        lines += [[line, *cells], *([more] for more in rest)]
    return table(lines, first.ljust(len(rows[0]), ">"), indent=2)


def heading(title: str, width: int) -> list[str]:
    return [printable(title), "-" * min(len(title), width)]


def caution_lines(cautions: Iterable[str], width: int) -> list[str]:
    lines = [line for text in cautions for line in paragraph(text, width, label="-", indent=2)]
    return [*heading("Before you rely on it", width), *lines] if lines else []


def terminal_text(found: Recommendation, width: int) -> str:
    def wrapped(sentences: Iterator[str] | list[str]) -> list[str]:
        return paragraph(" ".join(sentences), width)

    blocks = [
        [*heading(headline(found), width), *wrapped(verdict_sentences(found))],
        [*fitted_table(option_rows(found), width), *(f"  {note}" for note in table_notes(found))],
    ]
    for place, (lead, failure) in enumerate(_failure_leads(found)):
        blocks.append([*heading("When it fails", width) * (not place), *wrapped([lead])])
        if failure and failure.rules:
            blocks[-1] += fitted_table(_rule_rows(failure), width)
    blocks.append(caution_lines(found.cautions.values(), width))
    blocks.append([*heading("Basis", width), *wrapped([*basis_sentences(found), *_rule_legend(found)])])
    return "\n\n".join("\n".join(block) for block in blocks if block)


def notebook_html(found: Recommendation) -> str:
    def text(sentences: Iterator[str] | list[str]) -> str:
        return f"<p>{escape(' '.join(sentences))}</p>"

    rows = option_rows(found)
    parts = [f"<h3>{escape(headline(found))}</h3>", text(verdict_sentences(found)), _spread_chart(found)]
    parts += [html_table(rows, "<".ljust(len(rows[0]), ">")), text(table_notes(found))]
    for place, (lead, failure) in enumerate(_failure_leads(found)):
        parts += ["<h4>When it fails</h4>" * (not place), text([lead])]
        parts += [html_table(_rule_rows(failure), "<>>")] if failure and failure.rules else []
    if found.cautions:
        points = "".join(f"<li>{escape(caution)}</li>" for caution in found.cautions.values())
        parts.append(f"<h4>Before you rely on it</h4><ul>{points}</ul>")
    parts += ["<h4>Basis</h4>", text([*basis_sentences(found), *_rule_legend(found)])]
    # The classes keep Jupyter from reading "$" as the start of a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _spread_chart(found: Recommendation) -> str:
    """For each option, a bar from P10 to P90 and a dot at the mean."""
    options = [option for option in _shown(found) if option.share_feasible]
    ends = [0.0, *(end for option in options for end in (option.p10_npv, option.mean_npv, option.p90_npv))]
    low, span = min(ends), (max(ends) - min(ends)) or 1.0

    def at(value: float) -> str:
        return f"{2 + 96 * (value - low) / span:.2f}%"

    cells = []
    for option in options:
        colour = BLUE if option is found.best else GREY
        cells.append(
            f'<span>{escape(option.label)}</span><svg style="width:100%;height:22px">'
            f'<line x1="{at(0)}" x2="{at(0)}" y2="100%" stroke="currentColor" opacity=".5"/>'
            f'<line x1="{at(option.p10_npv)}" x2="{at(option.p90_npv)}" y1="50%" y2="50%" stroke="{colour}" '
            f'stroke-width="8" opacity=".45"/>'
            f'<circle cx="{at(option.mean_npv)}" cy="50%" r="5" fill="{colour}"/>'
            f'</svg><span style="text-align:right">{escape(_money(found)(option.mean_npv))}</span>'
        )
    caption = "NPV: the mean, and P10 to P90" if found.cases > 1 else "NPV"
    return (
        f'<div style="font-size:12px;opacity:.7">{caption}. The line is zero.</div>'
        '<div style="display:grid;grid-template-columns:auto 1fr auto;gap:0 12px;align-items:center;'
        f'font-size:12px;max-width:760px;margin-bottom:1em">{"".join(cells)}</div>'
    )
