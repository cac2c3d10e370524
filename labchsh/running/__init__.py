"""A run: its start or resumption, and its loop."""
