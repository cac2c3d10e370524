"""From a verification's counts to the verdict."""

from collections.abc import Sequence

import numpy as np

from labchsh.physics.chsh import SIGNS, TERM_LABELS
from labchsh.physics.statistics import correlation, estimate_chsh
from labchsh.records import Correlation, Gate, Verification, sum_outcomes
from labchsh.verdict.consistency import consistency_warnings, round_counts
from labchsh.verdict.rounds import counts_to_test


def decide(
    verified: Sequence[Gate], alpha: float, look: int, share: float, window_s: float | None
) -> Verification:
    """From the used gates of one look, which has this share of alpha."""
    gates = [[gate for gate in verified if gate.label == label] for label in TERM_LABELS]
    terms = [[term[start : start + 4] for start in range(0, len(term), 4)] for term in gates]
    counts = [sum_outcomes(term) for term in gates]
    estimate = estimate_chsh(counts)
    tested = estimate_chsh(counts_to_test(round_counts(terms)))
    p_value = min(1.0, tested.p_value() / share)
    return Verification(
        s=estimate.s,
        s_error=estimate.s_error,
        s_lower=tested.lower_bound(alpha * share),
        p_value=p_value,
        violated=p_value <= alpha,
        pairs=int(estimate.pairs.sum()),
        alpha=alpha,
        look=look,
        alpha_share=share,
        correlations=[
            Correlation(
                settings=label,
                sign=SIGNS[term],
                counts=counts[term],
                e=estimate.correlations[term],
                e_error=estimate.correlation_errors[term],
            )
            for term, label in enumerate(TERM_LABELS)
        ],
        s_accidentals_subtracted=_without_accidentals(gates, window_s),
        warnings=consistency_warnings(terms),
    )


def _without_accidentals(terms: Sequence[Sequence[Gate]], window_s: float | None) -> float | None:
    if window_s is None:
        return None
    net = np.array([sum_outcomes(gates) for gates in terms], dtype=float)
    for row, gates in zip(net, terms, strict=True):
        for gate in gates:
            if gate.counts.singles is None:
                return None
            alice, bob = np.reshape(gate.counts.singles, (2, -1)).astype(float)
            accidentals = np.outer(alice, bob).ravel() * window_s / gate.counts.gate_s
            row[np.arange(accidentals.size) ^ (2 * gate.swap_alice + gate.swap_bob)] -= accidentals
    return float(correlation(net) @ np.array(SIGNS)) if (net.sum(axis=1) > 0).all() else None
