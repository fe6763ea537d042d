"""A market whose agents run on their owners' machines.

`operator` relays and settles days, `agent` is what a member runs, and `mqtt` connects that to its devices.
`simulation` runs all of it on one machine. The modules beside them are what both sides share.
"""
