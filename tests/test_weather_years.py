"""The walkthrough of docs/weather-years.md prints what the page shows."""

import re
from pathlib import Path

import pytest

import sweep
from sweep.sensitivity.api import store_analysis
from sweep.sensitivity.findings import Question
from sweep.sensitivity.terminal import findings_text

ROOT = Path(__file__).parent.parent


@pytest.mark.filterwarnings("error::sweep.InputWarning")
def test_the_example_over_ten_years(tmp_path):
    rows = sweep.run(ROOT / "examples" / "weather-years.toml", out=tmp_path, workers=0)
    years = rows.filter(goal="fixed")
    assert years["pv_kwh"].n_unique() == 10
    assert years["load_kwh"].n_unique() == 1
    printed = findings_text(store_analysis(tmp_path, Question()).findings, 200).splitlines()
    shown = re.search(r"(?s)```text\n(.*?)```", (ROOT / "docs" / "weather-years.md").read_text("utf-8"))[1]
    assert [line for line in shown.splitlines() if line not in printed] == []
