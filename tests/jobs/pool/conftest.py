"""The pool is tested through whole runs, with the runner's fixtures."""

from tests.sweep.running.conftest import checkpointed, grid, start, stopped, undisturbed  # noqa: F401
