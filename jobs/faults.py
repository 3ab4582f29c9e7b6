"""Tells a fault of the process or its machine from a fault of a scenario, and keeps signals from being lost.

Only a scenario's own fault may be stored as a `failed` row. Any other would spoil every row after it.
"""

import signal
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from types import FrameType, ModuleType
from typing import Any

from grids.errors import InputError

_COMPILER = ("numba", "llvmlite")
_from_signals: list[BaseException] = []


class ProcessFault(InputError):
    """The run cannot go on because of a process, a library, a machine or the cluster. It can be resumed."""


def raise_process_fault(error: Exception) -> None:
    """Raises `ProcessFault` or the interrupt behind `error`, unless the scenario may be its cause."""
    if isinstance(error, ProcessFault):
        raise error
    chain: list[BaseException] = [error]
    while (cause := chain[-1].__cause__ or chain[-1].__context__) and cause not in chain:
        chain.append(cause)
    for cause in chain:
        if isinstance(cause, KeyboardInterrupt | SystemExit):
            raise cause
    for cause in chain:
        if diagnosis := _diagnosis(cause):
            detail = f"{type(cause).__name__}: {cause}".strip(": \n").splitlines()[0]
            raise ProcessFault(diagnosis.replace("{}", detail)) from error


def _diagnosis(error: BaseException) -> str | None:
    """What is wrong and its cure, with {} in place of the error."""
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    if isinstance(error, MemoryError):
        return "Memory ran out ({}). Free some, or use fewer --workers."
    if (
        isinstance(error, ImportError | SyntaxError | SystemError)
        or (isinstance(error, AttributeError) and isinstance(error.obj, ModuleType))
        or any(_is_importing(frame) for frame in frames)
    ):
        return "A library does not load ({}). If that happens again, reinstall sweep and its libraries."
    if any(_is_compiling(frame) for frame in frames):
        return (
            "Numba cannot compile the kernel or use its cache ({}). Delete the .nbi and .nbc files under "
            f"{Path(__file__).parent} or NUMBA_CACHE_DIR, or set NUMBA_CACHE_DIR to an empty folder."
        )
    if isinstance(error, OSError):
        return "The operating system refused a request ({}). Check free disk space and the process's limits."
    return None


def is_loading_code(frame: FrameType | None) -> bool:
    """Whether the thread whose innermost frame this is imports a library or compiles the kernel."""
    frames = [each for each, _ in traceback.walk_stack(frame)] if frame else []
    return any(_is_importing(each) or _is_compiling(each) for each in frames)


def _is_compiling(frame: FrameType) -> bool:
    return frame.f_globals.get("__name__", "").partition(".")[0] in _COMPILER


def _is_importing(frame: FrameType) -> bool:
    in_module_body = frame.f_code.co_name == "<module>" and "__spec__" in frame.f_globals
    return in_module_body or frame.f_code.co_filename.startswith("<frozen importlib")


@contextmanager
def keeping_interrupts() -> Iterator[None]:
    """What a SIGINT or SIGTERM handler raises in this block is raised again at its end.

    Libraries swallow a `KeyboardInterrupt` while they load, or turn it into an `ImportError`.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    handlers = {
        number: handler
        for number in (signal.SIGINT, signal.SIGTERM)
        if callable(handler := signal.getsignal(number)) and getattr(handler, "func", None) is not _remember
    }
    try:
        for number, handler in handlers.items():
            signal.signal(number, partial(_remember, handler))
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        raise_interrupt()


def raise_interrupt() -> None:
    """Raises the interrupt that `keeping_interrupts` has seen, if any, once."""
    if _from_signals and threading.current_thread() is threading.main_thread():
        interrupt = _from_signals[0]
        _from_signals.clear()
        raise interrupt


def _remember(handler: Callable[..., Any], *arguments: Any) -> None:
    try:
        handler(*arguments)
    except BaseException as interrupt:
        _from_signals.append(interrupt)
        raise


@contextmanager
def process_faults() -> Iterator[None]:
    """Errors of the process leave this block as `ProcessFault`, and interrupts as themselves."""
    with keeping_interrupts():
        try:
            yield
        except InputError:
            raise
        except Exception as error:
            raise_process_fault(error)
            raise
