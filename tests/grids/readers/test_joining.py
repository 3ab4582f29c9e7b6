"""A series that is spread over files or sheets, by time or by flow."""

import io
import json
import tarfile
import zipfile

import numpy as np
import pytest
import xlsxwriter

import sweep
from grids.errors import InputError

HEADER, ROW = "Time,Usage (kWh)\n", "{s:%d/%m/%Y %H:%M},{load.kwh}\n"


@pytest.fixture(scope="module")
def home(site):
    return site(first="2024-03-01")


def days(home, template):
    return home.written(f"<[{template}\f]>").split("\f")[:-1]


def zipped(files):
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return stream.getvalue()


def book(sheets):
    with xlsxwriter.Workbook(stream := io.BytesIO()) as workbook:
        for name, text in sheets.items():
            sheet = workbook.add_worksheet(name)
            for at, line in enumerate(text.splitlines()):
                sheet.write_row(at, 0, line.split(","))
    return stream.getvalue()


def is_read_as(flow, found, home):
    [only] = found
    assert only.kw is not None, only.warnings
    return np.allclose(only.kw, home.kw[flow])


@pytest.mark.parametrize("way", ["list", "pattern", "folder", "tar"])
def test_every_way_to_name_the_files(home, tmp_path, way):
    (tmp_path / "days").mkdir()
    paths = [tmp_path / "days" / f"{name}.csv" for name in "dbca"]
    for path, text in zip(paths, days(home, f"{HEADER}<<{ROW}>>"), strict=True):
        path.write_text(text)
    with tarfile.open(tmp_path / "days.tgz", "w:gz") as archive:
        archive.add(tmp_path / "days", "days")
    names = {"pattern": "days/*.csv", "folder": "days", "tar": "days.tgz"}
    facts = sweep.inspect(paths if way == "list" else tmp_path / names[way])
    assert (facts["first"], facts["gaps"]) == ("2024-03-01T00:00:00", [])
    assert facts["total_kwh"] == pytest.approx(home.kw["load"].sum())


@pytest.mark.parametrize("pack", [zipped, book])
@pytest.mark.parametrize(
    ("name", "template"),
    [
        ("part {}", f"{HEADER}<<{ROW}>>"),
        ("export {}", f"{HEADER}<<{ROW}>>"),
        ("2024-03-0{}", "Time,Usage (kWh)\n<<{s:%H:%M},{load.kwh}\n>>"),
        ("{}", "Report for {s:%d %B %Y}\nHour,Usage (kWh)\n<<{n},{load.kwh}\n>>"),
    ],
)
def test_a_file_or_a_sheet_a_day(home, readings, pack, name, template):
    parts = {name.format(at): text for at, text in enumerate(days(home, template), 1)}
    assert is_read_as("load", readings(pack(parts), "load", home), home)


def test_equal_overlaps_count_once_in_any_layout(home, readings):
    lines = home.written(f"<<{ROW}>>").splitlines(keepends=True)
    other = home.written("<<{iso};{load.w}\n>>").splitlines(keepends=True)
    files = {
        "a.csv": "".join([HEADER, *lines[:40]]),
        "b.csv": "".join([HEADER, *lines[24:60]]),
        "c.csv": "".join(["Zeit;Verbrauch (W)\n", *other[50:]]),
    }
    assert is_read_as("load", readings(zipped(files), "load", home, date_order="dmy"), home)


@pytest.mark.parametrize("header", [HEADER, "Time,Consumption (kWh)\n"])
def test_a_conflict_names_both_files(home, opened, header):
    files = {"old.csv": home.written(f"{HEADER}<<{ROW}>>")}
    files["new.csv"] = header + "02/03/2024 04:00,9\n02/03/2024 05:00,9\n"
    with pytest.raises(InputError, match=r"two different values for 2024-03-02 04:00.*new\.csv") as refusal:
        opened(zipped(files), date_order="dmy")
    assert "old.csv" in str(refusal.value)


@pytest.mark.parametrize("pack", [zipped, book])
@pytest.mark.parametrize(
    ("names", "headers"),
    [
        (("a", "b"), ("Time,Import (kWh)", "Time,Export (kWh)")),
        (("Bezug", "Einspeisung"), ("Zeit,Wert (kWh)",) * 2),
        (("consumption", "export"), ("Time,Consumption (kWh)",) * 2),
        (("conso", "production"), ("Unité,kWh\nDate,Valeur",) * 2),
        (("1", "2"), ("Prelievi\nData,kWh", "Immissioni\nData,kWh")),
    ],
)
def test_imports_and_exports_apart(home, readings, pack, names, headers):
    parts = {
        name: home.written(f"{header}\n<<{{s:%Y-%m-%d %H:%M}},{{{flow}.kwh}}\n>>")
        for name, header, flow in zip(names, headers, ("imp", "exp"), strict=True)
    }
    assert is_read_as("net", readings(pack(parts), "load", home), home)


def test_a_sheet_of_exports_that_is_left_out_is_named(home, opened):
    text = home.written(f"{HEADER}<<{ROW}>>")
    source = opened(book({"Import": text, "Export": text}), sheet="Import", date_order="dmy")
    assert 'also has "Export", which is left out' in source.warnings[0]


def test_pages_of_json(home, readings):
    pages = days(home, '{"results":[<<{"start":"{iso}","consumption_kwh":{load.kwh}}~,>>]}')
    assert is_read_as("load", readings(zipped(dict(zip("abcd", pages, strict=True))), "load", home), home)
    whole = json.dumps(dict(zip(("mon", "tue", "wed", "thu"), map(json.loads, pages), strict=True)))
    assert is_read_as("load", readings(whole, "load", home), home)


def test_a_missing_file_is_a_gap(home, tmp_path):
    first, _, *rest = days(home, "Time,Usage (kWh)\n<<{iso},{load.kwh}\n>>")
    (tmp_path / "a.zip").write_bytes(zipped(dict(zip("acd", [first, *rest], strict=True))))
    assert [gap["hours"] for gap in sweep.inspect(tmp_path / "a.zip")["gaps"]] == [24]
