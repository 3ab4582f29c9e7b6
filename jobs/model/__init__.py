"""The site, the battery, the bill and the cash flow: arrays and numbers, and no solver."""
