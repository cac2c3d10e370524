"""The states and tables of the comparison. Each is fixed by the seed and its index."""

import warnings
from dataclasses import dataclass, field

import numpy as np

from labchsh.bench.problems import validated
from labchsh.bench.schema import ARMS
from labchsh.count_tables import state_from_counts
from labchsh.physics.measured import LYNN_STATE
from labchsh.physics.mixed_states import violating_mixed_states
from labchsh.physics.states import haar_state, physical_state, state_with_concurrence
from tests.support.rough_tables import ROUGH

KINDS = ("Haar pure", "weakly entangled", "violating mixed", "measured")
HAAR = KINDS[0]
PEERS = ("guided", "cspsa", "tomography", "qiskit")
MEASURED_TABLES = (
    "james2001_tomo16.csv",
    "kwiat_bell_psi_data.txt",
    "oliveira_tomo36.csv",
    "lynn_hd_va_tomo36.csv",
)


@dataclass(frozen=True)
class Condition:
    strategies: tuple[str, ...] = PEERS
    plates: str = "imperfect"
    detectors: int = 4
    pairs: int = 100
    simulation: dict = field(default_factory=dict)
    arm: dict = field(default_factory=dict)
    haar_share: float = 1.0
    """The side conditions use only this share of the Haar states, and no others."""


CONDITIONS = {
    "imperfect plates": Condition((*PEERS, "unplanned", "fixed")),
    "ideal plates": Condition((*PEERS, "unplanned"), plates="ideal"),
    "two detectors": Condition(detectors=2),
    "fast stages": Condition(
        simulation={"stage_speed_deg_s": 430, "stage_acceleration_deg_s2": 5000}
    ),
    "rough table": Condition(
        simulation={key: value for key, value in ROUGH.items() if key not in ("state", *ARMS)},
        arm=ROUGH["alice"],
        haar_share=0.5,
    ),
    "unknown zeros": Condition(("guided", "cspsa"), plates="unknown"),
    "outside the model": Condition(
        ("guided", "cspsa"),
        simulation={"polarization_drift_deg_h": 20, "backlash_deg": 1, "rate_drift": 0.1},
        arm={"leakage": 0.02, "coupling_variation": 0.2, "efficiency": [1, 0.8]},
        haar_share=0.5,
    ),
    "far outside the model": Condition(
        ("guided", "cspsa"),
        pairs=1000,
        simulation={"polarization_drift_deg_h": 60, "backlash_deg": 2, "rate_drift": 0.1},
        arm={"leakage": 0.02, "coupling_variation": 0.2, "efficiency": [1, 0.8]},
        haar_share=0.5,
    ),
}


def draw_states(seed, haar_count, other_count, data_folder):
    """The kind and density matrix of each state, the Haar ones first."""
    rng = np.random.default_rng(seed)
    measured = [physical_state(LYNN_STATE)]
    if data_folder.is_dir():
        with warnings.catch_warnings(action="ignore"):
            measured = [state_from_counts(data_folder / name) for name in MEASURED_TABLES]
    else:
        print(f"{data_folder} is missing, so the only measured state is the built-in one.")
    by_kind = (
        [haar_state(rng) for _ in range(haar_count)],
        [state_with_concurrence(rng.uniform(0.1, 0.4), rng) for _ in range(other_count)],
        violating_mixed_states(rng, other_count)[0],
        [measured[index % len(measured)] for index in range(other_count)],
    )
    return [(kind, rho) for kind, states in zip(KINDS, by_kind, strict=True) for rho in states]


def make_bench(condition, seed, index, **run):
    """A state meets the same hidden plate errors under every strategy."""
    rng = np.random.default_rng([seed, index])

    def plate():
        zero_deg, waves, any_deg = rng.normal(0, 3), rng.normal(0, 0.02), rng.uniform(-180, 180)
        if condition.plates == "ideal":
            return {}
        zero_deg = any_deg if condition.plates == "unknown" else zero_deg
        return {"zero_error_deg": zero_deg, "retardance_error_waves": waves}

    arms = {side: {**condition.arm, "qwp": plate(), "hwp": plate()} for side in ("alice", "bob")}
    return validated(
        {
            "counter": {"detectors": condition.detectors},
            "run": {"pairs": condition.pairs, **run},
            "simulation": {**condition.simulation, **arms},
        }
    )
