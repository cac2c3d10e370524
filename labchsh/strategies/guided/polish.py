"""CSPSA from a good start, for a table that the model does not describe."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from labchsh.analysers.wave_plates import Analyser
from labchsh.bench.run_keys import Gains
from labchsh.decisions import Probe, Setting
from labchsh.physics.chsh import SETTING_NAMES
from labchsh.strategies.base import Observation, Setup, Situation
from labchsh.strategies.cspsa.search import Cspsa
from labchsh.strategies.cspsa.update import gains_at
from labchsh.strategies.guided.proposal import arms_setting
from labchsh.strategies.guided.table_fit import TableFit
from labchsh.strategies.guided.table_model import PLATE_ERRORS

# It begins with the paper's step of a later iteration, so as to keep what the fit has found: the
# better the fit, the later. This is that iteration times the variance of E left unexplained.
_HEAD_START = 0.3
_LONGEST_HEAD_START = 40.0
_SHORTEST_TO_TRUST_THE_PLATES = 10.0
# The table may be drifting, so the step stops shrinking here.
_LEAST_STEP = 0.025
# Wider than the paper's late ones, to see a slope through backlash and shot noise.
_PERTURBATION = 0.2


class Polish(Cspsa):
    """It steers through the fitted plates, unless the fit is too poor for that."""

    def __init__(
        self, setup: Setup, fit: TableFit, start: Sequence[Setting], unexplained_variance: float
    ) -> None:
        self._head_start = min(_HEAD_START / unexplained_variance, _LONGEST_HEAD_START)
        alice, bob = self._bench_arms = setup.arms
        if self._head_start >= _SHORTEST_TO_TRUST_THE_PLATES:
            alice = alice.corrected(*fit.parameters[PLATE_ERRORS[0]].tolist())
            bob = bob.corrected(*fit.parameters[PLATE_ERRORS[1]].tolist())
        self._anchors = {setting.name: setting.dials or (0.0, 0.0) for setting in start}
        seen = [
            Setting(arm.transmitted(self._anchors[name]), name)
            for arm, name in zip((alice, alice, bob, bob), SETTING_NAMES, strict=True)
        ]
        super().__init__(replace(setup, arms=(alice, bob)), seen)
        self._best = list(start)
        self._asked: Sequence[Probe] = ()

    def ask(self, situation: Situation) -> Sequence[Probe]:
        step = gains_at(Gains(stability=self._head_start), self._k)[0]
        self._gains = Gains(a=max(step, _LEAST_STEP), s=0, b=_PERTURBATION, r=0)
        self._asked = super().ask(situation)
        wanted = dict.fromkeys(side for p in self._asked for side in (p.alice, p.bob))
        solved = {setting: self._solve(setting) for setting in wanted}
        return [Probe(solved[p.alice], solved[p.bob], p.label) for p in self._asked]

    def tell(self, observations: Sequence[Observation]) -> None:
        pairs = zip(observations, self._asked, strict=True)
        super().tell([replace(seen, probe=probe) for seen, probe in pairs])
        self._best = [self._solve(setting) for setting in super().best()]
        self._anchors.update({best.name: best.dials for best in self._best if best.dials})

    def best(self) -> Sequence[Setting]:
        return self._best

    def _solve(self, setting: Setting) -> Setting:
        side = SETTING_NAMES.index(setting.name) // 2
        fitted: Analyser = self.setup.arms[side]
        dials = fitted.nearest(setting.bloch, self._anchors[setting.name])
        return arms_setting(self._bench_arms[side], np.array(dials), setting.name)
