"""One site from arrays, with no files: `sweep.size`."""
