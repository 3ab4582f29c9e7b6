"""Small made-up files in the shapes of real downloads, with what `sweep inspect` must say of each."""

import json
from pathlib import Path

import pytest

import sweep

FOLDER = Path(__file__).with_name("downloads")
CASES = json.loads((FOLDER / "cases.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_a_download_is_read_right(case):
    def inspect():
        return sweep.inspect(FOLDER / case["file"], case["as"], **case.get("hints", {}))

    if not case["expect"]:
        with pytest.raises(sweep.InputError, match="has 96 values, where the 30-minute intervals"):
            inspect()
        return
    found = inspect()
    found["gaps"] = len(found["gaps"])
    for key, value in case["expect"].items():
        assert found[key] == (value if isinstance(value, str) else pytest.approx(value, rel=1e-5)), key
