"""A run as one self-contained HTML file, and its figures as files of their own."""

from labchsh.ui.report.document import write_report

__all__ = ["write_report"]
