import io
import zipfile

from jobs.pool.actor import _unpack


def test_a_damaged_code_cache_is_restored_and_sound_files_keep_their_dates(tmp_path, monkeypatch):
    """Numba compiles again when a file's date changes."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as files:
        for name in ("sound", "truncated", "lost"):
            files.writestr(f"jobs/{name}.py", f"name = '{name}'")
    folder = _unpack(archive.getvalue()) / "jobs"
    written_ns = (folder / "sound.py").stat().st_mtime_ns
    (folder / "truncated.py").write_text("na")
    (folder / "lost.py").unlink()
    assert _unpack(archive.getvalue()) == folder.parent
    assert {path.stem: path.read_text() for path in folder.iterdir()} == {
        name: f"name = '{name}'" for name in ("sound", "truncated", "lost")
    }
    assert (folder / "sound.py").stat().st_mtime_ns == written_ns
