"""The bench keys of a CC1, and what a dry run knows of it."""

from typing import Annotated, ClassVar, Literal

from pydantic import Field

from labchsh.bench.section import AnyCase
from labchsh_drivers.base.counter_keys import ChannelKeys
from labchsh_drivers.base.keys import SerialKeys


class Cc1Keys(SerialKeys, ChannelKeys):
    supported_detectors = (2,)
    max_gate_s: ClassVar[float] = 5.0  # its 21 bits hold 400,000 counts a second

    channels: list[Annotated[int, Field(ge=1, le=2)]] | None = None
    window_ns: int = Field(3, ge=0, le=7)
    delay_ns: int | None = Field(None, ge=0, le=14, multiple_of=2)
    """Of input 1."""
    readout: Annotated[Literal["auto", "latched", "live"], AnyCase] = "auto"
    """Whether a query gives the last finished dwell, or the count so far. Either is read whole."""

    def nearest_gate_s(self, gate_s: float) -> float:
        return max(0.1, round(gate_s, 1))

    def overhead_s(self, gate_s: float) -> float:
        return 1.85  # the start, a margin and six queries, at the pace of firmware 2.001
