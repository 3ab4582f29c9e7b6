"""A pool of long-lived Ray actors that follows the cluster's free cores and outlives any of its members.

`RayActors` makes every call to Ray, and `ActorPool` decides. The pool's work for one batch does not depend on
its size: it goes through all members only once a second.
"""

import io
import math
import queue
import sys
import threading
import time
import zipfile
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import suppress
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import psutil
import ray
from ray.autoscaler.sdk import request_resources
from ray.exceptions import NodeDiedError, OutOfMemoryError, RayError, RayTaskError

from grids.arrays import FloatArray
from jobs.faults import ProcessFault, raise_interrupt
from jobs.pool import actor
from jobs.pool.shipping import Compact, Deliveries
from jobs.scenarios import Setup
from jobs.schedule import Batch, Finished, Schedule, batch_seconds
from jobs.watchdog import stuck_after_s
from jobs.worker import Worker

_CODE_ROOT = Path(__file__).resolve().parents[2]
_MATCHED_PARTS = {"numpy": 1, "scipy": 1, "pyomo": 2, "highspy": 2, "piqp": 2, "numba": 1}
"""Leading parts of each version that a worker must share with the driver; more where it decides numbers."""

_POLL_S = 0.2
_RESIZE_S = 1.0
_HEAD_SILENCE_S = 20.0
"""After this the head counts as lost. At 60 s Ray would end the driver without letting it save."""
_COMPILING_S = 120.0
"""What a worker may spend on importing and compiling, which does not count against a scenario's time."""
_BUDGET_BATCHES = 4
"""A worker returns the rest of a batch once it has taken this many times its target duration."""
_WORTH_A_WORKER_S = 10.0
"""The least work for which the autoscaler is asked for one more core."""
_MOST_REQUESTED = 10_000
_MOST_FAILED_ROUNDS = 5
"""How often in a row the replacements of workers that died while starting may die too."""


class Actors(Protocol):
    """What the pool needs of Ray. A benchmark puts simulated workers here."""

    def cores(self) -> tuple[int, int]:
        """The cluster's cores: in all, and free."""

    def request(self, cores: int) -> None:
        """Asks the autoscaler for a cluster of this many cores."""

    def start(self) -> tuple[Any, Future[Any]]:
        """A new actor's handle, and the call that gives None once it is ready, or else a complaint."""

    def solve(self, handle: Any, scenarios: FloatArray, budget_s: float) -> Future[Any]: ...

    def kill(self, handle: Any) -> None: ...


class RayActors:
    def __init__(self, setup: Setup, worker_class: Callable[[Setup], Worker], *, on_cluster: bool) -> None:
        ray.cloudpickle.register_pickle_by_value(actor)
        self._class = ray.remote(num_cpus=1)(type("SweepWorker", (actor.Actor,), {"__module__": "sweep"}))
        self._start_arguments = (
            ray.put(_code_archive()) if on_cluster else str(_CODE_ROOT),
            _required_versions(setup),
            ray.put(ray.cloudpickle.dumps((worker_class, setup))),
            stuck_after_s(setup.search.time_limit_s),
        )
        self._on_cluster, self._requested, self._head_lost = on_cluster, 0, False
        self._deliveries: dict[Any, Deliveries] = defaultdict(lambda: Deliveries(setup))
        self._raylet = _own_raylet()

    def cores(self) -> tuple[int, int]:
        if self._raylet and not _is_alive(self._raylet):  # Seconds later Ray would end the driver unsaved.
            raise ProcessFault("The Ray node on this machine has died. If it is a cluster's, start it again.")
        total, free = self._ask_head(lambda: (ray.cluster_resources(), ray.available_resources()))
        return int(total.get("CPU", 0)), int(free.get("CPU", 0))

    def request(self, cores: int) -> None:
        cores = min(cores, _MOST_REQUESTED)
        if self._on_cluster and abs(cores - self._requested) > self._requested / 10:
            self._ask_head(lambda: request_resources(num_cpus=cores))
            self._requested = cores

    def start(self) -> tuple[Any, Future[Any]]:
        handle = self._ask_head(self._class.remote)
        return handle, handle.start.remote(*self._start_arguments).future()

    def solve(self, handle: Any, scenarios: FloatArray, budget_s: float) -> Future[Any]:
        parcel = self._deliveries[handle].parcel_for(scenarios)
        return handle.solve.remote(Compact(scenarios), budget_s, parcel).future()

    def kill(self, handle: Any) -> None:
        self._deliveries.pop(handle, None)
        self._ask_head(lambda: ray.kill(handle))

    def _ask_head(self, question: Callable[[], Any]) -> Any:
        """Calls Ray in a thread, since these calls block for as long as the head is away."""
        reply: Future[Any] = Future()

        def ask() -> None:
            try:
                reply.set_result(question())
            except Exception as error:
                reply.set_exception(error)

        if not self._head_lost:
            threading.Thread(target=ask, daemon=True).start()
            # Counts polls and not the clock, which also runs while this process is suspended.
            if any(wait([reply], _POLL_S).done for _ in range(round(_HEAD_SILENCE_S / _POLL_S))):
                with suppress(RayError, OSError):
                    return reply.result()
        self._head_lost = True
        raise ProcessFault("Ray's head no longer answers. If it is a cluster's, start that cluster again.")


class _Call(NamedTuple):
    reply: Future[Any]
    batch: Batch | None = None
    """None for the call that starts the actor."""
    budget_s: float = 0.0


@dataclass(eq=False)
class _Member:
    handle: Any
    failed_rounds: int
    """The pool's count when this actor was created."""
    calls: deque[_Call] = field(default_factory=deque)
    """In the order in which the actor runs them."""
    since_s: float = 0.0
    """When the first of them began."""


class ActorPool:
    def __init__(self, actors: Actors, most_workers: int | None, time_limit_s: float) -> None:
        self._actors, self._most_workers = actors, most_workers or sys.maxsize
        # A worker reports a stuck scenario itself; this is for one whose whole process stands still.
        self._stuck_after_s = stuck_after_s(time_limit_s) + _COMPILING_S
        self._members: set[_Member] = set()
        self._starting: set[_Member] = set()
        self._with_room: tuple[set[_Member], set[_Member]] = (set(), set())
        """Members that hold no batch, and those that hold a single quick one."""
        self._replied: queue.SimpleQueue[_Member] = queue.SimpleQueue()
        self._failed_rounds = 0

    @property
    def workers(self) -> int:
        return len(self._members) - len(self._starting)

    @property
    def is_waiting(self) -> bool:
        return not self.workers

    def solve(self, schedule: Schedule) -> Iterator[Finished | None]:
        """Results as they come, and None every so often while there are none."""
        resized_s = -math.inf
        while schedule.unfinished:
            raise_interrupt()
            if time.monotonic() - resized_s > _RESIZE_S:
                self._resize(schedule)
                yield from self._drop_stuck(schedule)
                resized_s = time.monotonic()
            self._feed(schedule)
            yield from self._collect(schedule)
            yield None

    def close(self) -> None:
        with suppress(ProcessFault):
            for member in self._members:
                self._actors.kill(member.handle)
            self._actors.request(0)

    def _resize(self, schedule: Schedule) -> None:
        """Creates actors for free cores only: the autoscaler would add a node for any that must wait."""
        useful = min(self._most_workers, schedule.unfinished)
        total, free = self._actors.cores()
        held_by_others = max(0, total - free - len(self._members))
        worthwhile = math.ceil((schedule.seconds_left or 1) / _WORTH_A_WORKER_S)
        self._actors.request(held_by_others + min(useful, worthwhile))
        wanted = min(useful, total, max(len(self._members), self.workers + free))
        while len(self._members) < wanted:
            handle, ready = self._actors.start()
            member = _Member(handle, self._failed_rounds)
            self._members.add(member)
            self._starting.add(member)
            self._expect(member, _Call(ready))
        for member in [*self._starting, *self._with_room[0]][: len(self._members) - wanted]:
            self._dismiss(member, schedule)

    def _feed(self, schedule: Schedule) -> None:
        """A batch for each idle worker; then a second behind each quick one, to hide the round trip.

        Workers for which rows are held are served first. Replies go before all: they free workers, and bring
        the times by which batches are sized.
        """
        workers = len(self._members)
        budget_s = _BUDGET_BATCHES * batch_seconds(workers)
        for queued, members in enumerate(self._with_room):
            holders = list(members.intersection(schedule.holders))
            while members and self._replied.empty():
                member = holders.pop() if holders else next(iter(members))
                if not (batch := schedule.take(workers, member, only_quick=bool(queued))):
                    break
                members.remove(member)
                reply = self._actors.solve(member.handle, batch.scenarios, budget_s)
                self._expect(member, _Call(reply, batch, budget_s))
                self._note_room(member, schedule)

    def _collect(self, schedule: Schedule) -> Iterator[Finished | None]:
        """Waits briefly for a reply, and takes in all that have come."""
        wait_s = _POLL_S
        with suppress(queue.Empty):
            while member := self._replied.get(timeout=wait_s):
                wait_s = 0
                while member in self._members and member.calls and member.calls[0].reply.done():
                    yield self._receive(member, schedule)

    def _expect(self, member: _Member, call: _Call) -> None:
        if not member.calls:
            member.since_s = time.monotonic()
        member.calls.append(call)
        replied = self._replied
        call.reply.add_done_callback(lambda _: replied.put(member))

    def _note_room(self, member: _Member, schedule: Schedule) -> None:
        self._with_room[1].discard(member)
        only_batch = member.calls[0].batch if len(member.calls) == 1 else None
        if not member.calls:
            self._with_room[0].add(member)
        elif only_batch and schedule.is_quick(only_batch, len(self._members)):
            self._with_room[1].add(member)

    def _receive(self, member: _Member, schedule: Schedule) -> Finished | None:
        reply, batch, _ = member.calls.popleft()
        member.since_s = time.monotonic()
        error = reply.exception()
        if batch is None and (error or reply.result()):
            self._dismiss(member, schedule)
            self._count_failed_start(member, reply)
        elif batch is None:
            self._starting.remove(member)
            self._note_room(member, schedule)
            self._failed_rounds = 0
        elif error is None and reply.result() is None:
            self._dismiss(member, schedule)
            return schedule.blame_stuck(batch)
        elif error is None:
            self._note_room(member, schedule)
            return schedule.settle(batch, reply.result(), member)
        else:
            self._dismiss(member, schedule)
            if fault := _process_fault(error):
                schedule.excuse(batch, fault)
            elif _node_died(error):
                schedule.give_back(batch)
            else:
                return schedule.blame(batch, f"its worker died ({_cause(error)})", hung=False)
        return None

    def _count_failed_start(self, member: _Member, reply: Future[Any]) -> None:
        """Workers that started together and fail together count once, however many they are."""
        if member.failed_rounds == self._failed_rounds:
            self._failed_rounds += 1
        if error := reply.exception():
            if self._failed_rounds >= _MOST_FAILED_ROUNDS and not self.workers:
                raise ProcessFault(f"Ray workers die as they start: {_cause(error)}. Try --workers 0.")
        elif member.failed_rounds:  # The first complaint may come of a signal during an import.
            raise ProcessFault(
                f"A Ray worker cannot run sweep: {reply.result()}. Install the same version of sweep on "
                "every node, which brings the libraries that it needs."
            )

    def _drop_stuck(self, schedule: Schedule) -> Iterator[Finished | None]:
        latest_s = time.monotonic() - self._stuck_after_s
        for member in [member for member in self._members if member.calls and member.since_s < latest_s]:
            reply, batch, budget_s = member.calls[0]
            if batch and member.since_s + budget_s < latest_s and not reply.done():
                member.calls.popleft()
                self._dismiss(member, schedule)
                yield schedule.blame(batch, "its worker hung past [search] time_limit_s", hung=True)

    def _dismiss(self, member: _Member, schedule: Schedule) -> None:
        """Ends an actor. The batches that waited on it are not to blame."""
        self._actors.kill(member.handle)
        for members in (self._members, self._starting, *self._with_room):
            members.discard(member)
        schedule.release(member)
        for call in member.calls:
            if call.batch:
                schedule.give_back(call.batch)


def _own_raylet() -> psutil.Process | None:
    """The process of the Ray node that this driver is attached to."""
    argument = f"--node_id={ray.get_runtime_context().get_node_id()}"
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            if process.name().startswith("raylet") and argument in process.cmdline():
                return process
    return None


def _is_alive(process: psutil.Process) -> bool:
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def _process_fault(error: BaseException) -> str | None:
    """The message for an error of the worker's process, or None if the scenario may be its cause."""
    cause = error.cause if isinstance(error, RayTaskError) else error
    if isinstance(cause, OutOfMemoryError):
        return "Ray ended them because their node's memory ran out. Free some, or use fewer --workers."
    if isinstance(cause, ProcessFault):
        return str(cause)
    return f"The last ended with {cause!r}." if isinstance(cause, MemoryError | OSError) else None


def _node_died(error: BaseException) -> bool:
    return (
        isinstance(error, NodeDiedError)
        or getattr(error, "preempted", False)
        or "node has died" in str(error)
    )


def _cause(error: BaseException) -> str:
    return repr(error.cause) if isinstance(error, RayTaskError) else type(error).__name__


def _code_archive() -> bytes:
    """A zip of the packages that workers need. It has no dates, so equal source gives equal bytes."""
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for path in sorted(
            path for package in actor.PACKAGES for path in (_CODE_ROOT / package).rglob("*.py")
        ):
            entry = zipfile.ZipInfo(path.relative_to(_CODE_ROOT).as_posix())
            archive.writestr(entry, path.read_bytes(), zipfile.ZIP_DEFLATED)
    return content.getvalue()


def _required_versions(setup: Setup) -> dict[str, str]:
    """The libraries that a worker may need and the driver has, with the version prefix to match."""
    kernel = setup.kernel_repays or setup.search.solver == "dp"
    versions = {}
    for name, parts in _MATCHED_PARTS.items():
        if kernel or name != "numba":
            with suppress(metadata.PackageNotFoundError):
                versions[name] = ".".join(metadata.version(name).split(".")[:parts])
    return versions
