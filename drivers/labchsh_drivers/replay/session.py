"""Put the devices of a wire log in the place of every port."""

import contextlib
import copy
import random
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from unittest.mock import patch

from labchsh.files.reading import File
from labchsh.instruments.stand_ins import mark_as_simulated
from labchsh_drivers.replay.clock import Clock, Dice
from labchsh_drivers.replay.device import Device, MismatchError
from labchsh_drivers.replay.reading import read_entries
from labchsh_drivers.replay.script import Step, scripts, without_calls
from labchsh_drivers.transport import line as lines
from labchsh_drivers.transport.line import Abort, Line


@dataclass(eq=False)
class _ReplayedLine(Line):
    """Each device has its own, so the order in which threads come does not matter."""

    device: Device

    def send(self, data: bytes) -> None:
        self.device.send(data)

    def receive(self, timeout_s: float) -> bytes:
        return self.device.receive(timeout_s)

    def clear(self) -> None:
        """What the system dropped is not in the log."""

    def begin_turn(self) -> None:
        for step in self.device.ahead()[:1]:
            for key, value in copy.deepcopy(step.shared).items():
                if isinstance(value, dict) and isinstance(self.shared.get(key), dict):
                    self.shared[key].update(value)  # a driver may hold on to it
                else:
                    self.shared[key] = value
            if step.pending is not None:
                self.pending[:] = step.pending

    def _open(self) -> None:
        mark_as_simulated()
        self.device.open()
        self.abort = self.device

    def _close(self) -> None:
        pass


class Session:
    """Inside `with`, links open to these devices, and the drivers have the replay's clock."""

    def __init__(self, steps: Mapping[str, Sequence[Step]], *, is_old: bool = False) -> None:
        self.clock = Clock()
        self.mismatches: list[MismatchError] = []
        self.devices = {n: Device(n, own, self.clock, self.mismatches) for n, own in steps.items()}
        self.lines: dict[str, Line] = {}
        self._is_old = is_old
        self._patches = contextlib.ExitStack()

    def __enter__(self) -> "Session":
        self._patches.enter_context(patch.object(lines, "stand_in", self._line_for))
        return self

    def __exit__(self, *_: object) -> None:
        """A driver takes a mismatch for a lost connection, and a run may even get over that."""
        self._patches.close()
        if self.mismatches:
            raise self.mismatches[0] from None

    def _line_for(self, name: str, wanted: Line, abort: Abort) -> Line:
        if name not in self.devices:
            known = ", ".join(self.devices) or "none"
            self.mismatches.append(MismatchError(f"The log has no device {name}; it has {known}."))
            raise self.mismatches[0]
        self._lend_clock()
        device = self.devices[name]
        if self._is_old:
            device.unlogged_abort = abort
            device.keeps_up = all(step.kind != "send" for step in device.steps)
        self.lines[name] = _ReplayedLine(wanted.address, device)
        return self.lines[name]

    def _lend_clock(self) -> None:
        """At each connection, since a driver is imported only when it is needed."""
        stand_ins = (("time", time, self.clock), ("random", random, Dice(self.clock)))
        for name, module in list(sys.modules.items()):
            if name.startswith("labchsh_drivers.") and not name.startswith(str(__package__)):
                for key, real, stand_in in stand_ins:
                    if vars(module).get(key) is real:
                        self._patches.enter_context(patch.object(module, key, stand_in))


@contextlib.contextmanager
def replaying(path: File) -> Iterator[None]:
    """Inside `with`, each built-in driver talks to the device of its name in this wire log.

    No port is opened. If a driver has said something else than the log, `with` ends in a
    MismatchError, whatever was caught on the way.
    """
    steps = scripts(read_entries(Path(path)))
    is_old = not any(step.kind == "call" for own in steps.values() for step in own)
    with Session({n: without_calls(own) for n, own in steps.items()}, is_old=is_old):
        yield
