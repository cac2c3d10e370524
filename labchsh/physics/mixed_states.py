"""Random mixed states, and the few of them that can violate the CHSH inequality."""

import numpy as np

from labchsh.physics.chsh import LOCAL_BOUND, correlation_matrix, horodecki_maximum
from labchsh.physics.qubits import Complexes, haar_kets

_BATCH = 10_000


def hilbert_schmidt_states(rng: np.random.Generator, count: int) -> Complexes:
    """Density matrices (count, 4, 4): halves of Haar-random pure states of dimension 16."""
    roots = haar_kets(rng, (count,), dimension=16).reshape(count, 4, 4)
    return np.asarray(roots @ roots.conj().swapaxes(1, 2))


def violating_mixed_states(rng: np.random.Generator, count: int) -> tuple[Complexes, int]:
    """The first `count` Hilbert–Schmidt states with M > 1, and how many were drawn to find them."""
    found: list[Complexes] = []
    drawn = 0
    while True:
        states = hilbert_schmidt_states(rng, _BATCH)
        correlations = correlation_matrix(states)
        # M is at most the squared norm of T, which spares most states the decomposition.
        hopeful = np.flatnonzero(np.square(correlations).sum(axis=(1, 2)) > 1)
        violating = hopeful[horodecki_maximum(correlations[hopeful]) > LOCAL_BOUND]
        kept = violating[: count - len(found)]
        found.extend(states[kept])
        if len(found) == count:
            return np.array(found), drawn + int(kept[-1]) + 1
        drawn += _BATCH
