"""How the kernel's loops are compiled.

Numba renews a cached function only when its own file changes. So a compiled function calls no compiled
function of another file, and takes only arrays and numbers. Its caller allocates every array, which
shortens compiling and lets the loops run without counting references.
"""

from collections.abc import Callable
from typing import Any

import numba
from numba.core import event

from jobs.dispatch.clock import restart_clock, stop_clock

_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False, "nogil": True}


class _Compiling(event.Listener):
    """Numba holds one lock while it compiles or reads its cache. That time is not a scenario's."""

    def on_start(self, _: Any) -> None:
        stop_clock()

    def on_end(self, _: Any) -> None:
        restart_clock()


event.register("numba:compiler_lock", _Compiling())


def compiled(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """Compile at the first call, and cache beside the source or else in the user's cache folder."""
    try:
        return numba.njit(function, cache=True, **_OPTIONS, **options)
    except RuntimeError:  # Neither folder can be written to.
        return numba.njit(function, **_OPTIONS, **options)


def vectorised(function: Callable[..., Any]) -> Callable[..., Any]:
    """For a loop over finite numbers whose sums may be taken in any order."""
    return compiled(function, fastmath=True)


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """For what only compiled functions call; it is cached as part of them."""
    return numba.njit(function, forceinline=True, no_cpython_wrapper=True, **_OPTIONS)
