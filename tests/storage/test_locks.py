"""The lease, on disk and on S3. Its times are shortened, and another machine is played by a thread."""

import errno
import json
import os
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from grids.errors import InputError, InputWarning
from storage import locks
from storage.folder import open_folder, write_bytes
from storage.locks import LEASE, live_holder, locked
from tests.storage.s3_server import refusal


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    for name, seconds in {"RENEW_S": 0.1, "WATCH_S": 0.2, "SETTLE_S": 0.1}.items():
        monkeypatch.setattr(locks, name, seconds)


@pytest.fixture(params=["disk", "s3"])
def out(request, tmp_path):
    return request.getfixturevalue("s3").new_prefix() if request.param == "s3" else tmp_path


def write_lease(out, skew_s=0, **fields):
    lease = {"host": "elsewhere", "pid": 2**22 + 1, "process_started_s": 0, "renewed_s": time.time() + skew_s}
    write_bytes(open_folder(out), LEASE, json.dumps(lease | {"machine": "m", "token": "t"} | fields).encode())


@contextmanager
def renewed_elsewhere(out, **fields):
    write_lease(out, **fields)
    over = threading.Event()

    def renew():
        while not over.wait(0.1):
            write_lease(out, **fields)

    with ThreadPoolExecutor() as threads:
        threads.submit(renew)
        try:
            yield
        finally:
            over.set()


@pytest.mark.parametrize(
    "other",
    [{}, {"skew_s": -3600}, {"host": socket.gethostname()}],
    ids=["another host", "whose clock is behind", "a container of the same name"],
)
@pytest.mark.filterwarnings("ignore:The last run")
def test_a_live_run_elsewhere_is_refused(out, other):
    with renewed_elsewhere(out, **other):
        assert live_holder(open_folder(out))
        with pytest.raises(InputError, match=r"in use by another run \(process 4194305 on"):
            locked(open_folder(out)).__enter__()
    assert json.loads(open_folder(out).read(LEASE))["token"] == "t"


@pytest.mark.filterwarnings("ignore:The last run")
def test_a_dead_lease_is_waited_out_though_its_clock_was_ahead(out, monkeypatch):
    monkeypatch.setattr(locks, "LAPSE_S", 2)
    began_s = time.monotonic()
    write_lease(out, skew_s=3600)
    with locked(open_folder(out)):
        assert time.monotonic() - began_s > 1  # S3 tells the time in whole seconds.
        assert live_holder(open_folder(out)).pid == os.getpid()
    assert LEASE not in open_folder(out).names()


@pytest.mark.parametrize("content", [None, b""], ids=["of long ago", "and unreadable"])
def test_an_old_lease_is_not_waited_for_again(tmp_path, monkeypatch, content):
    monkeypatch.setattr(locks, "LAPSE_S", 3600)
    write_lease(tmp_path)
    if content is not None:
        (tmp_path / LEASE).write_bytes(content)
    os.utime(tmp_path / LEASE, (0, time.time() - 7200))
    with locked(open_folder(tmp_path)):
        assert live_holder(open_folder(tmp_path)).pid == os.getpid()


@pytest.mark.parametrize(("silent_s", "alive"), [(30, True), (90, False)])
def test_a_lease_of_the_first_release_lapses_after_a_minute(tmp_path, silent_s, alive):
    lease = {"host": "elsewhere", "pid": 1, "process_started_s": 0, "renewed_s": time.time() - silent_s}
    (tmp_path / LEASE).write_text(json.dumps(lease))
    assert bool(live_holder(open_folder(tmp_path))) is alive


def test_a_copy_of_a_live_runs_folder_is_free(tmp_path):
    with locked(open_folder(tmp_path / "live")):
        (tmp_path / "copy").mkdir()
        lease = (tmp_path / "live" / LEASE).read_bytes()
        (tmp_path / "copy" / LEASE).write_bytes(lease)
        with locked(copy := open_folder(tmp_path / "copy")):
            assert json.loads(copy.read(LEASE))["token"] != json.loads(lease)["token"]


def test_a_held_lease_is_renewed(out, wait_for):
    with locked(folder := open_folder(out)):
        first = folder.read(LEASE)
        wait_for(lambda: folder.read(LEASE) != first, seconds=30)


def test_a_run_that_lost_its_lease_changes_nothing_more(out, monkeypatch):
    monkeypatch.setattr(locks, "RENEW_S", 3600)
    with locked(folder := open_folder(out)):
        write_bytes(folder, "file", b"before")
        with pytest.raises(InputError, match="taken over by another run"), folder.writing("file") as draft:  # noqa: PT012
            draft.write_bytes(b"after")
            write_lease(out)
        with pytest.raises(InputError, match="taken over"):
            folder.remove("file")
    assert folder.read("file") == b"before"
    assert json.loads(folder.read(LEASE))["token"] == "t"


def test_a_write_that_waited_through_an_outage_checks_the_lease_again(s3, monkeypatch):
    monkeypatch.setattr(locks, "RENEW_S", 3600)

    def taken_meanwhile(request):
        if request.path.endswith("/file"):
            s3.fault = None
            write_lease(out)
            return refusal(503)
        return None

    with locked(folder := open_folder(out := s3.new_prefix())):
        s3.fault = taken_meanwhile
        with pytest.raises(InputError, match="taken over"):
            write_bytes(folder, "file", b"late")
    assert "file" not in s3.files(out)


@pytest.mark.filterwarnings("ignore:.*without conditional writes")
@pytest.mark.parametrize("conditional", [True, False])
def test_of_two_runs_that_both_find_no_lease_one_writes(s3, conditional, monkeypatch):
    """The second's PUT is slow: it arrives only once the first holds the folder."""
    monkeypatch.setattr(locks, "RENEW_S", 3600)
    out, arrived = s3.new_prefix(), []
    both_asked, first_holds, both_tried = threading.Barrier(2), threading.Event(), threading.Barrier(2)

    def slow(request):
        if request.method == "PUT" and request.path.endswith(LEASE) and len(arrived) < 2:
            arrived.append(request)
            if both_asked.wait(30):
                first_holds.wait(30)
        return None if conditional else ignoring_conditions(request)

    def compete(name):
        folder = open_folder(out)
        try:
            with locked(folder):
                first_holds.set()
                both_tried.wait(30)
                write_bytes(folder, name, b"")
        except InputError as error:
            if "in use" in str(error):
                both_tried.wait(30)

    s3.fault = slow
    with ThreadPoolExecutor() as threads:
        list(threads.map(compete, "ab"))
    assert len(s3.files(out).keys() & {"a", "b"}) == 1


def ignoring_conditions(request):
    for header in ("HTTP_IF_MATCH", "HTTP_IF_NONE_MATCH"):
        request.environ.pop(header, None)


def refusing_conditions(request):
    return refusal(501, "NotImplemented") if request.if_match or request.if_none_match else None


@pytest.mark.parametrize("store", [ignoring_conditions, refusing_conditions])
def test_a_store_without_conditional_writes_works_with_a_warning(s3, store):
    s3.fault, out = store, s3.new_prefix()
    with pytest.warns(InputWarning, match="without conditional writes"), locked(folder := open_folder(out)):
        write_bytes(folder, "file", b"1")
    assert s3.files(out)["file"] == b"1"


def refusing_quoted_tags(request):
    """As some Ceph gateways do."""
    return refusal(412, "PreconditionFailed") if '"' in request.headers.get("If-Match", "") else None


def refusing_all_tags(request):
    return refusal(412, "PreconditionFailed") if "If-Match" in request.headers else None


@pytest.mark.parametrize("store", [refusing_quoted_tags, refusing_all_tags])
def test_a_store_that_refuses_correct_tags_holds_renews_and_hands_over_a_lease(s3, store, monkeypatch):
    monkeypatch.setattr(locks, "LAPSE_S", 0)  # Every change renews the lease first.
    write_lease(out := s3.new_prefix(), host=socket.gethostname(), machine="")
    s3.fault = store
    with locked(folder := open_folder(out)):
        stale = folder.version(LEASE)
        write_bytes(folder, "file", b"1")
        assert folder.read(LEASE) != stale.content
        assert not folder.write_if(LEASE, b"late", stale)
    assert s3.files(out) == {"file": b"1"}


@pytest.mark.parametrize("when", ["taking", "renewing"])
def test_a_store_that_refuses_every_write_of_the_lease_ends_the_run(s3, when, monkeypatch):
    monkeypatch.setattr(locks, "LAPSE_S", 0)

    def refusing(request):
        return refusal(412) if request.method == "PUT" and request.path.endswith(LEASE) else None

    s3.fault, folder = refusing if when == "taking" else None, open_folder(s3.new_prefix())
    with pytest.raises(InputError, match="keeps refusing"), locked(folder):  # noqa: PT012
        s3.fault = refusing
        write_bytes(folder, "file", b"1")


@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK, 524])
def test_a_disk_without_file_locks_takes_one_run_at_a_time(tmp_path, monkeypatch, number):
    def flock(*_):
        raise OSError(number, "no locks here")

    monkeypatch.setattr("fcntl.flock", flock)
    monkeypatch.setattr(locks, "WATCH_S", 30)
    (tmp_path / locks.LOCK).touch()
    write_lease(tmp_path, host=socket.gethostname(), machine="")  # That of a run that was killed.
    with locked(folder := open_folder(tmp_path)):
        with pytest.raises(InputError, match="in use by another run"):
            locked(open_folder(tmp_path)).__enter__()
        write_bytes(folder, "file", b"1")
    with locked(open_folder(tmp_path)):
        assert folder.read("file") == b"1"
