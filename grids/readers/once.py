"""Lets the sources of one grid share what was read from a file, however many of them vary it."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

from grids.errors import InputError

T = TypeVar("T")

_MOST_KEPT = 24
"""Sources that share a file are opened one after the other, so few need to be kept."""

_kept: ContextVar[OrderedDict[Hashable, Future[Any]] | None] = ContextVar("kept", default=None)
_lock = threading.Lock()


@contextmanager
def reading_once() -> Iterator[None]:
    """Within this block `once` remembers. Other threads take part through a copy of the context."""
    token = _kept.set(OrderedDict())
    try:
        yield
    finally:
        _kept.reset(token)


def once(key: Hashable, read: Callable[[], T]) -> T:
    """What `read` gives, or gave for an equal key. A refusal is not shared, since it names its own table."""
    if (kept := _kept.get()) is None:
        return read()
    own: Future[T] = Future()
    with _lock:
        found = kept.setdefault(key, own)
        kept.move_to_end(key)
        if len(kept) > _MOST_KEPT:
            kept.popitem(last=False)
    if found is not own:
        return read() if found.exception() else found.result()
    try:
        own.set_result(read())
    finally:
        if not own.done():
            own.set_exception(InputError())
    return own.result()
