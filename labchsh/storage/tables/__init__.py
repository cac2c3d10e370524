"""Count tables from any lab: one reader, and the analysis of what it finds."""

from labchsh.storage.tables.model import TableOptions
from labchsh.storage.tables.reader import analyze, read_sweep, state_from_counts
from labchsh.storage.tables.results import ChshResult, TomographyResult

__all__ = [
    "ChshResult",
    "TableOptions",
    "TomographyResult",
    "analyze",
    "read_sweep",
    "state_from_counts",
]
