"""S from counts, with a test of S ≤ 2 that holds at any sample size.

Given its number of pairs N, each term's count of outcomes that raise S is binomial. The mean of
N trials is less spread, in the convex order, than the mean of fewer; and unequal probabilities
spread less than their average (Hoeffding 1956). So the estimate of S is dominated by one
binomial B of 4·min(N) trials, and P(estimate ≥ t) ≤ E(B − h)₊ / (t − h) for every h < t.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import gammaln

from labchsh.physics.chsh import LOCAL_BOUND, SIGNS
from labchsh.physics.qubits import Reals

SMALLEST_P_VALUE = 1e-300
LEAST_SUPPORTED_P_VALUE = 1e-6
"""A smaller one would be the far tail of errors that are only assumed to be normal."""
_PARITY = np.array([1, -1, -1, 1])


@dataclass(frozen=True)
class ChshEstimate:
    correlations: Reals
    correlation_errors: Reals
    pairs: Reals
    s: float
    s_error: float

    def p_value(self, s_null: float = LOCAL_BOUND) -> float:
        """Upper bound on the chance of an S this large, were the true S at most `s_null`."""
        return max(math.exp(self._log_tail(s_null)), SMALLEST_P_VALUE)

    def lower_bound(self, alpha: float) -> float:
        """The true S is above this with probability at least 1 − alpha."""
        floor = -4 + 1e-9

        def excess(s_null: float) -> float:
            return self._log_tail(s_null) - math.log(alpha)

        if excess(floor) >= 0:
            return -4.0
        return float(brentq(excess, floor, min(self.s, 4 - 1e-12), xtol=1e-9))

    def _log_tail(self, s_null: float) -> float:
        if self.s <= s_null:
            return 0.0
        # Both bound the same tail. Hoeffding's 1963 one wins when the pair counts differ widely.
        hoeffding = -((self.s - s_null) ** 2) / (2 * float(np.sum(1 / self.pairs)))
        trials = 4 * int(self.pairs.min())
        if trials == 0:
            return hoeffding
        binomial = _log_binomial_bound(trials, (s_null + 4) / 8, trials * (self.s + 4) / 8)
        return min(0.0, hoeffding, binomial)


def supported_p_value(p_value: float, alpha: float) -> float:
    """As it is reported: no smaller than the test supports, unless the verdict needs that."""
    return min(1.0, max(p_value, min(alpha, LEAST_SUPPORTED_P_VALUE)))


def correlation(counts: ArrayLike) -> Reals:
    """E from coincidences (..., 4) in the order ++, +−, −+, −−."""
    table = np.asarray(counts, dtype=np.float64)
    pairs = table.sum(axis=-1)
    if np.any(pairs <= 0):
        raise ValueError("a correlation needs at least one coincidence")
    return np.asarray(table @ _PARITY / pairs)


def estimate_chsh(counts: ArrayLike, signs: ArrayLike = SIGNS) -> ChshEstimate:
    """S from coincidences (4, 4): one row per term of S, one column per outcome."""
    correlations = correlation(counts)
    pairs = np.asarray(counts, dtype=np.float64).sum(axis=-1)
    # A term whose pairs all agree is not exact: Laplace's rule of succession gives it an error.
    variances = np.maximum(1 - correlations**2, 4 * (pairs + 1) / (pairs + 2) ** 2) / pairs
    s = float(correlations @ np.asarray(signs))
    return ChshEstimate(correlations, np.sqrt(variances), pairs, s, math.sqrt(variances.sum()))


def _log_binomial_bound(trials: int, probability: float, threshold: float) -> float:
    """log of the least E(B − h)₊ / (threshold − h) over whole h below the threshold."""
    spread = math.sqrt(trials * probability * (1 - probability))
    low = max(0, math.floor(threshold - 6 * spread) - 2)
    high = min(trials, math.ceil(threshold + 10 * spread) + 50)
    wins = np.arange(high, low - 1, -1.0)
    log_mass = (
        math.lgamma(trials + 1)
        - gammaln(wins + 1)
        - gammaln(trials - wins + 1)
        + wins * math.log(probability)
        + (trials - wins) * math.log1p(-probability)
    )
    # Summing the upper tail twice gives E(B − h)₊ at h = wins − 1.
    log_excess = np.logaddexp.accumulate(np.logaddexp.accumulate(log_mass))
    gap = threshold - (wins - 1)
    usable = gap > 1e-9
    return float(np.min(log_excess[usable] - np.log(gap[usable])))
