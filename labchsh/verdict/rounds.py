"""A CHSH measurement made in rounds: whether they agree, and what to test if they do not.

Each term of S is an array (rounds, 4) of coincidences.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtrc

from labchsh.physics.qubits import Reals
from labchsh.physics.statistics import estimate_chsh

DOUBT_LEVEL = 0.001
"""The chance that a consistency check doubts a sound measurement."""
FEWEST_EXPECTED = 5
"""Below this expected count a chi-squared test is not to be trusted."""

_SAME_OR_OPPOSITE = np.array([[1, 0], [0, 1], [0, 1], [1, 0]])


def homogeneity(tables: Sequence[Reals]) -> float:
    """The p-value that, within each two-column table, every row has the same distribution."""
    chi_squared, freedom = 0.0, 0
    for table in tables:
        expected = np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum()
        if expected.min() >= FEWEST_EXPECTED:
            chi_squared += float(np.sum((table - expected) ** 2 / expected))
            freedom += len(table) - 1
    return float(chdtrc(freedom, chi_squared)) if freedom else 1.0


def agreement(terms: Sequence[Reals]) -> float:
    """The p-value that every round has the same E in each term."""
    return homogeneity([term @ _SAME_OR_OPPOSITE for term in terms])


def counts_to_test(terms: Sequence[Reals]) -> Reals:
    """All counts (4, 4), or where the rounds disagree, all but the round that helps most.

    So one spoilt round, which the rate watch may have had no means to see, proves nothing.
    """
    whole = np.array([term.sum(axis=0) for term in terms])
    if agreement(terms) >= DOUBT_LEVEL:
        return whole
    options = [whole, *(whole - np.array(one) for one in zip(*terms, strict=False))]

    def weakness(counts: Reals) -> tuple[float, float]:
        estimate = estimate_chsh(counts)
        return estimate.p_value(), -estimate.s

    return max((counts for counts in options if counts.sum(axis=1).all()), key=weakness)
