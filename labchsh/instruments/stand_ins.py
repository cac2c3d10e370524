"""Whether a device only pretends. That is for the stand-in to say, and never for the bench."""

import contextlib
import threading
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import TypeVar

from labchsh.bench.schema import Bench
from labchsh.bench.updating import SIMULATED_REMARK

T = TypeVar("T")

_listener: ContextVar[threading.Event | None] = ContextVar("stand-in", default=None)


def mark_as_simulated() -> None:
    """Call this from a function or a driver, wherever it makes up counts or angles.

    Whatever is measured with that device is then marked as simulated.
    """
    if heard := _listener.get():
        heard.set()


def is_taken_as_real() -> bool:
    """Whether a table is being worked here, and nothing on it has said that it pretends."""
    heard = _listener.get()
    return heard is not None and not heard.is_set()


@contextlib.contextmanager
def listening(heard: threading.Event | None) -> Iterator[None]:
    """The event is set if the code in this block calls `mark_as_simulated`."""
    token = _listener.set(heard)
    try:
        yield
    finally:
        _listener.reset(token)


def heard_here(action: Callable[[], T]) -> Callable[[], T]:
    """The same action, for a driver that has another thread carry it out."""
    return listening(_listener.get())(action)


def unfit_for_real_devices(bench: Bench) -> str:
    """Why a bench that was made for rehearsals cannot be used as it is. Empty for any other."""
    lines = (line.strip() for line in bench.text.splitlines())
    if rehearsed := [line for line in lines if SIMULATED_REMARK in line and line[0] != "#"]:
        return "\n    ".join(
            [
                "the devices are real, but a rehearsal has written simulated figures into the "
                "bench. Put back the copy from before that update, or delete these lines and "
                "measure again:",
                *rehearsed,
            ]
        )
    if bench.emulated:
        return (
            "the bench is for rehearsals, but no device is an emulator or a stand-in. If the "
            "counts are real, delete the line `emulated = true`, and any figures that a rehearsal "
            "wrote. If your own code makes them up, have it call "
            "labchsh.plugin.mark_as_simulated()."
        )
    return ""
