"""A record of all traffic, for bug reports."""

import threading
import warnings
from datetime import datetime
from pathlib import Path

from labchsh.errors import LabchshWarning
from labchsh_drivers.transport.errors import spell

_WRITING = threading.Lock()


class WireLog:
    """One line for each event. A log that cannot be written never stops a run."""

    def __init__(self, path: Path | None, device: str) -> None:
        self._path = path
        self._device = device

    def add(self, mark: str, event: bytes | str) -> None:
        """Marks: > sent, < received, # a remark."""
        if self._path is None:
            return
        text = spell(event) if isinstance(event, bytes) else event
        stamp = datetime.now().astimezone().isoformat(timespec="microseconds")
        try:
            with _WRITING, self._path.open("a", encoding="utf-8") as file:
                file.write(f"{stamp} {self._device} {mark} {text}\n")
        except OSError as error:
            warnings.warn(
                f"The wire log {self._path} cannot be written ({error.strerror}); "
                f"{self._device} goes on without it.",
                LabchshWarning,
                stacklevel=2,
            )
            self._path = None
