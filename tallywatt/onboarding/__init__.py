"""A first scenario from a community's own meter files: what `tallywatt init` does."""
