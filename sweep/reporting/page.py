"""One HTML file: the template, with the style, the scripts, plotly.js and the data inside it."""

import json
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from importlib.resources import files
from pathlib import PureWindowsPath
from typing import Any

import jinja2
import polars as pl

from grids.columns import COLUMNS
from sweep.sensitivity.findings import CellTable
from sweep.text import labels
from sweep.text.numbers import counted, listed, number, percent

_SCRIPTS = (
    "theme",
    "sensitivity",
    "profiles",
    "heatmap",
    "threshold",
    "purchase",
    "backup",
    "scenario",
    "start",
)

_MOST_ROWS = 12
_COLUMN_NAMES = "|".join(name for name in COLUMNS if "_" in name)
_CODE = re.compile(rf"(`sweep [^`]+`|--(?:over|output) \w+|--[a-z]+|\b(?:{_COLUMN_NAMES})\b)")
_FILE = re.compile(r"\S*[./_]\w")


def environment() -> jinja2.Environment:
    """The Jinja environment of both reports. It escapes every text."""
    made = jinja2.Environment(
        loader=jinja2.PackageLoader("sweep.reporting", "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    made.filters |= {"number": number, "percent": percent, "counted": counted}
    made.filters |= {"in_sentence": labels.in_sentence, "file_name": _file_name}
    made.globals |= {"words": labels, "pieces": _pieces, "listed": listed, "excerpt": excerpt}
    return made


def asset(name: str) -> str:
    return (files("sweep.reporting") / "assets" / name).read_text("utf-8")


def render(data: Mapping[str, Any], **parts: Any) -> str:
    """The analyst's report. `data` is for the charts, and with `parts` for the template."""
    from plotly.offline import get_plotlyjs

    template = environment().get_template("report.html")
    return template.render(
        data=data,
        payload=_as_script_text(data),
        style=asset("report.css"),
        plotly=get_plotlyjs(),
        scripts=[asset(f"{name}.js") for name in _SCRIPTS],
        **parts,
    )


def _pieces(sentences: Sequence[str]) -> list[tuple[str, bool]]:
    """The sentences in pieces, each with whether it is set as code: a command, a flag or a column's name."""
    text = " ".join(
        each if _CODE.match(each) or _FILE.match(each) else labels.capitalized(each) for each in sentences
    )
    split = enumerate(_CODE.split(text))
    return [(piece.strip("`"), True) if place % 2 else (piece, False) for place, piece in split]


def _file_name(path: str) -> str:
    """The name without its folders, which a report that is passed on should not reveal."""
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


@dataclass(frozen=True, eq=False)
class Excerpt:
    rows: pl.DataFrame
    axes: tuple[str, ...]
    """Those that differ between the rows."""
    held: Mapping[str, Any]
    """The others, with their one value."""
    total: int


def excerpt(cells: CellTable, figure: str, base: Mapping[str, Any] | None) -> Excerpt:
    """Holds the axes that move `figure` least at the base case, or the middle row, until few rows remain."""
    rows = cells.frame
    anchor = base or rows.row(len(rows) // 2, named=True)
    held = {}
    for name in sorted(cells.axes, key=lambda name: _effect(cells.frame, name, figure))[:-1]:
        at_anchor = rows.filter(pl.col(name).eq_missing(pl.lit(anchor[name])))
        if len(rows) > _MOST_ROWS and len(at_anchor):
            rows, held[name] = at_anchor, anchor[name]
    spaced = rows.gather_every(-(-len(rows) // (3 * _MOST_ROWS)))
    return Excerpt(spaced, tuple(name for name in cells.axes if name not in held), held, len(cells.frame))


def _effect(rows: pl.DataFrame, axis: str, figure: str) -> float:
    means = rows.group_by(axis).agg(pl.col(figure).mean().round_sig_figs(9))
    return means.select(pl.col(figure).max() - pl.col(figure).min()).item() or 0.0
