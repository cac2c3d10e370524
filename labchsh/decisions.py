"""What a strategy can ask the table for."""

from dataclasses import dataclass
from typing import TypeAlias

from labchsh.analysers.wave_plates import Dials
from labchsh.physics.qubits import Bloch

TableDials: TypeAlias = tuple[float, float, float, float]
"""Alice's dials, then Bob's."""


@dataclass(frozen=True, slots=True)
class Setting:
    """One arm's measurement."""

    bloch: Bloch
    """The polarization counted as outcome +1."""
    name: str = ""
    """One of a, a_prime, b, b_prime keeps it on that setting's branch of plate angles."""
    dials: Dials | None = None
    """Exact dial angles, for a strategy that models the plates itself."""


@dataclass(frozen=True, slots=True)
class Probe:
    """One correlation E: one gate with four detectors, four with two."""

    alice: Setting
    bob: Setting
    label: str
    may_change_branch: bool = False
    """Its settings may move to other plate angles for the same polarization. On imperfect plates
    that disturbs them, so a search allows it only while it has time to recover."""


@dataclass(frozen=True, slots=True)
class Position:
    """Where the plates stand for one gate of a probe."""

    probe: Probe
    dials: TableDials
    swap_alice: bool = False
    swap_bob: bool = False


Group: TypeAlias = tuple[Position, ...]
"""The gates of one probe, in order. Their counts are used or discarded together."""
