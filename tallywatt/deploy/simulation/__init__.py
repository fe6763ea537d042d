"""A whole deployment on one machine, for `run --transport nats`: the same files, agents and transport."""
