"""All counts so far, and the fit that explains them best."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from labchsh.physics.qubits import Reals
from labchsh.strategies.base import Observation, Setup
from labchsh.strategies.guided.pairs import both_pairs, plate_arms
from labchsh.strategies.guided.table_fit import (
    Goodness,
    Prior,
    TableFit,
    fit_table,
    goodness_of_fit,
)
from labchsh.strategies.guided.table_model import (
    APPARATUS,
    PARAMETERS,
    PLATE_ERRORS,
    ZEROS,
    TableModel,
)
from labchsh.strategies.guided.zero_search import SEED_ERROR_WAVES, trial_starts

_RETARDANCE_SIGMA_WAVES = 0.025
_LOG_EFFICIENCY_SIGMA = 0.3
_UNKNOWN_ZERO_SIGMA_DEG = 30.0
# In log-likelihood: free zeros fit a little better by chance, and most benches are calibrated.
_PRICE_OF_UNKNOWN_ZEROS = 6.0
_SUSPICIOUS_P = 0.02
_SUSPICIOUS_STRAIN = 12.0
_FEWEST_TO_SEARCH = 8
# Until then a wrong minimum can fit as well as the right one.
_AMBIGUOUS_CORRELATIONS = 40
_SEARCH_SPACING = 1.3
_TESTED_CORRELATIONS = 4000
_SEARCHED_POSITIONS = 80
_EASY_PAIRS = 300

UNTESTED = Goodness(0.0, 0.0, 1.0)


class Belief:
    def __init__(self, setup: Setup) -> None:
        self.arms = plate_arms(setup)
        self.model = TableModel((self.arms[0].plates, self.arms[1].plates))
        self._zero_sigma_deg = setup.run.zero_uncertainty_deg
        self.correlations = 0
        self.positions: list[tuple[float, ...]] = []
        """Where it has measured. Counts at one position are pooled, which loses nothing."""
        self._rows: dict[tuple[float, ...], int] = {}
        self._axes_deg: list[Reals] = []
        self._counts: list[Reals] = []
        self._recent: deque[tuple[int, ...]] = deque(maxlen=_TESTED_CORRELATIONS)
        self._next_search = float(_FEWEST_TO_SEARCH)
        self._near: TableFit | None = None
        self._far: TableFit | None = None
        self.zeros_unknown = False
        """The counts put the zeros far from those of the bench."""

    @property
    def pairs_per_correlation(self) -> float:
        return float(np.sum(self._counts)) / self.correlations

    def add(self, observations: Sequence[Observation]) -> None:
        for seen in observations:
            by_swap = {
                (gate.swap_alice, gate.swap_bob): both_pairs(self.arms, gate.requested_deg)
                for gate in seen.gates
            }
            dials = [by_swap[swap] for swap in ((False, False), (True, True)) if swap in by_swap]
            key = tuple(round(angle % 180, 6) for position in dials for angle in position)
            if (row := self._rows.setdefault(key, len(self._rows))) == len(self.positions):
                arms = np.reshape(dials, (-1, 2, 2)).swapaxes(0, 1)
                self.positions.append(dials[0])
                self._axes_deg.append(np.array([self.arms[i].axes_deg(arms[i]) for i in (0, 1)]))
                self._counts.append(np.zeros(4))
            self._counts[row] += seen.counts
            self._recent.append((row, *seen.counts))
        self.correlations += len(observations)

    def refit(self) -> tuple[TableFit, Goodness]:
        """Continue the fits from where they were, and look afar if they look wrong."""
        # Many counts at few positions make a narrow, winding valley. So they enter by degrees.
        most_pairs = _EASY_PAIRS * 10 ** np.clip((self.correlations - 16) / 4, 0, 12)
        weight = min(1.0, most_pairs / self.pairs_per_correlation)
        data = np.array(self._axes_deg), weight * np.array(self._counts)
        ambiguous = self.correlations <= _AMBIGUOUS_CORRELATIONS
        if ambiguous or not self.zeros_unknown:
            start = self._near.parameters if self._near else np.zeros(PARAMETERS)
            prior = _prior(np.zeros(PARAMETERS), self._zero_sigma_deg)
            self._near = fit_table(self.model, *data, prior, self._off_the_saddle(start))
        else:
            self._near = None
        far = self._far if self.zeros_unknown else None
        self._far = far and self._fit_far(*data, far.parameters)
        fit, goodness = self._choose(weight)
        suspicious = goodness.p_value < _SUSPICIOUS_P or fit.strain > _SUSPICIOUS_STRAIN
        if (
            suspicious or (ambiguous and self.zeros_unknown)
        ) and self.correlations >= self._next_search:
            self._next_search = self.correlations * (1.0 if ambiguous else _SEARCH_SPACING)
            found = self._search(*data, minima=2 if ambiguous else 1)
            rival = self._far or self._fit_far(*data, fit.parameters)
            self._far = min(found, rival, key=lambda candidate: candidate.cost)
            fit, goodness = self._choose(weight)
        return fit, goodness if weight == 1 else UNTESTED

    def _search(self, axes_deg: Reals, counts: Reals, minima: int) -> TableFit:
        """The starts compete on a light sample; only the winner meets all the counts."""
        rows = np.unique(np.linspace(0, len(counts) - 1, _SEARCHED_POSITIONS).astype(int))
        weights = np.minimum(1.0, _EASY_PAIRS / counts[rows].sum(axis=1, keepdims=True))
        sample = axes_deg[rows], weights * counts[rows]
        fits = [self._fit_far(*sample, at) for at in trial_starts(self.model, *sample, minima)]
        return self._fit_far(axes_deg, counts, min(fits, key=lambda fit: fit.cost).parameters)

    def _fit_far(self, axes_deg: Reals, counts: Reals, start: Reals) -> TableFit:
        """The prior moves along with the zeros, and only keeps their steps short."""
        prior = _prior(start, max(self._zero_sigma_deg, _UNKNOWN_ZERO_SIGMA_DEG))
        return fit_table(self.model, axes_deg, counts, prior, self._off_the_saddle(start))

    def _off_the_saddle(self, start: Reals) -> Reals:
        """A lone half-wave plate's retardance error has no slope at zero, so no fit would leave."""
        start = start.copy()
        for plates, errors in zip(self.model.plates, PLATE_ERRORS, strict=True):
            if plates.linear_only and abs(start[errors][-1]) < SEED_ERROR_WAVES:
                start[errors][-1] = math.copysign(SEED_ERROR_WAVES, start[errors][-1])
        return start

    def _choose(self, weight: float) -> tuple[TableFit, Goodness]:
        priced = ((self._near, 0.0), (self._far, _PRICE_OF_UNKNOWN_ZEROS))
        fits = [(fit.cost + price, fit) for fit, price in priced if fit]
        fit = min(fits, key=lambda option: option[0])[1]
        self.zeros_unknown = fit is self._far
        recent = np.array(self._recent)
        return fit, goodness_of_fit(
            weight * recent[:, 1:], fit.probabilities[recent[:, 0]], fit.parameters_used
        )


def first_guess(setup: Setup) -> TableFit:
    """What is known before any count."""
    prior = _prior(np.zeros(PARAMETERS), setup.run.zero_uncertainty_deg)
    variances = np.full(PARAMETERS, 0.2)  # of a Pauli coefficient, over all pure states
    variances[APPARATUS] = prior.sigma**2
    middle = np.zeros(PARAMETERS)
    return TableFit(middle, middle, np.diag(variances), prior, 0.0, np.zeros((0, 4)), 0.0)


def _prior(around: Reals, zero_sigma_deg: float) -> Prior:
    centre = np.zeros(PARAMETERS)
    centre[ZEROS] = around[ZEROS]
    arm = [zero_sigma_deg] * 2 + [_RETARDANCE_SIGMA_WAVES] * 2
    return Prior(centre[APPARATUS], np.array(arm * 2 + [_LOG_EFFICIENCY_SIGMA] * 2))
