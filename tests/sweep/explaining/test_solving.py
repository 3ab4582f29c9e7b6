"""Every status can be shown."""

import polars as pl
import pytest

import sweep
from jobs.dispatch.curve import TimeLimitError
from sweep.explaining import solving

pytestmark = pytest.mark.filterwarnings("ignore::grids.errors.InputWarning")

PEAK = {"load_kw": (1, 1, 3, 1), "import_limit_kw": 2, "battery_cost_per_kwh": 5000}
"""No trade pays, but the battery must give 1 kW for an hour, which takes 1.25 kWh."""


def names(explanation):
    return [file.rsplit("/", 1)[1] for file in explanation.files]


def test_uneconomic(run, said):
    shown = sweep.show(run(battery_cost_per_kwh=5000), 0)
    assert "uneconomic" in said(shown)
    assert "below 2,750; here it is 5,000" in said(shown)
    assert shown.dispatch["import_kw"].to_list() == pytest.approx([1] * 4)
    assert shown.cost_curve["cost"].to_list() == pytest.approx([1.2] * len(shown.cost_curve))
    assert shown.notes == ()


def test_peak_only(run, said):
    shown = sweep.show(run(**PEAK), 0)
    assert shown.row["status"] == "peak_only"
    assert "No smaller battery holds the limits" in said(shown)
    assert "It never pays back" in said(shown)
    too_small = shown.cost_curve.filter(~pl.col("feasible"))
    assert too_small["capacity_kwh"].max() == 1.24
    assert too_small["total_cost"].null_count() == len(too_small)


def test_skipped_is_solved_on_demand(run):
    folder = run(**PEAK, tables={"search": {"above_threshold": "skip"}})
    shown = sweep.show(folder, 0)
    assert (shown.row["status"], shown.row["capacity_kwh"]) == ("peak_only", 1.25)
    assert "list this scenario as skipped" in shown.notes[0]
    assert pl.read_parquet(folder / "results.parquet")["status"].to_list() == ["skipped"]


def test_infeasible(run, said):
    shown = sweep.show(run(import_limit_kw=0.5), 0)
    assert "0.625 kWh short at 2024-06-03 00:00" in said(shown)
    assert (len(shown.dispatch), len(shown.cost_curve), shown.files) == (0, 0, ())
    assert shown.bill.row(0) == ("imports", pytest.approx(1.2), None, None)


def test_a_fixed_size_that_is_too_small_is_told_what_would_do(run, said):
    shown = sweep.show(run(**PEAK, fixed_capacity_kwh=0.5), 0)
    assert shown.row["status"] == "infeasible"
    assert "The smallest battery that holds the limits has 1.25 kWh" in said(shown)
    assert names(shown) == ["cost_curve.parquet"]


def test_failed_again(run, cli):
    finished = cli("show", run([1] * 48, tables={"search": {"time_limit_s": 1e-9}}), 0)
    assert finished.returncode == 1
    assert "time_limit_s" in finished.stdout
    assert "failed again" in " ".join(finished.stdout.split())


def rewrite(folder, **columns):
    path = folder / "results.parquet"
    pl.read_parquet(path.read_bytes()).with_columns(**columns).write_parquet(path)
    return folder


def test_failed_once(run):
    folder = rewrite(run(), status=pl.lit("failed"), reason=pl.lit("A worker died."), capacity_kwh=None)
    shown = sweep.show(folder, 0)
    assert shown.row["capacity_kwh"] == 2.5
    assert shown.notes[0].endswith("failed: A worker died. It was solved just now.")


def test_a_stored_cost_that_does_not_hold_is_pointed_out(run):
    shown = sweep.show(rewrite(run(), cost=0.4), 0)
    assert "costs 0.5375, but the results say 0.4" in shown.notes[0]


def test_a_curve_that_runs_out_of_time_costs_only_the_curve(run, monkeypatch):
    def too_slow(*_):
        raise TimeLimitError

    monkeypatch.setattr(solving, "edge_of_feasibility", too_slow)
    shown = sweep.show(run(), 0)
    assert shown.notes[0].startswith("The cost curve is left out")
    assert "dispatch.parquet" in names(shown)
    assert "cost_curve.parquet" not in names(shown)


def test_a_long_horizons_curve_is_coarse_when_time_is_up_but_spans_the_same_sizes(run, monkeypatch):
    folder = run()
    fine = sweep.show(folder, 0).cost_curve["capacity_kwh"]
    monkeypatch.setattr(solving, "QUICK_STEPS", 0)
    monkeypatch.setattr(solving, "_CURVE_SECONDS", 0)
    coarse = sweep.show(folder, 0).cost_curve
    capacity_kwh = coarse["capacity_kwh"].to_numpy()
    assert 4 <= len(coarse) <= 7 < len(fine)
    assert (capacity_kwh[0], capacity_kwh[-1]) == (fine[0], fine[-1])
    assert coarse["savings"].to_numpy() == pytest.approx(0.265 * capacity_kwh.clip(max=2.5))
    assert coarse.filter("chosen")["capacity_kwh"].item() == 2.5
