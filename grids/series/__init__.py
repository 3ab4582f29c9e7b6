"""Load, PV and price series on the site's timeline: alignment, gaps, PV from weather, built-in data."""
