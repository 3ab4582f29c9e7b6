"""A pool of long-lived Ray actors that follows the cluster's size and outlives any of its members."""

import io
import math
import sys
import time
import zipfile
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import Any

import ray
from ray.autoscaler.sdk import request_resources
from ray.exceptions import RayError, RayTaskError

from grids.errors import InputError
from jobs.pool import actor
from jobs.scenarios import Setup
from jobs.schedule import BATCH_S, Batch, Finished, Schedule
from jobs.worker import Worker

CODE_ROOT = Path(__file__).resolve().parents[2]
_MATCHED_PARTS = {"numpy": 1, "scipy": 1, "pyomo": 2, "highspy": 2, "numba": 1}
"""How many parts of the version must agree. The solver's must be close, since it decides the numbers."""
_BUDGET_S = 4 * BATCH_S
_POLL_S = 0.2
_RESIZE_S = 1.0
_WORTH_A_WORKER_S = 10.0
"""The least work for which the autoscaler is asked for one more core."""
_MOST_REQUESTED = 10_000
_MOST_FAILED_STARTS = 5


@dataclass(eq=False)
class _Member:
    handle: Any
    calls: deque[tuple[Any, Batch | None]]
    """In the order in which the actor runs them. The call that starts it has no batch."""
    since_s: float = field(default_factory=time.monotonic)
    """When the first of them began."""

    @property
    def started(self) -> bool:
        return not self.calls or self.calls[0][1] is not None


class ActorPool:
    def __init__(
        self, setup: Setup, make_worker: Callable[[], Worker], most_workers: int | None, *, on_cluster: bool
    ) -> None:
        ray.cloudpickle.register_pickle_by_value(actor)
        self._actor_class = ray.remote(num_cpus=1)(
            type("SweepWorker", (actor.Actor,), {"__module__": "sweep"})
        )
        self._start_arguments = (
            ray.put(code_archive()) if on_cluster else str(CODE_ROOT),
            required_versions(kernel=setup.kernel_repays or setup.search.solver == "dp"),
            ray.put(ray.cloudpickle.dumps(make_worker)),
        )
        self._most_workers, self._on_cluster = most_workers or sys.maxsize, on_cluster
        # A scenario minds its own time limit; this is for one that is stuck where it cannot.
        self._stuck_after_s = _BUDGET_S + 1.5 * setup.search.time_limit_s + 5
        self._members: list[_Member] = []
        self._requested = self._failed_starts = 0

    @property
    def workers(self) -> int:
        return sum(member.started for member in self._members)

    def solve(self, schedule: Schedule) -> Iterator[Finished | None]:
        """Results as they come, and None every so often while there are none."""
        resized_s = -math.inf
        while schedule.unfinished:
            if time.monotonic() - resized_s > _RESIZE_S:
                self._resize(schedule)
                yield from self._drop_stuck(schedule)
                resized_s = time.monotonic()
            self._feed(schedule)
            yield from self._collect(schedule)
            yield None

    def close(self) -> None:
        with suppress(RayError, OSError):
            for member in self._members:
                ray.kill(member.handle)
            self._request(0)

    def _resize(self, schedule: Schedule) -> None:
        useful = min(self._most_workers, schedule.unfinished)
        if self._on_cluster:
            self._request(min(useful, math.ceil((schedule.seconds_left or 1) / _WORTH_A_WORKER_S)))
        wanted = min(useful, int(ray.cluster_resources().get("CPU", 0)))
        while len(self._members) < wanted:
            handle = self._actor_class.remote()
            self._members.append(
                _Member(handle, deque([(handle.start.remote(*self._start_arguments), None)]))
            )
        spare = [member for member in self._members if not member.started or not member.calls]
        spare.sort(key=lambda member: member.started)
        for member in spare[: len(self._members) - wanted]:
            self._dismiss(member, schedule)

    def _request(self, cpus: int) -> None:
        cpus = min(cpus, _MOST_REQUESTED)
        if abs(cpus - self._requested) > self._requested / 10:
            request_resources(num_cpus=cpus)
            self._requested = cpus

    def _feed(self, schedule: Schedule) -> None:
        """A batch for each idle worker; then a second behind each quick one, to hide the round trip."""
        for queued in (0, 1):
            for member in self._members:
                if len(member.calls) != queued or not member.started:
                    continue
                if any(batch is None or not schedule.is_quick(batch) for _, batch in member.calls):
                    continue
                if (batch := schedule.take(len(self._members))) is None:
                    return
                if queued and not schedule.is_quick(batch):
                    schedule.give_back(batch)
                    return
                if not queued:
                    member.since_s = time.monotonic()
                member.calls.append((member.handle.solve.remote(batch.scenarios, _BUDGET_S), batch))

    def _collect(self, schedule: Schedule) -> Iterator[Finished | None]:
        heads = {member.calls[0][0]: member for member in self._members if member.calls}
        if not heads:
            time.sleep(_POLL_S)
            return
        ready, rest = ray.wait(list(heads), timeout=_POLL_S)
        if ready and rest:
            ready += ray.wait(rest, num_returns=len(rest), timeout=0)[0]
        for call in ready:
            yield self._receive(heads[call], schedule)

    def _receive(self, member: _Member, schedule: Schedule) -> Finished | None:
        call, batch = member.calls.popleft()
        member.since_s = time.monotonic()
        try:
            result = ray.get(call)
        except RayError as error:
            self._dismiss(member, schedule)
            if batch is not None:
                return schedule.blame(batch, f"its worker died ({_cause(error)})", hung=False)
            self._failed_starts += 1
            if self._failed_starts > _MOST_FAILED_STARTS + len(self._members) * 2 and not self.workers:
                raise InputError(
                    f"Ray workers die as they start: {_cause(error)}. Try --workers 0."
                ) from None
            return None
        if batch is not None:
            return schedule.settle(batch, result)
        if result:
            raise InputError(
                f"A Ray worker cannot run sweep: {result}. Install the same version of sweep on every node, "
                "which brings the libraries that it needs."
            )
        self._failed_starts = 0
        return None

    def _drop_stuck(self, schedule: Schedule) -> Iterator[Finished | None]:
        for member in [member for member in self._members if member.calls and member.started]:
            call, batch = member.calls[0]
            overdue = time.monotonic() - member.since_s > self._stuck_after_s
            if batch is not None and overdue and not ray.wait([call], timeout=0)[0]:
                member.calls.popleft()
                self._dismiss(member, schedule)
                yield schedule.blame(batch, "its worker hung past [search] time_limit_s", hung=True)

    def _dismiss(self, member: _Member, schedule: Schedule) -> None:
        """Ends an actor. The batches that waited on it are not to blame."""
        ray.kill(member.handle)
        self._members.remove(member)
        for _, batch in member.calls:
            if batch is not None:
                schedule.give_back(batch)


def _cause(error: RayError) -> str:
    return repr(error.cause) if isinstance(error, RayTaskError) else type(error).__name__


def code_archive() -> bytes:
    """The same bytes for the same source, whenever it was installed."""
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for path in sorted(
            path for package in actor.PACKAGES for path in (CODE_ROOT / package).rglob("*.py")
        ):
            entry = zipfile.ZipInfo(path.relative_to(CODE_ROOT).as_posix())
            archive.writestr(entry, path.read_bytes(), zipfile.ZIP_DEFLATED)
    return content.getvalue()


def required_versions(*, kernel: bool) -> dict[str, str]:
    return {
        name: ".".join(version(name).split(".")[:parts])
        for name, parts in _MATCHED_PARTS.items()
        if kernel or name != "numba"
    }
