"""On real solves of a site that can be worked by hand.

The load is 1 kW, but for one evening hour a day in which it exceeds the 2 kW limit by 0.1, 0.2 ... 1.0 kW.
A lossless battery that empties in 4 h then needs 0.4, 0.8 ... 4.0 kWh.
"""

from datetime import date, datetime, timedelta

import polars as pl
import pytest

import sweep
from sweep.sensitivity import one_size

EXCESS_KW = [0.3, 1.0, 0.1, 0.6, 0.9, 0.2, 0.5, 0.8, 0.4, 0.7]


@pytest.fixture
def run_site(tmp_path):
    hours = [datetime(2024, 7, 1) + timedelta(hours=hour) for hour in range(240)]
    load_kw = [2 + EXCESS_KW[time.day - 1] if time.hour == 20 else 1.0 for time in hours]
    meter = tmp_path / "meter.csv"
    pl.DataFrame({"time": hours, "load_kw": load_kw}).write_csv(meter, datetime_format="%Y-%m-%d %H:%M")
    site = {
        "start": {"from": date(2024, 7, 1), "to": date(2024, 7, 10)},
        "load": "meter",
        "tariff": "flat",
        "import_limit_kw": 2,
        "pv": "none",
        "charge_time_h": 4,
        "battery_efficiency": 1,
        "capacity_fade": False,
    }
    tariffs = {"flat": {"buy": 0.1}, "peak": {"buy": 0.1, "periods": [{"hours": "12:00-18:00", "buy": 0.5}]}}

    def run(tables=(), **changes):
        grid = {name: value for name, value in (site | changes).items() if value is not None}
        used = {name: tariff for name, tariff in tariffs.items() if name in grid["tariff"]}
        sources = {"load": {"meter": {"file": str(meter), "column": "load_kw", "unit": "kW"}}, "tariff": used}
        sweep.run({"grid": grid, **sources, **dict(tables)}, out=tmp_path / "run", workers=0)
        return tmp_path / "run"

    return run


def sizes(table, *names):
    return table.frame.select(*names, "size_for_share", "size_for_all", "smallest_feasible").rows()


@pytest.mark.parametrize(("share", "size_kwh"), [(None, 3.6), (0.7, 2.8), (0.71, 3.2), (0.01, 0.4), (1, 4)])
def test_the_size_for_a_share_is_that_of_one_of_the_cases(run_site, findings, share, size_kwh):
    assert sizes(findings(run_site(), share=share).one_size) == [pytest.approx((size_kwh, 4, 4))]


def test_it_says_when_the_size_for_the_share_is_infeasible_elsewhere(run_site, findings):
    said = findings(run_site()).one_size.sentences
    assert any("90%" in sentence and "3.6 kWh" in sentence for sentence in said)
    assert any("90%" in sentence and "limits" in sentence for sentence in said)


def test_the_smallest_feasible_size_is_solved_for_and_not_the_largest_critical_one(run_site, findings):
    # With dear afternoons it pays to store the 1 kW that the limit leaves in each of the 12 hours before.
    folder = run_site(tariff="peak", charge_time_h=[4, 6], battery_cost_per_kwh=[50, 100])
    table = findings(folder).one_size
    assert table.axes == ("charge_time_h",)
    assert "With charge_time_h = 4: 12 kWh covers 90%, 12 kWh covers all and 4 kWh is" in " ".join(
        table.sentences
    )
    assert sizes(table, "charge_time_h") == [pytest.approx((4, 12, 12, 4)), pytest.approx((6, 12, 12, 6))]


def test_several_axes_and_a_selection(run_site, findings):
    folder = run_site(charge_time_h=[2, 4], tariff=["flat", "peak"])
    where = "start >= '2024-07-03' and tariff = 'flat'"
    table = findings(folder, over=("start", "Tc"), share=0.5, where=where).one_size
    # 0.1, 0.2, 0.4 ... 0.9 kW for 2 h and for 4 h: 0.2, 0.4, 0.4, 0.8, 0.8, 1.0, 1.2, 1.4 | 1.6 ... 3.6.
    assert sizes(table, "cases") == [pytest.approx((16, 1.4, 3.6, 3.6))]


def test_cells_with_different_cases_do_not_share_an_answer(run_site, findings):
    folder = run_site(battery_cost_per_kwh=[100, 200])
    table = findings(folder, where="battery_cost_per_kwh = 100 or start > '2024-07-02'", share=1).one_size
    assert table.frame["smallest_feasible"].to_list() == pytest.approx([4, 3.6])


def test_infeasible_cases_count_against_the_share_and_leave_no_size_for_all(run_site, findings):
    folder = run_site(inverter_kw=[0.85, "none"])
    table = findings(folder, share=0.8).one_size
    assert sizes(table, "note") == [("2 of 10 cases infeasible", 3.2, None, None), (None, 3.2, 4, 4)]
    assert findings(folder, share=0.9).one_size.frame["size_for_share"].to_list() == [None, 3.6]


@pytest.mark.parametrize(
    "how", [{"tables": {"search": {"above_threshold": "skip"}}}, {"fixed_capacity_kwh": [2, 5]}]
)
def test_cases_that_were_not_sized_still_give_the_feasible_size(run_site, findings, how):
    table = findings(run_site(**how), over=("start",)).one_size
    assert sizes(table, "note") == [("10 of 10 cases not sized", None, None, 4)]


def test_the_draws_of_a_design_are_cases(run_site, findings):
    sample = {"design": "lhs", "n": 20, "factors": {"charge_time_h": {"min": 2, "max": 6}}}
    folder = run_site({"sample": sample}, charge_time_h=None, start=date(2024, 7, 2))
    assert findings(folder).one_size is None
    hours = pl.read_parquet(folder / "results.parquet")["charge_time_h"].sort()
    assert sizes(findings(folder, share=0.5).one_size) == [
        pytest.approx((hours[9], hours[19], hours[19]), abs=0.01)
    ]


@pytest.mark.parametrize("work", [5, 10])
def test_many_solves_are_made_only_when_asked_for(run_site, findings, monkeypatch, work):
    monkeypatch.setattr(one_size, "_UNASKED_WORK", work)
    folder = run_site()
    unasked = findings(folder).one_size
    assert sizes(unasked) == [(3.6, 4, None)]
    assert "--over start" in unasked.sentences[-1]
    assert sizes(findings(folder, over=("start",)).one_size) == [(3.6, 4, 4)]


@pytest.mark.parametrize(
    ("text", "asked", "message"),
    [
        ("[grid]\npv_scale = [1, 2]", {"over": ("pv_scal",)}, 'Did you mean "pv_scale"'),
        ("[grid]\npv_scale = [1, 2]", {"share": 0.5}, "--share needs --over"),
        ("[grid]\npv_scale = [1, 2]", {"over": ("pv_scale",), "share": 90}, "for 90% write 0.9"),
        ("[grid]\npv_scale = [1, 2]", {"over": ("pv_scale",), "share": float("nan")}, "must be above 0"),
        ('[sample]\ndesign = "morris"\nn = 4\nfactors.K = { min = 0, max = 1 }', {"share": 0.5}, "Morris"),
    ],
)
def test_a_question_without_an_answer_is_refused(made_run, findings, text, asked, message):
    with pytest.raises(sweep.InputError, match=message):
        findings(made_run(text, lambda rows: {"capacity_kwh": 1.0}), **asked)
