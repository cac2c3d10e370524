"""Count tables from any lab: one reader, and the analysis of what it finds."""

from labchsh.count_tables.analysis.results import ChshResult, TomographyResult
from labchsh.count_tables.loading import analyze, read_sweep, state_from_counts
from labchsh.count_tables.model import TableOptions

__all__ = [
    "ChshResult",
    "TableOptions",
    "TomographyResult",
    "analyze",
    "read_sweep",
    "state_from_counts",
]
