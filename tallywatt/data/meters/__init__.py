"""Utilities' meter exports, read into channels of energy per interval."""
