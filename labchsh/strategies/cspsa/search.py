"""The paper's CSPSA as an ask/tell strategy."""

import math
import statistics
from collections import deque
from collections.abc import Sequence

import numpy as np

from labchsh.bench.run_keys import Gains
from labchsh.decisions import Probe, Setting
from labchsh.physics.chsh import SIGNS, TERMS
from labchsh.physics.qubits import bloch_from_ket, haar_kets, ket_from_bloch
from labchsh.physics.statistics import correlation
from labchsh.strategies.base import (
    Observation,
    Setup,
    Situation,
    Strategy,
    chsh_probes,
    given_settings,
    named_settings,
)
from labchsh.strategies.cspsa.update import draw_perturbation, perturbed_kets, update_kets

CORRELATIONS_PER_ITERATION = 8
_ESTIMATE_ITERATIONS = 5
_EARLY_SHARE = 0.4
_ITERATIONS_TO_A_VIOLATION = 20


class Cspsa(Strategy):
    def __init__(
        self,
        setup: Setup,
        start: Sequence[Setting] | None = None,
        gains: Gains | None = None,
        iterations: int | None = None,
    ) -> None:
        super().__init__(setup)
        self._gains = gains or setup.run.gains
        self._iterations = setup.run.iterations if iterations is None else iterations
        self._k = 1
        self._linear = np.repeat([arm.plates.linear_only for arm in setup.arms], 2)
        self._start = start or given_settings(setup)
        if self._start:
            self._kets = ket_from_bloch([setting.bloch for setting in self._start])
        else:
            self._kets = haar_kets(setup.rng, (4,))
        # A half-wave plate alone reaches only real kets, so there the search stays real.
        x, _, z = bloch_from_ket(self._kets[self._linear]).T
        half_azimuth = np.arctan2(x, z) / 2
        self._kets[self._linear] = np.column_stack([np.cos(half_azimuth), np.sin(half_azimuth)])
        self._delta = np.zeros_like(self._kets)
        self._recent_s: deque[float] = deque(maxlen=_ESTIMATE_ITERATIONS)

    def ask(self, situation: Situation) -> Sequence[Probe]:
        if self._k > self._iterations:
            self.finished_because = f"all {self._iterations} iterations are done"
            return []
        if situation.probes_left < CORRELATIONS_PER_ITERATION:
            return []
        self._delta = draw_perturbation(self.setup.rng, (4, 2))
        self._delta[self._linear] = (self._delta.real + self._delta.imag)[self._linear]
        plus, minus = bloch_from_ket(perturbed_kets(self._kets, self._delta, self._gains, self._k))
        early = self._early(situation)
        return [
            *chsh_probes(named_settings(plus), "+", early),
            *chsh_probes(named_settings(minus), "-", early),
        ]

    def tell(self, observations: Sequence[Observation]) -> None:
        correlations = correlation([seen.counts for seen in observations]).reshape(2, 4)
        self._remember(correlations.mean(axis=0).tolist(), observations)
        s_plus, s_minus = correlations @ np.array(SIGNS)
        self._kets = update_kets(self._kets, self._delta, s_plus, s_minus, self._gains, self._k)
        self._k += 1

    def best(self) -> Sequence[Setting]:
        if self._start and self._k == 1:
            return self._start
        return named_settings(bloch_from_ket(self._kets))

    def expected_probes(self) -> int:
        return CORRELATIONS_PER_ITERATION * self._iterations

    def estimate(self) -> tuple[float, float] | None:
        count = len(self._recent_s)
        if count < 3:
            return None
        mean = statistics.fmean(self._recent_s)
        variance = sum((s - mean) ** 2 for s in self._recent_s) / (count - 1)
        return mean, math.sqrt(variance / count)

    def _early(self, situation: Situation) -> bool:
        """Whether enough iterations remain to undo a small jump of a setting."""
        last = min(
            self._iterations, self._k - 1 + situation.probes_left / CORRELATIONS_PER_ITERATION
        )
        if self.setup.run.until_violation:
            last = min(last, _ITERATIONS_TO_A_VIOLATION)
        return not self._start and self._k <= _EARLY_SHARE * last

    def _remember(self, correlations: list[float], observations: Sequence[Observation]) -> None:
        """The mean of the + and − probes is a shortened Bloch vector; undo that in S."""
        lengths = {}
        for term, plus, minus in zip(TERMS, observations[:4], observations[4:], strict=True):
            for index, side in zip(term, ("alice", "bob"), strict=True):
                chord = math.dist(getattr(plus.probe, side).bloch, getattr(minus.probe, side).bloch)
                lengths[index] = math.sqrt(max(0.25, 1 - chord**2 / 4))
        self._recent_s.append(
            sum(
                sign * e / (lengths[a] * lengths[b])
                for sign, e, (a, b) in zip(SIGNS, correlations, TERMS, strict=True)
            )
        )
