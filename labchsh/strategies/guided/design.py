"""Where to measure next: the most expected gain in S for each second of table time."""

import numpy as np

from labchsh.physics.qubits import Reals
from labchsh.strategies.base import Setup, Situation
from labchsh.strategies.guided.belief import Belief
from labchsh.strategies.guided.pairs import PlateArms, both_pairs
from labchsh.strategies.guided.proposal import Proposal
from labchsh.strategies.guided.table_fit import TableFit
from labchsh.strategies.guided.table_model import (
    CORRELATIONS,
    PARAMETERS,
    PLATE_ERRORS,
    arm_vectors,
)

_CANDIDATES, _ALIGNED = 160, 60
_ARMS = (slice(0, 2), slice(2, 4))
_SPREADS_DEG = np.array([35.0, 20.0] * 2)
# Beyond this many positions it returns to old ones, so that the fit's cost stops growing.
_MOST_POSITIONS = 600
# An acquisition has a price of its own, or the plates would only creep: that of this move.
_PRICE_DEG = 45.0
# A little care for all of T finds out a wrong idea of where the maximum lies.
_CURIOSITY = 0.2
_SWAP_STEPS_DEG = np.array([[0, 45, 0, 0], [0, 0, 0, 45], [0, -45, 0, 0]], dtype=float)


def choose_positions(
    setup: Setup,
    belief: Belief,
    fit: TableFit,
    proposal: Proposal,
    situation: Situation,
    count: int,
) -> Reals:
    """Dials (count, 4), each chosen as if those before it had been measured."""
    arms, here = belief.arms, np.array(both_pairs(belief.arms, situation.dials_deg))
    pairs = belief.pairs_per_correlation if belief.correlations else situation.pairs
    if len(belief.positions) < _MOST_POSITIONS:
        candidates = _candidates(arms, here, proposal, setup.rng)
        _align(arms, fit, candidates)
    else:
        candidates = setup.rng.choice(belief.positions, _CANDIDATES, replace=False)
    axes = [arm.axes_deg(candidates[:, 2 * i : 2 * i + 2]) for i, arm in enumerate(arms)]
    shares, jacobian = belief.model.predict(fit.parameters, np.stack(axes, axis=1)[:, :, None])
    # One pair's worth of floor: a dark outcome tells much only if the fit is already exact.
    jacobian *= np.sqrt(pairs / (shares + 1 / pairs))[..., None]
    if setup.detectors == 2:
        jacobian[..., -2:] = 0.0
    jacobian = jacobian.reshape(-1, PARAMETERS)
    loss = np.vstack([proposal.loss, _CURIOSITY * np.eye(PARAMETERS)[CORRELATIONS]])

    present = np.array([dial in arm.mounts for arm in arms for dial in ("qwp", "hwp")])
    fixed_s = situation.counting_s + float(setup.motion.time_s(np.full(4, _PRICE_DEG)[present]))
    if setup.detectors == 2:
        fixed_s += float(setup.motion.time_s(_SWAP_STEPS_DEG[:, present]).sum())
    spread = jacobian @ fit.covariance
    chosen = []
    for _ in range(count):
        # The four outcomes are scored one by one, which is near enough to rank the candidates.
        gains = np.sum((spread @ loss.T) ** 2, axis=1) / (1 + np.sum(spread * jacobian, axis=1))
        moves_s = setup.motion.time_s((candidates - here)[:, present])
        times_s = fixed_s + (moves_s if setup.run.plan_motion else 0.0)
        best = int(np.argmax(gains.reshape(-1, 4).sum(axis=1) / times_s))
        rows = slice(4 * best, 4 * best + 4)
        overlap = spread @ jacobian[rows].T
        spread = spread - overlap @ np.linalg.solve(np.eye(4) + overlap[rows], spread[rows])
        here = candidates[best]
        chosen.append(here)
    return np.array(chosen)


def _candidates(
    arms: PlateArms, here: Reals, proposal: Proposal, rng: np.random.Generator
) -> Reals:
    """Scattered about the present dials and the best ones."""
    picks = rng.integers(0, 2, (_CANDIDATES, 2)) + np.array([0, 2])
    centres = proposal.dials_deg[picks].reshape(-1, 4)
    centres[::2] = here
    dials = centres + _SPREADS_DEG * rng.standard_normal((_CANDIDATES, 4))
    return np.hstack(
        [
            arm.pairs_within_travel(dials[:, part].round(2), here[part])
            for arm, part in zip(arms, _ARMS, strict=True)
        ]
    )


def _align(arms: PlateArms, fit: TableFit, candidates: Reals) -> None:
    """Give some candidates the partner that they are most correlated with.

    Shot noise is least there, which is what tells the axes of a nearly pure state apart.
    """
    alice, bob = (
        arm_vectors(arm.plates, fit.parameters[errors], arm.axes_deg(candidates[:, part]))
        for arm, errors, part in zip(arms, PLATE_ERRORS, _ARMS, strict=True)
    )
    partners = np.abs(alice[:_ALIGNED] @ fit.correlations @ bob.T).argmax(axis=1)
    candidates[:_ALIGNED, 2:] = candidates[partners, 2:]
