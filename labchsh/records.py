"""What a run records: acquisitions, events and the result."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, NamedTuple, TypeAlias

from pydantic import (
    BaseModel,
    Field,
    SerializerFunctionWrapHandler,
    computed_field,
    model_serializer,
    model_validator,
)

from labchsh.physics.qubits import Bloch

Phase: TypeAlias = Literal["probe", "swap_test", "search", "control", "verify", "steer"]
Status: TypeAlias = Literal["running", "completed", "stopped", "failed", "interrupted"]
Outcome: TypeAlias = Literal["violated", "not_violated", "inconclusive"]
Outcomes: TypeAlias = tuple[int, int, int, int]
"""Coincidences in the order ++, +−, −+, −−."""
SINGLE_GATE = " (++)"
"""Ends the label of a gate that, with two detectors, was not one of a group of four."""


@dataclass(frozen=True, slots=True)
class Counts:
    """The raw counts of one gate. + is the transmitted port."""

    gate_s: float
    """How long the counter really counted."""
    coincidences: tuple[int, ...]
    """++, +−, −+, −− with four detectors; ++ alone with two."""
    singles: tuple[int, ...] | None
    """Alice +, Alice −, Bob +, Bob −; or Alice, Bob. None if the counter has none to give."""
    accidentals: tuple[int, ...] | None = None
    """What a shifted window caught, in the order of `coincidences`. None if it was not measured."""


class Measurement(NamedTuple):
    """What one move and one gate gave."""

    actual_deg: dict[str, float]
    motion_s: float
    counts: Counts


@dataclass(frozen=True, slots=True)
class SearchEstimate:
    """What a strategy believes so far. It is never a verified S."""

    s: float | None
    s_error: float | None
    settings: tuple[Bloch, ...]
    """Its best a, a′, b, b′."""


@dataclass(frozen=True, slots=True)
class Acquisition:
    """One counting gate at one position of the stages."""

    number: int
    """Its number in the run, from 1 and without gaps."""
    time_unix_s: float
    """The end of the gate, as a date."""
    elapsed_s: float
    """Table time at the end of the gate. The pause before a resume is not counted."""
    wait_s: float
    """The pause before the move, during a hold."""
    motion_s: float
    """The time of the move."""
    phase: Phase
    """What the gate was for, as in the log's column `phase`."""
    iteration: int
    """The search iteration, from 1; in a verification, the number of the look."""
    label: str
    """The settings measured, such as "a,b_prime" or "a+,b+"."""
    alice: Bloch
    bob: Bloch
    """The Bloch vectors of the polarizations that count as outcome +1."""
    swap_alice: bool
    swap_bob: bool
    """True if that arm sent its outcome +1 to the reflected port."""
    requested_deg: dict[str, float]
    actual_deg: dict[str, float]
    """The dial angles that were sent to each stage, and those read back."""
    requested_gate_s: float
    """The gate that was asked for."""
    counts: Counts
    """The raw `Counts`."""
    doubt: str = ""
    """Why these counts were not used; empty if they were."""
    estimate: SearchEstimate | None = None
    """The strategy's belief before this gate, if it has a new one: `s`, `s_error`, and the four
    Bloch vectors as `settings`."""

    @property
    def is_projection(self) -> bool:
        """It counted one outcome of the four, and no other gate counted the rest."""
        return self.label.endswith(SINGLE_GATE)

    @property
    def used(self) -> bool:
        """Its counts are for the search, the steering or the verdict, and not in doubt."""
        return self.phase not in ("probe", "control") and not self.doubt


class BareGate(NamedTuple):
    """As much of an acquisition as the verdict depends on."""

    label: str
    alice: Bloch
    bob: Bloch
    swap_alice: bool
    swap_bob: bool
    counts: Counts


Gate: TypeAlias = Acquisition | BareGate


def groups_of(gates: Iterable[Acquisition]) -> Iterator[list[Acquisition]]:
    """Gates as they were taken together: for one purpose, and each with another swap."""

    def purpose(gate: Acquisition) -> tuple[object, ...]:
        return (gate.phase, gate.iteration, gate.label, gate.alice, gate.bob, gate.doubt)

    for _, alike in itertools.groupby(gates, purpose):
        by_swap: dict[tuple[bool, bool], Acquisition] = {}
        for gate in alike:
            if (gate.swap_alice, gate.swap_bob) in by_swap:
                yield list(by_swap.values())
                by_swap = {}
            by_swap[gate.swap_alice, gate.swap_bob] = gate
        yield list(by_swap.values())


def sum_outcomes(gates: Iterable[Gate]) -> Outcomes:
    """The coincidences of these gates by outcome, with the swaps undone."""
    totals = [0, 0, 0, 0]
    for gate in gates:
        swap = 2 * gate.swap_alice + gate.swap_bob
        for ports, count in enumerate(gate.counts.coincidences):
            totals[ports ^ swap] += count
    return (totals[0], totals[1], totals[2], totals[3])


class Event(BaseModel):
    """Something that happened between acquisitions."""

    time_unix_s: float
    elapsed_s: float
    """When it happened, as a date and as table time."""
    after_acquisition: int
    """The number of the acquisition before it."""
    kind: str
    """note, warning, fault, hold, release, rates_accepted, look, resumed, stopped or failed."""
    code: str
    """What happened, for programs."""
    message: str
    """The same for people. Its wording may change."""
    data: dict[str, Any] = {}
    """Further facts, which depend on the code."""


class SearchSummary(BaseModel):
    """Everything before the final verification."""

    iterations: int = 0
    acquisitions: int = 0
    pairs: int = 0
    """How many of each the search took."""
    elapsed_s: float = 0.0
    motion_s: float = 0.0
    """Its table time, and the part of that in which stages moved."""


class Tally:
    """Running totals of a run's acquisitions."""

    def __init__(self) -> None:
        self.acquisitions = self.pairs = 0
        self.elapsed_s = self.counting_s = 0.0
        self._iteration = self._look = 0
        self._motion_s = 0.0
        self._before_look: SearchSummary | None = None

    def add(self, acquisition: Acquisition) -> None:
        if acquisition.phase == "search":
            self._iteration, self._before_look = acquisition.iteration, None
        elif acquisition.phase == "verify" and acquisition.iteration != self._look:
            self._look, self._before_look = acquisition.iteration, self._totals()
        self.acquisitions += 1
        self.elapsed_s = acquisition.elapsed_s
        self.pairs += sum(acquisition.counts.coincidences)
        self.counting_s += acquisition.counts.gate_s
        self._motion_s += acquisition.motion_s

    @property
    def search(self) -> SearchSummary:
        return self._before_look or self._totals()

    def _totals(self) -> SearchSummary:
        return SearchSummary(
            iterations=self._iteration,
            acquisitions=self.acquisitions,
            pairs=self.pairs,
            elapsed_s=self.elapsed_s,
            motion_s=self._motion_s,
        )


class Correlation(BaseModel):
    """One of the four terms of S."""

    settings: str
    """Which term it is, such as `"a,b_prime"`."""
    sign: int
    """Its sign in S."""
    counts: Outcomes
    """The raw coincidences ++, +−, −+ and −−, with the swaps undone."""
    e: float
    e_error: float
    """The correlation E, and its error from shot noise."""


class Tolerances(BaseModel):
    """What the verdict assumes of the table. Angles are on the Poincaré sphere."""

    scatter_rad: tuple[float, float]
    """By how much Alice's and Bob's stages miss a setting, rms over one group of four gates."""
    swap_rad: tuple[float, float]
    """By how much their swaps may miss the opposite polarization."""
    rate_noise: float
    """The rms relative change of the pair rate from gate to gate, unless singles show it."""


class ErrorBudget(BaseModel):
    """The errors of S by their source. The last three are the allowances."""

    shot_noise: float
    """The standard error from the number of pairs."""
    repeats: float | None
    """The scatter between repeats of a gate, beyond shot noise; None without repeats."""
    degrees_of_freedom: float
    """The degrees of freedom of that scatter."""
    stages: float
    """The error that each element's `repeatability_deg` and `play_deg` could cause."""
    power: float
    """The error from the pump's noise, as the singles show it or `run.rate_noise` says."""
    rate_noise: float | None = None
    """The rms relative noise that `power` allows for; None in runs that did not store it."""
    power_corrected: bool = False
    """True if each gate's coincidences were divided by the power that its singles showed."""
    signalling: float = 0.0
    """What could come from one arm's outcomes depending on the other arm's setting."""
    swap: float = 0.0
    """What the swapped gates give beyond the plain ones, or by having had unequal light."""
    filtering: float = 0.0
    """What could come from an imperfect swap that prefers some pairs."""

    @property
    def assumed(self) -> float:
        return math.hypot(self.stages, self.power)

    @property
    def by_keys(self) -> float:
        """The error of S on a table that is just as the bench says."""
        return math.hypot(self.shot_noise, self.assumed)

    @property
    def total(self) -> float:
        """The best estimate of the error of S: as seen, or without repeats as assumed."""
        return self.by_keys if self.repeats is None else math.hypot(self.shot_noise, self.repeats)

    @property
    def allowance(self) -> float:
        """The test is of S ≤ 2 + allowance."""
        return self.signalling + self.swap + self.filtering


class Verification(BaseModel):
    """The fresh measurement of S, and the verdict on it."""

    outcome: Outcome
    """`"violated"`, `"not_violated"` or `"inconclusive"`."""
    s: float
    """The sum of the four E, with their signs."""
    s_error: float
    """The standard error of S from shot noise alone."""
    s_total_error: float
    """The standard error of S as it is printed, with the scatter between repeats."""
    s_lower: float
    """The true S is above this with a confidence of 1 − `alpha`. It is −4 for an inconclusive
    outcome."""
    p_value: float
    """The chance of so large an S if the true one were at most 2. It is never below 10⁻⁶, or
    `alpha` if that is less, and is 1 for an inconclusive outcome. It allows for repeated looks, so
    compare it with `alpha`."""
    violated: bool
    """True for the first outcome alone. Then `p_value` ≤ `alpha`, and `s_lower` ≥ 2."""
    pairs: int
    rounds: int | None = None
    """How many of each were counted. Log formats 1 and 2 have no `rounds`."""
    alpha: float
    """The accepted chance of a false violation."""
    look: int
    """Which verification of the run this is, from 1."""
    alpha_share: float
    """The part of alpha that this look was given."""
    rounds_share: float = 1.0
    """The part of that which this test had, where rounds could be added for another."""
    budget: ErrorBudget | None = None
    """The `ErrorBudget`; None in log formats 1 and 2."""
    tolerances: Tolerances | None = None
    """The `Tolerances`, likewise."""
    correlations: list[Correlation]
    """The four terms, each a `Correlation`."""
    s_accidentals_subtracted: float | None
    """An extra figure, which never decides. It is None if the accidentals are unknown."""
    causes: list[str] = []
    """Why it is inconclusive, and what to do. They are among the warnings too."""
    warnings: list[str]

    @model_validator(mode="before")
    @classmethod
    def _from_shot_noise_alone(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        outcome = "violated" if given.get("violated") else "not_violated"
        return {"outcome": outcome, "s_total_error": given.get("s_error"), **given}

    @property
    def verdict(self) -> str:
        return "no violation found" if self.outcome == "not_violated" else self.outcome


class Truth(BaseModel):
    """What only a simulation can know."""

    s: float
    """S at the reported dial angles, through the true optics with perfect detectors."""
    s_max: float
    """The best S of the state."""
    s_reachable: float | None = None
    """The best S that the arms can give, where one is a lone polarizer."""

    @model_serializer(mode="wrap")
    def _without_none(self, handler: SerializerFunctionWrapHandler) -> Any:
        return {key: value for key, value in handler(self).items() if value is not None}


DialSettings: TypeAlias = dict[str, dict[str, float | None]]
"""The dial angles of a, a_prime, b and b_prime, by names such as "hwp_deg". None marks an element
that the arm lacks."""


class Result(BaseModel):
    """What a run has found, or how far it has come."""

    run_id: int | None
    guid: str | None
    """The identifier that QCoDeS gave the run; None if it is not stored."""
    status: Status
    """`"running"`, `"completed"`, `"stopped"`, `"failed"`, or `"interrupted"` if the process
    died."""
    simulated: bool
    """True for a dry run."""
    strategy: str
    """The name of the search."""
    seed: int
    settings: DialSettings | None = None
    """The dial angles `qwp_deg`, and `hwp_deg` or `polarizer_deg`, of `a`, `a_prime`, `b` and
    `b_prime`. In an unfinished run they are the best so far."""
    search: SearchSummary = SearchSummary()
    """A `SearchSummary`."""
    verification: Verification | None = None
    """The `Verification`; None until there is one."""
    truth: Truth | None = None
    """The `Truth` of a dry run; otherwise None."""
    emulated: bool = False
    """True for real drivers on emulators. Those counts are simulated too."""
    name: str = ""
    note: str = ""
    """The bench's name and the run's note."""
    started_unix_s: float = 0.0
    """When the run began."""
    elapsed_s: float = 0.0
    reason: str = ""
    """Why the search ended, or why the run did."""
    fit: dict[str, Any] | None = None
    """A strategy's estimates of the state and the plates. They never enter the verdict."""
    warnings: list[str] = []
    verdict_doubt: str = ""
    """Why a stored verdict must be repeated before it is relied on; empty if it need not be."""

    html_view: ClassVar[Callable[["Result"], str] | None] = None
    """How Jupyter shows a result. Records know no views, so `labchsh.api` provides it."""

    @property
    def data_mark(self) -> str:
        """What must stand beside counts that no photon caused; empty for real ones."""
        if self.simulated:
            return "SIMULATED: a dry run, not a measurement"
        if self.emulated:
            return "SIMULATED: real drivers on emulated devices, not a measurement"
        return ""

    def _repr_html_(self) -> str | None:
        return Result.html_view(self) if Result.html_view else None


@dataclass(frozen=True, slots=True)
class Block:
    """One test of a record: fresh counts at frozen settings."""

    number: int
    """Its number, from 1. Exports call it `block`."""
    time_unix_s: float
    """Its end, as a date."""
    elapsed_s: float
    """Its end, as table time."""
    duration_s: float
    """Its length, with its moves and without any hold."""
    first_acquisition: int
    last_acquisition: int
    """Its rows in the log."""
    s: float
    s_total_error: float
    s_lower: float
    p_value: float
    outcome: Outcome
    pairs: int
    """As in a `Verification`. The error includes what the drift may have done during the block."""
    pair_rate_hz: float
    """The rate of coincidences over all four outcomes."""
    steered_by: str
    """`"model"`, or `"cspsa2"` where the model has failed."""
    turn_deg: float | None
    """The estimated turn on the sphere, since the start or the latest change of the source."""
    walk_deg: float | None
    """The estimated speed of the drift, as the rms angle about each axis after one second."""
    events: str
    """The codes of the events since the block before, with spaces between them."""


class Record(BaseModel):
    """The sum of all blocks so far."""

    for_s: float | None
    """The table time after which it ends; None if it goes on until it is stopped."""
    alpha: float
    """The accepted chance of a false violation."""
    p_value: float = 1.0
    """The p-value of a state that never violated. It is valid whenever you stop or look."""
    blocks: int = 0
    violating_blocks: int = 0
    """How many blocks have an S, and how many of those violate."""
    cut_short: int = 0
    """Blocks that a jump or a hold left without an S."""
    jumps: int = 0
    """How many jumps of the polarization were reported."""
    mean_s: float | None = None
    """The mean S of the blocks."""
    in_blocks_s: float = 0.0
    violating_s: float = 0.0
    """The table time in all blocks, and in those that violate."""
    latest: Block | None = None
    """The latest `Block`."""

    @computed_field  # type: ignore[prop-decorator]
    @property
    def violated(self) -> bool:
        """True if `p_value` is at most `alpha`."""
        return self.p_value <= self.alpha

    @property
    def verdict(self) -> str:
        if self.violated:
            return "violated"
        is_promising = 2 * self.violating_blocks >= self.blocks
        return "too few blocks to say" if is_promising else "no violation found"

    def add(self, block: Block) -> None:
        self.blocks, self.latest, mean_s = self.blocks + 1, block, self.mean_s or 0.0
        self.mean_s = mean_s + (block.s - mean_s) / self.blocks
        self.in_blocks_s += block.duration_s
        if block.outcome == "violated":
            self.violating_blocks += 1
            self.violating_s += block.duration_s


class TrackResult(Result):
    """The result of tracking. It has no `verification`, and its `settings` are the latest."""

    record: Record
    """The totals, as a `Record`."""
    blocks: list[Block] = Field([], repr=False)
    """Each `Block`."""
    paused_s: float = 0.0
    """The time from the start to the latest gate that is not table time, as before a resume."""

    @computed_field  # type: ignore[prop-decorator]
    @property
    def uptime(self) -> float:
        """The share of the time from the start to the latest gate in blocks that violate."""
        return self.record.violating_s / self.span_s if self.span_s else 0.0

    @property
    def span_s(self) -> float:
        return self.elapsed_s + self.paused_s

    def reach(self, latest: Acquisition) -> None:
        """Bring its times up to this gate."""
        self.elapsed_s = latest.elapsed_s
        late_s = latest.time_unix_s - self.started_unix_s - latest.elapsed_s
        # In whole seconds, since the date and the table time come from two clocks.
        self.paused_s = max(0.0, round(late_s, 0))


class RunPlan(BaseModel):
    """How long a run is expected to be, if nothing ends it early."""

    search_acquisitions: int
    verify_acquisitions: int
    """The expected acquisitions of the search and of the verification."""
    verify_pairs: int
    """The pairs of all four terms together."""
    max_search_s: float | None
    """The search's budget of table time, if it has one."""

    def time_left_s(self, tally: Tally) -> float | None:
        """From the pace so far; None until there is one."""
        done, search = tally.acquisitions, tally.search
        if done < 4 or not tally.pairs:
            return None
        # Motion and overhead go by the gate, counting by the pair.
        between_gates_s = max(0.0, tally.elapsed_s - tally.counting_s) / done
        per_pair_s = tally.counting_s / tally.pairs
        if done > search.acquisitions:  # apart, since a dim source gets more rounds than planned
            gates_left = max(0, self.verify_acquisitions - (done - search.acquisitions))
            pairs_left = max(0, self.verify_pairs - (tally.pairs - search.pairs))
            return gates_left * between_gates_s + pairs_left * per_pair_s
        verify_s = self.verify_acquisitions * between_gates_s + self.verify_pairs * per_pair_s
        search_s = (self.search_acquisitions - done) * tally.elapsed_s / done
        if self.max_search_s is not None:
            search_s = min(search_s, self.max_search_s - tally.elapsed_s)
        return max(0.0, search_s) + verify_s
