"""What labs do today: the standard bases, maximum likelihood, then Horodecki's settings."""

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from labchsh.analysers.wave_plates import Analyser
from labchsh.decisions import Probe, Setting
from labchsh.motion.ordering import quickest_order
from labchsh.physics.chsh import (
    chsh_value,
    correlation_matrix,
    horodecki_settings,
    textbook_settings,
)
from labchsh.physics.qubits import POLARIZATIONS, Bloch, Complexes, Reals, as_bloch
from labchsh.physics.tomography import fit_state
from labchsh.strategies.base import (
    Observation,
    Setup,
    Situation,
    Strategy,
    gate_dials,
    named_settings,
)
from labchsh.strategies.state_summary import LINEAR_CAVEAT, describe_state

# Repeats follow one another, so with four detectors they cost no motion.
_REPEATS = 8
_PORT_SIGNS = ((1, 1), (1, -1), (-1, 1), (-1, -1))
_CAVEAT = (
    "This fit trusts the bench's plate zeros and retardances, and takes the detectors as equal. "
    "Any error in those appears in the state."
)
_INCOMPLETE = "The budget did not cover every basis, so part of the state is not measured."


class Tomography(Strategy):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._linear = (setup.arms[0].plates.linear_only, setup.arms[1].plates.linear_only)
        alice, bob = map(_presets, setup.arms)
        self._bases = [
            Probe(alice[a], bob[b], f"{a},{b}") for a, b in itertools.product(alice, bob)
        ]
        self._probes = 0
        self._covered: set[str] = set()
        # The bases still to come in this pass, and what is left of the present one.
        self._pass: list[Probe] = []
        self._owed: list[Probe] = []
        self._repeats, self._may_end = _REPEATS, False
        # Counts and seconds for each pair of projections.
        self._totals: dict[tuple[Bloch, Bloch], Reals] = defaultdict(lambda: np.zeros(2))
        self._rho: Complexes | None = None
        self._settings = textbook_settings("phi+")

    def ask(self, situation: Situation) -> Sequence[Probe]:
        """One basis at a time, since a batch that rate probes or retakes cut short is lost."""
        run, left = self.setup.run, situation.probes_left
        if not (self._pass or self._owed):
            if self._probes and not (run.max_acquisitions or run.max_time_s):
                self.finished_because = f"all {len(self._bases)} bases are measured"
                return []
            self._begin_pass(situation)
        if not self._owed:
            repeats = math.ceil(min(self._repeats, left / len(self._pass)))
            self._owed = [self._pass.pop(0)] * repeats
        count = math.ceil(min(len(self._owed), left / 2))
        batch, self._owed = self._owed[:count], self._owed[count:]
        self._may_end = left - count <= self._repeats
        return batch

    def tell(self, observations: Sequence[Observation]) -> None:
        self._probes += len(observations)
        self._covered.update(seen.probe.label for seen in observations)
        alice_arm, bob_arm = self.setup.arms
        for gate in (gate for seen in observations for gate in seen.gates):
            dials = gate_dials(gate)
            alice = np.round(alice_arm.transmitted(dials[:2]), 4)
            bob = np.round(bob_arm.transmitted(dials[2:]), 4)
            for signs, count in zip(_PORT_SIGNS, gate.counts.coincidences, strict=False):
                key = (as_bloch(signs[0] * alice), as_bloch(signs[1] * bob))
                self._totals[key] += (count, gate.counts.gate_s)
        if self._may_end or not (self._pass or self._owed):
            self._refit()

    def best(self) -> Sequence[Setting]:
        return named_settings(self._settings)

    def expected_probes(self) -> int:
        run = self.setup.run
        return run.max_acquisitions or _REPEATS * len(self._bases)

    def estimate(self) -> tuple[float, float] | None:
        if self._rho is None or len(self._covered) < len(self._bases):
            return None
        # S is a sum over T whose weights have the squared norm 4; no entry varies by over 1/N.
        pairs_per_basis = sum(total[0] for total in self._totals.values()) / len(self._bases)
        s = float(chsh_value(correlation_matrix(self._rho), self._settings))
        return s, 2 / math.sqrt(pairs_per_basis)

    def fit(self) -> dict[str, Any] | None:
        if self._rho is None:
            return None
        caveats = [_CAVEAT] + [LINEAR_CAVEAT] * any(self._linear)
        caveats += [_INCOMPLETE] * (len(self._covered) < len(self._bases))
        return {**describe_state(self._rho), "caveat": " ".join(caveats)}

    def _begin_pass(self, situation: Situation) -> None:
        run, self._pass = self.setup.run, list(self._bases)
        # The pace is not known before the first pass, so against the clock that one is short.
        # Later passes grow, which keeps the number of fits small in a long run.
        short = run.max_time_s and not self._probes
        self._repeats = 1 if short else max(_REPEATS, self._probes // (4 * len(self._bases)))
        if run.plan_motion:
            places = [(*(p.alice.dials or ()), *(p.bob.dials or ())) for p in self._bases]
            points = np.array([situation.dials, *places])
            order = quickest_order(self.setup.motion.time_s(points - points[:, None]))
            self._pass = [self._bases[at - 1] for at in order]

    def _refit(self) -> None:
        projections = np.array(list(self._totals))
        projections /= np.linalg.norm(projections, axis=-1, keepdims=True)
        counts, times_s = np.array(list(self._totals.values())).T
        self._rho = fit_state(projections[:, 0], projections[:, 1], counts, times_s)
        self._settings = horodecki_settings(correlation_matrix(self._rho), self._linear)


def _presets(arm: Analyser) -> dict[str, Setting]:
    """One pair of dial angles for each basis, the nearest to the plates' zeros."""
    presets = {}
    for letter in "HD" if arm.plates.linear_only else "HDR":
        dials = arm.nearest(POLARIZATIONS[letter], (arm.qwp.zero_deg, arm.hwp.zero_deg))
        presets[letter] = Setting(arm.transmitted(dials), dials=dials)
    return presets
