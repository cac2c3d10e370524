"""Command line, live page and report."""
