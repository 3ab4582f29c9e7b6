"""Nothing outlasts its time: not a loop in Python, and not a native call."""

import ctypes
import os
import signal
import sys
import threading
import time

import psutil
import pytest

import sweep
from jobs.sizing.sizer import Sizer
from jobs.watchdog import WatchedCall, in_child_process

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")


def test_a_stuck_scenario_fails_alone_in_one_process(monkeypatch):
    size, ended = Sizer.size, threading.Event()

    def stuck_on_102(self, site, params):
        try:
            while params.battery_cost_per_kwh == 102:
                time.sleep(0.01)
        except SystemExit:
            ended.set()
            raise
        return size(self, site, params)

    monkeypatch.setattr(Sizer, "size", stuck_on_102)
    monkeypatch.setattr("jobs.pool.pools.stuck_after_s", lambda _: 1.5)
    table = {"D": 800, "start": "2010-07-08", "battery_cost_per_kwh": [101, 102, 103]}
    with pytest.warns(sweep.InputWarning, match="1 scenario failed"):
        rows = sweep.run({"grid": table}, workers=0)
    assert rows["status"].to_list() == ["optimal", "failed", "optimal"]
    assert "time_limit_s" in rows["reason"][1]
    assert ended.wait(30)


def test_loading_a_library_does_not_count(tmp_path, monkeypatch):
    (tmp_path / "slow_library.py").write_text("import time\ntime.sleep(1)\nANSWER = 42")
    monkeypatch.syspath_prepend(tmp_path)
    call = WatchedCall(lambda: __import__("slow_library").ANSWER, limit_s=0.3)
    list(call.ticks())
    assert call.result() == 42


@on_linux
def test_a_call_that_holds_the_interpreter_is_ended_at_its_deadline():
    before = psutil.Process().children()
    with pytest.raises(TimeoutError):
        in_child_process(lambda: ctypes.PyDLL(None).pause(), time.perf_counter() + 0.1)
    assert psutil.Process().children() == before


@on_linux
def test_a_child_gives_back_its_value_its_error_or_its_crash():
    later_s = time.perf_counter() + 100
    assert in_child_process(os.getppid, later_s) == os.getpid()
    with pytest.raises(ZeroDivisionError):
        in_child_process(lambda: 1 / 0, later_s)
    with pytest.raises(ChildProcessError):
        in_child_process(lambda: os.kill(os.getpid(), signal.SIGKILL), later_s)
