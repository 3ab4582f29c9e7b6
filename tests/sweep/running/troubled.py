"""The `sweep` program with slow workers, so that a test has time to disturb it, and with planted faults.

CRASH_ON and HANG_ON name a battery cost on which a worker does that. KILL_WRITING is a pattern for a file in
the middle of whose write the driver gets SIGKILL.
"""

import ctypes
import functools
import os
import re
import signal
import sys
import time

from jobs.worker import Worker
from sweep.cli.app import main
from sweep.running import runner

SLOW_S = float(os.environ.get("SLOW_S", 0))
CRASH_ON, HANG_ON = (float(os.environ.get(name, "nan")) for name in ("CRASH_ON", "HANG_ON"))


class TroubledWorker(Worker):
    def size(self, site, params):
        if params.battery_cost_per_kwh == CRASH_ON:
            ctypes.string_at(0)
        time.sleep(3600 if params.battery_cost_per_kwh == HANG_ON else SLOW_S)
        return super().size(site, params)


def kill_while_writing(event, arguments):
    if event == "os.rename" and re.search(os.environ["KILL_WRITING"], str(arguments[1])):
        os.truncate(arguments[0], os.path.getsize(arguments[0]) // 2)
        os.kill(os.getpid(), signal.SIGKILL)


if __name__ == "__main__":
    if "KILL_WRITING" in os.environ:
        sys.addaudithook(kill_while_writing)
    signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job inherits it ignored.
    runner.Options = functools.partial(runner.Options, worker_class=TroubledWorker)
    main()
