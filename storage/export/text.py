"""Now in `storage.exports`."""

from storage.exports import csv_chunks, json_chunks  # noqa: F401
