"""Where compiled code is kept. A file in a folder's place stops even a superuser from writing there."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from jobs.dispatch.kernel import compiling

PROGRAMME = """
import numpy as np
from jobs.dispatch.kernel.convex import _stays_inside
assert _stays_inside(np.array([1.0]), np.array([2.0]), 0.0, 3.0, 3.0, np.empty(0), 0.0)
print(sum(_stays_inside.stats.cache_hits.values()))
"""

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="its cache folder does not follow HOME")


@pytest.fixture
def cache_hits(tmp_path):
    """Call the kernel in a new process, from an install folder that takes no cache."""
    install = tmp_path / "install"
    source = Path(compiling.__file__).parents[2]
    shutil.copytree(source, install / "jobs", ignore=shutil.ignore_patterns("__pycache__"))
    (install / "jobs/dispatch/kernel/__pycache__").touch()

    def run(home):
        kept = {name: value for name, value in os.environ.items() if not name.startswith(("NUMBA_", "XDG_"))}
        paths = {"HOME": str(home), "PYTHONPATH": os.pathsep.join([str(install), str(source.parent)])}
        command = [sys.executable, "-c", PROGRAMME]
        return int(subprocess.check_output(command, cwd=install, env=kept | paths))

    return run


def test_a_read_only_install_caches_in_the_users_folder(cache_hits, tmp_path):
    assert [cache_hits(tmp_path / "home"), cache_hits(tmp_path / "home")] == [0, 1]
    assert list((tmp_path / "home").rglob("convex._stays_inside*.nbc"))


def test_with_nowhere_to_cache_the_kernel_still_runs(cache_hits, tmp_path):
    (tmp_path / "home").touch()
    assert cache_hits(tmp_path / "home") == 0
