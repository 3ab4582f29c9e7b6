"""The grid files that `sweep init` writes: one to try the program, or one for the user's own site."""
