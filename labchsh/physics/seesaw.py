"""The see-saw maximisation of S for a known state, an independent check of Horodecki's formula.

With Alice's settings fixed, S = b · Tᵀ(a + a′) + b′ · Tᵀ(a − a′), so Bob's best settings point
along those two vectors; likewise for Alice. No half-step needs a semidefinite program.
"""

import numpy as np

from labchsh.physics.chsh import chsh_value
from labchsh.physics.qubits import Reals, bloch_from_ket, haar_kets

_SUM_AND_DIFFERENCE = np.array([[1.0, 1.0], [1.0, -1.0]])


def seesaw_settings(
    correlations: Reals, rng: np.random.Generator, tolerance: float = 1e-12, max_rounds: int = 5000
) -> Reals:
    """Settings (..., 4, 3) for correlation matrices (..., 3, 3), from a random start.

    Each state's search ends when a round gains less than `tolerance`.
    """
    matrices = correlations.reshape(-1, 3, 3)
    settings = bloch_from_ket(haar_kets(rng, (len(matrices), 4)))
    rising = np.arange(len(matrices))
    for _ in range(max_rounds):
        t, before = matrices[rising], settings[rising]
        bob = _best_reply(before[:, :2] @ t, before[:, 2:])
        alice = _best_reply(bob @ t.swapaxes(1, 2), before[:, :2])
        settings[rising] = after = np.concatenate([alice, bob], axis=1)
        rising = rising[chsh_value(t, after) - chsh_value(t, before) > tolerance]
        if rising.size == 0:
            break
    return settings.reshape(*correlations.shape[:-2], 4, 3)


def _best_reply(steered: Reals, current: Reals) -> Reals:
    directions = _SUM_AND_DIFFERENCE @ steered
    lengths = np.linalg.norm(directions, axis=-1, keepdims=True)
    # Along a zero vector every setting is as good as any other.
    return np.asarray(np.divide(directions, lengths, out=current.copy(), where=lengths > 1e-150))
