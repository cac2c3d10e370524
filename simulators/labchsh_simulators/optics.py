"""Jones calculus for the simulated table.

It shares nothing with the application's setting-to-angle code, so that a sign error in either
shows as a wrong S.
"""

import cmath
import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from labchsh.bench.devices import Arm
from labchsh.bench.simulation_keys import SimulatedArm

Jones = NDArray[np.complex128]


def retarder(axis_deg: float, retardance_waves: float) -> Jones:
    """R(θ)·diag(1, e^{2πiδ})·R(−θ), multiplied out."""
    cos, sin = math.cos(math.radians(axis_deg)), math.sin(math.radians(axis_deg))
    slow = cmath.exp(2j * math.pi * retardance_waves)
    mixed = cos * sin * (1 - slow)
    return np.array([[cos * cos + sin * sin * slow, mixed], [mixed, sin * sin + cos * cos * slow]])


def port_probabilities(rho: Jones, alice: Jones, bob: Jones) -> NDArray[np.float64]:
    """(2, 2): Alice's port by Bob's, transmitted first, behind ideal beam splitters."""
    both = (alice[:, None, :, None] * bob[None, :, None, :]).reshape(4, 4)
    return np.asarray(np.maximum(((both @ rho) * both.conj()).real.sum(axis=1), 0).reshape(2, 2))


class ArmOptics:
    """One arm as it really is: the bench's figures plus the simulated errors."""

    def __init__(self, arm: Arm, errors: SimulatedArm) -> None:
        self._plates = [(kind, getattr(arm, kind), getattr(errors, kind)) for kind in arm.order]
        self._coupling_variation = errors.coupling_variation
        leak = errors.leakage
        self.detection = np.diag(errors.efficiency) @ [[1 - leak, leak], [leak, 1 - leak]]
        """The chance that light meant for a port (column) fires a detector (row)."""
        self.kinds = arm.order

    def jones(self, dials_deg: Mapping[str, float]) -> Jones:
        """All plates together, at dial angles keyed "qwp" and "hwp"."""
        first, *rest = (
            retarder(
                plate.direction * (dials_deg[kind] - plate.zero_deg) + errors.zero_error_deg,
                plate.retardance_waves + errors.retardance_error_waves,
            )
            for kind, plate, errors in self._plates
        )
        return rest[0] @ first if rest else first

    def coupling(self, dials_deg: Mapping[str, float]) -> float:
        """A wedged plate steers the beam, so fibre coupling varies once per turn."""
        return math.prod(
            1 - self._coupling_variation * math.sin(math.radians(dial) / 2) ** 2
            for dial in dials_deg.values()
        )
