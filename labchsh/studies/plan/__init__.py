"""Compare strategies by dry runs of one bench."""
