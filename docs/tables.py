"""Rewrites the generated parts of the manual from the code: `python docs/tables.py`.

Those are the tables of parameters and columns, and the API reference.
"""

import ast
import inspect
import json
import math
import re
from collections.abc import Iterable
from pathlib import Path

import sweep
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


def _signature(name: str, definition: ast.FunctionDef) -> str:
    """As the source writes it, with one argument on each line."""
    given, lines = definition.args, []

    def add(argument: ast.arg, default: ast.expr | None = None, stars: str = "") -> None:
        value = "" if default is None else f" = {ast.unparse(default)}"
        lines.append(f"    {stars}{argument.arg}: {_type(argument.annotation)}{value},")

    positional = [*given.posonlyargs, *given.args]
    defaults = [None] * (len(positional) - len(given.defaults)) + given.defaults
    for argument, default in zip(positional, defaults, strict=True):
        add(argument, default)
    if given.vararg:
        add(given.vararg, stars="*")
    elif given.kwonlyargs:
        lines.append("    *,")
    for argument, default in zip(given.kwonlyargs, given.kw_defaults, strict=True):
        add(argument, default)
    if given.kwarg:
        add(given.kwarg, stars="**")
    return "\n".join([f"sweep.{name}(", *lines, f") -> {_type(definition.returns)}"])


def _type(annotation: ast.expr | None) -> str:
    if isinstance(annotation, ast.Constant):
        return str(annotation.value)
    return "Any" if annotation is None else ast.unparse(annotation)


def _api_entry(name: str) -> str:
    member = getattr(sweep, name)
    definition = ast.parse(inspect.getsource(member)).body[0]
    if isinstance(definition, ast.FunctionDef):
        head = _signature(name, definition)
    else:
        head = f"class sweep.{name}({', '.join(base.__name__ for base in member.__bases__)})"
    return f"## {name}\n\n```text\n{head}\n```\n\n{inspect.getdoc(member)}\n"


def _api_page() -> str:
    names = sorted(sweep.__all__, key=lambda name: (name[0].isupper(), name))
    links = ", ".join(f"[`{name}`](#{name.lower()})" for name in names)
    introduction = (
        "# API reference\n\n"
        "<!-- docs/tables.py writes this page from the docstrings -->\n"
        "These are all the public names of `import sweep`. [Python](python.md) shows them in use. `pl` is\n"
        f"Polars, and `pd` is pandas.\n\n{links}\n"
    )
    return "\n".join([introduction, *map(_api_entry, names)])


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
    found = {path: _GENERATED.sub(table, path.read_text("utf-8"), count=1) for path, table in tables.items()}
    return found | {FOLDER / "api.md": _api_page()}


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, "utf-8")
