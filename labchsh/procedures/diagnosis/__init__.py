"""Compare a table with its bench file, from counts of a source whose state is unknown."""
