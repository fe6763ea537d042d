"""Two levels in turn: our reconstruction of Algorithm 3 of Wang et al. (2021).

Federations trade with each other, the grid and the network by first-order responses. That leaves each
with lots, which its members share by the allocation game. The game tells the federation what one more
kWh is worth to them, and it trades again.

`leader` drives the rounds and `member` answers them: as a `player` of the game, as a federation with
a `lot` for each group of players, or as anyone else. docs/how-it-works/pricing.md states the rules.
"""
