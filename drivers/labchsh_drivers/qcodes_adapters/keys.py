"""The bench keys that name somebody else's QCoDeS instrument."""

import json
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar

from pydantic import Field

from labchsh.plugin import StageProfile
from labchsh_drivers.base.counter_keys import FieldKeys, OneOrMore
from labchsh_drivers.base.keys import Keys, Timeout
from labchsh_drivers.base.stage_keys import Rate, StageKeys

DottedName = Annotated[str, Field(pattern=r"^[A-Za-z]\w*(\.\w+)*$")]


class QcodesKeys(Keys):
    required_live = ("instrument",)
    connection_keys = ("arguments",)

    instrument: Annotated[str, Field(pattern=r"^[A-Za-z_]\w*(\.\w+)*$")] | None = None
    """A class with its module, or the name of an instrument that is open in this process."""
    arguments: dict[str, Any] = Field(default_factory=dict)
    """For the class, after the name."""

    def instrument_key(self) -> str:
        """Devices with the same key share one instrument."""
        return f"{self.instrument} {json.dumps(self.arguments, sort_keys=True, default=str)}"


class QcodesStageKeys(QcodesKeys, StageKeys):
    parameter: DottedName = "position"
    readback: DottedName | None = None
    moving: DottedName | None = None
    homed: DottedName | None = None
    home: DottedName | None = None
    stop: DottedName | None = None
    units_per_deg: float = Field(1.0, gt=0)
    speed_deg_s: Rate = 10.0
    acceleration_deg_s2: Rate = 20.0
    tolerance_deg: float = Field(0.1, gt=0, le=2)
    timeout_s: Timeout = 5.0

    def endpoint(self) -> tuple[str, str] | None:
        return (self.instrument_key(), self.parameter) if self.instrument else None

    def profile(self) -> StageProfile:
        return StageProfile(
            speed_deg_s=self.speed_deg_s,
            acceleration_deg_s2=self.acceleration_deg_s2,
            tolerance_deg=self.tolerance_deg,
            # Its setter may block, and few drivers can be called from two threads.
            bus=self.instrument_key(),
        )


class QcodesCounterKeys(QcodesKeys, FieldKeys):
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
