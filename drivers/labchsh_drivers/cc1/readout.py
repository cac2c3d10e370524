"""How to get one gate from a CC1, whether its counts are live or latched.

Public sources show both, and the device does not number its gates.
"""

import functools
import math
import time
from typing import Protocol

from labchsh.plugin import Counts
from labchsh_drivers.base.counter import poll_times
from labchsh_drivers.cc1.keys import Cc1Keys
from labchsh_drivers.transport.link import Link

LEAVE_MENU = "Leave its menu, or switch it off and on."
_LONGEST_PAUSE_S = 0.002
_DIM_SINGLES = 20
"""Below this, two gates can well give the same count."""
_LONGEST_READING_S = 0.3
_MOST_LIVE_GATES = 8
_TRIAL_DWELL_S = 1.0
_LIVE_DWELL_S = 30.0
_LIVE_PAUSE_S = 0.02
_LAST_STRETCH_S = 0.06
"""Free of queries, so that none is under way when the gate must end."""
_TIMING_TOLERANCE = 0.03


class Dwelling(Protocol):
    """What these functions need of the driver."""

    link: Link
    keys: Cc1Keys

    def set_dwell(self, dwell_s: float) -> float:
        """Returns the longest that the dwell now under way can last."""

    def clear(self) -> None: ...

    def read(self, counter: str) -> int:
        """C1, C2 or CO, as it stands."""


def _singles(device: Dwelling) -> tuple[int, int]:
    return device.read("C1"), device.read("C2")


def counts_are_live(device: Dwelling) -> bool:
    """Live counts climb from zero. Latched ones stand still, or jump both ways."""
    start_s = time.monotonic()
    watch_s = device.set_dwell(_TRIAL_DWELL_S) + _TRIAL_DWELL_S + device.keys.timeout_s
    device.clear()
    traces = (_Trace(), _Trace())
    for _ in poll_times(watch_s):
        for trace, count in zip(traces, _singles(device), strict=True):
            trace.add(count)
            if trace.climbs():
                return True
            if trace.stands() or trace.falls > 4 + (time.monotonic() - start_s) / _TRIAL_DWELL_S:
                return False
        device.link.pause(_LONGEST_PAUSE_S)
    raise device.link.error(
        "sees too few photons to tell whether its counts are live or latched",
        advice='Check the source and the detectors, or set readout = "latched" or "live".',
    )


class _Trace:
    def __init__(self) -> None:
        self.falls = 0
        self._rise = [0]
        self._since_s = time.monotonic()

    def add(self, count: int) -> None:
        if count != self._rise[-1]:
            self._since_s = time.monotonic()
            if count < self._rise[-1]:
                self.falls += 1
                self._rise.clear()
            self._rise.append(count)

    def climbs(self) -> bool:
        # The first values may be a zero and the count of a shorter dwell.
        rise = self._rise[2:]
        return len(rise) > 3 and rise[-1] - rise[0] > 5 * math.sqrt(rise[-1] + rise[0])

    def stands(self) -> bool:
        """For so long that a live count would have grown by dozens."""
        still_s = time.monotonic() - self._since_s
        return still_s > 0.3 and still_s * self._rise[-1] > _DIM_SINGLES * _TRIAL_DWELL_S


def latched_gate(device: Dwelling, gate_s: float) -> Counts:
    """The singles are None if the device is too slow to give all three counts within a dwell."""
    first, second = _await_two_dwells(device, gate_s)
    # The brighter input is read before and after the others: it shows if a dwell ends among them.
    guard, other = ("C1", "C2") if first >= second else ("C2", "C1")
    counts = {guard: max(first, second)}
    for _ in poll_times(_LONGEST_READING_S):
        before = counts[guard]
        counts = {counter: device.read(counter) for counter in (other, "CO", guard)}
        if counts[guard] == before:
            return Counts(gate_s, (counts["CO"],), (counts["C1"], counts["C2"]))
    return Counts(gate_s, (counts["CO"],), None)


def _await_two_dwells(device: Dwelling, gate_s: float) -> tuple[int, int]:
    """The first to end began before now. An end shows as a change; in the dark, time must do."""
    first_s = device.set_dwell(gate_s)
    first_ended_s = time.monotonic() + first_s
    # One end between two queries changes both inputs, so each is followed on its own.
    inputs = [_LatchedInput(device, counter) for counter in ("C1", "C2")]
    for pause_s in poll_times(first_s + gate_s + device.keys.timeout_s):
        device.link.pause(min(pause_s, _LONGEST_PAUSE_S))
        asked_s, singles = time.monotonic(), (inputs[0].look(), inputs[1].look())
        ends = max(each.ends for each in inputs)
        if ends:
            first_ended_s = min(first_ended_s, time.monotonic())
        dim = max(singles) < _DIM_SINGLES
        if ends >= 2 or (dim and asked_s > first_ended_s + gate_s * (1 + _TIMING_TOLERANCE)):
            return singles
    raise device.link.bad_reply(
        f"has stopped counting: its singles stay at {singles}", advice=LEAVE_MENU
    )


class _LatchedInput:
    """Counts the dwells that end. A new value is asked for twice, since one may be line noise."""

    def __init__(self, device: Dwelling, counter: str) -> None:
        self.ends = 0
        self._read = functools.partial(device.read, counter)
        self._seen = {self._read(), self._read()}

    def look(self) -> int:
        """The count now on show."""
        if (count := self._read()) in self._seen:
            return count
        if (again := self._read()) not in self._seen:
            self.ends += 1
            self._seen |= {count, again}
        return again


def live_gate(device: Dwelling, gate_s: float) -> Counts:
    """Timed by this computer. A gate is taken again if it ran over, or the dwell ended in it."""
    device.set_dwell(_LIVE_DWELL_S)
    for _ in range(_MOST_LIVE_GATES):
        device.clear()
        end_s = time.perf_counter() + gate_s
        trace = [_singles(device)]
        while end_s - time.perf_counter() > _LAST_STRETCH_S + _LIVE_PAUSE_S:
            device.link.pause(_LIVE_PAUSE_S)
            trace.append(_singles(device))
        time.sleep(max(0.0, end_s - time.perf_counter()))  # finer than a pause, on Windows
        late_s = time.perf_counter() - end_s
        coincidences = device.read("CO")
        trace.append(singles := _singles(device))
        unbroken = all(list(counts) == sorted(counts) for counts in zip(*trace, strict=True))
        if unbroken and late_s < _TIMING_TOLERANCE * gate_s:
            return Counts(gate_s, (coincidences,), singles)
    raise device.link.bad_reply(
        f"a gate of {gate_s:g} s could not be timed to {_TIMING_TOLERANCE:.0%}",
        advice="Use a longer gate, or close other programs.",
    )
