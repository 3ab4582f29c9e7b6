"""Groups of the values of an axis."""

import polars as pl
from hypothesis import given
from hypothesis import strategies as st

from sweep.reporting.selection import dimension


@given(st.lists(st.none() | st.floats(0, 1e6), min_size=2, max_size=40), st.integers(2, 8))
def test_groups_keep_order_keep_null_apart_and_have_distinct_labels(values, most):
    groups = dimension(pl.Series("inverter_kw", values, pl.Float64)).grouped(most)
    assert len(set(groups.labels)) == len(groups.labels) == len(set(groups.codes)) <= most
    known = sorted(
        (value, code) for value, code in zip(values, groups.codes, strict=True) if value is not None
    )
    assert [code for _, code in known] == sorted(code for _, code in known)
    assert [groups.labels[code] == "none" for code in groups.codes] == [value is None for value in values]
