"""From a file to rows of settings and counts."""
