"""What the file says, without a browser."""

import json
import re
import shutil
import warnings
from datetime import date
from html import unescape
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import sweep
from sweep.reporting import scenarios

REFERENCE = Path(__file__).parents[2] / "reference"
EXPECTED = pl.read_csv(REFERENCE / "paper_axes.expected.csv")
SIZE = pl.col("capacity_kwh")
STEP = {"abs": 0.011}
"""The reference is not rounded up to the search's 0.01 kWh."""


def read(path):
    """The page's words, and the data of its charts."""
    page = path.read_text("utf-8")
    body, data = re.search(r'<body>(.*?)<script id="data".*?>(.*?)</script>', page, re.DOTALL).groups()
    return " ".join(unescape(re.sub(r"<[^>]*>", "", body)).split()), json.loads(data)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("report")
    with pytest.warns(sweep.InputWarning, match="averages"):
        sweep.run(REFERENCE / "paper_axes.toml", out=out, workers=0)
    return out


@pytest.fixture(scope="module")
def made(folder):
    return read(sweep.report(folder))


def test_the_words_come_first_and_count_the_infeasible(made):
    words, _ = made
    assert re.search(rf"{(~EXPECTED['feasible']).sum()} of the 144 [^.]*limits", words)
    largest = float(re.search(r"from 0 to ([\d.]+) kWh", words)[1])
    assert largest == pytest.approx(EXPECTED["capacity_kwh"].max(), **STEP)
    assert "critical size" in words
    assert words.index("from 0 to") < words.index("Which assumptions matter")


def test_the_runs_doubts_are_repeated(made):
    assert "step_minutes = 60 averages that" in made[0]


def test_a_ranking_over_a_part_says_so(made):
    words, data = made
    assert re.search(r"Only over the scenarios where import_limit_kw >= 0\.8", words)
    part = EXPECTED.filter(pl.col("import_limit_kw") >= 0.8)
    ranking = data["rankings"]["capacity_kwh"]
    for name, alone in zip(ranking["names"], ranking["series"][1]["values"], strict=True):
        share = part.select(SIZE.mean().over(name).var() / SIZE.var()).item()
        assert alone == pytest.approx(share, abs=2e-3)
    assert data["rankings"]["infeasible"]["names"][0] == "import_limit_kw"


def test_profiles_are_the_references_means(made):
    assert len(made[1]["profiles"]) == 5
    for profile in made[1]["profiles"]:
        expected = EXPECTED.group_by(profile["name"]).agg(mean=SIZE.mean(), gaps=SIZE.null_count())
        expected = expected.sort(profile["name"])
        assert profile["outputs"]["capacity_kwh"]["mean"] == pytest.approx(list(expected["mean"]), **STEP)
        assert profile["counts"]["infeasible"] == list(expected["gaps"])


def test_every_heat_map_is_the_references_means(made):
    names = [profile["name"] for profile in made[1]["profiles"]]
    pairs = made[1]["heatmaps"]["pairs"]
    assert len(pairs) == 10
    for key, pair in pairs.items():
        axes = [names[int(place)] for place in key.split(",")]
        expected = EXPECTED.group_by(axes).agg(mean=SIZE.mean(), gaps=SIZE.null_count()).sort(axes)
        assert pair["outputs"]["capacity_kwh"]["mean"] == pytest.approx(list(expected["mean"]), **STEP)
        assert pair["infeasible"] == list(expected["gaps"])


def test_no_size_covers_an_infeasible_scenario(made):
    capacity, savings = (output["distribution"] for output in made[1]["outputs"])
    assert capacity["shares"][-1] == pytest.approx(EXPECTED["feasible"].mean())
    assert "P90 is out of reach" in capacity["caption"]
    assert savings["shares"][-1] == 1
    assert "leave out" in savings["caption"]


def test_the_threshold_is_split_by_the_axis_that_moves_it(made):
    groups = {" ".join(group["parts"]): group for group in made[1]["threshold"]["groups"]}
    for aging in (0.0001, 0.0003):
        group = groups.pop(str(aging))
        assert group["paper"]["median"] == pytest.approx((0.165 - 0.061) * 0.9 / aging)
        assert group["breakEven"]["median"] == pytest.approx((0.165 * 0.9 - 0.061 / 0.9) / aging)
    assert not groups
    assert made[1]["threshold"]["splitBy"].startswith("Aging coefficient Z")


def test_the_dispatch_balances_and_the_curve_holds_the_answer(made):
    assert len(made[1]["scenarios"]) == 2
    for scenario in made[1]["scenarios"]:
        steps = {name: np.array(values) for name, values in scenario["dispatch"]["pieces"][0].items()}
        assert steps["grid"] == pytest.approx(steps["load"] - steps["pv"] - steps["battery"], abs=2e-3)
        into_store = np.where(steps["battery"] < 0, -steps["battery"] * 0.9, -steps["battery"] / 0.9)
        assert np.diff(steps["stored"]) == pytest.approx(into_store[:-1], abs=0.02)
        curve, chosen = scenario["curve"], scenario["curve"]["chosen"]
        assert np.interp(chosen["capacity"], curve["capacity"], curve["cost"]) == pytest.approx(
            chosen["cost"]
        )


def test_a_long_dispatch_is_cut_and_not_averaged(folder, made, tmp_path, monkeypatch):
    (whole,) = made[1]["scenarios"][1]["dispatch"]["pieces"]
    monkeypatch.setattr(scenarios, "_MOST_STEPS", 40)
    words, data = read(sweep.report(folder, out=tmp_path))
    (cut,) = data["scenarios"][1]["dispatch"]["pieces"]
    first = (np.datetime64(cut["start"]) - np.datetime64(whole["start"])) // np.timedelta64(1, "h")
    assert cut["stored"] == whole["stored"][first : first + 21]
    assert max(cut["battery"]) > 0
    assert f"20 of the {len(whole['stored']) - 1} steps" in words


def test_where_outputs_and_scenarios_are_chosen(folder, tmp_path, cli):
    flags = ["--where", "horizon_h = 24", "--output", "cost,power_kw", "--scenario", 0, "--scenario", 100]
    done = cli("report", folder, *flags, "--out", tmp_path / "day.html")
    assert (done.returncode, done.stdout) == (0, f"{tmp_path / 'day.html'}\n")
    words, data = read(tmp_path / "day.html")
    assert "48 scenarios where horizon_h = 24" in words
    assert [output["name"] for output in data["outputs"]] == ["cost", "power_kw"]
    assert "horizon_h" not in [profile["name"] for profile in data["profiles"]]
    infeasible, solved = data["scenarios"]
    assert infeasible["dispatch"] is None
    assert solved["curve"]["chosen"]["capacity"] == pytest.approx(EXPECTED["capacity_kwh"][100], **STEP)


def test_an_unfinished_run_is_called_that(tmp_path):
    grid = {"start": date(2024, 7, 1), "import_limit_kw": 2, "battery_cost_per_kwh": [100, 200, 400]}
    sweep.run({"grid": grid | {"battery_cost_per_kwh": [100, 400]}}, out=tmp_path / "part", workers=0)
    sweep.run({"grid": grid}, out=tmp_path / "run", workers=0)
    shutil.rmtree(tmp_path / "run" / "_checkpoints")
    shutil.move(tmp_path / "part" / "_checkpoints", tmp_path / "run")
    manifest = tmp_path / "run" / "run.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"state": "running"}))
    with pytest.warns(sweep.InputWarning, match="unfinished"):
        words, data = read(sweep.report(tmp_path / "run"))
    assert "2 of its 3 scenarios" in words
    assert data["profiles"][0]["labels"] == ["100", "400"]


@pytest.mark.parametrize(
    ("arguments", "cure"),
    [
        ({"scenario": 144}, "0 to 143"),
        ({"scenario": range(13)}, "at most 12"),
        ({"output": "capacity"}, 'Did you mean "capacity_kwh"'),
        ({"where": "horizon_h = 1"}, "matches no scenario"),
        ({"out": "report.pdf"}, r"must end in \.html"),
    ],
)
def test_mistakes_are_explained(folder, arguments, cure):
    with pytest.raises(sweep.InputError, match=cure):
        sweep.report(folder, **arguments)


def test_the_size_does_not_grow_with_the_rows(tmp_path):
    from benchmarks.analysis import make_run

    sizes = []
    for rows in (20_000, 100_000):
        make_run(tmp_path / str(rows), rows)
        sizes.append(sweep.report(tmp_path / str(rows)).stat().st_size)
    assert sizes[1] < min(sizes[0] + 80_000, 10e6)  # Under a byte for each row more.


def test_no_battery_that_repays_is_not_counted_as_sized_and_unused_parameters_stay_out(tmp_path):
    grid = {"start": date(2024, 7, 1), "import_limit_kw": 9, "pv": "none", "goal": "economic"}
    grid |= {"capex_per_kwh": [1, 9000, 9900], "charge_time_h": 2}
    with warnings.catch_warnings(action="ignore"):
        rows = sweep.run({"grid": grid}, out=tmp_path, workers=0)
    assert rows["status"].to_list() == ["optimal"] * 3
    words, data = read(sweep.report(tmp_path))
    assert "In 2 of the 3 scenarios, no battery repays its price" in words
    assert data["profiles"][0]["counts"] == {"optimal": [1, 0, 0], "no_battery": [0, 1, 1]}
    assert "Discount rate" in words
    assert "PV area" not in words
    assert "lives on exports" in words
