"""Wait for the Enter key, with a deadline, on any system."""

import contextlib
import os
import sys
import threading
import time
from concurrent.futures import Future, wait

from labchsh.errors import StoppedError

_POLL_S = 0.05
# A read cannot be cancelled, so one that has outlived its prompt serves the next.
_reads: list[Future[bool]] = []


def forget_earlier_keys() -> None:
    """An Enter pressed twice must not confirm dials that nobody has been asked to turn."""
    _reads[:] = [read for read in _reads if not read.done()]
    with contextlib.suppress(Exception):  # each kind of console fails in its own way
        if not sys.stdin.isatty():
            return
        if sys.platform == "win32":
            import msvcrt

            while msvcrt.kbhit():
                msvcrt.getwch()
        else:
            import termios

            termios.tcflush(sys.stdin, termios.TCIFLUSH)


def await_enter(timeout_s: float, abort: threading.Event) -> None:
    """Raises TimeoutError, EOFError at the end of input, or StoppedError."""
    if not _reads:
        _reads.append(Future())
        threading.Thread(target=_read_line, args=_reads[:1], name="operator", daemon=True).start()
    deadline_s = time.monotonic() + timeout_s
    while not wait(_reads, _POLL_S).done:
        if abort.is_set():
            raise StoppedError("Stopped by the operator.")
        if time.monotonic() > deadline_s:
            raise TimeoutError
    if not _reads.pop().result():
        # On Windows, Ctrl+C ends a read as if the input had ended.
        if abort.wait(4 * _POLL_S):
            raise StoppedError("Stopped by the operator.")
        raise EOFError


def _read_line(answered: Future[bool]) -> None:
    try:
        answered.set_result(_line_arrives())
    except Exception:  # closed, absent or captured
        answered.set_result(False)


def _line_arrives() -> bool:
    if "ipykernel" in sys.modules or not _has_descriptor():
        input()
        return True
    # Not through sys.stdin: a thread that holds its lock would abort the interpreter at exit.
    while byte := os.read(sys.stdin.fileno(), 1):
        if byte == b"\n":
            return True
    return False


def _has_descriptor() -> bool:
    try:
        return sys.stdin.fileno() >= 0
    except OSError:
        return False
