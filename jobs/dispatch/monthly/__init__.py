"""Bills that are not convex: falling tiers, tiers in kWh/kW or by period, true-ups, minimums with credits.

Such a bill has a few choices a month, such as the tier that is reached. With them fixed it is a linear
programme (`relaxation`), whose dispatch is priced by the exact bill. A small mixed-integer programme over
monthly sums (`master`) bounds all other choices from below and proposes the next. `search` alternates the
two until they meet within `max_gap`.
"""
