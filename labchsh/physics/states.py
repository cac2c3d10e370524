"""Two-photon density matrices, in the basis HH, HV, VH, VV."""

import numpy as np
from numpy.typing import ArrayLike

from labchsh.physics.qubits import Complexes, haar_kets

BELL_KETS = {
    "phi+": (1, 0, 0, 1),
    "phi-": (1, 0, 0, -1),
    "psi+": (0, 1, 1, 0),
    "psi-": (0, 1, -1, 0),
}

# Matrices copied from a paper are rounded to three or four decimals.
_ROUNDING = 2e-3


def pure_state(ket: ArrayLike) -> Complexes:
    amplitudes = np.asarray(ket, dtype=np.complex128)
    return np.asarray(np.outer(amplitudes, amplitudes.conj()) / np.vdot(amplitudes, amplitudes))


def bell_state(name: str) -> Complexes:
    return pure_state(BELL_KETS[name])


def werner_state(singlet_weight: float) -> Complexes:
    return singlet_weight * bell_state("psi-") + (1 - singlet_weight) * np.eye(4) / 4


def schmidt_state(coefficient: float) -> Complexes:
    """√λ HH + √(1 − λ) VV."""
    return pure_state([np.sqrt(coefficient), 0, 0, np.sqrt(1 - coefficient)])


def haar_state(rng: np.random.Generator) -> Complexes:
    return pure_state(haar_kets(rng, (), dimension=4))


def state_with_concurrence(concurrence: float, rng: np.random.Generator) -> Complexes:
    """A pure state of this concurrence, in Haar-random local bases."""
    local = np.kron(_haar_unitary(rng), _haar_unitary(rng))
    aligned = schmidt_state((1 - np.sqrt(1 - concurrence**2)) / 2)
    return np.asarray(local @ aligned @ local.conj().T)


def physical_state(matrix: ArrayLike) -> Complexes:
    """The matrix with its rounding errors removed; ValueError if it is no density matrix."""
    rho = np.asarray(matrix, dtype=np.complex128)
    if rho.shape != (4, 4):
        raise ValueError(f"its shape is {rho.shape}, not (4, 4)")
    if not np.isfinite(rho).all():
        raise ValueError("it holds values that are not finite")
    if np.abs(rho - rho.conj().T).max() > _ROUNDING:
        raise ValueError("it is not Hermitian")
    weights, kets = np.linalg.eigh((rho + rho.conj().T) / 2)
    if abs(weights.sum() - 1) > _ROUNDING:
        raise ValueError(f"its trace is {weights.sum():.4g}, not 1")
    if weights[0] < -_ROUNDING:
        raise ValueError(f"it has the negative eigenvalue {weights[0]:.3g}")
    weights = weights.clip(0)
    return np.asarray((kets * weights / weights.sum()) @ kets.conj().T)


def _haar_unitary(rng: np.random.Generator) -> Complexes:
    h, v = haar_kets(rng, ())
    return np.array([[h, -v.conj()], [v, h.conj()]])
