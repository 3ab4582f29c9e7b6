"""Brings what an older release stored up to today's format, as it is read. Stored files are not touched.

Format 2 adds parameters, result columns, search keys and the table `site` of `run.json`, and drops the class
names from the stored inputs. Format 3 adds more of both, the columns of dotted keys and metrics, notices with
codes, and fields of the stored inputs. A later format adds its own steps here, and nowhere else.
"""

import re
from collections.abc import Collection, Mapping
from typing import Any, TypeVar

import polars as pl

from grids.columns import COLUMNS, Column
from grids.notices import Code, Notice, as_notice
from grids.parameters import PARAMETERS
from storage.schema import polars_schema

_Frame = TypeVar("_Frame", pl.DataFrame, pl.LazyFrame)
_IN_EVERY_FORMAT = {"scenario_id", "scenario_index", "status", "capacity_kwh", "cost", "solve_seconds"}


def holds_results(columns: Collection[str]) -> bool:
    """Whether a table with these columns is a results table of this format or an older one."""
    return _IN_EVERY_FORMAT.issubset(columns)


def is_current(stored: Collection[str], columns: Mapping[str, Column] = COLUMNS) -> bool:
    return list(stored) == list(columns)


def upgrade_rows(rows: _Frame, columns: Mapping[str, Column] | None = None) -> _Frame:
    """Results or a checkpoint with a run's `columns`. Those that it lacks hold their default, or null.

    Without `columns` it gets today's fixed ones, and keeps any others after them.
    """
    stored: list[str] = rows.collect_schema().names()
    wanted = list(columns) if columns else [*COLUMNS, *(name for name in stored if name not in COLUMNS)]
    if stored == wanted:
        return rows
    for name, dtype in polars_schema((columns or COLUMNS).values()).items():
        if name not in stored:
            leader = PARAMETERS[name].follows if name in PARAMETERS else None
            values = pl.col(leader) if leader else pl.lit((columns or COLUMNS)[name].default)
            rows = rows.with_columns(values.cast(dtype).alias(name))
    return rows.select(wanted)


def upgrade_manifest(manifest: dict[str, Any]) -> dict[str, Any]:
    """`run.json` with every table that today's has. Absent search keys take their defaults when used."""
    return {"site": {}, "notices": list(map(_notice, manifest.get("warnings", ())))} | manifest


def _notice(warning: str) -> dict[str, str]:
    """Formats 1 and 2 stored only the text of a warning. These are the two phrases that they used."""
    if ": these defaults shape the answer. " in warning:
        return Notice(Code.DEFAULTS, "", warning).as_dict()
    if found := re.search(r": (\w+) changes nothing(,| from )", warning):
        return Notice(Code.NO_EFFECT, found[1], warning).as_dict()
    return as_notice(warning).as_dict()


def upgrade_layout(node: Any) -> Any:
    """The tree of a copy of the inputs. Format 1 wrapped each table as `{"class": ..., "items": ...}`."""
    if isinstance(node, list):
        return [upgrade_layout(item) for item in node]
    if isinstance(node, dict) and "items" in node:
        return {name: upgrade_layout(item) for name, item in node["items"].items()}
    return node["array"] if isinstance(node, dict) else node
