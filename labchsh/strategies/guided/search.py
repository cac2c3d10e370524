"""Measure, fit, propose; stop when more would not pay; hand over if the model fails."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from labchsh.decisions import Request, Setting
from labchsh.physics.chsh import textbook_settings
from labchsh.strategies.base import (
    OUT_OF_BUDGET,
    Observation,
    Setup,
    Situation,
    Strategy,
    named_settings,
)
from labchsh.strategies.guided.belief import UNTESTED, Belief, first_guess
from labchsh.strategies.guided.design import choose_positions
from labchsh.strategies.guided.pairs import pair_setting
from labchsh.strategies.guided.polish import Polish
from labchsh.strategies.guided.proposal import propose
from labchsh.strategies.guided.summary import describe_fit

_LABEL = "guided"
_FIRST_BATCH, _SMALLEST_BATCH, _LARGEST_BATCH = 4, 2, 64
_BATCH_SHARE = 0.2
_FEWEST_TO_ESTIMATE = 10
# With fewer correlations the fit can neither be failed nor trusted enough to stop.
_FEWEST_TO_JUDGE = 40
_MOST_WITHOUT_BUDGET = 200
_TYPICAL_PAIRS_TIMES_SHORTFALL = 20.0
# The test is repeated after every batch, and a slight excess costs less than CSPSA's own noise.
_MISFIT_P, _MISFIT_RATIO = 1e-4, 1.25


class Guided(Strategy):
    finished_because = OUT_OF_BUDGET

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._belief = Belief(setup)
        self._fit, self._goodness = first_guess(setup), UNTESTED
        self._proposal = propose(self._belief.arms, self._fit, np.zeros((2, 2)))
        self._best = setup.start or named_settings(textbook_settings("phi+"))
        self._misfits = 0
        self._told_of_zeros = False
        self._polish: Polish | None = None
        own = [batch for batch in setup.earlier if batch[0].request.label == _LABEL]
        for batch in own:
            self._learn(batch)
        if len(own) < len(setup.earlier) and setup.start:
            self._hand_over(setup.start, max(0, setup.iterations_done - len(own)))

    def ask(self, situation: Situation) -> Sequence[Request]:
        if self._polish:
            requests = self._polish.ask(situation)
            self.memo, self.finished_because = self._polish.memo, self._polish.finished_because
            return requests
        done, belief = self._belief.correlations, self._belief
        batch = min(max(int(_BATCH_SHARE * done), _SMALLEST_BATCH), _LARGEST_BATCH)
        count = int(min(batch if done else _FIRST_BATCH, self._correlations_left(situation)))
        if count < 1:
            return []
        alice, bob = belief.arms
        return [
            Request(pair_setting(alice, dials[:2]), pair_setting(bob, dials[2:]), _LABEL)
            for dials in choose_positions(
                self.setup, belief, self._fit, self._proposal, situation, count
            )
        ]

    def tell(self, observations: Sequence[Observation]) -> None:
        # The batch says whether the search had handed over; another release may judge otherwise.
        if observations[0].request.label == _LABEL:
            self._polish = None
            self._learn(observations)
            if self._belief.correlations >= _FEWEST_TO_JUDGE:
                self._judge()
        else:
            polish = self._polish or self._hand_over(self._best)
            polish.memo = self.memo
            polish.tell(observations)

    def best(self) -> Sequence[Setting]:
        return self._polish.best() if self._polish else self._best

    def expected_correlations(self) -> int:
        run = self.setup.run
        needed = _TYPICAL_PAIRS_TIMES_SHORTFALL / (run.typical_pairs * run.stop_shortfall + 1e-9)
        if self._has_budget:
            return max(_FEWEST_TO_JUDGE, math.ceil(needed))
        return min(max(_FEWEST_TO_JUDGE, math.ceil(needed)), _MOST_WITHOUT_BUDGET)

    def estimate(self) -> tuple[float, float] | None:
        if self._polish and (estimate := self._polish.estimate()):
            return estimate
        if self._belief.correlations < _FEWEST_TO_ESTIMATE:
            return None
        # The settings were chosen to suit the fit's noise, which flatters their fitted S.
        s = self._proposal.s - self._proposal.shortfall
        return s, self._proposal.s_error * math.sqrt(max(1.0, self._goodness.ratio))

    def fit(self) -> dict[str, Any] | None:
        belief = self._belief
        if not belief.correlations:
            return None
        fits = not (self._polish or self._misfit)
        return describe_fit(
            belief.model,
            self._fit,
            self._goodness,
            self.setup.detectors,
            zeros_unknown=belief.zeros_unknown,
            fits=fits,
        )

    @property
    def _has_budget(self) -> bool:
        return bool(self.setup.run.max_acquisitions or self.setup.run.max_time_s)

    @property
    def _misfit(self) -> bool:
        return self._goodness.p_value < _MISFIT_P and self._goodness.ratio > _MISFIT_RATIO

    def _correlations_left(self, situation: Situation) -> float:
        """None left means that the search is over; this also says why."""
        done = self._belief.correlations
        shortfall = self._proposal.shortfall * max(1.0, self._goodness.ratio)
        trusted = done >= _FEWEST_TO_JUDGE and not self._misfit
        if trusted and shortfall < self.setup.run.stop_shortfall:
            self.finished_because = f"more searching would add only about {shortfall:.1g} to S"
            return 0
        if self._has_budget:
            return situation.correlations_left
        self.finished_because = (
            f"{_MOST_WITHOUT_BUDGET} correlations are the most that it measures without a budget; "
            f"more could add about {shortfall:.1g} to S"
        )
        return _MOST_WITHOUT_BUDGET - done

    def _learn(self, observations: Sequence[Observation]) -> None:
        self._belief.add(observations)
        self._fit, self._goodness = self._belief.refit()
        home_deg = np.median(self._belief.positions, axis=0).reshape(2, 2)
        self._proposal = propose(self._belief.arms, self._fit, home_deg)
        self._best = self._proposal.settings(self._belief.arms)

    def _hand_over(self, start: Sequence[Setting], iterations_done: int = 0) -> Polish:
        excess = max(self._goodness.ratio - 1, 1e-6)
        setup = replace(self.setup, start=start, iterations_done=iterations_done)
        self._polish = Polish(setup, self._fit, excess / self._belief.pairs_per_correlation)
        return self._polish

    def _judge(self) -> None:
        # The first failure buys one more batch, in case the fit is only in a wrong minimum.
        self._misfits = self._misfits + 1 if self._misfit else 0
        if self._misfits >= 2:
            self._hand_over(self._best)
            self.notes["model_rejected"] = (
                f"The counts scatter {math.sqrt(self._goodness.ratio):.2f} times as widely about "
                "the fit as shot noise explains. Drift, backlash, a wrong plate order or a wrong "
                "direction would do that. Going on with CSPSA from the best settings so far."
            )
        elif self._belief.zeros_unknown and not (self._told_of_zeros or self._misfit):
            self._told_of_zeros = True
            self.notes["zeros_far_off"] = (
                "The plates' zeros seem far from those in the bench file. The search has fitted "
                "its own, so the dial angles that it reports need no correction."
            )
