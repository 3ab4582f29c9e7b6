"""The user's own functions of the dispatch, as columns of the results.

They run once every row is stored, so one that raises loses no row, and one that changes sizes nothing again.
Their values are kept by the function's code and the rows, and only what is not kept is worked out.
"""

import hashlib
import re
import secrets
import site
import sys
import sysconfig
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from types import ModuleType

import cloudpickle
import numpy as np
import polars as pl

from grids.arrays import FloatArray
from grids.columns import COLUMNS, STATUSES
from grids.errors import InputError
from jobs.measuring import Metric, MetricFunction, metric_figures
from storage.checkpoints import blocks_of
from storage.runs import StoredRun, open_run
from storage.writer import claim
from sweep.running.runner import Options
from sweep.running.solver import open_measurer

_OUR_PACKAGES = ("sweep", "jobs", "grids", "storage")
_EFFORT = [name for name, column in COLUMNS.items() if column.role == "effort"]


def checked_metrics(
    functions: Mapping[str, MetricFunction] | None, dotted: Collection[str], options: Options
) -> list[Metric]:
    """Mistakes show here, before any scenario is solved."""
    if functions is not None and not isinstance(functions, Mapping):
        raise InputError('metrics must be a dict of functions, as in {"name": f}, with f(dispatch, row).')
    metrics: list[Metric] = []
    for name, function in (functions or {}).items():
        if not (isinstance(name, str) and re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name)):
            raise InputError(
                f"metrics: {name!r} is no name for a column. Use letters, digits and underscores."
            )
        taken = (*COLUMNS, *dotted, *STATUSES, *(each.name.lower() for each in metrics))
        if name.lower() in taken:
            raise InputError(f'metrics: the name "{name}" is taken by a column or a status. Choose another.')
        if not callable(function):
            raise InputError(f'metrics: "{name}" must be a function f(dispatch, row), not {function!r}.')
        try:
            pickled = _pickled(function)
        except Exception as error:
            if options.workers != 0:
                raise InputError(
                    f'metrics: "{name}" cannot be sent to workers ({error}). Open files and connections '
                    "inside the function, or run with workers=0."
                ) from None
            pickled = secrets.token_bytes()  # It cannot be told from another function, so it always runs.
        metrics.append(Metric(name, function, pickled))
    return metrics


def _pickled(function: MetricFunction) -> bytes:
    """With the code of the user's own modules, which workers cannot import, and whose changes count."""
    with ExitStack() as stack:
        for module in _users_modules():
            cloudpickle.register_pickle_by_value(module)
            stack.callback(cloudpickle.unregister_pickle_by_value, module)
        return bytes(cloudpickle.dumps(function))


def _users_modules() -> list[ModuleType]:
    installed = (*site.getsitepackages(), site.getusersitepackages(), sysconfig.get_path("stdlib"))
    registered = cloudpickle.list_registry_pickle_by_value()
    return [
        module
        for name, module in list(sys.modules.items())
        if isinstance(module, ModuleType)
        and isinstance(file := vars(module).get("__file__"), str)
        and file.endswith(".py")
        and not file.startswith(installed)
        and name == module.__name__
        and name.partition(".")[0] not in _OUR_PACKAGES
        and name not in registered
    ]


def add_metrics(location: str, metrics: Sequence[Metric], options: Options) -> None:
    """Makes these the metrics of a finished run, in place of any earlier ones."""
    with open_run(location) as run:
        values = pl.DataFrame(
            pl.Series(name, each).replace([np.inf, -np.inf], None).fill_nan(None)
            for name, each in _values(run, metrics, options).items()
        )
        if list(run.metrics) == values.columns and run.scan().select(run.metrics).collect().equals(values):
            return
        with claim(run.folder) as writer:
            writer.set_metrics(values, run.manifest["fingerprint"])


def _values(run: StoredRun, metrics: Sequence[Metric], options: Options) -> dict[str, FloatArray]:
    """Block by block, so that a run that is stopped keeps the finished ones."""
    keys = [[_key(metric, rows) for metric in metrics] for rows in _blocks(run)]
    found = {key: kept["values"] for block in keys for key in block if (kept := run.kept.arrays(key))}
    lacking = [place for place in range(len(metrics)) if any(block[place] not in found for block in keys)]
    if lacking:
        measure = partial(metric_figures, [metrics[place] for place in lacking])
        with open_measurer(run, measure, options) as measured:
            for rows, block in zip(_blocks(run), keys, strict=True):
                if all(key in found for key in block):
                    continue
                try:
                    figures = measured(rows, len(lacking))
                except InputError as error:
                    raise InputError(
                        f"{error}\nEvery row is kept in {run.location}. Mend the function and run again with "
                        "that as `out`: no scenario is sized again."
                    ) from None
                for place, values in zip(lacking, figures.T, strict=True):
                    run.kept.add_arrays(block[place], {"values": values})
                    found[block[place]] = values
    return {
        metric.name: np.concatenate([found[block[place]] for block in keys])
        for place, metric in enumerate(metrics)
    }


def _blocks(run: StoredRun) -> Iterator[pl.DataFrame]:
    return blocks_of(run.results_path, [name for name in run.columns if name not in run.metrics])


def _key(metric: Metric, rows: pl.DataFrame) -> str:
    content = rows.drop(_EFFORT).hash_rows().to_numpy().tobytes()
    return hashlib.blake2b(metric.pickled + content, digest_size=16).hexdigest()
