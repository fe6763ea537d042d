"""Format 1 of the market, frozen: its sources, code, client, rules and audit. Stored markets need it."""
