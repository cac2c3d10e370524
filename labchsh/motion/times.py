"""How long moves take."""

import math
from collections.abc import Mapping

import numpy as np

from labchsh.bench.driver_keys import StageProfile
from labchsh.physics.qubits import Reals

PLATES = ("alice_qwp", "alice_hwp", "bob_qwp", "bob_hwp")
"""The order of the four dials wherever they are a tuple or an array's last axis."""


def sweep_time_s(distance_deg: float, speed_deg_s: float, acceleration_deg_s2: float) -> float:
    """From rest to rest on a trapezoidal speed profile."""
    ramps_deg = min(distance_deg, speed_deg_s**2 / acceleration_deg_s2)
    return 2 * math.sqrt(ramps_deg / acceleration_deg_s2) + (distance_deg - ramps_deg) / speed_deg_s


def move_time_s(profile: StageProfile, step_deg: float) -> float:
    if step_deg == 0:
        return 0.0
    rates = (profile.speed_deg_s, profile.acceleration_deg_s2)
    overshoot = profile.overshoot_deg if step_deg < 0 else 0.0
    moving_s = sweep_time_s(abs(step_deg) + overshoot, *rates) + sweep_time_s(overshoot, *rates)
    return moving_s + profile.overhead_s


def bus_groups(profiles: Mapping[str, StageProfile]) -> list[list[str]]:
    """Plates by what they wait for: the groups move at once, their members in turn."""
    groups: dict[tuple[bool, str], list[str]] = {}
    for name, profile in profiles.items():
        groups.setdefault((profile.bus is None, profile.bus or name), []).append(name)
    return list(groups.values())


class MotionModel:
    """`move_time_s` for the whole table and for many moves at once."""

    def __init__(self, profiles: Mapping[str, StageProfile]) -> None:
        stages = [profiles.get(name, StageProfile()) for name in PLATES]
        self._speed = np.array([stage.speed_deg_s for stage in stages])
        self._acceleration = np.array([stage.acceleration_deg_s2 for stage in stages])
        self._overshoot = np.array([stage.overshoot_deg for stage in stages])
        self._overhead = np.array([stage.overhead_s for stage in stages])
        self._return_s = self._sweep_s(self._overshoot)
        self._on_bus = np.array(
            [[name in group for group in bus_groups(profiles)] for name in PLATES], dtype=float
        )

    def plate_times_s(self, steps_deg: Reals) -> Reals:
        """Each plate's own time (..., 4) for signed steps (..., 4)."""
        downwards = steps_deg < 0
        moving_s = self._sweep_s(np.abs(steps_deg) + downwards * self._overshoot)
        return np.asarray(moving_s + downwards * self._return_s + (steps_deg != 0) * self._overhead)

    def time_s(self, steps_deg: Reals) -> Reals:
        """The time (...) until the last plate has made its signed step (..., 4)."""
        return np.asarray((self.plate_times_s(steps_deg) @ self._on_bus).max(axis=-1))

    def _sweep_s(self, distance_deg: Reals) -> Reals:
        ramps_deg = np.minimum(distance_deg, self._speed**2 / self._acceleration)
        return np.asarray(
            2 * np.sqrt(ramps_deg / self._acceleration) + (distance_deg - ramps_deg) / self._speed
        )
