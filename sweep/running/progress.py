"""Shows a run's progress on standard error: a bar on a terminal, plain lines elsewhere."""

import sys
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from sweep.text.numbers import counted, duration

_RATE_WINDOW_S = 30.0
_FIRST_LINE_S, _LONGEST_SILENCE_S = 3.0, 60.0


class Progress:
    """Works out the rate and the time left, and hands them to `show` every `interval_s(elapsed)`."""

    def __init__(
        self, total: int, show: Callable[[int, str], None], interval_s: Callable[[float], float]
    ) -> None:
        self._total, self._show, self._interval_s = total, show, interval_s
        self._began_s = time.monotonic()
        self._due_s = self._began_s + interval_s(0)
        self._recent: deque[tuple[float, int]] = deque([(self._began_s, 0)])

    def update(self, unfinished: int, workers: int, is_waiting: bool) -> None:
        now_s, done = time.monotonic(), self._total - unfinished
        if is_starting := is_waiting and not done:  # Starting Ray is no part of the rate.
            self._recent[0] = (now_s, 0)
        if unfinished and now_s >= self._due_s:
            self._due_s = now_s + self._interval_s(now_s - self._began_s)
            where = f", {counted(workers, 'worker')}" if workers else ""
            self._show(done, "waiting for workers" if is_starting else self._pace(now_s, done) + where)

    def _pace(self, now_s: float, done: int) -> str:
        if done > self._recent[-1][1]:
            self._recent.append((now_s, done))
        while len(self._recent) > 2 and now_s - self._recent[1][0] > _RATE_WINDOW_S:
            self._recent.popleft()
        since_s, done_then = self._recent[0]
        if done == done_then:
            return "solving"
        rate = (done - done_then) / (now_s - since_s)
        pace = f"{rate:,.0f} a second" if rate >= 10 else f"{rate * 60:,.1f} a minute"
        return f"{pace}, {duration((self._total - done) / rate)} left"


@contextmanager
def open_progress(total: int, reused: int, visible: bool) -> Iterator[Progress]:
    if not visible:
        yield Progress(total, lambda *_: None, lambda _: _LONGEST_SILENCE_S)
        return
    already = f"; {reused:,} are already done" if reused else ""
    print(f"Sizing {counted(total, 'scenario')}{already}.", file=sys.stderr, flush=True)
    with _bar(total) if sys.stderr.isatty() else _lines(total) as progress:
        yield progress


@contextmanager
def _lines(total: int) -> Iterator[Progress]:
    def show(done: int, pace: str) -> None:
        print(f"{done:,} of {total:,} ({done * 100 // total}%), {pace}", file=sys.stderr, flush=True)

    yield Progress(total, show, lambda elapsed_s: min(_FIRST_LINE_S + elapsed_s / 4, _LONGEST_SILENCE_S))


@contextmanager
def _bar(total: int) -> Iterator[Progress]:
    from rich import console, progress

    columns = (
        progress.BarColumn(24),
        progress.TextColumn("{task.completed:,}/{task.total:,}  {task.description}"),
    )
    terminal = console.Console(stderr=True)
    with progress.Progress(*columns, console=terminal, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("starting", total=total)
        yield Progress(
            total, lambda done, pace: bar.update(task, completed=done, description=pace), lambda _: 0.2
        )
