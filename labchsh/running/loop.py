"""The run loop: search, then verify. It cannot tell a simulated table from a real one."""

import math
from collections.abc import Mapping

from labchsh.analysers.wave_plates import analysers
from labchsh.bench.driver_keys import StageProfile
from labchsh.bench.plugins import STRATEGIES, load_plugin
from labchsh.bench.schema import Bench
from labchsh.decisions import Group, Probe
from labchsh.instruments.rigs import Streams
from labchsh.motion.planner import SWAPS, Planner
from labchsh.motion.times import MotionModel
from labchsh.physics.chsh import LOCAL_BOUND
from labchsh.records import (
    Acquisition,
    DialSettings,
    RunPlan,
    SearchEstimate,
    SearchSummary,
    Verification,
    sum_outcomes,
)
from labchsh.running.observer import Observers, Update
from labchsh.running.recorder import Journal
from labchsh.running.sampler import Sampler
from labchsh.strategies.base import Observation, Setup, Situation, Strategy, chsh_probes
from labchsh.verdict.judging import decide, share_of_alpha

_NOTICEABLE_MISS_DEG = 1.0
# A look is worth its time once the search puts S this many errors above 2 ...
_LOOK_MARGIN = 2.0
# ... and has gone on this much longer than at the last look.
_LOOK_SPACING = 1.5
_OUT_OF_BUDGET = "the search budget is used up"


class RunLoop:
    def __init__(
        self,
        bench: Bench,
        profiles: Mapping[str, StageProfile],
        streams: Streams,
        strategy: type[Strategy] | None = None,
    ) -> None:
        self._keys = keys = bench.run
        self._detectors = bench.counter.detectors
        self._gates_per_probe = 1 if self._detectors == 4 else 4
        self._arms = analysers(bench, profiles)
        self._planner = Planner(self._arms, profiles, self._detectors, keys.plan_motion)
        self._shuffler = streams.verification
        setup = Setup(keys, self._arms, self._detectors, MotionModel(profiles), streams.strategy)
        self.strategy: Strategy = (strategy or load_plugin(STRATEGIES, keys.strategy))(setup)
        self._best = self._planner.follow(self.strategy.best())
        self._iterations = self._probes = self._looks = 0
        self.reason = ""

    @property
    def settings(self) -> DialSettings:
        return {
            setting.name: self._arms[index // 2].named(setting.dials)
            for index, setting in enumerate(self._best)
            if setting.dials is not None
        }

    def plan(self) -> RunPlan:
        keys = self._keys
        expected = self.strategy.expected_probes() * self._gates_per_probe
        return RunPlan(
            search_acquisitions=min(expected, keys.max_acquisitions or expected),
            verify_acquisitions=4 * len(SWAPS) * keys.verify_rounds,
            verify_pairs=4 * keys.verify_pairs,
            max_search_s=keys.max_time_s,
        )

    def summary(self, journal: Journal) -> SearchSummary:
        return journal.tally.search.model_copy(update={"iterations": self._iterations})

    def run(
        self,
        journal: Journal,
        observers: Observers,
        window_s: float | None,
        accept_rates: bool = False,
        verify: bool = True,
    ) -> Verification | None:
        sampler = Sampler(journal, self._keys, self._detectors, accept_rates)
        next_look = 0.0
        while True:
            estimate = self._publish(journal, observers)
            promising = estimate and estimate[0] - _LOOK_MARGIN * estimate[1] > LOCAL_BOUND
            if verify and self._keys.until_violation and promising and self._probes >= next_look:
                verification = self._verify(journal, sampler, window_s, final=False)
                if verification.violated:
                    self.reason = "a violation was verified"
                    return verification
                next_look = _LOOK_SPACING * self._probes
            if not self._iterate(journal, sampler):
                return self._verify(journal, sampler, window_s, final=True) if verify else None

    def _publish(self, journal: Journal, observers: Observers) -> tuple[float, float] | None:
        estimate = self.strategy.estimate()
        s, s_error = estimate or (None, None)
        journal.estimate = SearchEstimate(s, s_error, tuple(best.bloch for best in self._best))
        observers.tell("updated", Update(self.summary(journal), self.settings))
        return estimate

    def _iterate(self, journal: Journal, sampler: Sampler) -> bool:
        """One ask and tell; False once the search is over."""
        probes_left = self._probes_left(journal)
        counting_s = sampler.search_gate_s * self._gates_per_probe
        probes = self.strategy.ask(Situation(self._planner.dials, probes_left, counting_s))
        self._pass_on_notes(journal)
        if not probes or probes_left < 1:
            self.reason = _OUT_OF_BUDGET if probes else self.strategy.finished_because
            return False
        observations = {}
        for index, group in self._planner.plan(probes):
            # Retakes and holds can use up the budget in the middle of an iteration.
            out_of_time = journal.tally.elapsed_s >= (self._keys.max_time_s or math.inf)
            if out_of_time or self._acquisitions_left(journal) < len(group):
                self.reason = _OUT_OF_BUDGET
                return False
            gates = sampler.measure(group, "search", self._iterations + 1, self._keys.pairs)
            observations[index] = Observation(probes[index], gates, sum_outcomes(gates))
        self.strategy.tell([observations[index] for index in range(len(probes))])
        self._iterations += 1
        self._probes += len(probes)
        self._best = self._planner.follow(self.strategy.best())
        self._pass_on_notes(journal)
        return True

    def _acquisitions_left(self, journal: Journal) -> float:
        return (self._keys.max_acquisitions or math.inf) - journal.tally.acquisitions

    def _probes_left(self, journal: Journal) -> float:
        left = self._acquisitions_left(journal) / self._gates_per_probe
        elapsed_s = journal.tally.elapsed_s
        if self._keys.max_time_s is not None and self._probes:
            left = min(left, (self._keys.max_time_s - elapsed_s) * self._probes / elapsed_s)
        return left if left == math.inf else max(0, math.floor(left))

    def _pass_on_notes(self, journal: Journal) -> None:
        while self.strategy.notes:
            journal.note("note", self.strategy.notes.pop(0))
        if self._planner.worst_miss_deg > _NOTICEABLE_MISS_DEG:
            journal.warn(
                "reach",
                f"A wanted setting is {self._planner.worst_miss_deg:.1f}° beyond the plates' reach "
                "on the Poincaré sphere. In such cases the nearest reachable setting is used.",
            )

    def _verify(
        self, journal: Journal, sampler: Sampler, window_s: float | None, final: bool
    ) -> Verification:
        """Fresh counts at frozen settings, in shuffled order, with every outcome swapped."""
        keys, probes = self._keys, chsh_probes(self._best)
        self._looks += 1
        pairs = keys.verify_pairs / keys.verify_rounds
        terms: list[list[list[Acquisition]]] = [[] for _ in probes]
        for _ in range(keys.verify_rounds):
            for term in self._shuffler.permutation(len(probes)).tolist():
                group = self._shuffled_group(probes[term])
                terms[term].append(sampler.measure(group, "verify", self._looks, pairs, False))
        for probe, groups in zip(probes, terms, strict=True):
            if not any(any(sum_outcomes(gates)) for gates in groups):
                group = self._shuffled_group(probe)
                groups.append(sampler.measure(group, "verify", self._looks, pairs))
        share = share_of_alpha(self._looks, final)
        verification = decide(terms, keys.alpha, self._looks, share, window_s)
        journal.note(
            "look",
            f"Verification{f' {self._looks}, with {share:.1%} of alpha' * (share < 1)}: "
            f"S = {verification.s:.3f} ± {verification.s_error:.3f}, {verification.verdict}.",
        )
        return verification

    def _shuffled_group(self, probe: Probe) -> Group:
        order = self._shuffler.permutation(len(SWAPS))
        return self._planner.swapped_group(probe, [SWAPS[index] for index in order])
