"""One run at a time in a folder, without a dead run blocking the next for long.

A run holds a lease: a small file that it takes and renews with conditional writes, and checks before it
changes any other file. A disk that has file locks gets one too, though it may bind one machine only.
No decision to take a lease compares the clocks of two hosts.
"""

import json
import os
import secrets
import socket
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path

import psutil

from grids.errors import InputError, InputWarning
from storage.folder import Folder, LocalFolder, Version, unfinished_name

LOCK, LEASE = "_lock", "_lease.json"

RENEW_S = 2.0
LAPSE_S = 60.0
"""A lease that has not been renewed for this long may be taken."""
WATCH_S = 5.0
"""The least time for which another machine's lease is watched for a renewal, however old it looks."""
SETTLE_S = 2.0
"""Where two runs may both have written the lease, the one whose lease is there after this time goes on."""

_MOST_WRITES = 8
"""How often in a row a write of the lease may be refused."""

_tokens_in_use: set[str] = set()


@dataclass(frozen=True)
class Holder:
    """The content of a lease. The first release wrote no `machine` and no `token`."""

    host: str
    pid: int
    process_started_s: float
    renewed_s: float
    machine: str = ""
    token: str = ""

    @property
    def is_here(self) -> bool:
        """Whether its process id means the same to this process. Containers can share a host name."""
        return self.host == socket.gethostname() and self.machine in ("", _machine())

    @property
    def is_running(self) -> bool:
        """For a holder that `is_here`."""
        if self.pid == os.getpid() and self.token:  # A notebook outlives a run that could not clean up.
            return self.token in _tokens_in_use
        try:
            process = psutil.Process(self.pid)
            same = abs(process.create_time() - self.process_started_s) < 2
            return same and process.status() != psutil.STATUS_ZOMBIE
        except psutil.Error:
            return False

    def __str__(self) -> str:
        return f"process {self.pid} on {self.host}"


def live_holder(folder: Folder) -> Holder | None:
    """The run that seems to be going on in this folder, for display: it trusts this machine's clock."""
    lease = folder.retrying(lambda: folder.version(LEASE))
    if lease is None or (holder := _holder(lease)) is None:
        return None
    alive = holder.is_running if holder.is_here else _age_s(lease, time.time()) < LAPSE_S
    return holder if alive else None


@contextmanager
def locked(folder: Folder) -> Iterator[None]:
    """Holds the folder for this run. Once the lease is lost, every change to the folder raises."""
    with ExitStack() as stack:
        unlocked_disk = isinstance(folder, LocalFolder) and not stack.enter_context(_file_lock(folder))
        lease = _Lease(folder)
        stack.callback(lease.release)
        lease.take(unlocked_disk)
        yield


@contextmanager
def _file_lock(folder: LocalFolder) -> Iterator[bool]:
    """Gives whether the disk has file locks. Lustre, Cray DVS and some NFS mounts have none."""
    folder.path.mkdir(parents=True, exist_ok=True)
    with (folder.path / LOCK).open("ab") as file:
        held = False
        if sys.platform != "win32":
            import fcntl

            try:
                fcntl.flock(file.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
                held = True
            except BlockingIOError:
                raise _busy(folder, live_holder(folder)) from None
            except OSError:  # ENOSYS, ENOLCK, error 524 and others. The lease alone keeps runs apart.
                pass
        yield held


class _Lease:
    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        started_s = psutil.Process().create_time()
        self._me = Holder(socket.gethostname(), os.getpid(), started_s, 0, _machine(), secrets.token_hex(8))
        self._renewed_s = (0.0, 0.0)
        self._released = threading.Event()
        self._renewer = threading.Thread(target=self._keep_renewing, daemon=True)
        self._unguarded = folder.before_change

    def take(self, unlocked_disk: bool) -> None:
        folder = self._folder
        _tokens_in_use.add(self._me.token)
        conditional, store_now_s = _probe(folder)
        began_s, contested, writes = time.monotonic(), not conditional, 0
        # Reading it back also recognises a write that took effect although its reply was lost.
        while not self._is_mine(found := folder.retrying(lambda: folder.version(LEASE))):
            if (writes := writes + 1) > _MOST_WRITES:
                raise _unwritable(folder)
            if found is not None:
                # A disk replaces a lease in two steps, which only a file lock makes one.
                contested |= _wait_until_dead(folder, found, store_now_s) or unlocked_disk
            began_s = time.monotonic()
            folder.retrying(lambda: folder.version(LEASE) == found and self._write(found))
        folder.before_change = self._check
        if contested:
            time.sleep(SETTLE_S + min(time.monotonic() - began_s, LAPSE_S / 4))
            if not self._is_mine(found := folder.retrying(lambda: folder.version(LEASE))):
                raise _busy(folder, _holder(found))
        if not conditional:
            message = (
                f"{folder.location} is in a store without conditional writes, which cannot always keep "
                "two runs apart. Start only one run at a time there."
            )
            warnings.warn(message, InputWarning, stacklevel=2)
        self._renewer.start()

    def release(self) -> None:
        self._released.set()
        self._folder.hurry()
        _tokens_in_use.discard(self._me.token)
        if self._renewer.is_alive():
            self._renewer.join(WATCH_S)
        try:
            if self._folder.before_change == self._check:
                with suppress(OSError, InputError):  # It lapses, or is another run's.
                    self._folder.remove(LEASE)
        finally:
            self._folder.before_change = self._unguarded

    def _check(self) -> None:
        """Raises unless the lease is this run's, and far from lapsing."""
        # The monotonic clock stands still while a laptop sleeps, and the wall clock can be set back.
        silent_s = max(time.monotonic() - self._renewed_s[0], time.time() - self._renewed_s[1])
        if silent_s > LAPSE_S / 4:
            self._renew()
        else:
            self._current()

    def _keep_renewing(self) -> None:
        while not self._released.wait(RENEW_S):
            with suppress(OSError, InputError):  # The next change to the folder reports the trouble.
                self._renew()

    def _renew(self) -> None:
        for _ in range(_MOST_WRITES):
            if self._write(self._current()):
                return
            time.sleep(RENEW_S / 20)  # The other thread renewed it, or `_current` now raises.
        raise _unwritable(self._folder)

    def _current(self) -> Version:
        found = self._folder.version(LEASE)
        if found is None or not self._is_mine(found):
            raise InputError(
                f"{self._folder.location} was taken over by another run ({_holder(found) or 'now ended'}), "
                f"or its {LEASE} was deleted, so this run has stopped writing. What it saved before is kept. "
                "Once no other run is going on there, run the same command again."
            )
        return found

    def _write(self, expected: Version | None) -> bool:
        sent_s = time.monotonic(), time.time()
        content = json.dumps(asdict(replace(self._me, renewed_s=sent_s[1]))).encode()
        if written := self._folder.write_if(LEASE, content, expected):
            self._renewed_s = sent_s
        return written

    def _is_mine(self, lease: Version | None) -> bool:
        holder = _holder(lease)
        return holder is not None and holder.token == self._me.token


def _probe(folder: Folder) -> tuple[bool, float]:
    """Shows that the folder can be written. Gives whether it honours conditions, and its clock's time."""
    name = unfinished_name()
    folder.retrying(lambda: folder.write_if(name, b"1", None))
    overwritten = folder.retrying(lambda: folder.write_if(name, b"2", None))
    written = folder.retrying(lambda: folder.version(name))
    with suppress(OSError):
        folder.remove(name)
    return not overwritten, written.modified_s if written else 0.0


def _wait_until_dead(folder: Folder, lease: Version, store_now_s: float) -> bool:
    """Raises if the lease's holder shows a sign of life. True if only its silence says that it is dead."""
    holder = _holder(lease)
    wait_s = max(LAPSE_S - max(_age_s(lease, store_now_s), 0), WATCH_S)
    if holder and holder.is_here:
        if not holder.is_running:
            return False
        if not isinstance(folder, LocalFolder):
            raise _busy(folder, holder)
        wait_s = WATCH_S  # The file lock was free, so this may be a copy of that run's folder.
    began_s, quiet = time.monotonic(), wait_s <= WATCH_S
    while (waited_s := time.monotonic() - began_s) < wait_s:
        if waited_s >= WATCH_S and not quiet:
            quiet = True
            message = (
                f"The last run in {folder.location} ({holder or 'unknown'}) has gone silent. "
                f"Waiting {wait_s - waited_s:.0f} s for its lease to lapse."
            )
            warnings.warn(message, InputWarning, stacklevel=2)
        time.sleep(RENEW_S / 4)
        if (found := folder.retrying(lambda: folder.version(LEASE))) is None:
            return False
        if found.content != lease.content:
            raise _busy(folder, _holder(found))
    return True


def _age_s(lease: Version, now_s: float) -> float:
    """Seconds since the last renewal. The first release's leases count by their holder's clock."""
    holder = _holder(lease)
    return time.time() - holder.renewed_s if holder and not holder.token else now_s - lease.modified_s


def _holder(lease: Version | None) -> Holder | None:
    """None for a lease that is absent or unreadable."""
    try:
        stored = json.loads(lease.content) if lease else {}
        return Holder(**{each.name: stored[each.name] for each in fields(Holder) if each.name in stored})
    except (ValueError, TypeError):
        return None


def _machine() -> str:
    """Names this boot of this machine and, on Linux, the container's set of process ids."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{boot} {os.readlink('/proc/self/ns/pid')}"
    except OSError:
        return f"{psutil.boot_time():.0f}"


def _unwritable(folder: Folder) -> InputError:
    return InputError(
        f"{folder.location} keeps refusing to write {LEASE}, which keeps a second run out. What was saved "
        "before is kept. Run the same command again, or choose another place with --out."
    )


def _busy(folder: Folder, holder: Holder | None) -> InputError:
    return InputError(
        f"{folder.location} is in use by another run ({holder or 'just starting'}). "
        "Wait for it, stop it, or choose another folder with --out."
    )
