"""The run loop: decide, store the decision, measure. It cannot tell simulated from real."""

import math
from dataclasses import replace

from labchsh.decisions import Decision, Look
from labchsh.motion.planner import SWAPS, Planner
from labchsh.records import RunPlan, Verification
from labchsh.running.state import RunState
from labchsh.strategies.base import OUT_OF_BUDGET, Situation
from labchsh.verdict.judging import decide
from labchsh.verdict.plan import share_of_alpha, shuffled_rounds, swapped_groups, worth_a_look

_NOTICEABLE_MISS_DEG = 1.0


class RunLoop:
    def __init__(self, state: RunState, window_s: float | None) -> None:
        self._state, self._recorder, self._window_s = state, state.recorder, window_s
        self._keys = state.search.keys
        self._gates_per_correlation = 1 if state.search.setup.detectors == 4 else 4
        self.reason = ""
        """Why the search ended."""

    def plan(self) -> RunPlan:
        keys = self._keys
        expected = self._state.search.expected_correlations * self._gates_per_correlation
        return RunPlan(
            search_acquisitions=min(expected, keys.max_acquisitions or expected),
            verify_acquisitions=4 * len(SWAPS) * keys.verify_rounds,
            verify_pairs=4 * keys.verify_pairs,
            max_search_s=keys.max_time_s,
        )

    def run(self, *, verify: bool = True) -> Verification | None:
        state = self._state
        while True:
            if isinstance(state.pending, Look):
                if verification := self._measure_look(state.pending):
                    return verification
            elif state.best_is_due:
                planner = self._planner()
                self._decide(state.search.best(state.iterations, planner), planner)
            elif state.pending is None and verify and self._early_look_is_due():
                self._decide_look(search_ended_because="")
            elif ended_because := self._search_on():
                self.reason = ended_because
                if not verify:
                    return None
                self._decide_look(ended_because)

    def _search_on(self) -> str:
        """Ask for a batch, or count its next group. Returns why the search is over, if it is."""
        state = self._state
        if (task := state.task) is None:
            return self._decide_batch()
        # Retakes and holds can use up the budget in the middle of an iteration.
        out_of_time = self._recorder.tally.elapsed_s >= (self._keys.max_time_s or math.inf)
        out_of_gates = self._acquisitions_left() < len(task.group.positions)
        repeating = state.repeated and not state.iterations
        if (out_of_time or out_of_gates) and not (state.sampler.begun or repeating):
            return OUT_OF_BUDGET
        state.keep(state.sampler.measure(task))
        return ""

    def _measure_look(self, look: Look) -> Verification | None:
        """Fresh counts at frozen settings. Returns the verdict, if this look ends the run."""
        state, share = self._state, look.alpha_share
        while task := state.task:
            state.keep(state.sampler.measure(task))
        if empty := state.terms_without_pairs:
            groups = swapped_groups(empty, self._planner(), state.shuffler)
            rng_state = dict(state.shuffler.bit_generator.state)
            self._decide(replace(look, groups=groups, rng_state=rng_state, needs_pairs=True))
            return None
        found = decide(state.verified, self._keys.alpha, look.number, share, self._window_s)
        if all(event.data.get("look") != look.number for event in self._recorder.events):
            which = f" {look.number}, with {share:.1%} of alpha" if share < 1 else ""
            said = f"Verification{which}: S = {found.s:.3f} ± {found.s_error:.3f}, {found.verdict}."
            self._recorder.note("look", said, look=look.number, s=found.s, s_error=found.s_error)
        state.pending = None
        self.reason = look.search_ended_because or "a violation was verified"
        return found if look.search_ended_because or found.violated else None

    def _decide_batch(self) -> str:
        state, left, planner = self._state, self._correlations_left(), self._planner()
        counting_s = state.sampler.search_gate_s * self._gates_per_correlation
        situation = Situation(state.search.dials_after(self._recorder.latest), left, counting_s)
        batch = state.search.ask(state.iterations + 1, situation, state.best, planner)
        if batch is None:
            return str(state.search.strategy.finished_because or "the strategy was done")
        if left < 1:
            return OUT_OF_BUDGET
        self._decide(batch, planner)
        return ""

    def _early_look_is_due(self) -> bool:
        state = self._state
        return self._keys.until_violation and worth_a_look(
            state.best.estimate, state.correlations, state.correlations_at_look
        )

    def _decide_look(self, search_ended_because: str) -> None:
        state, rounds = self._state, self._keys.verify_rounds
        groups = shuffled_rounds(state.best.settings, rounds, self._planner(), state.shuffler)
        spent = list(state.alpha_shares.values())
        self._decide(
            Look(
                number=len(spent) + 1,
                alpha_share=share_of_alpha(spent, final=bool(search_ended_because)),
                search_ended_because=search_ended_because,
                groups=groups,
                pairs=self._keys.verify_pairs / rounds,
                rng_state=dict(state.shuffler.bit_generator.state),
            )
        )

    def _decide(self, decision: Decision, planner: Planner | None = None) -> None:
        if planner and planner.worst_miss_deg > _NOTICEABLE_MISS_DEG:
            self._recorder.warn(
                "out_of_reach",
                f"A wanted setting is {planner.worst_miss_deg:.1f}° beyond the plates' reach on "
                "the Poincaré sphere. In such cases the nearest reachable setting is used.",
            )
        for code, message in self._state.search.take_notes().items():
            self._recorder.queue("note", message, code)
        self._recorder.decided(decision)
        self._state.apply(decision)

    def _planner(self) -> Planner:
        return self._state.search.planner(self._recorder.latest, self._state.anchors)

    def _acquisitions_left(self) -> float:
        left = (self._keys.max_acquisitions or math.inf) - self._recorder.tally.acquisitions
        # A first iteration must fit again, or settings that nothing speaks for would be verified.
        return left if self._state.iterations else left + self._state.repeated

    def _correlations_left(self) -> float:
        left = self._acquisitions_left() / self._gates_per_correlation
        elapsed_s, done = self._recorder.tally.elapsed_s, self._state.correlations
        if self._keys.max_time_s is not None and self._state.iterations:
            left = min(left, (self._keys.max_time_s - elapsed_s) * done / elapsed_s)
        return left if left == math.inf else max(0, math.floor(left))
