"""The clock on which a scenario's time limit runs. It stands still while a solver is loaded or compiled."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

_stopped_s = 0.0
_stops: list[float] = []


def solver_time_s() -> float:
    """Seconds from an arbitrary start. Every deadline of a solver is a time on this clock."""
    return (_stops[0] if _stops else time.perf_counter()) - _stopped_s


def stop_clock() -> None:
    """Stops may nest. Each needs its own `restart_clock`."""
    _stops.append(time.perf_counter())


def restart_clock() -> None:
    global _stopped_s
    since_s = _stops.pop()
    if not _stops:
        _stopped_s += time.perf_counter() - since_s


@contextmanager
def clock_stopped() -> Iterator[None]:
    stop_clock()
    try:
        yield
    finally:
        restart_clock()
