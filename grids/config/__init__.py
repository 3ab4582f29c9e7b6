"""From a grid file to a checked `Grid` and its input series."""
