"""A search that fits the state and the plates to all counts so far."""

from labchsh.strategies.guided.search import Guided

__all__ = ["Guided"]
