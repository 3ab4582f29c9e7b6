import resource
import shutil
from datetime import date

import duckdb
import openpyxl
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import sweep
from grids.columns import COLUMNS
from storage.schema import write_parquet

FORMULA, FOREIGN = "=1+1", "Müller"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    grid = {"tariff": [FORMULA, FOREIGN], "import_limit_kw": [0.1, 2], "start": date(2024, 7, 1)}
    tariff = {"buy": 0.1, "periods": [{"hours": "17:00-21:00", "buy": 0.4}]}
    out = tmp_path_factory.mktemp("export")
    sweep.run({"grid": grid, "tariff": {FORMULA: tariff, FOREIGN: tariff}}, out=out, workers=0)
    with pytest.warns(sweep.InputWarning, match="infeasible"):
        sweep.analyze(out)
    return out


@pytest.fixture(scope="module")
def rows(folder):
    return pl.read_parquet(folder / "results.parquet")


def test_csv_holds_every_digit_and_no_formula(folder, rows):
    path = sweep.export(folder)
    assert path == folder / "results.csv"
    read = pl.read_csv(path, schema=rows.schema)
    assert read["tariff"].to_list() == ["'=1+1", "'=1+1", FOREIGN, FOREIGN]
    assert_frame_equal(read.drop("tariff"), rows.drop("tariff"), check_exact=True)


def test_csv_has_a_byte_order_mark_only_where_excel_needs_it(folder, tmp_path):
    assert sweep.export(folder, out=tmp_path).read_bytes().startswith(b"\xef\xbb\xbfscenario_id,")
    plain = sweep.export(folder, out=tmp_path, where="scenario_index < 2").read_bytes()
    assert plain.startswith(b"scenario_id,")
    assert plain.count(b"\n") == 3


def test_the_workbook_has_the_results_and_explains_them(folder, rows, tmp_path):
    book = openpyxl.load_workbook(sweep.export(folder, out=tmp_path / "book.xlsx"))
    assert book.sheetnames == ["results", "sensitivity", "columns"]
    header, *body = book["results"].values
    assert_frame_equal(pl.DataFrame(body, schema=rows.schema, orient="row"), rows, rel_tol=1e-14, abs_tol=0)
    assert not [cell for sheet in book for row in sheet for cell in row if cell.data_type == "f"]
    units = {name: unit for source, name, unit, _ in book["columns"].values if source == "results"}
    assert tuple(units) == header
    assert units["capacity_kwh"] == "kWh"


def test_a_row_more_than_a_sheet_holds_is_refused(folder, rows, tmp_path):
    large = shutil.copytree(folder, tmp_path / "large")
    empty = pl.DataFrame({"scenario_index": range(1_048_576)})
    empty = empty.with_columns(pl.lit(None).alias(name) for name in rows.columns if name != "scenario_index")
    write_parquet(empty, large / "results.parquet", COLUMNS.values())
    with pytest.raises(sweep.InputError, match=r"1,048,576 rows.* holds 1,048,575.*--where"):
        sweep.export(large, format="xlsx")
    assert not (large / "results.xlsx").exists()
    assert sweep.export(large, format="xlsx", where="scenario_index < 2").exists()


def test_the_database_stands_alone(folder, rows, tmp_path):
    copy = shutil.copytree(folder, tmp_path / "copy")
    for _ in range(2):
        path = sweep.export(copy, out=tmp_path / "it's.duckdb")
    shutil.rmtree(copy)
    with duckdb.connect(path, read_only=True) as database:
        assert database.sql("SHOW TABLES").fetchall() == [("columns",), ("results",), ("sensitivity",)]
        assert_frame_equal(database.table("results").pl(), rows, check_exact=True)
        comment = database.sql("SELECT comment FROM duckdb_columns() WHERE column_name = 'power_kw'")
        assert comment.fetchall()[0][0].endswith("[kW]")


@pytest.mark.parametrize(
    ("arguments", "cure"),
    [
        ({"format": "excel"}, 'Did you mean "xlsx"'),
        ({"out": "results.parquet"}, r"must end in \.csv"),
        ({"format": "xlsx", "out": "rows.csv"}, r"must end in \.xlsx"),
        ({"out": "absent/rows.csv"}, "no folder absent"),
        ({"where": "capacity > 1"}, 'Did you mean "capacity_kwh"'),
    ],
)
def test_mistakes_are_explained_and_leave_nothing(folder, tmp_path, monkeypatch, arguments, cure):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(sweep.InputError, match=cure):
        sweep.export(folder, **arguments)
    assert not list(tmp_path.iterdir())


def test_the_command_prints_where_the_file_is(folder, cli):
    done = cli("export", folder, "--format", "duckdb")
    assert (done.returncode, done.stdout, done.stderr) == (0, f"{folder / 'results.duckdb'}\n", "")


@pytest.mark.parametrize("format", ["csv", "xlsx", "duckdb"])
@pytest.mark.parametrize("full", ["target", "temporary"])
def test_a_full_disk_is_named_and_the_earlier_export_stays(folder, tmp_path, format, full):
    """A limit on file size makes the same writes fail part-way that a full disk would."""
    out = tmp_path if full == "target" else None
    path = sweep.export(folder, format=format, out=out)
    earlier, limits = path.read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    for most_bytes in (100, len(earlier) * 9 // 10):
        resource.setrlimit(resource.RLIMIT_FSIZE, (most_bytes, limits[1]))
        try:
            with pytest.raises(sweep.InputError, match="File too large") as raised:
                sweep.export(folder, format=format, out=out)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        assert str(raised.value).startswith(str(path) if out else "The temporary folder")
        assert path.read_bytes() == earlier
    assert list(tmp_path.iterdir()) == ([path] if out else [])
