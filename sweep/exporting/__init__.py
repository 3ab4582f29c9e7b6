"""Results in the formats of other programs: `sweep export`."""
