"""Size batteries for grid-connected solar sites. The names in `__all__` are the whole public API."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sweep.package import VERSION
from sweep.package.names import share_names

__version__ = VERSION
__all__ = [
    "InputError",
    "InputWarning",
    "analyze",
    "export",
    "init",
    "inspect",
    "plan",
    "portfolio",
    "query",
    "recommend",
    "report",
    "run",
    "show",
    "size",
    "status",
]

share_names()

if TYPE_CHECKING:
    from grids.errors import InputError, InputWarning
    from sweep.explaining.api import show
    from sweep.exporting.api import export
    from sweep.inspecting.api import inspect
    from sweep.querying.api import query
    from sweep.recommending.api import portfolio, recommend
    from sweep.reporting.api import report
    from sweep.running.api import plan, run, status
    from sweep.sensitivity.api import analyze
    from sweep.sizing.api import size
    from sweep.starting.api import init

# Each name is imported on first use, so that `import sweep` and `sweep --help` stay quick.
_HOMES = {
    "InputError": "grids.errors",
    "InputWarning": "grids.errors",
    "analyze": "sweep.sensitivity.api",
    "export": "sweep.exporting.api",
    "init": "sweep.starting.api",
    "inspect": "sweep.inspecting.api",
    "plan": "sweep.running.api",
    "portfolio": "sweep.recommending.api",
    "query": "sweep.querying.api",
    "recommend": "sweep.recommending.api",
    "report": "sweep.reporting.api",
    "run": "sweep.running.api",
    "show": "sweep.explaining.api",
    "size": "sweep.sizing.api",
    "status": "sweep.running.api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'sweep' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
