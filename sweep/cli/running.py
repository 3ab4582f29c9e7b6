"""`sweep init`, `plan`, `run` and `status`."""

import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Annotated, Any, NoReturn

import typer

import sweep
from jobs.faults import ProcessFault, process_faults
from sweep.cli.arguments import GridFile, Out, RunFolder, Workers

_ADDRESS = "The head of a Ray cluster, as HOST:PORT or auto. RAY_ADDRESS does the same."
_RESUME = "Finished scenarios are saved. To resume, run the same command again"


def _option(metavar: str, text: str, *names: str) -> Any:
    return typer.Option(
        *names, metavar=metavar, help=text, show_default=False, rich_help_panel="Your own site"
    )


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write it.")] = Path(),
    load: Annotated[
        list[str] | None, _option("FILE", "The meter's download: a file, pattern or folder.")
    ] = None,
    annual_kwh: Annotated[float | None, _option("N", "Without a meter file: the use of a year.")] = None,
    monthly_kwh: Annotated[
        str | None, _option("LIST", 'Or that of each month from January, as "410, 380, ...".')
    ] = None,
    pv: Annotated[list[str] | None, _option("FILE", "The array's output, or a year of weather.")] = None,
    kwp: Annotated[float | None, _option("N", "The size of the array.")] = None,
    buy: Annotated[float | None, _option("P", "The price of a kWh; with --prices, the fees on top.")] = None,
    sell: Annotated[float | None, _option("P", "What an exported kWh earns.")] = None,
    urdb: Annotated[str | None, _option("FILE", "A rate from the U.S. Utility Rate Database.")] = None,
    prices: Annotated[list[str] | None, _option("FILE", "Market prices.")] = None,
    quotes: Annotated[
        list[str] | None, _option("TEXT", 'A product, as "NAME, KWH, KW, PRICE". Repeat it.', "--quote")
    ] = None,
    capex: Annotated[
        float | None, _option("P", "Without quotes: the likely price of a kWh of battery.")
    ] = None,
    backup_hours: Annotated[
        float | None, _option("N", "The length of an outage that the battery should carry the site through.")
    ] = None,
    timezone: Annotated[
        str | None, _option("ZONE", "Such as Europe/Berlin, if the files do not tell.")
    ] = None,
    name: Annotated[str | None, _option("TEXT", "The site's name, for the reports.")] = None,
    currency: Annotated[str | None, _option("CODE", "Such as EUR, for the reports.")] = None,
    settings: Annotated[
        list[str] | None, _option("LINE", """Any other line, such as 'load.unit = "kWh"'.""", "--set")
    ] = None,
) -> None:
    """Write a commented grid.toml that runs as it is: an example, or with --load one for your own site."""
    from sweep.starting.api import write_grid
    from sweep.starting.request import Request, read_monthly_kwh

    request = Request(
        load or (), pv or (), prices or (), urdb, kwp, buy, sell, capex, timezone, name, currency,
        quotes or (), settings or [], annual_kwh=annual_kwh, backup_hours=backup_hours,
        monthly_kwh=() if monthly_kwh is None else read_monthly_kwh(monthly_kwh),
    )  # fmt: skip
    _, findings = write_grid(folder, request, typer.prompt if sys.stdin.isatty() else None)
    print("\n".join(findings))


def plan(grid: GridFile, out: Out = None) -> None:
    """Check a grid and its data; print its axes, what is already done, and the time that the rest needs."""
    from grids.config.gridfile import read_grid

    read = read_grid(grid)

    from sweep.running.plan import plan_for
    from sweep.running.preparation import default_folder, prepare

    plan_for(prepare(read, progress=True), out or default_folder(grid), partial(print, flush=True))


def run(
    grid: GridFile,
    out: Out = None,
    workers: Workers = None,
    address: Annotated[str | None, typer.Option(metavar="ADDR", help=_ADDRESS)] = None,
    retry_failed: Annotated[
        bool, typer.Option("--retry-failed", help="Solve failed scenarios again.")
    ] = False,
    fail_fast: Annotated[bool, typer.Option("--fail-fast", help="Stop at the first that fails.")] = False,
    allow_failed: Annotated[
        bool,
        typer.Option("--allow-failed", help="Exit with 0 when the run is complete, even if some failed."),
    ] = False,
) -> None:
    """Size a battery for every scenario of a grid. Running again resumes, and solves only what is new."""
    with _resumable():
        from grids.columns import Status
        from grids.config.gridfile import read_grid

        read = read_grid(grid)

        from storage.folder import open_folder
        from storage.runs import open_run
        from sweep.running.answers import warn_of_answers
        from sweep.running.preparation import default_folder, prepare
        from sweep.running.runner import Options, StoppedOnFailure, execute
        from sweep.running.summary import summary_lines, tallies

        location = out or default_folder(grid)
        options = Options(workers, address, retry_failed, fail_fast, progress=True)
        try:
            outcome = execute(prepare(read, progress=True), open_folder(location), options)
        except StoppedOnFailure as failure:
            _stop(f"{failure}\n{_RESUME}; add --retry-failed to try that scenario again.", 1)
    with open_run(location) as run:
        print("\n".join(summary_lines(run, outcome)), flush=True)
        warn_of_answers(run)
        raise typer.Exit(int(Status.FAILED in tallies(run) and not allow_failed))


@contextmanager
def _resumable() -> Iterator[None]:
    """Ends the program with advice on resuming after Ctrl-C, SIGTERM or a fault of the process."""
    usual = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with process_faults():
            yield
    except KeyboardInterrupt:
        _stop(f"Interrupted. {_RESUME}.", 130)
    except ProcessFault as fault:
        _stop(f"error: {fault}\n{_RESUME}.", 2)
    signal.signal(signal.SIGTERM, usual)  # All is saved, so it need not wait for a native call to return.


def _stop(message: str, status: int) -> NoReturn:
    print(message, file=sys.stderr)
    raise typer.Exit(status)


def status(results: RunFolder) -> None:
    """Print a run's progress, its failures, and what it was made from."""
    print(sweep.status(results).text)
