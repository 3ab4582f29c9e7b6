"""`sweep.show`"""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from os import PathLike

from grids.errors import InputError, InputWarning
from storage.runs import StoredRun, open_run
from sweep.explaining.explanation import Explanation, explain
from sweep.explaining.tables import CURVE_COLUMNS, DISPATCH_COLUMNS
from sweep.text.numbers import counted


def show(results: str | PathLike[str], scenario: str | int) -> Explanation:
    """Solve one scenario again from what its run's folder holds, and explain its size.

    `scenario` is a `scenario_index`, a `scenario_id`, or a start of one that no other shares. The result has
    `text`, `notes`, `row`, `files`, and the Polars frames `dispatch`, `cost_curve` and `bill`. The first two
    frames are also written as Parquet to `scenarios/<scenario_id>/` in the folder.
    """
    with open_run(results) as run:
        explanation = explain(run, scenario)
        if count := len(run.manifest["warnings"]):
            reminder = f"this run drew {counted(count, 'warning')}; see: sweep status {run.location}"
            warnings.warn(reminder, InputWarning, stacklevel=2)
        files: list[str] = []
        try:
            files.extend(_write(run, explanation))
        except InputError as error:  # Someone else's folder can still be explained.
            warnings.warn(str(error), InputWarning, stacklevel=2)
    return replace(explanation, files=tuple(files))


def _write(run: StoredRun, explanation: Explanation) -> Iterator[str]:
    for name, frame, columns in (
        ("dispatch.parquet", explanation.dispatch, DISPATCH_COLUMNS),
        ("cost_curve.parquet", explanation.cost_curve, CURVE_COLUMNS),
    ):
        if len(frame):
            yield run.put_table(f"scenarios/{explanation.row['scenario_id']}/{name}", frame, columns)
