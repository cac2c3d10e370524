"""Acquisitions and events: from the log while it lasts, then from the table into the log.

A resumed run executes the same code as the first time, from the start. It learns here what each
gate gave, so the strategy, the planner and the rate watch need no saved state.
"""

import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Protocol, TypeAlias

from labchsh.bench.run_keys import RunKeys
from labchsh.decisions import Group, Position
from labchsh.errors import InputError
from labchsh.instruments.protocols import Rig
from labchsh.instruments.retrying import with_retries
from labchsh.instruments.stopping import StopFlag
from labchsh.motion.times import PLATES
from labchsh.records import Acquisition, Counts, Event, Phase, SearchEstimate, Tally
from labchsh.running.observer import Observers

Judge: TypeAlias = Callable[[Sequence[Acquisition]], tuple[Phase, str]]
"""A whole group's phase and doubt."""

# Far below any stage's accuracy, far above the rounding of another processor.
_REPLAY_TOLERANCE_DEG = 0.01


class Log(Protocol):
    def append(self, acquisition: Acquisition, remark_earlier: int) -> None:
        """Store it durably, and give that many earlier rows its phase and doubt."""

    def add_event(self, event: Event) -> None: ...


class Journal:
    def __init__(
        self,
        rig: Rig,
        keys: RunKeys,
        stop: StopFlag,
        observers: Observers,
        log: Log | None = None,
        stored: Sequence[Acquisition] = (),
        stored_events: Sequence[Event] = (),
        reopen: Callable[[], str] | None = None,
    ) -> None:
        """`reopen` readies the table once the stored gates are used up, and says what it did."""
        self.tally = Tally()
        self.estimate: SearchEstimate | None = None
        """Goes into the next acquisition, and that one only."""
        self.warnings: dict[str, str] = {}
        self.live = False
        """The latest acquisition came from the table."""
        self._rig, self._keys, self._stop = rig, keys, stop
        self._observers, self._log = observers, log
        self._stored = deque(stored)
        self._stored_events = {(e.after_acquisition, e.kind, e.message) for e in stored_events}
        self._reopen = reopen
        rig.catch_up(stored)
        self._origin_s = rig.clock.now_s()

    @property
    def replaying(self) -> bool:
        return bool(self._stored)

    @property
    def untouched(self) -> bool:
        """A resume has not yet opened the table or changed the run."""
        return self._reopen is not None

    def take(
        self,
        group: Group,
        phase: Phase,
        iteration: int,
        gate_s: float,
        judge: Judge,
        wait_s: float = 0.0,
    ) -> list[Acquisition]:
        """One gate at each position. The last one's phase and doubt hold for all."""
        gates: list[Acquisition] = []
        for position in group:
            self._stop.check()
            self.live = not self._stored
            if self._stored:
                gates.append(self._replay(position))
            else:
                gates.append(self._acquire(position, phase, iteration, gate_s, wait_s))
                remark_earlier = 0
                if len(gates) == len(group) and (mark := judge(gates)) != (phase, ""):
                    gates[-1] = replace(gates[-1], phase=mark[0], doubt=mark[1])
                    remark_earlier = len(gates) - 1
                if self._log:
                    self._log.append(gates[-1], remark_earlier)
            self.estimate, wait_s = None, 0.0
            self.tally.add(gates[-1])
            self._observers.tell("acquired", gates[-1])
        return gates

    def note(self, kind: str, message: str) -> None:
        """An event that a replay meets again; it is stored once."""
        if not (self._stored or self.was_noted(kind, message)):
            self.record(kind, message)

    def warn(self, topic: str, message: str) -> None:
        """Once per topic, for the events and the result."""
        if topic not in self.warnings:
            self.warnings[topic] = message
            self.note("warning", message)

    def was_noted(self, kind: str, message: str) -> bool:
        return (self.tally.acquisitions, kind, message) in self._stored_events

    def record(self, kind: str, message: str) -> None:
        event = Event(
            time_unix_s=self._rig.clock.unix_s(),
            elapsed_s=self._elapsed_s(),
            after_acquisition=self.tally.acquisitions,
            kind=kind,
            message=message,
        )
        if self._log:
            self._log.add_event(event)
        self._observers.tell("happened", event)

    def _elapsed_s(self) -> float:
        return self.tally.elapsed_s if self._reopen else self._rig.clock.now_s() - self._origin_s

    def _dials(self, position: Position) -> dict[str, float]:
        pairs = zip(PLATES, position.dials, strict=True)
        return {name: dial_deg for name, dial_deg in pairs if name in self._rig.profiles}

    def _replay(self, position: Position) -> Acquisition:
        stored = self._stored.popleft()
        asked = (position.probe.label, position.swap_alice, position.swap_bob)
        if asked != (stored.label, stored.swap_alice, stored.swap_bob) or not all(
            math.isclose(dial_deg, stored.requested_deg[name], abs_tol=_REPLAY_TOLERANCE_DEG)
            for name, dial_deg in self._dials(position).items()
        ):
            raise InputError(
                f"Acquisition {stored.number} in the log is not the one that this installation "
                "would take. Resume on the computer, and with the versions, that `labchsh show` "
                "lists for the run. Its counts are intact."
            )
        return stored

    def _acquire(
        self, position: Position, phase: Phase, iteration: int, gate_s: float, wait_s: float
    ) -> Acquisition:
        if self._reopen:
            message, self._reopen = self._reopen(), None
            self._origin_s = self._rig.clock.now_s() - self.tally.elapsed_s
            self.record("resumed", message)
        self._rig.clock.sleep(wait_s)
        requested_deg = self._dials(position)
        actual_deg, motion_s, counts = with_retries(
            partial(self._move_and_count, requested_deg, gate_s),
            self._rig,
            self._keys,
            partial(self.record, "fault"),
        )
        return Acquisition(
            number=self.tally.acquisitions + 1,
            time_unix_s=self._rig.clock.unix_s(),
            elapsed_s=self._elapsed_s(),
            wait_s=wait_s,
            motion_s=motion_s,
            phase=phase,
            iteration=iteration,
            label=position.probe.label,
            alice=position.probe.alice.bloch,
            bob=position.probe.bob.bloch,
            swap_alice=position.swap_alice,
            swap_bob=position.swap_bob,
            requested_deg=requested_deg,
            actual_deg=actual_deg,
            requested_gate_s=gate_s,
            counts=counts,
            estimate=self.estimate,
        )

    def _move_and_count(
        self, dials_deg: dict[str, float], gate_s: float
    ) -> tuple[dict[str, float], float, Counts]:
        start_s = self._rig.clock.now_s()
        actual_deg = self._rig.move(dials_deg)
        return actual_deg, self._rig.clock.now_s() - start_s, self._rig.count(gate_s)
