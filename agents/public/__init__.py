"""What every member and the operator know of a day before it starts."""
