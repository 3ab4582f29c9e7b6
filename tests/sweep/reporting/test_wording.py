from datetime import datetime

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from grids.columns import COLUMNS
from sweep.reporting.selection import dimension
from sweep.reporting.wording import axis_title, spoken, title, value_labels


def test_titles_have_units_and_no_two_are_the_same():
    assert axis_title("battery_cost_per_kwh") == "Battery cost K (currency/kWh)"
    assert axis_title("pv_area_m2") == "PV area (m²)"
    assert len({title(name) for name in COLUMNS}) == len(COLUMNS)


@pytest.mark.parametrize(
    ("values", "labels"),
    [
        ([0.0001, 1250.0, None], ["0.0001", "1250", "none"]),
        ([1 / 3, 2 / 3], ["0.333", "0.667"]),
        ([datetime(2024, 7, 1), datetime(2024, 7, 1, 6)], ["2024-07-01 00:00", "2024-07-01 06:00"]),
    ],
)
def test_value_labels(values, labels):
    assert value_labels(values) == labels


def test_sentences_get_words_and_units_but_keep_names_and_flags():
    sentence = "capacity_kwh is 2 with import_limit_kw = 0.8, load = old pv_scale; try --over pv_scale."
    assert spoken([sentence], {"old pv_scale"}) == [
        "Capacity is 2 with import limit D = 0.8 kW, load = old pv_scale; try --over pv_scale."
    ]


@given(st.lists(st.none() | st.floats(0, 1e6), min_size=2, max_size=40), st.integers(2, 8))
def test_groups_keep_order_keep_null_apart_and_have_distinct_labels(values, most):
    groups = dimension(pl.Series("inverter_kw", values, pl.Float64)).grouped(most)
    assert len(set(groups.labels)) == len(groups.labels) == len(set(groups.codes)) <= most
    known = sorted(
        (value, code) for value, code in zip(values, groups.codes, strict=True) if value is not None
    )
    assert [code for _, code in known] == sorted(code for _, code in known)
    assert [groups.labels[code] == "none" for code in groups.codes] == [value is None for value in values]
