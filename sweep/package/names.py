"""Keeps `grids`, `jobs` and `storage` importable beside a user's own modules of those names.

Our code imports only submodules of the three, so it is enough that each name leads to our folder. The user's
module keeps its attributes, and runs only if the user's program asks it for one.
"""

import sys
from importlib.machinery import ModuleSpec
from importlib.util import find_spec, module_from_spec
from pathlib import Path
from types import ModuleType
from typing import Any

_ROOT = Path(__file__).resolve().parents[2]


def share_names() -> None:
    for name in ("grids", "jobs", "storage"):
        module = sys.modules.get(name)
        spec = getattr(module, "__spec__", None) if module else find_spec(name)
        if spec and spec.origin and Path(spec.origin).resolve() == _ROOT / name / "__init__.py":
            continue
        if module is None:
            module = sys.modules[name] = _run_on_first_use(spec) if spec else ModuleType(name)
        module.__path__ = [str(_ROOT / name), *getattr(module, "__path__", ())]


def _run_on_first_use(spec: ModuleSpec) -> ModuleType:
    module = module_from_spec(spec)

    def first_use(attribute: str) -> Any:
        if spec.loader is None or (attribute.startswith("__") and attribute != "__all__"):
            raise AttributeError(attribute)
        del module.__dict__["__getattr__"]
        spec.loader.exec_module(module)
        return getattr(module, attribute)

    module.__dict__["__getattr__"] = first_use
    return module
