import pytest

import sweep
from jobs.model.bill import bill
from storage.runs import open_run
from sweep.running.replay import cash_flow_table, row_cash_flow
from sweep.running.solver import RunSolver

pytestmark = pytest.mark.filterwarnings("ignore::grids.errors.InputWarning")

TABLES = {
    "grid": {
        "start": "2024-07-01",
        "case": ["product", "chosen", "none"],
        "tariff": "mine",
        "pv_kwp": 4,
        "pv_capex_per_kwp": 1500,
        "capex_per_kw": 100,
        "standby_kw": 0.01,
        "tax_credit": 0.3,
        "price_escalation": 0.02,
    },
    "case": {
        "product": {"fixed_capacity_kwh": 5, "fixed_power_kw": 0.6, "capex_fixed": 900},
        "chosen": {"goal": "economic", "optimize_power": True, "optimize_pv": True},
        "none": {"goal": "economic", "capex_fixed": 90_000},
    },
    "tariff": {"mine": {"buy": 0.35, "sell": 0.02}},
}


def test_a_stored_row_gives_back_its_dispatch_and_its_cash_flows(tmp_path):
    rows = sweep.run(TABLES, out=tmp_path, workers=0)
    assert (rows["capacity_kwh"] > 0).to_list() == [True, True, False]
    assert 0 < rows["pv_size_kwp"][1] < 4
    with open_run(tmp_path) as run:
        replayer = RunSolver(run)
        scenarios = [replayer.scenario(row) for row in rows.iter_rows(named=True)]
        dispatches = [scenario.dispatch() for scenario in scenarios]
    for scenario, dispatch in zip(scenarios, dispatches, strict=True):
        row = scenario.row
        assert bill(*scenario.chosen, dispatch).total == pytest.approx(row["cost"], abs=1e-7)
        assert dispatch.import_kw.sum() == pytest.approx(row["import_kwh"], abs=1e-6)
        assert cash_flow_table(row)["discounted"].sum() == pytest.approx(row["npv"])
        system = cash_flow_table(row, system=True)
        assert system["discounted"].sum() == pytest.approx(row["system_npv"])
        assert -system["net"][0] == row_cash_flow(row, system=True).purchase_cost == row["purchase_cost"]
