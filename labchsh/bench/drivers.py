"""How a driver declares its bench keys, and how drivers are found.

Reading a bench and making a dry run import these classes only. A driver's instrument, and
QCoDeS with it, is imported by `connect`.
"""

from abc import abstractmethod
from collections.abc import Mapping
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import TYPE_CHECKING, Any, ClassVar

from pydantic import BaseModel, ConfigDict

from labchsh.bench.model import Table
from labchsh.errors import InputError

if TYPE_CHECKING:
    from labchsh.hardware.protocols import Counter, DriverContext, Stage

STAGES = "labchsh.stages"
COUNTERS = "labchsh.counters"
BACKENDS = "labchsh.backends"


class StageProfile(BaseModel):
    """What planning and dry runs need to know of a stage without opening it."""

    model_config = ConfigDict(frozen=True)

    speed_deg_s: float = 10.0
    acceleration_deg_s2: float = 20.0
    overshoot_deg: float = 0.0
    """Backlash compensation: a move downwards passes its target by this much and comes back."""
    overhead_s: float = 0.0
    """Added to every move: commands, settling."""
    duty_cycle: float = 1.0
    """The largest share of the time that the stage may be in motion."""
    resolution_deg: float = 0.0
    min_deg: float = -360.0
    max_deg: float = 360.0
    tolerance_deg: float = 0.2
    """How far a reading may lie from the target, or wander, for a stage that is in place."""
    bus: str | None = None
    """Stages that name the same bus move one after another."""


class DriverConfig(Table):
    """A driver's own keys in the bench file."""

    required_live: ClassVar[tuple[str, ...]] = ()
    """Keys that a dry run can do without, but a connection cannot."""
    connection_keys: ClassVar[tuple[str, ...]] = ("port", "resource")
    """Keys that may change between a run and its resumption."""

    def endpoint(self) -> tuple[str, str] | None:
        """The port and the unit on it (address, axis or ""), to catch one named twice."""
        return None


class StageConfig(DriverConfig):
    def profile(self) -> StageProfile:
        return StageProfile()

    @abstractmethod
    def connect(self, name: str, context: "DriverContext") -> "Stage":
        """Open and identify the stage. Nothing may move."""


class CounterConfig(DriverConfig):
    supported_detectors: ClassVar[tuple[int, ...]] = (4, 2)
    """The first is the default of the bench key `detectors`."""
    max_gate_s: ClassVar[float] = 10.0
    """Longer acquisitions are summed from equal gates no longer than this."""

    def nearest_gate_s(self, gate_s: float) -> float:
        """The gate that the device can time, for this request."""
        return max(0.001, round(gate_s, 3))

    def overhead_s(self, gate_s: float) -> float:
        """The mean time that a gate costs beyond its own length."""
        return 0.0

    def accidental_window_s(self) -> float | None:
        """τ in: accidental rate = Alice's singles rate × Bob's × τ. None where unknown."""
        return None

    def problems(self, detectors: int) -> Mapping[str, str]:
        """What is wrong, by key, for this number of detectors."""
        return {}

    @abstractmethod
    def connect(self, name: str, context: "DriverContext", detectors: int) -> "Counter":
        """Open, identify and configure the counter."""


@cache
def installed(group: str) -> dict[str, EntryPoint]:
    return {point.name.lower(): point for point in entry_points(group=group)}


def load_plugin(group: str, name: str) -> Any:
    point = installed(group).get(name)
    if point is None:
        raise InputError(f"Nothing named {name!r} is installed under {group}. Install it with pip.")
    try:
        return point.load()
    except Exception as error:
        raise InputError(
            f"{name!r} ({point.value}) cannot be loaded: {error}. Reinstall its package."
        ) from error
