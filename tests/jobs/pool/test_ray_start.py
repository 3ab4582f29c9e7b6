import ipaddress
import os
import re
import shutil
import subprocess
import sys

import pytest

ADDRESS = re.compile(r'inet_addr\("([^"]+)"\)|inet_pton\(AF_INET6, "([^"]+)"')
TRACE = ("strace", "-f", "--seccomp-bpf", "-qq", "-otrace", "-etrace=bind,connect,sendto,sendmsg,sendmmsg")


def traced_addresses(folder):
    return {v4 or v6.removeprefix("::ffff:") for v4, v6 in ADDRESS.findall((folder / "trace").read_text())}


@pytest.mark.skipif(not shutil.which("strace"), reason="needs strace")
def test_ray_stays_on_loopback_and_gives_the_rows_of_one_process(grid, tmp_path, answers, undisturbed):
    """Every address that the driver or any process under it binds, connects or sends to is traced."""
    for name in ("jobs.py", "storage.py"):
        (tmp_path / name).write_text("raise SystemExit('the user’s own module was run')")
    (tmp_path / "home").mkdir()
    command = [*TRACE, sys.executable, "-m", "sweep", "run", grid, "--out", "out", "--workers", "2"]
    environment = os.environ | {"HOME": str(tmp_path / "home")}
    run = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=240)
    assert run.returncode == 0, run.stderr
    assert "Ray worker" in run.stdout
    assert answers(tmp_path / "out").equals(undisturbed)

    found = traced_addresses(tmp_path)
    assert "127.0.0.1" in found
    assert [address for address in found if not ipaddress.ip_address(address).is_loopback] == []
    assert not (tmp_path / "home" / ".ray").exists()


def test_the_private_parts_of_ray_that_keep_it_on_loopback_are_still_used():
    """Reads Ray's source without starting it, so it is safe to run first after an upgrade."""
    import inspect

    from ray._private import node, ray_constants

    assert "self.start_api_server(" in inspect.getsource(node.Node.start_head_processes)
    assert "self.start_reaper_process(" in inspect.getsource(node.Node.__init__)
    assert "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER" in inspect.getsource(ray_constants)
    assert isinstance(ray_constants.ENABLE_RAY_CLUSTER, bool)
