"""A small run whose writes come in a fixed order, and a program that forks it with a fault on disk.

The program imports everything once. For each line `[out, log, kind, number]` on its standard input it forks a
run, prints its process id, and then its exit status. It uses no Polars itself, whose threads survive no fork.
"""

import errno
import importlib
import json
import os
import signal
import sys
import traceback
import warnings
from contextlib import ExitStack
from pathlib import Path
from unittest.mock import patch

from grids.config.gridfile import grid_from_tables
from grids.errors import InputError
from storage import checkpoints, locks
from storage.folder import open_folder
from storage.writer import RunWriter, explained_errors
from sweep.running import runner
from sweep.running.preparation import prepare


def study(*costs):
    table = {"import_limit_kw": 5, "start": "2010-07-08", "battery_cost_per_kwh": list(costs)}
    return prepare(grid_from_tables({"grid": table}, "grid", Path()))


EARLIER, LATER = (1000,), (1000, 2000, 3000, 4000)


def run(study, out):
    return runner.execute(study, open_folder(out), runner.Options(workers=0))


def run_in_steps(study, out, log):
    """Renews the lease once, saves each row alone, merges at three parts, and logs a byte a row."""
    save = RunWriter.save

    def save_singly(writer, rows):
        with explained_errors(writer._folder):
            writer._folder.retrying(writer._folder.before_change.__self__._renew)
        for row in rows.iter_slices(1):
            save(writer, row)
            with open(log, "a") as file:
                file.write(".")
            writer.compact()

    with ExitStack() as stack:
        stack.enter_context(patch.object(RunWriter, "save", save_singly))
        stack.enter_context(patch.object(checkpoints, "_MOST_SMALL_PARTS", 3))
        stack.enter_context(patch.object(runner, "_CHECKPOINT_S", 1e6))
        stack.enter_context(patch.multiple(locks, RENEW_S=1e6, LAPSE_S=1e6))
        run(study, out)


def plant(out, log, kind, number):
    """Lists each write, rename and delete in the folder, and makes the one with this number fail."""
    steps = []

    def hook(event, arguments):
        # Every file, whichever library wrote it, is opened once more to be flushed.
        writes = event == "open" and arguments[1] == "r+"
        if not (writes or event in ("os.rename", "os.link", "os.remove")):
            return
        if not (path := str(arguments[0])).startswith(out):
            return
        target = path if writes or event == "os.remove" else arguments[1]
        steps.append(f"{'write' if writes else event} {os.path.relpath(target, out)}")
        Path(f"{log}.steps").write_text("\n".join(steps))
        if len(steps) - 1 == number:
            if kind.startswith("torn"):
                os.truncate(path, int(os.path.getsize(path) * float(kind.split()[1])))
            if kind == "error":
                raise OSError(errno.EIO, os.strerror(errno.EIO))
            os.kill(os.getpid(), signal.SIGKILL)

    sys.addaudithook(hook)


def child(later, out, log, kind, number):
    try:
        plant(out, log, kind, number)
        run_in_steps(later, out, log)
    except InputError:
        return 2
    except BaseException:
        traceback.print_exc()
        return 1
    return 0


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    importlib.import_module("obstore.store")
    importlib.import_module("pandas")
    later = study(*LATER)
    later.manifest("")
    for line in sys.stdin:
        if not (pid := os.fork()):
            os._exit(child(later, *json.loads(line)))
        print(pid, flush=True)
        print(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]), flush=True)
