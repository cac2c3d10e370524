"""Find the wave plates' zeros."""
