"""A street that runs with nobody at the keyboard: see scripts/live."""
