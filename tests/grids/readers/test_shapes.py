"""One site, written as many vendors and languages write it: each file is read right, or after a hint."""

import tomllib
from pathlib import Path

import numpy as np
import pytest

SHAPES = tomllib.loads(Path(__file__).with_name("shapes.toml").read_text(encoding="utf-8"))
KINDS = {"pv": "pv", "sky": "pv", "price": "price"}


@pytest.mark.parametrize("name", SHAPES)
def test_a_shape_is_read_right_or_its_hint_leads_there(name, site, readings):
    shape = SHAPES[name]
    truth = site(**{key: shape[key] for key in ("minutes", "zone", "first", "days") if key in shape})
    content = truth.written(shape["text"], shape.get("comma", False)).encode(shape.get("encoding", "utf-8"))
    found = readings(content, KINDS.get(shape["is"], "load"), truth, shape.get("file", "data.csv"))
    expected = truth.kw[shape["is"]]
    right = [each for each in found if each.kw is not None and np.allclose(each.kw, expected, atol=2e-5)]
    assert right, [
        (each.settings, each.kw is not None and each.kw.sum() / expected.sum(), each.warnings)
        for each in found[:3]
    ]
    assert sorted(right[0].settings) == sorted(shape.get("asks", []))
    assert shape.get("warns", "") in " ".join(right[0].warnings)
