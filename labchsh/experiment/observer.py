"""Where programs for `run(observers=)` first found these. New ones use `labchsh.plugin`."""

from labchsh.running.observer import Observer, Update

__all__ = ["Observer", "Update"]
