import csv
import io
import json
from datetime import datetime

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from storage.export.text import csv_chunks, json_chunks
from sweep.text.tables import table_chunks


def read_csv(*frames, delimiter=","):
    return list(csv.reader(io.StringIO("".join(csv_chunks(frames)), newline=""), delimiter=delimiter))


def table(frame, max_rows=10, width=None):
    return "".join(table_chunks([frame], max_rows=max_rows, width=width))


@pytest.mark.parametrize("name", ["=1+1", "+1", "-1", "@SUM(A1)", " =1"])
def test_csv_text_and_headers_start_no_formula(name):
    assert read_csv(pl.DataFrame({name: [name]})) == [[f"'{name}"], [f"'{name}"]]


@given(st.text("=+-@;\t\r\n,\" a'", max_size=8), st.sampled_from(",;\t"))
def test_no_field_starts_a_formula_whatever_the_reader_splits_on(name, delimiter):
    rows = read_csv(pl.DataFrame({"id": ["x"], "load": [name]}), delimiter=delimiter)
    assert not [field for row in rows for field in row if field.startswith(("=", "+", "-", "@"))]


def test_csv_keeps_numbers_whole_and_has_one_header():
    rows = pl.DataFrame({"x": [-0.1 - 0.2, None], "t": [datetime(2024, 7, 1, 6)] * 2, "name": ["a-b", "c,d"]})
    assert read_csv(rows.clear(), rows[:1], rows[1:]) == [
        ["x", "t", "name"],
        ["-0.30000000000000004", "2024-07-01 06:00:00", "a-b"],
        ["", "2024-07-01 06:00:00", "c,d"],
    ]


def test_json_is_one_array_over_all_batches():
    rows = pl.DataFrame({"x": [1.5, float("nan")], "t": [datetime(2024, 7, 1)] * 2, "name": ["a\nb", "=c"]})
    assert json.loads("".join(json_chunks([rows.clear(), rows[:1], rows[1:]]))) == [
        {"x": 1.5, "t": "2024-07-01T00:00:00", "name": "a\nb"},
        {"x": None, "t": "2024-07-01T00:00:00", "name": "=c"},
    ]
    assert json.loads("".join(json_chunks([rows.clear()]))) == []


def test_a_table_aligns_and_shows_nulls_and_control_characters():
    rows = pl.DataFrame({"load": ["[bold]", "a\nb"], "kwh": [12.3456789, None]})
    assert table(rows).splitlines() == [
        "load        kwh",
        "------  -------",
        "[bold]  12.3457",
        "a\\nb       NULL",
    ]


def test_a_table_says_what_it_leaves_out():
    rows = pl.DataFrame({"n": range(5)})
    assert table(rows, max_rows=2).splitlines()[2:4] == ["0", "1"]
    assert "the first 2 of 5 rows" in table(rows, max_rows=2)
    assert table(rows.clear()).endswith("(no rows)\n")


def test_columns_that_do_not_fit_go_below():
    rows = pl.DataFrame({"first": ["a"], "second": ["b"]})
    assert table(rows, width=8) == "first\n-----\na\n\nsecond\n------\nb\n"
