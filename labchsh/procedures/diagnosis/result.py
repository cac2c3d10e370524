"""What a diagnosis found; `labchsh diagnose --json` prints it."""

from collections.abc import Iterable
from typing import Any, Literal

from pydantic import BaseModel


class Problem(BaseModel):
    """One thing that is wrong. A trouble with several keys has an entry for each."""

    key: str
    """The key of the bench file, such as `"bob.order"`."""
    message: str
    """What is wrong, and what to do."""


def problems_of(keys: Iterable[str], message: str) -> list[Problem]:
    """One for each key at which the same trouble may lie."""
    return [Problem(key=key, message=message) for key in dict.fromkeys(keys)]


class Figure(BaseModel):
    """An estimate, between bounds of which each holds about 99 times in 100."""

    value: float
    lower: float
    upper: float
    """The estimate and its bounds."""


class Diagnosis(BaseModel):
    """What disagrees with the bench file."""

    run_id: int | None = None
    status: Literal["completed", "stopped", "failed", "unfinished"] = "completed"
    reason: str = ""
    simulated: bool
    """The counts came from the simulated table, in a dry run or through emulators."""
    seed: int | None = None
    problems: list[Problem] = []
    """Each `Problem`."""
    conclusive: bool = False
    """True if every fault that could spoil a run was either found or ruled out."""
    ruled_out: list[str] = []
    cannot_tell: list[str] = []
    """What was ruled out and what stays open, in words."""
    coincidence_rate_hz: float | None = None
    """The mean rate of coincidences."""
    figures: dict[str, Figure] = {}
    """A `Figure` by bench key, such as `"run.rate_noise"`. What the counts say nothing of is left
    out."""
    efficiency_ratios: dict[str, Figure] = {}
    """A `Figure` for each arm: the reflected port's efficiency over the transmitted port's."""
    updates: dict[str, Any] = {}
    """What is certain enough to be written, by bench key."""
    updated: bool = False
    backup: str | None = None
    """Whether the bench file was updated, and the copy that has it as it was before."""
    acquisitions: int = 0
    elapsed_s: float = 0.0
    warnings: list[str] = []
    exchanges: str = ""
    """The last traffic before each instrument fault, as the text of a wire log."""
