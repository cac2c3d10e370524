"""The narrow interfaces between the application and a table, real or simulated."""

import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

from labchsh.bench.drivers import StageProfile
from labchsh.records import Acquisition, Counts, Truth


@dataclass(frozen=True)
class DriverContext:
    abort: threading.Event = field(default_factory=threading.Event)
    """While it is set, every wait of a driver must end promptly with StoppedError."""
    wire_log: Path | None = None
    """Append the traffic to this file."""


class Device(Protocol):
    """Any failure is an InstrumentError. A QCoDeS instrument has these three methods."""

    def get_idn(self) -> Mapping[str, str | None]: ...

    def snapshot(self) -> Mapping[str, Any]: ...

    def close(self) -> None: ...


class Stage(Device, Protocol):
    """Angles are the stage's own dial, signed and never wrapped."""

    def prepare(self) -> None:
        """Make the stage ready for absolute moves, homing it if it needs that."""

    def home(self) -> None: ...

    def move_to(self, angle_deg: float) -> float:
        """Return the position read back, once the stage has arrived and stands still."""

    def position_deg(self) -> float:
        """Ask the device. Fails if it is known to be moving or to have lost its home."""

    def stop(self) -> None: ...


@runtime_checkable
class MovesTogether(Protocol):
    """A stage that takes the moves of its whole bus in one call."""

    def move_together(self, moves: Sequence[tuple[Stage, float]]) -> Sequence[float]: ...


class Counter(Device, Protocol):
    def count(self, gate_s: float) -> Counts:
        """Raw counts from a gate that opened after this call began."""


class Clock(Protocol):
    def now_s(self) -> float:
        """Monotonic, from an arbitrary origin."""

    def unix_s(self) -> float: ...

    def sleep(self, duration_s: float) -> None: ...


class Rig(Protocol):
    """A whole table as the run loop sees it. Plates have names such as "alice_qwp"."""

    @property
    def clock(self) -> Clock: ...

    @property
    def profiles(self) -> Mapping[str, StageProfile]: ...

    @property
    def accidental_window_s(self) -> float | None: ...

    def open(self) -> None:
        """Connect to everything, then make the stages ready."""

    def move(self, dials_deg: Mapping[str, float]) -> dict[str, float]:
        """Move these plates at the same time; return their readings once all have arrived."""

    def count(self, gate_s: float) -> Counts:
        """Count for about this long. Equal requests give equal gates."""

    def recover(self) -> None:
        """After an InstrumentError: stop, reconnect and rehome what failed."""

    def catch_up(self, acquisitions: Sequence[Acquisition]) -> None:
        """Before a resume: become the table that has made these acquisitions."""

    def truth(self, settings: Mapping[str, Mapping[str, float | None]]) -> Truth | None:
        """The true S at these dial angles, where that can be known."""

    def snapshot(self) -> dict[str, Any]:
        """In the form of a QCoDeS station's."""

    def close(self) -> list[str]:
        """Stop every stage and release every port. Returns what failed; never raises."""
