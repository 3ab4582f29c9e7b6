"""The client report's table of the cash flow, year by year, as a lender reads it."""

import math

from grids.parameters import Parameters
from jobs.model.finance import CashFlow, YearlyCashFlow
from sweep.reporting.client.section import PageSection
from sweep.reporting.client.words import Words, share, years
from sweep.text.numbers import money, number

_MOST_YEARS = 50
_TOTAL = "All"


def yearly_table(
    flow: YearlyCashFlow, cash: CashFlow, params: Parameters, words: Words
) -> PageSection | None:
    """`flow` and `cash` are of the same purchase. A column that holds nothing is left out."""
    if not flow.net.any():
        return None
    amounts = {
        "Price": flow.purchase + flow.rebate,
        "Loan": flow.loan,
        "Savings": flow.savings,
        "Upkeep": flow.om + flow.calendar_fade,
        "Replacement": flow.replacement,
        "Interest": flow.interest,
        "Principal": flow.principal,
        "Tax": flow.tax + flow.tax_credit,
        "Cash": flow.net,
    }
    columns = [["Year", *(f"{year:.0f}" for year in flow.year), _TOTAL]]
    if flow.capacity_kwh[0]:
        columns.append(["Capacity, kWh", *(number(float(f"{kwh:.3g}")) for kwh in flow.capacity_kwh), ""])
    for heading, values in amounts.items():
        if values.any():
            columns.append([heading, *(money(each) if each else "" for each in (*values, values.sum()))])
    rows = [list(cells) for cells in zip(*columns, strict=True)]
    if len(flow.year) > _MOST_YEARS + 1:
        rows[_MOST_YEARS:-2] = [["\N{HORIZONTAL ELLIPSIS}", *[""] * (len(columns) - 1)]]
    currency = f", in {words.currency}," if words.currency else ""
    notes = [f"Money{currency} moves at the end of each year, and is positive when you receive it."]
    notes += ["Capacity is what is left then, before any replacement."] * (len(set(flow.capacity_kwh)) > 1)
    notes += ["Tax includes the tax credit."] * bool(flow.tax_credit.any())
    text = _loan(flow, cash, params, words)
    return PageSection("years", "Year by year", text, table=rows, marked=[_TOTAL], note=" ".join(notes))


def _loan(flow: YearlyCashFlow, cash: CashFlow, params: Parameters, words: Words) -> str:
    if math.isnan(coverage := cash.min_debt_coverage):
        return ""
    if coverage >= 1:
        covered = f"are {math.floor(100 * coverage) / 100:.2f} times the payment"
    else:
        covered = f"cover {f'only {math.floor(100 * coverage)}%' if coverage > 0 else 'none'} of the payment"
    return (
        f"You pay {words.money(-flow.net[0])} at the start, and borrow {words.money(flow.loan[0])} at "
        f"{share(params.loan_rate)} over {years(params.loan_years)}. In the worst of those years, the "
        f"savings less upkeep {covered}. Payback, net present value and rate of return are those of your "
        "own money."
    )
