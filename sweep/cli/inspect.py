"""`sweep inspect`"""

import json
import sys
import tomllib
from enum import StrEnum
from typing import Annotated, Any

import typer

import sweep
from grids.errors import InputError


class Kind(StrEnum):
    load = "load"
    pv = "pv"
    price = "price"
    tariff = "tariff"


def inspect(
    file: Annotated[
        list[str],
        typer.Argument(
            metavar="FILE",
            help="A meter, solar, weather or price file, or several to join. As a tariff: a URDB rate or a "
            "grid file.",
        ),
    ],
    kind: Annotated[Kind, typer.Option("--as", case_sensitive=False, help="What it holds.")] = Kind.load,
    column: Annotated[list[str] | None, typer.Option(help="The column of values; repeat to add up.")] = None,
    unit: Annotated[str | None, typer.Option(help="Such as kW, kWh, W/m2, /MWh or cents/kWh.")] = None,
    timezone: Annotated[str | None, typer.Option(help="Of its stamps: Europe/Berlin, UTC+10.")] = None,
    stamps: Annotated[str | None, typer.Option(help="start, middle or end of each interval.")] = None,
    where: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN=LABEL", help="Keep the rows with this label; repeat to add up."),
    ] = None,
    lines: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="LINE", help="Any line of its table, such as 'date_order = \"dmy\"'."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print it as JSON.")] = False,
) -> None:
    """Show how a load, PV, price or URDB file is read, and the block for the grid file."""
    from sweep.inspecting.terminal import inspection_text

    labels: dict[str, list[str]] = {}
    for name, label in (_pair(each, "--where") for each in where or ()):
        labels.setdefault(name, []).append(label)
    flags = {
        "column": column[0] if column and len(column) == 1 else column,
        "unit": unit,
        "timezone": timezone,
        "stamps": stamps,
        "where": {name: each[0] if len(each) == 1 else each for name, each in labels.items()},
    }
    settings = dict(map(_setting, lines or ())) | {key: value for key, value in flags.items() if value}
    found = sweep.inspect(file[0] if len(file) == 1 else file, kind.value, **settings)
    for warning in found["warnings"]:
        print(f"warning: {warning}", file=sys.stderr)
    encoding = sys.stdout.encoding or "ascii"
    if as_json:
        text = json.dumps(found, indent=2)
    elif kind == Kind.tariff:
        from sweep.inspecting.tariff import tariff_text

        text = tariff_text(found)
    else:
        text = inspection_text(found, "utf" not in encoding.lower())
    print(text.encode(encoding, "backslashreplace").decode(encoding))


def _pair(text: str, flag: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals or (flag == "--set" and key.strip() in ("file", "kind")):
        raise InputError(f"{flag} {text} must have the form NAME=VALUE, with a name from the file's table.")
    return key.strip(), value.strip()


def _setting(line: str) -> tuple[str, Any]:
    """A line of TOML; a bare word counts as text, since shells take quotes away."""
    key, value = _pair(line, "--set")
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return key, value
