"""Table time from the command to the verdict."""
