"""Rows as CSV, as JSON and as an aligned table. Each writer takes batches and holds one at a time."""

from collections.abc import Iterable, Iterator

import polars as pl
import polars.selectors as cs

# Where a spreadsheet would start a formula. It may split on semicolons or tabs, whatever the file meant.
_FORMULA_START = r'(^|[;\t\r\n])([ "]*[=+\-@＝＋－＠])'


def csv_chunks(batches: Iterable[pl.DataFrame]) -> Iterator[str]:
    """CSV in which text that a spreadsheet would take for a formula is preceded by an apostrophe."""
    for number, batch in enumerate(batches):
        if number == 0:
            header = pl.DataFrame([batch.columns], orient="row")
            yield _defused(header).write_csv(include_header=False)
        yield _defused(batch).write_csv(include_header=False, datetime_format="%Y-%m-%d %H:%M:%S%.f")


def _defused(frame: pl.DataFrame) -> pl.DataFrame:
    return pl.DataFrame(
        column.str.replace_all(_FORMULA_START, "${1}'${2}") if column.dtype == pl.String else column
        for column in frame
    )


def json_chunks(batches: Iterable[pl.DataFrame]) -> Iterator[str]:
    """One array with an object a line. NaN and infinity become null."""
    yield "["
    separator = "\n"
    for batch in batches:
        if len(batch):
            stamped = batch.with_columns(cs.datetime(time_zone=None).dt.to_string("%Y-%m-%dT%H:%M:%S%.f"))
            yield separator + stamped.write_ndjson().rstrip("\n").replace("\n", ",\n")
            separator = ",\n"
    yield "\n]\n"
