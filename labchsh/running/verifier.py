"""A run's decisions about its verdict: the swap test, each look, and the rounds that it needs."""

from collections.abc import Callable
from dataclasses import replace

from labchsh.decisions import Group, Look, SwapTest
from labchsh.motion.planner import Planner
from labchsh.physics.chsh import LOCAL_BOUND
from labchsh.records import Verification
from labchsh.running.state import RunState
from labchsh.verdict import plan
from labchsh.verdict.judging import Circumstances, decide
from labchsh.verdict.swap_test import arms_failing, next_swap_test
from labchsh.verdict.swaps import swap_suspects

_CLEARLY = 3.0


class Verifier:
    """It decides from the run's state alone, so a resumed run comes to the same."""

    def __init__(
        self, state: RunState, planner: Callable[[], Planner], window_s: float | None
    ) -> None:
        self._state, self._planner, self._window_s = state, planner, window_s
        self._recorder, self._keys = state.recorder, state.search.keys
        self._tolerances = plan.tolerances_of(state.search.setup.arms, self._keys)

    def swap_test(self) -> SwapTest | None:
        """Its next part, if it needs one. A failure is only warned of, as it may do no harm."""
        taken, arms = self._state.swap_test, self._state.search.setup.arms
        if failing := arms_failing(taken, self._tolerances):
            self._recorder.warn("swap_failed", swap_suspects(failing))
        if failing or not self._keys.test_swap:
            return None
        return next_swap_test(taken, arms, self._planner(), self._keys.typical_pairs)

    def new_look(self, search_ended_because: str) -> Look:
        keys, spent = self._keys, list(self._state.alpha_shares.values())
        return Look(
            number=len(spent) + 1,
            alpha_share=plan.share_of_alpha(spent, final=bool(search_ended_because)),
            search_ended_because=search_ended_because,
            groups=self._rounds(keys.verify_rounds),
            pairs=keys.verify_pairs / keys.verify_rounds,
            rng_state=dict(self._state.shuffler.bit_generator.state),
        )

    def is_settled(self, look: Look) -> bool:
        """Whether the look, whose groups are all counted, needs no more."""
        if self._state.terms_without_pairs or self._rounds_for_the_pairs():
            return False
        found = self._judge(look)
        return not (self._rounds_to_settle(look, found) or self._swap_test_after(look, found))

    def outcome(self, look: Look) -> Verification | Look | SwapTest:
        """Of a look whose groups are all counted: its verdict, or what that still needs."""
        state = self._state
        if empty := state.terms_without_pairs:
            groups = plan.swapped_groups(empty, self._planner(), state.shuffler)
            return self._continued(replace(look, needs_pairs=True), groups)
        if rounds := self._rounds_for_the_pairs():
            why = f"No gate is longer than {self._keys.max_verify_gate_s:g} s"
            missing = self._keys.verify_pairs - plan.pairs_per_term(state.verified)
            return self._with_rounds(replace(look, pairs=missing / rounds), rounds, why)
        found = self._judge(look)
        result = f"S = {found.s:.3f} ± {found.s_total_error:.3f}"
        if rounds := self._rounds_to_settle(look, found):
            why = f"{result} is too near 2 to be judged on so few repeats"
            return self._with_rounds(replace(look, retests=look.retests + 1), rounds, why)
        if swap_test := self._swap_test_after(look, found):
            return swap_test
        if all(event.data.get("look") != look.number for event in self._recorder.events):
            share = look.alpha_share
            which = f" {look.number}, with {share:.1%} of alpha" if share < 1 else ""
            said = [f"Verification{which}: {result}, {found.verdict}."]
            said += [] if look.search_ended_because else found.causes
            errors = found.model_dump(include={"s", "s_error", "s_total_error"})
            self._recorder.note("look", " ".join(said), look=look.number, **errors)
        return found

    def _judge(self, look: Look) -> Verification:
        state, best = self._state, self._state.best
        may_add = bool(look.search_ended_because) and self._taken < self._keys.max_verify_rounds
        given = Circumstances(
            alpha=self._keys.alpha,
            tolerances=self._tolerances,
            look=look.number,
            alpha_share=look.alpha_share,
            rounds_share=plan.share_of_rounds(look.retests, may_add=may_add),
            search_estimate=None if best.s is None else (best.s, best.s_error or 0.0),
            swap_test=state.swap_test,
            window_s=self._window_s,
        )
        return decide(state.verified, given)

    @property
    def _taken(self) -> int:
        return plan.rounds_in(self._state.verified)

    def _rounds_to_settle(self, look: Look, found: Verification) -> int:
        """After an early look, more searching serves better."""
        most = self._keys.max_verify_rounds if look.search_ended_because else 0
        return plan.rounds_to_settle(found, most) if self._taken < most else 0

    def _swap_test_after(self, look: Look, found: Verification) -> SwapTest | None:
        """A low S is blamed on the state only once the swaps have been tested."""
        is_low = found.s + _CLEARLY * found.s_total_error < LOCAL_BOUND
        unexplained = found.outcome == "not_violated" and look.search_ended_because
        return self.swap_test() if is_low and unexplained else None

    def _rounds_for_the_pairs(self) -> int:
        wanted = plan.rounds_for_the_pairs(self._state.verified, self._keys)
        if wanted and self._taken >= plan.MOST_ROUNDS:
            self._recorder.warn(
                "long_gate",
                f"At this rate the pairs asked for need over {plan.MOST_ROUNDS} rounds, so there "
                "are fewer. Ask for fewer pairs, or raise run.max_verify_gate_s.",
            )
        return max(0, min(wanted, plan.MOST_ROUNDS - self._taken))

    def _with_rounds(self, look: Look, rounds: int, why: str) -> Look:
        total = self._taken + rounds
        said = f"{why}, so the verification goes on to {total} rounds."
        self._recorder.queue("note", said, "more_rounds", rounds=total)
        return self._continued(look, self._rounds(rounds))

    def _rounds(self, rounds: int) -> list[Group]:
        state = self._state
        return plan.shuffled_rounds(state.best.settings, rounds, self._planner(), state.shuffler)

    def _continued(self, look: Look, groups: list[Group]) -> Look:
        rng_state = dict(self._state.shuffler.bit_generator.state)
        return replace(look, groups=groups, rng_state=rng_state)
