"""Runs the benchmarks one after another, each in a process of its own."""

import os
import platform
import subprocess
import sys

USUAL = ("studies", "sweeps", "kernel", "year", "rates", "purchase", "hardware", "lifetime", "reading")
LONG = ("scale", "feeding", "analysis", "many_sites", "year --long", "soak")

print(
    f"Python {platform.python_version()} on {platform.system()} {platform.machine()}, {os.cpu_count()} cores"
)
for name in LONG if "--long" in sys.argv else USUAL:
    sys.stdout.flush()
    subprocess.run([sys.executable, "-m", *f"benchmarks.{name}".split()], check=True)
