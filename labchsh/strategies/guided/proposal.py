"""The dial angles that are best under a fit.

Many give the same S: a family of settings, and several branches of plate angles for each. The
choice falls on those that the fit is surest of, that the real plates can reach, and whose
outcomes the verification can swap faithfully.
"""

import math
from dataclasses import dataclass

import numpy as np

from labchsh.analysers.plate_angles import solve_angles
from labchsh.analysers.plate_optics import PlatePair
from labchsh.analysers.wave_plates import WavePlates, swap_turns_deg
from labchsh.decisions import Setting
from labchsh.physics.chsh import SETTING_NAMES, chsh_value
from labchsh.physics.qubits import Reals
from labchsh.strategies.guided.pairs import PlateArms, pair_setting
from labchsh.strategies.guided.shortfall import (
    loss_factors,
    optimal_family,
    s_gradient,
    steering,
    unit,
)
from labchsh.strategies.guided.table_fit import TableFit
from labchsh.strategies.guided.table_model import (
    PLATE_ERRORS,
    arm_slopes,
    arm_vectors,
    frame_turn_rad,
    turned,
)

_MEMBERS = 14
_AIMING_STEPS = 4
_SLOPE_STEPS_DEG = np.array([[0.0, 0.0], [1e-4, 0.0], [0.0, 1e-4]])
_DAMPING = 2e-6
_LONGEST_STEP_DEG = 12.0
# The share of the verification's gates in which an arm is swapped is 1/2. Less weight here
# trades a little of that for certainty.
_SWAP_WEIGHT = 0.15
# Of S, for a setting a quarter turn from where the plates have been.
_PRICE_OF_DISTANCE = 0.002


@dataclass(frozen=True)
class Proposal:
    dials_deg: Reals
    """(4, 2)."""
    s: float
    s_error: float
    loss: Reals
    """L, such that an error δ of the fit's parameters costs |Lδ|² of S."""
    shortfall: float
    """The S that the fit's uncertainty is expected to cost."""

    def settings(self, arms: PlateArms) -> list[Setting]:
        return [
            pair_setting(arms[index // 2], dials, SETTING_NAMES[index])
            for index, dials in enumerate(self.dials_deg)
        ]


def propose(arms: PlateArms, fit: TableFit, home_deg: Reals) -> Proposal:
    """`home_deg` (2, 2) is the middle of where each arm has measured."""
    correlations = fit.correlations
    linear = (arms[0].linear_only, arms[1].linear_only)
    family = optimal_family(correlations, linear, _MEMBERS * (1 + any(linear)))
    if any(linear):
        # There the members differ far more, so those with a′ reversed are worth a look too.
        family = np.concatenate([family, family[:, [0, 1, 3, 2]] * [[1], [-1], [1], [1]]])
    pulls = steering(correlations, family) + 1e-9 * family
    chosen = [
        _best_branches(arm, fit.parameters[errors], pulls[:, 2 * side : 2 * side + 2], home)
        for side, (arm, errors, home) in enumerate(zip(arms, PLATE_ERRORS, home_deg, strict=True))
    ]
    dials, prices, vectors, slopes = (np.concatenate(p, axis=1) for p in zip(*chosen, strict=True))
    losses = loss_factors(correlations, fit.covariance, vectors, slopes, linear)
    shortfalls = np.sum((losses @ fit.covariance) * losses, axis=(1, 2))
    values = chsh_value(correlations, vectors)
    best = int(np.argmax(values - shortfalls - prices.sum(axis=1)))
    gradient = s_gradient(correlations, vectors[best], slopes[best])
    s_error = math.sqrt(max(0.0, float(gradient @ fit.covariance @ gradient)))
    s = float(values[best] + gradient @ (fit.likeliest - fit.parameters))
    return Proposal(dials[best], s, s_error, losses[best], float(shortfalls[best]))


def _best_branches(
    arm: WavePlates, errors: Reals, pulls: Reals, home_deg: Reals
) -> tuple[Reals, Reals, Reals, Reals]:
    """For each pull (members, 2, 3): dials, their price in S, their vector and its slopes."""
    plates, shape, pulls = arm.plates, pulls.shape[:2], pulls.reshape(-1, 1, 3)
    dials = arm.pairs_deg(_aim(plates, errors, unit(pulls)), home_deg)
    axes = arm.axes_deg(dials)
    plain, swapped = arm_vectors(
        plates, errors, np.stack([axes, axes + swap_turns_deg(plates, axes)])
    )
    mismatch = np.linalg.norm(pulls, axis=-1) * np.sum((plain + swapped) ** 2, axis=-1) / 2
    distance = np.sum(((dials - home_deg) / 90) ** 2, axis=-1)
    prices = _SWAP_WEIGHT * mismatch + _PRICE_OF_DISTANCE * distance
    best = np.arange(len(pulls)), np.argmax(np.sum(pulls * plain, axis=-1) - prices, axis=1)
    vectors, slopes = arm_slopes(plates, errors, axes[best].reshape(*shape, 2))
    return dials[best].reshape(*shape, 2), prices[best].reshape(shape), vectors, slopes


def _aim(plates: PlatePair, errors: Reals, targets: Reals) -> Reals:
    """Nominal axes (n, branches, 2) that bring the fitted plates nearest to targets (n, 1, 3)."""
    ideal = PlatePair(plates.qwp_first, 0.0 if plates.linear_only else 0.25)
    in_the_lab = turned(targets[:, 0], frame_turn_rad(plates, errors))
    axes = np.array([solve_angles(ideal, (x, y, z)) for x, y, z in in_the_lab.tolist()])
    axes -= errors[:2]
    for _ in range(_AIMING_STEPS):
        vectors = arm_vectors(plates, errors, axes + _SLOPE_STEPS_DEG[:, None, None])
        slopes = np.moveaxis(vectors[1:] - vectors[0], 0, -2) / _SLOPE_STEPS_DEG[1, 0]
        miss = targets - vectors[0]
        # Where the target is out of reach, the slopes vanish and only the miss bounds the step.
        damping = _DAMPING + (0.0 if plates.linear_only else 1e-3) * np.linalg.norm(miss, axis=-1)
        normal = slopes @ slopes.swapaxes(-1, -2) + damping[..., None, None] * np.eye(2)
        step = np.linalg.solve(normal, slopes @ miss[..., None])[..., 0]
        axes += step.clip(-_LONGEST_STEP_DEG, _LONGEST_STEP_DEG)
    return axes
