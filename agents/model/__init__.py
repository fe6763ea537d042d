"""A member's optimisation model, and its side of a day in integers."""
