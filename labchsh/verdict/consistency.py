"""Signs that a verification's assumptions do not hold."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from scipy.special import chdtrc

from labchsh.physics.qubits import Reals
from labchsh.records import Gate, sum_outcomes
from labchsh.verdict.rounds import DOUBT_LEVEL, FEWEST_EXPECTED, agreement, homogeneity

TermGroups: TypeAlias = Sequence[Sequence[Sequence[Gate]]]


def round_counts(terms: TermGroups) -> list[Reals]:
    return [np.array([sum_outcomes(group) for group in groups], dtype=float) for groups in terms]


def consistency_warnings(terms: TermGroups) -> list[str]:
    rounds = round_counts(terms)
    # Axes: Alice's setting, Bob's setting, Alice's outcome, Bob's outcome.
    counts = np.array([term.sum(axis=0) for term in rounds]).reshape(2, 2, 2, 2)
    times_s = np.array(
        [sum(g.counts.gate_s for group in groups for g in group) for groups in terms]
    )
    found = []
    marginals = {"Alice": counts.sum(axis=3), "Bob": counts.sum(axis=2).swapaxes(0, 1)}
    for name, tables in marginals.items():
        if (p := homogeneity(list(tables))) < DOUBT_LEVEL:
            found.append(
                f"{name}'s outcomes depend on the far setting (p = {p:.1g}). Look for drift, "
                "backlash or setting-dependent losses before you trust the verdict."
            )
    pairs = counts.sum(axis=(2, 3)).ravel()
    expected = pairs.sum() * times_s / times_s.sum()
    p = float(chdtrc(3, np.sum((pairs - expected) ** 2 / expected)))
    if p < DOUBT_LEVEL and expected.min() >= FEWEST_EXPECTED:
        rates = pairs / times_s
        found.append(
            f"The total rate varies by {np.ptp(rates) / rates.mean():.1%} between settings, beyond "
            f"shot noise (p = {p:.1g}). Fair sampling is in doubt: look for an unsteady source or "
            "coupling that depends on the plates."
        )
    if (p := agreement(rounds)) < DOUBT_LEVEL:
        found.append(
            f"The rounds of the verification disagree beyond shot noise (p = {p:.1g}), so the "
            "error of S is understated, and the verdict leaves out the most favourable round. "
            "Look for drift, backlash or corrupted counts."
        )
    gates = [gate.counts for groups in terms for gate in groups[0]]
    if len(terms[0]) == 1 and any(len(g.coincidences) == 1 and not g.singles for g in gates):
        found.append(
            "With two detectors, no singles and one round, a brief loss of light could have "
            "raised S unseen. Set run.verify_rounds to 2 or more."
        )
    return found
