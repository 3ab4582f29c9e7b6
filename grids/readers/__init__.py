"""From the bytes of a data file to a series: one module a format, then timestamps, columns and units."""
