"""The `sweep` program: its commands, and how errors and warnings reach the terminal."""

import codecs
import io
import sys
import warnings
from typing import Annotated, Any, NoReturn

import typer
from typer.core import TyperCommand, TyperGroup

import sweep
from grids.errors import InputError, InputWarning
from jobs.watchdog import exit_if_solving
from sweep.cli.inspect import inspect
from sweep.cli.results import analyze, export, portfolio, query, recommend, report, show
from sweep.cli.running import init, plan, run, status

COMMANDS = (init, plan, run, status, show, inspect, analyze, recommend, portfolio, report, query, export)


def _bare_flags(options: list[Any]) -> list[Any]:
    """Typer would show "<bool>" after a flag, as if it took a value."""
    for option in options:
        if getattr(option, "is_flag", False):
            option.metavar = ""
    return options


class _Command(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _bare_flags(super().get_params(ctx))


class _Program(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _bare_flags(super().get_params(ctx))


app = typer.Typer(cls=_Program, add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
for _command in COMMANDS:
    app.command(cls=_Command)(_command)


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


def _encode_output() -> None:
    """Windows gives pipes and files a code page that lacks most names. Its consoles already take UTF-8."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")


def _decode_stdin() -> None:
    """Standard input is read as UTF-8. Other bytes raise `InputError`, where a guess would match no name."""

    def refuse(error: UnicodeError) -> NoReturn:
        raise InputError(
            f"Standard input is not UTF-8 ({error}). Save it as UTF-8, or give the text as an argument."
        )

    codecs.register_error("sweep.refuse", refuse)
    if isinstance(sys.stdin, io.TextIOWrapper):
        sys.stdin.reconfigure(encoding="utf-8-sig", errors="sweep.refuse")


def main() -> None:
    _encode_output()
    _decode_stdin()
    warnings.showwarning = _print_warning
    warnings.simplefilter("default", InputWarning)
    try:
        app(prog_name="sweep")
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        _exit(2)
    except SystemExit as end:
        _exit(end.code)


def _exit(status: int | str | None) -> NoReturn:
    exit_if_solving(status if isinstance(status, int) else int(bool(status)))
    sys.exit(status)
