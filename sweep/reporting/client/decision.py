"""The client report's first page: what to buy, its figures, the other options and the cash flow."""

import math
from collections.abc import Iterator

import numpy as np

from grids.columns import Status
from jobs.model.finance import YEAR_H, CashFlow
from sweep.recommending.cautions import STAND_INS
from sweep.recommending.ranking import bettered, is_best
from sweep.recommending.result import FORESIGHT, Failure, Option
from sweep.reporting.client.section import PageSection
from sweep.reporting.client.study import Study
from sweep.reporting.client.words import CONTROLLERS, period, share, years
from sweep.running.answers import export_warning
from sweep.running.replay import row_cash_flow
from sweep.text.charts import BLUE, GREY, Trace, bar_chart
from sweep.text.labels import capitalized
from sweep.text.numbers import counted, listed, percent

_MOST_OPTIONS = 7
_MOST_SETTINGS = 3
_MOST_RULES = 2
_MOST_YEAR_LABELS = 16
_FEW_CASES = 100


def verdict(study: Study) -> str:
    words, switch = study.words, study.ranking.switch
    if not study.buys:
        text = f"do not buy {'solar panels or ' * study.ranking.with_array}a battery at these prices"
    elif switch and any(study.offer.settings.get(name) != value for name, value in switch.settings.items()):
        return f"Buy {words.purchase(study.offer)}"
    else:
        text = f"buy {words.purchase(study.offer, switch)}"
    return f"Change to {words.change(switch)}, and {text}" if switch else capitalized(text)


def reasons(study: Study) -> Iterator[str]:
    ranking, offer, words = study.ranking, study.offer, study.words
    purchases, average = (
        sum(each.is_purchase for each in ranking.options),
        " on average" * (ranking.cases > 1),
    )
    if switch := ranking.switch:
        yield (
            f"Changing to {words.change(switch)} {switch.cost_words}, and alone saves "
            f"{words.money(switch.savings_per_year)} a year{study.in_typical_case}. It is worth "
            f"{words.money(switch.mean_npv)}{average} in today's money. The figures below are for what a "
            "purchase adds to that."
        )
    if not study.buys:
        yield (
            f"None of the {purchases:,} purchases compared saves enough{average} to repay its price. "
            "The nearest is"
            if purchases > 1
            else f"The purchase studied does not save enough{average} to repay its price. It is"
        ) + f" {words.purchase(offer, switch)}, and the figures below are for that."
    elif offer.own_mean_npv < 0:
        yield f"Without it the site does not {study.holding}, and no option does that at less cost."
    elif len(ranking.options) > 2:
        it = "This" if switch else "It"
        yield f"{it} is the best of the {len(ranking.options):,} options compared, buying nothing among them."
    better = f"{words.money(abs(offer.own_mean_npv))} {'worse' if offer.own_mean_npv < 0 else 'better'} off"
    leaves = f"{'the purchase' if switch else 'it'} {'leaves' if study.buys else 'would leave'} you {better}"
    if ranking.cases == 1:
        yield f"Over its life {leaves} in today's money."
    else:
        yield f"On average over the {ranking.cases:,} cases studied {leaves} in today's money."
        yield f"It pays in {_cases(study, offer.share_paying)}."
    if ranking.with_array and offer.capacity_kwh and offer.pv_kwp:
        alone = row_cash_flow(study.solved.scenario.row)
        yield (
            f"The battery's own part{study.in_typical_case} is {words.money(alone.purchase_cost)} of the "
            f"price and {words.money(alone.npv)} of the net present value."
        )


def _cases(study: Study, fraction: float) -> str:
    cases = study.ranking.cases
    count = round(fraction * cases)
    if count in (0, cases):
        return "all of them" if count else "none of them"
    return f"{count if cases <= _FEW_CASES else percent(fraction)} of them"


def tiles(study: Study) -> list[tuple[str, str, str]]:
    cash, money, params = study.offer.cash, study.words.money, study.params
    rebated = params.rebate and study.offer.capacity_kwh
    paid = "after the rebate" if rebated else "paid at the start"
    if params.loan_share:
        paid = f"{'after the rebate; ' * bool(rebated)}{share(params.loan_share)} of it is borrowed"
    life = years(params.lifetime_years)
    return [
        ("Price", money(cash.purchase_cost), paid),
        ("Yearly saving", money(cash.savings_per_year), "in the first year"),
        ("Payback", payback(cash, params.lifetime_years), f"it is taken to last {life}"),
        ("Net present value", money(cash.npv), "NPV: the gain in today's money"),
        ("Rate of return", _irr(cash), f"IRR: it must beat {share(params.discount_rate)}"),
    ]


def tiles_note(study: Study) -> str:
    controller, battery = study.params.controller, study.offer.capacity_kwh
    real = (
        f"The figures are for a controller that {CONTROLLERS[controller]}."
        if battery and controller != FORESIGHT
        else ""
    )
    return " ".join(filter(None, (_typical_note(study), real)))


def _typical_note(study: Study) -> str:
    typical = study.ranking.typical
    if study.ranking.cases == 1:
        return ""
    settings = [study.words.setting(name, value) for name, value in typical.items()]
    which = (
        f"in which {listed(settings)}" if 0 < len(settings) <= _MOST_SETTINGS else "set out on the last page"
    )
    return f"These figures and all charts are for the typical case, one near the average, {which}."


def payback(cash: CashFlow, lifetime_years: float) -> str:
    if not cash.purchase_cost:
        return "At once" if cash.npv > 0 else "\N{EN DASH}"
    return f"{cash.payback_years:.1f} years" if cash.payback_years <= lifetime_years else "Never"


def _irr(cash: CashFlow) -> str:
    if not math.isfinite(cash.irr):
        return "\N{EN DASH}"
    return f"{cash.irr:z,.{1 if cash.irr < 1 else 0}%}".replace("-", "\N{MINUS SIGN}")


def cautions(study: Study, complete: bool) -> Iterator[str]:
    """What could overturn the figures above them."""
    ranking, scenario = study.ranking, study.solved.scenario
    if ranking.stand_ins:
        yield " ".join(STAND_INS[kind] for kind in ranking.stand_ins)
    if "unpriced" in ranking.cautions:
        price = study.words.value("capex_per_kwh", study.params.capex_per_kwh)
        yield f"No quote was given: the price is a stand-in of {price}. Do not decide on these figures."
    if not study.whole_year:
        yield (
            f"The study covers only {period(study.horizon_h)}, and scales that up as if the whole year were "
            "the same. Have it repeated for a whole year before you decide."
        )
    yield from _ceiling(study)
    yield from _foresight(study)
    if study.buys and export_warning(scenario.row, scenario.site, scenario.params, scenario.dispatch):
        yield (
            "Much of the saving comes from selling more to the grid than the site buys. Many contracts pay "
            "little or nothing for such a surplus: check that yours does."
        )
    if (held := ranking.best.share_feasible) < 1:
        yield (f"No option can {study.holding} in every case. This one does in {_cases(study, held)}.")
    if "free_pv" in ranking.cautions:
        yield "The options differ in their solar panels, but the price of the panels is not counted."
    if "free_hardware" in ranking.cautions:
        yield "The options differ in their equipment, but no difference in its price is counted."
    if left_out := sum(ranking.left_out.values()):
        yield f"The comparison leaves out {counted(left_out, 'case')} for which there was no answer."
    elif not complete:
        yield "The study is not finished, so the figures may still change."


def _ceiling(study: Study) -> Iterator[str]:
    """What perfect foresight would have advised, and what that comes to with the real controller."""
    ranking, words = study.ranking, study.words
    if not (ranking.ceiling and (ideal := ranking.ceiling.featured) and ideal.capacity_kwh and ideal.row):
        return
    worth = (
        f"{'an average' if ranking.cases > 1 else 'a'} net present value of {words.money(ideal.own_mean_npv)}"
    )
    if ranking.cases == 1 and ideal.cash.payback_years <= ideal.row["lifetime_years"]:
        worth += f", a payback of {payback(ideal.cash, math.inf).lower()} and a return of {_irr(ideal.cash)}"
    real, outcome = ranking.like(ideal), ""
    if real and real is not study.offer:
        outcome = f" With the real controller, that one is worth {words.money(real.own_mean_npv)}."
        if real.share_feasible < ideal.share_feasible:
            outcome = " With the real controller, that one does not keep within the grid connection."
    which = "this purchase" if real is study.offer else f"{words.purchase(ideal, ranking.switch)},"
    yield (
        "The ceiling is a controller that knows the future, as no real one does. With it the best would be "
        f"{which} with {worth}.{outcome}"
    )


def _foresight(study: Study) -> Iterator[str]:
    """What the best real controller keeps, where the figures assume foresight."""
    if not (study.buys and study.offer.capacity_kwh and study.params.controller == FORESIGHT):
        return
    npvs = {
        name: study.npv_with(name)
        for name, answer in study.controllers.items()
        if name != FORESIGHT and answer.status != Status.INFEASIBLE
    }
    outcome = "No real one that was tried keeps within the grid connection."
    if npvs:
        best = max(npvs, key=npvs.__getitem__)
        outcome = (
            f"With the best real one, which {CONTROLLERS[best]}, the net present value is "
            f"{study.words.money(npvs[best])}{study.in_typical_case}."
        )
    elif len(study.controllers) < 2:
        outcome = "A real one keeps less of the savings."
    cut = study.before.yearly("demand") - study.after.yearly("demand")
    saved = study.before.yearly("bill") - study.after.yearly("bill")
    if cut > saved / 2 > 0:
        part = "All" if cut >= saved else capitalized(percent(cut / saved))
        outcome += (
            f" {part} of the fall in the bill comes from cutting peaks of demand, which are hard to foresee."
        )
    yield f"These figures assume a controller that knows the future, as no real one does. {outcome}"


def options(study: Study) -> PageSection | None:
    ranking = study.ranking
    if len(ranking.options) < 2 or (len(ranking.options) == 2 and ranking.cases == 1):
        return None
    purchases = [each for each in ranking.options if each.is_purchase][:_MOST_OPTIONS]
    ideal = ranking.ceiling and ranking.like(ranking.ceiling.best)
    shown = [each for each in ranking.options if not each.is_purchase or each in (*purchases, ideal)]
    header, groups = ["Option", "Price", "Yearly saving", "Payback", "NPV"], []
    notes = []
    if ranking.cases > 1:
        header += ["Average NPV", "Lowest NPV", "Pays in", "Best in"]
        groups = [("", 1), ("In the typical case", 4), (f"Over all {ranking.cases:,} cases", 4)]
        notes.append("The options are ranked by their average, with every case counting the same.")
    if ranking.switch:
        change = study.words.change(ranking.switch)
        notes.append(f"A purchase's figures are what it adds to changing to {change} and buying nothing.")
    if hidden := len(ranking.options) - len(shown):
        notes.append(f"Not shown: {counted(hidden, 'option')} that ranked lower.")
    if any(each.share_feasible < 1 for each in shown):
        notes.append(f"* Does not always {study.holding}, and so ranks behind those that do.")
    table = [header, *(_option_row(study, each)[: len(header)] for each in shown)]
    if ranking.switch:
        totals = [study.words.money(each.mean_npv) if each.share_feasible else "" for each in shown]
        heading = f"{'Average ' * (ranking.cases > 1)}NPV against today"
        table = [[*cells, total] for cells, total in zip(table, [heading, *totals], strict=True)]
        groups += [("", 1)] * bool(groups)
    return PageSection(
        "options",
        "The options side by side",
        table=table,
        groups=groups,
        marked=table[1][:1],
        note=" ".join(notes),
    )


def _option_row(study: Study, option: Option) -> list[str]:
    money, cash, cases = study.words.money, option.cash, study.ranking.cases

    def some(fraction: float) -> str:
        count = fraction * cases
        return (
            f"{count:.0f} of {cases}"
            if cases <= _FEW_CASES and abs(count - round(count)) < 1e-6
            else percent(fraction)
        )

    typical, overall, best = [""] * 4, [""] * 4, some(float(is_best(option, study.ranking).mean()))
    if option.is_nothing:
        typical, overall = (
            [money(0), money(0), "", money(0)],
            [money(0), money(0), "", best],
        )
    elif option.row is not None:
        repaid = payback(cash, option.row["lifetime_years"])
        typical = [money(cash.purchase_cost), money(cash.savings_per_year), repaid, money(cash.npv)]
    if option.share_feasible and not option.is_nothing:
        lowest = float(np.nanmin(option.own_npv))
        overall = [money(option.own_mean_npv), money(lowest), some(option.share_paying), best]
    return [study.words.label(option) + " *" * (option.share_feasible < 1), *typical, *overall]


def cash_flow(study: Study) -> PageSection:
    offer, money, flow = study.offer, study.words.money, study.flow
    stride = math.ceil(len(flow.year) / _MOST_YEAR_LABELS)
    labels = ["" if year % stride else f"{year:.0f}" for year in flow.year]
    series = [
        Trace("Running total, by year", flow.cumulative, GREY),
        Trace("The same in today's money", flow.discounted.cumsum(), BLUE),
    ]
    items = {
        "upkeep": flow.om,
        "aging": flow.calendar_fade,
        "the replacement": flow.replacement,
        "the loan": flow.interest,
        "tax": flow.tax,
        "the tax credit": flow.tax_credit,
    }
    counted_in = listed(
        ["the price", "the savings", *(name for name, each in items.items() if each.any())], most=8
    )
    text = (
        f"{capitalized(counted_in)} add up to {money(flow.cumulative[-1])} after "
        f"{years(study.params.lifetime_years)}. In today's money that is {money(offer.cash.npv)}, "
        "the net present value."
    )
    chart = bar_chart(labels, series, study.words.currency, 150)
    return PageSection("cash", "Cumulative cash flow", text, {"": chart})


def changes(study: Study) -> PageSection:
    points = [*_break_even(study)]
    failures = [each for each in study.ranking.failures if each.kind != "beaten"]
    if study.ranking.cases > 1:
        failures += filter(None, [bettered(study.ranking)])
        points += [text for failure in failures for text in _failure(study, failure)]
        points += [f"The answer is the same in all {study.ranking.cases:,} cases studied."] * (not failures)
    if study.ranking.cases == 1:
        points.append("Only one set of assumptions was studied. Other prices or another use could change it.")
    return PageSection("changes", "What would change the answer", points=points)


def _break_even(study: Study) -> Iterator[str]:
    cash, money, case = study.offer.cash, study.words.money, study.in_typical_case
    if not cash.purchase_cost:
        return
    it, price = "It" if study.buys else "The purchase", study.break_even_price()
    needed = cash.capital_cost * YEAR_H / study.horizon_h
    paid, saved = money(cash.purchase_cost), money(cash.savings_per_year)
    if cash.npv > 0 and math.isfinite(price):
        yield (
            f"{it} stops paying{case} if the price is above {money(price)} instead of {paid}, "
            f"or the yearly saving is below {money(needed)} instead of {saved}."
        )
    elif price > 0:
        yield (
            f"{it} would pay{case} if the price were below {money(price)} instead of {paid}, "
            f"or the yearly saving above {money(needed)} instead of {saved}."
        )
    elif cash.npv < 0:
        yield f"{it} would not pay{case} even if it were free."


def _failure(study: Study, failure: Failure) -> Iterator[str]:
    """Its main rules, each with how often it holds."""
    cases, subject = study.ranking.cases, "It" if study.buys else "Buying nothing"
    what = {
        "limits": f"{subject} fails to {study.holding}",
        "loses": "It loses money",
        "beaten": "Another option is better",
    }[failure.kind]
    often = (
        f"{failure.count:,} of the {cases:,}"
        if cases <= _FEW_CASES
        else f"{percent(failure.count / cases)} of the"
    )
    rules = [
        listed(map(study.words.condition, rule.conditions))
        + ("" if rule.purity == 1 else f" ({percent(rule.purity)} of such cases)")
        for rule in failure.rules[:_MOST_RULES]
    ]
    if not rules:
        yield f"{what} in {often} cases."
        return
    whole = failure.coverage == 1 and len(failure.rules) <= _MOST_RULES
    yield f"{what} in {often} cases{': ' if whole else ', among them '}when {'; or when '.join(rules)}."
