"""How efficient each of the four pairs of detectors is, as the swaps show it.

A pair need not be as efficient as the product of its two detectors: a coincidence window loses
more from a pair whose cables differ. S never rests on these figures, since the four swaps cancel
them. They serve to compare single gates, for the checks and the allowances.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from labchsh.physics.qubits import Reals
from labchsh.verdict.terms import PARITY, Term

DETECTOR_PAIR = np.arange(4) ^ np.arange(4)[:, None]
"""Which pair of detectors sees each outcome, by swap and outcome."""

# Each pass leaves about E² of the misfit, and a Bell test has E² near a half.
_PASSES = 12
_LEAST_EFFICIENCY = 1 / 400


class Efficiencies(NamedTuple):
    """A fit of each count as the gate's light × the pair's efficiency × the outcome's share."""

    pairs: Reals
    """Of the detector pairs ++, +−, −+ and −−, relative to the best."""
    light: Reals
    """What reached the gates of each term and swap, relative to the others of that term."""

    @property
    def arm_ratios(self) -> Reals:
        """Of each arm's − detector to its +."""
        pp, pm, mp, mm = self.pairs
        return np.asarray(np.sqrt(mm / pp * np.array([mp / pm, pm / mp])))

    @property
    def window_loss(self) -> float:
        """What two of the pairs lose beyond the other two, and no single detector explains."""
        return 1 - math.exp(-abs(np.log(self.pairs) @ PARITY) / 2)


def fit_efficiencies(terms: Sequence[Term]) -> Efficiencies:
    """By iterative proportional fitting, for terms that four detectors counted with all swaps."""
    counts = np.array([term.counts.sum(axis=0) for term in terms]) + 0.01  # never quite zero
    by_pair = np.bincount(DETECTOR_PAIR.ravel(), counts.sum(axis=0).ravel())
    light = np.array([term.gate_s.sum(axis=0) for term in terms])
    pairs = np.ones(4)
    for _ in range(_PASSES):
        shares = counts.sum(axis=1) / (light @ pairs[DETECTOR_PAIR])
        pairs = by_pair / np.bincount(DETECTOR_PAIR.ravel(), (light.T @ shares).ravel())
        light = counts.sum(axis=2) / (shares @ pairs[DETECTOR_PAIR].T)
    pairs = np.maximum(pairs / pairs.max(), _LEAST_EFFICIENCY)
    return Efficiencies(pairs, light / light.mean(axis=1, keepdims=True))


def e_by_swap(term: Term, efficiencies: Efficiencies) -> tuple[Reals, Reals]:
    """E from the gates of each swap alone, and its shot-noise variance."""
    weights = 1 / efficiencies.pairs[DETECTOR_PAIR]
    counts = term.counts.sum(axis=0) + 0.5  # so that an empty gate says nothing
    totals = (counts * weights).sum(axis=1)
    e = counts * weights @ PARITY / totals
    return e, np.sum((PARITY - e[:, None]) ** 2 * counts * weights**2, axis=1) / totals**2
