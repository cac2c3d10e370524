"""The CHSH value of a known state. Settings are Bloch vectors in the order a, a′, b, b′."""

import numpy as np
from numpy.typing import ArrayLike

from labchsh.physics.qubits import PAULI, Complexes, Reals, linear_polarization

SETTING_NAMES = ("a", "a_prime", "b", "b_prime")
TERMS = ((0, 2), (0, 3), (1, 2), (1, 3))
"""Alice's and Bob's setting in each E of S."""
TERM_LABELS = tuple(f"{SETTING_NAMES[a]},{SETTING_NAMES[b]}" for a, b in TERMS)
SIGNS = (1, 1, 1, -1)
LOCAL_BOUND = 2.0
QUANTUM_BOUND = 2 * 2**0.5

# Polarizer angles of a, a′, b, b′ that reach 2√2 on each Bell state.
_TEXTBOOK_DEG = {
    "phi+": (0.0, 45.0, 22.5, -22.5),
    "phi-": (0.0, -45.0, 22.5, -22.5),
    "psi+": (90.0, 45.0, 22.5, -22.5),
    "psi-": (90.0, -45.0, 22.5, -22.5),
}
_PAULI_PAIRS = np.einsum("iab,jcd->ijacbd", PAULI, PAULI).reshape(4, 4, 4, 4)


def pauli_coefficients(rho: Complexes) -> Reals:
    """Tr(ρ σi ⊗ σj) for i, j in (1, x, y, z), over any leading axes."""
    return np.asarray(np.einsum("...ab,ijba->...ij", rho, _PAULI_PAIRS).real)


def state_from_pauli(coefficients: Reals) -> Complexes:
    return np.asarray(np.einsum("...ij,ijab->...ab", coefficients, _PAULI_PAIRS) / 4)


def correlation_matrix(rho: Complexes) -> Reals:
    """T, such that E(a, b) = a · T b."""
    return pauli_coefficients(rho)[..., 1:, 1:]


def chsh_value(correlations: Reals, settings: ArrayLike) -> Reals:
    """S for correlation matrices (..., 3, 3) and settings (..., 4, 3)."""
    vectors = np.asarray(settings, dtype=np.float64)
    e = vectors[..., :2, :] @ correlations @ np.swapaxes(vectors[..., 2:, :], -1, -2)
    return np.asarray(e[..., 0, 0] + e[..., 0, 1] + e[..., 1, 0] - e[..., 1, 1])


def horodecki_maximum(correlations: Reals) -> Reals:
    """The largest S over all projective settings, for matrices (..., 3, 3)."""
    values = np.linalg.svd(correlations, compute_uv=False)
    return np.asarray(2 * np.hypot(values[..., 0], values[..., 1]))


def horodecki_settings(correlations: Reals, linear: tuple[bool, bool] = (False, False)) -> Reals:
    """Settings (4, 3) that maximise S. `linear` keeps Alice or Bob to linear polarizations."""
    alice_axes, bob_axes = (np.eye(3)[[0, 2]] if flat else np.eye(3) for flat in linear)
    left, values, right = np.linalg.svd(alice_axes @ correlations @ bob_axes.T)
    alice, bob = left.T[:2] @ alice_axes, right[:2] @ bob_axes
    angle = np.arctan2(values[1], values[0])
    along, across = np.cos(angle) * bob[0], np.sin(angle) * bob[1]
    return np.stack([alice[0], alice[1], along + across, along - across])


def textbook_settings(bell_state: str = "phi+") -> Reals:
    return np.array([linear_polarization(angle) for angle in _TEXTBOOK_DEG[bell_state]])
