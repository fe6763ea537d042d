"""The first contract: its code, its client, and its rules in plain Python."""
