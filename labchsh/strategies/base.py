"""What the run loop and a strategy say to each other."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from labchsh.analysers.wave_plates import Analyser
from labchsh.bench.run_keys import DialAngles, RunKeys
from labchsh.bench.section import Section
from labchsh.decisions import Probe, Setting, TableDials
from labchsh.motion.times import PLATES, MotionModel
from labchsh.physics.chsh import SETTING_NAMES, TERMS
from labchsh.physics.qubits import POLARIZATIONS, Reals, as_bloch, linear_polarization
from labchsh.records import Acquisition, Outcomes


@dataclass(frozen=True)
class Setup:
    """All that a strategy may know of the table. The simulated state is not in it."""

    run: RunKeys
    arms: tuple[Analyser, Analyser]
    detectors: int
    motion: MotionModel
    rng: np.random.Generator


@dataclass(frozen=True, slots=True)
class Situation:
    dials: TableDials
    """Where the plates were last sent."""
    probes_left: float
    """How many more fit the budget; infinite without one."""
    counting_s: float
    """The counting time of one probe."""


@dataclass(frozen=True, slots=True)
class Observation:
    probe: Probe
    gates: Sequence[Acquisition]
    counts: Outcomes
    """Summed over the gates, with swaps undone. Never all zero."""


class Strategy(ABC):
    """Depends on its setup and what it is told alone, so a resumed run can replay it."""

    Keys: ClassVar[type[Section]] = Section
    """Its own keys in [run]."""

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self.notes: list[str] = []
        """Messages for the operator; the run loop takes them from here."""
        self.finished_because = "the search budget is used up"

    @abstractmethod
    def ask(self, situation: Situation) -> Sequence[Probe]:
        """One iteration's probes, to be measured in any order; none when the search is over."""

    @abstractmethod
    def tell(self, observations: Sequence[Observation]) -> None:
        """The counts for the last `ask`, in the order asked."""

    @abstractmethod
    def best(self) -> Sequence[Setting]:
        """The a, a′, b, b′ to verify if the search ended now."""

    @abstractmethod
    def expected_probes(self) -> int:
        """The length of a whole search without a budget, for the progress bar."""

    def estimate(self) -> tuple[float, float] | None:
        """S at `best` and its error, as far as the search can tell."""
        return None

    def fit(self) -> dict[str, Any] | None:
        """Estimates for the result, as JSON values."""
        return None


def gate_dials(gate: Acquisition) -> TableDials:
    """Where the plates were sent for this gate."""
    alice_qwp, alice_hwp, bob_qwp, bob_hwp = (gate.requested_deg.get(name, 0.0) for name in PLATES)
    return (alice_qwp, alice_hwp, bob_qwp, bob_hwp)


def named_settings(vectors: Reals) -> list[Setting]:
    """Settings a, a′, b, b′ from Bloch vectors (4, 3)."""
    return [Setting(as_bloch(row), name) for row, name in zip(vectors, SETTING_NAMES, strict=True)]


def chsh_probes(
    settings: Sequence[Setting], mark: str = "", may_change_branch: bool = False
) -> list[Probe]:
    """The four terms of S."""
    return [
        Probe(
            settings[a],
            settings[b],
            f"{SETTING_NAMES[a]}{mark},{SETTING_NAMES[b]}{mark}",
            may_change_branch,
        )
        for a, b in TERMS
    ]


def given_settings(setup: Setup) -> list[Setting] | None:
    """Those of [run.settings], if the bench has any."""
    if setup.run.settings is None:
        return None
    settings = []
    for index, name in enumerate(SETTING_NAMES):
        given = getattr(setup.run.settings, name)
        if isinstance(given, DialAngles):
            dials = (given.qwp_deg or 0.0, given.hwp_deg)
            settings.append(Setting(setup.arms[index // 2].transmitted(dials), name, dials))
        elif isinstance(given, str):
            settings.append(Setting(POLARIZATIONS[given], name))
        else:
            settings.append(Setting(linear_polarization(given), name))
    return settings
