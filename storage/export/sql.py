"""Now in `storage.exports`."""

from storage.exports import literal  # noqa: F401
