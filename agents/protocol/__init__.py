"""What is said: messages, masks and commitments."""
