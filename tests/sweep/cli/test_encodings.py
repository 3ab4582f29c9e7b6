"""Streams are UTF-8 even where the system gives them a code page, as Windows does to pipes and files."""

import os
import subprocess
import sys

import pytest

GRID = """
[grid]
D = 800
start = 2010-07-08
tariff = "Łódź"
[tariff."Łódź"]
buy = 0.2
"""


@pytest.fixture(scope="module")
def with_cp1252(tmp_path_factory):
    folder = tmp_path_factory.mktemp("encodings")
    (folder / "grid.toml").write_text(GRID, encoding="utf-8")

    def run(*arguments, given=b""):
        command = [sys.executable, "-m", "sweep", *arguments]
        environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
        done = subprocess.run(command, input=given, capture_output=True, cwd=folder, env=environment)
        return done.returncode, (done.stdout + done.stderr).decode()

    status, printed = run("run", "grid.toml", "--out", "Łódź", "--workers", "0")
    assert (status, "Łódź" in printed) == (0, True), printed
    return run


def test_show_prints_any_name(with_cp1252):
    status, printed = with_cp1252("show", "Łódź", "0")
    assert (status, "Łódź" in printed) == (0, True), printed


def test_sql_on_standard_input_matches_any_name(with_cp1252):
    sql = "select tariff, count(*) + 41 from results where tariff = 'Łódź' group by all"
    status, printed = with_cp1252("query", "Łódź", "-", given=sql.encode("utf-8-sig"))
    assert (status, "Łódź" in printed, "42" in printed) == (0, True, True), printed


def test_standard_input_in_another_encoding_is_refused(with_cp1252):
    status, printed = with_cp1252("query", "Łódź", "-", given="select 'Köln'".encode("cp1252"))
    assert (status, "UTF-8" in printed, "Traceback" in printed) == (2, True, False)
