"""Sealed days: readings as commitments, and the proof that bills follow from them."""
