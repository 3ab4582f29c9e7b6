"""A recommendation in sentences and tables, for the terminal and for notebooks."""

import math
from collections.abc import Callable, Iterator
from html import escape

from sweep.recommending.result import Failure, Option, Recommendation
from sweep.sensitivity.findings import selection_text
from sweep.text.charts import BLUE, GREY, html_table
from sweep.text.labels import AS_TYPED, Naming, value_text
from sweep.text.numbers import counted, listed, money, percent
from sweep.text.tables import paragraph, printable, table

_MOST_ROWS, _LEAST_LABEL = 12, 24
_CLOSE_CALL = 0.02
"""Of the price: a lead in mean NPV below this decides nothing."""


def _money(found: Recommendation, *, currency: bool = True) -> Callable[[float], str]:
    largest = max((abs(o.mean_npv) for o in found.options if not math.isnan(o.mean_npv)), default=0)
    places = 2 if 0 < largest < 10 else 0
    return lambda value: (
        "-"
        if math.isnan(value)
        else money(value, found.currency * currency, places).replace("\N{MINUS SIGN}", "-")
    )


def headline(found: Recommendation) -> str:
    return f"Recommended: {'buy nothing' if found.best.is_nothing else found.best.label}"


def verdict_sentences(found: Recommendation) -> Iterator[str]:
    best, amount, mean = found.best, _money(found), "mean " * (found.cases > 1)
    if best.is_nothing:
        if other := next((o for o in found.options[1:] if o.share_feasible == best.share_feasible), None):
            pays = f", and pays in {_share(other.share_paying)} of the cases" * (found.cases > 1)
            yield (
                f"No option pays{' on average' * (found.cases > 1)}. The nearest, {other.label}, has "
                f"{'a mean' if mean else 'an'} NPV of {amount(other.mean_npv)}{pays}."
            )
        return
    if found.cases > 1:
        yield (
            f"Its mean NPV is {amount(best.mean_npv)}. It pays in {_share(best.share_paying)} of the "
            "cases, and is "
            f"the best option in {_share(best.share_best)}."
        )
    else:
        yield f"Its NPV is {amount(best.mean_npv)}."
    if best.mean_npv < 0:
        yield "It does not repay its price, but it is the cheapest way to hold the site's limits."
    if purchase := _purchase(found, best):
        yield purchase
    rivals = [option for option in found.options[1:] if option.share_feasible == best.share_feasible]
    if rivals:
        lead = best.mean_npv - rivals[0].mean_npv
        close = ": a close call" if lead < _CLOSE_CALL * best.cash.purchase_cost else ""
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
    if found.sized:
        yield (
            "Only one battery gets bought, so a few candidate sizes were solved in every case."
            if found.cases > 1
            else "The sizes beside the scenario's own were solved for comparison."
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
        if found.typical and not found.best.is_nothing:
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
    elif not found.best.is_nothing and not any(failure.kind == "loses" for failure in found.failures):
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
    if limited:
        columns["holds limits"] = lambda o: percent(o.share_feasible)
    return [list(columns), *([cell(option) for cell in columns.values()] for option in _shown(found))]


def _table_notes(found: Recommendation) -> Iterator[str]:
    if any(0 < option.share_feasible < 1 for option in _shown(found)):
        yield "* Only over the cases in which it holds the limits."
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


def _fitted(rows: list[list[str]], width: int) -> list[str]:
    """A table whose first column is wrapped to fit."""
    figures = sum(2 + max(map(len, column)) for column in list(zip(*rows, strict=True))[1:])
    lines = []
    for label, *cells in rows:
        first, *rest = paragraph(label, max(width - figures - 2, _LEAST_LABEL), indent=2)
        lines += [[first, *cells], *([line] for line in rest)]
    return table(lines, "<".ljust(len(rows[0]), ">"), indent=2)


def terminal_text(found: Recommendation, width: int) -> str:
    def wrapped(sentences: Iterator[str] | list[str]) -> list[str]:
        return paragraph(" ".join(sentences), width)

    def heading(title: str) -> list[str]:
        return [printable(title), "-" * min(len(title), width)]

    blocks = [
        [*heading(headline(found)), *wrapped(verdict_sentences(found))],
        [*_fitted(option_rows(found), width), *(f"  {note}" for note in _table_notes(found))],
    ]
    for place, (lead, failure) in enumerate(_failure_leads(found)):
        blocks.append([*heading("When it fails") * (not place), *wrapped([lead])])
        if failure and failure.rules:
            blocks[-1] += _fitted(_rule_rows(failure), width)
    if found.cautions:
        points = (paragraph(text, width, label="-", indent=2) for text in found.cautions.values())
        blocks.append([*heading("Before you rely on it"), *(line for point in points for line in point)])
    blocks.append([*heading("Basis"), *wrapped([*basis_sentences(found), *_rule_legend(found)])])
    return "\n\n".join("\n".join(block) for block in blocks if block)


def notebook_html(found: Recommendation) -> str:
    def text(sentences: Iterator[str] | list[str]) -> str:
        return f"<p>{escape(' '.join(sentences))}</p>"

    rows = option_rows(found)
    parts = [f"<h3>{escape(headline(found))}</h3>", text(verdict_sentences(found)), _spread_chart(found)]
    parts += [html_table(rows, "<".ljust(len(rows[0]), ">")), text(_table_notes(found))]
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
