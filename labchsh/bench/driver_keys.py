"""How a driver declares its bench keys.

Reading a bench and making a dry run import these classes only. A driver's instrument, and
QCoDeS with it, is imported by `connect`.
"""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import ClassVar

from pydantic import BaseModel, ConfigDict

from labchsh.bench.driver_protocols import Counter, DriverContext, Stage, Timing
from labchsh.bench.section import Section


class StageProfile(BaseModel):
    """What planning and dry runs need to know of a stage without opening it."""

    model_config = ConfigDict(frozen=True)

    speed_deg_s: float = 10.0
    acceleration_deg_s2: float = 20.0
    """The top speed, and how quickly it is reached."""
    has_known_speed: bool = True
    """With false, those two are guesses, which a run replaces by what its moves have taken."""
    overshoot_deg: float = 0.0
    """Backlash compensation: a move downwards passes its target by this much and comes back."""
    overhead_s: float = 0.0
    """What every move takes beyond its motion, for commands and settling."""
    duty_cycle: float = 1.0
    """The largest share of the time that the stage may be in motion."""
    resolution_deg: float = 0.0
    """The smallest step."""
    min_deg: float = -360.0
    max_deg: float = 360.0
    """The limits of travel."""
    tolerance_deg: float = 0.2
    """How far a reading may lie from the target, or wander, for a stage that is in place."""
    bus: str | None = None
    """Stages that name the same bus move one after another."""
    bus_key: str = ""
    """The bench key, if there is one, that would let them move at once."""


class DriverConfig(Section):
    """A driver's own keys in the bench file."""

    required_live: ClassVar[tuple[str, ...]] = ()
    """Keys that a dry run can do without, but a connection cannot."""
    connection_keys: ClassVar[tuple[str, ...]] = ("port", "resource")
    """Keys that may change between a run and its resumption."""

    def endpoint(self) -> tuple[str, str] | None:
        """The port and the unit on it (address, axis or ""), to catch one named twice."""
        return None


class StageConfig(DriverConfig):
    """The bench keys of a stage driver. Its fields are checked like any other keys."""

    def profile(self) -> StageProfile:
        """The stage's `StageProfile`."""
        return StageProfile()

    @abstractmethod
    def connect(self, name: str, context: DriverContext) -> Stage:
        """Open and identify the stage. Nothing may move."""


class CounterConfig(DriverConfig):
    """The bench keys of a counter driver. Its fields are checked like any other keys."""

    supported_detectors: ClassVar[tuple[int, ...]] = (4, 2)
    """The numbers of detectors that it can count. The first is the default of `detectors`."""
    max_gate_s: ClassVar[float] = 10.0
    """Longer acquisitions are summed from equal gates no longer than this."""

    def nearest_gate_s(self, gate_s: float) -> float:
        """The gate that the device can time, for this request."""
        return max(0.001, round(gate_s, 3))

    def overhead_s(self, gate_s: float) -> float:
        """The mean time that a gate costs beyond its own length."""
        return 0.0

    def patience_s(self) -> float:
        """How long a count may take beyond what its gate explains, as when a person types it."""
        return 0.0

    def run_defaults(self) -> Mapping[str, object]:
        """Keys of [run] that suit this counter, for a bench that does not state them."""
        return {}

    def stored_defaults(self, detectors: int) -> Mapping[str, object]:
        """The values in force of keys that say what the counts mean. A run stores them."""
        return {}

    def unstored_defaults(self, detectors: int) -> Mapping[str, object]:
        """What those keys meant in a run that was stored without them, for its resumption."""
        return {}

    def coincidence_timing(self, detectors: int) -> Timing | None:
        """As the keys give it. None for a counter that cannot delay its inputs."""
        return None

    def delay_keys(self, delays_ns: Sequence[float]) -> Mapping[str, object]:
        """The keys that give the detectors these delays."""
        return {"delays_ns": list(delays_ns)}

    def accidental_window_s(self) -> float | None:
        """τ in: accidental rate = Alice's singles rate × Bob's × τ. None where unknown."""
        return None

    def problems(self, detectors: int) -> Mapping[str, str]:
        """What is wrong, by key, for this number of detectors."""
        return {}

    def warnings(self, detectors: int) -> Mapping[str, str]:
        """What is allowed but may be wrong unseen on a real device, by key."""
        return {}

    @abstractmethod
    def connect(self, name: str, context: DriverContext, detectors: int) -> Counter:
        """Open, identify and configure the counter."""
