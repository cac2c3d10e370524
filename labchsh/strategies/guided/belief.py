"""The fit that explains the counts best, wherever the plates' zeros may be."""

import math
from collections.abc import Sequence

import numpy as np

from labchsh.physics.qubits import Reals
from labchsh.strategies.base import Observation, Setup
from labchsh.strategies.guided.evidence import Evidence
from labchsh.strategies.guided.pairs import plate_arms
from labchsh.strategies.guided.table_fit import (
    Goodness,
    Prior,
    TableFit,
    Tally,
    fit_table,
)
from labchsh.strategies.guided.table_model import (
    APPARATUS,
    PAIRING,
    PARAMETERS,
    PLATE_ERRORS,
    RATE,
    RETARDANCES,
    ZEROS,
    TableModel,
)
from labchsh.strategies.guided.zero_search import SEED_ERROR_WAVES, trial_starts

_RETARDANCE_SIGMA_WAVES = 0.025
_LOG_EFFICIENCY_SIGMA, _LOG_PAIRING_SIGMA, _LOG_RATE_SIGMA = 0.3, 0.15, 1.0
_UNKNOWN_ZERO_SIGMA_DEG = 30.0
# In log-likelihood: free zeros fit a little better by chance, and most benches are calibrated.
_PRICE_OF_UNKNOWN_ZEROS = 6.0
_SUSPICIOUS_P = 0.02
_SUSPICIOUS_STRAIN = 12.0
_FEWEST_TO_SEARCH = 8
# Until then a wrong minimum can fit as well as the right one.
_AMBIGUOUS_CORRELATIONS = 40
_SEARCH_SPACING = 1.3
_SEARCHED_POSITIONS = 80
_EASY_PAIRS = 300
# It takes about this many single projections to fix the fit as well as one correlation does.
PROJECTIONS_PER_CORRELATION = 2

UNTESTED = Goodness(0.0, 0.0, 1.0)


class Belief:
    def __init__(self, setup: Setup) -> None:
        self.arms = plate_arms(setup)
        self.model = TableModel((self.arms[0].plates, self.arms[1].plates), setup.detectors)
        self.evidence = Evidence(setup)
        self._zero_sigma_deg = setup.run.zero_uncertainty_deg
        self._next_search = float(_FEWEST_TO_SEARCH)
        self._near: TableFit | None = None
        self._far: TableFit | None = None
        self.zeros_unknown = False
        """The counts put the zeros far from those of the bench."""
        self.fit, self.goodness = self._first_guess(), UNTESTED

    @property
    def correlations(self) -> float:
        """As many as it has measured, or as its projections are worth."""
        return len(self.evidence) / (
            PROJECTIONS_PER_CORRELATION if self.model.detectors == 2 else 1
        )

    def learn(self, observations: Sequence[Observation]) -> None:
        """Continue the fits from where they were, and look afar if they look wrong."""
        self.evidence.add(observations, self.fit)
        # Many counts at few positions make a narrow, winding valley. So they enter by degrees.
        most_pairs = _EASY_PAIRS * 10 ** np.clip((self.correlations - 16) / 4, 0, 12)
        tally = self.evidence.tally(most_pairs)
        ambiguous = self.correlations <= _AMBIGUOUS_CORRELATIONS
        if ambiguous or not self.zeros_unknown:
            start = self._near.parameters if self._near else np.zeros(PARAMETERS)
            prior = self._prior(np.zeros(PARAMETERS), self._zero_sigma_deg)
            self._near = fit_table(self.model, tally, prior, self._off_the_saddle(start))
        else:
            self._near = None
        far = self._far if self.zeros_unknown else None
        self._far = far and self._fit_far(tally, far.parameters)
        self._choose(most_pairs)
        suspicious = self.goodness.p_value < _SUSPICIOUS_P or self.fit.strain > _SUSPICIOUS_STRAIN
        if (
            suspicious or (ambiguous and self.zeros_unknown)
        ) and self.correlations >= self._next_search:
            self._next_search = self.correlations * (1.0 if ambiguous else _SEARCH_SPACING)
            found = self._search(tally, minima=2 if ambiguous else 1)
            rival = self._far or self._fit_far(tally, self.fit.parameters)
            self._far = min(found, rival, key=lambda candidate: candidate.cost)
            self._choose(most_pairs)
        if self.evidence.is_whole_at(most_pairs):
            self.evidence.learn_from_residuals(self.fit)
        else:
            self.goodness = UNTESTED

    def _search(self, tally: Tally, minima: int) -> TableFit:
        """The starts compete on a light sample; only the winner meets all the counts."""
        rows = np.unique(np.linspace(0, len(tally.pairs) - 1, _SEARCHED_POSITIONS).astype(int))
        axes_deg, counts, pairs = (part[rows] for part in tally)
        weights = np.minimum(1.0, _EASY_PAIRS / pairs)
        sample = Tally(axes_deg, weights[:, None] * counts, weights * pairs)
        fits = [self._fit_far(sample, at) for at in trial_starts(self.model, sample, minima)]
        return self._fit_far(tally, min(fits, key=lambda fit: fit.cost).parameters)

    def _fit_far(self, tally: Tally, start: Reals) -> TableFit:
        """The prior moves along with the zeros, and only keeps their steps short."""
        prior = self._prior(start, max(self._zero_sigma_deg, _UNKNOWN_ZERO_SIGMA_DEG))
        return fit_table(self.model, tally, prior, self._off_the_saddle(start))

    def _off_the_saddle(self, start: Reals) -> Reals:
        """A lone half-wave plate's retardance error has no slope at zero, so no fit would leave."""
        start = start.copy()
        for plates, errors in zip(self.model.plates, PLATE_ERRORS, strict=True):
            if (
                plates.linear_only
                and not plates.polarizer
                and abs(start[errors][-1]) < SEED_ERROR_WAVES
            ):
                start[errors][-1] = math.copysign(SEED_ERROR_WAVES, start[errors][-1])
        return start

    def _choose(self, most_pairs: float) -> None:
        priced = ((self._near, 0.0), (self._far, _PRICE_OF_UNKNOWN_ZEROS))
        fits = [(fit.cost + price, fit) for fit, price in priced if fit]
        self.fit = min(fits, key=lambda option: option[0])[1]
        self.zeros_unknown = self.fit is self._far
        self.goodness = self.evidence.test(self.fit, most_pairs)

    def _first_guess(self) -> TableFit:
        """What is known before any count."""
        prior = self._prior(np.zeros(PARAMETERS), self._zero_sigma_deg)
        variances = np.full(PARAMETERS, 0.2)  # of a Pauli coefficient, over all pure states
        variances[APPARATUS] = prior.sigma**2
        middle = np.zeros(PARAMETERS)
        nothing = Tally(np.zeros((0, 2, 2)), np.zeros((0, 4)), np.zeros(0))
        return TableFit(
            middle, middle, np.diag(variances), prior, nothing, 0.0, nothing.counts, 0.0
        )

    def _prior(self, around: Reals, zero_sigma_deg: float) -> Prior:
        centre, sigma = np.zeros(PARAMETERS), np.full(PARAMETERS, _LOG_EFFICIENCY_SIGMA)
        gearings = np.array([mount.gearing for arm in self.arms for mount in (arm.qwp, arm.hwp)])
        centre[ZEROS], sigma[ZEROS] = around[ZEROS], zero_sigma_deg * gearings
        sigma[RETARDANCES], sigma[PAIRING] = _RETARDANCE_SIGMA_WAVES, _LOG_PAIRING_SIGMA
        if self.model.detectors == 2:
            sigma[RATE] = _LOG_RATE_SIGMA
        return Prior(centre[APPARATUS], sigma[APPARATUS])
