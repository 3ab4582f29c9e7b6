"""The `sweep` program: its commands, and how errors and warnings reach the terminal."""

import sys
import warnings
from typing import Annotated, Any

import typer

import sweep
from grids.errors import InputError, InputWarning
from sweep.cli.inspect import inspect
from sweep.cli.results import analyze, export, query, report, show
from sweep.cli.running import init, plan, run, status

COMMANDS = (init, plan, run, status, show, inspect, analyze, report, query, export)

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
for _command in COMMANDS:
    app.command()(_command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"sweep {sweep.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    """How large a battery a solar site needs, and which assumptions that hangs on."""


def _print_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)


def main() -> None:
    warnings.showwarning = _print_warning
    warnings.simplefilter("default", InputWarning)
    try:
        app(prog_name="sweep")
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
