"""Bench keys that several counters have."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator, Field

from labchsh.plugin import CounterConfig

DETECTORS = {4: "Alice +, Alice −, Bob +, Bob −", 2: "Alice, Bob"}
SINGLES = {4: ("a+", "a-", "b+", "b-"), 2: ("a+", "b+")}
COINCIDENCES = {4: ("++", "+-", "-+", "--"), 2: ("++",)}

FourInputs = list[Annotated[int, Field(ge=1, le=4)]]


def labelled(*labels: str) -> BeforeValidator:
    """Inputs may be named by the labels on the device, which stand for 1, 2, 3 and so on."""

    def number(given: Any) -> Any:
        if not isinstance(given, str):
            return given
        label = given.strip().upper().replace("′", "'").replace("’", "'")
        if label not in labels:
            raise ValueError(f"the inputs are {', '.join(labels)}")
        return labels.index(label) + 1

    return BeforeValidator(
        lambda given: [*map(number, given)] if isinstance(given, list) else given
    )


def pairs_of(inputs: Sequence[int]) -> list[tuple[int, int]]:
    """Alice's and Bob's input for ++, +−, −+ and −−, or for ++ alone."""
    half = len(inputs) // 2
    return [(alice, bob) for alice in inputs[:half] for bob in inputs[half:]]


class TimedConfig(CounterConfig):
    # Short gates bound how long a lost reply, or a gate left open by a stop, holds things up.
    max_gate_s: ClassVar[float] = 2.0

    timeout_s: float = Field(1.0, ge=0.01, le=60)
    """How long a reply may take, beyond the gate."""


class SerialConfig(TimedConfig):
    required_live = ("port",)

    port: str | None = Field(None, min_length=1)

    def endpoint(self) -> tuple[str, str] | None:
        return (self.port, "") if self.port else None


class ChannelsConfig(TimedConfig):
    default_channels: ClassVar[Mapping[int, tuple[int, ...]]] = {4: (1, 2, 3, 4), 2: (1, 2)}
    per_detector_keys: ClassVar[tuple[str, ...]] = ("channels",)

    channels: list[int] | None = None
    """The input of each detector."""

    def inputs(self, detectors: int) -> tuple[int, ...]:
        return tuple(self.channels or self.default_channels[detectors])

    def problems(self, detectors: int) -> Mapping[str, str]:
        found = {
            key: f"give {detectors} values, for {DETECTORS[detectors]}"
            for key in self.per_detector_keys
            if isinstance(given := getattr(self, key), list) and len(given) != detectors
        }
        if self.channels and len(set(map(abs, self.channels))) < len(self.channels):
            found["channels"] = "each detector needs an input of its own"
        return found
