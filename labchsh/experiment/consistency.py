"""Signs that a verification's assumptions do not hold."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from scipy.special import chdtrc

from labchsh.physics.qubits import Reals
from labchsh.records import Acquisition, sum_outcomes

TermGroups: TypeAlias = Sequence[Sequence[Sequence[Acquisition]]]

WARNING_LEVEL = 0.001
"""The chance that each check warns of a sound measurement."""
# Below this expected count a chi-squared test is not to be trusted.
_FEWEST_EXPECTED = 5


def consistency_warnings(terms: TermGroups) -> list[str]:
    rounds = [np.array([sum_outcomes(group) for group in groups], dtype=float) for groups in terms]
    # Axes: Alice's setting, Bob's setting, Alice's outcome, Bob's outcome.
    counts = np.array([term.sum(axis=0) for term in rounds]).reshape(2, 2, 2, 2)
    times_s = np.array(
        [sum(g.counts.gate_s for group in groups for g in group) for groups in terms]
    )
    found = []
    marginals = {"Alice": counts.sum(axis=3), "Bob": counts.sum(axis=2).swapaxes(0, 1)}
    for name, tables in marginals.items():
        if (p := _homogeneity(list(tables))) < WARNING_LEVEL:
            found.append(
                f"{name}'s outcomes depend on the far setting (p = {p:.1g}). Look for drift, "
                "backlash or setting-dependent losses before you trust the verdict."
            )
    pairs = counts.sum(axis=(2, 3)).ravel()
    expected = pairs.sum() * times_s / times_s.sum()
    p = float(chdtrc(3, np.sum((pairs - expected) ** 2 / expected)))
    if p < WARNING_LEVEL and expected.min() >= _FEWEST_EXPECTED:
        rates = pairs / times_s
        found.append(
            f"The total rate varies by {np.ptp(rates) / rates.mean():.1%} between settings, beyond "
            f"shot noise (p = {p:.1g}). Fair sampling is in doubt: look for an unsteady source or "
            "coupling that depends on the plates."
        )
    parities = [term @ np.array([[1, 0], [0, 1], [0, 1], [1, 0]]) for term in rounds]
    if (p := _homogeneity(parities)) < WARNING_LEVEL:
        found.append(
            f"The rounds of the verification disagree beyond shot noise (p = {p:.1g}), so the "
            "error of S is understated. Look for drift, backlash or corrupted counts."
        )
    return found


def _homogeneity(tables: Sequence[Reals]) -> float:
    """The p-value that, within each table, every row has the same distribution."""
    chi_squared, freedom = 0.0, 0
    for table in tables:
        expected = np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum()
        if expected.min() >= _FEWEST_EXPECTED:
            chi_squared += float(np.sum((table - expected) ** 2 / expected))
            freedom += len(table) - 1
    return float(chdtrc(freedom, chi_squared)) if freedom else 1.0
