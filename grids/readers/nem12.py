"""NEM12, the interval meter data format of Australia's electricity market."""

import re

import numpy as np
import polars as pl

from grids.readers.settings import Settings, check_shape
from grids.readers.table import Metadata, Table

_FLOWS = {"E": "import", "B": "export"}  # by the first letter of a data stream's suffix
_COLUMNS = ("date", "start time", "value", "unit", "flow", "nmi")


def is_nem12(text: bytes) -> bool:
    return re.match(rb"\s*(100,NEM12|200,\w{10},[^\n]*\n300,\d{8},)", text) is not None


def read_nem12(text: bytes, settings: Settings) -> Table:
    """A 200 record opens a data stream, and each 300 record is one of its days."""
    check_shape(text.count(b","), 1, settings)
    rows: list[tuple[str, ...]] = []
    lines: list[int] = []
    stream: list[str] = []
    for line, record in enumerate(text.decode().split("\n"), start=1):
        cells = record.strip().split(",")
        if cells[0] == "200":
            stream = cells
        if cells[0] != "300":
            continue
        minutes = int(stream[8]) if len(stream) > 8 and stream[8] in ("5", "10", "15", "30", "60") else 0
        if not minutes or len(cells) < 2 + 1440 // minutes:
            raise settings.error(f"is NEM12, but line {line} does not fit the 200 record above it.")
        if flow := _FLOWS.get(stream[4][:1].upper()):
            # The streams of one direction add up, as tariff bands do.
            label = f"{flow} T{stream[4][1:]}"
            for value, at in zip(cells[2:], range(0, 1440, minutes), strict=False):
                rows.append((cells[1], f"{at // 60}:{at % 60:02d}", value, stream[7], label, stream[1]))
                lines.append(line)
    frame = pl.DataFrame(rows, schema=dict.fromkeys(_COLUMNS, pl.String), orient="row")
    metadata = Metadata("NEM12", "UTC+10", stamps="start", meanings={"nmi": "meter number"})
    return Table(frame, np.array(lines, dtype=np.int64), delimiter=",", metadata=metadata)
