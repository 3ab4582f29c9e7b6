"""`sweep.init`: a grid file to start from."""

import os
from collections.abc import Sequence
from pathlib import Path

from grids.errors import InputError
from sweep.starting.request import Prompt, Request
from sweep.starting.starter import write_starter

File = str | os.PathLike[str]


def init(
    folder: File = ".",
    *,
    load: File | Sequence[File] = (),
    annual_kwh: float | None = None,
    monthly_kwh: Sequence[float] = (),
    pv: File | Sequence[File] = (),
    kwp: float | None = None,
    buy: float | None = None,
    sell: float | None = None,
    urdb: File | None = None,
    prices: File | Sequence[File] = (),
    quotes: str | Sequence[str] = (),
    capex: float | None = None,
    timezone: str | None = None,
    name: str | None = None,
    currency: str | None = None,
    settings: str | Sequence[str] = (),
    backup_hours: float | None = None,
) -> Path:
    """Write a commented `grid.toml` into `folder`, and return its path. An existing one is never replaced.

    Without `load` it is an example. With `load`, a meter file, it asks which battery pays for that site, and
    each assumption has a remark in the file. `annual_kwh`, or `monthly_kwh` with 12 values from January,
    stands in for a meter file, with a standard profile. The other arguments are the flags of `sweep init`:
    `quotes` are its `--quote` and `settings` its `--set`. What the files leave open raises `InputError`.
    """
    request = Request(
        _texts(load), _texts(pv), _texts(prices), None if urdb is None else os.fspath(urdb), kwp, buy, sell,
        capex, timezone, name, currency, _texts(quotes), [*_texts(settings)],
        annual_kwh=annual_kwh, monthly_kwh=tuple(map(float, monthly_kwh)), backup_hours=backup_hours,
    )  # fmt: skip
    return write_grid(Path(folder), request)[0]


def write_grid(folder: Path, request: Request, prompt: Prompt | None = None) -> tuple[Path, list[str]]:
    """The file, and what the user should know of it."""
    if request.load or request.bills:
        from sweep.starting.site_grid import write_site_grid

        return write_site_grid(folder, request, prompt)
    if request != Request(()):
        raise InputError(
            "A grid for your own site needs its load: add --load FILE, or --annual-kwh N from its bills."
        )
    path = write_starter(folder)
    return path, [f"Wrote {path}. Next: sweep run {path}"]


def _texts(given: File | Sequence[File]) -> tuple[str, ...]:
    return tuple(os.fspath(each) for each in ([given] if isinstance(given, str | os.PathLike) else given))
