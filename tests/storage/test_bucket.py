import os
import time

import pytest

from grids.errors import InputError
from storage import bucket
from storage.folder import open_folder, write_bytes
from tests.storage.s3_server import refusal


@pytest.mark.parametrize("size", [10, 11 * 2**20], ids=["one request", "in parts"])
def test_a_write_outlasts_three_errors_and_a_refused_one_changes_nothing(s3, size, tmp_path):
    out, content, errors = s3.new_prefix({"file": b"old"}), os.urandom(size), [503, 500, 429]
    folder = open_folder(out)
    s3.fault = lambda request: refusal(403) if request.method == "PUT" else None
    with pytest.raises(OSError, match="403"):
        write_bytes(folder, "file", content)
    assert s3.files(out) == {"file": b"old"}
    s3.fault = lambda request: refusal(errors.pop()) if errors and request.method == "PUT" else None
    write_bytes(folder, "file", content)
    assert not errors
    assert folder.fetch("file", tmp_path).read_bytes() == content


def test_a_download_that_breaks_off_starts_again(s3, tmp_path):
    content, breaks = os.urandom(100_000), [1, 1]

    def cut(request):
        if not (breaks and breaks.pop()):
            return None
        reply = s3.apply(request)
        reply.response = [content[:1000]]
        reply.headers["Connection"] = "close"
        return reply

    folder = open_folder(s3.new_prefix({"file": content}))
    s3.fault = cut
    assert folder.fetch("file", tmp_path).read_bytes() == content
    breaks.append(1)
    assert folder.read("file") == content
    assert not breaks


@pytest.mark.parametrize("prefix", ["Łódź 50% [a]+b#1", "deep/er/"])
def test_names_are_kept_as_written_and_folder_markers_are_no_files(s3, prefix):
    out = f"s3://studies/{prefix}".rstrip("/")
    for marker in ("", "_grid/"):
        s3.put(f"{out}/{marker}", b"")
    folder = open_folder(f"s3://studies/{prefix}")
    write_bytes(folder, "_grid/a", b"1")
    assert (folder.names(), folder.names("_grid/"), folder.names("absent")) == (["_grid"], ["a"], [])
    assert s3.files(out)["_grid/a"] == b"1"


def test_credentials_come_from_a_profile_too(s3, tmp_path, monkeypatch):
    (tmp_path / "keys").write_text("[work]\naws_access_key_id = dummy-work\naws_secret_access_key = dummy\n")
    signatures = []
    s3.fault = lambda request: signatures.append(request.headers["Authorization"])
    with monkeypatch.context() as patch:
        patch.delenv("AWS_ACCESS_KEY_ID")
        patch.delenv("AWS_SECRET_ACCESS_KEY")
        patch.setenv("AWS_SHARED_CREDENTIALS_FILE", str(tmp_path / "keys"))
        patch.setenv("AWS_PROFILE", "work")
        open_folder(s3.new_prefix())
    assert "Credential=dummy-work/" in signatures[0]


def test_a_missing_bucket_and_a_store_that_is_down_are_named(s3, monkeypatch):
    with pytest.raises(InputError, match=r"s3://absent/run cannot be reached: 404.*NoSuchBucket"):
        open_folder("s3://absent/run")
    monkeypatch.setattr(bucket, "BRIEF_S", 0.05)
    s3.fault = lambda request: refusal(503)
    with pytest.raises(InputError, match=r"(?s)cannot be reached: 503.*AWS_ENDPOINT_URL"):
        open_folder(s3.new_prefix())


@pytest.mark.parametrize(
    "lines", ["endpoint_url = {url}", "services = own\n[services own]\ns3 =\n  endpoint_url = {url}"]
)
def test_the_endpoint_and_region_come_from_a_profile_too(s3, tmp_path, monkeypatch, lines):
    url, signatures = os.environ["AWS_ENDPOINT_URL"], []
    (tmp_path / "config").write_text(f"[profile work]\nregion = basement\n{lines.format(url=url)}\n")
    s3.fault = lambda request: signatures.append(request.headers["Authorization"])
    with monkeypatch.context() as patch:
        patch.delenv("AWS_ENDPOINT_URL")
        patch.delenv("AWS_REGION")
        patch.setenv("AWS_CONFIG_FILE", str(tmp_path / "config"))
        patch.setenv("AWS_PROFILE", "work")
        patch.setattr("pyarrow.fs.resolve_s3_region", lambda _: pytest.fail("AWS would have been asked"))
        assert bucket._s3_options("studies")["endpoint"] == url  # Before any request could go elsewhere.
        open_folder(s3.new_prefix())
    assert "/basement/s3/" in signatures[0]


def test_a_slow_upload_is_not_taken_for_silence(s3, monkeypatch):
    monkeypatch.setattr(bucket, "SILENCE_S", 1)
    folder, uploads = open_folder(out := s3.new_prefix()), []

    def slow_link(request):
        if request.method == "PUT":
            uploads.append(request.path)
            time.sleep(1.5 if len(uploads) == 1 else 0)

    s3.fault = slow_link
    write_bytes(folder, "file", content := os.urandom(200_000))
    assert (len(uploads), s3.files(out)["file"]) == (1, content)
