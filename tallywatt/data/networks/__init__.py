"""Networks from files, and those that come with Tallywatt."""
