"""What the drivers have in common: bench keys, and the instruments that they derive from."""
