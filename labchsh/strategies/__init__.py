"""Searches for the best settings. Ask and tell, with no I/O and no clock."""
