"""When a CC1 counts, and what it shows meanwhile."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

from labchsh_simulators.emulators.counter import Clicks


@dataclass
class Dwells:
    """One dwell, or one in every period. They are counted only when asked for."""

    clicks: Callable[[float, float], Clicks]
    shown: Clicks = field(default_factory=Counter)
    """Until the first dwell takes its place."""
    first_s: float = math.inf
    length_s: float = 0.0
    period_s: float = math.inf
    adds_up: bool = False
    """A dwell does not begin from zero."""
    _start_s: float = math.nan
    _counted_to_s: float = math.nan

    def start_before(self, time_s: float) -> float:
        """Of the last dwell that has begun by then; infinite if none has."""
        if time_s < self.first_s:
            return math.inf
        if self.period_s == math.inf:
            return self.first_s
        return self.first_s + (time_s - self.first_s) // self.period_s * self.period_s

    def counts(self, time_s: float, *, live: bool) -> Clicks:
        """The count so far if `live`, or else that of the last finished dwell."""
        start_s = self.start_before(time_s if live else time_s - self.length_s)
        if start_s == math.inf:
            return self.shown
        if start_s != self._start_s:
            self._start_s = self._counted_to_s = start_s
            self.shown = self.shown if self.adds_up else Counter()
        until_s = min(time_s, start_s + self.length_s)
        if until_s > self._counted_to_s:
            self.shown.update(self.clicks(self._counted_to_s, until_s - self._counted_to_s))
            self._counted_to_s = until_s
        return self.shown
