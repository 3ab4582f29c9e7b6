"""An explanation as `sweep show` prints it, and what it says while it is solving."""

import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from grids.parameters import PARAMETERS
from sweep.text.labels import value_text
from sweep.text.tables import paragraph, table

_WIDTH, _INDENT = 100, 12
_FIRST_LINE_S, _NEXT_LINE_S = 2.0, 5.0
_SOURCES = {"load": "load", "pv": "PV", "tariff": "tariff"}


def text(
    row: Mapping[str, Any],
    paragraphs: Mapping[str, str],
    tables: Mapping[str, list[list[str]]],
    notes: Sequence[str],
    dotted: Sequence[str],
) -> str:
    blocks = [
        [
            f"Scenario {row['scenario_index']}, id {row['scenario_id']}: {row['status']}",
            *_labelled("Site", _site(row)),
            *_labelled("Settings", ", ".join(_settings(row, dotted))),
        ],
        [line for label, words in paragraphs.items() for line in _labelled(label, words)],
        *(
            [heading, *table(rows, "<".ljust(len(rows[0]), ">"), indent=2)]
            for heading, rows in tables.items()
        ),
        [line for note in notes for line in _labelled("Note", note)],
    ]
    return "\n\n".join("\n".join(block) for block in blocks if block)


def _labelled(label: str, words: str) -> list[str]:
    return paragraph(words, _WIDTH, label=label, indent=_INDENT)


def _site(row: Mapping[str, Any]) -> str:
    sources = ", ".join(f"{label} {value_text(row[name], quoted=True)}" for name, label in _SOURCES.items())
    period = f"{row['horizon_h']:g} h from {row['start']:%Y-%m-%d %H:%M}"
    return f"{sources}; {period} in {row['step_minutes']}-minute steps"


def _settings(row: Mapping[str, Any], dotted: Sequence[str]) -> Iterator[str]:
    """The parameters that are not at their defaults, and not told by `_site`."""
    for name in (*dotted, *PARAMETERS):
        parameter = PARAMETERS[name]
        default = row[parameter.follows] if parameter.follows else parameter.default
        if parameter.role != "horizon" and name not in _SOURCES and row[name] not in (default, None):
            yield f"{name} = {value_text(row[name], 6, quoted=True)}"


@contextmanager
def progress(visible: bool) -> Iterator[Callable[[str], None]]:
    """Gives a function to name the part being solved. That is told on standard error once time passes."""
    parts, finished, began_s = ["scenario"], threading.Event(), time.monotonic()

    def tell() -> None:
        wait_s = _FIRST_LINE_S
        while visible and not finished.wait(wait_s):
            print(
                f"Solving the {parts[-1]} ({time.monotonic() - began_s:.0f} s)", file=sys.stderr, flush=True
            )
            wait_s = max(_NEXT_LINE_S, (time.monotonic() - began_s) / 4)

    teller = threading.Thread(target=tell, daemon=True)
    teller.start()
    try:
        yield parts.append
    finally:
        finished.set()
        teller.join()
