"""How long moves take, and how to make the fewest."""
