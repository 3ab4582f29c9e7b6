"""The short report for the person who pays: plain words, static charts, a few printed pages."""
