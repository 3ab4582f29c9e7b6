"""Keeps control while a solver runs, so that a signal or a time limit is heeded inside a long native call.

Python runs signal handlers only in the main thread, and only between native calls. So scenarios are solved in
another thread, which the main thread watches. A library that holds the interpreter's lock while it works
would stop that thread too, and is called in a child process.
"""

import ctypes
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import suppress
from multiprocessing import Pipe
from typing import Generic, TypeVar

from jobs.faults import is_loading_code

T = TypeVar("T")

_POLL_S = 0.2
_UNWIND_S = 0.5
"""How long a thread that was told to end is waited for."""
_PR_SET_PDEATHSIG = 1

_abandoned: list[threading.Thread] = []


def stuck_after_s(time_limit_s: float) -> float:
    """A scenario minds its own time limit. After this long it is stuck where it cannot."""
    return 1.5 * time_limit_s + 5


class WatchedCall(Generic[T]):
    """Runs a function in a thread of its own, for at most `limit_s` besides importing and compiling."""

    def __init__(self, function: Callable[[], T], limit_s: float) -> None:
        self._function, self._left_s = function, limit_s
        self._reply: Future[T] = Future()
        self._thread = threading.Thread(target=self._run, daemon=True)

    def ticks(self) -> Iterator[None]:
        """Starts the call, and yields a few times a second until it ends or its time is up.

        The call is abandoned if its time is up, or if an exception such as an interrupt ends the loop.
        """
        try:
            self._thread.start()
            while not wait([self._reply], _POLL_S).done and self._left_s > 0:
                # Counts polls and not the clock, which also runs while this process is suspended.
                if not is_loading_code(sys._current_frames().get(self._thread.ident or 0)):
                    self._left_s -= _POLL_S
                yield
        finally:
            if self._reply.cancel():
                self._abandon()

    def result(self) -> T | None:
        """Once `ticks` has ended: what the function returned or raised, or None if it was abandoned."""
        return None if self._reply.cancelled() else self._reply.result()

    def _run(self) -> None:
        with suppress(BaseException):  # A cancelled reply takes nothing.
            try:
                self._reply.set_result(self._function())
            except BaseException as error:
                self._reply.set_exception(error)

    def _abandon(self) -> None:
        """The thread ends as soon as it is back in Python."""
        if self._thread.is_alive():
            _abandoned.append(self._thread)
            thread_id = ctypes.c_ulong(self._thread.ident or 0)
            ctypes.pythonapi.PyThreadState_SetAsyncExc(thread_id, ctypes.py_object(SystemExit))
            self._thread.join(_UNWIND_S)


def exit_if_solving(status: int) -> None:
    """Ends the process at once if an abandoned call still runs, since Python's shutdown could crash it."""
    if any(thread.is_alive() for thread in _abandoned):
        for stream in (sys.stdout, sys.stderr):
            with suppress(OSError):
                stream.flush()
        os._exit(status)


def in_child_process(function: Callable[[], T], deadline_s: float) -> T:
    """What the function returns in a fork of this process, which costs some tens of milliseconds.

    Raises `TimeoutError` once `time.perf_counter()` passes the deadline, and `ChildProcessError` if the
    child crashes. Only Linux forks safely; elsewhere the function is simply called.
    """
    if sys.platform != "linux":
        return function()
    prctl = ctypes.CDLL(None).prctl
    receiver, sender = Pipe(duplex=False)
    with receiver, sender:
        with warnings.catch_warnings():
            # Of other threads: the child runs only the solver, which takes none of their locks.
            warnings.simplefilter("ignore", DeprecationWarning)
            pid = os.fork()
        if not pid:
            try:
                prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
                for number in (signal.SIGINT, signal.SIGTERM):  # The parent decides, and then kills it.
                    signal.signal(number, signal.SIG_IGN)
                signal.signal(signal.SIGSEGV, signal.SIG_DFL)
                try:
                    sender.send((function(), None))
                except Exception as error:
                    sender.send((None, error))
            finally:
                os._exit(0)
        try:
            sender.close()
            while not receiver.poll(_POLL_S):
                if time.perf_counter() > deadline_s:
                    raise TimeoutError
            value, failure = receiver.recv()
        except EOFError:
            raise ChildProcessError("the solver's process crashed") from None
        finally:
            with suppress(ProcessLookupError, ChildProcessError):
                os.kill(pid, signal.SIGKILL)
                os.waitpid(pid, 0)
    if failure:
        raise failure
    return value
