"""Rewrites the manual's tables of parameters and columns from their definitions: `python docs/tables.py`."""

import json
import math
import re
from collections.abc import Iterable
from pathlib import Path

from grids.columns import ANSWER_COLUMNS, KEY_COLUMNS
from grids.parameters import PARAMETERS, Parameter

FOLDER = Path(__file__).parent
_GENERATED = re.compile(r"(?<=<!-- docs/tables.py writes this table -->\n)(\|.*\n)*")


def _table(header: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    header = list(header)
    return "".join(f"| {' | '.join(cells)} |\n" for cells in (header, ["---"] * len(header), *rows))


def _default(parameter: Parameter) -> str:
    if parameter.follows:
        return f"`{parameter.follows}`"
    if parameter.default is None:
        return '`"none"`' if parameter.limit else ""
    return f"`{json.dumps(parameter.default).removesuffix('.0')}`"


def _parameter_row(each: Parameter) -> list[str]:
    symbol = f", `{each.symbol}` {each.symbol_unit}".rstrip() if each.symbol else ""
    return [f"`{each.name}`{symbol}", each.unit, _default(each), each.meaning + _range(each)]


def _range(each: Parameter) -> str:
    """Where it is not simply "at least 0"."""
    if each.kind not in ("number", "whole"):
        return ""
    if math.isinf(each.high):
        return "" if each.low == 0 and each.low_allowed else f"; {each.valid_range}"
    return f"; in {'[' if each.low_allowed else '('}{each.low:g}, {each.high:g}]"


def pages() -> dict[Path, str]:
    parameters = _table(
        ("Parameter", "Unit", "Default", "Meaning"),
        map(_parameter_row, PARAMETERS.values()),
    )
    columns = _table(
        ("Column", "Unit", "Meaning"),
        ((f"`{each.name}`", each.unit, each.meaning) for each in (*KEY_COLUMNS, *ANSWER_COLUMNS)),
    )
    tables = {FOLDER / "grid-file.md": parameters, FOLDER / "results.md": columns}
    return {path: _GENERATED.sub(table, path.read_text("utf-8"), count=1) for path, table in tables.items()}


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, "utf-8")
