"""What a driver is given, and what its device must offer."""

import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

from labchsh.records import Counts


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
