"""A home's own MQTT broker: readings come from it, and set points and prices go to it."""
