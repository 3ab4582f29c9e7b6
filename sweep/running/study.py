"""The former names of `sweep.running.preparation`."""

from sweep.running.preparation import PreparedGrid as Study
from sweep.running.preparation import default_folder, now, prepare

__all__ = ["Study", "default_folder", "now", "prepare"]
