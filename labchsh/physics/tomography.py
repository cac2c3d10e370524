"""Maximum-likelihood state from Poisson counts of product projections."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize
from scipy.special import xlogy

from labchsh.physics.chsh import state_from_pauli
from labchsh.physics.qubits import Complexes, Reals


def projection_design(alice: ArrayLike, bob: ArrayLike) -> Reals:
    """Rows (n, 16) that give each projection's probability from the Pauli coefficients."""
    left, right = (np.insert(np.asarray(arm, float), 0, 1.0, axis=-1) for arm in (alice, bob))
    return np.asarray(np.einsum("ni,nj->nij", left, right).reshape(-1, 16) / 4)


def fit_state(
    alice: ArrayLike, bob: ArrayLike, counts: ArrayLike, exposure: ArrayLike = 1.0
) -> Complexes:
    """The physical state most likely to give these counts, with a free overall rate.

    `alice` and `bob` are the Bloch vectors (n, 3) projected on; `exposure` is each row's
    counting time, in any unit.
    """
    observed = np.asarray(counts, dtype=np.float64)
    weights = np.broadcast_to(np.asarray(exposure, dtype=np.float64), observed.shape)
    shares = observed / observed.sum()
    design = projection_design(alice, bob) * (4 * weights / weights.sum())[:, None]
    operators = 4 * state_from_pauli(design.reshape(-1, 4, 4)).reshape(-1, 16)

    def deviance(parameters: Reals) -> tuple[float, Reals]:
        root = parameters.view(np.complex128).reshape(4, 4)
        expected = (operators.conj() @ (root @ root.conj().T).ravel()).real.clip(1e-300)
        value = np.sum(expected - shares + xlogy(shares, shares) - xlogy(shares, expected))
        slope = 2 * ((1 - shares / expected) @ operators).reshape(4, 4) @ root
        return float(value), slope.ravel().view(np.float64)

    start = (np.eye(4, dtype=np.complex128) / 2).ravel().view(np.float64)
    fit = minimize(
        deviance,
        start,
        jac=True,
        method="L-BFGS-B",
        options={"ftol": 1e-15, "gtol": 1e-10, "maxiter": 2000},
    )
    root = np.ascontiguousarray(fit.x).view(np.complex128).reshape(4, 4)
    rho = root @ root.conj().T
    return np.asarray(rho / np.trace(rho).real)
