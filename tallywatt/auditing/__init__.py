"""Checking a ledger against the files that speak for it."""
