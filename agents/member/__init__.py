"""A member's agent, and all that it checks before it signs."""
