"""Now in `storage.exports`."""

from storage.exports import checked_target, deliver  # noqa: F401
