"""Where to start a fit when nothing is known of the plates' zeros.

With ideal retardances only one angle of an arm matters, since the state can absorb the other, and
the quarter-wave plate's zero can stand for it. A quarter turn of that plate only mirrors the
sphere. That leaves a small square of trial zeros, at each of which the fit is linear.
"""

import numpy as np

from labchsh.physics.qubits import Reals
from labchsh.strategies.guided.table_fit import Tally
from labchsh.strategies.guided.table_model import PARAMETERS, PLATE_ERRORS, TableModel, arm_vectors

_TRIAL_ZEROS_DEG = np.arange(-45.0, 45.0, 6.0)
_OUTCOME_SIGNS = np.array([[1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]]).T
_COEFFICIENT_VARIANCE = 0.3
# What the grid's spacing and the retardance errors add to the shot noise of a mean outcome.
_MODEL_VARIANCE = 0.01
# With no retardance error at all, nothing would pull a half-wave plate's zero either way.
SEED_ERROR_WAVES = 0.01


def trial_starts(model: TableModel, tally: Tally, minima: int) -> list[Reals]:
    """Parameters at the grid's best few minima, each also mirrored."""
    grids = [np.zeros(1) if plates.linear_only else _TRIAL_ZEROS_DEG for plates in model.plates]
    alice, bob = (
        arm_vectors(plates, grid[:, None, None] * [1, 0, 0, 0], tally.axes_deg[:, side])
        for side, (plates, grid) in enumerate(zip(model.plates, grids, strict=True))
    )
    misfit = _misfits_on_the_grid(alice, bob, tally)
    around = [np.roll(misfit, (i, j), (0, 1)) for i in (-1, 0, 1) for j in (-1, 0, 1)]
    lowest = np.argwhere(misfit <= np.min(around, axis=0))
    mirrors = (0.0,) if any(plates.linear_only for plates in model.plates) else (0.0, 90.0)
    starts = []
    for i, j in sorted(lowest.tolist(), key=lambda cell: misfit[tuple(cell)])[:minima]:
        for mirror_deg in mirrors:
            start = np.zeros(PARAMETERS)
            start[PLATE_ERRORS[0]] = (grids[0][i] + mirror_deg, 0, 0, SEED_ERROR_WAVES)
            start[PLATE_ERRORS[1]] = (grids[1][j], 0, 0, SEED_ERROR_WAVES)
            starts.append(start)
    return starts


def _misfits_on_the_grid(alice: Reals, bob: Reals, tally: Tally) -> Reals:
    """For each pair of trial zeros, from each arm's vectors (zeros, n, 3)."""
    shares = tally.counts / tally.pairs[:, None]
    if shares.shape[1] == 1:
        noise = np.sqrt(4 / tally.pairs + _MODEL_VARIANCE)[:, None]
        alice, bob = (np.insert(vectors, 0, 1.0, axis=-1) for vectors in (alice, bob))
        return _misfit(_products(alice, bob) / noise, ((4 * shares - 1) / noise)[:, 0])
    noise = np.sqrt(1 / tally.pairs + _MODEL_VARIANCE)[:, None]
    means = shares @ _OUTCOME_SIGNS / noise
    return (
        _misfit(_products(alice, bob) / noise, means[:, 2])
        + _misfit(alice / noise, means[:, 0])[:, None]
        + _misfit(bob / noise, means[:, 1])
    )


def _products(alice: Reals, bob: Reals) -> Reals:
    products = alice[:, None, :, :, None] * bob[None, :, :, None, :]
    return products.reshape(*products.shape[:3], -1)


def _misfit(design: Reals, values: Reals) -> Reals:
    """The least squares of ridge regressions (..., n, k), less a constant."""
    normal = design.swapaxes(-1, -2) @ design + np.eye(design.shape[-1]) / _COEFFICIENT_VARIANCE
    pull = values @ design
    return np.asarray(-np.sum(pull * np.linalg.solve(normal, pull[..., None])[..., 0], axis=-1))
