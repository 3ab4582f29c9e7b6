"""What to buy, and when that would be a mistake: `sweep recommend`."""
