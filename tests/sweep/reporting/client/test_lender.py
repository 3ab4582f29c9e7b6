from grids.parameters import with_defaults
from jobs.model.finance import Aging, cash_flow, yearly_cash_flow
from sweep.reporting.client.lender import yearly_table
from sweep.reporting.client.words import Words


def test_a_loan_worked_by_hand():
    """2,100 at 10% over two years take 1,210 a year."""
    loan = {"loan_share": 0.7, "loan_rate": 0.1, "lifetime_years": 2.0}
    params = with_defaults(capex_per_kwh=300.0, om_per_kwh_year=10.0, tax_rate=0.5, **loan)
    purchase = params, 8760, 10.0, Aging((1510.0, 1210.0), (9.0, 8.2), (False, False))
    section = yearly_table(yearly_cash_flow(*purchase), cash_flow(*purchase), params, Words("USD", False))
    assert [" ".join(row).replace("\N{MINUS SIGN}", "-").split() for row in section.table[1:]] == [
        ["0", "10", "-3,000", "2,100", "-900"],
        ["1", "9", "1,510", "-100", "-210", "-1,000", "-600", "-400"],
        ["2", "8.2", "1,210", "-100", "-110", "-1,100", "-500", "-600"],
        ["All", "-3,000", "2,100", "2,720", "-200", "-320", "-2,100", "-1,100", "-1,900"],
    ]
    assert section.table[0][-5:] == ["Upkeep", "Interest", "Principal", "Tax", "Cash"]
    assert "cover only 91% of the payment" in section.text
