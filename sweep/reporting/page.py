"""One HTML file: the template, with the style, the scripts, plotly.js and the data inside it."""

import json
import math
from collections.abc import Mapping
from datetime import datetime
from importlib.resources import files
from pathlib import PureWindowsPath
from typing import Any

import jinja2
from plotly.offline import get_plotlyjs

from sweep.reporting import wording
from sweep.reporting.cells import excerpt
from sweep.text.numbers import counted, listed, number, percent

_SCRIPTS = ("theme", "sensitivity", "profiles", "heatmap", "threshold", "scenario", "start")


def render(data: Mapping[str, Any], **parts: Any) -> str:
    """`data` is for the charts, and with `parts` for the template, which escapes every text."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("sweep.reporting", "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"number": number, "percent": percent, "counted": counted}
    environment.filters |= {"in_sentence": wording.in_sentence, "file_name": _file_name}
    environment.globals |= {"words": wording, "listed": listed, "excerpt": excerpt}
    assets = files("sweep.reporting") / "assets"
    return environment.get_template("report.html").render(
        data=data,
        payload=_as_script_text(data),
        style=(assets / "report.css").read_text("utf-8"),
        plotly=get_plotlyjs(),
        scripts=[(assets / f"{name}.js").read_text("utf-8") for name in _SCRIPTS],
        **parts,
    )


def _file_name(path: str) -> str:
    """Without its folders, which a report that is passed on has no need to tell."""
    return PureWindowsPath(path).name  # It splits at either kind of slash.


def _as_script_text(data: Mapping[str, Any]) -> str:
    """JSON without a "<", so that no name can end the script element that holds it."""
    text = json.dumps(_compact(data), separators=(",", ":"), allow_nan=False, ensure_ascii=False)
    return text.replace("<", "\\u003c")


def _compact(value: Any) -> Any:
    match value:
        case float():
            if not math.isfinite(value):
                return None
            short = float(f"{value:.7g}")
            return int(short) if short.is_integer() and abs(short) < 1e15 else short
        case list() | tuple():
            return [_compact(each) for each in value]
        case Mapping():
            return {key: _compact(each) for key, each in value.items()}
        case datetime():
            return value.isoformat(" ")
    return value
