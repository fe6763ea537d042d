"""The one driver of a market day, and its one result."""
