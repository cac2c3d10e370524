"""A simulated optical table, and wire emulators of the devices on it."""
