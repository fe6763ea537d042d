"""Chains: one embedded in this process, or any JSON-RPC node."""
