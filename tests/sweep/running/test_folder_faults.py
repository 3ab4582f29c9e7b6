"""The results folder is full, read-only, damaged or someone else's; nothing in it is lost."""

import ctypes
import json
import os
import resource
import shutil
import sys
from pathlib import Path

import pytest

import sweep
from storage.schema import FORMAT_VERSION


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def finished(grid, undisturbed, tmp_path):
    return shutil.copytree(grid.parent / "undisturbed", tmp_path / "out")


@pytest.mark.parametrize("failing", ["_checkpoints/part-*", "results.parquet"])
def test_a_full_disk(failing, cli, grid, finished, tmp_path, answers, undisturbed):
    """A limit on file size makes the same writes fail part-way that a full disk would."""
    most_bytes = max(path.stat().st_size for path in finished.glob(failing)) * 9 // 10
    if failing == "results.parquet":
        (finished / failing).unlink()
    out = finished if failing == "results.parquet" else tmp_path / "new"

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (most_bytes, most_bytes))

    stopped = cli("run", grid, "--out", out, "--workers", 0, preexec_fn=limit)
    assert stopped.returncode == 2
    assert f"{out} cannot be written" in stopped.stderr
    assert "Traceback" not in stopped.stderr
    assert not [*out.rglob("_writing*"), *out.glob("results.parquet")]
    assert answers(sweep.run(grid, out=out, workers=0)).equals(undisturbed)


def as_an_ordinary_user():
    """Root writes anywhere unless it gives up that capability."""
    if os.geteuid() == 0:
        drop_from_bounding_set, override_file_modes = 24, 1
        assert ctypes.CDLL(None).prctl(drop_from_bounding_set, override_file_modes, 0, 0, 0) == 0


@pytest.mark.skipif(sys.platform != "linux", reason="uses Linux capabilities")
def test_a_read_only_folder_is_refused_but_can_be_read(cli, grid, finished):
    before = contents(finished)
    finished.chmod(0o555)
    refused = cli("run", grid, "--out", finished, preexec_fn=as_an_ordinary_user)
    status = cli("status", finished, preexec_fn=as_an_ordinary_user)
    finished.chmod(0o755)
    assert (refused.returncode, status.returncode) == (2, 0)
    assert "cannot be written: Permission denied" in refused.stderr
    assert contents(finished) == before


def test_a_truncated_checkpoint_is_set_aside_and_solved_again(grid, finished, answers, undisturbed):
    (finished / "results.parquet").unlink()
    part = next(finished.glob("_checkpoints/part-*"))
    os.truncate(part, part.stat().st_size // 2)
    with pytest.warns(sweep.InputWarning, match="is damaged"):
        assert answers(sweep.run(grid, out=finished, workers=0)).equals(undisturbed)
    assert len(list(finished.glob(f"_checkpoints/damaged/*{part.name}"))) == 1


@pytest.mark.parametrize("lost", ["_checkpoints", "_grid", "run.json", "results.parquet"])
def test_any_one_part_of_a_folder_is_restored_without_solving(
    lost, cli, grid, finished, answers, undisturbed
):
    (shutil.rmtree if lost.startswith("_") else os.remove)(finished / lost)
    assert "Nothing to solve" in cli("run", grid, "--out", finished).stdout
    assert answers(finished).equals(undisturbed)


def test_a_full_temporary_folder_is_not_blamed_on_the_results_folder(grid, finished):
    """The list of the grid's ids is the first file of any size that a run writes, and a temporary one."""
    before, limits = contents(finished), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
    try:
        with pytest.raises(sweep.InputError, match=r"^The temporary folder .*TMPDIR"):
            sweep.run(grid, out=finished, workers=0)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert contents(finished) == before


@pytest.fixture
def held_open(monkeypatch):
    """The names of files that cannot be deleted, as on Windows while a program has them open."""
    names, unlink = set(), Path.unlink

    def refuse(path, **options):
        if path.name in names:
            raise PermissionError(13, "The file is being used by another process")
        unlink(path, **options)

    monkeypatch.setattr(Path, "unlink", refuse)
    return names


def small_run(out, *costs):
    table = {"import_limit_kw": 5, "start": "2010-07-08", "battery_cost_per_kwh": list(costs)}
    return sweep.run({"grid": table}, out=out, workers=0)


@pytest.mark.parametrize("mended_by", ["export", "run"])
def test_an_export_that_excel_holds_is_marked_outdated_and_the_run_goes_on(mended_by, held_open, tmp_path):
    small_run(tmp_path, 1000)
    export, note = sweep.export(tmp_path), tmp_path / "results.csv.OUTDATED.txt"
    held_open.add(export.name)
    for _ in range(2):
        with pytest.warns(sweep.InputWarning, match=r"results\.csv shows EARLIER results"):
            assert small_run(tmp_path, 1000, 2000).height == 2
        assert note.exists()
    held_open.clear()
    if mended_by == "export":
        sweep.export(tmp_path)
    small_run(tmp_path, 1000, 2000)
    assert (export.exists(), note.exists()) == (mended_by == "export", False)


def test_an_outdated_analysis_is_not_queried(held_open, tmp_path):
    small_run(tmp_path, 1000)
    shutil.copy(tmp_path / "results.parquet", tmp_path / "sensitivity.parquet")
    held_open.add("sensitivity.parquet")
    with pytest.warns(sweep.InputWarning, match="EARLIER"):
        small_run(tmp_path, 2000)
    with pytest.raises(sweep.InputError, match="no table sensitivity"):
        sweep.query(tmp_path, "from sensitivity")


def test_results_that_a_program_holds_are_named_before_the_first_solve(held_open, tmp_path):
    small_run(tmp_path, 1000)
    held_open.add("results.parquet")
    with pytest.raises(sweep.InputError, match=r"results\.parquet cannot be replaced.*Close it"):
        small_run(tmp_path, 2000)
    assert len(list(tmp_path.glob("_checkpoints/*"))) == 1


@pytest.mark.parametrize("name", ["thesis.docx", "results.parquet", "run.json"])
def test_a_folder_of_other_files_is_left_alone(name, grid, tmp_path):
    (tmp_path / name).write_text('{"mine": true}')
    before = contents(tmp_path)
    with pytest.raises(sweep.InputError, match=r"did not write|not written by sweep"):
        sweep.run(grid, out=tmp_path, workers=0)
    assert contents(tmp_path) == before


def test_a_folder_of_a_newer_format_is_left_alone(grid, finished):
    manifest = json.loads((finished / "run.json").read_text())
    (finished / "run.json").write_text(json.dumps(manifest | {"format_version": FORMAT_VERSION + 1}))
    before = contents(finished)
    with pytest.raises(sweep.InputError, match=rf"format version {FORMAT_VERSION + 1}.*Upgrade"):
        sweep.run(grid, out=finished, workers=0)
    assert contents(finished) == before


def test_a_failed_solve_is_a_row_without_numbers_and_fail_fast_stops_there(cli, grid, tmp_path, answers):
    hurried, out = tmp_path / "grid.toml", tmp_path / "out"
    hurried.write_text(grid.read_text() + "[search]\ntime_limit_s = 1e-9")
    stopped = cli("run", hurried, "--out", out, "--workers", 0, "--fail-fast")
    assert (stopped.returncode, "--retry-failed" in stopped.stderr) == (1, True)
    assert not (out / "results.parquet").exists()
    assert cli("run", hurried, "--out", out, "--workers", 0).returncode == 1
    failed = answers(out).filter(status="failed")
    assert failed.height == failed["capacity_kwh"].null_count() == failed["cost"].null_count() > 0
    assert failed["reason"].str.contains("time").all()
