"""One emulator for each wire protocol."""
