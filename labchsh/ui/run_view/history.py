"""A run's acquisitions as one compact array, which can follow a growing log."""

import copy
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from labchsh.physics.chsh import SETTING_NAMES, TERMS
from labchsh.records import Acquisition, Tally, sum_outcomes

# A group's last gate writes its phase and doubt onto this many rows before it.
_UNSETTLED_ROWS = 3
_TERM_OF_LABEL = {f"{SETTING_NAMES[a]},{SETTING_NAMES[b]}": i for i, (a, b) in enumerate(TERMS)}
_NO_SETTINGS = ((math.nan,) * 3,) * 4
_ROW = np.dtype(
    [
        ("start_s", float),
        ("end_s", float),
        ("gate_s", float),
        ("outcomes", float, 4),
        ("singles", float, 2),
        ("discarded", bool),
        ("iteration", int),  # 0 outside the search
        ("look", int),  # 0 outside a verification
        ("term", int),
        ("s", float),
        ("s_error", float),
        ("settings", float, (4, 3)),
    ]
)


class History:
    def __init__(self, acquisitions: Sequence[Acquisition] = ()) -> None:
        self.rows = np.empty(0, _ROW)
        self.tally = Tally()
        self.latest: Acquisition | None = None
        self._settled = Tally()
        self.extend(acquisitions)

    @property
    def settled(self) -> int:
        """How many rows can no longer change in the log."""
        return self._settled.acquisitions

    def extend(self, acquisitions: Sequence[Acquisition]) -> None:
        """Takes all the acquisitions numbered above `settled`."""
        if not acquisitions:
            return
        fresh = np.array([_row(acquisition) for acquisition in acquisitions], _ROW)
        self.rows = np.concatenate([self.rows[: self.settled], fresh])
        for acquisition in acquisitions[:-_UNSETTLED_ROWS]:
            self._settled.add(acquisition)
        self.tally = copy.copy(self._settled)
        for acquisition in acquisitions[-_UNSETTLED_ROWS:]:
            self.tally.add(acquisition)
        self.latest = acquisitions[-1]

    @property
    def discarded(self) -> int:
        return int(self.rows["discarded"].sum())


def _row(acquisition: Acquisition) -> tuple[Any, ...]:
    counts, estimate, phase = acquisition.counts, acquisition.estimate, acquisition.phase
    singles: tuple[float, float] = (math.nan, math.nan)
    if counts.singles:
        half = len(counts.singles) // 2
        singles = (sum(counts.singles[:half]), sum(counts.singles[half:]))
    return (
        acquisition.elapsed_s - counts.gate_s - acquisition.motion_s,
        acquisition.elapsed_s,
        counts.gate_s,
        sum_outcomes([acquisition]),
        singles,
        bool(acquisition.doubt),
        acquisition.iteration * (phase == "search"),
        acquisition.iteration * (phase == "verify"),
        _TERM_OF_LABEL.get(acquisition.label, -1),
        estimate.s if estimate else None,
        estimate.s_error if estimate else None,
        estimate.settings if estimate else _NO_SETTINGS,
    )
