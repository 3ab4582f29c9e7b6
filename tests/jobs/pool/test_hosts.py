"""A cluster of three hosts, each in namespaces of its own. See hosts.py."""

import ipaddress
import os
import secrets
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from jobs.pool.ray_start import socket_folder
from tests.jobs.pool import hosts
from tests.jobs.pool.test_ray_start import TRACE, traced_addresses


@pytest.fixture
def unshare():
    """The start of a command that runs in new namespaces, and takes all its processes with it."""
    if missing := [tool for tool in ("unshare", "ip", "mount", "strace") if not shutil.which(tool)]:
        pytest.skip(f"needs {', '.join(missing)}")
    command = ["unshare", *["--map-root-user"] * bool(os.geteuid())]
    command += ["--net", "--pid", "--fork", "--kill-child", "--mount-proc"]
    trial = "ip link add type bridge && ip link add type veth && mount --bind /dev/null /etc/hosts"
    if (tried := subprocess.run([*command, "sh", "-c", trial], capture_output=True, text=True)).returncode:
        pytest.skip(f"namespaces cannot be made here: {tried.stderr}")
    return command


def test_a_host_is_cut_off_in_mid_run_and_the_rows_are_the_same(
    unshare, grid, tmp_path, answers, undisturbed
):
    with socket_folder() as folder:
        for name in ("home", "tmp"):
            Path(folder, name).mkdir()
        own = {"HOME": f"{folder}/home", "XDG_CACHE_HOME": "", "TMPDIR": f"{folder}/tmp", "SLOW_S": "0.05"}
        own |= {
            "RAY_TMPDIR": own["TMPDIR"],
            "RAY_AUTH_MODE": "token",
            "RAY_AUTH_TOKEN": secrets.token_hex(32),
        }
        command = [*TRACE, *unshare, sys.executable, hosts.__file__, "network", folder, grid]
        run = subprocess.run(
            command, cwd=tmp_path, env=os.environ | own, capture_output=True, text=True, timeout=300
        )
        assert run.returncode == 0, run.stderr
        shipped = [bool(list(Path(folder).glob(f"host{n}/home/.cache/sweep/code/*/jobs"))) for n in range(3)]
    assert "Cut off; finished before: False" in run.stdout
    assert "on 2 Ray workers" in run.stdout
    assert answers(tmp_path / "out").equals(undisturbed)
    assert shipped == [False, True, True]
    found = {each for each in traced_addresses(tmp_path) if not ipaddress.ip_address(each).is_loopback}
    assert found - {"0.0.0.0", "::"} == set(hosts.ADDRESSES)
