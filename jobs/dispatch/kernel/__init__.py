"""Compiled solvers whose time is linear in the horizon. See docs/kernel.md."""
