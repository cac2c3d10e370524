"""An open port, and its sharing between the instruments behind it."""

import contextlib
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from pathlib import Path
from typing import Any

POLL_S = 0.05
"""The longest that a wait goes without looking for a stop."""


class Line(ABC):
    """Moves bytes. Every failure is an OSError."""

    is_stream = True
    """Otherwise the device speaks only when read, and a read without a query is an error."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.pending = bytearray()
        self.shared: dict[str, Any] = {}
        self.users = 0
        self.is_open = True

    @abstractmethod
    def send(self, data: bytes) -> None: ...

    @abstractmethod
    def receive(self, timeout_s: float) -> bytes:
        """What has arrived, as soon as anything has. May give up early, with nothing."""

    @abstractmethod
    def clear(self) -> None:
        """Empty the buffers of the system and, where the bus can, of the device."""

    @abstractmethod
    def _close(self) -> None: ...

    def close(self) -> None:
        if self.is_open:
            self.is_open = False
            with contextlib.suppress(Exception):  # an unplugged port fails in many ways
                self._close()


_lines: dict[str, Line] = {}
# An instrument's finaliser can release its line in the middle of these functions.
_registry = threading.RLock()


def acquire(address: str, open_line: Callable[[], Line], *, shared: bool) -> Line:
    key = _canonical(address)
    with _registry:
        line = _lines.get(key) if shared else None
        if line is None or not _alive(line):
            line = open_line()
            if shared:
                _lines[key] = line
        line.users += 1
        return line


def release(line: Line) -> None:
    with _registry:
        line.users -= 1
        if not line.users:
            line.close()


def _alive(line: Line) -> bool:
    """An unplug shows only when the port is next used."""
    if line.is_open and line.lock.acquire(blocking=False):
        try:
            line.pending += line.receive(0)
        except OSError:
            line.close()
        finally:
            line.lock.release()
    return line.is_open


def _canonical(address: str) -> str:
    if address.startswith("/"):
        with contextlib.suppress(OSError, ValueError, RuntimeError):
            return str(Path(address).resolve())
    return address.upper() if address[:3].upper() == "COM" else address
