"""How an input file is read: `sweep inspect`."""
