"""Bargained prices: the second stage of Lou et al. (2025). Quantities stay, and the gain is shared anew.

    maximise  sum w_j ln(gain_j)    over the prices of all trades, each within its range      (63)

`weights` gives `w`, `prices` the ranges, and `transfers` the negotiation. `member` and `leader` are
the two sides of the rounds. docs/how-it-works/pricing.md states the rules.
"""
