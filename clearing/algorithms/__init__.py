"""The ways in which private problems come to agree on prices and quantities."""
