"""Arguments that several commands take."""

import re
from pathlib import Path
from typing import Annotated

import typer

GridFile = Annotated[Path, typer.Argument(metavar="GRID", help="A grid file.")]
RunFolder = Annotated[str, typer.Argument(metavar="DIR", help="A results folder, or s3://bucket/prefix.")]
Out = Annotated[
    str | None,
    typer.Option(metavar="DIR", help="A folder or s3://bucket/prefix.", show_default="results/<grid name>"),
]
Workers = Annotated[
    int | None,
    typer.Option(
        metavar="N",
        min=0,
        help="Ray workers; 0 stays in one process. By default every core, if the work repays Ray's start.",
    ),
]
Where = Annotated[
    str | None, typer.Option(metavar="SQL", help='Only these scenarios, as in "import_limit_kw >= 0.8".')
]
Outputs = Annotated[
    list[str] | None,
    typer.Option(
        metavar="COLUMN",
        help="A numeric result or an SQL expression; repeatable. By default those that the grid asks about.",
    ),
]
Base = Annotated[
    str | None,
    typer.Option(metavar="CASE", help="The tornado's base case: a scenario's index or id, or a condition."),
]
Over = Annotated[
    list[str] | None,
    typer.Option(metavar="AXIS", help="An axis that one battery must serve; repeatable. By default start."),
]
Choose = Annotated[
    list[str] | None,
    typer.Option(
        metavar="AXIS", help="An axis that the buyer chooses besides product, size and array; repeatable."
    ),
]
Controller = Annotated[
    str | None,
    typer.Option(
        metavar="NAME", help="Advise on this controller, such as forecast; optimal is perfect foresight."
    ),
]
Budget = Annotated[
    float | None, typer.Option(metavar="N", help="The most that all the sites may cost together.")
]
Share = Annotated[
    float | None,
    typer.Option(metavar="FRACTION", help="The share of those cases that it should cover. By default 0.9."),
]


def names(options: list[str] | None) -> tuple[str, ...]:
    """The values of an option that can be repeated, or given once with commas."""
    return tuple(name.strip() for option in options or () for name in option.split(","))


def expressions(options: list[str] | None) -> tuple[str, ...]:
    """As `names`, but only a list of plain names is split: a comma can be part of an SQL expression."""
    is_list = re.compile(r"[\w\s,]*").fullmatch
    return tuple(each for text in options or () for each in (names([text]) if is_list(text) else [text]))
