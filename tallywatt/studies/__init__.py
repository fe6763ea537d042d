"""Many days and variants of one scenario, cleared but not settled: what `tallywatt study` does."""
