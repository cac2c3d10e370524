"""The bench keys of every counter driver, and what a dry run knows of each device."""

import math
import re
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field, field_validator

from labchsh.bench.section import AnyCase
from labchsh.plugin import Counter, DriverContext
from labchsh_drivers.counter_keys import (
    ChannelsConfig,
    FieldsConfig,
    FourInputs,
    OneOrMore,
    SerialConfig,
    labelled,
    pairs_of,
)
from labchsh_drivers.qcodes_keys import DottedName, QcodesKeys
from labchsh_drivers.scpi_config import ScpiConfig

__all__ = [
    "AbacusConfig",
    "Cc1Config",
    "De2Config",
    "QcodesCounterConfig",
    "ScpiConfig",
    "SwabianConfig",
    "Tdc1Config",
]


class Tdc1Config(SerialConfig, ChannelsConfig):
    default_channels: ClassVar = {4: (1, 2, 3, 4), 2: (1, 3)}

    channels: FourInputs | None = None
    level: Annotated[Literal["ttl", "nim"], AnyCase] = "ttl"
    threshold_v: float | None = Field(None, ge=-3.3, le=3.3)
    """Takes the place of `level`. Its sign is that of the pulses."""

    def overhead_s(self, gate_s: float) -> float:
        return 0.004  # two exchanges over USB

    def problems(self, detectors: int) -> Mapping[str, str]:
        if found := super().problems(detectors):
            return found
        if any((alice <= 2) == (bob <= 2) for alice, bob in pairs_of(self.inputs(detectors))):
            return {"channels": "a TDC1 pairs inputs 1 and 2 with 3 and 4; put one arm on each"}
        return {}

    def connect(self, name: str, context: DriverContext, detectors: int) -> Counter:
        from labchsh_drivers.tdc1 import Tdc1

        return Tdc1(name, context=context, detectors=detectors, **self.model_dump())


class De2Config(SerialConfig, ChannelsConfig):
    frame_s: ClassVar[float] = 0.1
    max_gate_s: ClassVar[float] = 60.0  # each gate costs a frame and a half
    default_channels: ClassVar = {4: (1, 3, 2, 4), 2: (1, 2)}

    channels: Annotated[FourInputs | None, labelled("A", "B", "A'", "B'")] = None
    coincidence_counters: FourInputs | None = None
    """Which of the board's four counters hold ++, +−, −+ and −−. The stream does not say."""

    def counters(self, detectors: int) -> tuple[int, ...]:
        return tuple(self.coincidence_counters or range(1, detectors**2 // 4 + 1))

    def nearest_gate_s(self, gate_s: float) -> float:
        return round(max(1, round(gate_s / self.frame_s)) * self.frame_s, 1)

    def overhead_s(self, gate_s: float) -> float:
        return 1.5 * self.frame_s

    def problems(self, detectors: int) -> Mapping[str, str]:
        found, counters = dict(super().problems(detectors)), self.coincidence_counters
        if counters is not None and not len(counters) == len(set(counters)) == detectors**2 // 4:
            found["coincidence_counters"] = (
                "give four different counters, for ++, +−, −+, −−"
                if detectors == 4
                else "give one counter, as in [1]"
            )
        return found

    def connect(self, name: str, context: DriverContext, detectors: int) -> Counter:
        from labchsh_drivers.de2 import De2

        return De2(name, context=context, detectors=detectors, **self.model_dump())


class AbacusConfig(SerialConfig, ChannelsConfig):
    max_gate_s: ClassVar[float] = 10.0
    shortest_gate_s: ClassVar[float] = 0.02  # its counts must be read before the next one ends
    per_detector_keys = ("channels", "delays_ns")

    model: str | None = None
    channels: Annotated[FourInputs | None, labelled(*"ABCD")] = None
    window_ns: int = Field(10, ge=1, le=10_000)
    delays_ns: list[Annotated[int, Field(ge=0, le=100)]] | None = None

    @field_validator("model", mode="before")
    @classmethod
    def _known_model(cls, given: Any) -> Any:
        if isinstance(given, str) and not re.fullmatch(
            r"AB[12][059]0[248]", given := re.sub(r"[\s-]", "", given.upper())
        ):
            raise ValueError("must be a model such as AB1002, AB1504 or AB2502")
        return given

    @property
    def has_short_registers(self) -> bool:
        return bool(self.model and re.fullmatch("AB1..2", self.model))

    def nearest_gate_s(self, gate_s: float) -> float:
        gate_s = max(self.shortest_gate_s, gate_s)
        if not self.has_short_registers:
            return float(f"{gate_s:.2g}")
        steps_s = [step * 10**power / 1000 for power in range(1, 6) for step in (1, 2, 5)]
        return float(min(steps_s, key=lambda step_s: abs(math.log(step_s / gate_s))))

    def overhead_s(self, gate_s: float) -> float:
        return gate_s / 2 + 0.015

    def accidental_window_s(self) -> float:
        return 2 * self.window_ns * 1e-9  # either pulse may come first

    def problems(self, detectors: int) -> Mapping[str, str]:
        found = dict(super().problems(detectors))
        step_ns = {"0": 5, "5": 2, "9": 1}[self.model[3]] if self.model else 1
        if self.window_ns % step_ns or float(f"{self.window_ns:.2g}") != self.window_ns:
            found["window_ns"] = f"must be a multiple of {step_ns} with two significant digits"
        if any(delay_ns % step_ns for delay_ns in self.delays_ns or ()):
            found["delays_ns"] = f"an {self.model} takes multiples of {step_ns}"
        if self.model and max(self.inputs(detectors)) > int(self.model[-1]):
            key = "detectors" if detectors == 4 else "channels"
            found[key] = f"an {self.model} has the inputs A and B only"
        return found

    def connect(self, name: str, context: DriverContext, detectors: int) -> Counter:
        from labchsh_drivers.abacus import Abacus

        return Abacus(name, context=context, detectors=detectors, **self.model_dump())


class Cc1Config(SerialConfig, ChannelsConfig):
    supported_detectors = (2,)
    max_gate_s: ClassVar[float] = 5.0  # its 21 bits hold 400,000 counts a second

    channels: list[Annotated[int, Field(ge=1, le=2)]] | None = None
    window_ns: int = Field(3, ge=0, le=7)
    delay_ns: int | None = Field(None, ge=0, le=14, multiple_of=2)
    """Of input 1."""
    readout: Annotated[Literal["auto", "latched", "live"], AnyCase] = "auto"
    """Whether a query gives the last finished dwell, or the count so far."""

    def nearest_gate_s(self, gate_s: float) -> float:
        return max(0.1, round(gate_s, 1))

    def overhead_s(self, gate_s: float) -> float:
        return 0.05 + (0.0 if self.readout == "live" else gate_s / 2)

    def accidental_window_s(self) -> float | None:
        return 2 * self.window_ns * 1e-9 or None  # either pulse may come first

    def connect(self, name: str, context: DriverContext, detectors: int) -> Counter:
        from labchsh_drivers.cc1 import Cc1

        return Cc1(name, context=context, detectors=detectors, **self.model_dump())


class SwabianConfig(ChannelsConfig):
    max_gate_s: ClassVar[float] = 60.0
    connection_keys = ("serial",)
    per_detector_keys = ("channels", "delays_ns", "thresholds_v")

    serial: str = ""
    """Empty for the first Time Tagger found."""
    window_ns: float = Field(1.0, ge=0.001, le=1e5)
    delays_ns: list[Annotated[float, Field(ge=-1e6, le=1e6)]] | None = None
    thresholds_v: list[Annotated[float, Field(ge=-2.5, le=2.5)]] | None = None

    @field_validator("channels")
    @classmethod
    def _numbered_from_one(cls, channels: list[int] | None) -> list[int] | None:
        if any(not 0 < abs(channel) < 100 for channel in channels or ()):
            raise ValueError("inputs are numbered from 1, and negative for a falling edge")
        return channels

    def overhead_s(self, gate_s: float) -> float:
        return 0.02  # a guess: the tags reach the computer in blocks

    def accidental_window_s(self) -> float:
        return 2 * self.window_ns * 1e-9  # either tag may come first

    def connect(self, name: str, context: DriverContext, detectors: int) -> Counter:
        from labchsh_drivers.swabian import TimeTagger

        return TimeTagger(name, context=context, detectors=detectors, **self.model_dump())


class QcodesCounterConfig(QcodesKeys, FieldsConfig):
    required_live = ("instrument",)
    max_gate_s: ClassVar[float] = 10.0

    gate: DottedName = "gate_time"
    gate_units_per_s: float = Field(1.0, gt=0)
    start: DottedName | None = None
    """Opens a gate. Without it the first reading must do so, unless the counter is free-running."""
    done: DottedName | None = None
    stop: DottedName | None = None
    free_running: bool = False
    read: Annotated[list[DottedName], OneOrMore] = Field(
        default_factory=lambda: ["counts"], min_length=1
    )

    def overhead_s(self, gate_s: float) -> float:
        if self.free_running:
            return gate_s + self.settle_s
        return self.settle_s if self.start and not self.done else 0.0

    def problems(self, detectors: int) -> Mapping[str, str]:
        found = dict(super().problems(detectors))
        if self.done and not self.start:
            found["done"] = "needs the key start"
        if self.free_running and self.start:
            found["free_running"] = "a counter with the key start is not free-running"
        return found

    def connect(self, name: str, context: DriverContext, detectors: int) -> Counter:
        from labchsh_drivers.qcodes_counter import QcodesCounter

        return QcodesCounter(name, context=context, detectors=detectors, **self.model_dump())
