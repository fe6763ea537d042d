"""What a member expects of its loads and plants, from its own readings alone."""
