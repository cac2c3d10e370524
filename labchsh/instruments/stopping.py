"""Ctrl+C and SIGTERM as a flag that the work looks at, so that it can end in good order."""

import contextlib
import os
import signal
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from types import FrameType

from labchsh.errors import StoppedError

_REASONS = {
    "SIGINT": "Ctrl+C",
    "SIGTERM": "SIGTERM",
    "SIGHUP": "the terminal closing",
    "SIGBREAK": "Ctrl+Break",
}


@dataclass
class StopFlag:
    """Plain attributes: a signal handler must not take a lock that its thread may hold."""

    reason: str = ""
    urgent: bool = False
    """Ctrl+C came twice: wait for nothing longer than a stop command takes."""

    def check(self) -> None:
        if self.reason:
            raise StoppedError(f"Stopped by {self.reason}.")


@contextlib.contextmanager
def stop_on_signals() -> Iterator[StopFlag]:
    """The first signal sets the flag; a second Ctrl+C raises KeyboardInterrupt at once."""
    flag = StopFlag()

    def handle(number: int, _: FrameType | None) -> None:
        if flag.reason and number == signal.SIGINT:
            flag.urgent = True
            raise KeyboardInterrupt
        flag.reason = flag.reason or _REASONS[signal.Signals(number).name]
        with contextlib.suppress(OSError):  # unbuffered, since a print may be under way
            os.write(2, b"\nStopping. Press Ctrl+C again to stop at once.\n")

    previous = {}
    if threading.current_thread() is threading.main_thread():
        for name in _REASONS:
            number = getattr(signal, name, None)
            # Under nohup the terminal closing is meant to be ignored.
            if number and not (name == "SIGHUP" and signal.getsignal(number) == signal.SIG_IGN):
                previous[number] = signal.signal(number, handle)
    try:
        yield flag
    finally:
        for number, handler in previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
