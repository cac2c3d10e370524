"""What the counter emulators share: the detectors' cables, and being held up."""

from collections import Counter
from collections.abc import Sequence
from typing import ClassVar

from labchsh_simulators.frame.device import Device, Site

Clicks = Counter[frozenset[int]]
"""Counts by the inputs that fired: one for singles, two for coincidences."""


def on(*inputs: int) -> frozenset[int]:
    return frozenset(inputs)


class CounterDevice(Device):
    """`wiring` is the input of each detector; by default, what the bench file says.

    Busy, it reads no commands for a while. Stalled, it answers but finishes no gate.
    """

    default_wiring: ClassVar[dict[int, tuple[int, ...]]] = {4: (1, 2, 3, 4), 2: (1, 2)}

    def __init__(self, site: Site, *, wiring: Sequence[int] | None = None) -> None:
        super().__init__(site)
        self.keys = site.units["counter"]
        self.detectors: int = self.keys["detectors"]
        self.wiring = wiring or self.keys.get("channels") or self.default_wiring[self.detectors]
        self._busy_until_s = self._stalled_until_s = 0.0

    def clicks(self, start_s: float, gate_s: float) -> Clicks:
        counts, half = self.table.count(start_s, gate_s, self.detectors), self.detectors // 2
        pairs = [on(alice, bob) for alice in self.wiring[:half] for bob in self.wiring[half:]]
        return Counter(
            dict(zip(pairs, counts.coincidences, strict=True))
            | dict(zip(map(on, self.wiring), counts.singles or (), strict=True))
        )

    def is_busy(self) -> bool:
        """If so, `receive` is called again when that is over."""
        if self.inbox and (fault := self.take_fault("busy")):
            self._busy_until_s = self.now_s + fault.duration_s * self.speed
        if self.now_s >= self._busy_until_s:
            return False
        self.at(self._busy_until_s, self.receive)
        return True

    def stall_s(self) -> float:
        """How much longer no gate can finish."""
        if fault := self.take_fault("stall"):
            self._stalled_until_s = self.now_s + fault.duration_s * self.speed
        return max(0.0, self._stalled_until_s - self.now_s)
