"""The `sweep` program with slow workers, so that a test has time to disturb it, and with planted faults.

CRASH_ON, HANG_ON and EXHAUST_ON name a battery cost on which a worker crashes, hangs or runs out of memory.
BLOCK_ON names one on which it enters a long native call.
KILL_WRITING is a pattern for a file in the middle of whose write the driver gets SIGKILL. SIGNAL_IMPORTING
names a library whose import gets SIGTERM and swallows it, or with CONVERT turns it into an ImportError.
SPOIL_CACHE damages each index of Numba's cache. While the file HOLD_START exists, no worker gets ready.
"""

import contextlib
import ctypes
import functools
import hashlib
import os
import re
import signal
import sys
import time

from jobs.worker import Worker
from sweep.cli.app import main
from sweep.running import runner

SLOW_S = float(os.environ.get("SLOW_S", 0))
CRASH_ON, HANG_ON, EXHAUST_ON, BLOCK_ON = (
    float(os.environ.get(name, "nan")) for name in ("CRASH_ON", "HANG_ON", "EXHAUST_ON", "BLOCK_ON")
)
HOLD_START = os.environ.get("HOLD_START", "")


class TroubledWorker(Worker):
    def __init__(self, setup):
        while os.path.exists(HOLD_START):
            time.sleep(0.1)
        super().__init__(setup)

    def size(self, site, params):
        if params.battery_cost_per_kwh == EXHAUST_ON:
            self.sizer.size = lambda *_: bytearray(2**60)
        if params.battery_cost_per_kwh == CRASH_ON:
            ctypes.string_at(0)
        if params.battery_cost_per_kwh == BLOCK_ON:
            print("blocked", file=sys.stderr, flush=True)
            hashlib.pbkdf2_hmac("sha256", b"", b"", 2**31 - 1)  # Native, and deaf to signals for minutes.
        time.sleep(3600 if params.battery_cost_per_kwh == HANG_ON else SLOW_S)
        return super().size(site, params)


def kill_while_writing(event, arguments):
    if event == "os.rename" and re.search(os.environ["KILL_WRITING"], str(arguments[1])):
        os.truncate(arguments[0], os.path.getsize(arguments[0]) // 2)
        os.kill(os.getpid(), signal.SIGKILL)


def signal_while_importing(event, arguments):
    if event == "import" and arguments[0].partition(".")[0] == os.environ.get("SIGNAL_IMPORTING"):
        del os.environ["SIGNAL_IMPORTING"]
        with contextlib.suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGTERM)
        if "CONVERT" in os.environ:
            raise ImportError("initialization failed")


def spoil_cache(event, arguments):
    if event == "open" and str(arguments[0]).endswith(".nbi") and arguments[1] == "r":
        assert arguments[0].startswith(os.environ["NUMBA_CACHE_DIR"])
        with open(arguments[0], "wb") as index:
            index.write(b"damaged")


if __name__ == "__main__":
    if "SIGNAL_IMPORTING" in os.environ:
        sys.addaudithook(signal_while_importing)
    if "SPOIL_CACHE" in os.environ:
        sys.addaudithook(spoil_cache)
    if "KILL_WRITING" in os.environ:
        sys.addaudithook(kill_while_writing)
    signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job inherits it ignored.
    runner.Options = functools.partial(runner.Options, worker_class=TroubledWorker)
    main()
