"""The command line."""

from labchsh.ui.cli.program import build_parser, main

__all__ = ["build_parser", "main"]
