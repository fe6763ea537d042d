"""A market that is kept over many days."""
