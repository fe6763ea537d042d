"""Compiling and solving one member's problem."""
