"""The live HiGHS instances of one worker: one for each recent shape, within a bound on memory."""

from collections.abc import Hashable
from typing import TYPE_CHECKING

from jobs.dispatch.lp.shape import Shape

if TYPE_CHECKING:
    from jobs.dispatch.lp.instance import Instance

_MOST_INSTANCES = 32
_MOST_STEPS = 20_000


class Instances:
    """Loads neither Pyomo nor HiGHS until it is asked for an instance."""

    def __init__(self) -> None:
        self._by_last_use: dict[Hashable, Instance] = {}

    def holding(self, shape: Shape) -> "Instance":
        key = shape.key
        instance = self._by_last_use.pop(key, None) or self._new(shape)
        self._by_last_use[key] = instance
        return instance

    def clear(self) -> None:
        self._by_last_use.clear()

    def _new(self, shape: Shape) -> "Instance":
        from jobs.dispatch.lp.instance import Instance

        kept = self._by_last_use
        while kept and (
            len(kept) >= _MOST_INSTANCES or shape.steps + sum(i.steps for i in kept.values()) > _MOST_STEPS
        ):
            del kept[next(iter(kept))]
        return Instance(shape)
