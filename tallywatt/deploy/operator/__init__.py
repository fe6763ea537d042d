"""What the operator runs: `tallywatt operate`, for one day or without end."""
