"""What a search for the delays found; `labchsh delays --json` prints it."""

from typing import Any, Literal

from pydantic import BaseModel

from labchsh.log.columns import Column
from labchsh.log.procedures import ProcedureFormat

DELAYS = ProcedureFormat(
    "delays",
    1,
    "delay search",
    "offset_ns",
    Column("Mean delay of Alice's inputs less that of Bob's", "ns"),
)
DETECTORS = {2: ("Alice", "Bob"), 4: ("Alice +", "Alice −", "Bob +", "Bob −")}


class Peak(BaseModel):
    """A peak of coincidences."""

    delay_ns: float
    """By how much Bob's pulse reaches the counter after Alice's, before it adds its delays."""
    width_ns: float
    """The full width at half maximum. With stepped delays it is set by the window."""
    pairs: int
    """Its counts above the background."""
    times_ns: list[float]
    counts: list[int]
    """The histogram around the peak."""


class ChannelPair(BaseModel):
    """One of Alice's detectors with one of Bob's."""

    alice: str
    bob: str
    """The two detectors."""
    peak: Peak | None = None
    """Their `Peak`; None if there is none."""


class Delays(BaseModel):
    """The delays of the cables, and a window."""

    run_id: int | None = None
    status: Literal["completed", "refused", "stopped", "failed", "unfinished"] = "completed"
    reason: str = ""
    simulated: bool
    """The counts came from the simulated table, in a dry run or through emulators."""
    seed: int | None = None
    method: Literal["histograms", "stepping"] | None = None
    """`"histograms"` or `"stepping"`."""
    delays_ns: list[int | float] | None = None
    """What to add to each detector's pulses, in the order of the key `channels`."""
    window_ns: float | None = None
    """The largest time between the two pulses of a pair."""
    accidental_share: float | None = None
    """The share of accidentals among the coincidences in that window."""
    channel_pairs: list[ChannelPair] = []
    """Each `ChannelPair`."""
    updates: dict[str, Any] = {}
    """What belongs in the bench, by key."""
    updated: bool = False
    backup: str | None = None
    """Whether the bench file was updated, and the copy that has it as it was before."""
    plot: str | None = None
    acquisitions: int = 0
    elapsed_s: float = 0.0
    warnings: list[str] = []
