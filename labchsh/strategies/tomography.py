"""What labs do today: the standard bases, maximum likelihood, then Horodecki's settings."""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from labchsh.analysers.base import Analyser
from labchsh.decisions import Request, Setting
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
    OUT_OF_BUDGET,
    Observation,
    Setup,
    Situation,
    Strategy,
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
    """Its memo holds the bases still to come in this pass, and what is left of the present one."""

    finished_because = OUT_OF_BUDGET

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._linear = (setup.arms[0].linear_only, setup.arms[1].linear_only)
        alice, bob = map(_presets, setup.arms)
        self._bases = {
            f"{a},{b}": Request(alice[a], bob[b], f"{a},{b}")
            for a, b in itertools.product(alice, bob)
        }
        self._measured: Counter[str] = Counter()
        # Counts and seconds for each pair of projections.
        self._totals: dict[tuple[Bloch, Bloch], Reals] = defaultdict(lambda: np.zeros(2))
        self._rho: Complexes | None = None
        self._settings = textbook_settings("phi+")
        self.memo = {"pass": [], "owed": [], "repeats": _REPEATS, "may_end": False}
        if setup.earlier:
            self.tell([seen for batch in setup.earlier for seen in batch])
            self.memo["pass"] = [name for name in self._bases if self._measured[name] < _REPEATS]
            if setup.start and len(self._measured) < len(self._bases):  # too few for a fit
                self._settings = np.array([setting.bloch for setting in setup.start])

    def ask(self, situation: Situation) -> Sequence[Request]:
        """One basis at a time, since a batch that rate probes or retakes cut short is lost."""
        run, left, memo = self.setup.run, situation.correlations_left, self.memo
        if not (memo["pass"] or memo["owed"]):
            if self._measured and not (run.max_acquisitions or run.max_time_s):
                self.finished_because = f"all {len(self._bases)} bases are measured"
                return []
            self._begin_pass(situation)
        if not memo["owed"]:
            repeats = math.ceil(min(memo["repeats"], left / len(memo["pass"])))
            memo["owed"] = [memo["pass"].pop(0)] * repeats
        count = math.ceil(min(len(memo["owed"]), left / 2))
        batch, memo["owed"] = memo["owed"][:count], memo["owed"][count:]
        memo["may_end"] = left - count <= memo["repeats"]
        return [self._bases[name] for name in batch]

    def tell(self, observations: Sequence[Observation]) -> None:
        self._measured.update(seen.request.label for seen in observations)
        for gate in (gate for seen in observations for gate in seen.gates):
            alice, bob = (
                np.round(arm.transmitted(arm.from_stages(gate.requested_deg)), 4)
                for arm in self.setup.arms
            )
            for signs, count in zip(_PORT_SIGNS, gate.counts.coincidences, strict=False):
                key = (as_bloch(signs[0] * alice), as_bloch(signs[1] * bob))
                self._totals[key] += (count, gate.counts.gate_s)
        if self.memo["may_end"] or not (self.memo["pass"] or self.memo["owed"]):
            self._refit()

    def best(self) -> Sequence[Setting]:
        return named_settings(self._settings)

    def expected_correlations(self) -> int:
        run = self.setup.run
        return run.max_acquisitions or _REPEATS * len(self._bases)

    def estimate(self) -> tuple[float, float] | None:
        if self._rho is None or len(self._measured) < len(self._bases):
            return None
        # S is a sum over T whose weights have the squared norm 4; no entry varies by over 1/N.
        pairs_per_basis = sum(total[0] for total in self._totals.values()) / len(self._bases)
        s = float(chsh_value(correlation_matrix(self._rho), self._settings))
        return s, 2 / math.sqrt(pairs_per_basis)

    def fit(self) -> dict[str, Any] | None:
        if self._rho is None:
            return None
        caveats = [_CAVEAT]
        if any(self._linear):
            caveats.append(LINEAR_CAVEAT)
        if len(self._measured) < len(self._bases):
            caveats.append(_INCOMPLETE)
        return {**describe_state(self._rho), "caveat": " ".join(caveats)}

    def _begin_pass(self, situation: Situation) -> None:
        run, names, done = self.setup.run, list(self._bases), self._measured.total()
        # The pace is not known before the first pass, so against the clock that one is short.
        # Later passes grow, which keeps the number of fits small in a long run.
        short = run.max_time_s and not done
        self.memo["repeats"] = 1 if short else max(_REPEATS, done // (4 * len(names)))
        if run.plan_motion:
            here = [
                dial for arm in self.setup.arms for dial in arm.from_stages(situation.dials_deg)
            ]
            places = [(*(b.alice.dials or ()), *(b.bob.dials or ())) for b in self._bases.values()]
            points = np.array([here, *places])
            order = quickest_order(self.setup.motion.time_s(points - points[:, None]))
            names = [names[at - 1] for at in order]
        self.memo["pass"] = names

    def _refit(self) -> None:
        projections = np.array(list(self._totals))
        projections /= np.linalg.norm(projections, axis=-1, keepdims=True)
        counts, times_s = np.array(list(self._totals.values())).T
        self._rho = fit_state(projections[:, 0], projections[:, 1], counts, times_s)
        self._settings = horodecki_settings(correlation_matrix(self._rho), self._linear)


def _presets(arm: Analyser) -> dict[str, Setting]:
    """Dial angles for each basis, the nearest to the elements' zeros."""
    presets, zeros_deg = {}, tuple(mount.zero_deg for mount in arm.mounts.values())
    for letter in "HD" if arm.linear_only else "HDR":
        dials = arm.nearest(POLARIZATIONS[letter], zeros_deg)
        presets[letter] = Setting(arm.transmitted(dials), dials=dials)
    return presets
