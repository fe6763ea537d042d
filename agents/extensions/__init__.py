"""Outer loops and second stages round the plain negotiation.

Each has two halves. Its member answers `Step` rounds at each agent. `lead` drives them from the operator's
side, in committed rounds like any others.
"""
