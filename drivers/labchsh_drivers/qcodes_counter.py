"""Parameters of any QCoDeS instrument as a counter."""

import contextlib
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from labchsh.errors import InstrumentError, LabchshError
from labchsh.instruments.gates import add_counts
from labchsh.plugin import Counts, DriverContext
from labchsh_drivers.counter import (
    add_count_parameters,
    checked_keys,
    device_gates,
    plausible,
    poll_times,
)
from labchsh_drivers.counter_configs import QcodesCounterConfig
from labchsh_drivers.counter_keys import counts_by_field
from labchsh_drivers.qcodes_adapter import QcodesAdapter
from labchsh_drivers.transport.errors import device_error

_LONGEST_PAUSE_S = 0.005


class QcodesCounter(QcodesAdapter):
    """`keys` are those of the bench file."""

    def __init__(
        self, name: str, *, detectors: int = 4, context: DriverContext | None = None, **keys: Any
    ) -> None:
        self._config = config = checked_keys(name, QcodesCounterConfig, keys, detectors)
        super().__init__(name, config, context)
        self._detectors = detectors
        paths = (config.gate, config.start, config.done, config.stop, *config.read)
        self._members = {path: self.member(path) for path in paths if path}
        self._previous_gate_s = 0.0
        add_count_parameters(self, self.count, detectors)

    def count(self, gate_s: float) -> Counts:
        """Raw counts from a gate of about this length, which opened after this call began."""
        gates_s = device_gates(self.name, gate_s, self._config)
        try:
            return add_counts([plausible(self._gate(part_s), self.name) for part_s in gates_s])
        except LabchshError:
            if self._config.stop:
                with contextlib.suppress(InstrumentError):
                    self._members[self._config.stop]()
            raise

    def _gate(self, gate_s: float) -> Counts:
        config = self._config
        self.pause(0)
        # A parameter in milliseconds often takes whole numbers only.
        setting = round(gate_s * config.gate_units_per_s, 9)
        self._members[config.gate](int(setting) if setting.is_integer() else setting)
        if config.start:
            self._members[config.start]()
            self._await_end(gate_s)
        elif config.free_running:  # the gate that is open now began too early
            self.pause(max(gate_s, self._previous_gate_s) + gate_s + config.settle_s)
        self._previous_gate_s = gate_s
        values: dict[str, int] = {}
        for path, names in config.readings(self._detectors):
            values.update(self._read(path, names))
        return counts_by_field(gate_s, values, self._detectors)

    def _await_end(self, gate_s: float) -> None:
        config = self._config
        if not config.done:
            self.pause(gate_s + config.settle_s)
            return
        for pause_s in poll_times(gate_s + config.timeout_s):
            self.pause(min(pause_s, _LONGEST_PAUSE_S))
            # The text "0" would be true.
            if str(answer := self._members[config.done]()).strip().lower() in ("true", "1", "1.0"):
                return
        raise device_error(
            self.name,
            f"has not finished a gate of {gate_s:g} s",
            command=f"{config.done}()",
            reply=str(answer),
            advice="Check the keys start, done and gate_units_per_s.",
        )

    def _read(self, path: str, names: tuple[str, ...]) -> Mapping[str, int]:
        reading = self._members[path]()
        with contextlib.suppress(TypeError, ValueError):
            numbers = dict(zip(names, np.asarray(reading, float).ravel().tolist(), strict=True))
            numbers.pop("skip", None)
            if all(math.isfinite(n) and n >= 0 and n.is_integer() for n in numbers.values()):
                return {name: int(number) for name, number in numbers.items()}
        raise device_error(
            self.name,
            f"the reading is not the whole counts {', '.join(names)}",
            command=f"{path}()",
            reply=str(reading),
            advice="Check the keys read and fields; it must give counts, not rates.",
        )
