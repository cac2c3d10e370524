"""The `rough` template's table, random ones like it, and the benches that once misled."""

import copy
import tomllib
from pathlib import Path

import numpy as np

from labchsh.bench.templates import templates

CASES = Path(__file__).parents[1] / "cases"
ROUGH = tomllib.loads(templates()["rough"].read_text("utf-8"))["simulation"]


def case(name):
    return tomllib.loads((CASES / f"{name}.toml").read_text("utf-8"))


def rough(**changes):
    """A [simulation] section."""
    return copy.deepcopy(ROUGH) | changes


def random_rough(rng):
    """Each trouble from none to twice the template's; errors of the plates are normal."""

    def upto_twice(usual):
        return float(rng.uniform(0, 2 * abs(usual)))

    def arm():
        usual = ROUGH["alice"]
        scaled = ("dark_hz", "dead_time_ns", "leakage", "coupling_variation")
        return {key: upto_twice(usual[key]) for key in scaled} | {
            "efficiency": rng.uniform(0.5, 1, 2).tolist(),
            "heralding": float(rng.uniform(0.03, 0.3)),
            **{
                plate: {
                    "zero_error_deg": float(rng.normal(0, 2)),
                    "retardance_error_waves": float(rng.normal(0, 0.015)),
                }
                for plate in ("qwp", "hwp")
            },
        }

    scaled = ("rate_noise", "rate_drift", "polarization_drift_deg_h", "window_ns")
    scaled += ("repeatability_deg", "backlash_deg")
    table = rough(alice=arm(), bob=arm()) | {key: upto_twice(ROUGH[key]) for key in scaled}
    table["window_ns"] = max(table["window_ns"], 2.0)
    for side, timing in zip(("alice", "bob"), rng.spawn(2), strict=True):
        # A pair of detectors then loses up to half of its coincidences to the window.
        late_ns, jitter_ps = timing.uniform(0, np.multiply([0.5, 200], table["window_ns"]))
        table[side] |= {"delays_ns": [0.0, float(late_ns)], "jitter_ps": float(jitter_ps)}
    return table
