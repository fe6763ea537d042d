"""Format 2 of the market: its code, client, rules and audit. The sources are in `contracts/`."""
