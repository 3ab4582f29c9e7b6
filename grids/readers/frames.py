"""pandas and Polars objects, and the typed columns of Parquet, as tables."""

from typing import Any

import numpy as np
import polars as pl

from grids.readers.settings import Settings, check_shape
from grids.readers.table import Metadata, Table, unique_names


def read_frame(data: Any, settings: Settings) -> Table:
    """A series or a data frame. A pandas index counts as a column, unless it only numbers the rows."""
    if isinstance(data, pl.LazyFrame):
        data = data.collect()
    if isinstance(data, pl.Series | pl.DataFrame):
        columns = [data] if isinstance(data, pl.Series) else data.get_columns()
    else:
        columns = _from_pandas(data)
    check_shape(len(data), len(columns), settings)
    table = as_table(columns, "data frame")
    if table.cells.is_empty():
        raise settings.error("has no rows of data.")
    return table


def as_table(columns: list[pl.Series], format_name: str) -> Table:
    """Typed columns as text, which gives back the same numbers and instants."""
    no_text = (pl.Binary, pl.Duration, pl.Object)
    columns = [column for column in columns if not column.dtype.is_nested() and column.dtype not in no_text]
    names = unique_names([column.name for column in columns], len(columns))
    cells = pl.DataFrame({name: column.cast(pl.String) for name, column in zip(names, columns, strict=True)})
    return Table(cells, np.arange(cells.height) + 1, metadata=Metadata(format_name))


def _from_pandas(data: Any) -> list[pl.Series]:
    import pandas as pd

    frame = data.to_frame("value" if data.name is None else data.name) if data.ndim == 1 else data
    index = frame.index.to_timestamp() if isinstance(frame.index, pd.PeriodIndex) else frame.index
    levels = [] if isinstance(index, pd.RangeIndex) else map(index.get_level_values, range(index.nlevels))
    columns = []
    for name, values in [*((level.name or "time", level.to_series()) for level in levels), *frame.items()]:
        is_typed = values.dtype.kind in "iufM"
        columns.append(pl.Series(str(name), values if is_typed else values.astype("string")))
    return columns
