"""What a member runs: `tallywatt join` and `tallywatt agent`."""
