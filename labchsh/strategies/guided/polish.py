"""CSPSA from a good start, for a table that the model does not describe."""

from collections.abc import Sequence
from dataclasses import replace

from labchsh.bench.run_keys import Gains
from labchsh.decisions import Request, Setting
from labchsh.physics.chsh import SETTING_NAMES
from labchsh.strategies.base import Observation, Setup, Situation
from labchsh.strategies.cspsa.search import Cspsa
from labchsh.strategies.cspsa.update import gains_at
from labchsh.strategies.guided.pairs import plate_arms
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

    def __init__(self, setup: Setup, fit: TableFit, unexplained_variance: float) -> None:
        self._head_start = min(_HEAD_START / unexplained_variance, _LONGEST_HEAD_START)
        alice, bob = self._bench_arms = plate_arms(setup)
        if self._head_start >= _SHORTEST_TO_TRUST_THE_PLATES:
            alice = alice.corrected(*fit.parameters[PLATE_ERRORS[0]].tolist())
            bob = bob.corrected(*fit.parameters[PLATE_ERRORS[1]].tolist())
        self._best = list(setup.start or ())
        self._anchors = {best.name: best.dials for best in self._best if best.dials}
        seen = [
            Setting(arm.transmitted(self._anchors[name]), name)
            for arm, name in zip((alice, alice, bob, bob), SETTING_NAMES, strict=True)
        ]
        super().__init__(replace(setup, arms=(alice, bob), start=seen))

    def ask(self, situation: Situation) -> Sequence[Request]:
        asked = super().ask(situation)
        wanted = dict.fromkeys(side for each in asked for side in (each.alice, each.bob))
        solved = {setting: self._solve(setting) for setting in wanted}
        return [Request(solved[each.alice], solved[each.bob], each.label) for each in asked]

    def tell(self, observations: Sequence[Observation]) -> None:
        super().tell(observations)
        self._best = [self._solve(setting) for setting in super().best()]
        self._anchors.update({best.name: best.dials for best in self._best if best.dials})

    def best(self) -> Sequence[Setting]:
        return self._best

    def _gains(self) -> Gains:
        step = gains_at(Gains(stability=self._head_start), self._k)[0]
        return Gains(a=max(step, _LEAST_STEP), s=0, b=_PERTURBATION, r=0)

    def _solve(self, setting: Setting) -> Setting:
        side = SETTING_NAMES.index(setting.name) // 2
        dials = self.setup.arms[side].nearest(setting.bloch, self._anchors[setting.name])
        return Setting(self._bench_arms[side].transmitted(dials), setting.name, dials)
