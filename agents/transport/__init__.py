"""How messages travel: in one process, or encrypted over NATS."""
