"""Numbers, labels and tables, for the terminal and the page alike."""
