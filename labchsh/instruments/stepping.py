"""Moves and gates outside a run, with the bench's patience for instrument faults."""

import warnings
from collections.abc import Callable, Mapping
from typing import TypeVar

from labchsh.analysers.wave_plates import Analyser, Dials
from labchsh.bench.run_keys import RunKeys
from labchsh.errors import LabchshWarning
from labchsh.instruments.protocols import Rig
from labchsh.instruments.retrying import with_retries
from labchsh.instruments.stopping import StopFlag
from labchsh.records import Counts

T = TypeVar("T")


def named_dials(arm: str, analyser: Analyser, dials: Dials) -> dict[str, float]:
    quarter = {} if analyser.plates.linear_only else {f"{arm}_qwp": dials[0]}
    return {**quarter, f"{arm}_hwp": dials[1]}


class TableSteps:
    def __init__(self, rig: Rig, keys: RunKeys, stop: StopFlag) -> None:
        self.rig = rig
        self._keys, self._stop = keys, stop
        self._wanted_deg: dict[str, float] = {}

    def move(self, dials_deg: Mapping[str, float]) -> dict[str, float]:
        """The readings of every plate moved so far."""
        # After a recovery, plates that were parked earlier have to go back too.
        self._wanted_deg |= dials_deg
        return self._with_retries(lambda: self.rig.move(self._wanted_deg))

    def count(
        self, dials_deg: Mapping[str, float], gate_s: float
    ) -> tuple[dict[str, float], Counts]:
        self._wanted_deg |= dials_deg
        return self._with_retries(lambda: (self.rig.move(self._wanted_deg), self.rig.count(gate_s)))

    def _with_retries(self, step: Callable[[], T]) -> T:
        self._stop.check()
        return with_retries(step, self.rig, self._keys, _warn)


def _warn(message: str) -> None:
    warnings.warn(message, LabchshWarning, stacklevel=2)
