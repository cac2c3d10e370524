"""Time and chance, as the drivers see them during a replay."""

import re
import threading
import time
from collections.abc import Sequence
from typing import Any, Protocol, Self

from labchsh_drivers.replay.script import Step

_TICK_S = 1e-6


class Heard(Protocol):
    """What the clock needs of a replayed device."""

    at_s: float
    """How far its part of the log has come."""

    def ahead(self) -> Sequence[Step]: ...


class Clock:
    """Stands in for the module `time`. It moves when a driver waits, and takes no real time.

    Each thread has its own, so that one device's wait is not another's timeout.
    """

    def __init__(self) -> None:
        self._latest_s = time.monotonic()
        self._thread = threading.local()
        self.logged_s = 0.0
        """The time in the log of the latest reply of any device."""

    @property
    def device(self) -> Heard | None:
        """The one that this thread spoke to last."""
        return getattr(self._thread, "device", None)

    def attend(self, device: Heard) -> None:
        self._thread.device = device

    def set(self, now_s: float) -> None:
        self._thread.now_s = now_s
        self._latest_s = max(self._latest_s, now_s)

    def monotonic(self) -> float:
        """It ticks, so that a deadline that has been reached is also past."""
        now_s: float = getattr(self._thread, "now_s", self._latest_s) + _TICK_S
        self.set(now_s)
        return now_s

    perf_counter = monotonic

    def sleep(self, duration_s: float) -> None:
        if duration_s > 0:
            self.set(self.monotonic() + duration_s)
            if self.device:
                self.device.at_s += duration_s

    def __getattr__(self, name: str) -> Any:
        return getattr(time, name)


class Dice:
    """Stands in for the module `random`: a driver draws the marker that it sent in the log."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock

    def SystemRandom(self) -> Self:  # noqa: N802
        return self

    def randrange(self, start: int, stop: int) -> int:
        steps = self._clock.device.ahead() if self._clock.device else ()
        coming = b" ".join(step.command for step in steps)
        numbers = map(int, re.findall(rb"[0-9]{1,18}", coming))
        return next((number for number in numbers if start <= number < stop), start)
