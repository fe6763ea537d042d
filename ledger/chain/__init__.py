"""Chains: one embedded in this process, or any JSON-RPC node."""

from ledger.chain.pairings import load_on_first_use

load_on_first_use()
