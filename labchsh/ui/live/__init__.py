"""A page that follows a run in the browser. It is built from the log, and only reads it."""

from labchsh.ui.live.view import LiveView

__all__ = ["LiveView"]
