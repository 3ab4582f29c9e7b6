"""SQL over results: `sweep query`, and the `--where` of other commands."""
