"""The run loop and everything that takes counts on the table."""
