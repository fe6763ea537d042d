"""One file for each product: how it balances in a member's site."""
