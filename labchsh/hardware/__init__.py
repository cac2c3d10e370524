"""What the application asks of instruments, and how it moves them."""
