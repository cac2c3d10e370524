"""A search that fits the state and the plates to all counts so far."""
