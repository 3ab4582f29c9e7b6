import csv
import io
import json
from datetime import datetime

import openpyxl
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from storage.exports import csv_chunks, json_chunks, write_workbook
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


def cells(tmp_path, *batches):
    write_workbook({"results": batches}, tmp_path / "book.xlsx")
    return list(openpyxl.load_workbook(tmp_path / "book.xlsx")["results"].iter_rows(min_row=2))


def test_cells_are_typed_and_null_is_empty(tmp_path):
    rows = pl.DataFrame(
        {"x": [-1.5, None], "n": [1, 2], "on": [True, False], "t": [datetime(2024, 7, 1, 6), None]}
    )
    first, second = cells(tmp_path, rows.clear(), rows[:1], rows[1:])
    assert [(cell.value, cell.data_type) for cell in first] == [
        (-1.5, "n"),
        (1, "n"),
        (True, "b"),
        (datetime(2024, 7, 1, 6), "d"),
    ]
    assert [cell.value for cell in second] == [None, 2, False, None]


@pytest.mark.parametrize(
    "name", ["=1+1", "{=A1}", "1e5", "007", "mailto:roof", "<r>roof</r>", "a & <b>", "屋根"]
)
def test_text_stays_text(tmp_path, name):
    ((cell,),) = cells(tmp_path, pl.DataFrame({"load": [name]}))
    assert (cell.value, cell.data_type, cell.hyperlink) == (name, "s", None)


def test_a_date_before_excels_calendar_is_text(tmp_path):
    ((cell,),) = cells(tmp_path, pl.DataFrame({"start": [datetime(1899, 7, 1)]}))
    assert cell.value == "1899-07-01 00:00:00"
