"""NEM12, the interval meter data format of Australia's electricity market."""

import re
from dataclasses import dataclass

import numpy as np
import polars as pl

from grids.readers.settings import Settings, check_shape
from grids.readers.table import Metadata, Table
from grids.readers.units import unit_in

# By the first letter of a stream's suffix. Any other stream in a unit of energy is reported as unused.
_FLOWS = {"E": "import", "B": "export"}
_OTHER_FLOWS = {"N": "net", "A": "average to the grid", "D": "average from the grid"}
_MINUTES = (1, 5, 10, 15, 30, 60)
_RECORDS = re.compile(
    rb'(?im)^[ "]*(100"?[,;\t][ "]*NEM12|200"?[,;\t].*\n+[ "]*300"?[,;\t][ "]*\d{4}-?\d\d-?\d\d\b)'
)
_QUALITY = re.compile(r"[AEFNSV](\d\d)?", re.IGNORECASE)


@dataclass(frozen=True)
class _Stream:
    nmi: str
    label: str | None
    unit: str
    minutes: int


@dataclass(frozen=True)
class _Day:
    stream: _Stream
    date: str
    values: list[str | None]
    line: int
    updated: str


def is_nem12(text: bytes) -> bool:
    return _RECORDS.search(text[:4096]) is not None


def read_nem12(text: bytes, settings: Settings) -> Table:
    """A 200 record opens a stream, each 300 record is one of its days, and 400 records flag parts of a day.

    Values with the quality flag N (null) are missing. Of a day that is sent again, the later update counts.
    """
    check_shape(sum(map(text.count, (b",", b";", b"\t"))), 1, settings)
    days: dict[tuple[_Stream, str], list[_Day]] = {}
    stream, day = None, None
    for line, record in enumerate(text.decode().replace('"', "").split("\n"), start=1):
        cells = re.split("[,;\t]", record.replace(" ", ""))
        if cells[0] == "200":
            stream, day = _stream(cells, line, settings), None
        elif cells[0] == "300":
            day = _day(cells, stream, line, settings)
            days.setdefault((day.stream, day.date), []).append(day)
        elif cells[0] == "400" and day and len(cells) > 3 and cells[3].upper().startswith("N"):
            if not re.fullmatch(r"[0-9]{1,4},[0-9]{1,4}", ",".join(cells[1:3])):
                raise settings.error(f"is NEM12, but its 400 record on line {line} names no intervals.")
            for at in range(max(int(cells[1]) - 1, 0), min(int(cells[2]), len(day.values))):
                day.values[at] = None
    kept = []
    for versions in days.values():
        latest = max(each.updated for each in versions)
        kept += [each for each in versions if each.updated == latest and each.stream.label]
    return _table(kept)


def _stream(cells: list[str], line: int, settings: Settings) -> _Stream:
    minutes = re.fullmatch(r"0*([0-9]{1,2})(\.0*)?", cells[8]) if len(cells) > 8 else None
    if minutes is None or int(minutes[1]) not in _MINUTES:
        raise settings.error(
            f"is NEM12, but its 200 record on line {line} has no interval of 5, 15 or 30 minutes as its "
            "ninth field. Download it again."
        )
    suffix = (cells[4] or cells[3]).upper()
    label = None
    if suffix[:1] in _FLOWS:  # the streams of one direction add up, as tariff bands do
        label = f"{_FLOWS[suffix[0]]} T{suffix[1:]}"
    elif unit_in(cells[7]):
        label = f"{_OTHER_FLOWS.get(suffix[:1], 'stream')} {suffix}"
    return _Stream(cells[1], label, cells[7], int(minutes[1]))


def _day(cells: list[str], stream: _Stream | None, line: int, settings: Settings) -> _Day:
    if stream is None or len(cells) < 3:
        raise settings.error(f"is NEM12, but line {line} has no 200 record above it, or no values.")
    count = 1440 // stream.minutes
    flagged = (at for at in range(len(cells) - 1, 1, -1) if _QUALITY.fullmatch(cells[at]))
    flag_at = next(flagged, None)
    if flag_at is None:  # then the values are followed by nothing, or by empty fields and the update time
        extra = [cell for cell in cells[2 + count :] if cell and len(cell) < 8]
        found = len(cells[2 : 2 + count]) + len(extra)
    else:
        found = flag_at - 2
    if found != count:
        raise settings.error(
            f"is NEM12, but line {line} has {found} values, where the {stream.minutes}-minute intervals of "
            f"the 200 record above it make {count}. Download it again, or correct that record."
        )
    quality, _, _, updated = [*cells[2 + count :], "", "", "", ""][:4]
    is_null = quality.upper().startswith("N")
    values = [None if is_null else cell or None for cell in cells[2 : 2 + count]]
    return _Day(stream, cells[1], values, line, updated)


def _table(days: list[_Day]) -> Table:
    counts = np.array([len(day.values) for day in days], dtype=np.int64)
    owners = np.repeat(np.arange(len(days)), counts)
    minutes = (np.arange(len(owners)) - np.repeat(np.cumsum(counts) - counts, counts)) * (
        1440 // counts[owners]
    )
    clocks = pl.Series([f"{minute // 60}:{minute % 60:02d}" for minute in range(1441)])
    about = [(day.date, day.stream.unit, day.stream.label, day.stream.nmi) for day in days]
    cells = pl.DataFrame(about, dict.fromkeys(("date", "unit", "flow", "nmi"), pl.String), orient="row")[
        owners
    ]
    cells.insert_column(1, clocks.gather(minutes).alias("start time"))
    cells.insert_column(2, pl.Series("value", [value for day in days for value in day.values], pl.String))
    if len(set(counts)) > 1:  # a meter was exchanged for a finer one
        cells.insert_column(6, clocks.gather(minutes + 1440 // counts[owners]).alias("end time"))
    metadata = Metadata("NEM12", "UTC+10", stamps="start", meanings={"nmi": "meter number"})
    return Table(cells, np.array([day.line for day in days], dtype=np.int64)[owners], (), ",", metadata)
