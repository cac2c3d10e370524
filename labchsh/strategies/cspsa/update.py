"""Algorithm 1 of Cortés-Vega et al. (arXiv:2302.00148), over leading batch axes.

Kets have the shape (..., 4, 2): the settings a, a′, b, b′, then the H and V amplitudes.
Results keep the precision and the memory layout of the arguments. A study relies on that: it
passes single precision, with the batch axis innermost in memory.
"""

import numpy as np

from labchsh.physics.qubits import Complexes, Reals
from labchsh.strategies.cspsa.keys import Gains

DIRECTIONS = np.array([1, -1, 1j, -1j])


def gains_at(gains: Gains, k: int) -> tuple[float, float]:
    """The step a_k and the perturbation c_k of iteration k, counted from 1."""
    return gains.a / (k + 1 + gains.stability) ** gains.s, gains.b / (k + 1) ** gains.r


def draw_perturbation(rng: np.random.Generator, shape: tuple[int, ...]) -> Complexes:
    """Δ, with each entry one of ±1, ±i."""
    return np.asarray(DIRECTIONS[rng.integers(0, 4, shape, dtype=np.uint8)])


def perturbed_kets(kets: Complexes, delta: Complexes, gains: Gains, k: int) -> Complexes:
    """z + cΔ and z − cΔ along a new first axis, not normalised."""
    shift = gains_at(gains, k)[1] * delta
    return np.stack([kets + shift, kets - shift])


def update_kets(
    kets: Complexes, delta: Complexes, s_plus: Reals, s_minus: Reals, gains: Gains, k: int
) -> Complexes:
    """One step up the estimated gradient, each ket then normalised on its own."""
    step, perturbation = gains_at(gains, k)
    # 1/Δ* = Δ on the unit circle.
    moved = kets + (step * (s_plus - s_minus) / (2 * perturbation))[..., None, None] * delta
    power = (moved.conj() * moved).real
    moved *= 1 / np.sqrt(power[..., :1] + power[..., 1:])
    return np.asarray(moved)
