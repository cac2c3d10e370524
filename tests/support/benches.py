"""Benches and states that many tests use."""

import numpy as np

from labchsh.bench.problems import validated

PAPER = {"strategy": "cspsa", "pairs": 100, "verify_pairs": 10_000}
"""The published method, whose runs have a known length."""
STRATEGIES = ("auto", "cspsa", "cspsa2", "guided", "tomography", "fixed")
HH_VV_MIXTURE = {"matrix": {"real": np.diag([0.5, 0, 0, 0.5]).tolist()}}
HH = {"schmidt": 1.0}
UNEQUAL_DETECTORS = {"alice": {"efficiency": [1.0, 0.5]}, "bob": {"efficiency": [1.0, 0.5]}}
# The pairs +− and −+ then count at two thirds of the others, and the singles show nothing.
LATE_DETECTORS = {side: {"delays_ns": [0.0, 0.85], "jitter_ps": 350.0} for side in ("alice", "bob")}


def bench(state="singlet", detectors=4, simulation=None, arms=None, **run):
    return validated(
        {
            "run": PAPER | run,
            "counter": {"detectors": detectors},
            "simulation": {"state": state, **(simulation or {})},
            **({"alice": arms, "bob": arms} if arms else {}),
        }
    )
