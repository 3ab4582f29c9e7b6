"""The grid file that `sweep init` writes. Its list of parameters comes from `grids.parameters`."""

import json
from pathlib import Path

from grids.errors import InputError
from grids.parameters import PARAMETERS, Parameter

_AXES = {
    "battery_cost_per_kwh": "{ from = 100, to = 400, step = 50 }",
    "aging_coefficient": "[1e-4, 3e-4]",
    "import_limit_kw": "[0.8, 1.0]",
    "horizon_h": "[24, 48]",
    "start": "{ from = 2024-07-08, to = 2024-07-14 }",
    "load": '["residential", "commercial"]',
    "pv": '"sample"',
    "tariff": '"sdge-summer"',
}

_OPENING = """\
# `sweep plan grid.toml` checks this file, and `sweep run grid.toml` sizes a battery for each scenario.
# One value is fixed. A list or a range is an axis, and every combination is a scenario.
# The two loads are synthetic; the PV is a real typical year. Your own files go at the end.

[grid]"""

_CLOSING = """
# [site]
# timezone = "America/Los_Angeles"  # The clock of `start` and of tariff hours

# Define a source, then name it under [grid]: load = "home", pv = "roof" (or "none"), tariff = "mine".
# `sweep inspect meter.csv --as load` shows how a file is read, and prints the table to paste here.

# [load.home]
# file = "meter.csv"

# [pv.roof]
# file = "inverter.csv"

# [tariff.mine]
# buy = 0.20
# sell = 0.05
# periods = [{ hours = "16:00-21:00", days = "weekdays", buy = 0.45 }]

# [search]
# method = "bisection"      # or exact, or scan
# capacity_step_kwh = 0.01
# cost_tolerance = 1e-4     # The size is the smallest whose cost is within this of the least
"""


def write_starter(folder: Path) -> Path:
    write_new(path := free_path(folder), starter_text())
    return path


def free_path(folder: Path) -> Path:
    """The folder's `grid.toml`, which must not exist."""
    path = folder / "grid.toml"
    if path.exists():
        raise InputError(f"{path} exists already and was left as it is. Give another folder: sweep init DIR")
    return path


def write_new(path: Path, text: str) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}. Give another folder.") from None


def starter_text() -> str:
    used = [_line(f"{name} = {value}", PARAMETERS[name], 59) for name, value in _AXES.items()]
    others = [
        _line(f"# {name} = {_default(each)}", each, 33)
        for name, each in PARAMETERS.items()
        if name not in _AXES and each.role != "link"
    ]
    return "\n".join([_OPENING, *used, "\n# The other parameters, at their defaults:", *others, _CLOSING])


def _line(setting: str, parameter: Parameter, width: int) -> str:
    follows = f"; follows {parameter.follows}" if parameter.follows else ""
    return f"{setting:<{width}} # {parameter.meaning}{follows}"


def _default(parameter: Parameter) -> str:
    if parameter.follows:
        return _default(PARAMETERS[parameter.follows])
    if parameter.default is None:
        return '"none"' if parameter.limit else "10"
    return f"{parameter.default:g}" if isinstance(parameter.default, float) else json.dumps(parameter.default)
